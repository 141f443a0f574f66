"""How a program is laid out in one array, to be written by NumPy and read by the kernel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from resight.engine.kernel.lanes import inlined
from resight.engine.kernel.memory import Pointer, as_numbers, beyond, signed

# The operations: first the elementwise
MUL, ADD, SUB, MAX, EXP, LOG, EXPIT, RECIPROCAL, SCALING, LOG_GAMMA, RISING = range(11)
# each with a table. A `LINEAR` is a `DOT` with constant weights
DOT, LINEAR, CUBICS, PRODUCT, BLOCKS = range(11, 16)
MUL_ADD, EXPIT_OF_SUM, DATA, PICK = range(16, 20)  # only within a block
ONE_OPERAND = (EXP, LOG, EXPIT, RECIPROCAL, SCALING, LOG_GAMMA)
LEAST_SCALE = 1e-300  # so that a `SCALING` is finite
ZERO, ONE, NEVER = range(3)  # the nodes of 0, 1 and ln 0, and the first cells of a block


class Code[A](NamedTuple):
    """The first parts of a packed program.

    After them come the operands and the table of each run that has one.
    """

    # the value of each constant, as float64. The constants and the inputs are the first nodes
    known: A
    runs: A  # one `PackedRun` after another
    a: A  # (nodes,) the first operand of each elementwise node
    b: A  # (nodes,) and its second
    inputs: A  # their nodes
    outputs: A  # their nodes


class PackedRun(NamedTuple):
    """The nodes from `start` up to `stop`, which one operation makes."""

    op: int
    start: int
    stop: int
    # the part of the program that has the operands of a run with a table. The table is the next
    operands_part: int


class Blocks[A](NamedTuple):
    """The table of a `BLOCKS`: a weighted sum of terms, with a small program for each `LANES` of
    them.

    A block's cells begin with the operands of the `BLOCKS`, the same in every lane. Then each of
    its instructions makes one cell, and may read one that its own run has made.

    A `DATA` takes row `a` of `data`. A `PICK` takes each lane from one of the `sources` from `a` up
    to `b`, as their `masks` say.
    """

    first_run: A  # (blocks + 1,)
    first_instruction: A  # (blocks + 1,)
    result: A  # (blocks,) the cell that holds the terms
    weights: A  # (blocks, LANES) as float64
    run_op: A  # (runs,)
    run_start: A  # (runs,) cells
    run_stop: A
    # (operands + instructions,) cells. The padding lets a block look up `a` by the cell that is
    # made
    a: A
    b: A
    c: A  # what a `MUL_ADD` adds
    data: A  # (rows, LANES) as float64
    sources: A  # cells
    masks: A  # a bit for each lane
    first_block: A  # (stripes + 1,)
    sizes: A  # (2,) the number of stripes, and the most cells of any block


CODE_PARTS = len(Code.__annotations__)
_RUN_WORDS = len(PackedRun.__annotations__)
_HEADER_WORDS = 2


def pack(parts: Sequence[np.ndarray]) -> np.ndarray:
    """One uint32 array: its length, a spare word, each part's start and stop, then the parts.

    Parts start on even words, so that one of float64 can be viewed in place.
    """
    flat = [part.ravel() for part in parts]
    words = [part.view(np.uint32) if part.dtype == np.float64 else part for part in flat]
    sizes = np.array([len(part) for part in words])
    first_start = _HEADER_WORDS + 2 * len(words)
    bounds = first_start + np.concatenate([[0], np.cumsum(sizes + sizes % 2)])
    starts, length = bounds[:-1], bounds[-1]
    packed = np.zeros(length, np.uint32)
    packed[0] = length
    packed[_HEADER_WORDS:first_start] = np.column_stack([starts, starts + sizes]).ravel()
    for start, part in zip(starts, words, strict=True):
        packed[start : start + len(part)] = part
    return packed


@inlined
def part(packed: Pointer, k: int) -> Pointer:
    """One of the arrays that were packed."""
    return beyond(packed, packed[_HEADER_WORDS + 2 * k])


@inlined
def length(packed: Pointer, k: int) -> int:
    """Its length in words."""
    return signed(packed[_HEADER_WORDS + 2 * k + 1] - packed[_HEADER_WORDS + 2 * k])


@inlined
def unpack_code(packed: Pointer) -> tuple[Code[Pointer], Code[int]]:
    """The first parts of a program, and the length of each."""
    parts = Code(
        as_numbers(part(packed, 0)),
        part(packed, 1),
        part(packed, 2),
        part(packed, 3),
        part(packed, 4),
        part(packed, 5),
    )
    lengths = Code(
        length(packed, 0) // 2,
        length(packed, 1) // _RUN_WORDS,
        length(packed, 2),
        length(packed, 3),
        length(packed, 4),
        length(packed, 5),
    )
    return parts, lengths


@inlined
def unpack_run(runs: Pointer, k: int) -> PackedRun:
    """One of a program's runs."""
    words = beyond(runs, k * _RUN_WORDS)
    return PackedRun(signed(words[0]), signed(words[1]), signed(words[2]), signed(words[3]))


@inlined
def unpack_blocks(packed: Pointer) -> Blocks[Pointer]:
    """The table of a `BLOCKS`."""
    return Blocks(
        first_run=part(packed, 0),
        first_instruction=part(packed, 1),
        result=part(packed, 2),
        weights=as_numbers(part(packed, 3)),
        run_op=part(packed, 4),
        run_start=part(packed, 5),
        run_stop=part(packed, 6),
        a=part(packed, 7),
        b=part(packed, 8),
        c=part(packed, 9),
        data=as_numbers(part(packed, 10)),
        sources=part(packed, 11),
        masks=part(packed, 12),
        first_block=part(packed, 13),
        sizes=part(packed, 14),
    )
