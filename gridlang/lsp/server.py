"""The protocol's requests, each answered in a thread from the texts as they were when it came."""

import asyncio
import importlib.metadata
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from attrs import evolve
from lsprotocol import types
from pygls.exceptions import JsonRpcException
from pygls.lsp.server import LanguageServer

from gridlang.lsp import completion, descriptions, navigation, outline, renaming
from gridlang.lsp.checker import Checker
from gridlang.lsp.documents import Document, path_of
from gridlang.lsp.findings import Finding
from gridlang.lsp.fixes import fixes
from gridlang.lsp.formatting import formatted
from gridlang.lsp.workspace import Workspace

_T = TypeVar("_T")


class Server(LanguageServer):
    def __init__(self) -> None:
        # Whole texts: to apply a change, pygls would also end lines where no editor does, as at a form feed.
        version = importlib.metadata.version("gridlang")
        super().__init__("gridlang", version, types.TextDocumentSyncKind.Full)
        self.texts, self.checker = Workspace(), Checker(self.text_document_publish_diagnostics)
        self.has_shut_down = False
        # One thread, as requests share an index whose model is evaluated on demand.
        self._thread = ThreadPoolExecutor(1, "request")

    def move_on(self, texts: Workspace) -> None:
        self.texts = texts
        self.checker.update(texts)

    def supports(self, capability: str) -> bool:
        found: object = self.client_capabilities
        for name in capability.split("."):
            found = getattr(found, name, None)
        return bool(found)

    async def answer(self, params: Any, work: Callable[[Workspace, Document], _T]) -> _T | None:
        texts = self.texts

        def run() -> _T | None:
            document = texts.find(params.text_document.uri)
            try:
                return work(texts, document) if document else None
            except renaming.Refused as err:
                raise JsonRpcException(str(err), types.LSPErrorCodes.RequestFailed.value) from None

        return await asyncio.get_running_loop().run_in_executor(self._thread, run)


server = Server()


@server.feature(types.INITIALIZED)
def _initialized(params: types.InitializedParams) -> None:
    _folders(params)


@server.feature(types.WORKSPACE_DID_CHANGE_WORKSPACE_FOLDERS)
def _folders(params: Any) -> None:
    uris = [each.uri for each in server.workspace.folders.values()] or [server.workspace.root_uri or ""]
    encoding = types.PositionEncodingKind(server.workspace.position_encoding or "utf-16").value
    server.move_on(evolve(server.texts, folders=tuple(filter(None, map(path_of, uris))), encoding=encoding))


@server.feature(types.TEXT_DOCUMENT_DID_OPEN)
def _opened(params: types.DidOpenTextDocumentParams) -> None:
    given, texts = params.text_document, server.texts.searched_again()
    server.move_on(texts.with_buffers([texts.document(given.uri, given.text, given.version)]))


@server.feature(types.TEXT_DOCUMENT_DID_CHANGE)
def _changed(params: types.DidChangeTextDocumentParams) -> None:
    given, texts = params.text_document, server.texts
    for change in params.content_changes[-1:]:
        server.move_on(texts.with_buffers([texts.document(given.uri, change.text, given.version)]))


@server.feature(types.TEXT_DOCUMENT_DID_SAVE)
def _saved(params: types.DidSaveTextDocumentParams) -> None:
    server.move_on(server.texts.searched_again())


@server.feature(types.TEXT_DOCUMENT_DID_CLOSE)
def _closed(params: types.DidCloseTextDocumentParams) -> None:
    server.move_on(server.texts.without(params.text_document.uri).searched_again())


@server.feature(types.SHUTDOWN)
def _shutdown(params: None) -> None:
    server.checker.stop()
    server.has_shut_down = True


@server.feature(types.TEXT_DOCUMENT_COMPLETION, types.CompletionOptions(trigger_characters=[".", "[", '"']))
async def _completion(params: types.CompletionParams) -> types.CompletionList | None:
    return await server.answer(
        params, lambda texts, document: completion.complete(texts, document, params.position)
    )


