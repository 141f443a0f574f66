"""Numbers with decimal commas or thousands separators, rewritten plainly.

One decimal mark holds for a whole table.
"""

import re
from collections.abc import Mapping

import pandas as pd

from resight.io.read_context import Reading
from resight.study import cells
from resight.study.faults import source
from resight.study.schema import missing_values

_ANY_NUMBER = r"[+\-−]?(\d{1,3}([ ,.'’\xa0\u202f]\d{3})+|\d+)?([.,]\d+)?([eE][+-]?\d+)?"
_PUNCTUATED = r"\d[^\deE]\d|^[.,]"


def written_plainly(
    body: pd.DataFrame, titles: Mapping[int, str], reading: Reading
) -> pd.DataFrame:
    """Rewrite each column that holds nothing but numbers.

    `titles` names the columns that may, by position.
    """
    found = {}
    for k in titles:
        values = body[k].array.categories.astype("str")
        values = values[~values.isin(missing_values())]
        if values.str.fullmatch(_ANY_NUMBER).all() and values.str.contains(_PUNCTUATED).any():
            found[k] = values
    every = pd.Index([value for values in found.values() for value in values], dtype="str")
    mark = reading.options.decimal or _decimal_mark(every)
    # Only a separator of thousands can stand twice in a number.
    comma_in_doubt = mark is None and not every.str.contains(r",\d{3},").any()

    body = body.copy(deep=False)
    for k, values in found.items():
        with_comma = values[values.str.contains(",")]
        if comma_in_doubt and len(with_comma):
            example = with_comma[0]
            detail = f"{titles[k]} holds {example}, whose comma may mark decimals or thousands"
            row = body.index[(body[k] == example).argmax()]
            reading.faults.add(
                "Ambiguous number", source(body), detail, 'Set decimal = "," or decimal = ".".', row
            )
        plain = {value: _plain(value, mark or ".") for value in values}
        body[k] = cells.with_categories(
            body[k], [plain.get(value, value) for value in body[k].array.categories]
        )
    return body


def _decimal_mark(numbers: pd.Index) -> str | None:
    """The decimal mark, if the numbers themselves show it."""
    sure = [mark for mark in ".," if _is_surely_decimal(mark, numbers)]
    if len(sure) == 1:
        return sure[0]
    if numbers.str.contains(r"\.\d{3}\.").any():
        return ","
    return None


def _is_surely_decimal(mark: str, numbers: pd.Index) -> bool:
    """A last mark is certainly decimal unless exactly three digits follow it, and one to three
    precede it.
    """
    comes_last = numbers.str.contains(rf"\{mark}\d+(?:[eE].*)?$")
    may_be_thousands = numbers.str.fullmatch(rf"[+\-−]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+")
    return bool((comes_last & ~may_be_thousands).any())


def _plain(number: str, mark: str) -> str:
    other = "." if mark == "," else ","
    thousands = rf"[ {other}'’\xa0\u202f](?=\d{{3}}(\D|$))"
    return re.sub(thousands, "", number).replace(mark, ".")
