"""The command that an editor runs: `lsp`."""

import importlib.util

import click

from gridlang.diagnostics import error


@click.command(short_help="Run the language server, for an editor.")
def lsp() -> None:
    """Run the language server. An editor starts it, and talks to it over standard input and output."""
    if importlib.util.find_spec("pygls") is None:
        raise error(None, "the language server needs the package pygls", "run: pip install '.[lsp]'")
    from gridlang.lsp.process import serve

    serve()
