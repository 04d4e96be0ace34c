"""How soon the language server answers a keystroke with its errors, on every bundled model.

python benchmarks/editor.py [MODEL ...]

Each line of a model gets three keystrokes, each made to the intact text: a slip in its last name, a stray operator at
its end, and a change of its first digit. Every fifth comes while the thorough check of the text before it runs.
The first figures are for the keystrokes that bring an error, and `no error` is the slowest answer to any other.
"""

import asyncio
import os
import re
import statistics
import sys
import time
from pathlib import Path

from lsprotocol import types
from pygls.lsp.client import LanguageClient

MODELS, LIMIT = Path(__file__).resolve().parent.parent / "models", 0.2
_INTO_THOROUGH_CHECK = 0.43


def keystrokes(text):
    lines = text.split("\n")
    for at, line in enumerate(lines):
        code = re.sub(r'"[^"]*"', lambda match: '"' * len(match[0]), line).partition("#")[0].rstrip()
        typed = [line[: name.end()] + "x" + line[name.end() :] for name in re.finditer(r"[a-z]\w*", code)][
            -1:
        ]
        typed += [f"{line[: len(code)]} *{line[len(code) :]}"] * bool(code)
        if digit := re.search(r"\b[1-8]", code):
            typed.append(f"{line[: digit.start()]}{int(digit[0]) + 1}{line[digit.end() :]}")
        yield from ((each, "\n".join([*lines[:at], each, *lines[at + 1 :]])) for each in typed)


class Editor(LanguageClient):
    def __init__(self):
        super().__init__("benchmark", "1")
        self.version, self.published = 0, asyncio.Queue()
        self.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(
            lambda params: self.published.put_nowait(params)
        )

    def cpu(self):
        """The server's seconds so far, where the system tells them."""
        stat = Path(f"/proc/{self._server.pid}/stat")
        ticks = stat.read_text().rpartition(")")[2].split()[11:13] if stat.exists() else None
        return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK") if ticks else float("nan")

    async def send(self, uri, text, *, opens=False):
        """The seconds until its diagnostics, by the clock and of the server's CPU, and whether it has errors."""
        self.version += 1
        began, cpu = time.perf_counter(), self.cpu()
        if opens:
            item = types.TextDocumentItem(uri, "gridlang", self.version, text)
            self.text_document_did_open(types.DidOpenTextDocumentParams(item))
        else:
            name = types.VersionedTextDocumentIdentifier(self.version, uri)
            change = types.TextDocumentContentChangeWholeDocument(text)
            self.text_document_did_change(types.DidChangeTextDocumentParams(name, [change]))
        while (answer := await asyncio.wait_for(self.published.get(), 60)).version != self.version:
            pass
        is_wrong = any(each.severity == types.DiagnosticSeverity.Error for each in answer.diagnostics)
        return time.perf_counter() - began, self.cpu() - cpu, is_wrong


async def measure(editor, path):
    uri, text, timings = path.as_uri(), path.read_text(encoding="utf-8"), []
    opening, _, is_wrong = await editor.send(uri, text, opens=True)
    assert not is_wrong, path
    for count, (line, changed) in enumerate(keystrokes(text)):
        if count % 5 == 0:
            await editor.send(uri, text)
            await asyncio.sleep(_INTO_THOROUGH_CHECK)
        timings.append((*await editor.send(uri, changed), line.strip()))
    editor.text_document_did_close(types.DidCloseTextDocumentParams(types.TextDocumentIdentifier(uri)))
    wrong, right = ([each for each in timings if each[2] == kind] for kind in (True, False))
    worst, clean = max(wrong), max((each[0] for each in right), default=0)
    median, cpu = statistics.median(each[0] for each in wrong), max(each[1] for each in wrong)
    figures = (f"{1000 * each:9.0f}" for each in (median, worst[0], cpu, clean, opening))
    print(f"{path.stem:22}{len(wrong):6}", *figures, f" {worst[3][:40]}", flush=True)
    return worst[0]


async def main():
    editor = Editor()
    await editor.start_io(sys.executable, "-m", "gridlang", "lsp")
    await editor.initialize_async(
        types.InitializeParams(types.ClientCapabilities(), root_uri=MODELS.as_uri())
    )
    editor.initialized(types.InitializedParams())
    headings = (f"{each:>9}" for each in ("median", "worst", "most CPU", "no error", "opening"))
    print(f"{'ms':22}errors", *headings, " the slowest error")
    paths = [MODELS / f"{name}.grid" for name in sys.argv[1:]] or sorted(MODELS.glob("*.grid"))
    slow = [path.stem for path in paths if await measure(editor, path) > LIMIT]
    await editor.shutdown_async(None)
    editor.exit(None)
    await editor.stop()
    return f"Over {1000 * LIMIT:.0f} ms: {', '.join(slow)}" if slow else 0


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
