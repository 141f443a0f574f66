"""From a list of parts to a `Likelihood`."""

from collections.abc import Mapping, Sequence

import numpy as np

from resight.engine.expression import concatenate
from resight.engine.program import Program
from resight.formula.rates.rate import Rate
from resight.model.abundance.captured import Captured
from resight.model.build_context import BuildContext
from resight.model.demography.vital_rates import Vitals
from resight.model.description import APPARENT, Derived, Description
from resight.model.empty_records import empty_surveys, never_seen_again
from resight.model.hmm_likelihood import HiddenMarkovModel
from resight.model.label_switching import hidden_classes as hidden
from resight.model.label_switching.relabelling import Labels
from resight.model.layout import Layout, Unknowns
from resight.model.likelihood import Likelihood
from resight.model.markov import matrices, sequences
from resight.model.markov.entry_means import entry_mean
from resight.model.markov.initial_states import entering_unseen
from resight.model.markov.structure import Structure
from resight.model.model_settings import MarkovSettings
from resight.model.parts_by_kind import rates_of
from resight.model.predict.rate_set import Rates
from resight.model.protocols import Part


def assemble[S: MarkovSettings](build: BuildContext[S], parts: Sequence[Part]) -> Likelihood:
    """The hidden Markov model that these parts make of a study."""
    structure, rates = Structure.of(build, parts), rates_of(parts)
    evidence, recovery = structure.roles.evidence, structure.roles.recovery

    # Each rate is used here for the first time, on the cells that can occur. That gives it its
    # parameters.
    theta = Unknowns(rates.values())
    on_tape = matrices.build(structure, theta)
    terms = sequences.terms(structure, on_tape, structure.record)
    other_terms = concatenate([np.zeros(0), *(part.terms(theta) for part in evidence)])
    layout = Layout.of(rates.values())
    inputs = layout.join(theta)
    other_terms = theta.tape.lift(other_terms)

    classes, labels = hidden.hidden_classes(structure, layout.rates), Labels(layout)
    if structure.roles.traits or structure.roles.misreadings:
        labels = hidden.labels(
            structure, classes, layout, Program(inputs, concatenate([terms, other_terms]))
        )
    unseen = Description(
        refusals=[
            *entering_unseen(structure),
            *never_seen_again(structure),
            *empty_surveys(structure, rates),
        ]
    )
    said = [
        unseen,
        *(part.describe() for part in parts),
        hidden.about_labels(classes, labels, rates),
        _definitions(build.settings),
        Description(tables=_tables_used(structure)),
    ]

    def derive(rates: Rates) -> dict[str, Derived]:
        return {name: derived for part in parts for name, derived in part.derived(rates).items()}

    return Likelihood(
        study=build.study,
        rates=Rates(
            _with_means(structure, rates), [part.possible for part in parts], build.occasions
        ),
        layout=layout,
        inputs=inputs,
        terms=terms,
        other_terms=other_terms,
        data=(Captured if build.occasions.counts_animals else HiddenMarkovModel)(
            structure, on_tape, inputs
        ),
        description=Description.of_all(said),
        derive=derive,
        effort=structure.roles.effort,
        evidence=evidence,
        vitals=Vitals.of(build, parts),
        survival_is=recovery.meaning() if recovery else APPARENT,
        labels=labels,
        classes=classes,
        has_plateaus=any(map(_can_soar, rates.values())),
    )


def _tables_used(structure: Structure) -> list[str]:
    """Name the tables that make the histories, and `covariates` if a formula reads any of its
    columns.
    """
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


def _definitions(settings: MarkovSettings) -> Description:
    return Description(
        facts={f"variable {name}": text for name, text in settings.variables.items()},
        methods=[
            f"The variable {name} stands for {text}." for name, text in settings.variables.items()
        ],
    )
