"""Robinson and Butterworth's model: an age-structured population, fitted to moult counts and an m-array together."""

import warnings
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from resight.checks.statistics import Discrepancy, statistics
from resight.data.consistency import column
from resight.data.faults import Faults, unnumbered
from resight.data.study import Study, as_study
from resight.errors import InputError, ResightWarning
from resight.formula.predictor import Theta
from resight.formula.priors import POSITIVE, UNIT, Parameter, Prior, parse_prior
from resight.formula.rates import AboveOne, Positive, Rate
from resight.formula.settings import RateSettings
from resight.formula.values import resolve
from resight.formula.variables import Variables
from resight.hmm.expression import Array, concatenate, exp, log, stack
from resight.population.m_array import MArray
from resight.tower.model import Derived, Model, ModelSettings

type Record = dict[str, np.ndarray]  # log adults and log juvenile share by season, NaN in a gap; and the m-array


class PenguinSettings(ModelSettings):
    m_array: Literal["poisson", "multinomial", "none"] = "poisson"
    drop_last_seen: list[int] = []
    correct_dispersion: bool = False
    female_share: float = Field(default=1.0, gt=0, le=1)
    plus_group: int = Field(default=10, ge=3, le=100)
    first_breeding_age: int = Field(default=4, ge=1)
    least_mortality: float = Field(default=0.02, ge=0)
    count_sd: float = Field(default=0.2, gt=0)
    juvenile_sd: float = Field(default=0.2, gt=0)
    residual_sd: float = Field(default=1.0, gt=0)
    breeding_success_prior: str = "LogNormal(-0.7, 1)"
    survival: RateSettings = RateSettings()
    resighting: RateSettings = RateSettings()
    initial_number: RateSettings = RateSettings()
    initial_decay: RateSettings = RateSettings()
    tagged: RateSettings = RateSettings()
    dispersion: RateSettings = RateSettings()


class _Success(Positive):
    """H exp(η), with a residual η for each season."""

    def __init__(self, variables: Variables, seasons: np.ndarray, settings: PenguinSettings) -> None:
        super().__init__("breeding_success", RateSettings(), "0 + season", variables, "season")
        self.text, self.seasons = "a mean times a lognormal residual for each season", pd.Index(seasons)
        self._parameters = [
            Parameter(
                f"{self.name}_mean",
                ["all"],
                parse_prior(settings.breeding_success_prior),
                "shape",
                POSITIVE,
                0.5,
                term="the mean",
            ),
            Parameter(
                f"{self.name}_residual",
                [*map(str, seasons)],
                Prior("Normal", (0.0, settings.residual_sd)),
                "effect",
                term="residuals",
            ),
        ]

    @property
    def parameters(self) -> list[Parameter]:
        return self._parameters

    def _values(self, theta: Any, free: pd.DataFrame) -> Array:
        at = self.seasons.get_indexer(free["season"].astype(int))
        return theta[f"{self.name}_mean"] * exp(theta[f"{self.name}_residual"][..., at]) * np.where(at < 0, np.nan, 1)


