"""Settings that follow the tables of distributions, so that a new one needs no change to any
family.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pydantic import AfterValidator, create_model

from resight.formula.rate_settings import RateSettings
from resight.parts.observation.count_distributions import Distribution
from resight.settings import Settings


def one_of(names: Callable[[], Iterable[str]]) -> AfterValidator:
    """Accept only these names."""

    def check(given: str) -> str:
        *others, last = (repr(name) for name in names())
        if given not in names():
            raise ValueError(f"Input should be {', '.join(others)} or {last}")
        return given

    return AfterValidator(check)


def with_rates_of[S: Settings](*tables: Mapping[str, Distribution]) -> Callable[[type[S]], type[S]]:
    """Give a class of settings a field for each rate of these distributions that it does not name
    itself.
    """

    def extended(settings: type[S]) -> type[S]:
        names = [
            rate.name
            for table in tables
            for distribution in table.values()
            for rate in distribution.shape
        ]
        fields: dict[str, Any] = {
            name: (RateSettings | None, None) for name in names if name not in settings.model_fields
        }
        return create_model(
            settings.__name__, __base__=settings, __module__=settings.__module__, **fields
        )

    return extended
