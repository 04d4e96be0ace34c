// Print the innermost scope of every token, for each text of the JSON list on standard input.
const fs = require("node:fs");
const path = require("node:path");

const ROOT = path.join(__dirname, "..", "..");
const tools = require("node:module").createRequire(path.join(ROOT, "editors", "vscode", "package.json"));
const [textmate, oniguruma] = [tools("vscode-textmate"), tools("vscode-oniguruma")];

async function main() {
  await oniguruma.loadWASM(fs.readFileSync(tools.resolve("vscode-oniguruma/release/onig.wasm")));
  const file = path.join(ROOT, "grammar", "gridlang.tmLanguage.json");
  const registry = new textmate.Registry({
    onigLib: Promise.resolve(oniguruma),
    loadGrammar: async () => textmate.parseRawGrammar(fs.readFileSync(file, "utf8"), file),
  });
  const grammar = await registry.loadGrammar("source.gridlang");
  const tokenized = JSON.parse(fs.readFileSync(0, "utf8")).map((text) => {
    let state = textmate.INITIAL;
    return text.split("\n").flatMap((line) => {
      const { tokens, ruleStack } = grammar.tokenizeLine(line, state);
      state = ruleStack;
      return tokens.map((token) => [line.slice(token.startIndex, token.endIndex).trim(), token.scopes.at(-1)]);
    });
  });
  console.log(JSON.stringify(tokenized));
}

main();
