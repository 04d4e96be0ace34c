"""Install gridlang outside the checkout, from a wheel and from a git address, and run every bundled example in each.

python benchmarks/installed.py [OPTION ...]    The options, such as `--jobs 1`, go to each example's command.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
import venv
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).parents[1]
WAYS = ("wheel", "git")
PACKAGES = {
    "gridlang": "gridlang",
    **{name: f"gridlang_{name}" for name in ("backends", "grammar", "models", "stdlib")},
}


def call(*command: str | Path, folder: Path) -> str:
    """What it prints. Nothing in its environment leads back to the checkout."""
    environment = {name: each for name, each in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command} exits with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def install(way: str, folder: Path, borrowed: Sequence[str] = ()) -> Path:
    """Into a new environment, whose `bin` is returned. With `borrowed` folders of packages, pip fetches nothing."""
    source, programs = _source(folder / "source"), folder / "environment" / "bin"
    venv.create(programs.parent)
    pip = [sys.executable, "-m", "pip", "--python", str(programs / "python")]
    if borrowed:
        next(programs.parent.glob("lib/*/site-packages")).joinpath("borrowed.pth").write_text(
            "\n".join(borrowed)
        )
    offline = ["--no-index", "--no-deps", "--no-build-isolation"] if borrowed else ["--prefer-binary"]
    if way == "wheel":
        call(*pip, "wheel", "--no-deps", *offline, source, folder=folder)
        target = str(next(folder.glob("*.whl")))
    else:
        author = ["-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
        for words in (["init"], ["add", "."], [*author, "commit", "--message", "Copy the checkout"]):
            call("git", *words, folder=source)
        target = f"git+{source.as_uri()}"
    call(*pip, "install", "--ignore-installed", *offline, target, folder=folder)
    shutil.rmtree(source)
    return programs


def _source(folder: Path) -> Path:
    """A copy, so that changes which are not yet committed count."""
    for name in PACKAGES:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


def examples(programs: Path) -> list[str]:
    return [line.split()[0] for line in call(programs / "gridlang", "example", folder=programs).splitlines()]


def run_example(programs: Path, name: str, folder: Path, *options: str) -> str:
    """Copy it into an empty folder, and run what that says to run."""
    folder.mkdir()
    advice = call(programs / "gridlang", "example", name, folder=folder).partition("Now run: gridlang ")[2]
    return call(programs / "gridlang", *shlex.split(advice), *options, folder=folder)


def main() -> None:
    failed = []
    for way in WAYS:
        with tempfile.TemporaryDirectory() as folder:
            programs = install(way, Path(folder))
            for name in examples(programs):
                began = time.perf_counter()
                try:
                    verdict = _verdict(run_example(programs, name, Path(folder) / name, *sys.argv[1:]))
                except RuntimeError as err:
                    failed.append(f"{name} ({way})")
                    verdict = str(err)
                print(f"{way:<6}{name:<22}{time.perf_counter() - began:6.1f} s  {verdict}", flush=True)
    sys.exit(f"These do not run: {', '.join(failed)}" if failed else 0)


def _verdict(printed: str) -> str:
    lines = [" ".join(line.split()) for line in printed.splitlines()]
    if lines[0].startswith(("Status", "Converged")):
        return "; ".join(lines[:2])
    return f"{len(lines) - 1} cases, {printed.count(' optimal ')} optimal"


if __name__ == "__main__":
    main()
