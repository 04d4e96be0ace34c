"""Drawing the pictures that the manual asks for, as small PNG files."""

import ast
import io
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from gridlang.report import canvas
from gridlang.report.study_page import study_pictures
from gridlang.results.printing import headed

_DOTS_PER_INCH, _PAGE_WIDTH = 110, 1080


def figure(call: str, answer: Any) -> Figure | None:
    """None for a picture of the report page, which takes a browser."""
    kind, options = _parsed(call)
    if kind == "report":
        return None
    with canvas.styled():
        if kind == "study":
            return study_pictures(answer.cases, answer._briefs, answer._site)[0][2]
        return _bars(answer, **options) if kind == "bars" else answer.plot(kind, **options)


def write(call: str, answer: Any, path: Path) -> None:
    data = io.BytesIO()
    if drawn := figure(call, answer):
        with canvas.styled():
            drawn.savefig(data, format="png", dpi=_DOTS_PER_INCH)
    else:
        data.write(_screenshot(answer, **_parsed(call)[1]))
    path.parent.mkdir(exist_ok=True)
    # Unlike the default method, this one keeps the colours that cover few pixels, such as a thin line's.
    image = Image.open(data).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
    image.save(path, optimize=True)


def _parsed(call: str) -> tuple[str, dict[str, Any]]:
    node = ast.parse(call, mode="eval").body
    assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name), call
    return node.func.id, {str(each.arg): ast.literal_eval(each.value) for each in node.keywords}


def _bars(result: Any, names: list[str], along: str = "instance", label: str = "") -> Figure:
    """Values stacked along one axis. A value with a second axis is summed over it."""
    picture, (axes,) = canvas.panels(1, 3.2)
    entries, base = {}, np.zeros(1)
    for name, colour in zip(names, canvas.SERIES, strict=False):
        value = result[name]
        heights = value.sum([dim for dim in value.dims if dim != along]).values
        entries[name] = axes.bar(range(len(heights)), heights, bottom=base, color=colour)
        base = base + heights
    labels = tuple(value[along].values.tolist())
    canvas.label_ticks(axes.xaxis, labels, len(labels))
    axes.tick_params("x", labelrotation=90 * (len("".join(map(str, labels))) > 100))
    axes.set(xlabel=label or along, ylabel=headed(" + ".join(names), value.attrs["units"]))
    if len(entries) > 1:
        canvas.legend(axes, entries)
    return picture


def _screenshot(answer: Any, first: str = "", last: str = "") -> bytes:
    """The report from the section `first`, or from its top, to the section `last`."""
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        answer.report(path := Path(folder) / "report.html")
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": _PAGE_WIDTH, "height": 900})
        page.goto(path.as_uri())

        def edges(title: str) -> tuple[float, float]:
            box = page.locator(f"section:has(> h2:text-is('{title}'))").bounding_box()
            assert box
            return box["y"], box["y"] + box["height"]

        top, bottom = edges(first)[0] if first else 0, edges(last or first)[1]
        return page.screenshot(
            full_page=True, clip={"x": 0, "y": top, "width": _PAGE_WIDTH, "height": bottom - top + 10}
        )
