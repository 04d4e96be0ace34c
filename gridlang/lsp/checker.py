"""When the open models are checked, and what is published of it."""

import asyncio
import enum
import gc
import itertools
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from attrs import evolve, frozen
from lsprotocol import types

from gridlang.diagnostics import Diagnostic
from gridlang.lsp import checking
from gridlang.lsp.documents import Document
from gridlang.lsp.findings import Finding, carried_over, edited_lines, placed
from gridlang.lsp.reading import Cancelled, Reading
from gridlang.lsp.workspace import Workspace

_BURST, _PAUSE, _DISK = 0.01, 0.4, 1.0
"""Seconds: to gather changes that come together, before the thorough check, and between two looks at the disk."""
_ROUNDS_TO_IDLE = 10
_FAULT = "gridlang failed to check this model", "report this as a fault in gridlang, with the server's log"


class _Stage(enum.Enum):
    EARLY = enum.auto()
    QUICK = enum.auto()
    THOROUGH = enum.auto()


@frozen
class _Report:
    """`late` is what only the thorough check finds. It stays while the user types, or it would flicker."""

    reading: Reading
    found: list[Finding]
    late: list[Finding]
    stage: _Stage


class Checker:
    def __init__(self, publish: Callable[[types.PublishDiagnosticsParams], None]) -> None:
        self._publish, self._workspace = publish, Workspace()
        self._reports: dict[str, _Report] = {}
        self._sent: dict[str, types.PublishDiagnosticsParams] = {}
        self._task: asyncio.Task[None] | None = None
        # A cancelled check runs on to its next stop, which must not hold up the next keystroke's.
        self._threads = ThreadPoolExecutor(3, "check")

    def update(self, workspace: Workspace) -> None:
        """Give up the checks of older texts, and begin with these."""
        self.stop()
        self._workspace = workspace
        self._task = asyncio.ensure_future(self._keep_up(workspace))

    def stop(self) -> None:
        if self._task:
            self._task.cancel()

    def findings(self, document: Document) -> list[Finding]:
        """Those of this very text."""
        return [each for each in self._findings() if each.document is document]

    async def _keep_up(self, workspace: Workspace) -> None:
        await asyncio.sleep(_BURST)
        for count in itertools.count(1):
            await self._round(workspace)
            await asyncio.sleep(_DISK)
            gc.collect(2 if count == _ROUNDS_TO_IDLE else 0)

    async def _round(self, workspace: Workspace) -> None:
        models = await asyncio.get_running_loop().run_in_executor(self._threads, _models, workspace)
        self._reports = {name: each for name, each in self._reports.items() if name in models}
        for name, (root, *parts) in models.items():
            old = self._reports.get(name)
            is_known = (
                old
                and old.stage is not _Stage.EARLY
                and all(each.name in old.reading.documents for each in parts)
            )
            if not (old and is_known and old.reading.holds_for(workspace)):
                await self._check_quickly(Reading(workspace, root), parts, old)
        self._send()
        if waiting := [name for name in models if self._reports[name].stage is _Stage.QUICK]:
            await asyncio.sleep(_PAUSE)
        for name in waiting:
            old, (root, *parts) = self._reports[name], models[name]
            reading, early = Reading(workspace, root), {each.key for each in old.found}
            found = await self._checked(checking.thorough, reading, parts)
            # A file that changed between the two checks has them both run again.
            reading.stamps.update(old.reading.stamps)
            late = [each for each in found if each.key not in early]
            self._reports[name] = _Report(
                reading, [each for each in found if each.key in early], late, _Stage.THOROUGH
            )
            self._send()

    async def _check_quickly(self, reading: Reading, parts: list[Document], old: _Report | None) -> None:
        """Its first errors go out at once, beside what was found before on the lines that still stand."""
        name, loop = reading.root.name, asyncio.get_running_loop()
        before, late = (old.found, old.late) if old else ([], [])
        known = old.reading.documents if old else {}

        def show(report: _Report) -> None:
            if not reading.cancelled.is_set() and reading.workspace is self._workspace:
                self._reports[name] = report
                self._send()

        def early(errors: list[Diagnostic]) -> None:
            texts = {name: reading.workspace.buffers.get(name, each) for name, each in known.items()}
            so_far = evolve(reading, documents=texts | reading.documents)
            # A syntax error may be mended from another line, and all are known by now.
            kept = [each for each in before if each.diagnostic not in each.document.parsed.errors]
            found = [*carried_over(kept, so_far), *placed(errors, so_far)]
            loop.call_soon_threadsafe(
                show, _Report(so_far, found, [*carried_over(late, so_far)], _Stage.EARLY)
            )

        def check(reading: Reading) -> list[Diagnostic]:
            edited = {
                (each.name, line) for each in parts for line in edited_lines(known.get(each.name, each), each)
            }
            return checking.quick(reading, edited, early)

        found = await self._checked(check, reading, parts)
        show(_Report(reading, found, [*carried_over(late, reading)], _Stage.QUICK))
        # This is the moment when a keystroke is least likely to wait for the collector.
        gc.collect(0)

    async def _checked(
        self, check: Callable[[Reading], list[Diagnostic]], reading: Reading, parts: list[Document]
    ) -> list[Finding]:
        def run() -> list[Finding]:
            try:
                found = check(reading)
            except Cancelled:
                return []
            except Exception:
                logging.getLogger(__name__).exception("The check of %s failed", reading.root.name)
                found = [Diagnostic(None, *_FAULT, severity="information")]
            # An open file that the model imports only under a false `if` still has its syntax.
            unread = [reading.parsed(each) for each in parts if each.name not in reading.documents]
            return placed([*found, *(error for each in unread for error in each.errors)], reading)

        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, run)
        except asyncio.CancelledError:
            reading.cancelled.set()
            raise

    def _findings(self) -> list[Finding]:
        every = (each for report in self._reports.values() for each in (*report.late, *report.found))
        return list({each.key: each for each in every}.values())

    def _send(self) -> None:
        """What has changed. A text that no check has seen yet keeps what it shows."""
        workspace = self._workspace
        seen = [each for report in self._reports.values() for each in report.reading.documents.values()]
        waiting = {
            workspace.buffers[each.name].uri
            for each in seen
            if workspace.buffers.get(each.name, each) is not each
        }
        shown = {each.uri: types.PublishDiagnosticsParams(each.uri, [], each.version) for each in seen}
        for finding in self._findings():
            own = shown[finding.document.uri]
            own.diagnostics = [*own.diagnostics, finding.shown(workspace)]
        for uri in self._sent.keys() - shown.keys():
            shown[uri] = types.PublishDiagnosticsParams(uri, [])
        for uri, own in shown.items():
            if uri not in waiting and own != self._sent.get(uri, types.PublishDiagnosticsParams(uri, [])):
                self._sent[uri] = own
                self._publish(own)


def _models(workspace: Workspace) -> dict[str, list[Document]]:
    """Each main file, and after it the open texts of its model. That of the latest change comes first."""
    models: dict[str, list[Document]] = {}
    for each in reversed(list(workspace.buffers.values())):
        root = workspace.roots(each)[0]
        models.setdefault(root.name, [root]).append(each)
    return models
