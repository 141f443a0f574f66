"""All of a colony's data together: their likelihood, new data like them, and the paper's objective."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from resight.engine.expression import Array, concatenate
from resight.engine.tape import Expr
from resight.families.penguins.age_structure import RESIDUALS, Population
from resight.families.penguins.sources import MoultCounts, Resightings, Source
from resight.formula.predictor import Theta
from resight.model.layout import Layout, Numbers, Unknowns
from resight.model.likelihood import Objective
from resight.model.observed_data import Data, Identity
from resight.study.tables import Tables

type Counts = Mapping[str, np.ndarray]  # the values of each source

_STEP = 1e-6


@dataclass(frozen=True)
class Colony:
    """A `population`, and the data that bear on it."""

    population: Population
    adults: MoultCounts
    share: MoultCounts
    resightings: Resightings | None

    @property
    def sources(self) -> dict[str, Source]:
        """Those that it has, by name."""
        counts: dict[str, Source] = {"adults": self.adults, "share": self.share}
        return counts | {"m_array": self.resightings} if self.resightings else counts

    @property
    def observed(self) -> Counts:
        """The real data."""
        return {name: source.observed for name, source in self.sources.items()}

    def terms(self, theta: Theta, counts: Counts) -> Array:
        """The log-likelihood of each value that is used."""
        census = self.population.census(theta)
        return concatenate(
            [source.terms(theta, census, counts[name]) for name, source in self.sources.items()]
        )


@dataclass(frozen=True)
class ColonyData(Data[Counts]):
    """A colony's data, as a `Likelihood` holds them.

    `weight` is D², if the m-array has a quasi-likelihood.
    """

    colony: Colony
    study: Tables
    layout: Layout
    unknowns: Unknowns
    weight: float | None

    unit: ClassVar[str] = "observation"
    outcome_name: ClassVar[str] = "observed"

    @property
    def units(self) -> list[str]:
        """Each count, and each cell of the m-array."""
        return [label for source in self.colony.sources.values() for label in source.labels]

    @property
    def record(self) -> Counts:
        """The real data."""
        return self.colony.observed

    def terms(self, record: Counts) -> Expr:
        """On the tape."""
        return self.unknowns.tape.lift(self.colony.terms(self.unknowns, record))

    def log_likelihood(self, x: np.ndarray, record: Counts) -> np.ndarray:
        """A value outside the support has none."""
        terms = np.asarray(self.colony.terms(self.layout.split(x), record))
        return np.nan_to_num(terms, nan=-np.inf, neginf=-np.inf)

    def replicate(self, x: np.ndarray, rng: np.random.Generator) -> Counts:
        """From each source in turn."""
        theta = self.layout.split(x)
        census = self.colony.population.census(theta)
        return {
            name: source.draw(theta, census, rng) for name, source in self.colony.sources.items()
        }

    def outcome(self, record: Counts) -> np.ndarray:
        """The values themselves."""
        return self.pack(record)

    def as_study(self, record: Counts) -> Tables:
        """With whole numbers of birds, of which there is at least one."""
        population, resightings, counts = (
            self.colony.population,
            self.colony.resightings,
            self.study["counts"],
        )
        adults = np.exp(record["adults"]) / population.settings.female_share
        share = np.minimum(np.exp(record["share"]), 0.99)
        rows = counts["season"] - population.seasons[0]
        for name, birds in {"adults": adults, "juveniles": adults * share / (1 - share)}.items():
            counts[name] = np.maximum(birds.round(), 1)[rows]
        m_array = resightings.m_array.table(record["m_array"]) if resightings else None
        return self.study.with_simulated(counts=counts, m_array=m_array)

    def pack(self, record: Counts) -> np.ndarray:
        """The values that are used, in one row."""
        return np.concatenate(
            [record[name][source.used] for name, source in self.colony.sources.items()]
        )

    def unpack(self, array: np.ndarray) -> Counts:
        """The real data, with these values in the cells that are used."""
        record, done = {}, 0
        for name, source in self.colony.sources.items():
            record[name] = source.observed.astype(float)
            record[name][source.used] = array[done : done + len(source.labels)]
            done += len(source.labels)
        return record

    def identity(self) -> Identity:
        """The values, and their weight."""
        weights = [self.weight or 0.0]
        values = self.pack(self.record)
        return Identity(
            {"observations": self.units, "values": values, "quasi-likelihood weights": weights}, {}
        )


@dataclass(frozen=True)
class PaperObjective(Objective):
    """Minus a quasi-likelihood, plus a penalty on the residuals of breeding success."""

    colony: Colony
    layout: Layout

    @property
    def corrected(self) -> bool:
        """As the user chose."""
        return self.colony.population.settings.correct_dispersion

    def terms(self, theta: Numbers) -> dict[str, float]:
        """With D² as the paper's equation 9 gives it at these parameters."""
        colony, census = self.colony, self.colony.population.census(theta)
        terms = {}
        for title, counts in (("moult_counts", colony.adults), ("juvenile_share", colony.share)):
            densities = np.asarray(counts.terms(theta, census, counts.observed))
            # the paper drops that constant
            terms[title] = float(-(densities + np.log(2 * np.pi) / 2).sum())
        terms["breeding_penalty"] = float(
            (theta[RESIDUALS] ** 2).sum() / (2 * colony.population.settings.residual_sd**2)
        )
        if colony.resightings:
            m_array, rates = colony.resightings.m_array, colony.resightings.tagging(theta)
            terms["dispersion_D2"] = float(m_array.pearson(m_array.counts, rates).mean())
            quasi = np.asarray(m_array.quasi_log_likelihood(m_array.counts, rates)).sum()
            terms["tag_resighting"] = float(-quasi / terms["dispersion_D2"])
        return terms

    def spare_share(self, x: np.ndarray) -> float:
        """Of the m-array's cells, after the combinations of parameters that it can estimate."""
        resightings = self.colony.resightings
        if resightings is None:
            return 1.0
        theta = self.layout.split(x + _STEP * np.vstack([np.eye(len(x)), -np.eye(len(x))]))
        up, down = np.split(np.asarray(resightings.expected(theta))[:, resightings.used], 2)
        slopes = (up - down) / np.maximum(np.linalg.norm(up - down, axis=1, keepdims=True), 1e-12)
        return 1 - np.linalg.matrix_rank(slopes, tol=1e-5) / up.shape[1]
