// The client of `gridlang lsp`.
const { spawn } = require("node:child_process");
const { LanguageClient } = require("vscode-languageclient/node");
const { executable, tellOfFailure } = require("./executable");

const DOCUMENTS = ["file", "untitled"].map((scheme) => ({ scheme, language: "gridlang" }));

/** Why the server cannot run, if it cannot. With no input it ends at once, and says nothing. */
function obstacle(program) {
  return new Promise((resolve) => {
    const child = spawn(program, ["lsp"], { stdio: ["ignore", "ignore", "pipe"], windowsHide: true });
    let said = "";
    child.stderr.setEncoding("utf8").on("data", (text) => (said += text));
    child.on("error", (error) => resolve(`Cannot run '${program}' (${error.code}). Give its path in 'gridlang.executable'.`));
    child.on("close", (code) => resolve(code === 2 ? said.replace(/\s+/g, " ").trim() : undefined));
  });
}

class Server {
  #client;
  #output;
  #last = Promise.resolve();

  constructor(output) {
    this.#output = output;
  }

  /** Changes of the setting may come faster than a server starts, so each waits for the one before. */
  restart() {
    return this.#inTurn(async () => {
      await this.#stop();
      const command = executable();
      const reason = await obstacle(command);
      if (reason) return void tellOfFailure(reason);
      const options = { documentSelector: DOCUMENTS, outputChannel: this.#output };
      this.#client = new LanguageClient("gridlang", "gridlang", { command, args: ["lsp"] }, options);
      await this.#client.start();
    });
  }

  stop() {
    return this.#inTurn(() => this.#stop());
  }

  #inTurn(work) {
    this.#last = this.#last.then(work).catch((error) => this.#output.appendLine(String(error)));
    return this.#last;
  }

  async #stop() {
    const client = this.#client;
    this.#client = undefined;
    if (client?.isRunning()) await client.dispose();
  }
}

module.exports = { Server };
