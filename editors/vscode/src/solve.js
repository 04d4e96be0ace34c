// The command that solves a model and opens its report.
const { spawn } = require("node:child_process");
const fs = require("node:fs/promises");
const os = require("node:os");
const path = require("node:path");
const vscode = require("vscode");
const { executable, tellOfFailure } = require("./executable");

const panels = new Map();

async function solve(output, uri) {
  if (!vscode.workspace.isTrusted) {
    return void vscode.window.showErrorMessage("Trust this workspace to solve its models.");
  }
  const model = uri ?? vscode.window.activeTextEditor?.document.uri;
  if (model?.scheme !== "file") {
    return void vscode.window.showErrorMessage("Open a model that is saved as a .grid file, to solve it.");
  }
  if (!(await saveModels())) {
    return void vscode.window.showErrorMessage("The model was not solved, as its changes could not be saved.");
  }
  const name = path.basename(model.fsPath);
  const folder = await fs.mkdtemp(path.join(os.tmpdir(), "gridlang-"));
  try {
    const report = path.join(folder, "report.html");
    const more = vscode.workspace.getConfiguration("gridlang", model).get("solveArguments") ?? [];
    output.clear();
    const { failure } = await vscode.window.withProgress(
      { location: vscode.ProgressLocation.Notification, title: "Solving the model", cancellable: true },
      (_, token) => run(["solve", ...more, "--report", report, "--", model.fsPath], output, token),
    );
    // A model with no solution has a report too, which tells why.
    const page = await fs.readFile(report, "utf8").catch(() => undefined);
    if (failure) void tellOfFailure(failure);
    else if (page) show(model, name, page);
    else output.show(true);
  } finally {
    await fs.rm(folder, { recursive: true, force: true });
  }
}

/** Any of them may be imported by the one to solve. */
async function saveModels() {
  const changed = vscode.workspace.textDocuments.filter(
    (each) => each.isDirty && each.languageId === "gridlang" && each.uri.scheme === "file",
  );
  return (await Promise.all(changed.map((each) => each.save()))).every(Boolean);
}

/** With no shell, so that nothing in a file's name is taken for a command. */
function run(args, output, token) {
  const program = executable();
  return new Promise((resolve) => {
    const env = { ...process.env, PYTHONIOENCODING: "utf-8" };
    const child = spawn(program, args, { env, stdio: ["ignore", "pipe", "pipe"], windowsHide: true });
    // As after Ctrl-C, gridlang then gives the best solution so far.
    token.onCancellationRequested(() => child.kill("SIGINT"));
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding("utf8").on("data", (text) => output.append(text));
    }
    child.on("error", (error) => {
      resolve({ failure: `Cannot run '${program}' (${error.code}). Give its path in 'gridlang.executable'.` });
    });
    child.on("close", () => resolve({}));
  });
}

function show(model, name, page) {
  const key = model.toString();
  if (!panels.has(key)) {
    const options = { enableScripts: true, enableFindWidget: true, localResourceRoots: [] };
    const panel = vscode.window.createWebviewPanel("gridlang.report", `Report: ${name}`, vscode.ViewColumn.Beside, options);
    panel.onDidDispose(() => panels.delete(key));
    panels.set(key, panel);
  }
  panels.get(key).webview.html = page;
  panels.get(key).reveal();
}

module.exports = { solve };
