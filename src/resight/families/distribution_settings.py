"""Settings that follow the tables of distributions, so that a new one needs no change to a family."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pydantic import AfterValidator, create_model

from resight.formula.rate_settings import RateSettings
from resight.parts.observation.count_distributions import CountDistribution
from resight.settings import Settings


def one_of(allowed_names: Callable[[], Iterable[str]]) -> AfterValidator:
    """Return a validator that accepts only the names that a function lists when it is asked."""

    def check(given: str) -> str:
        if given not in allowed_names():
            *others, last = map(repr, allowed_names())
            raise ValueError(f"Input should be {', '.join(others)} or {last}")
        return given

    return AfterValidator(check)


def with_shape_rates_of[S: Settings](
    *tables: Mapping[str, CountDistribution],
) -> Callable[[type[S]], type[S]]:
    """Return a decorator that gives a class of settings a field for each shape rate that it lacks."""
    rate_names = []
    for table in tables:
        for distribution in table.values():
            rate_names += [rate.name for rate in distribution.shape_rates]

    def add_fields(settings: type[S]) -> type[S]:
        missing = [name for name in rate_names if name not in settings.model_fields]
        fields: dict[str, Any] = dict.fromkeys(missing, (RateSettings | None, None))
        return create_model(
            settings.__name__, __base__=settings, __module__=settings.__module__, **fields
        )

    return add_fields
