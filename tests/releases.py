"""What a release promises, as files that `compatibility/test_releases.py` holds later versions to.

To record one, run `python tests/releases.py CHECKOUT NUMBER` with the Python that has that checkout installed.
"""

import importlib
import inspect
import json
import re
import shutil
import sys
from importlib.metadata import entry_points
from pathlib import Path

import attrs

import gridlang

FOLDER = Path(__file__).parent / "compatibility"
PUBLIC = {
    "gridlang": ["load", "loads", "load_result", "Model", "Result", "GridError"],
    "gridlang.backend": ["Backend", "BackendError", "Capabilities", "Options", "Solution"],
    "gridlang.ir.program": ["Program", "Cones", "SmoothTerm"],
    "gridlang.ir.batch": ["Batch"],
}
SAVED = {
    "staged": """
bus 1, 2, 3 { nominal = 10 kV }
Substation grid at 1 {}
Line line between (1, 2), (2, 3) { r = 2 ohm, x = 1 ohm, rating = 5 MVA }
time 2 periods of 1 h
param level = 1
Load load at 3 { p = 900 kW, q = 600 kvar, profile = level }
SVG svg at 3 { rating = choose 0 kvar .. 600 kvar by 200 kvar }
scenarios demand { low { level = 0.5 }, high { level = 1.2 } }
objective size = sum(svg.rating) in kvar
objective risk = cvar(sum(line.loss * dt), 0.5) in kWh
stage plan on forecast { minimize size, risk; solve epsilon_constraint(points = 3) }
stage operate on demand { minimize expect(sum(line.loss * dt)) in kWh }
report peak = max(grid.p) in kW
""",
    "infeasible": "network ieee33\nset bus { vmin = 0.95 pu }\nminimize sum(line.loss) in kW\n",
    "unverified": """
bus 1, 2 { nominal = 10 kV, vmax = 1.02 pu }
Substation grid at 1 {}
Line line between (1, 2) { r = 2 ohm, x = 4 ohm }
PV pv at 2 { rating = 3 MVA, curtailable = true, min_pf = 1 }
maximize sum(pv.p) in kW
""",
    "search": """
network ieee33
CapacitorBank bank at 14, 30 { step = 300 kvar, steps = choose 0 .. 3 by 1, switched = false }
stage plan {
  decide bank.steps
  minimize sum(line.loss) * 4000 CNY/kW + sum(bank.steps) * 10000 CNY in CNY
  solve swarm(particles = 4, iterations = 4)
}
""",
}


def blocks(text, kind):
    return re.findall(rf"^```{kind}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def solve_example(text, models):
    return gridlang.loads(text, folder=models).solve(gap=0.01, jobs=1)


def solve_saved(name, **options):
    return gridlang.loads(SAVED[name]).solve(jobs=1, relaxed=name == "unverified", **options)


def surface(checkout):
    """One line for each public name, with its place and default where it has them."""
    flow = gridlang.loads(SAVED["search"]).power_flow()
    returned = [*map(solve_saved, SAVED), flow]
    returned += [gridlang.loads(SAVED["staged"]).check(), gridlang.loads(SAVED["search"]).study({}, jobs=1)]
    try:
        gridlang.loads("network nowhere")
    except gridlang.GridError as error:
        returned.append(error.diagnostics)
    lines = {*_commands(), *_signatures(), *library(checkout), *_attributes(returned, "", 0)}
    for each in returned:
        if hasattr(each, "to_json"):
            lines.update(_keys(json.loads(each.to_json()), f"json {type(each).__name__}"))
    for group in ("gridlang.backends", "pygments.lexers", "console_scripts"):
        ours = [point for point in entry_points(group=group) if point.value.startswith("gridlang")]
        lines.update(f"entry {group} {point.name} = {point.value}" for point in ours if point.load())
    return lines


def _commands():
    from gridlang.cli.app import app

    for name, command in app.commands.items():
        yield f"command {name}"
        for position, parameter in enumerate(command.params):
            default = parameter.default if isinstance(parameter.default, str | int | float) else None
            for flag in parameter.opts:
                what = flag if flag.startswith("-") else f"argument {position}"
                yield f"command {name} {what}" + f" = {default}" * (default is not None)


def _signatures():
    for module, names in PUBLIC.items():
        for name in names:
            found = getattr(importlib.import_module(module), name)
            members = {f"{name}.{key}": getattr(found, key) for key in dir(found) if not key.startswith("_")}
            for title, member in {name: found, **members}.items():
                yield f"python {module}.{title}"
                if inspect.isfunction(member) or (module != "gridlang" and attrs.has(member)):
                    for place, each in enumerate(inspect.signature(member).parameters.values()):
                        where = "keyword" if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else place
                        default = "" if each.default is each.empty else f" = {each.default!r}"
                        yield f"python {module}.{title}({where}: {each.name}{default})"


def library(checkout):
    page = (checkout / "docs" / "reference" / "library.md").read_text("utf-8")
    for name, entry in re.findall(r"^### (\w+)\n(.*?)(?=^##|\Z)", page, re.MULTILINE | re.DOTALL):
        yield f"library {re.search('`(.*?)`', entry)[1]}"
        for heading, rows in re.findall(r"^\| (\w+) \|.*\n\| ---.*\n((?:\|.*\n)+)", entry, re.MULTILINE):
            for row in rows.splitlines():
                cells = [cell.strip(" `") for cell in row.split("|")[1 : 3 if heading == "result" else 4]]
                yield f"library {name} {heading} {' | '.join(cells)}".strip()
        yield from (f"library {name} constraint {found}" for found in re.findall(r"constraint (\w+):", entry))


def _attributes(found, title, depth):
    if isinstance(found, list | tuple | dict) and not hasattr(found, "_fields"):
        for item in found.values() if isinstance(found, dict) else found:
            yield from _attributes(item, title, depth)
    elif type(found).__module__.startswith("gridlang") and depth < 4:
        title = title or type(found).__name__
        for name in (name for name in dir(found) if not name.startswith("_") and name != "span"):
            yield f"attribute {title}.{name}"
            if name != "results":
                yield from _attributes(getattr(found, name), f"{title}.{name}", depth + 1)


def _keys(document, path):
    if isinstance(document, list):
        for item in document:
            yield from _keys(item, path)
    elif isinstance(document, dict):
        for key, value in document.items():
            yield f"{path}.{key}"
            yield from _keys(value, f"{path}.{key}")


def record(checkout, folder):
    shutil.copytree(
        checkout / "models", folder / "models", ignore=shutil.ignore_patterns("*.py*", "*.md", "year*")
    )
    pages = "".join(
        page.read_text("utf-8") for page in [checkout / "README.md", *sorted(checkout.glob("docs/**/*.md"))]
    )
    with (folder / "manual.md").open("w", encoding="utf-8") as manual:
        manual.write("# The examples of the release's manual, with each model's status and objective\n")
        for text in blocks(pages, "grid"):
            result = solve_example(text, checkout / "models")
            manual.write(f"\n{result.status} {result.objective}\n\n```grid\n{text}```\n")
        manual.writelines(f"\n```python\n{text}```\n" for text in blocks(pages, "python"))
    (folder / "surface.txt").write_text("".join(f"{line}\n" for line in sorted(surface(checkout))), "utf-8")
    for name in SAVED:
        options = {"checkpoint": folder / "checkpoint.json"} if name == "search" else {}
        solve_saved(name, **options).save(folder / "results" / name)


if __name__ == "__main__":
    record(Path(sys.argv[1]), FOLDER / f"release_{sys.argv[2]}")
