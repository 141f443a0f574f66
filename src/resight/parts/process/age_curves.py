"""Gilbert and Chilvers' curves of age: a domed pupping rate, a U-shaped mortality, and the mean
observations.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from resight.engine.expression import Array, at_least, exp, log, scatter, where
from resight.engine.tape import Operand
from resight.formula.predictor import PredictionTheta, Theta
from resight.formula.priors.parameters import POSITIVE, UNIT
from resight.formula.rates.curves import Curve, Shape
from resight.formula.rates.rate import Positive, Prominence, Rate, RateInfo
from resight.model.build_context import Form, RateMaker
from resight.model.protocols import Lifespan
from resight.parts.process.breeding import is_breeder
from resight.parts.process.survival import SURVIVAL

_OLD = 20  # the age at which the curves' far ends are measured
_FIRST_YEAR = RateInfo(noun="first-year survival", prominence=Prominence.SUPPORTING)


def _domed(shape: Theta, cells: pd.DataFrame) -> Array:
    """Level from `peak_age` for `plateau` years, and half as high `rise` years before and `fall`
    years after.
    """
    past = cells["age"].to_numpy() - shape["peak_age"]
    distance = (
        at_least(-past, 0) / shape["rise"] + at_least(past - shape["plateau"], 0) / shape["fall"]
    )
    after_pup = shape["peak"] * exp(distance * distance * -np.log(2))
    return where(is_breeder(cells), after_pup, after_pup * shape["nonbreeder_factor"])


DOME = Form(
    "a domed curve of age, lower after a season without a pup",
    _domed,
    {
        "peak": Shape("Beta(2, 2)", 0.7, UNIT),
        "peak_age": Shape("LogNormal(2.2, 0.4)", 8.5, POSITIVE),
        "rise": Shape("LogNormal(1, 0.7)", 3, POSITIVE),
        "plateau": Shape("Gamma(2, 0.6)", 2, POSITIVE),
        "fall": Shape("LogNormal(1.8, 0.7)", 7, POSITIVE),
        "nonbreeder_factor": Shape("Beta(1, 1)", 0.5, UNIT),
    },
    reads=["age", "state"],
)


def _u_shaped(shape: Theta, least_age: Operand, age: np.ndarray) -> Array:
    """Survival, under a mortality that is least at `least_age`.

    Far beyond age 20 it would pass 1, and stops there.
    """
    log_least = log_mortality = log(shape["least_mortality"])
    way_to = {
        "mortality_at_0": (least_age - age) / least_age,
        "mortality_at_20": (age - least_age) / (_OLD - least_age),
    }
    for end, way in way_to.items():
        rise = log(shape[end]) - log_least
        log_mortality = log_mortality + rise * exp(log(at_least(way, 1e-200)) * shape["curvature"])
    return at_least(1 - exp(log_mortality), 0)


class _FromAgeOne(Curve):
    """The curve from age 1, and before that each cohort's own rate."""

    first_year: Rate

    def wanted(self, given: Mapping[str, object]) -> list[str]:
        """A prediction for pups alone also needs the variables of their own rate."""
        for_pups = np.asarray(given.get("age", [])).ravel().tolist() == [0]
        return self.fixed_needs + self.first_year.fixed_needs if for_pups else self.fixed_needs

    def __call__(self, theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        pups = (cells["age"] == 0).to_numpy()
        if not pups.any():
            return super().__call__(theta, cells)
        known = all(
            self.variables.derivable(name, cells.columns) for name in self.first_year.fixed_needs
        )
        first = scatter(pups, self.first_year(theta, cells[pups])) if known else np.nan
        return where(pups, first, super().__call__(theta, cells))


def u_shaped_lifespan(maker: RateMaker, least_age: float | Literal["free"]) -> Lifespan:
    """Survival under a U-shaped mortality that includes tag loss, with a rate for each cohort's
    first year.
    """
    shapes = {
        "least_mortality": Shape("Beta(2, 18)", 0.05, UNIT),
        "mortality_at_0": Shape("Beta(2, 4)", 0.2, UNIT),
        "mortality_at_20": Shape("Beta(2, 4)", 0.3, UNIT),
        "curvature": Shape("LogNormal(0, 0.6)", 1, POSITIVE),
    }
    if least_age == "free":
        shapes["least_age"] = Shape("Uniform(0.5, 10)", 2.5, (0, _OLD))

    def survival(shape: Theta, cells: pd.DataFrame) -> Array:
        return _u_shaped(
            shape, shape["least_age"] if least_age == "free" else least_age, cells["age"].to_numpy()
        )

    lowest = "an estimated age" if least_age == "free" else f"age {least_age:g}"
    form = Form(
        f"one minus a U-shaped mortality, least at {lowest}", survival, shapes, reads=["age"]
    )
    rate = maker.curve("survival", form, "interval", _FromAgeOne, info=SURVIVAL)
    rate.first_year = maker.rate("first_year_survival", "0 + cohort", "interval", info=_FIRST_YEAR)
    if rate.first_year.fixed_needs:  # or else the curve's own table has age 0 too
        rate.info = replace(SURVIVAL, noun="survival from age 1")
    return Lifespan(rate, rate.first_year, includes_tag_loss=True)


def _broken_line(shape: Theta, cells: pd.DataFrame) -> Array:
    """Breeders have one mean.

    Non-breeders have one at ages 1 and 2, then a line from age 3 to 20, level after.
    """
    age = cells["age"].to_numpy()
    along = np.clip((age - 3) / (_OLD - 3), 0, 1)
    nonbreeder = where(
        age < 3, shape["age_1_2"], shape["age_3"] * (1 - along) + shape["age_20"] * along
    )
    return where(is_breeder(cells), shape["breeder"], nonbreeder)


class _PositiveCurve(Curve, Positive):
    tabulated = False  # its parameters are its values


def mean_observations(maker: RateMaker) -> Rate:
    """How often a tagged cow is seen in the last season: by the user's formula, or else the
    report's broken line.
    """
    if maker.has_formula("observations"):
        return maker.rate("observations", "", "season", Positive, start=3)
    starts = {"breeder": 10, "age_1_2": 0.5, "age_3": 2, "age_20": 2}
    shapes = {name: Shape("LogNormal(1, 1.5)", start, POSITIVE) for name, start in starts.items()}
    form = Form(
        "a mean for breeders, and a broken line of age for others",
        _broken_line,
        shapes,
        ["age", "state"],
    )
    return maker.curve("observations", form, "season", _PositiveCurve)
