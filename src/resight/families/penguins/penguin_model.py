"""The penguin family, which makes a likelihood of a study's moult counts and m-array."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from resight.errors import InputError, warn
from resight.families.family import Family, Reweighted
from resight.families.penguins.age_structure import Population
from resight.families.penguins.m_array import MArray
from resight.families.penguins.moult_counts import MoultCounts
from resight.families.penguins.paper_objective import estimate_dispersion, log_penalty
from resight.families.penguins.penguin_settings import PenguinSettings
from resight.families.penguins.resightings import Resightings
from resight.formula.effects.fixed_effect import PriorDefaults
from resight.formula.language.variables import Variables
from resight.model.assembly import assemble_evidence
from resight.model.build_context import RateMaker
from resight.model.descriptions.description import Description
from resight.model.likelihood import Likelihood
from resight.model.protocols.part import Part
from resight.parts.counts.lognormal import refuse_zero_counts
from resight.study.consistency import column
from resight.study.tables import Tables

_FEWEST_COUNTS = 3
_BARELY_IDENTIFIED = 0.85  # parameters for each observation


@dataclass(frozen=True)
class PenguinFamily(Family[PenguinSettings]):
    """The penguin model, with a true likelihood.

    If D² is given as `dispersion`, it has the paper's penalised quasi-likelihood instead.
    """

    dispersion: float | None = None

    def build(self, study: Tables, settings: PenguinSettings) -> Likelihood:
        """Return the likelihood, or the quasi-likelihood, of a study."""
        parts = _penguin_parts(study, settings, self.dispersion)
        resighting_rates = [part.resighting for part in parts if isinstance(part, Resightings)]
        is_quasi = self.dispersion is not None
        likelihood = assemble_evidence(
            study,
            parts,
            effort_rate=resighting_rates[0] if resighting_rates else None,
            penalty=partial(log_penalty, residual_sd=settings.residual_sd) if is_quasi else None,
            weights={"quasi-likelihood weights": [self.dispersion or 0.0]},
        )
        doubts = _doubt_if_barely_identified(likelihood)
        if not is_quasi:  # which is built many times over, so its result gives the warning
            for doubt in doubts:
                warn(doubt)
        description = Description.combine([likelihood.description, Description(doubts=doubts)])
        # The plateau is where a season's survival rests on its upper bound.
        return replace(likelihood, description=description, has_plateaus=True)

    def for_maximum(self) -> PenguinFamily:
        """Return the family with the paper's quasi-likelihood, starting from a D² of 1."""
        return replace(self, dispersion=1.0)

    def reweight(self, likelihood: Likelihood, maximum: np.ndarray) -> Reweighted:
        """Return the family with D² as it is estimated at a maximum."""
        if self.dispersion is None:
            return super().reweight(likelihood, maximum)
        population = next(part for part in likelihood.parts if isinstance(part, Population))
        dispersion, corrected = estimate_dispersion(likelihood, maximum)
        if population.settings.correct_dispersion and not np.isnan(corrected):
            dispersion = corrected
        change = abs(dispersion - self.dispersion) / dispersion
        return Reweighted(replace(self, dispersion=dispersion), change)


def _penguin_parts(
    study: Tables, settings: PenguinSettings, dispersion: float | None
) -> Sequence[Part]:
    """Return the population, its moult counts, and any resightings."""
    _refuse_other_studies(study, settings)
    counts = study["counts"]
    m_array = None
    seasons_with_data = counts["season"].to_numpy()
    if settings.m_array != "none":
        m_array = MArray.from_table(study["m_array"], settings.drop_last_seen, settings.m_array)
        seasons_with_data = np.append(seasons_with_data, m_array.seasons)
    seasons = np.arange(int(seasons_with_data.min()), int(seasons_with_data.max()) + 1)

    by_season = counts.set_index("season").reindex(seasons)
    adults = column(by_season, "adults").to_numpy()
    juveniles = column(by_season, "juveniles").to_numpy()
    females = adults * settings.female_share
    counted_females = females[~np.isnan(females)]
    if len(counted_females) < _FEWEST_COUNTS:
        raise InputError("This model needs counts of adults in at least three seasons.")

    covariates = by_season.drop(columns=["adults", "juveniles"], errors="ignore")
    maker = RateMaker(
        settings=settings,
        variables=Variables(frozenset({"season"}), covariates),
        prior_defaults=PriorDefaults(share_a_mean=not settings.independent_priors),
    )
    population = Population.make(maker, seasons, first_count=float(counted_females[0]))
    logs = np.log([females, juveniles / (juveniles + adults)])
    parts = [population, MoultCounts(population, logs, counts)]
    if m_array:
        parts.append(Resightings.make(maker, m_array, population, dispersion))
    return parts


def _refuse_other_studies(study: Tables, settings: PenguinSettings) -> None:
    has_counts = "counts" in study and "adults" in study["counts"]
    has_m_array = "m_array" in study and not study["m_array"].empty
    if not has_counts or (settings.m_array != "none" and not has_m_array):
        raise InputError(
            "This model needs the tables counts (season, adults, juveniles) and, unless "
            "m_array = 'none', m_array."
        )
    if "deaths" in study:
        raise InputError(
            "This model cannot use deaths. To fit it without them, use study.replace(deaths=None)."
        )
    refuse_zero_counts(study["counts"], ["adults", "juveniles"])


def _doubt_if_barely_identified(likelihood: Likelihood) -> list[str]:
    parameter_count = likelihood.layout.size
    observation_count = len(likelihood.data.units)
    if parameter_count <= _BARELY_IDENTIFIED * observation_count:
        return []
    return [
        f"The data barely identify this model: it has {parameter_count} parameters for "
        f"{observation_count} observations, so it can match almost any counts, and its estimates "
        "rest on its priors or penalty. Add an m-array, or simplify survival."
    ]


PENGUINS = PenguinFamily("penguins", PenguinSettings)
