"""A setting that names an entry in a table."""

from collections.abc import Callable, Iterable

from pydantic import AfterValidator


def one_of(names: Callable[[], Iterable[str]]) -> AfterValidator:
    """Accept only these names."""

    def check(given: str) -> str:
        *others, last = (repr(name) for name in names())
        if given not in names():
            raise ValueError(f"Input should be {', '.join(others)} or {last}")
        return given

    return AfterValidator(check)
