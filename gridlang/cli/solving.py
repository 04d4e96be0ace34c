"""The commands that compute: `solve`, `study` and `pf`."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from attrs import evolve

from gridlang.cli import options as o
from gridlang.cli import process
from gridlang.diagnostics import GridError

_EXIT_CODES = {"optimal": 0, "feasible": 0, "unverified": 3}
_NO_SOLUTION = 1


@click.command()
@o.model
@o.settings
@o.by_phase
@o.solving
@click.option(
    "--solver-option", "solver_options", multiple=True, metavar="NAME=VALUE", help="Passed to the solver."
)
@click.option("--decompose", default="auto", metavar="HOW", help="auto, none, blocks or benders.")
@click.option("--relaxed", is_flag=True, help="Return the relaxation's solution, unrepaired.")
@click.option("--plan", type=o.PATH, metavar="DIR", help="Hold the plan of this saved result.")
@click.option("--scenarios", metavar="NAME", help="Solve the last stage on this set.")
@click.option("--window", metavar="TIME", help="Solve as a rolling horizon, with windows such as '24 h'.")
@click.option("--step", metavar="TIME", help="How far the window moves. One period by default.")
@click.option("--checkpoint", type=o.PATH, metavar="FILE", help="Where a search saves, and resumes from.")
@o.as_json
@o.keep
@o.out
@o.report
@click.option("--opendss", type=o.PATH, metavar="FILE.dss", help="Write the plan as OpenDSS commands.")
def solve(
    model: Path,
    settings: tuple[str, ...],
    by_phase: bool,
    solver_options: tuple[str, ...],
    as_json: bool,
    keep: tuple[str, ...],
    out: Path | None,
    report: Path | None,
    opendss: Path | None,
    **solving: Any,
) -> None:
    """Optimise a model, and confirm the answer by AC power flow."""
    process.prepare_to_solve()
    from gridlang.cli.progress import progress_display
    from gridlang.results import summary

    _check_destinations(out, report, opendss)
    with progress_display() as progress:
        result = o.open_model(model, settings, by_phase).solve(
            solver_options=o.solver_settings(solver_options), progress=progress, **solving
        )
    process.return_freed_memory()
    _hand_over(result, summary, keep, as_json, out)
    if report:
        result.report(report)
    if opendss and result.network:
        result.to_opendss(opendss)
    sys.exit(_EXIT_CODES.get(result.status, _NO_SOLUTION))


@click.command()
@o.model
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="NAME=A,B,...",
    help="A param and its values, or a range A .. B by STEP.",
)
@o.settings
@o.by_phase
@o.solving
@o.as_json
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@o.report
def study(
    model: Path,
    vary: tuple[str, ...],
    settings: tuple[str, ...],
    by_phase: bool,
    as_json: bool,
    as_csv: bool,
    report: Path | None,
    **solving: Any,
) -> None:
    """Solve a model for several values of its params, and compare. The time limit is for each solve."""
    process.prepare_to_solve()
    import orjson

    from gridlang.api.model import Model, read
    from gridlang.cli import varying
    from gridlang.cli.progress import progress_display
    from gridlang.results.tidy import csv_text

    _check_destinations(None, report)
    texts = o.pairs("--vary", vary)
    with progress_display() as progress, varying.blaming_vary(texts):
        sources = read(model, o.pairs("--set", settings), by_phase)
        values = {
            name: varying.values_of(name, text, sources, solving["formulation"])
            for name, text in texts.items()
        }
        comparison = Model(sources).study(values, progress=progress, **solving)
    o.warn(varying.warning_of_vary(each, texts) for result in comparison._briefs for each in result.warnings)
    rows = comparison.rows
    if as_json:
        o.print_json([orjson.dumps({"format": 1, "rows": rows})])
    elif as_csv:
        sys.stdout.buffer.write(csv_text(rows[0], (row.values() for row in rows)))
    else:
        print(comparison, flush=True)
    if report:
        comparison.report(report)
    sys.exit(max(_EXIT_CODES.get(result.status, _NO_SOLUTION) for result in comparison._briefs))


@click.command()
@o.model
@o.settings
@o.by_phase
@o.as_json
@o.keep
@o.out
@o.report
@click.option("--scenarios", metavar="NAME", help="Run it in each scenario of this set.")
@o.jobs
@o.cluster
def pf(
    model: Path,
    settings: tuple[str, ...],
    by_phase: bool,
    as_json: bool,
    keep: tuple[str, ...],
    out: Path | None,
    report: Path | None,
    **workers: Any,
) -> None:
    """Run an AC power flow, with no optimisation."""
    process.prepare_to_solve()
    from gridlang.cli.progress import progress_display
    from gridlang.results import flow_summary

    _check_destinations(out, report)
    with progress_display() as progress:
        flow = o.open_model(model, settings, by_phase).power_flow(progress=progress, **workers)
    _hand_over(flow, flow_summary, keep, as_json, out)
    if report:
        flow.report(report)
    sys.exit(0 if flow.converged else _NO_SOLUTION)


def _check_destinations(out: Path | None, report: Path | None, opendss: Path | None = None) -> None:
    if opendss:
        from gridlang.results.writeback.opendss import check_replaceable

        check_replaceable(opendss)
    if report:
        from gridlang.report import destination

        destination.check_destination(report)
    if out:
        from gridlang.results.storage import check_destination

        check_destination(out)


def _hand_over(
    result: Any, summary: Callable[..., str], keep: tuple[str, ...], as_json: bool, out: Path | None
) -> None:
    """A slip in `--keep` must not cost the user the solve, so it is only a warning."""
    from gridlang.results.encoding import json_pieces
    from gridlang.results.selection import without_bulk

    o.warn(result.warnings)
    names = [name for text in keep for name in text.replace(",", " ").split()] if result.values else []
    try:
        result = result.keep(*names) if names else result
    except GridError as err:
        names = []
        o.warn(
            str(evolve(each, severity="warning", message=f"{each.message}, so all is kept"))
            for each in err.diagnostics
        )
    if as_json:
        o.print_json(json_pieces(result))
        if without_bulk(result)[1] and not out:
            o.warn(
                ["The largest values are left out. Name them with --keep, or save all with '--out FILE.nc'."]
            )
    else:
        print(summary(result, with_values=bool(names)), flush=True)
    if out:
        result.save(out)
