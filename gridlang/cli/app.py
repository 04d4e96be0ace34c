"""The commands, by name. Each imports what it needs only when it runs."""

import click

from gridlang.cli import editor, solving, tools, viewing


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrder,
    commands=[
        solving.solve,
        solving.study,
        solving.pf,
        tools.check,
        tools.example,
        tools.export,
        tools.fmt,
        editor.lsp,
        viewing.report,
        viewing.doc,
        viewing.paper,
    ],
    context_settings={"show_default": True},
)
@click.version_option(package_name="gridlang", message="gridlang %(version)s", help="Show the version.")
def app() -> None:
    """Optimise a power distribution grid, and confirm the answer by AC power flow."""
