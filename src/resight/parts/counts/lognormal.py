"""What any lognormal count of a population requires."""

import pandas as pd

from resight.study.consistency import column
from resight.study.faults import Faults, unnumbered


def refuse_zeros(counts: pd.DataFrame, names: list[str]) -> None:
    """Name each season in which one of these columns of `counts` is 0."""
    faults, rows = Faults(), unnumbered(counts, "counts")
    cure = "A lognormal count cannot be 0. Leave the cell empty if there was no count."
    for name in names:
        faults.flag(
            "Count of zero",
            rows,
            column(counts, name) == 0,
            lambda row: f"{name} is 0 in {row['season']}",
            cure,
        )
    faults.raise_any()