@server.feature(types.TEXT_DOCUMENT_HOVER)
async def _hover(params: types.HoverParams) -> types.Hover | None:
    return await server.answer(
        params, lambda texts, document: descriptions.hover(texts, document, params.position)
    )


@server.feature(types.TEXT_DOCUMENT_DEFINITION)
async def _definition(params: types.DefinitionParams) -> list[types.Location] | None:
    return await server.answer(
        params, lambda texts, document: navigation.definition(texts, document, params.position)
    )


@server.feature(types.TEXT_DOCUMENT_REFERENCES)
async def _references(params: types.ReferenceParams) -> list[types.Location] | None:
    def find(texts: Workspace, document: Document) -> list[types.Location]:
        wanted = params.context.include_declaration
        return navigation.references(
            texts.searched_again(), document, params.position, with_declarations=wanted
        )

    return await server.answer(params, find)


@server.feature(types.TEXT_DOCUMENT_PREPARE_RENAME)
async def _prepare_rename(params: types.PrepareRenameParams) -> types.Range | None:
    return await server.answer(
        params, lambda texts, document: renaming.prepare(texts, document, params.position)
    )


@server.feature(types.TEXT_DOCUMENT_RENAME)
async def _rename(params: types.RenameParams) -> types.WorkspaceEdit | None:
    def edit(texts: Workspace, document: Document) -> types.WorkspaceEdit:
        return _edit(renaming.rename(texts.searched_again(), document, params.position, params.new_name))

    return await server.answer(params, edit)


@server.feature(types.TEXT_DOCUMENT_DOCUMENT_SYMBOL)
async def _outline(params: types.DocumentSymbolParams) -> Any:
    as_tree = server.supports("text_document.document_symbol.hierarchical_document_symbol_support")
    return await server.answer(
        params, lambda _, document: outline.outline(document) if as_tree else outline.flat_outline(document)
    )


@server.feature(types.TEXT_DOCUMENT_FORMATTING)
async def _formatting(params: types.DocumentFormattingParams) -> list[types.TextEdit] | None:
    return await server.answer(params, lambda _, document: formatted(document))


@server.feature(types.TEXT_DOCUMENT_CODE_ACTION, types.CodeActionOptions([types.CodeActionKind.QuickFix]))
async def _quick_fixes(params: types.CodeActionParams) -> list[types.CodeAction] | None:
    document, only = server.texts.find(params.text_document.uri), params.context.only
    is_wanted = document is not None and (not only or types.CodeActionKind.QuickFix in only)
    found = server.checker.findings(document) if document and is_wanted else []
    lines = range(params.range.start.line, params.range.end.line + 1)
    return await server.answer(
        params, lambda texts, _: [each for one in found for each in _actions(one, lines, texts)]
    )


def _actions(finding: Finding, lines: range, texts: Workspace) -> list[types.CodeAction]:
    document, shown = finding.document, finding.shown(texts)
    if not finding.is_own or shown.range.end.line < lines.start or shown.range.start.line >= lines.stop:
        return []
    return [
        types.CodeAction(
            fix.title,
            types.CodeActionKind.QuickFix,
            [shown],
            is_preferred=order == 0,
            edit=_edit({document: [document.edit(fix.span, fix.text)]}),
        )
        for order, fix in enumerate(fixes(finding.diagnostic, document))
    ]


def _edit(edits: dict[Document, list[types.TextEdit]]) -> types.WorkspaceEdit:
    """With versions where the editor takes them, so that it refuses an edit of an older text."""
    if not server.supports("workspace.workspace_edit.document_changes"):
        return types.WorkspaceEdit({document.uri: own for document, own in edits.items()})
    return types.WorkspaceEdit(
        document_changes=[
            types.TextDocumentEdit(types.OptionalVersionedTextDocumentIdentifier(each.uri, each.version), own)
            for each, own in edits.items()
        ]
    )
