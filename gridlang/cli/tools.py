"""The commands that solve nothing: `check`, `example`, `export` and `fmt`."""

import sys
from pathlib import Path

import click

from gridlang.cli import options as o
from gridlang.diagnostics import Diagnostic, GridError, error
from gridlang.files import write_atomically


@click.command(short_help="Find a model's errors, or print its size and class.")
@o.model
@o.formulation
@o.settings
@o.by_phase
def check(model: Path, formulation: str | None, settings: tuple[str, ...], by_phase: bool) -> None:
    """Find a model's errors, or print its size and class, without solving."""
    sizes = o.open_model(model, settings, by_phase).check(formulation=formulation)
    o.warn(warning for size in sizes for warning in size.warnings)

    def counted(count: int, one: str, many: str = "") -> str:
        return f"{count:,} {one if count == 1 else many or one + 's'}"

    for size in sizes:
        stage = f", stage {size.stage}" if len(sizes) > 1 else ""
        print(f"{model}{stage}: {size.problem_class} in the {size.formulation} formulation")
        extent = counted(size.buses, "bus", "buses"), counted(size.periods, "period")
        print(f"  {', '.join(extent)}, {counted(size.scenarios, 'scenario')}")
        variables = f"{counted(size.variables, 'variable')} ({size.integers:,} integer)"
        print(f"  {variables}, {counted(size.constraints, 'constraint')}, {counted(size.cones, 'cone')}")


@click.command()
@click.argument("name", required=False)
def example(name: str | None) -> None:
    """List the bundled models, or copy one here with its data."""
    from gridlang.cli import examples

    print(examples.catalogue() if name is None else examples.copy(name, Path()))


@click.command()
@o.model
@click.argument("file", type=o.PATH, required=False, help="Ends in .lp, .mps or .ir. Without it, print.")
@click.option("--format", "kind", metavar="KIND", help="lp, mps or ir.")
@o.formulation
@o.settings
@o.by_phase
def export(
    model: Path,
    file: Path | None,
    kind: str | None,
    formulation: str | None,
    settings: tuple[str, ...],
    by_phase: bool,
) -> None:
    """Write a model's problem as an LP or MPS file, or print it."""
    kind = kind or (file.suffix[1:].lower() if file else "ir")
    if file and file.suffix.lower() in (".grid", ".m", ".json", ".csv", ".xlsx", ".xls", ".dss"):
        raise error(None, f"'{file}' is named like a model or its data", "end the name in .lp, .mps or .ir")
    text = o.open_model(model, settings, by_phase).export(kind, formulation=formulation)
    if file:
        write_atomically(file, text.encode())
    else:
        sys.stdout.write(text)


@click.command()
@click.argument(
    "paths", type=o.PATH, nargs=-1, required=True, metavar="PATH...", help=".grid files, or folders of them."
)
@click.option("--check", is_flag=True, help="Change nothing, and exit with 1 if a file would change.")
def fmt(paths: tuple[Path, ...], check: bool) -> None:
    """Lay out .grid files in the standard style."""
    from gridlang.readers.text import read_source
    from gridlang.syntax.formatter import format_source

    errors, changed = list[Diagnostic](), False
    files = [file for each in paths for file in (sorted(each.rglob("*.grid")) if each.is_dir() else [each])]
    for path in files:
        try:
            source = read_source(path)
            if (text := format_source(source)) != source.text:
                changed = True
                if not check:
                    write_atomically(path, text.encode())
                print(f"{'would change' if check else 'changed'} {path}")
        except GridError as err:
            errors += err.diagnostics
    if errors:
        raise GridError(errors)
    sys.exit(int(check and changed))
