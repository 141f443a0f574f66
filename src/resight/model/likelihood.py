"""The one value that every floor above takes: a model of a study, ready to be sampled, simulated or
described.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import xarray as xr

from resight.engine.blocks import total_in_blocks
from resight.engine.expression import concatenate
from resight.engine.like_terms import total
from resight.engine.program import Program
from resight.engine.tape import Expr
from resight.errors import InputError, listing
from resight.formula.rates.rate import Rate
from resight.model.abundance.captured import Captured
from resight.model.abundance.census import Census
from resight.model.demography.vital_rates import Vitals
from resight.model.description import APPARENT, Derived, Description, SurvivalIs
from resight.model.hmm_likelihood import HiddenMarkovModel
from resight.model.label_switching.hidden_classes import Classes
from resight.model.label_switching.relabelling import Labels
from resight.model.layout import Layout, Numbers, counting_coords
from resight.model.observed_data import Data
from resight.model.predict.query import Query
from resight.model.predict.rate_set import Held, Rates
from resight.model.predict.summary_cells import tabulated
from resight.model.protocols import Evidence
from resight.study.tables import Tables


@dataclass(frozen=True)
class Density:
    """All that a sampler needs: a `log_likelihood` of the `inputs`, whose `layout` holds their
    priors.
    """

    layout: Layout
    inputs: Expr
    log_likelihood: Expr
    labels: Labels

    @cached_property
    def program(self) -> Program:
        """The log-likelihood, ready to run."""
        return Program(self.inputs, self.log_likelihood)


class Objective(Protocol):
    """A published objective that stands in for the likelihood in `maximize`, and weights some data
    by 1 / D².
    """

    @property
    def corrected(self) -> bool:
        """Whether D² allows for the parameters estimated."""

    def terms(self, theta: Numbers) -> dict[str, float]:
        """Its terms by name; and `dispersion_D2`, if any data are weighted."""

    def spare_share(self, x: np.ndarray) -> float:
        """The share of the weighted data that is left over, after the parameters that they can
        estimate.
        """


@dataclass(frozen=True)
class Likelihood:
    """A model of one study.

    Attributes
    ----------
    inputs : (parameters,)
        The parameters on the tape, in the order of `layout`.
    terms : (units,)
        Each unit's log-likelihood.
    other_terms
        Those of the `evidence`, which belongs to no unit.
    data
        The observations, with the means to simulate others and to find their probability.
    derive
        Gives the quantities that follow from the rates.
    effort
        The rate that more effort raises; or None, if more effort is more field days.
    vitals
        What a projection needs, if the model has breeding.
    labels, classes
        The order in which to put levels that nothing tells apart; and the user's factors that are
        never recorded.
    has_plateaus
        Whether it levels off far from its peak, where survival is as good as 1, with a share of the
        posterior there.
    """

    study: Tables
    rates: Rates
    layout: Layout
    inputs: Expr
    terms: Expr
    other_terms: Expr
    data: Data[Any]
    description: Description
    derive: Callable[[Rates], Mapping[str, Derived]]
    effort: Rate | None
    labels: Labels
    classes: Sequence[Classes] = ()
    evidence: Sequence[Evidence] = ()
    vitals: Vitals | None = None
    objective: Objective | None = None
    survival_is: SurvivalIs = APPARENT
    has_plateaus: bool = False

    @property
    def chain(self) -> HiddenMarkovModel | None:
        """The hidden Markov model, if the data are animals' histories."""
        return self.data if isinstance(self.data, HiddenMarkovModel) else None

    @property
    def captured(self) -> Captured | None:
        """The same, if it can say how many animals there are."""
        return self.data if isinstance(self.data, Captured) else None

    def refuse_if_misleading(self) -> None:
        """Raise an error if every estimate from this model of this study would be wrong."""
        if self.description.refusals:
            raise InputError("\n".join(self.description.refusals))

    def census(self, by: Sequence[str] = ()) -> Census:
        """The count that a user asks for."""
        if self.captured is None:
            raise InputError(
                "This model takes first captures as given, so it cannot count. Use AbundanceModel."
            )
        return self.captured.census(by) if by else self.captured.whole_census

    @cached_property
    def each(self) -> Program:
        """Each unit's log-likelihood, ready to run."""
        return Program(self.inputs, self.terms)

    @cached_property
    def density(self) -> Density:
        """The whole log-likelihood."""
        return self.density_of(self.terms, self.other_terms)

    def density_of(self, terms: Expr, *other_terms: Expr) -> Density:
        """The same parameters and priors, with the sum of these units' terms, and any others, as
        their likelihood.
        """
        if self.chain and self.chain.structure.apart:
            terms = total_in_blocks(terms)[None]
        return Density(
            self.layout, self.inputs, total(concatenate([terms, *other_terms])), self.labels
        )

    @cached_property
    def tabulated(self) -> Mapping[str, Query]:
        """The cells that a summary lists, by the name of their rate."""
        return tabulated(self.rates)

    @cached_property
    def derived(self) -> Mapping[str, Derived]:
        """The quantities that follow from the rates, by name."""
        return self.derive(self.rates)

    def derived_at(self, x: np.ndarray, *dims: str) -> xr.Dataset:
        """Their values, for vectors of parameters whose leading axes are `dims`."""
        theta, found = self.layout.split(x), xr.Dataset(coords=counting_coords(dims, x.shape))
        for name, derived in self.derived.items():
            values = np.broadcast_to(
                np.asarray(derived.vector(theta)), (*x.shape[:-1], len(derived.levels))
            )
            if derived.dim:
                found[name] = xr.DataArray(
                    values, {derived.dim: list(derived.levels)}, (*dims, derived.dim)
                )
            else:
                found[name] = (dims, values[..., 0])
        return found

    def holding(self, held: Held) -> Likelihood:
        """The same model, whose summaries hold these covariates at these values."""
        return replace(self, rates=replace(self.rates, held=held))

    def noting_unused(self, study: Tables) -> Likelihood:
        """Return the same model, with a note that names any table of the `study` that it does not
        use.
        """
        unused = [
            name
            for name, table in study.frames.items()
            if len(table) and name not in self.description.tables
        ]
        if not unused:
            return self
        note = (
            f"This model does not use the study's {listing(unused)}, so the estimates owe nothing "
            "to those data."
        )
        return replace(
            self, description=replace(self.description, notes=[*self.description.notes, note])
        )

    def simulate(self, theta: Numbers, rng: np.random.Generator) -> Tables:
        """A study like this one, simulated from these parameters."""
        tables = {
            name: table
            for part in self.evidence
            for name, table in part.simulate(theta, rng).items()
        }
        study = self.data.new_study(self.layout.join(theta), rng)
        return study.replace(**tables) if tables else study
