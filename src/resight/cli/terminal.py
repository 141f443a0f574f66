"""Tables on the terminal."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


MOST_ROWS = 40  # of one table


def show(table: pd.DataFrame) -> None:
    """Print it, with a blank line below."""
    print(table.rename_axis(index=None).to_string(float_format="{:.3f}".format, na_rep=""), end="\n\n")


def write_summary(summary: pd.DataFrame, simulated: bool, path: Path) -> None:
    """To a file, and as much as fits to the terminal."""
    from resight.data.safe_csv import write_csv

    write_csv((summary.assign(data="simulated") if simulated else summary).reset_index(), path)
    rates = summary.index.str.split("[").str[0]
    crowded = rates.value_counts().loc[lambda count: count > MOST_ROWS]
    shown = summary[~rates.isin(crowded.index)]
    show(shown.assign(ess_bulk=shown["ess_bulk"].map("{:.0f}".format)) if "ess_bulk" in shown else shown)
    for name, count in crowded.items():
        print(f"{name} has {count} rows, which are in {path.name}.")
