"""Tidy estimates as the DataFrames that `table()` returns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from resight.results.tables.tidy import Tidy

# A variable that has one of these names is given the prefix `own_`.
_RESERVED_COLUMNS = ("quantity", "median", "estimate", "sd", "se", "lower", "upper", "note", "data")
# From what pandas infers a column to hold, to a type that holds it with gaps.
_NULLABLE_TYPES = {
    "integer": "Int64",
    "floating": "float",
    "mixed-integer-float": "float",
    "string": "str",
}


def as_frame(tidy: Tidy, has_draws: bool, simulated: bool) -> pd.DataFrame:
    """Return one quantity's table: its variables, any that follow from them, and its estimates."""
    frame = _split_joint_dimension(tidy.cells).assign(**_implied_variables(tidy))
    frame = frame.rename(columns={name: f"own_{name}" for name in _RESERVED_COLUMNS})
    if has_draws:
        frame = frame.assign(median=tidy.point, sd=tidy.error)
    else:
        frame = frame.assign(estimate=tidy.point, se=tidy.error)
    frame = frame.assign(lower=tidy.limits[0], upper=tidy.limits[-1], note=tidy.notes)
    if simulated:
        frame = frame.assign(data="simulated")
    return frame


def stack_frames(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return tables that have a column `quantity`, one below another.

    A variable is missing in the rows of the tables that lack it.
    """
    variables: list[str] = []
    unconverted = []
    for frame in frames:
        names = [name for name in frame.columns if name not in _RESERVED_COLUMNS]
        variables += [name for name in names if name not in variables]
        # As objects, whole numbers are not turned into floats by the gaps.
        unconverted.append(frame.astype(dict.fromkeys(names, object)))

    leading = ["quantity", *variables]
    estimates = [name for name in frames[0].columns if name not in leading]
    stacked = pd.concat(unconverted)[[*leading, *estimates]].reset_index(drop=True)
    return stacked.astype({name: _nullable_type(stacked[name]) for name in variables})


def _nullable_type(column: pd.Series) -> str:
    """Return the type that holds a variable which only some rows have."""
    return _NULLABLE_TYPES.get(pd.api.types.infer_dtype(column), "object")


def _implied_variables(tidy: Tidy) -> dict[str, np.ndarray]:
    """Return the rate's variables that follow from each row's age or season, as a covariate may."""
    if tidy.rate is None:
        return {}
    variables = tidy.rate.variables
    time_columns = [name for name in ("age", "season") if name in tidy.cells]
    times = tidy.cells[time_columns]
    absent = [name for name in tidy.rate.fixed_variables if name not in (*tidy.cells, "trend")]
    names = [name for name in absent if variables.is_derivable(name, times.columns)]
    extended = variables.add_columns(times, names)

    implied = {}
    for name in names:
        column = extended[name]
        if column.dtype == float:
            column = pd.to_numeric(column, downcast="integer")
        implied[name] = np.asarray(column)
    return implied


def _split_joint_dimension(cells: pd.DataFrame) -> pd.DataFrame:
    """Return cells with a column for each variable of a joint dimension such as "sex, site".

    A derived quantity has only one dimension, which may stand for several variables.
    """
    if len(cells.columns) != 1:
        return cells
    names = str(cells.columns[0]).split(", ")
    if len(names) == 1:
        return cells
    split = cells.iloc[:, 0].str.split(", ", expand=True)
    if len(split.columns) != len(names):
        return cells
    return split.set_axis(names, axis=1)
