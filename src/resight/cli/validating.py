"""`validate`."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from resight.cli.arguments import Data, study_of
from resight.cli.terminal import MOST_ROWS, step
from resight.errors import InputError, ResightWarning, listing
from resight.files import as_path

if TYPE_CHECKING:
    import pandas as pd


def validate(
    data: Data,
    out: Annotated[
        Path | None,
        typer.Option(help="A new folder for the tables as read, and the rows set aside."),
    ] = None,
) -> None:
    """List every fault in the data, or show how they were read."""
    from resight.api.study import tables_of
    from resight.io.files.safe_csv import write_csv
    from resight.study.tallies import some_histories

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResightWarning)
        try:
            with step("Reading the data", logged=False):
                study = study_of(data, thorough=True)
        except InputError:
            _warn(caught)
            raise
    print(study, study.audit, "", sep="\n")
    _show_choices(study.audit.choices)
    if study.animals is not None:
        histories = some_histories(tables_of(study).frames)
        print("histories, to set beside the file", histories.to_string(), "", sep="\n")
    listed = {
        "set_aside": study.audit.set_aside,
        "disagreements": study.audit.disagreements,
        "comments": study.audit.comments,
    }
    for name, table in study.tallies().items():
        print(name, table.to_string(max_cols=40, max_rows=100), "", sep="\n")
    for name, table in listed.items():
        if len(table):
            print(name, table.head(MOST_ROWS).to_string(index=False, max_cols=40), "", sep="\n")
    if out:
        out = as_path(out)
        if there := [f"{name}.csv" for name in listed if (out / f"{name}.csv").exists()]:
            raise InputError(
                f"{out} already holds {listing(there)}, which would be replaced. Choose a new "
                "folder."
            )
        study.write(out)
        for name, table in listed.items():
            write_csv(table, out / f"{name}.csv")
    _warn(caught)
    print(
        f"No faults found, but {len(caught)} warning(s) above need your decision."
        if caught
        else "No faults found."
    )


def _show_choices(choices: pd.DataFrame) -> None:
    for file, own in choices.groupby("file", sort=False):
        print(f"How {file} was read")
        for choice in own.itertuples():
            basis = "" if choice.basis == "forced" else f" ({choice.basis})"
            print(f"  {choice.subject}: {choice.read_as}{basis}")
        print()


def _warn(caught: list[warnings.WarningMessage]) -> None:
    sys.stdout.flush()
    for warning in caught:
        print(f"Warning: {warning.message}", file=sys.stderr)
