"""MARK's summaries of recoveries and of known fates, read as the live-dead pairs they stand for.

A file has one summary for each group. Each opens with a heading, such as `recovery matrix group=1;`
or `known fate group=1;`, and lines of counts follow.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.io.histories.capture_histories import Histories
from resight.io.read_context import ReadContext

HEADING = re.compile(
    r"(?P<kind>recovery matrix|known fate)(\s+group\s*=\s*(?P<group>\d+))?", re.IGNORECASE
)


class Statement(NamedTuple):
    """The fields before one semicolon, and the row of the file on which they start."""

    row: int
    fields: list[str]

    @property
    def text(self) -> str:
        """The fields, with single spaces between them."""
        return " ".join(self.fields)


class _Line(NamedTuple):
    """A line of counts in a summary."""

    row: int
    counts: list[int]


class _Summary(NamedTuple):
    """The summary of one group."""

    is_recovery_matrix: bool  # or else it holds known fates
    group: int
    lines: list[_Line]

    @property
    def n_occasions(self) -> int:
        """The number of intervals that the summary covers."""
        return len(self.lines[0].counts) if self.is_recovery_matrix else len(self.lines)


class _Outcome(NamedTuple):
    """The animals of one group that were released on one occasion and met one fate."""

    row: int
    group: int
    released: int  # the occasion, counted from 0
    died: int | None  # the occasion, or None if no death was recorded
    n_animals: int


def read(
    statements: Sequence[Statement],
    group_labels: Mapping[int, str],
    name: str,
    context: ReadContext,
) -> Histories:
    """Return a file's summaries as histories of live-dead pairs, with one for each outcome."""
    summaries = list(_parse_summaries(statements, name))
    _check_alike(summaries, name)
    is_recovery_matrix = summaries[0].is_recovery_matrix
    list_outcomes = _recovery_outcomes if is_recovery_matrix else _known_fate_outcomes
    outcomes: list[_Outcome] = []
    for summary in summaries:
        outcomes += list_outcomes(summary, name)

    context.assume(layout="live_dead" if is_recovery_matrix else "known_fate")
    context.audit.rows_read += sum(len(summary.lines) for summary in summaries)
    return Histories(
        rows=_make_group_columns(outcomes, group_labels, name, context),
        codes=_make_pairs(outcomes, summaries[0].n_occasions),
        frequency=np.array([outcome.n_animals for outcome in outcomes]),
        one_interval=not is_recovery_matrix,
    )


def _parse_summaries(statements: Sequence[Statement], name: str) -> Iterator[_Summary]:
    """Yield the summary under each heading."""
    headings = {}
    for position, statement in enumerate(statements):
        if heading := HEADING.fullmatch(statement.text):
            headings[position] = heading
    if 0 not in headings:
        raise InputError(
            f"{name}, row {statements[0].row}: open the summary with a line like recovery matrix "
            "group=1;"
        )
    starts = list(headings)
    stops = [*starts[1:], len(statements)]
    for start, stop in zip(starts, stops, strict=True):
        body = statements[start + 1 : stop]
        if not body:
            raise InputError(
                f"{name}, row {statements[start].row}: no numbers follow. Add them, or remove the "
                "line."
            )
        yield _Summary(
            is_recovery_matrix=headings[start]["kind"].lower() == "recovery matrix",
            group=int(headings[start]["group"] or 1),
            lines=[_parse_line(statement, name) for statement in body],
        )


def _parse_line(statement: Statement, name: str) -> _Line:
    for field in statement.fields:
        if not re.fullmatch(r"[0-9]{1,9}", field):
            raise InputError(
                f"{name}, row {statement.row}: '{field}' is no count. Look for a missing semicolon."
            )
    return _Line(statement.row, [int(field) for field in statement.fields])


