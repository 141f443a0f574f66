"""Numbers with decimal commas or thousands separators, rewritten with a plain decimal point.

One decimal mark holds for a whole table.
"""

import re
from collections.abc import Mapping

import pandas as pd

from resight.io.read_context import ReadContext
from resight.study import cells
from resight.study.fault_kinds import FaultKind
from resight.study.faults import source
from resight.study.schema import missing_values

_ANY_NUMBER = r"[+\-−]?(\d{1,3}([ ,.'’\xa0\u202f]\d{3})+|\d+)?([.,]\d+)?([eE][+-]?\d+)?"
_PUNCTUATED = r"\d[^\deE]\d|^[.,]"


def normalise_numbers(
    table: pd.DataFrame, titles: Mapping[int, str], context: ReadContext
) -> pd.DataFrame:
    """Return the table with plain spellings in each column that holds nothing but numbers.

    The table's columns are categorical, and numbered. `titles` has the heading of each one that may
    hold numbers.
    """
    numbers_by_column = {}
    spellings: list[str] = []
    for position in titles:
        numbers = _punctuated_numbers(table[position])
        if numbers is not None:
            numbers_by_column[position] = numbers
            spellings += list(numbers)
    all_numbers = pd.Index(spellings, dtype="str")
    mark = context.options.decimal or _find_decimal_mark(all_numbers)
    # Only a separator of thousands can stand twice in a number.
    comma_is_ambiguous = mark is None and not all_numbers.str.contains(r",\d{3},").any()

    table = table.copy(deep=False)
    for position, numbers in numbers_by_column.items():
        column = table[position]
        with_comma = numbers[numbers.str.contains(",")]
        if comma_is_ambiguous and len(with_comma):
            example = with_comma[0]
            context.faults.add(
                FaultKind.AMBIGUOUS_NUMBER,
                source(table),
                detail=f"{titles[position]} holds {example}, whose comma may mark decimals or "
                "thousands",
                cure='Set decimal = "," or decimal = ".".',
                row=table.index[(column == example).argmax()],
            )
        plain = {number: _respell(number, mark or ".") for number in numbers}
        categories = [plain.get(cell, cell) for cell in column.array.categories]
        table[position] = cells.replace_categories(column, categories)
    return table


def _punctuated_numbers(column: pd.Series) -> pd.Index | None:
    """Return a column's distinct cells if all are numbers and some have punctuation, else None."""
    values = column.array.categories.astype("str")
    values = values[~values.isin(missing_values())]
    if values.str.fullmatch(_ANY_NUMBER).all() and values.str.contains(_PUNCTUATED).any():
        return values
    return None


def _find_decimal_mark(numbers: pd.Index) -> str | None:
    """Return the decimal mark, if the numbers themselves show it."""
    sure_marks = [mark for mark in ".," if _is_surely_decimal(mark, numbers)]
    if len(sure_marks) == 1:
        return sure_marks[0]
    if numbers.str.contains(r"\.\d{3}\.").any():
        return ","
    return None


def _is_surely_decimal(mark: str, numbers: pd.Index) -> bool:
    """Return whether any number has this as its last mark, where it cannot separate thousands.

    It can separate them only if three digits follow it, and one to three precede it.
    """
    comes_last = numbers.str.contains(rf"\{mark}\d+(?:[eE].*)?$")
    may_be_thousands = numbers.str.fullmatch(rf"[+\-−]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+")
    return bool((comes_last & ~may_be_thousands).any())


def _respell(number: str, decimal_mark: str) -> str:
    """Return a number with a decimal point, and with no separator of thousands."""
    other_mark = "." if decimal_mark == "," else ","
    thousands_separator = rf"[ {other_mark}'’\xa0\u202f](?=\d{{3}}(\D|$))"
    return re.sub(thousands_separator, "", number).replace(decimal_mark, ".")
