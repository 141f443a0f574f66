"""The command `validate`, which lists the faults in a study or shows how it was read."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import resight as rs
from resight.cli.arguments import Data, read_data
from resight.cli.terminal import MAX_ROWS, step
from resight.errors import InputError, ResightWarning, listing
from resight.files import as_path

if TYPE_CHECKING:
    import pandas as pd

_MAX_COLUMNS = 40
_MAX_TALLY_ROWS = 100


def validate(
    data: Data,
    out: Annotated[
        Path | None,
        typer.Option(help="A new folder for the tables as read, and the rows set aside."),
    ] = None,
) -> None:
    """List every fault in the data, or show how they were read."""
    # Warnings are held back until the end, where the user will see them.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResightWarning)
        try:
            with step("Reading the data", logged=False):
                study = read_data(data, thorough=True)
        except InputError:
            _print_warnings(caught)
            raise

    print(study)
    print(study.audit, end="\n\n")
    _print_choices(study.audit.choices)
    _print_tables(study)
    if out:
        _write_tables(study, as_path(out))
    _print_warnings(caught)
    if caught:
        print(f"No faults found, but {len(caught)} warning(s) above need your decision.")
    else:
        print("No faults found.")


def _audit_tables(study: rs.Study) -> dict[str, pd.DataFrame]:
    """Return the tables of the rows that need the user's attention, by name."""
    return {
        "set_aside": study.audit.set_aside,
        "disagreements": study.audit.disagreements,
        "comments": study.audit.comments,
    }


def _print_choices(choices: pd.DataFrame) -> None:
    """Print how each file was read, with the reason wherever there was a choice."""
    for file, choices_in_file in choices.groupby("file", sort=False):
        print(f"How {file} was read")
        for choice in choices_in_file.itertuples():
            basis = "" if choice.basis == "forced" else f" ({choice.basis})"
            print(f"  {choice.subject}: {choice.read_as}{basis}")
        print()


def _print_tables(study: rs.Study) -> None:
    """Print some capture histories, the study's tallies, and the top of each audit table."""
    from resight.api.study import tables_of
    from resight.study.tallies import example_histories

    if study.animals is not None:
        histories = example_histories(tables_of(study).frames)
        print("histories, to set beside the file")
        print(histories.to_string(), end="\n\n")
    for name, table in study.tallies().items():
        print(name)
        print(table.to_string(max_cols=_MAX_COLUMNS, max_rows=_MAX_TALLY_ROWS), end="\n\n")
    for name, table in _audit_tables(study).items():
        if len(table):
            print(name)
            print(table.head(MAX_ROWS).to_string(index=False, max_cols=_MAX_COLUMNS), end="\n\n")


def _write_tables(study: rs.Study, out: Path) -> None:
    """Write the study and its audit tables into a folder, replacing nothing."""
    from resight.io.files.safe_csv import write_csv

    files = {f"{name}.csv": table for name, table in _audit_tables(study).items()}
    existing = [name for name in files if (out / name).exists()]
    if existing:
        raise InputError(
            f"{out} already holds {listing(existing)}, which would be replaced. Choose a new "
            "folder."
        )
    study.write(out)
    for name, table in files.items():
        write_csv(table, out / name)


def _print_warnings(caught: list[warnings.WarningMessage]) -> None:
    sys.stdout.flush()
    for warning in caught:
        print(f"Warning: {warning.message}", file=sys.stderr)
