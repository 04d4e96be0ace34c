// Which gridlang program to run.
const os = require("node:os");
const path = require("node:path");
const vscode = require("vscode");

/** A bare name is left to the PATH. */
function executable() {
  const given = vscode.workspace.getConfiguration("gridlang").get("executable")?.trim() || "gridlang";
  if (/^~[\\/]/.test(given)) return path.join(os.homedir(), given.slice(2));
  const folder = vscode.workspace.workspaceFolders?.[0]?.uri.fsPath;
  return /[\\/]/.test(given) && folder ? path.resolve(folder, given) : given;
}

async function tellOfFailure(message) {
  const choice = await vscode.window.showErrorMessage(message, "Open the setting");
  if (choice) await vscode.commands.executeCommand("workbench.action.openSettings", "gridlang.executable");
}

module.exports = { executable, tellOfFailure };
