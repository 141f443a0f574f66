"""Gilbert and Chilvers' mixture: breeding is never recorded, and shows only in counts of behaviour."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import gammaln

from resight.formula.curves import Curve, Shape
from resight.formula.predictor import Theta
from resight.formula.priors import POSITIVE, UNIT
from resight.formula.rates import AboveOne, Positive, Rate, only
from resight.formula.settings import RateSettings
from resight.hmm.expression import Array, at_least, exp, log, log_rising, where, xlog
from resight.tower.life_history import LifeHistoryModel, LifeHistorySettings
from resight.tower.markov import Record
from resight.tower.model import Derived
from resight.tower.query import Query
from resight.tower.resighting import log_beta_binomial, log_choose

_MEANS = {"breeder": 10, "age_1_2": 0.5, "age_3": 2, "age_20": 2}


class PuppingSettings(LifeHistorySettings):
    counts: Literal["negative_binomial", "poisson"] = "negative_binomial"
    breeder_counts: Literal["beta_binomial", "binomial"] = "beta_binomial"
    observations: RateSettings | None = None
    effort: RateSettings | None = None
    brand_factor: RateSettings | None = None
    variance_to_mean: RateSettings | None = None
    zero_factor: RateSettings | None = None
    breeder_share: RateSettings | None = None
    share_shape: RateSettings | None = None
    birth: RateSettings | None = None


class _MeanObservations(Curve, Positive):
    tabulated = False


def _mean_observations(shape: Theta, cells: pd.DataFrame) -> Array:
    """Breeders have one mean. Non-breeders have one at ages 1 and 2, then a line from age 3 to 20, level after."""
    age = cells["age"].to_numpy()
    along = np.clip((age - 3) / 17, 0, 1)
    nonbreeder = where(age < 3, shape["age_1_2"], shape["age_3"] * (1 - along) + shape["age_20"] * along)
    return where((cells["state"] == "breeder").to_numpy(), shape["breeder"], nonbreeder)


def _log_total(given: Mapping[str, Array], n: np.ndarray) -> Array:
    """Negative binomial or Poisson, with the chance of zero multiplied by `zero_factor` and the rest rescaled."""
    mean, factor = given["mean"], given["zero_factor"]
    if "variance_to_mean" in given:
        ratio = given["variance_to_mean"]
        size = mean / (ratio - 1)
        log_zero, rest = -size * log(ratio), log_rising(size, n) + xlog(n, 1 - 1 / ratio)
    else:
        log_zero, rest = -mean, xlog(n, mean)
    zero = exp(log_zero)
    return log_zero + where(n == 0, log(factor), rest - gammaln(n + 1) + log((1 - factor * zero) / (1 - zero)))


def _log_share(given: Mapping[str, Array], k: np.ndarray, n: np.ndarray) -> Array:
    share = given["breeder_share"]
    if "share_shape" in given:
        return log_beta_binomial(k, n, share, given["share_shape"])
    return xlog(k, share) + xlog(n - k, 1 - share) + log_choose(n, k)


class PuppingModel(LifeHistoryModel):
    """Pupping rates from `observations`, `breeder_observations` and `birth`.

    `pupping`, `survival` and `observations` are the report's curves unless given a formula. The manual's page on
    pupping lists the other rates and settings.
    """

    _family = "pupping"
    _Settings = PuppingSettings

    def _describe(self) -> list[Rate]:
        rates, settings = self._life_history(), self._settings
        self._record = {"seen": (self._occasions.has_row | self._occasions.entry).astype(int), **self._counts}
        shapes = {key: Shape("LogNormal(1, 1.5)", start, POSITIVE) for key, start in _MEANS.items()}
        curve = {"kind": _MeanObservations, "function": _mean_observations, "shapes": shapes, "reads": ["age", "state"]}
        kind: Any = {"kind": Positive, "start": 3} if self._is_formula("observations") else curve
        last = RateSettings(fixed=[{"season": int(self._occasions.seasons[self._occasions.surveyed][-1]), "value": 1}])
        effort = (
            settings.effort
            if self._is_formula("effort")
            else (settings.effort or last).model_copy(update={"fixed": last.fixed})
        )
        rates += [
            self._new("observations", "a mean for breeders, and a broken line of age for others", "season", **kind),
            Positive("effort", effort, "0 + season", self._variables, "season", start=1, prior="Normal(0, 1)"),
            self._new("brand_factor", "1", "season", Positive, applies=only("brand", 1), start=1, prior="Normal(0, 1)"),
            self._new("zero_factor", "1", "season", applies=only("state", "nonbreeder"), start=0.8),
            self._new("breeder_share", "0 + state", "season", start=0.1),
        ]
        if settings.counts == "negative_binomial":
            rates.append(self._new("variance_to_mean", "0 + state", "season", AboveOne, start=5))
        if settings.breeder_counts == "beta_binomial":
            rates.append(self._new("share_shape", "1", "season", Positive, start=10))
        if "birth" in self._record:
            rates.append(self._new("birth", "0 + season", "season", applies=only("state", "breeder"), start=0.2))
        return rates

    def _observation(self, theta: Theta, cells: pd.DataFrame) -> dict[str, Array]:
        names = (
            "observations",
            "effort",
            "brand_factor",
            "zero_factor",
            "breeder_share",
            "variance_to_mean",
            "share_shape",
            "birth",
        )
        given = {name: self._rates[name](theta, cells) for name in names if name in self._rates}
        brand = where((cells["brand"] == 1).to_numpy(), given.pop("brand_factor"), 1.0)
        given["mean"] = given.pop("observations") * given.pop("effort") * brand
        given["zero_factor"] = where((cells["state"] == "breeder").to_numpy(), 1.0, given["zero_factor"])
        if "birth" in given:
            given["birth"] = 1 - at_least(1 - given["birth"] * brand, 0)
        return given

    def _log_observation(self, given: Mapping[str, Array], record: Record, time: np.ndarray) -> Array:
        n = record["observations"]
        counts = _log_total(given, n) + _log_share(given, record["breeder_observations"], n)
        return (
            counts + log(where(record["birth"] == 1, given["birth"], 1 - given["birth"]))
            if "birth" in given
            else counts
        )

    def _observe(self, given: Mapping[str, np.ndarray], time: int, rng: np.random.Generator) -> Record:
        mean = given["mean"]
        share: Any = given["breeder_share"]
        ratio = given.get("variance_to_mean")
        counts, shape = (
            (stats.poisson, np.array([mean]))
            if ratio is None
            else (stats.nbinom, np.array([mean / (ratio - 1), 1 / ratio]))
        )
        n = counts.rvs(*shape, size=len(mean), random_state=rng).astype(int)
        again = (n == 0) & (rng.random(len(n)) > given["zero_factor"])  # drawn again, from above zero
        tail = counts.sf(0, *shape[:, again]) * (1 - rng.random(again.sum()))
        n[again] = np.maximum(counts.isf(tail, *shape[:, again]), 1)
        if "share_shape" in given:
            share = rng.beta(*np.maximum([share * given["share_shape"], (1 - share) * given["share_shape"]], 1e-300))
        birth = {"birth": rng.random(len(n)) < given["birth"]} if "birth" in given else {}
        return {
            "seen": (n > 0) | birth.get("birth", False),
            "observations": n,
            "breeder_observations": rng.binomial(n, share),
            **birth,
        }

    def _columns(self, record: Record) -> dict[str, Any]:
        return {name: record[name] for name in self._counts}

    def _derived(self) -> dict[str, Derived]:
        """Also what becomes of a tagged breeder of middle age in a season of average effort."""
        breeder, n = {"state": ["breeder"], "age": [self._rates["pupping"].cells["age"].median()]}, np.arange(300)

        def no_sign(theta: Theta) -> Array:
            names = ("observations", "effort", "breeder_share", "variance_to_mean", "share_shape")
            given: Any = {name: Query(self, name, breeder).mean(theta, 1) for name in names if name in self._rates}
            given |= {"mean": given["observations"] * given["effort"], "zero_factor": np.ones(1)}
            return exp(_log_total(given, n) + _log_share(given, 0 * n, n))

        return super()._derived() | {
            "breeder_unseen": Derived(lambda theta: no_sign(theta)[..., :1], UNIT),
            "breeder_unrecognised": Derived(lambda theta: no_sign(theta)[..., 1:].sum(-1)[..., None], UNIT),
        }

    def _facts(self) -> dict[str, str]:
        return {"counts": self._settings.counts, "breeder counts": self._settings.breeder_counts}

    def _methods(self) -> list[str]:
        total, share = (name.replace("_", " ").replace("poisson", "Poisson") for name in self._facts().values())
        return [
            "We fitted the mixture model of Gilbert and Chilvers (2008), with each cow's breeding history and death summed out "
            f"by the forward algorithm. A season's observations of a cow were {total}, and the breeder observations among them {share}."
        ]
