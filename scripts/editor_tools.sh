#!/usr/bin/env bash
# Install what packs and tests the VS Code extension, and again when its lock file has changed.
set -euo pipefail
cd "$(dirname "$0")/../editors/vscode"
stamp=node_modules/installed-lock.json
cmp -s package-lock.json "$stamp" && exit
if ! command -v npm >/dev/null || ! node -e 'process.exit(+(parseInt(process.versions.node) < 20))'; then
  echo "The VS Code extension is built with Node.js 20 or later and npm. Install them, and run this again." >&2
  exit 2
fi
echo "Installing the extension's tools into $PWD/node_modules" >&2
npm ci --ignore-scripts --no-audit --no-fund --loglevel=error >&2
cp package-lock.json "$stamp"
