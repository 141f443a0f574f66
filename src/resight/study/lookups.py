"""Looking up the rows of one table in another, without losing the first table's row numbers.

A merge would replace the index, by which an error message cites the row of the user's file.
"""

import numpy as np
import pandas as pd

type Frames = dict[str, pd.DataFrame]  # a study's tables, by name

ANIMAL_SEASON = ["animal", "season"]
SEASON_VISIT = ["season", "visit"]


def is_in(table: pd.DataFrame, other: pd.DataFrame, keys: list[str]) -> np.ndarray:
    """Return which rows of `table` have a row in `other` with the same values of the `keys`."""
    return _key_index(table, keys).isin(_key_index(other, keys))


def look_up(table: pd.DataFrame, values: pd.Series) -> pd.Series:
    """Return one of the `values` for each row of a table, or a missing value if it has none.

    `values` is indexed by columns that the table has, as the result of a `groupby` is.
    """
    keys = [str(name) for name in values.index.names]
    positions = _key_index(values.index.to_frame(), keys).get_indexer(_key_index(table, keys))
    return pd.Series(values.array.take(positions, allow_fill=True), table.index)


def join_columns(
    table: pd.DataFrame, other: pd.DataFrame, key: str, names: list[str]
) -> pd.DataFrame:
    """Return `table` with the named integer columns of `other`, looked up by the column `key`.

    A column that `other` lacks is added with missing values.
    """
    by_key = other.drop_duplicates(key).set_index(key)
    joined = by_key.reindex(columns=names).astype("Int64").reindex(table[key])
    return table.assign(**{name: joined[name].array for name in names})


def _key_index(table: pd.DataFrame, keys: list[str]) -> pd.MultiIndex:
    """Return the key columns as an index of objects, which compares across pandas' types."""
    return pd.MultiIndex.from_frame(table[keys].astype(object))
