"""Gilbert and Chilvers' counts of a cow's sightings, of her acts as a mother, and of births."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array, at_least, exp, log, one_minus_exp, where
from resight.formula.links.log import LOG
from resight.formula.priors.distributions import UNIT
from resight.formula.priors.prior import NumericTheta, Theta
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import RateInfo, only_where
from resight.model.build_context import BuildContext
from resight.model.descriptions.cures import add_terms, use_setting
from resight.model.descriptions.description import Derived, Description
from resight.model.descriptions.figure_kinds import Frequencies
from resight.model.descriptions.predictive_checks import Statistic
from resight.model.encounters.histories import Histories
from resight.model.encounters.record import Columns, Record
from resight.model.predict.query import Query
from resight.model.predict.rate_set import RateSet
from resight.model.protocols.observations import Detection, Quantities
from resight.parts.observation.count_distributions import OutOfTrials, Unbounded
from resight.parts.process.age_curves import mean_observations
from resight.parts.process.breeding import is_breeder
from resight.parts.resighting_checks import count_checks, pearson_ratio, resighting_checks

_MAX_OBSERVATIONS = 300  # of one cow in a season, in a sum over all that there could be


@dataclass(frozen=True)
class Behaviour(Detection):
    """The columns `observations`, `breeder_observations` and perhaps `birth`.

    The observations follow `total_distribution`, with a non-breeder's chance of none multiplied by
    the rate `zero_factor`. The *signs*, which are those that show breeding, follow
    `sign_distribution`. A brand multiplies both the mean count and the chance that a birth is seen.
    """

    recorded: Columns
    total_distribution: Unbounded
    sign_distribution: OutOfTrials
    rates_by_name: Mapping[str, Rate]
    user_factors: frozenset[str]

    @classmethod
    def make(
        cls,
        build: BuildContext,
        recorded: Columns,
        total_distribution: Unbounded,
        sign_distribution: OutOfTrials,
    ) -> Behaviour:
        """Make the part with the user's formulas, or else with the report's."""
        if_branded = only_where("brand", 1)
        if_breeder = only_where("state", "breeder")
        if_nonbreeder = only_where("state", "nonbreeder")
        rates = [
            mean_observations(build),
            _effort_rate(build),
            build.rate(
                "brand_factor",
                "1",
                "season",
                link=LOG,
                applies=if_branded,
                start=1,
                prior="Normal(0, 1)",
            ),
            build.rate("zero_factor", "1", "season", applies=if_nonbreeder, start=0.8),
            build.rate("breeder_share", "0 + state", "season", start=0.1),
            *total_distribution.make_rates(build),
            *sign_distribution.make_rates(build),
        ]
        if "birth" in recorded:
            rates.append(build.rate("birth", "0 + season", "season", applies=if_breeder, start=0.2))
        return cls(
            recorded=recorded,
            total_distribution=total_distribution,
            sign_distribution=sign_distribution,
            rates_by_name={rate.name: rate for rate in rates},
            user_factors=frozenset(build.settings.factors),
        )

    def rates(self) -> Sequence[Rate]:
        """Return the rates of the counts."""
        return list(self.rates_by_name.values())

    def variables_read(self) -> Collection[str]:
        """Return the brand, which multiplies the counts."""
        return ["brand"]

    def recorded_columns(self) -> Columns:
        """Return the counts."""
        return self.recorded

    def as_sightings(self, rows: Record) -> Mapping[str, np.ndarray]:
        """Return the counts as they stand."""
        return {name: rows[name] for name in self.recorded}

    def quantities(self, theta: Theta, cells: pd.DataFrame) -> dict[str, Array]:
        """Return the rates, with those that multiply gathered into `mean` and `birth`."""
        given = {name: rate(theta, cells) for name, rate in self.rates_by_name.items()}
        is_branded = (cells["brand"] == 1).to_numpy()
        brand_factor = where(is_branded, given.pop("brand_factor"), 1.0)
        given["mean"] = given.pop("observations") * given.pop("effort") * brand_factor
        given["zero_factor"] = where(is_breeder(cells), 1.0, given["zero_factor"])
        if "birth" in given:
            birth_missed = at_least(1 - given["birth"] * brand_factor, 0)
            given["birth"] = 1 - birth_missed
        return given

    def log_probability(self, given: Quantities, rows: Record, time: np.ndarray) -> Array:
        """Return the log probability of the two counts, and of a birth being seen or not."""
        of_counts = self._log_counts(given, rows["observations"], rows["breeder_observations"])
        if "birth" not in self.recorded:
            return of_counts
        of_birth = where(rows["birth"] == 1, given["birth"], 1 - given["birth"])
        return of_counts + log(of_birth)

    def draw(
        self, given: NumericTheta, drawn: Columns, time: int, rng: np.random.Generator
    ) -> Columns:
        """Draw the counts. The order of these draws fixes the bundled example, so it must stay."""
        total = self._draw_total(given, rng)
        chance = self.sign_distribution.draw_own_chance(given["breeder_share"], given, rng)
        columns = {"seen": total > 0, "observations": total}
        if "birth" in self.recorded:
            columns["birth"] = rng.random(len(total)) < given["birth"]
            columns["seen"] |= columns["birth"]
        columns["breeder_observations"] = self.sign_distribution.draw(total, chance, given, rng)
        return columns

    def effort_rate(self) -> Rate:
        """Return the mean count."""
        return self.rates_by_name["observations"]

    def derived(self, rates: RateSet) -> dict[str, Derived]:
        """Return the chances that a breeder is unseen, and seen but not recognised.

        She is tagged and of middle age, in a season of average effort. There are none if the counts
        depend on any factor of the user's.
        """
        if any(rate.base_variables & self.user_factors for rate in self.rates()):
            return {}
        middle_age = rates["pupping"].cells["age"].median()
        breeder = {"state": ["breeder"], "age": [middle_age]}
        shape_rates = [*self.total_distribution.shape_rates, *self.sign_distribution.shape_rates]
        names = ["observations", "effort", "breeder_share"] + [rate.name for rate in shape_rates]
        totals = np.arange(_MAX_OBSERVATIONS)

        def chance_of_each_total_without_a_sign(theta: Theta) -> Array:
            given = {name: Query.for_rate(rates, name, breeder).mean(theta, 1) for name in names}
            given["mean"] = given["observations"] * given["effort"]
            given["zero_factor"] = np.ones(1)
            return exp(self._log_counts(given, totals, np.zeros_like(totals)))

        def unseen(theta: Theta) -> Array:
            return chance_of_each_total_without_a_sign(theta)[..., :1]

        def unrecognised(theta: Theta) -> Array:
            return chance_of_each_total_without_a_sign(theta)[..., 1:].sum(-1)[..., None]

        return {
            "breeder_unseen": Derived(unseen, UNIT),
            "breeder_unrecognised": Derived(unrecognised, UNIT),
        }

    def describe(self) -> Description:
        """Name the two distributions, and return their checks and figures."""
        for_zeros = add_terms(["season", "state"], "zero_factor", "effort")
        for_spread = [
            use_setting("counts", "negative_binomial"),
            *add_terms(["season", "state"], "variance_to_mean"),
        ]
        checks = count_checks("observations", for_zeros, for_spread, "breeder_observations")
        checks["breeder_dispersion"] = Statistic(
            label="Variance of breeder observations over binomial",
            advice="Cows differ in how often they show breeding behaviour, unlike in the model.",
            measure=_spread_of_signs,
            cures=[use_setting("breeder_counts", "beta_binomial")],
        )
        sentence = (
            f"A season's observations of a cow were {self.total_distribution.words}, and the "
            f"breeder observations among them {self.sign_distribution.words}."
        )
        figures = {
            "observation_counts": Frequencies("observations", "Cow-seasons"),
            "breeder_observation_counts": Frequencies("breeder_observations", "Cow-seasons"),
        }
        checks |= resighting_checks("effort")
        return Description(methods=[sentence], checks=checks, figures=figures)

    def _log_counts(self, given: Quantities, total: np.ndarray, signs: np.ndarray) -> Array:
        """Return the log probability of the observations, and of the signs among them."""
        unadjusted = self.total_distribution.log_probability(total, given["mean"], given)
        zero_factor = given["zero_factor"]
        rescaling = zero_factor + (1 - zero_factor) / one_minus_exp(unadjusted.of_zero)
        of_total = unadjusted.of_count + where(total == 0, log(zero_factor), log(rescaling))
        of_signs = self.sign_distribution.log_probability(
            signs, total, given["breeder_share"], given
        )
        return of_total + of_signs

    def _draw_total(self, given: NumericTheta, rng: np.random.Generator) -> np.ndarray:
        """Draw the observations.

        A zero is kept with the chance `zero_factor`, or else redrawn above 0.
        """
        family, arguments = self.total_distribution.scipy_law(given["mean"], given)
        total = family.rvs(*arguments, size=len(given["mean"]), random_state=rng).astype(int)
        is_redrawn = (total == 0) & (rng.random(len(total)) > given["zero_factor"])
        arguments = arguments[:, is_redrawn]
        upper_tail = family.sf(0, *arguments) * (1 - rng.random(is_redrawn.sum()))
        total[is_redrawn] = np.maximum(family.isf(upper_tail, *arguments), 1)
        return total


def _effort_rate(build: BuildContext) -> Rate:
    """Return the effort. By default each season has its own, as a multiple of the last survey's."""
    settings = build.given("effort") or RateSettings()
    if not settings.formula:
        occasions = build.occasions
        last_survey = int(occasions.seasons[occasions.surveyed][-1])
        settings = settings.model_copy(update={"fixed": [{"season": last_survey, "value": 1}]})
    return build.rate(
        "effort",
        "0 + season",
        "season",
        settings,
        link=LOG,
        start=1,
        prior="Normal(0, 1)",
        info=RateInfo(is_anchored=True),
    )


def _spread_of_signs(histories: Histories) -> float:
    """Return the variance of the signs over binomial, among the cows that showed any."""
    signs = histories.record["breeder_observations"]
    total = histories.record["observations"]
    has_signs = histories.occasions.searched & (signs > 0)
    one_group = np.zeros(has_signs.sum(), int)
    return pearson_ratio(one_group, signs[has_signs], total[has_signs])
