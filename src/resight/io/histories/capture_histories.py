"""Capture histories as every reader of them returns them, and the parsing that those readers share.

An *occasion* is one position in a history. It is a season or, with the setting `visits`, a visit.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.io.columns.identifiers import ROUNDED_NUMBER, ROUNDING_CURE
from resight.io.read_context import ReadContext
from resight.study import cells
from resight.study.fault_kinds import FaultKind
from resight.study.faults import Faults


@dataclass(frozen=True)
class Histories:
    """Capture histories as a reader finds them, before any code is given a meaning."""

    # The covariates of each history, and perhaps `animal`, indexed by row number. A row of a file
    # with several groups gives a history for each.
    rows: pd.DataFrame
    codes: np.ndarray  # text, of shape (histories, occasions)
    # The number of animals with each history; negative if not released after the last capture.
    frequency: np.ndarray
    seasons: list[int] | None = None  # of the occasions, if the file gives them
    columns: list[str] | None = None  # the name of each occasion's column, in a wide table
    # Whether each animal was to be watched for just one interval, as in a summary of known fates.
    one_interval: bool = False


@dataclass(frozen=True)
class Encounters:
    """The meaning of capture histories. Each array has the shape (histories, occasions)."""

    seen: np.ndarray
    unsearched: np.ndarray  # whether the animal was not looked for
    status: np.ndarray | None = None  # the state, or "" where none was recorded
    days_seen: np.ndarray | None = None
    death_code: np.ndarray | None = None  # the code where it means "found dead", and else ""
    left_out: np.ndarray | None = None  # the unwatched intervals of known fates

    @property
    def surveyed(self) -> np.ndarray:
        """Whether any animal was looked for on each occasion, of shape (occasions,)."""
        return ~self.unsearched.all(axis=0)

    def select_occasions(self, keep: np.ndarray) -> "Encounters":
        """Return the encounters on the occasions where `keep` is true."""
        arrays = {name: array[:, keep] for name, array in vars(self).items() if array is not None}
        return Encounters(**arrays)

    def first_seen(self, seasons: np.ndarray) -> np.ndarray:
        """Return the season of each history's first sighting, or NaN if it has none."""
        return np.where(self.seen.any(axis=1), seasons[self.seen.argmax(axis=1)], np.nan)


def last_occasion(marks: np.ndarray) -> np.ndarray:
    """Return the position of each row's last true value, for booleans (histories, occasions)."""
    n_occasions = marks.shape[1]
    return n_occasions - 1 - marks[:, ::-1].argmax(axis=1)


def since_first(marks: np.ndarray) -> np.ndarray:
    """Return booleans (histories, occasions) that are true from each row's first true value on."""
    return np.logical_or.accumulate(marks, axis=1)


def split_histories(rows: pd.DataFrame, text: pd.Series, context: ReadContext) -> np.ndarray:
    """Return the `text` of each history as codes, of shape (histories, occasions).

    A history has one character for each occasion, or else its codes are separated by commas.
    """
    text = text.astype("str").str.replace(r"[\s'\"]", "", regex=True)
    is_rounded = text.str.fullmatch(ROUNDED_NUMBER)
    context.faults.flag(
        FaultKind.ROUNDED_HISTORY,
        rows.assign(_history=text),
        is_rounded,
        detail=lambda row: row["_history"],
        cure=ROUNDING_CURE,
    )

    text = _remove_formatting(text)
    is_separated = text.str.contains("[,;]").mean() > 0.5
    codes = text.str.split("[,;]", regex=True) if is_separated else text
    # A spreadsheet takes histories of digits for numbers, and drops their leading zeros.
    may_lack_zeros = text.str.isdigit().all() and not text.str.startswith("0").any()
    width = _expected_width(codes.str.len(), may_lack_zeros, context)
    if may_lack_zeros and context.options.occasions:
        text = text.str.zfill(width)
        codes = text

    lengths = codes.str.len()
    context.faults.flag(
        FaultKind.UNEQUAL_HISTORIES,
        rows.assign(_history=text, _length=lengths),
        (lengths != width) & ~is_rounded,
        detail=lambda row: f"'{row['_history']}' has {row['_length']} occasions, not {width}",
        cure=_cure_for_unequal_lengths(width, may_lack_zeros, context),
    )
    context.faults.raise_any()
    if is_separated:
        return np.array(codes.tolist(), str)
    # Text of fixed width can be viewed as its characters, with no loop over the rows.
    return np.array(text.tolist(), f"U{width}").view("U1").reshape(len(text), width)


def _remove_formatting(text: pd.Series) -> pd.Series:
    """Return the histories without what a spreadsheet or a typist did to every one of them."""
    if text.str.fullmatch(r"[1-9]\d*\.0+").all():  # 1010.0
        return text.str.replace(r"\.0+$", "", regex=True)
    if text.str.fullmatch(r"[1-9]\d{0,2}(,\d{3})*").all():  # 1,010
        return text.str.replace(",", "")
    if text.str.fullmatch(r"\w(-\w)+").all():  # 1-0-1-0
        return text.str.replace("-", ",")
    return text


def _expected_width(lengths: pd.Series, may_lack_zeros: bool, context: ReadContext) -> int:
    """Return how many codes a history should have, by the settings or else by the `lengths`."""
    options = context.options
    n_occasions = options.occasions
    if not n_occasions and options.seasons and not options.visits:
        n_occasions = len(options.seasons)
    if n_occasions:
        return 2 * n_occasions if options.in_pairs else n_occasions
    if may_lack_zeros:
        return int(lengths.max())
    return int(lengths.mode().iloc[0])


def _cure_for_unequal_lengths(width: int, may_lack_zeros: bool, context: ReadContext) -> str:
    if not may_lack_zeros:
        return "Give every history one code for each occasion; or two, with layout set."
    n_occasions = math.ceil(width / 2) if context.options.in_pairs else width
    return (
        "A spreadsheet seems to have dropped the leading zeros. Set occasions to the true length "
        f"({n_occasions} or more)."
    )


def read_frequencies(rows: pd.DataFrame, column: pd.Series, faults: Faults) -> np.ndarray:
    """Return the number of animals with each history.

    A cell that is no whole number is reported, and counts as 0.
    """
    frequencies = cells.convert(column, cells.parse_integer, "Int64").parsed
    faults.flag(
        FaultKind.UNREADABLE_FREQUENCY,
        rows.assign(_frequency=column.array),
        frequencies.isna(),
        detail=lambda row: f"'{row['_frequency']}' is no whole number",
        cure="Give the number of animals with this history.",
    )
    return frequencies.fillna(0).to_numpy(int)
