// Run the packed extension against a stand-in for VS Code, ask it to solve a model, and print what it did.
const Module = require("node:module");

const { extension, model, executable, folder, isTrusted } = JSON.parse(process.argv[2]);
const seen = { errors: [], output: "", saved: false };
const commands = {};
const uri = { scheme: "file", fsPath: model };
const ignore = () => {};
const parts = {
  commands: { registerCommand: (name, run) => (commands[name] = run) },
  workspace: {
    isTrusted,
    workspaceFolders: [{ uri: { fsPath: folder } }],
    textDocuments: [{ uri, isDirty: true, languageId: "gridlang", save: async () => (seen.saved = true) }],
    getConfiguration: () => ({ get: (name) => ({ executable, solveArguments: ["--jobs", "1"] })[name] }),
    onDidGrantWorkspaceTrust: ignore,
    onDidChangeConfiguration: ignore,
  },
  window: {
    activeTextEditor: { document: { uri } },
    createOutputChannel: () => ({ clear: ignore, show: ignore, appendLine: ignore, append: (text) => (seen.output += text) }),
    showErrorMessage: async (message) => void seen.errors.push(message),
    withProgress: (_, task) => task({}, { onCancellationRequested: ignore }),
    createWebviewPanel: (_, title) => ({ onDidDispose: ignore, reveal: ignore, webview: Object.assign(seen, { title }) }),
  },
};
// The language client derives classes from some of VS Code's as it loads.
const vscode = new Proxy(parts, { get: (known, name) => known[name] ?? class {} });
const load = Module._load;
Module._load = (name, ...rest) => (name === "vscode" ? vscode : load(name, ...rest));

async function main() {
  const { activate, deactivate } = require(extension);
  await activate({ subscriptions: [] });
  await commands["gridlang.solve"]();
  await deactivate();
  console.log(JSON.stringify({ ...seen, commands: Object.keys(commands) }));
}

main();
