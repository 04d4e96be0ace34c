"""A result as HTML: the whole report, and the short form that a notebook shows."""

import functools
from pathlib import Path, PureWindowsPath
from typing import Any

import jinja2
import orjson
from attrs import frozen

from gridlang.diagnostics import listing
from gridlang.files import write_atomically
from gridlang.report import tables
from gridlang.report.destination import check_destination
from gridlang.report.verdict import Card, flow_verdict, verdict
from gridlang.results import FlowRecord, Provenance, ResultRecord


@frozen
class Section:
    title: str
    caption: str
    picture: str
    tables: list[tables.Table]


def write_report(result: ResultRecord, path: Path) -> None:
    check_destination(path)
    write_atomically(path, _page(result, verdict(result), tables.provenance(result)).encode(errors="replace"))


def write_flow_report(flow: FlowRecord, path: Path) -> None:
    """It is drawn as the result of a solve that has decided nothing."""
    check_destination(path)
    shared = (
        "reports",
        "values",
        "warnings",
        "period_hours",
        "timestamps",
        "zone",
        "probabilities",
        "outages",
    )
    result = ResultRecord(
        status="",
        provenance=Provenance(flow.model, "", {}, "", 0, {}),
        energy_not_supplied_kwh=flow.energy_not_supplied_kwh,
        network=flow.network,
        **{name: getattr(flow, name) for name in shared},
    )
    write_atomically(path, _page(result, flow_verdict(flow), []).encode(errors="replace"))


def write_sections(title: str, notes: list[str], sections: list[Section], path: Path) -> None:
    page = _render(
        "page.html",
        title=title,
        cards=[],
        notes=notes,
        warnings=(),
        tables=[],
        sections=sections,
        feeder=None,
    )
    write_atomically(path, page.encode(errors="replace"))


def brief(result: ResultRecord) -> str:
    shown = [
        *tables.violations(result.ac_check),
        *tables.stages(result),
        *tables.plan(result),
        *tables.figures(result),
    ]
    return _render("brief.html", cards=verdict(result), notes=result.notes, tables=shown)


def brief_table(rows: list[list[str]]) -> str:
    return _render("brief.html", cards=[], notes=(), tables=[tables.Table("", rows[0], rows[1:])])


def _page(result: ResultRecord, cards: list[Card], run: list[tables.Table]) -> str:
    from gridlang.report import plots, time_plots, year_plots
    from gridlang.report.diagram import draw_up
    from gridlang.report.scene import scene

    def section(title: str, kind: str, caption: str = "", shown: list[tables.Table] | None = None) -> Section:
        picture = plots.draw(result, kind) if kind else None
        return Section(
            title, caption if picture else "", picture._repr_svg_() if picture else "", shown or []
        )

    drawn, zero = time_plots.scheduled(result)
    schedules = "Lines are expected values, and bands span all scenarios. " * bool(result.probabilities)
    for remark, names in (("Zero throughout", zero), ("Not drawn", list(drawn)[time_plots.MOST_SCHEDULES :])):
        schedules += f"{remark}: {listing(names, 20)}. " * bool(names)
    is_long = year_plots.spans_days(result)
    sections = [
        section("Outages", "", "", tables.outages(result)),
        section("Switching", "", "", tables.switching(result)),
        section("Voltages", "voltages", "From the AC power flow."),
        section("Loading", "loading"),
        section("Schedules", "schedules", schedules),
        section("Duration curves", "durations" * is_long),
        section("By day and hour", "calendar" * is_long, "The first period starts a day."),
        section("Plan" if result.plan else "Decisions", "", "", tables.plan(result)),
        section(
            "Costs and figures", "costs", "These need not add up to the objective.", tables.figures(result)
        ),
        section("Scenarios", "scenarios", "VaR and CVaR are those of the upper tail.", tables.risks(result)),
        section("Typical days against their history", "", "", tables.typical_days(result)),
        section("Out of sample", "", "", tables.out_of_sample(result)),
        section("Pareto front", "pareto", "", tables.fronts(result)),
        section("Search", "convergence"),
        section("Run", "", "", run),
    ]
    diagram = result.network and draw_up(result, result.network)
    feeder = diagram and scene(result, diagram)
    return _render(
        "page.html",
        title=PureWindowsPath(result.provenance.model).name,
        cards=cards,
        notes=result.notes,
        warnings=result.warnings,
        tables=[
            *tables.violations(result.ac_check),
            *tables.binding(result.ac_check),
            *tables.stages(result),
        ],
        sections=[each for each in sections if each.picture or each.tables],
        diagram=diagram,
        feeder=feeder,
        # Without its '<', no label can end the element that holds the data.
        feeder_json=orjson.dumps(feeder).decode().replace("<", "\\u003c"),
    )


def _render(template: str, **content: Any) -> str:
    return _templates().get_template(template).render(content)


@functools.cache
def _templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    return jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
