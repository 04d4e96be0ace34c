// Nothing is run until the workspace is trusted, since its settings can name the program.
const vscode = require("vscode");
const { Server } = require("./server");
const { solve } = require("./solve");

let server;

async function activate(context) {
  const solving = vscode.window.createOutputChannel("gridlang");
  const log = vscode.window.createOutputChannel("gridlang server");
  server = new Server(log);
  const restart = () => (vscode.workspace.isTrusted ? server.restart() : undefined);
  context.subscriptions.push(
    solving,
    log,
    vscode.commands.registerCommand("gridlang.solve", (uri) => solve(solving, uri)),
    vscode.commands.registerCommand("gridlang.restart", restart),
    vscode.workspace.onDidGrantWorkspaceTrust(restart),
    vscode.workspace.onDidChangeConfiguration((change) => change.affectsConfiguration("gridlang.executable") && restart()),
  );
  void restart();
}

function deactivate() {
  return server?.stop();
}

module.exports = { activate, deactivate };