class PenguinModel(Model):
    """Counts of adults and juveniles, with an m-array whose first release is of unknown size.

    `fit` samples a true likelihood, and `maximize` reproduces the paper's objective. The manual's page on counts
    lists the settings.
    """

    _family, _Settings, _unit, _outcome_name = "penguins", PenguinSettings, "observation", "observed"
    _weight: float | None = None  # D², where the m-array has a quasi-likelihood

    def _declare(self) -> list[Rate]:
        settings, counts, cells = self._settings, self.study.counts, self.study._tables.frames.get("m_array")
        if counts is None or "adults" not in counts or (cells is None or cells.empty) and settings.m_array != "none":
            raise InputError(
                "This model needs the tables counts (season, adults, juveniles) and, unless m_array = 'none', m_array."
            )
        refuse_zeros(counts, ["adults", "juveniles"])
        self._m_array = None if settings.m_array == "none" else MArray(cells, settings.drop_last_seen, settings.m_array)
        known = np.append(counts["season"], self._m_array.seasons if self._m_array else [])
        self._seasons = np.arange(int(known.min()), int(known.max()) + 1)
        table = counts.set_index("season").reindex(self._seasons)
        adults, young = column(table, "adults").to_numpy(), column(table, "juveniles").to_numpy()
        self._record: Record = {
            "adults": np.log(adults * settings.female_share),
            "share": np.log(young / (young + adults)),
        }
        self._units = [f"{name} {y}" for name, values in self._record.items() for y in self._seasons[~np.isnan(values)]]
        if (~np.isnan(adults)).sum() < 3:
            raise InputError("This model needs counts of adults in at least three seasons.")

        variables = Variables(frozenset({"season"}), table.drop(columns=["adults", "juveniles"], errors="ignore"))
        survival = Rate(
            "survival",
            settings.survival,
            "0 + season",
            variables,
            "interval",
            start=0.95 * np.exp(-settings.least_mortality),
            prior="Beta(4, 1)",
        )
        survival.bounds = (0.0, float(np.exp(-settings.least_mortality)))
        size = float(np.exp(self._record["adults"][~np.isnan(adults)][0]))
        rates = [
            survival,
            _Success(variables, self._seasons[:-1], settings),
            Positive(
                "initial_number",
                settings.initial_number,
                "1",
                variables,
                "season",
                start=size / 3,
                prior="Normal(7, 4)",
            ),
            Positive(
                "initial_decay", settings.initial_decay, "1", variables, "season", start=0.2, prior="Normal(-1.5, 1)"
            ),
        ]
        if self._m_array:
            self._record["m_array"] = self._m_array.counts
            self._units += self._m_array.labels
            rates += [
                Rate("resighting", settings.resighting, "0 + season", variables, "season", start=0.15),
                Positive(
                    "tagged",
                    settings.tagged,
                    "1",
                    variables,
                    "season",
                    start=4 * self._m_array.counts[0].sum() + 10,
                    prior="Normal(8, 4)",
                ),
            ]
            if self._weight is None:
                rates.append(
                    AboveOne(
                        "dispersion", settings.dispersion, "1", variables, "season", start=5, prior="Normal(1, 1.5)"
                    )
                )
        return rates

    def _value(self, theta: Theta, name: str, seasons: np.ndarray | None = None) -> Array:
        seasons = self._seasons[:1] if seasons is None else seasons
        return self._rates[name](theta, pd.DataFrame({"season": pd.Categorical(seasons, self._seasons)}))

    def _population(self, theta: Theta) -> dict[str, Array]:
        """Log adult females and log juvenile share, by season (the paper's equations 1 and 2)."""
        settings = self._settings
        survival, success = (self._value(theta, name, self._seasons[:-1]) for name in ("survival", "breeding_success"))
        numbers = [
            self._value(theta, "initial_number")
            * exp(-self._value(theta, "initial_decay") * np.arange(settings.plus_group + 1))
        ]
        for t in range(len(self._seasons) - 1):
            chicks = numbers[-1][..., settings.first_breeding_age :].sum(-1)[..., None] * success[..., t, None]
            older = numbers[-1] * survival[..., t, None]
            numbers.append(concatenate([chicks, older[..., :-2], older[..., -2:].sum(-1)[..., None]]))
        by_age = stack(numbers)
        adults, young = by_age[..., 2:, :].sum(-2), by_age[..., 1, :]
        return {"adults": log(adults), "share": log(young / (young + adults))}

    def _tagging(self, theta: Theta) -> tuple[Array, Array, Array]:
        assert self._m_array
        seasons = self._m_array.seasons
        return (
            self._value(theta, "survival", seasons[:-1]),
            self._value(theta, "resighting", seasons[1:]),
            self._value(theta, "tagged"),
        )

    @property
    def _sds(self) -> dict[str, float]:
        return {"adults": self._settings.count_sd, "share": self._settings.juvenile_sd}

    def _parts(self, theta: Theta, record: Record) -> dict[str, Array]:
        """Log-likelihood terms by kind of data."""
        parts = {}
        for name, expected in self._population(theta).items():
            counted = ~np.isnan(self._record[name])
            z = (expected[counted] - record[name][counted]) / self._sds[name]
            parts[name] = z * z * -0.5 - np.log(self._sds[name] * np.sqrt(2 * np.pi))
        if self._m_array and self._weight:
            parts["m_array"] = (
                self._m_array.quasi_log_likelihood(record["m_array"], *self._tagging(theta)) / self._weight
            )
        elif self._m_array:
            parts["m_array"] = self._m_array.log_likelihood(
                record["m_array"], *self._tagging(theta), self._value(theta, "dispersion")
            )
        return parts

    def _log_likelihood(self, theta: Any) -> Any:
        terms = self._terms_for(self._record)
        for message in self._doubts(None) * (self._weight is None):
            warnings.warn(message, ResightWarning, stacklevel=3)
        return terms

    def _terms_for(self, record: Record) -> Any:
        return concatenate(list(self._parts(self._theta, record).values()))

    def _log_likelihood_of(self, x: np.ndarray, record: Record) -> np.ndarray:
        return np.nan_to_num(
            concatenate(list(self._parts(self._split(x), record).values())), nan=-np.inf, neginf=-np.inf
        )

    def _doubts(self, result: Any) -> list[str]:
        unknowns = sum(len(p.labels) for rate in self._rates.values() for p in rate.parameters)
        message = (
            f"The data barely identify this model: it has {unknowns} parameters for {len(self._units)} observations, so it can "
            "match almost any counts, and its estimates rest on its priors or penalty. Add an m-array, or simplify survival."
        )
        return [message] * (unknowns > 0.85 * len(self._units))

    def _replicate(self, x: np.ndarray, rng: np.random.Generator) -> Record:
        theta = self._split(x)
        record = {
            name: rng.normal(mean, self._sds[name]) + 0 * self._record[name]
            for name, mean in self._population(theta).items()
        }
        if self._m_array:
            spread = self._weight or float(self._value(theta, "dispersion")[0])
            record["m_array"] = self._m_array.simulate(*self._tagging(theta), spread, rng)
        return record

    def _as_study(self, record: Record) -> Study:
        adults, share = (
            np.exp(record["adults"]) / self._settings.female_share,
            np.minimum(np.exp(record["share"]), 0.99),
        )
        whole = {
            name: np.maximum(values.round(), 1)
            for name, values in {"adults": adults, "juveniles": adults * share / (1 - share)}.items()
        }
        counts = self.study.counts.assign(
            **{name: values[self.study.counts["season"] - self._seasons[0]] for name, values in whole.items()}
        )
        return as_study(
            self.study._tables.with_simulated(
                counts=counts, m_array=self._m_array and self._m_array.table(record["m_array"])
            )
        )

    def _pack(self, record: Record) -> np.ndarray:
        parts = [record[name][~np.isnan(self._record[name])] for name in self._sds]
        return np.concatenate(parts + ([record["m_array"][self._m_array.kept]] if self._m_array else []))

    _outcome = _pack

    def _unpack(self, array: np.ndarray) -> Record:
        record, done = {name: values.astype(float) for name, values in self._record.items()}, 0
        for name, values in record.items():
            used = self._m_array.kept if self._m_array and name == "m_array" else ~np.isnan(values)
            values[used], done = array[done : done + used.sum()], done + int(used.sum())
        return record

    def _data(self) -> dict[str, Any]:
        return {
            "observations": self._units,
            "values": self._pack(self._record),
            "quasi-likelihood weights": [self._weight],
        }

    def _derived(self) -> dict[str, Derived]:
        share, seasons = self._settings.female_share, self._seasons.tolist()
        return {
            "adult_females": Derived(lambda theta: exp(self._population(theta)["adults"]), POSITIVE, "season", seasons),
            "juvenile_share": Derived(lambda theta: exp(self._population(theta)["share"]), UNIT, "season", seasons),
        } | (
            {
                "adults": Derived(
                    lambda theta: exp(self._population(theta)["adults"]) / share, POSITIVE, "season", seasons
                )
            }
            if share < 1
            else {}
        )

    def objective_terms(self, parameters: Any) -> dict[str, float]:
        """Each term of the paper's objective, with D² as its equation 9 gives it at these parameters."""
        given = getattr(parameters, "parameters", parameters)
        spare = {"dispersion": 2} if "dispersion" in self._rates and "dispersion_intercept" not in given else {}
        return self._objective(resolve(self._rates, spare | dict(given)))

    def _objective(self, theta: Mapping[str, np.ndarray]) -> dict[str, float]:
        parts, constant = self._parts(theta, self._record), np.log(2 * np.pi) / 2
        terms = {
            title: float(-(parts[name] + constant).sum())
            for title, name in (("moult_counts", "adults"), ("juvenile_share", "share"))
        }
        terms["breeding_penalty"] = float(
            (theta["breeding_success_residual"] ** 2).sum() / (2 * self._settings.residual_sd**2)
        )
        if self._m_array:
            arguments = (self._record["m_array"], *self._tagging(theta))
            terms["dispersion_D2"] = float(self._m_array.pearson(*arguments).mean())
            terms["tag_resighting"] = float(
                -self._m_array.quasi_log_likelihood(*arguments).sum() / terms["dispersion_D2"]
            )
        return terms

    def _maximum(self) -> Any:
        from resight.population.quasi import maximum

        return maximum(self)

    def _facts(self) -> dict[str, str]:
        return {"m-array": self._settings.m_array, "survival at most": f"{self._rates['survival'].bounds[1]:.4f}"}

    def _methods(self) -> list[str]:
        settings = self._settings
        sentences = [
            f"We fitted the age-structured model of Robinson and Butterworth (2009), with breeding from age {settings.first_breeding_age}, "
            f"a plus group at {settings.plus_group} and mortality of at least {settings.least_mortality}. Adult counts and the juvenile "
            f"share were lognormal (σ = {settings.count_sd} and {settings.juvenile_sd})."
        ]
        kind = "a quasi-likelihood weighted by 1 / D²" if self._weight else "variance D² times that distribution's"
        left_out = f", leaving out birds last seen in {', '.join(map(str, settings.drop_last_seen))}" * bool(
            settings.drop_last_seen
        )
        return sentences + [
            f"The m-array was over-dispersed {settings.m_array.replace('poisson', 'Poisson')}, with {kind}{left_out}."
        ] * bool(self._m_array)


