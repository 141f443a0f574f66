"""The kernel's operations, and the layout of a program in one array.

NumPy writes the array, with `pack`. The kernel reads it, with the `unpack_…` functions. The array
is made of 32-bit *words*, and each of the arrays that went into it is a *part*.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from resight.engine.kernel.lanes import inlined
from resight.engine.kernel.memory import Pointer, as_int, as_numbers, offset

# The kernel tells groups of operations by comparing their numbers, so the order matters.

# Elementwise operations.
MUL = 0
ADD = 1
SUB = 2
MAX = 3
EXP = 4
LOG = 5
EXPIT = 6
RECIPROCAL = 7
SCALING = 8  # a reciprocal that is finite at 0, and has no gradient
LOG_GAMMA = 9
LOG_RISING = 10

# Operations that read their operands as a table directs.
DOT = 11  # sparse sums of products
LINEAR = 12  # a `DOT` with constant weights
CUBICS = 13  # piecewise cubics
PRODUCT = 14  # a dense matrix product
BLOCKS = 15  # a sum of many terms, in vector instructions

# Operations that occur only within a block.
MUL_ADD = 16  # a × b + c
EXPIT_OF_SUM = 17  # expit(a + b)
DATA = 18  # a constant for each lane
PICK = 19  # each lane from one of several cells

UNARY = (EXP, LOG, EXPIT, RECIPROCAL, SCALING, LOG_GAMMA)
MIN_SCALE = 1e-300  # so that a `SCALING` is finite

# The first nodes of every tape. The first two are also the first cells of every block.
ZERO = 0
ONE = 1
LOG_ZERO = 2  # −∞, the log-probability of an impossible event


class Code[A](NamedTuple):
    """The first parts of a packed program.

    After these come two parts for each run that has a table: its operands, and then the table.
    """

    # The value of each constant, as float64. The constants and the inputs are the first nodes.
    constants: A
    runs: A  # one `PackedRun` after another
    a: A  # (nodes,) the first operand of each elementwise node
    b: A  # (nodes,) the second operand
    inputs: A  # (inputs,) nodes
    outputs: A  # (outputs,) nodes


class PackedRun(NamedTuple):
    """The nodes from `start` up to `stop`, which one operation makes."""

    op: int
    start: int
    stop: int
    operands_part: int  # for a run with a table, which is then the next part


class Blocks[A](NamedTuple):
    """The table of a `BLOCKS`: a weighted sum of terms, with a small program for each block.

    A *block* is `LANES` terms, and its *cells* each hold a `Lanes`. The first cells are the
    operands of the `BLOCKS`, the same in every lane. Then each of the block's instructions makes
    one cell, and may read a cell that its own run has made.

    A `DATA` takes row `a` of `data`. A `PICK` takes each lane from one of the `sources` from `a` up
    to `b`, as their `masks` say.
    """

    first_run: A  # (blocks + 1,)
    first_instruction: A  # (blocks + 1,)
    result: A  # (blocks,) the cell that holds the terms
    weights: A  # (blocks, LANES) as float64
    run_op: A  # (runs,)
    run_start: A  # (runs,) cells
    run_stop: A  # (runs,) cells
    # The three below are (operands + instructions,). The padding at the front lets a block look up
    # an instruction by the cell that it makes.
    a: A
    b: A
    c: A
    data: A  # (rows, LANES) as float64
    sources: A  # (sources,) cells
    masks: A  # (sources,) a bit for each lane
    block_count: A  # (1,)
    max_cells: A  # (1,) of any block


CODE_PARTS = len(Code.__annotations__)
_RUN_WORDS = len(PackedRun.__annotations__)
_HEADER_WORDS = 2
_NUMBER_WORDS = 2  # in a float64


def pack(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Return one uint32 array: its length, a spare word, each part's start and stop, and the parts.

    Parts start on even words, so that a part of float64 can be read in place.
    """
    words = [_as_words(part) for part in parts]
    sizes = np.array([len(part) for part in words])
    padded_sizes = sizes + sizes % _NUMBER_WORDS
    first_start = _HEADER_WORDS + 2 * len(parts)
    starts = first_start + np.cumsum(padded_sizes) - padded_sizes
    stops = starts + sizes

    packed = np.zeros(first_start + padded_sizes.sum(), np.uint32)
    packed[0] = len(packed)
    packed[_HEADER_WORDS:first_start] = np.column_stack([starts, stops]).ravel()
    for start, stop, part in zip(starts, stops, words, strict=True):
        packed[start:stop] = part
    return packed


def _as_words(part: np.ndarray) -> np.ndarray:
    """Return a part as a flat array of integers, with two for each float64."""
    flat = part.ravel()
    return flat.view(np.uint32) if flat.dtype == np.float64 else flat


@inlined
def unpack_part(packed: Pointer, index: int) -> Pointer:
    """Return a pointer to one of the arrays that were packed."""
    start = packed[_HEADER_WORDS + 2 * index]
    return offset(packed, start)


@inlined
def _part_length(packed: Pointer, index: int) -> int:
    """Return the length in words of one of the arrays that were packed."""
    bounds = offset(packed, _HEADER_WORDS + 2 * index)
    return as_int(bounds[1] - bounds[0])


@inlined
def unpack_code(packed: Pointer) -> tuple[Code[Pointer], Code[int]]:
    """Return the first parts of a program, and the number of items in each."""
    parts = Code(
        constants=as_numbers(unpack_part(packed, 0)),
        runs=unpack_part(packed, 1),
        a=unpack_part(packed, 2),
        b=unpack_part(packed, 3),
        inputs=unpack_part(packed, 4),
        outputs=unpack_part(packed, 5),
    )
    counts = Code(
        constants=_part_length(packed, 0) // _NUMBER_WORDS,
        runs=_part_length(packed, 1) // _RUN_WORDS,
        a=_part_length(packed, 2),
        b=_part_length(packed, 3),
        inputs=_part_length(packed, 4),
        outputs=_part_length(packed, 5),
    )
    return parts, counts


@inlined
def unpack_run(runs: Pointer, index: int) -> PackedRun:
    """Return one of a program's runs."""
    words = offset(runs, index * _RUN_WORDS)
    return PackedRun(
        op=as_int(words[0]),
        start=as_int(words[1]),
        stop=as_int(words[2]),
        operands_part=as_int(words[3]),
    )


@inlined
def unpack_blocks(table: Pointer) -> Blocks[Pointer]:
    """Return the parts of the table of a `BLOCKS`."""
    return Blocks(
        first_run=unpack_part(table, 0),
        first_instruction=unpack_part(table, 1),
        result=unpack_part(table, 2),
        weights=as_numbers(unpack_part(table, 3)),
        run_op=unpack_part(table, 4),
        run_start=unpack_part(table, 5),
        run_stop=unpack_part(table, 6),
        a=unpack_part(table, 7),
        b=unpack_part(table, 8),
        c=unpack_part(table, 9),
        data=as_numbers(unpack_part(table, 10)),
        sources=unpack_part(table, 11),
        masks=unpack_part(table, 12),
        block_count=unpack_part(table, 13),
        max_cells=unpack_part(table, 14),
    )
