"""Assembling a list of parts into a `Likelihood`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from resight.engine.expression import Array, concatenate
from resight.engine.program import Program
from resight.engine.tape import Expr
from resight.formula.priors.prior import Theta
from resight.formula.rates.rate import CellFinder, Rate
from resight.model.abundance.abundance_hmm import AbundanceHmm
from resight.model.build_context import BuildContext
from resight.model.demography.vital_rates import VitalRates
from resight.model.descriptions.description import Description
from resight.model.evidence_data import EvidenceData
from resight.model.hmm_likelihood import HiddenMarkovModel
from resight.model.label_switching.hidden_classes import (
    describe_labels,
    find_hidden_classes,
    find_relabelling,
)
from resight.model.label_switching.relabelling import Relabelling
from resight.model.layout import Layout
from resight.model.likelihood import Likelihood
from resight.model.markov.entry_means import mean_over_entrants
from resight.model.markov.matrices import Reachable, find_reachable
from resight.model.markov.structure import Structure
from resight.model.model_settings import MarkovSettings
from resight.model.parts_by_kind import rates_of
from resight.model.predict.rate_set import RateSet
from resight.model.protocols.evidence import Evidence
from resight.model.protocols.part import Part
from resight.study.tables import Tables

_TABLES_OF_HISTORIES = (
    "animals",
    "sightings",
    "seasons",
    "unsearched",
    "deaths",
    "visits",
    "captures",
)

type MakeParts[S: MarkovSettings] = Callable[[BuildContext[S]], Sequence[Part]]


def assemble[S: MarkovSettings](build: BuildContext[S], make_parts: MakeParts[S]) -> Likelihood:
    """Return the hidden Markov model that a family's parts make of a study.

    The parts are made twice. The first time their rates have no parameters, and only show which
    cells can occur. The second time each rate is bound to those cells.
    """
    hmm_class = AbundanceHmm if build.first_captures.are_modelled else HiddenMarkovModel
    unbound = Structure.from_parts(build, make_parts(build))
    reachable = find_reachable(unbound)
    build = replace(build, cells_by_rate=_find_cells(hmm_class, unbound, reachable))
    structure = unbound.with_parts(make_parts(build))
    parts = structure.parts

    hmm = hmm_class.on_new_tape(structure, reachable)
    layout = Layout.from_rates(parts.rates.values())
    terms = hmm.terms(structure.record)
    other_terms = _evidence_terms(parts.evidence, layout, hmm.inputs)

    hidden_classes = find_hidden_classes(structure, layout.rates)
    relabelling = Relabelling(layout)
    if parts.user_factors or parts.misreadings:
        all_terms = Program(hmm.inputs, concatenate([terms, other_terms]))
        relabelling = find_relabelling(structure, hidden_classes, layout, all_terms)

    descriptions = [
        Description(refusals=hmm.refusals()),
        *(part.describe() for part in parts.in_order),
        describe_labels(hidden_classes, relabelling, parts.rates),
        _describe_variables(build.settings),
        Description(tables=_tables_used(structure)),
    ]
    constraints = [part.can_occur for part in parts.in_order]
    return Likelihood(
        study=build.study,
        parts=parts.in_order,
        rates=RateSet(_rates_and_their_means(structure), constraints, build.occasions),
        layout=layout,
        inputs=hmm.inputs,
        data=hmm,
        terms=terms,
        other_terms=other_terms,
        description=Description.combine(descriptions),
        effort_rate=parts.effort_rate,
        relabelling=relabelling,
        hidden_classes=hidden_classes,
        evidence=parts.evidence,
        vital_rates=VitalRates.from_parts(build, parts.in_order),
        survival_is=parts.survival_is,
        has_plateaus=any(map(_has_curved_spline, parts.rates.values())),
    )


def assemble_evidence(
    study: Tables,
    parts: Sequence[Part],
    effort_rate: Rate | None = None,
    penalty: Callable[[Theta], Array] | None = None,
    weights: Mapping[str, ArrayLike] | None = None,
) -> Likelihood:
    """Return the model that some `Evidence` makes of a study by itself, with no marked animals.

    The parts' rates must be bound already. `penalty` gives further terms of the log-likelihood, and
    `weights` names any weights that the evidence carries.
    """
    rates = rates_of(parts)
    layout = Layout.from_rates(rates.values())
    inputs = layout.new_inputs()
    sources = [part for part in parts if isinstance(part, Evidence)]
    data = EvidenceData(sources, study, layout, inputs, weights or {})
    other_terms = penalty(layout.split(inputs)) if penalty else np.zeros(0)
    return Likelihood(
        study=study,
        parts=parts,
        rates=RateSet(rates),
        layout=layout,
        inputs=inputs,
        data=data,
        terms=data.terms(data.record),
        other_terms=inputs.tape.lift(other_terms),
        description=Description.combine(part.describe() for part in parts),
        effort_rate=effort_rate,
        relabelling=Relabelling(layout),
    )


def _find_cells(
    hmm_class: type[HiddenMarkovModel], structure: Structure, reachable: Reachable
) -> dict[str, pd.DataFrame]:
    """Return the cells on which the model calls each rate, by a trial run without parameters."""
    finder = CellFinder()
    with np.errstate(all="ignore"):  # the values of this run mean nothing
        hmm_class.compute_matrices(structure, finder, reachable)
    return finder.cells_by_rate


def _evidence_terms(evidence: Sequence[Evidence], layout: Layout, inputs: Expr) -> Expr:
    """Return the pointwise log-likelihood of all the evidence, on the model's tape."""
    theta = layout.split(inputs)
    terms: list[Array] = [np.zeros(0)]
    for source in evidence:
        terms.append(source.log_likelihood(theta, source.observed()))
    return inputs.tape.lift(concatenate(terms))


def _rates_and_their_means(structure: Structure) -> dict[str, Rate]:
    """Return each rate by name, followed by its mean over the user's factors if it has one."""
    rates = {}
    for rate in structure.parts.rates.values():
        rates[rate.name] = rate
        mean = mean_over_entrants(structure, rate)
        if mean:
            rates[mean.name] = mean
    return rates


def _tables_used(structure: Structure) -> list[str]:
    """Name the tables that make the histories, and `covariates` if a formula reads any of it."""
    occasions = structure.occasions
    tables = list(_TABLES_OF_HISTORIES)
    if occasions.first_captures.are_releases:
        tables.append("m_array")
    if any(name in structure.contexts.table for name in occasions.user_columns("covariates")):
        tables.append("covariates")
    return tables


def _has_curved_spline(rate: Rate) -> bool:
    """Return whether a rate can rise without limit where data are few, as for the oldest animals."""
    bases = [effect.block.basis for effect in rate.linear_effects]
    return any(basis is not None and basis.degree > 1 for basis in bases)


def _describe_variables(settings: MarkovSettings) -> Description:
    """Return the definitions of the user's own variables, for the printed model and the methods."""
    facts = {}
    methods = []
    for name, text in settings.variables.items():
        facts[f"variable {name}"] = text
        methods.append(f"The variable {name} stands for {text}.")
    return Description(facts=facts, methods=methods)
