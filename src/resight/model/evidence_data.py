"""The data of a model that follows no animals, and is made of `Evidence` alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from resight.engine.expression import Array, concatenate
from resight.engine.tape import Expr
from resight.formula.priors.prior import Theta
from resight.model.layout import Layout
from resight.model.observed_data import DataIdentity, ObservedData
from resight.model.protocols.evidence import Evidence
from resight.study.tables import Tables

type EvidenceRecord = Mapping[str, np.ndarray]  # the values of each source, by its subject


@dataclass(frozen=True)
class EvidenceData(ObservedData[EvidenceRecord]):
    """Sources of data, in which each value that is used is a unit of the likelihood.

    `weights` are any that the sources' terms carry, by a name that completes "their … differ".
    """

    sources: Sequence[Evidence]
    study: Tables
    layout: Layout
    inputs: Expr
    weights: Mapping[str, ArrayLike] = field(default_factory=dict)

    unit: ClassVar[str] = "observation"
    outcome_name: ClassVar[str] = "observed"

    @property
    def units(self) -> list[str]:
        """A name for each value that is used."""
        labels = []
        for source in self.sources:
            labels += source.labels()
        return labels

    @property
    def record(self) -> EvidenceRecord:
        """The real values of each source."""
        return {source.subject(): source.observed() for source in self.sources}

    def terms(self, record: EvidenceRecord) -> Expr:
        """Return the log-likelihood of each value in a record, on the model's tape."""
        theta = self.layout.split(self.inputs)
        return self.inputs.tape.lift(self._pointwise(theta, record))

    def log_likelihood(self, x: np.ndarray, record: EvidenceRecord) -> np.ndarray:
        """Return the log-likelihood of each value in a record. Outside the support it is −∞."""
        terms = np.asarray(self._pointwise(self.layout.split(x), record))
        return np.nan_to_num(terms, nan=-np.inf, neginf=-np.inf)

    def replicate(self, x: np.ndarray, rng: np.random.Generator) -> EvidenceRecord:
        """Simulate each source in turn."""
        theta = self.layout.split(x)
        return {source.subject(): source.draw(theta, rng) for source in self.sources}

    def outcome(self, record: EvidenceRecord) -> np.ndarray:
        """Return the values themselves."""
        return self.pack(record)

    def as_study(self, record: EvidenceRecord) -> Tables:
        """Return the study with simulated values in its tables."""
        tables: dict[str, pd.DataFrame | None] = {}
        for source in self.sources:
            tables |= source.as_tables(record[source.subject()])
        return self.study.with_simulated(**tables)

    def pack(self, record: EvidenceRecord) -> np.ndarray:
        """Return the values that are used, in one vector."""
        used = [record[source.subject()][source.is_used()] for source in self.sources]
        return np.concatenate(used)

    def unpack(self, array: np.ndarray) -> EvidenceRecord:
        """Return the real data, with the values of a vector in the places that are used."""
        record = {}
        start = 0
        for source in self.sources:
            is_used = source.is_used()
            stop = start + is_used.sum()
            values = source.observed().astype(float)
            values[is_used] = array[start:stop]
            record[source.subject()] = values
            start = stop
        return record

    def identity(self) -> DataIdentity:
        """Return the real values, with their names and any weights."""
        outline = {"observations": self.units, "values": self.pack(self.record), **self.weights}
        return DataIdentity(outline, columns={})

    def _pointwise(self, theta: Theta, record: EvidenceRecord) -> Array:
        terms = [source.log_likelihood(theta, record[source.subject()]) for source in self.sources]
        return concatenate(terms)
