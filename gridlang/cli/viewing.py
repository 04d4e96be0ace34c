"""The commands that present: `report`, `doc` and `paper`."""

import sys
from pathlib import Path

import click

from gridlang.cli import options as o
from gridlang.cli import process
from gridlang.diagnostics import error


@click.command()
@click.argument("saved", type=o.PATH, metavar="RESULT", help="What --out or --json wrote.")
@click.argument("file", type=o.PATH, metavar="FILE.html")
def report(saved: Path, file: Path) -> None:
    """Write a saved result as one web page that works offline."""
    from gridlang.api.result import Result, public
    from gridlang.report.destination import check_destination
    from gridlang.results.storage import load_solved

    check_destination(file)
    public(Result, load_solved(saved)).report(file)


@click.command(short_help="Describe the library, or print a model's equations.")
@click.argument(
    "name", required=False, metavar="[NAME | MODEL]", help="A name from the library, or a model's file."
)
@o.formulation
@o.settings
@o.by_phase
def doc(name: str | None, formulation: str | None, settings: tuple[str, ...], by_phase: bool) -> None:
    """List the library, describe one of its names, or print a model's equations as LaTeX."""
    if name is not None and not name.isidentifier():
        from gridlang.api.model import read
        from gridlang.documentation.document import typeset

        sys.stdout.buffer.write(
            typeset(read(Path(name), o.pairs("--set", settings), by_phase), formulation).encode()
        )
    elif formulation or settings:
        raise error(None, "'--formulation' and '--set' apply to a model", "name a model's file")
    else:
        from gridlang.documentation import reference

        print(reference.catalogue() if name is None else reference.describe(name, by_phase))


@click.command(short_help="Run a paper's studies, and write its tables and figures.")
@click.argument("name", help="The name of its bundled model, such as sop_planning.")
@click.argument("file", type=o.PATH, metavar="FILE.html")
@click.option(
    "--results", type=o.PATH, metavar="DIR", help="Keep each solve here, and use those that are here."
)
@o.settings
@o.jobs
def paper(name: str, file: Path, results: Path | None, settings: tuple[str, ...], jobs: int | None) -> None:
    """Run the studies of one of the four papers, and write its tables and figures as one web page."""
    process.prepare_to_solve()
    from gridlang.cli.progress import progress_display
    from gridlang.papers.writing import write_paper

    with progress_display() as progress:
        write_paper(
            name.removesuffix(".grid"),
            file,
            o.pairs("--set", settings),
            results,
            jobs=jobs,
            progress=progress,
        )
