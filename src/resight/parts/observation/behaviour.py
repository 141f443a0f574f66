"""Gilbert and Chilvers' counts: how often a cow is seen, how often she acts as a mother, and if a
birth is seen.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array, at_least, exp, log, where
from resight.formula.predictor import Theta
from resight.formula.priors.parameters import UNIT
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.rate import Positive, Rate, RateInfo, only
from resight.model.build_context import BuildContext
from resight.model.cures import add_terms, use
from resight.model.description import Derived, Description, Frequencies, Statistic
from resight.model.encounters.histories import Histories
from resight.model.encounters.record import Record
from resight.model.layout import Numbers
from resight.model.predict.query import Query
from resight.model.predict.rate_set import Rates
from resight.model.protocols import Columns, Detection, Given
from resight.parts import resighting_checks as statistics
from resight.parts.observation.count_distributions import OutOf, Unbounded
from resight.parts.process.age_curves import mean_observations
from resight.parts.process.breeding import is_breeder

_MOST_OBSERVATIONS = 300  # of one cow in a season, in a sum over all that could be


@dataclass(frozen=True)
class Behaviour(Detection):
    """The columns `observations`, `breeder_observations` and perhaps `birth`.

    Observations follow the distribution `total`, with a non-breeder's chance of none multiplied by
    `zero_factor`. Those that show breeding follow `share`. A brand multiplies both the mean and the
    chance that a birth is seen.
    """

    recorded: Columns
    total: Unbounded
    share: OutOf
    by_name: Mapping[str, Rate]
    own_factors: frozenset[str]

    @classmethod
    def of(
        cls, build: BuildContext, recorded: Columns, total: Unbounded, share: OutOf
    ) -> Behaviour:
        """With the user's formulas, or else the report's."""
        branded = only("brand", 1)
        rates = [
            mean_observations(build),
            _effort(build),
            build.rate(
                "brand_factor",
                "1",
                "season",
                Positive,
                applies=branded,
                start=1,
                prior="Normal(0, 1)",
            ),
            build.rate(
                "zero_factor", "1", "season", applies=only("state", "nonbreeder"), start=0.8
            ),
            build.rate("breeder_share", "0 + state", "season", start=0.1),
            *total.rates(build),
            *share.rates(build),
        ]
        if "birth" in recorded:
            rates.append(
                build.rate(
                    "birth", "0 + season", "season", applies=only("state", "breeder"), start=0.2
                )
            )
        return cls(
            recorded,
            total,
            share,
            {rate.name: rate for rate in rates},
            frozenset(build.settings.factors),
        )

    def rates(self) -> Sequence[Rate]:
        """All of them."""
        return [*self.by_name.values()]

    def reads(self) -> Collection[str]:
        """The brand, for its factor."""
        return ["brand"]

    def record(self) -> Columns:
        """The counts."""
        return self.recorded

    def as_sightings(self, rows: Record) -> Mapping[str, np.ndarray]:
        """As they stand."""
        return {name: rows[name] for name in self.recorded}

    def quantities(self, theta: Theta, cells: pd.DataFrame) -> dict[str, Array]:
        """The rates, with those that multiply gathered into `mean` and `birth`."""
        given = {name: rate(theta, cells) for name, rate in self.by_name.items()}
        brand = where((cells["brand"] == 1).to_numpy(), given.pop("brand_factor"), 1.0)
        given["mean"] = given.pop("observations") * given.pop("effort") * brand
        given["zero_factor"] = where(is_breeder(cells), 1.0, given["zero_factor"])
        if "birth" in given:
            given["birth"] = 1 - at_least(1 - given["birth"] * brand, 0)
        return given

    def log_probability(self, given: Given, rows: Record, time: np.ndarray) -> Array:
        """Of the two counts, and of a birth being seen or not."""
        counts = self._log_counts(given, rows["observations"], rows["breeder_observations"])
        if "birth" not in self.recorded:
            return counts
        return counts + log(where(rows["birth"] == 1, given["birth"], 1 - given["birth"]))

    def _log_counts(self, given: Given, total: np.ndarray, signs: np.ndarray) -> Array:
        plain = self.total.log_probability(total, given["mean"], given)
        factor, zero = given["zero_factor"], exp(plain.of_zero)
        of_total = plain.of_count + where(
            total == 0, log(factor), log((1 - factor * zero) / (1 - zero))
        )
        return of_total + self.share.log_probability(signs, total, given["breeder_share"], given)

    def draw(self, given: Numbers, drawn: Columns, time: int, rng: np.random.Generator) -> Columns:
        """The order of these draws fixes the bundled example, which must not change."""
        total = self._draw_total(given, rng)
        chance = self.share.own_chance(given["breeder_share"], given, rng)
        births = (
            {"birth": rng.random(len(total)) < given["birth"]} if "birth" in self.recorded else {}
        )
        signs = self.share.draw(total, chance, given, rng)
        seen = (total > 0) | births.get("birth", False)
        return {"seen": seen, "observations": total, "breeder_observations": signs, **births}

    def _draw_total(self, given: Numbers, rng: np.random.Generator) -> np.ndarray:
        """A zero is kept with the chance `zero_factor`, and else drawn again from above zero."""
        family, arguments = self.total.law(given["mean"], given)
        total = family.rvs(*arguments, size=len(given["mean"]), random_state=rng).astype(int)
        again = (total == 0) & (rng.random(len(total)) > given["zero_factor"])
        tail = family.sf(0, *arguments[:, again]) * (1 - rng.random(again.sum()))
        total[again] = np.maximum(family.isf(tail, *arguments[:, again]), 1)
        return total

    def effort(self) -> Rate:
        """The mean count."""
        return self.by_name["observations"]

    def derived(self, rates: Rates) -> dict[str, Derived]:
        """What becomes of a tagged breeder of middle age, in a season of average effort; unless she
        has levels.
        """
        if any(rate.roots & self.own_factors for rate in self.rates()):
            return {}
        breeder = {"state": ["breeder"], "age": [rates["pupping"].cells["age"].median()]}
        names = [
            "observations",
            "effort",
            "breeder_share",
            *(r.name for r in (*self.total.shape, *self.share.shape)),
        ]
        totals = np.arange(_MOST_OBSERVATIONS)

        def without_a_sign(theta: Theta) -> Array:
            given = {name: Query.of(rates, name, breeder).mean(theta, 1) for name in names}
            given |= {"mean": given["observations"] * given["effort"], "zero_factor": np.ones(1)}
            return exp(self._log_counts(given, totals, np.zeros_like(totals)))

        return {
            "breeder_unseen": Derived(lambda theta: without_a_sign(theta)[..., :1], UNIT),
            "breeder_unrecognised": Derived(
                lambda theta: without_a_sign(theta)[..., 1:].sum(-1)[..., None], UNIT
            ),
        }

    def describe(self) -> Description:
        """The two distributions, with their checks and figures."""
        for_zeros = add_terms(["season", "state"], "zero_factor", "effort")
        for_spread = [
            use("counts", "negative_binomial"),
            *add_terms(["season", "state"], "variance_to_mean"),
        ]
        checks = statistics.of_counts(
            "observations", for_zeros, for_spread, signs="breeder_observations"
        )
        checks["breeder_dispersion"] = Statistic(
            "Variance of breeder observations over binomial",
            "Cows differ in how often they show breeding behaviour, unlike in the model.",
            _spread_of_signs,
            [use("breeder_counts", "beta_binomial")],
        )
        sentence = (
            f"A season's observations of a cow were {self.total.words}, "
            f"and the breeder observations among them {self.share.words}."
        )
        figures = {
            "observation_counts": Frequencies("observations", "Cow-seasons"),
            "breeder_observation_counts": Frequencies("breeder_observations", "Cow-seasons"),
        }
        return Description(
            methods=[sentence], checks=checks | statistics.of_resightings("effort"), figures=figures
        )


def _effort(build: BuildContext) -> Rate:
    """Unless the user gave a formula, each season has its own, as a multiple of the last survey's."""
    settings = build.given("effort") or RateSettings()
    if not settings.formula:
        last = int(build.occasions.seasons[build.occasions.surveyed][-1])
        settings = settings.model_copy(update={"fixed": [{"season": last, "value": 1}]})
    traits = RateInfo(anchored=True)
    return build.rate(
        "effort",
        "0 + season",
        "season",
        Positive,
        settings,
        start=1,
        prior="Normal(0, 1)",
        info=traits,
    )


def _spread_of_signs(histories: Histories) -> float:
    signs, total = histories.record["breeder_observations"], histories.record["observations"]
    i, t = np.nonzero(histories.occasions.watched & (signs > 0))
    return statistics.pearson_ratio(np.zeros_like(t), signs[i, t], total[i, t])
