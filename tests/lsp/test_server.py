"""`gridlang lsp` as a process, driven by a real client that has the capabilities of VS Code."""

import asyncio
import sys

import pytest
import pytest_lsp
from editor_texts import FEEDER, applied, cursor, within
from lsprotocol import types
from pygls.exceptions import JsonRpcException

pytestmark = pytest.mark.asyncio(loop_scope="module")
SERVER = pytest_lsp.ClientServerConfig([sys.executable, "-m", "gridlang", "lsp"])


@pytest_lsp.fixture(config=SERVER, scope="module")
async def client(lsp_client: pytest_lsp.LanguageClient):
    await lsp_client.initialize_session(
        types.InitializeParams(pytest_lsp.client_capabilities("visual-studio-code"))
    )
    yield
    await lsp_client.shutdown_session()


class Buffer:
    def __init__(self, client, uri, text):
        self.client, self.uri, self.version = client, uri, 1
        self.text, self.position = cursor(text)
        self.name = types.TextDocumentIdentifier(uri)
        item = types.TextDocumentItem(uri, "gridlang", 1, self.text)
        client.text_document_did_open(types.DidOpenTextDocumentParams(item))

    def type(self, text):
        (self.text, self.position), self.version = cursor(text), self.version + 1
        self.client.text_document_did_change(
            types.DidChangeTextDocumentParams(
                types.VersionedTextDocumentIdentifier(self.version, self.uri),
                [types.TextDocumentContentChangeWholeDocument(self.text)],
            )
        )

    def close(self):
        self.client.text_document_did_close(types.DidCloseTextDocumentParams(self.name))

    async def shows(self, *beginnings):
        """Wait for these diagnostics. The deadline only ends a test that has failed."""

        def fit(found):
            pairs = zip(found or (), beginnings, strict=False)
            return (
                found is not None
                and len(found) == len(beginnings)
                and all(a.message.startswith(b) for a, b in pairs)
            )

        async with asyncio.timeout(60):
            while not fit(self.client.diagnostics.get(self.uri)):
                await asyncio.sleep(0.005)
        return self.client.diagnostics[self.uri]


@pytest.fixture
def edit(client, tmp_path):
    """Opens a text under a file's name. It is never saved."""
    buffers = []

    def opened(name, text):
        buffers.append(Buffer(client, name if ":" in name else (tmp_path / name).as_uri(), text))
        return buffers[-1]

    yield opened
    for buffer in buffers:
        buffer.close()


async def test_an_error_and_its_fix_after_wide_characters(client, edit):
    line = 'param 价格 = "😀"; report a = line.los'
    buffer = edit("模型 é.grid", (FEEDER + line).replace("\n", "\r\n"))
    (found,) = await buffer.shows("Line 'line' has no member 'los'\nhelp: did you mean 'loss'?")
    assert within(buffer.text, found.range) == "los" and found.severity == types.DiagnosticSeverity.Error
    (action,) = await client.text_document_code_action_async(
        types.CodeActionParams(buffer.name, found.range, types.CodeActionContext([found]))
    )
    (change,) = action.edit.document_changes
    assert (change.text_document.uri, change.text_document.version) == (buffer.uri, 1)
    buffer.type(applied(buffer.text, change.edits))
    assert buffer.text.endswith("line.loss") and not await buffer.shows()


async def test_every_request_on_an_untitled_text(client, edit):
    buffer = edit("untitled:Untitled-1", FEEDER + 'param größe=2 kW "😀"; let a = "😀" == größe‸')
    at = (buffer.name, buffer.position)
    shown = await client.text_document_hover_async(types.HoverParams(*at))
    assert "Default: `2 kW`" in shown.contents.value and within(buffer.text, shown.range) == "größe"
    offered = await client.text_document_completion_async(types.CompletionParams(*at))
    assert "größe" in [each.label for each in offered.items]
    (place,) = await client.text_document_definition_async(types.DefinitionParams(*at))
    assert (place.uri, place.range.start) == (buffer.uri, types.Position(4, 6))
    uses = await client.text_document_references_async(
        types.ReferenceParams(types.ReferenceContext(True), *at)
    )
    assert [within(buffer.text, each.range) for each in uses] == ["größe"] * 2
    assert await client.text_document_prepare_rename_async(types.PrepareRenameParams(*at)) == shown.range
    entries = await client.text_document_document_symbol_async(types.DocumentSymbolParams(buffer.name))
    assert [each.name for each in entries] == ["bus", "grid", "line", "load", "größe", "a"]
    options = types.FormattingOptions(2, True)
    edits = await client.text_document_formatting_async(types.DocumentFormattingParams(buffer.name, options))
    assert "größe = 2 kW" in applied(buffer.text, edits)
    with pytest.raises(JsonRpcException, match="would clash"):
        await client.text_document_rename_async(types.RenameParams(*at, "load"))
    assert await client.text_document_hover_async(types.HoverParams(buffer.name, types.Position(99, 99)))


async def test_an_imported_file_is_taken_from_its_unsaved_buffer(client, edit, tmp_path):
    (tmp_path / "parts.grid").write_text("let old = k\n")
    main = edit("main.grid", 'import "parts.grid"\nparam k = 1\nreport r = ne‸w')
    await main.shows("unknown name 'new'")
    parts = edit("parts.grid", "\nlet new = k + 1 kW")
    await parts.shows("cannot add")
    await main.shows("parts.grid:2: cannot add")
    parts.type("\nlet new = k")
    await main.shows()
    await parts.shows()
    renamed = await client.text_document_rename_async(types.RenameParams(main.name, main.position, "neu"))
    edits = {each.text_document.uri: each.edits for each in renamed.document_changes}
    assert applied(parts.text, edits[parts.uri]) == "\nlet neu = k"
    assert applied(main.text, edits[main.uri]).endswith("r = neu")
    parts.close()
    await main.shows("unknown name 'new'")
    main.close()
    await main.shows()


async def test_a_part_is_checked_within_the_model_that_imports_it(edit, tmp_path):
    (tmp_path / "main.grid").write_text('import "parts.grid"\nparam k = 1\nif false { import "off.grid" }')
    await edit("off.grid", "let a = k +").shows("did not expect")
    await edit("parts.grid", "let a = k\nlet b = nothing").shows("unknown name 'nothing'")


async def test_a_change_on_the_disk_is_noticed(edit, tmp_path):
    buffer = edit("m.grid", 'series s = csv("day.csv", "load")')
    await buffer.shows("there is no file")
    (tmp_path / "day.csv").write_text("load\n1\n")
    await buffer.shows()


async def test_what_the_thorough_check_found_stays_while_typing(client, edit):
    text = FEEDER.replace("Substation grid at 1 {}", "")
    buffer = edit("m.grid", text)
    await buffer.shows("the network has no source")
    for count in range(1, 20):
        buffer.type(f"# A remark.\n{text}let a = {'x' * count}")
    late, _ = await buffer.shows("the network has no source", f"unknown name '{'x' * 19}'")
    assert late.range.start.line == 1
