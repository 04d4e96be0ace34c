// Pack the extension as the .vsix file that the first argument names. `scripts/pack_extension` runs this.
const fs = require("node:fs");
const os = require("node:os");
const path = require("node:path");
const { createVSIX } = require("@vscode/vsce");
const esbuild = require("esbuild");

const ROOT = path.join(__dirname, "..", "..");
const COPIED = [
  path.join(ROOT, "LICENSE"),
  path.join(ROOT, "grammar", "gridlang.tmLanguage.json"),
  path.join(__dirname, "README.md"),
  path.join(__dirname, "language-configuration.json"),
];

/** The licences of the packages that went into the bundle. */
function notices(inputs) {
  const folders = new Set(inputs.map((each) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(each)?.[0]).filter(Boolean));
  return [...folders].sort().map((folder) => {
    const place = path.join(__dirname, folder);
    const licence = fs.readdirSync(place).find((name) => /^licen[cs]e/i.test(name));
    return `${path.basename(folder)}\n\n${fs.readFileSync(path.join(place, licence), "utf8")}`;
  });
}

async function pack(packagePath) {
  const stage = fs.mkdtempSync(path.join(os.tmpdir(), "gridlang-"));
  try {
    for (const file of COPIED) fs.copyFileSync(file, path.join(stage, path.basename(file)));
    const { metafile } = await esbuild.build({
      absWorkingDir: __dirname,
      entryPoints: ["src/extension.js"],
      outfile: path.join(stage, "extension.js"),
      bundle: true,
      minify: true,
      metafile: true,
      platform: "node",
      target: "node18",
      external: ["vscode"],
    });
    fs.writeFileSync(path.join(stage, "NOTICES.txt"), notices(Object.keys(metafile.inputs)).join("\n\n"));
    const { dependencies, devDependencies, ...manifest } = require("./package.json");
    const files = fs.readdirSync(stage);
    fs.writeFileSync(path.join(stage, "package.json"), JSON.stringify({ ...manifest, files }, null, 2));
    fs.mkdirSync(path.dirname(packagePath), { recursive: true });
    await createVSIX({ cwd: stage, packagePath, dependencies: false, allowMissingRepository: true });
  } finally {
    fs.rmSync(stage, { recursive: true, force: true });
  }
}

pack(path.resolve(process.argv[2])).catch((error) => {
  console.error(`error: ${error.message}`);
  process.exitCode = 1;
});
