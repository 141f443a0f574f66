"""From a study and settings to the penguin model's `Likelihood`."""

from dataclasses import replace
from functools import partial

import numpy as np

from resight.engine.expression import Array
from resight.errors import InputError, warn
from resight.families.family import Family
from resight.families.penguins.age_structure import RESIDUALS, Population
from resight.families.penguins.colony import Colony, ColonyData, PaperObjective
from resight.families.penguins.m_array import MArray
from resight.families.penguins.penguin_description import describe
from resight.families.penguins.penguin_settings import PenguinSettings
from resight.families.penguins.sources import MoultCounts, Resightings
from resight.formula.language.variables import Variables
from resight.model.build_context import RateMaker
from resight.model.label_switching.relabelling import Labels
from resight.model.layout import Layout, Unknowns
from resight.model.likelihood import Likelihood
from resight.model.predict.rate_set import Rates
from resight.parts.counts.lognormal import refuse_zeros
from resight.study.consistency import column
from resight.study.tables import Tables


def build(study: Tables, settings: PenguinSettings, weight: float | None = None) -> Likelihood:
    """A true likelihood; or, given D² as `weight`, the paper's penalised quasi-likelihood."""
    colony = _colony(study, settings, weight)
    birds = colony.resightings
    rates = [*colony.population.rates, *(birds.rates if birds else [])]
    theta = Unknowns(rates)
    terms = colony.terms(theta, colony.observed)
    penalty: Array = np.zeros(0)
    if weight is not None:
        residuals = theta[RESIDUALS] / settings.residual_sd
        penalty = residuals * residuals * -0.5
    layout = Layout.of(rates)
    description = describe(colony, layout.size, weighted=weight is not None)
    # the weighted model is built many times over, and its result gives the warning
    if weight is None:
        for doubt in description.doubts:
            warn(doubt)
    return Likelihood(
        study=study,
        rates=Rates({rate.name: rate for rate in rates}),
        layout=layout,
        inputs=layout.join(theta),
        terms=theta.tape.lift(terms),
        other_terms=theta.tape.lift(penalty),
        data=ColonyData(colony, study, layout, theta, weight),
        description=description,
        derive=colony.population.derived,
        effort=birds.resighting if birds else None,
        labels=Labels(layout),
        objective=PaperObjective(colony, layout),
        has_plateaus=True,  # a season's survival can rest on its upper bound
    )


def _colony(study: Tables, settings: PenguinSettings, weight: float | None) -> Colony:
    counts, has_m_array = study.get("counts"), "m_array" in study and not study["m_array"].empty
    if counts is None or "adults" not in counts or not (has_m_array or settings.m_array == "none"):
        raise InputError(
            "This model needs the tables counts (season, adults, juveniles) and, unless m_array = "
            "'none', m_array."
        )
    if "deaths" in study:
        raise InputError(
            "This model cannot use deaths. To fit it without them, use study.replace(deaths=None)."
        )
    refuse_zeros(counts, ["adults", "juveniles"])
    m_array = (
        None
        if settings.m_array == "none"
        else MArray(study["m_array"], settings.drop_last_seen, settings.m_array)
    )
    known = np.append(counts["season"], m_array.seasons if m_array else [])
    seasons = np.arange(int(known.min()), int(known.max()) + 1)

    table = counts.set_index("season").reindex(seasons)
    adults, young = column(table, "adults").to_numpy(), column(table, "juveniles").to_numpy()
    if (~np.isnan(adults)).sum() < 3:
        raise InputError("This model needs counts of adults in at least three seasons.")
    log_females, log_share = (
        np.log(adults * settings.female_share),
        np.log(young / (young + adults)),
    )

    covariates = table.drop(columns=["adults", "juveniles"], errors="ignore")
    maker = RateMaker(settings, Variables(frozenset({"season"}), covariates))
    population = Population.of(
        maker, seasons, first_count=float(np.exp(log_females[~np.isnan(adults)][0]))
    )
    return Colony(
        population,
        MoultCounts(
            "adults", seasons, log_females, settings.count_sd, lambda census: census.adults
        ),
        MoultCounts("share", seasons, log_share, settings.juvenile_sd, lambda census: census.share),
        Resightings.of(maker, m_array, population, weight) if m_array else None,
    )


def _weighted(weight: float) -> Family[PenguinSettings]:
    return replace(PENGUINS, build=partial(build, weight=weight))


PENGUINS: Family[PenguinSettings] = Family("penguins", PenguinSettings, build, _weighted)