def _check_alike(summaries: list[_Summary], name: str) -> None:
    """Raise an error unless the summaries are of one kind and length, and of different groups."""
    kinds = {summary.is_recovery_matrix for summary in summaries}
    groups = {summary.group for summary in summaries}
    if len(kinds) > 1 or len(groups) < len(summaries):
        raise InputError(
            f"{name} needs one summary for each group, all of one kind. Number them group=1, "
            "group=2."
        )
    if len({summary.n_occasions for summary in summaries}) > 1:
        raise InputError(
            f"{name}: its groups have different numbers of occasions. Fill the shorter with zeros."
        )


def _recovery_outcomes(summary: _Summary, name: str) -> Iterator[_Outcome]:
    """Yield the outcomes in a recovery matrix.

    It has a line of recoveries for each year of marking, from that year on. Its last line has the
    numbers marked.
    """
    cohorts = summary.lines[:-1]
    marked = summary.lines[-1]
    if len(marked.counts) != len(cohorts):
        raise InputError(
            f"{name}, row {marked.row}: the last line has {len(marked.counts)} numbers marked, for "
            f"{len(cohorts)} lines of recoveries. Give one for each."
        )
    for released, (row, recoveries) in enumerate(cohorts):
        is_padded = len(recoveries) == summary.n_occasions and not any(recoveries[:released])
        if is_padded:  # the lower triangle was filled with zeros
            recoveries = recoveries[released:]
        n_expected = summary.n_occasions - released
        if len(recoveries) != n_expected or not recoveries:
            raise InputError(
                f"{name}, row {row}: {len(recoveries)} numbers, not {n_expected}. Each line of a "
                "recovery matrix runs from its year of marking to the last year."
            )
        n_marked = marked.counts[released]
        n_recovered = sum(recoveries)
        if n_recovered > n_marked:
            raise InputError(
                f"{name}, row {row}: {n_recovered} are recovered of {n_marked} marked. Correct one "
                "of them."
            )
        for died, count in enumerate(recoveries, start=released):
            yield _Outcome(row, summary.group, released, died, count)
        yield _Outcome(row, summary.group, released, died=None, n_animals=n_marked - n_recovered)


def _known_fate_outcomes(summary: _Summary, name: str) -> Iterator[_Outcome]:
    """Yield the outcomes of known fates. Each line has the number watched, and then the dead."""
    for occasion, (row, counts) in enumerate(summary.lines):
        if len(counts) != 2 or counts[1] > counts[0]:
            raise InputError(
                f"{name}, row {row}: give the number watched, and then the number of those that "
                "died."
            )
        n_watched, n_died = counts
        yield _Outcome(row, summary.group, occasion, died=occasion, n_animals=n_died)
        yield _Outcome(row, summary.group, occasion, died=None, n_animals=n_watched - n_died)


def _make_pairs(outcomes: list[_Outcome], n_occasions: int) -> np.ndarray:
    """Return each outcome's history of live-dead pairs, of shape (outcomes, 2 * occasions)."""
    codes = np.full((len(outcomes), 2 * n_occasions), "0")
    for history, outcome in zip(codes, outcomes, strict=True):
        history[2 * outcome.released] = "1"
        if outcome.died is not None:
            history[2 * outcome.died + 1] = "1"
    return codes


def _make_group_columns(
    outcomes: list[_Outcome], group_labels: Mapping[int, str], name: str, context: ReadContext
) -> pd.DataFrame:
    """Return the columns of `animals` that name each outcome's group, indexed by row number."""
    numbers, group = np.unique([outcome.group for outcome in outcomes], return_inverse=True)
    setting = context.options.groups
    if isinstance(setting, dict):
        levels_by_column = setting
    elif isinstance(setting, list):
        levels_by_column = {"group": setting}
    elif len(numbers) > 1:
        levels_by_column = {"group": [group_labels.get(n) or str(n) for n in numbers]}
    else:
        levels_by_column = {}

    rows = pd.DataFrame(index=[outcome.row for outcome in outcomes])
    rows.attrs = {"source": name}
    for column, levels in levels_by_column.items():
        if len(levels) != len(numbers):
            raise InputError(f"{name} has {len(numbers)} groups. Set groups to match.")
        rows[column] = np.array(levels)[group]
        context.note(name, "the summaries", f"by {column}: {listing(levels, 8)}", setting="groups")
    return rows
