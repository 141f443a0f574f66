"""What is said of a penguin model: its methods, its doubts, its checks and its figures."""

import numpy as np

from resight.families.penguins.colony import Colony, Counts
from resight.families.penguins.penguin_settings import PenguinSettings
from resight.model.description import Description, Discrepancy, Figure, Misfits, Returns, Series
from resight.model.layout import Numbers

_BARELY = 0.85  # parameters for each observation
_CHECKS = {  # by source: the check's name, and its advice
    "adults": (
        "adult_counts",
        "The counts of adults stray further than count_sd allows. Raise it, or free survival.",
    ),
    "share": (
        "juvenile_share",
        "The juvenile shares stray further than juvenile_sd allows. Raise it, or residual_sd.",
    ),
    "m_array": (
        "m_array",
        "The m-array departs from the model. Plot it, and try drop_last_seen for a row that "
        "stands out.",
    ),
}


def describe(colony: Colony, parameters: int, weighted: bool) -> Description:
    """For a model with this many parameters, whose m-array is `weighted` or has a true likelihood."""
    settings = colony.population.settings
    return Description(
        facts={
            "m-array": settings.m_array,
            "survival at most": f"{colony.population.survival.bounds[1]:.4f}",
        },
        methods=_methods(settings, weighted),
        doubts=_doubts(parameters, sum(len(source.labels) for source in colony.sources.values())),
        checks={
            name: _check(colony, source, advice)
            for source, (name, advice) in _CHECKS.items()
            if source in colony.sources and not np.isnan(colony.observed[source]).all()
        },
        figures=_figures(colony),
        tables=["counts", "m_array"] if colony.resightings else ["counts"],
    )


def _methods(settings: PenguinSettings, weighted: bool) -> list[str]:
    counts = (
        "We fitted the age-structured model of Robinson and Butterworth (2009), with breeding "
        f"from age {settings.first_breeding_age}, a plus group at {settings.plus_group} and "
        f"mortality of at least {settings.least_mortality}. Adult counts and the juvenile share "
        f"were lognormal (σ = {settings.count_sd} and {settings.juvenile_sd})."
    )
    if settings.m_array == "none":
        return [counts]
    distribution = "Poisson" if settings.m_array == "poisson" else "multinomial"
    spread = (
        "a quasi-likelihood weighted by 1 / D²"
        if weighted
        else "variance D² times that distribution's"
    )
    m_array = f"The m-array was over-dispersed {distribution}, with {spread}"
    if settings.drop_last_seen:
        m_array += (
            f", leaving out birds last seen in {', '.join(map(str, settings.drop_last_seen))}"
        )
    return [counts, f"{m_array}."]


def _doubts(parameters: int, observations: int) -> list[str]:
    if parameters <= _BARELY * observations:
        return []
    return [
        f"The data barely identify this model: it has {parameters} parameters for {observations} "
        "observations, so it can match almost any counts, and its estimates rest on its priors or "
        "penalty. Add an m-array, or simplify survival."
    ]


def _check(colony: Colony, name: str, advice: str) -> Discrepancy:
    source = colony.sources[name]

    def misfits(theta: Numbers, replicate: Counts, rng: np.random.Generator) -> Misfits:
        census = colony.population.census(theta)
        return Misfits(
            *(
                source.chi_square(theta, census, values)
                for values in (source.observed, replicate[name])
            )
        )

    return Discrepancy("Chi-square", advice, misfits)


def _figures(colony: Colony) -> dict[str, Figure]:
    figures: dict[str, Figure] = {
        "adult_counts": Series("adult_females", "Adult females", np.exp(colony.adults.logs)),
        "juvenile_share": Series("juvenile_share", "Juvenile share", np.exp(colony.share.logs)),
    }
    if birds := colony.resightings:
        figures["m_array"] = Returns(
            birds.m_array.seasons, birds.observed, birds.used.any(1), birds.expected
        )
    return figures
