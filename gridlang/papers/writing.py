"""A paper's exhibits as one web page."""

import importlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridlang.diagnostics import error, listing, suggest
from gridlang.files import check_writable
from gridlang.papers.layout import Exhibit
from gridlang.papers.runs import MODELS, Runs
from gridlang.report import canvas
from gridlang.report.destination import check_destination
from gridlang.report.page import Section, write_sections

PAPERS = ("day_ahead_reactive", "flexibility_planning", "reactive_planning", "sop_planning")
_NOTE = (
    "Figures in brackets are the paper's. Its profiles were published only as pictures, so ours are SimBench's, and"
    " only the orderings can be compared. Every plan has passed the AC check in the scenarios that it was made for."
)


def write_paper(
    name: str,
    path: Path,
    settings: Mapping[str, object],
    folder: Path | None,
    models: Path = MODELS,
    **options: Any,
) -> list[Exhibit]:
    if name not in PAPERS:
        raise error(
            None, f"there is no paper '{name}'", suggest(name, PAPERS, f"use one of {listing(PAPERS)}")
        )
    check_destination(path)
    if folder:
        check_writable(folder)
    paper, runs = (
        importlib.import_module(f"{__package__}.{name}"),
        Runs(models / f"{name}.grid", settings, folder, **options),
    )
    with canvas.styled():
        exhibits = [*paper.exhibits(runs), Exhibit("Runs", tables=[runs.table()])]
        sections = [
            Section(
                each.title, each.caption, each.picture._repr_svg_() if each.picture else "", list(each.tables)
            )
            for each in exhibits
        ]
    write_sections(paper.TITLE, [_NOTE], sections, path)
    return exhibits
