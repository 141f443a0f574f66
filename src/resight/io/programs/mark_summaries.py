"""MARK's summaries of recoveries and of known fates, as the live-dead pairs that they stand for."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.io.histories.conversion import Histories
from resight.io.read_context import Reading

HEADING = re.compile(
    r"(?P<kind>recovery matrix|known fate)(\s+group\s*=\s*(?P<group>\d+))?", re.IGNORECASE
)


class Statement(NamedTuple):
    """What stands before one semicolon, and the row of the file on which it starts."""

    row: int
    fields: list[str]


class Cell(NamedTuple):
    """The animals that were released on one occasion and met one fate.

    `died` is the occasion of their death.
    """

    row: int
    released: int
    died: int | None
    animals: int


class Summary(NamedTuple):
    """A history of pairs for each of the `cells`, with its group."""

    layout: Literal["live_dead", "known_fate"]
    cells: list[Cell]
    groups: list[int]
    codes: np.ndarray


class _Block(NamedTuple):
    row: int
    kind: str
    group: int
    lines: list[tuple[int, list[int]]]  # each one's row, and its numbers


def as_histories(
    statements: Sequence[Statement], labels: Mapping[int, str], name: str, reading: Reading
) -> Histories:
    """A recovery matrix or a table of known fates for each group, as histories."""
    summary = _read(statements, name)
    reading.assume(layout=summary.layout)
    reading.audit.rows_read += sum(not HEADING.match(" ".join(one.fields)) for one in statements)
    rows = pd.DataFrame(index=[cell.row for cell in summary.cells])
    rows.attrs = {"source": name}
    numbers, given = sorted(set(summary.groups)), reading.options.groups
    groups = {"group": [labels.get(k) or str(k) for k in numbers]} if len(numbers) > 1 else {}
    if isinstance(given, dict | list):
        groups = given if isinstance(given, dict) else {"group": given}
    for column, levels in groups.items():
        if len(levels) != len(numbers):
            raise InputError(f"{name} has {len(numbers)} groups. Set groups to match.")
        rows[column] = np.array(levels)[np.searchsorted(numbers, summary.groups)]
        reading.note(name, "the summaries", f"by {column}: {listing(levels, 8)}", "groups")
    frequency = np.array([cell.animals for cell in summary.cells])
    return Histories(rows, summary.codes, frequency, one_interval=summary.layout == "known_fate")


def _read(statements: Sequence[Statement], name: str) -> Summary:
    """A file's summaries: one for each group, all of one kind and of the same occasions."""
    blocks = list(_blocks(statements, name))
    if len({block.kind for block in blocks}) > 1 or len({block.group for block in blocks}) < len(
        blocks
    ):
        raise InputError(
            f"{name} needs one summary for each group, all of one kind. Number them group=1, "
            "group=2."
        )
    is_matrix = blocks[0].kind == "recovery matrix"
    widths = {len(block.lines[0][1]) if is_matrix else len(block.lines) for block in blocks}
    if len(widths) > 1:
        raise InputError(
            f"{name}: its groups have different numbers of occasions. Fill the shorter with zeros."
        )

    each = [list((_recoveries if is_matrix else _known_fates)(block, name)) for block in blocks]
    cells = [cell for own in each for cell in own]
    codes = np.full((len(cells), 2 * widths.pop()), "0")
    for history, cell in zip(codes, cells, strict=True):
        history[2 * cell.released] = "1"
        if cell.died is not None:
            history[2 * cell.died + 1] = "1"
    groups = [block.group for block, own in zip(blocks, each, strict=True) for _ in own]
    return Summary("live_dead" if is_matrix else "known_fate", cells, groups, codes)


def _blocks(statements: Sequence[Statement], name: str) -> Iterator[_Block]:
    headings = {
        k: found
        for k, one in enumerate(statements)
        if (found := HEADING.fullmatch(" ".join(one.fields)))
    }
    starts = list(headings)
    if starts[:1] != [0]:
        raise InputError(
            f"{name}, row {statements[0].row}: open the summary with a line like recovery matrix "
            "group=1;"
        )
    for start, stop in zip(starts, [*starts[1:], len(statements)], strict=True):
        heading, row = headings[start], statements[start].row
        if stop == start + 1:
            raise InputError(f"{name}, row {row}: no numbers follow. Add them, or remove the line.")
        lines = [(one.row, _counts(one, name)) for one in statements[start + 1 : stop]]
        yield _Block(row, heading["kind"].lower(), int(heading["group"] or 1), lines)


def _counts(statement: Statement, name: str) -> list[int]:
    if odd := [field for field in statement.fields if not re.fullmatch(r"[0-9]{1,9}", field)]:
        raise InputError(
            f"{name}, row {statement.row}: '{odd[0]}' is no count. Look for a missing semicolon."
        )
    return [int(field) for field in statement.fields]


def _recoveries(block: _Block, name: str) -> Iterator[Cell]:
    """A line of recoveries for each year of marking, from that year on, and then a line of the
    numbers marked.
    """
    *years, (last_row, marked) = block.lines
    if len(marked) != len(years):
        raise InputError(
            f"{name}, row {last_row}: the last line has {len(marked)} numbers marked, for "
            f"{len(years)} lines of recoveries. Give one for each."
        )
    width = len(years[0][1])
    for released, ((row, found), total) in enumerate(zip(years, marked, strict=True)):
        # the lower triangle was filled with zeros
        if len(found) == width and not any(found[:released]):
            found = found[released:]
        if len(found) != width - released or not found:
            raise InputError(
                f"{name}, row {row}: {len(found)} numbers, not {width - released}. Each line of a "
                "recovery matrix runs from its year of marking to the last year."
            )
        if sum(found) > total:
            raise InputError(
                f"{name}, row {row}: {sum(found)} are recovered of {total} marked. Correct one of "
                "them."
            )
        yield from (Cell(row, released, released + wait, count) for wait, count in enumerate(found))
        yield Cell(row, released, None, total - sum(found))


def _known_fates(block: _Block, name: str) -> Iterator[Cell]:
    """A line for each interval: the number watched, and the number of those that died."""
    for occasion, (row, counts) in enumerate(block.lines):
        if len(counts) != 2 or counts[1] > counts[0]:
            raise InputError(
                f"{name}, row {row}: give the number watched, and then the number of those that "
                "died."
            )
        watched, died = counts
        yield Cell(row, occasion, occasion, died)
        yield Cell(row, occasion, None, watched - died)