def refuse_zeros(counts: pd.DataFrame, names: list[str]) -> None:
    faults = Faults()
    for name in names:
        cure = "A lognormal count cannot be 0. Leave the cell empty if there was no count."
        faults.flag(
            "Count of zero",
            unnumbered(counts, "counts"),
            column(counts, name) == 0,
            lambda row: f"{name} is 0 in {row['season']}",
            cure,
        )
    faults.raise_any()


@statistics.register
def _(model: PenguinModel) -> dict[str, Any]:
    def misfit(name: str) -> Any:
        def chi_square(theta: Theta, record: Record) -> float:
            if model._m_array and name == "m_array":
                return model._m_array.pearson(record[name], *model._tagging(theta)).sum()
            return np.nansum((record[name] - model._population(theta)[name]) ** 2) / model._sds[name] ** 2

        return lambda x, replicate, _: tuple(
            chi_square(model._split(x), record) for record in (model._record, replicate)
        )

    rows = {
        "adult_counts": (
            "adults",
            "The counts of adults stray further than count_sd allows. Raise it, or free survival.",
        ),
        "juvenile_share": (
            "share",
            "The juvenile shares stray further than juvenile_sd allows. Raise it, or residual_sd.",
        ),
        "m_array": (
            "m_array",
            "The m-array departs from the model. Plot it, and try drop_last_seen for a row that stands out.",
        ),
    }
    return {
        row: Discrepancy(misfit(name), "Chi-square", advice)
        for row, (name, advice) in rows.items()
        if name in model._record and not np.isnan(model._record[name]).all()
    }
