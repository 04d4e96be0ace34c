"""Hooks for MkDocs, so that the Markdown that reads well in the repository also works as a site."""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

_LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+")
_LANGUAGES = {".grid": "grid", ".py": "python"}
_COPIES = "repository"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """A file outside docs/ that a page links to becomes a page, since the site must stand alone."""
    docs, pending = Path(config.docs_dir), list(files.documentation_pages())
    while pending:
        file = pending.pop()
        for link in _LINK.findall(file.content_string):
            target = (_origin(file, docs).parent / link).resolve()
            if target.is_file() and (uri := _uri(target, docs)) not in files.src_uris:
                text = _as_page(target, target.relative_to(docs.parent).as_posix())
                copy = File.generated(config, uri, content=text, inclusion=InclusionLevel.NOT_IN_NAV)
                files.append(copy)
                pending += [copy] * (target.suffix == ".md")
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    docs = Path(config.docs_dir)

    def moved(link: re.Match[str]) -> str:
        target = (_origin(page.file, docs).parent / link[0]).resolve()
        if not target.is_file():
            return link[0]
        return Path(os.path.relpath(_uri(target, docs), Path(page.file.src_uri).parent)).as_posix()

    if page.file.src_uri == "reference/library.md":
        # Its equations are excerpts, which the tests would try to solve if they were marked as models.
        markdown = markdown.replace("```text\n", "```{ .grid .equations }\n")
    return _LINK.sub(moved, markdown)


def _uri(path: Path, docs: Path) -> str:
    if path.is_relative_to(docs):
        return path.relative_to(docs).as_posix()
    return f"{_COPIES}/{path.relative_to(docs.parent).as_posix()}.md"


def _origin(file: File, docs: Path) -> Path:
    folder, _, rest = file.src_uri.partition("/")
    return docs.parent / rest.removesuffix(".md") if folder == _COPIES else docs / file.src_uri


def _as_page(path: Path, name: str) -> str:
    text = path.read_text("utf-8")
    if path.suffix == ".md":
        return text
    return f"---\nsearch:\n  exclude: true\n---\n# {name}\n\n````{_LANGUAGES.get(path.suffix, 'text')}\n{text}````\n"
