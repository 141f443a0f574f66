"""The `resight` command.

Each subcommand is a function, whose docstring is its help. These modules import the rest of resight
only inside their functions, so that `resight --help` is quick.
"""

import os
import sys
import warnings

import typer

from resight.cli.comparing import compare
from resight.cli.estimating import fit, maximize
from resight.cli.listing import comment_rules, models
from resight.cli.planning import design, simulate
from resight.cli.saved import check, report
from resight.cli.starting import init
from resight.cli.validating import validate
from resight.errors import InputError

app = typer.Typer(
    help="Survival, breeding, tag loss and abundance from records of marked animals.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    init,
    validate,
    fit,
    maximize,
    report,
    check,
    compare,
    simulate,
    design,
    models,
    comment_rules,
):
    app.command()(command)


def main() -> None:
    """Run the command. A mistake of the user's gives one line, and no traceback."""
    warnings.formatwarning = _format_warning
    # The matrices are small, and idle threads would spin.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    try:
        app()
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")


def _format_warning(message: Warning | str, *_: object, **__: object) -> str:
    """Return a warning as one line, without the place in the code that gave it."""
    return f"Warning: {message}\n"
