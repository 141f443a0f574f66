"""`Likelihood`: a model of a study, ready to be sampled, simulated or described.

It is the one value that inference, checks and reports take. None of them asks which family made it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resight.engine.blocks import total_in_blocks
from resight.engine.expression import concatenate
from resight.engine.like_terms import total
from resight.engine.program import Program
from resight.engine.tape import Expr
from resight.errors import InputError, listing
from resight.formula.priors.prior import NumericTheta
from resight.formula.rates.rate import Rate
from resight.model.abundance.abundance_hmm import AbundanceHmm
from resight.model.abundance.census import Census
from resight.model.demography.vital_rates import VitalRates
from resight.model.descriptions.description import APPARENT, Derived, Description, SurvivalIs
from resight.model.hmm_likelihood import HiddenMarkovModel
from resight.model.label_switching.hidden_classes import HiddenClasses
from resight.model.label_switching.relabelling import Relabelling
from resight.model.layout import Layout, counting_coords
from resight.model.observed_data import ObservedData
from resight.model.predict.query import Query
from resight.model.predict.rate_set import HeldCovariates, RateSet
from resight.model.predict.summary_cells import summary_queries
from resight.model.protocols.evidence import Evidence
from resight.model.protocols.part import Part
from resight.study.tables import Tables


@dataclass(frozen=True)
class Density:
    """The target of a sampler: a `log_likelihood` of the `inputs`, whose `layout` has the priors."""

    layout: Layout
    inputs: Expr
    log_likelihood: Expr
    relabelling: Relabelling

    @cached_property
    def program(self) -> Program:
        """The log-likelihood, ready to run."""
        return Program(self.inputs, self.log_likelihood)


@dataclass(frozen=True)
class Likelihood:
    """A model of one study.

    Attributes
    ----------
    inputs : (parameters,)
        The parameters on the tape, in the order of `layout`.
    data
        The observations, with the means to simulate others and to find their probability.
    terms : (units,)
        The pointwise log-likelihood of those data: a term for each animal, or other unit.
    other_terms
        The terms that belong to no unit: those of the `evidence`, or a penalty.
    evidence
        The sources of data that stand beside the units, as pup counts do beside tagged animals.
    effort_rate
        The rate that more effort raises; or None, if more effort is more field days.
    vital_rates
        The rates that a projection needs, if the model has breeding.
    relabelling, hidden_classes
        The order in which to put levels that nothing tells apart, and the user's factors that are
        never recorded.
    has_plateaus
        Whether the likelihood levels off far from its peak, where survival is as good as 1, with a
        share of the posterior there.
    """

    study: Tables
    parts: Sequence[Part]
    rates: RateSet
    layout: Layout
    inputs: Expr
    data: ObservedData[Any]
    terms: Expr
    other_terms: Expr
    description: Description
    effort_rate: Rate | None
    relabelling: Relabelling
    hidden_classes: Sequence[HiddenClasses] = ()
    evidence: Sequence[Evidence] = ()
    vital_rates: VitalRates | None = None
    survival_is: SurvivalIs = APPARENT
    has_plateaus: bool = False

    @property
    def hmm(self) -> HiddenMarkovModel | None:
        """The hidden Markov model, if the data are animals' histories."""
        return self.data if isinstance(self.data, HiddenMarkovModel) else None

    @property
    def abundance_hmm(self) -> AbundanceHmm | None:
        """The hidden Markov model, if it explains first captures and so can count animals."""
        return self.data if isinstance(self.data, AbundanceHmm) else None

    def refuse_if_misleading(self) -> None:
        """Raise an error if every estimate from this model of this study would be wrong."""
        if self.description.refusals:
            raise InputError("\n".join(self.description.refusals))

    def census(self, by: Sequence[str] = ()) -> Census:
        """Return the means to count the animals, split `by` some columns or factors."""
        if self.abundance_hmm is None:
            raise InputError(
                "This model takes first captures as given, so it cannot count. Use AbundanceModel."
            )
        if by:
            return self.abundance_hmm.census(by)
        return self.abundance_hmm.whole_census

    @cached_property
    def pointwise(self) -> Program:
        """The log-likelihood of each unit, ready to run."""
        return Program(self.inputs, self.terms)

    @cached_property
    def density(self) -> Density:
        """The whole log-likelihood, with the priors."""
        return self.density_of(self.terms, self.other_terms)

    def density_of(self, terms: Expr, *other_terms: Expr) -> Density:
        """Return the same priors, with the sum of some units' terms and any others as likelihood."""
        if self.hmm and self.hmm.structure.is_unpooled:
            terms = total_in_blocks(terms)[None]
        log_likelihood = total(concatenate([terms, *other_terms]))
        return Density(self.layout, self.inputs, log_likelihood, self.relabelling)

    @cached_property
    def summary_queries(self) -> Mapping[str, Query]:
        """The cells that a summary lists, by the name of their rate."""
        return summary_queries(self.rates)

    @cached_property
    def derived(self) -> Mapping[str, Derived]:
        """The quantities that follow from the rates, by name."""
        quantities: dict[str, Derived] = {}
        for part in self.parts:
            quantities |= part.derived(self.rates)
        return quantities

    def derived_at(self, x: np.ndarray, *dims: str) -> xr.Dataset:
        """Return the derived quantities, for vectors of parameters whose leading axes are `dims`."""
        theta = self.layout.split(x)
        dataset = xr.Dataset(coords=counting_coords(dims, x.shape))
        for name, derived in self.derived.items():
            shape = (*x.shape[:-1], len(derived.levels))
            values = np.broadcast_to(np.asarray(derived.vector(theta)), shape)
            if derived.dim:
                coords = {derived.dim: list(derived.levels)}
                dataset[name] = xr.DataArray(values, coords, (*dims, derived.dim))
            else:
                dataset[name] = (dims, values[..., 0])
        return dataset

    def holding(self, held: HeldCovariates) -> Likelihood:
        """Return the same model, whose summaries hold some covariates at given values."""
        return replace(self, rates=replace(self.rates, held=held))

    def noting_unused(self, study: Tables) -> Likelihood:
        """Return the same model, with a note that names any table of a study that it does not use."""
        description = self.description
        tables = [name for name, table in study.frames.items() if len(table)]
        unused = [name for name in tables if name not in description.tables]
        if not unused:
            return self
        note = (
            f"This model does not use the study's {listing(unused)}, so the estimates owe nothing "
            "to those data."
        )
        return replace(self, description=replace(description, notes=[*description.notes, note]))

    def simulate(self, theta: NumericTheta, rng: np.random.Generator) -> Tables:
        """Simulate a study like this one from some parameters."""
        tables: dict[str, pd.DataFrame | None] = {}
        for source in self.evidence:
            tables |= source.as_tables(source.draw(theta, rng))
        study = self.data.new_study(self.layout.join(theta), rng)
        return study.replace(**tables) if tables else study
