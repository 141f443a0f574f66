"""The season in which the animals of each capture history enter the study."""

import numpy as np

from resight.io.histories.capture_histories import Histories
from resight.io.read_context import ReadContext
from resight.study import schema, vocabulary
from resight.study.faults import cite_rows, source

_MAX_YEARS_TO_FIRST_SIGHTING = 50  # no animal waits longer to be seen


def find_entries(histories: Histories, first_seen: np.ndarray, context: ReadContext) -> np.ndarray:
    """Return each history's season of entry: the file's `first_season`, or else `first_seen`.

    It is NaN for a history that has neither.
    """
    rows = histories.rows
    if "first_season" not in rows:
        _warn_of_never_seen(histories, np.isnan(first_seen), context)
        return first_seen
    stated = schema.read_seasons(rows, "first_season", context.faults)
    stated = stated.to_numpy(float, na_value=np.nan)
    if _only_renumbers_seasons(stated, first_seen, source(rows), context):
        return first_seen
    return np.where(np.isnan(stated), first_seen, stated)


def _warn_of_never_seen(histories: Histories, never_seen: np.ndarray, context: ReadContext) -> None:
    """Warn of empty histories that have a row of their own, whose animals were probably marked."""
    rows = histories.rows
    has_row_for_each_animal = bool(histories.columns) or "animal" in rows
    if not has_row_for_each_animal or "first_season" in context.options.columns:
        return
    blanks = [code for code in np.unique(histories.codes) if vocabulary.is_blank(code)]
    has_codes = ~np.isin(histories.codes, blanks).all(axis=1)
    has_covariates = (rows.astype(str) != "").sum(axis=1).to_numpy() > 1
    is_doubtful = never_seen & (histories.frequency != 0) & (has_codes | has_covariates)
    if is_doubtful.any():
        context.guess(
            source(rows),
            subject=cite_rows(rows, is_doubtful),
            read_as="never seen, and set them aside",
            doubt="But if the histories leave out the marking, these are the animals that died "
            "first, and survival is too high",
            cure="columns.first_season to the column with the season of marking, or to [] if there "
            "is none",
        )


def _only_renumbers_seasons(
    stated: np.ndarray, first_seen: np.ndarray, file: str, context: ReadContext
) -> bool:
    """Return whether the file's `first_season` is the first sighting, numbered in another way.

    It may count the seasons from 1, leave out the century, or write 1997 for 1997/98.
    """
    if "first_season" in context.options.columns:
        return False
    is_stated = ~np.isnan(stated)
    delays = (first_seen - stated)[is_stated]
    offsets = np.unique(delays % 100)  # either numbering may leave out the century
    if len(offsets) != 1 or np.isnan(offsets[0]) or (delays == 0).all():
        return False
    if abs(delays).min() > _MAX_YEARS_TO_FIRST_SIGHTING:
        return True
    n_cohorts = len(np.unique(stated[is_stated]))
    if offsets[0] != 1 or n_cohorts < 2:
        return False
    context.guess(
        file,
        subject="first_season",
        read_as="the season first seen",
        doubt="It is always one before the first sighting, so it may name seasons by their first "
        "year",
        cure='columns.first_season = "first_season" to take it as it is',
    )
    return True
