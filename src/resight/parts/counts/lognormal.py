"""The requirement of any lognormal count of a population: that it is above zero."""

from collections.abc import Sequence

import pandas as pd

from resight.study.consistency import column
from resight.study.faults import Faults, unnumbered


def refuse_zero_counts(counts: pd.DataFrame, names: Sequence[str]) -> None:
    """Refuse a table `counts` in which any of these columns is 0, and name each such season."""
    faults = Faults()
    for name in names:
        faults.flag(
            "Count of zero",
            unnumbered(counts, "counts").assign(_column=name),
            column(counts, name) == 0,
            lambda row: f"{row['_column']} is 0 in {row['season']}",
            "A lognormal count cannot be 0. Leave the cell empty if there was no count.",
        )
    faults.raise_any()
