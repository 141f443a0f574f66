"""Writing out an estimate and its interval, to a number of decimal places that suits them."""

from typing import NamedTuple, Self

import numpy as np

from resight.results.tables.tidy import Tidy

_ROUNDING_ERROR = 1e-9  # any smaller number is taken for zero


class Rounded(NamedTuple):
    """An estimate, its interval and its error as text, all to the same decimal place.

    Any of the three that is missing is empty.
    """

    point: str
    interval: str
    error: str

    @classmethod
    def from_values(
        cls,
        point: float,
        lower: float = np.nan,
        upper: float = np.nan,
        error: float = np.nan,
        whole: bool = False,
    ) -> Self:
        """Write out one estimate, as whole numbers if `whole`."""
        places = 0 if whole else _decimal_places(point, lower, upper)
        interval = ""
        is_fixed = lower == upper == point
        if not (np.isnan(lower) or np.isnan(upper) or is_fixed):
            interval = f"{format_number(lower, places)} to {format_number(upper, places)}"
        return cls(format_number(point, places), interval, format_number(error, places))


def round_table(tidy: Tidy) -> list[Rounded]:
    """Write out every row of a tidy table."""
    lower, *_, upper = tidy.limits
    rows = zip(tidy.point, lower, upper, tidy.error, strict=True)
    return [Rounded.from_values(*row, whole=tidy.counts_animals) for row in rows]


def _decimal_places(point: float, lower: float, upper: float) -> int:
    """Return three, or fewer for a large estimate, or more for a small one."""
    finite = np.nan_to_num([point, lower, upper], posinf=0, neginf=0)
    size = max(abs(finite))
    if size >= 10:  # one far limit must not round the estimate away
        size = max(abs(point), 1)
    if size >= 100:
        return 0
    if size >= 10:
        return 1
    if _ROUNDING_ERROR < size < 0.01 and upper > lower:
        return 1 - int(np.floor(np.log10(size)))  # two significant figures
    return 3


def format_number(value: float, places: int) -> str:
    """Return a number with a true minus sign and commas between thousands, or nothing for NaN."""
    if np.isnan(value):
        return ""
    return f"{value:z,.{places}f}".replace("-", "−").replace("inf", "∞")
