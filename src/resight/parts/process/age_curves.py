"""Gilbert and Chilvers' curves of age: for pupping, for mortality, and for the observations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from resight.engine.expression import Array, at_least, exp, log, scatter, where
from resight.engine.tape import Operand
from resight.formula.effects.effect import PredictionTheta
from resight.formula.links.log import LOG
from resight.formula.priors.distributions import POSITIVE, UNIT
from resight.formula.priors.prior import Theta
from resight.formula.rates.curves import Curve, CurveParameter, CurveRate
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import Prominence, RateInfo
from resight.model.build_context import RateMaker
from resight.model.protocols.processes import YearlySurvival
from resight.parts.process.breeding import is_breeder
from resight.parts.process.survival import SURVIVAL_INFO

_OLD_AGE = 20  # at which the curves' far ends are measured
_TINY = 1e-200
_FIRST_YEAR_INFO = RateInfo(noun="first-year survival", prominence=Prominence.SUPPORTING)


def _domed_pupping(shape: Theta, cells: pd.DataFrame) -> Array:
    """Return a pupping rate that is level from `peak_age` for `plateau` years.

    It is half as high `rise` years before the plateau, and `fall` years after it.
    """
    past_peak = cells["age"].to_numpy() - shape["peak_age"]
    before = at_least(-past_peak, 0) / shape["rise"]
    after = at_least(past_peak - shape["plateau"], 0) / shape["fall"]
    distance = before + after
    after_a_pup = shape["peak"] * exp(distance * distance * -np.log(2))
    after_no_pup = after_a_pup * shape["nonbreeder_factor"]
    return where(is_breeder(cells), after_a_pup, after_no_pup)


DOME = Curve(
    text="a domed curve of age, lower after a season without a pup",
    function=_domed_pupping,
    parameters={
        "peak": CurveParameter("Beta(2, 2)", 0.7, UNIT),
        "peak_age": CurveParameter("LogNormal(2.2, 0.4)", 8.5, POSITIVE),
        "rise": CurveParameter("LogNormal(1, 0.7)", 3, POSITIVE),
        "plateau": CurveParameter("Gamma(2, 0.6)", 2, POSITIVE),
        "fall": CurveParameter("LogNormal(1.8, 0.7)", 7, POSITIVE),
        "nonbreeder_factor": CurveParameter("Beta(1, 1)", 0.5, UNIT),
    },
    variables=["age", "state"],
)


def _survival_under_u(shape: Theta, least_age: Operand, age: np.ndarray) -> Array:
    """Return survival under a mortality that is least at `least_age`, and rises either way.

    Far beyond age 20 that mortality would pass 1, and it stops there.
    """
    log_least = log(shape["least_mortality"])
    share_of_way_to = {
        "mortality_at_0": (least_age - age) / least_age,
        "mortality_at_20": (age - least_age) / (_OLD_AGE - least_age),
    }
    log_mortality = log_least
    for end, share_of_way in share_of_way_to.items():
        whole_rise = log(shape[end]) - log_least
        share_of_rise = exp(log(at_least(share_of_way, _TINY)) * shape["curvature"])
        log_mortality = log_mortality + whole_rise * share_of_rise
    return at_least(1 - exp(log_mortality), 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class _CurveFromAgeOne(CurveRate):
    """Survival that follows a curve from age 1, and before that the rate `first_year`."""

    first_year: Rate

    def prediction_variables(self, given: Mapping[str, object]) -> list[str]:
        """Return the curve's variables; and for a prediction of pups alone, their own rate's too."""
        is_for_pups = np.ravel(np.asarray(given.get("age", []))).tolist() == [0]
        if is_for_pups:
            return self.fixed_variables + self.first_year.fixed_variables
        return self.fixed_variables

    def __call__(self, theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        on_curve = super().__call__(theta, cells)
        is_pup = (cells["age"] == 0).to_numpy()
        if not is_pup.any():
            return on_curve
        needed = self.first_year.fixed_variables
        if not all(self.variables.is_derivable(name, cells.columns) for name in needed):
            return where(is_pup, np.nan, on_curve)
        return scatter(is_pup, self.first_year(theta, cells[is_pup]), rest=on_curve)


def u_shaped_survival(build: RateMaker, least_age: float | Literal["free"]) -> YearlySurvival:
    """Return survival under a U-shaped mortality, with a rate for each cohort's first year.

    That mortality includes the loss of the last tag.
    """
    parameters = {
        "least_mortality": CurveParameter("Beta(2, 18)", 0.05, UNIT),
        "mortality_at_0": CurveParameter("Beta(2, 4)", 0.2, UNIT),
        "mortality_at_20": CurveParameter("Beta(2, 4)", 0.3, UNIT),
        "curvature": CurveParameter("LogNormal(0, 0.6)", 1, POSITIVE),
    }
    if least_age == "free":
        parameters["least_age"] = CurveParameter("Uniform(0.5, 10)", 2.5, (0, _OLD_AGE))

    def survival(shape: Theta, cells: pd.DataFrame) -> Array:
        age_of_least = shape["least_age"] if least_age == "free" else least_age
        return _survival_under_u(shape, age_of_least, cells["age"].to_numpy())

    lowest_at = "an estimated age" if least_age == "free" else f"age {least_age:g}"
    curve = Curve(
        f"one minus a U-shaped mortality, least at {lowest_at}", survival, parameters, ["age"]
    )
    first_year = build.rate("first_year_survival", "0 + cohort", "interval", info=_FIRST_YEAR_INFO)
    info = SURVIVAL_INFO
    if first_year.fixed_variables:  # or else the curve's own table has age 0 too
        info = replace(info, noun="survival from age 1")
    rate = build.curve(
        "survival", curve, "interval", _CurveFromAgeOne, {"first_year": first_year}, info=info
    )
    return YearlySurvival(rate, first_year, includes_tag_loss=True)


def _broken_line(shape: Theta, cells: pd.DataFrame) -> Array:
    """Return the mean observations of a cow.

    Breeders have one mean. Non-breeders have one at ages 1 and 2, and then a line from age 3 to 20.
    """
    age = cells["age"].to_numpy()
    share_of_way = np.clip((age - 3) / (_OLD_AGE - 3), 0, 1)
    on_line = shape["age_3"] * (1 - share_of_way) + shape["age_20"] * share_of_way
    of_nonbreeder = where(age < 3, shape["age_1_2"], on_line)
    return where(is_breeder(cells), shape["breeder"], of_nonbreeder)


def mean_observations(build: RateMaker) -> Rate:
    """Return how often a tagged cow is seen in the last season: by a formula, or a broken line."""
    if build.has_formula("observations"):
        return build.rate("observations", "", "season", link=LOG, start=3)
    starts = {"breeder": 10, "age_1_2": 0.5, "age_3": 2, "age_20": 2}
    curve = Curve(
        text="a mean for breeders, and a broken line of age for others",
        function=_broken_line,
        parameters={
            name: CurveParameter("LogNormal(1, 1.5)", start, POSITIVE)
            for name, start in starts.items()
        },
        variables=["age", "state"],
    )
    rate = build.curve("observations", curve, "season", link=LOG)
    return replace(rate, is_tabulated=False)  # since its parameters are its values
