"""From a list of parts to a `Likelihood`."""

from collections.abc import Mapping, Sequence

import numpy as np

from resight.formula.rates import Rate
from resight.hmm.expression import concatenate
from resight.hmm.program import Program
from resight.likelihood import hidden, matrices, sequences
from resight.likelihood.about import APPARENT, About, Derived
from resight.likelihood.captured import Captured
from resight.likelihood.chain import Chain
from resight.likelihood.entering import entering_unseen
from resight.likelihood.entrants import entry_mean
from resight.likelihood.labels import Labels
from resight.likelihood.layout import Layout, Unknowns
from resight.likelihood.likelihood import Likelihood
from resight.likelihood.protocols import Part
from resight.likelihood.rates import Rates
from resight.likelihood.roles import rates_of
from resight.likelihood.scope import Scope
from resight.likelihood.settings import MarkovSettings
from resight.likelihood.silence import empty_surveys, never_seen_again
from resight.likelihood.structure import Structure
from resight.likelihood.vitals import Vitals


def assemble[S: MarkovSettings](scope: Scope[S], parts: Sequence[Part]) -> Likelihood:
    """The hidden Markov model that these parts make of a study."""
    structure, rates = Structure.of(scope, parts), rates_of(parts)
    evidence, recovery = structure.roles.evidence, structure.roles.recovery

    # Each rate is used here for the first time, on the cells that can occur. That gives it its parameters.
    theta = Unknowns(rates.values())
    on_tape = matrices.build(structure, theta)
    terms = sequences.terms(structure, on_tape, structure.record)
    other_terms = concatenate([np.zeros(0), *(part.terms(theta) for part in evidence)])
    layout = Layout.of(rates.values())
    inputs = layout.join(theta)
    other_terms = theta.tape.lift(other_terms)

    classes, labels = hidden.hidden_classes(structure, layout.rates), Labels(layout)
    if structure.roles.traits or structure.roles.misreadings:
        labels = hidden.labels(structure, classes, layout, Program(inputs, concatenate([terms, other_terms])))
    unseen = About(
        refusals=[*entering_unseen(structure), *never_seen_again(structure), *empty_surveys(structure, rates)]
    )
    said = [
        unseen,
        *(part.about() for part in parts),
        hidden.about_labels(classes, labels, rates),
        _definitions(scope.settings),
        About(tables=_tables_used(structure)),
    ]

    def derive(rates: Rates) -> dict[str, Derived]:
        return {name: derived for part in parts for name, derived in part.derived(rates).items()}

    return Likelihood(
        study=scope.study,
        rates=Rates(_with_means(structure, rates), [part.possible for part in parts], scope.occasions),
        layout=layout,
        inputs=inputs,
        terms=terms,
        other_terms=other_terms,
        data=(Captured if scope.occasions.counts_animals else Chain)(structure, on_tape, inputs),
        about=About.of_all(said),
        derive=derive,
        effort=structure.roles.effort,
        evidence=evidence,
        vitals=Vitals.of(scope, parts),
        survival_is=recovery.meaning() if recovery else APPARENT,
        labels=labels,
        classes=classes,
        has_plateaus=any(map(_can_soar, rates.values())),
    )


def _tables_used(structure: Structure) -> list[str]:
    """Name the tables that make the histories, and `covariates` if a formula reads any of its columns."""
    occasions = structure.occasions
    used = ["animals", "sightings", "seasons", "unsearched", "deaths", "visits", "captures"]
    if occasions.are_releases:
        used.append("m_array")
    if any(name in structure.contexts.table for name in occasions.own_columns("covariates")):
        used.append("covariates")
    return used


def _can_soar(rate: Rate) -> bool:
    """A curved spline can rise without limit where the data are few, as for the oldest animals."""
    return any(block.basis and block.basis.degree > 1 for block, _ in rate.terms)


def _with_means(structure: Structure, rates: Mapping[str, Rate]) -> dict[str, Rate]:
    """Each rate, followed by its mean over the user's factors if it has one."""
    found = [one for rate in rates.values() for one in (rate, entry_mean(structure, rate)) if one]
    return {rate.name: rate for rate in found}


def _definitions(settings: MarkovSettings) -> About:
    return About(
        facts={f"variable {name}": text for name, text in settings.variables.items()},
        methods=[f"The variable {name} stands for {text}." for name, text in settings.variables.items()],
    )
