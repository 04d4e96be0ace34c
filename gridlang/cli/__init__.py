"""The command line."""

import sys

from gridlang.cli import process

BAD_INPUT = 2


def main() -> None:
    process.tune()
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    from gridlang.cli.app import app
    from gridlang.diagnostics import GridError

    try:
        app(prog_name="gridlang")
    except GridError as err:
        print(err, file=sys.stderr)
        sys.exit(BAD_INPUT)
