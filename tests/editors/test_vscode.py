import fcntl
import json
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from grid_texts import EVERY_CONSTRUCT, ROOT

from gridlang.syntax.parser import parse_with_tokens

HERE, FOLDER = Path(__file__).parent, ROOT / "editors" / "vscode"
MODELS = [EVERY_CONSTRUCT, *(path.read_text("utf-8") for path in sorted((ROOT / "models").glob("*.grid")))]


@pytest.fixture(scope="module")
def tools():
    """Tests in other processes wait while one installs them."""
    with (FOLDER / "package-lock.json").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        subprocess.run(["bash", ROOT / "scripts" / "editor_tools.sh"], check=True)


def node(script, *arguments, given=None):
    command = ["node", HERE / script, *map(json.dumps, arguments)]
    return json.loads(
        subprocess.run(
            command, input=json.dumps(given), stdout=subprocess.PIPE, encoding="utf-8", check=True
        ).stdout
    )


def test_the_tokenizer_of_vs_code_tells_words_apart(tools):
    wanted = {
        'let 价格 = f(bus.v2, from = 5 CNY/kWh) * dt + sum(x over time) in kW "a # b" # if': {
            "let": "keyword.other",
            "价格": "variable.other",
            "f": "entity.name.function",
            "bus": "variable.other",
            "v2": "variable.other.member",
            "from": "variable.other",
            "CNY/kWh": "support.type.unit",
            "dt": "support.variable",
            "sum": "support.function",
            "over": "keyword.control",
            "time": "variable.other",
            "kW": "support.type.unit",
            '"a # b"': "string.quoted.double",
            "# if": "comment.line.number-sign",
        },
        "PV pv at 1 .. 5 { a = 18:00, b = 5 %, c = not true, d = 2 kwh }": {
            "PV": "entity.name.type",
            "at": "keyword.control",
            "..": "keyword.operator",
            "18:00": "constant.numeric",
            "%": "support.type.unit",
            "not": "keyword.operator.word",
            "true": "constant.language",
            "kwh": "source",
        },
        "param c: MW -> $/h\n  | r [Ω] | 2.5 | x1 |\nlazy constraint a": {
            "MW": "support.type.unit",
            "$/h": "support.type.unit",
            "Ω": "support.type.unit",
            "2.5": "constant.numeric",
            "x1": "meta.table",
            "constraint": "keyword.other",
        },
    }
    tokenized = node("tokenize.js", given=[*wanted, *MODELS])
    for scopes, tokens in zip(wanted.values(), tokenized, strict=False):
        assert {text: scope.removesuffix(".gridlang") for text, scope in tokens if text in scopes} == scopes

    # In the bundled models, it finds every unit and keyword that the parser does.
    for text, tokens in zip(MODELS, tokenized[len(wanted) :], strict=True):
        marked = iter(word for word, scope in tokens if scope.startswith(("keyword", "support.type")))
        for token in parse_with_tokens(text)[1]:
            if token.type == "UNIT" or (token.isalpha() and token.type != "NAME"):
                assert token in marked, (token, token.line, text[:80])


def test_the_script_packs_an_extension_that_solves_a_model(tools, tmp_path):
    subprocess.run(
        [ROOT / "scripts" / "pack_extension", "a b.vsix"], cwd=tmp_path, check=True, capture_output=True
    )
    with zipfile.ZipFile(tmp_path / "a b.vsix") as packed:
        packed.extractall(tmp_path)
    folder = tmp_path / "extension"
    manifest = json.loads((folder / "package.json").read_text("utf-8"))
    given = manifest["contributes"]
    assert (
        manifest["version"]
        == tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    )
    assert (
        json.loads((folder / given["grammars"][0]["path"]).read_text("utf-8"))["scopeName"]
        == "source.gridlang"
    )
    assert json.loads((folder / given["languages"][0]["configuration"]).read_text("utf-8"))["comments"]
    assert "vscode-languageclient" in (folder / "NOTICES.txt").read_text("utf-8")

    model, program = tmp_path / "-é $(touch made); 'x'.grid", tmp_path / "my gridlang"
    model.write_text("var x in 2 .. 3\nminimize x\n")
    # It answers `lsp` as an installation without the extra does.
    program.write_text(
        f'#!/bin/sh\necho "$1" >> "$0.calls"\n[ "$1" = lsp ] && echo needs pygls >&2 && exit 2\n'
        f'exec "{sys.executable}" -m gridlang "$@"\n'
    )
    program.chmod(0o755)

    def host(executable, *, is_trusted=True):
        paths = {"extension": folder / manifest["main"], "model": model, "folder": tmp_path}
        return node(
            "host.js",
            {**{k: str(v) for k, v in paths.items()}, "executable": executable, "isTrusted": is_trusted},
        )

    calls = tmp_path / "my gridlang.calls"
    assert "Trust" in host("./my gridlang", is_trusted=False)["errors"][0] and not calls.exists()
    assert all("Cannot run" in each for each in host("./none")["errors"] or [""])
    seen = host("./my gridlang")
    assert seen["commands"] == [each["command"] for each in given["commands"]]
    assert seen["saved"] and "optimal" in seen["output"] and seen["errors"] == ["needs pygls"]
    assert seen["title"] == f"Report: {model.name}" and "optimal" in seen["html"]


def test_the_lock_file_names_no_registry():
    packages = json.loads((FOLDER / "package-lock.json").read_text("utf-8"))["packages"]
    assert packages and not any("resolved" in each for each in packages.values())
