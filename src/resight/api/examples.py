"""Simulated studies, at the size and estimates of the published reports.

The real records are not public. A *design* is a study with only its entries and its effort, from
which a model simulates the rest.
"""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
import pandas as pd

from resight.api.families import AbundanceModel, BreedingModel
from resight.api.loading import load_model
from resight.api.study import Study, tables_of
from resight.errors import unknown

# The number of females that were marked, by season of birth.
SEA_LION_COHORTS = {
    1990: 25,
    1991: 55,
    1992: 80,
    1993: 60,
    1998: 250,
    1999: 205,
    2000: 230,
    2001: 262,
    2002: 157,
    2003: 200,
    2004: 215,
    2005: 205,
    2006: 189,
}
_PUPPING_COHORTS = {
    1987: 99,
    1990: 154,
    1991: 192,
    1992: 233,
    1993: 195,
    1998: 261,
    1999: 218,
    2000: 248,
    2001: 285,
    2002: 174,
    2003: 215,
}
_FIELD_DAYS = [70, 68, 55, 62, 52, 80, 76, 66, 48, 74, 78, 54, 76, 64]  # from 1998
_FIRST_YEAR_SURVIVAL = [0.2, 0.4, 0.52, 0.65, 0.66, 0.24, 0.48, 0.37, 0.51, 0.47, 0.82]  # by cohort
_SEA_LION_CLASSES = [
    "0-3, nonbreeder",
    "4-14, nonbreeder",
    "4-14, breeder",
    "15+, nonbreeder",
    "15+, breeder",
]


def _birth_seasons(cohorts: dict[int, int], scale: float) -> np.ndarray:
    """Return each animal's season of birth, with every cohort's size multiplied by `scale`."""
    sizes = [round(size * scale) for size in cohorts.values()]
    return np.repeat(list(cohorts), sizes)


def _animal_names(count: int) -> list[str]:
    return [f"SIM{number:05}" for number in range(1, count + 1)]


def _by_season(first_season: int, values: Iterable[float]) -> dict[int, float]:
    """Return values by season, for consecutive seasons."""
    return dict(enumerate(values, start=first_season))


def sea_lion_design(rng: np.random.Generator, scale: float = 1) -> Study:
    """Return the design of the sea lion study.

    Pups enter at birth, and the older cohorts when first seen, from 1998.
    """
    born = _birth_seasons(SEA_LION_COHORTS, scale)
    count = len(born)
    is_old = born < 1998
    brand_draw, chip_draw, tag_draw, status_draw = rng.random((4, count))
    seasons_until_seen = np.minimum(rng.geometric(0.55, count), 6)
    first_season = np.where(is_old, 1997 + seasons_until_seen, born)

    brand_chance = np.select([is_old, born == 2000], [0.14, 0.52], default=0)
    has_chip = np.where(is_old, chip_draw < 0.33, (born >= 1999) & (born <= 2003))
    has_lost_a_tag = is_old & (tag_draw < 0.55)
    is_breeder = is_old & (status_draw < 0.67)

    names = _animal_names(count)
    animals = {
        "animal": names,
        "birth_season": born,
        "first_season": first_season,
        "last_season": np.minimum(born + 20, 2011),
        "brand": brand_draw < brand_chance,
        "chip": has_chip,
    }
    entries = {
        "animal": names,
        "season": first_season,
        "days_seen": 1,
        "tags": np.where(has_lost_a_tag, 1, 2),
        "status": np.where(is_breeder, "breeder", "nonbreeder"),
    }
    seasons = {"season": range(1998, 2012), "field_days": _FIELD_DAYS}
    return Study(
        pd.DataFrame(animals),
        pd.DataFrame(entries),
        pd.DataFrame(seasons),
        simulated=True,
        spans_new_year=True,
    )


def sea_lion_parameters(rng: np.random.Generator) -> dict[str, object]:
    """Return the report's estimates for `sealion_classes_zib`, with detection varying by season."""
    effort = _by_season(1998, rng.lognormal(0, 0.25, len(_FIELD_DAYS)))

    def detection(cells: pd.DataFrame) -> np.ndarray:
        is_breeder = cells["state"] == "breeder"
        is_adult = cells["adult"] == 1
        base_odds = np.select([is_breeder, is_adult], [0.135, 0.053], default=0.016)
        mark_factor = cells["mark"].astype(str).map({"tag": 1, "brand": 2.6, "chip": 0.09})
        second_tag_factor = 1.3 ** cells["two_tags"]
        season_factor = cells["season"].astype(int).map(effort)
        odds = base_odds * mark_factor * second_tag_factor * season_factor
        return odds / (1 + odds)

    def by_class(*rates: float) -> dict[str, float]:
        return dict(zip(_SEA_LION_CLASSES, rates, strict=True))

    return {
        "survival": by_class(0.76, 0.90, 0.95, 0.78, 0.85),
        "survival_season_sd": [0.35, 0.25],
        "breeding": by_class(0.04, 0.30, 0.65, 0.33, 0.58),
        "breeding_season_sd": [0.35, 0.35],
        "tag_loss": {(1, 0): 0.11, (2, 0): 0.04, (2, 1): 0.14},
        "availability": by_class(0.40, 0.65, 0.97, 0.55, 0.93),
        "detection": detection,
    }


def _sea_lions(rng: np.random.Generator) -> Study:
    """Simulate the sea lion study, with the doubtful and missing cells of real field records."""
    model = load_model("sealion_classes_zib", sea_lion_design(rng))
    study = model.simulate(sea_lion_parameters(rng), rng)
    sightings = tables_of(study).sightings
    rows = sightings.merge(study.animals, on="animal")
    status_draw, tag_draw = rng.random((2, len(rows)))

    # Some adults show only weak signs of breeding.
    age = rows["season"] - rows["birth_season"]
    is_probable = (rows["status"] == "nonbreeder") & (age > 4) & (status_draw < 0.1)
    status = rows["status"].mask(is_probable, "probable")

    # A brand is often read from too far off to count the tags.
    is_resighting = rows["season"] > rows["first_season"]
    is_uncounted = is_resighting & (rows["brand"] == 1) & (tag_draw < 0.6)
    tags = rows["tags"].mask(is_uncounted)
    return study.replace(sightings=sightings.assign(status=status, tags=tags))


BYCATCH_SETTINGS: dict[str, object] = {
    "age_classes": [0, 1, 4],
    "first_breeding_age": 4,
    "independent_tags": True,
    "survival": "0 + age_class:state",
    "fidelity": "1",
    "reporting": "0 + cause",
    "causes": ["bycatch", "other"],
}
BYCATCH_PARAMETERS: dict[str, object] = {
    "survival": {
        "0, nonbreeder": 0.65,
        "1-3, nonbreeder": 0.84,
        "4+, nonbreeder": 0.88,
        "4+, breeder": 0.92,
    },
    "breeding": {"nonbreeder": 0.35, "breeder": 0.7},
    "tag_loss": 0.08,
    "detection": {"nonbreeder": 0.45, "breeder": 0.85},
    "fidelity": 0.97,
    "cause": {"bycatch": 0.2, "other": 0.8},
    "reporting": {"bycatch": 0.4, "other": 0.06},
}


def _pups_design() -> Study:
    """Return a design of 200 pups a year for 12 years, a fifth of them branded."""
    born = np.repeat(np.arange(2001, 2013), 200)
    names = _animal_names(len(born))
    is_branded = np.arange(len(born)) % 5 == 0
    animals = {"animal": names, "birth_season": born, "first_season": born, "brand": is_branded}
    entries = {"animal": names, "season": born, "status": "nonbreeder", "tags": 2}
    seasons = {"season": range(2001, 2019)}
    return Study(
        pd.DataFrame(animals), pd.DataFrame(entries), pd.DataFrame(seasons), simulated=True
    )


def _bycatch(rng: np.random.Generator) -> Study:
    """Simulate sea lions that are also found dead. No report gave the rates: they are invented."""
    design = _pups_design()
    seasons = tables_of(design).seasons.assign(deaths_sought=True)
    no_deaths = pd.DataFrame(columns=["animal", "season"])
    design = design.replace(seasons=seasons, deaths=no_deaths)
    return BreedingModel(design, **BYCATCH_SETTINGS).simulate(BYCATCH_PARAMETERS, rng)


def _missed_pups(rng: np.random.Generator) -> Study:
    """Simulate mothers who are often seen alone, with the rates of "bycatch" but no deaths seen.

    A look shows a mother's pup 55% of the time, and half of those looks prove that it is hers.
    """
    setting_names = ("age_classes", "first_breeding_age", "independent_tags", "survival")
    settings = {name: BYCATCH_SETTINGS[name] for name in setting_names}
    rate_names = ("survival", "breeding", "tag_loss", "detection")
    truth = {name: BYCATCH_PARAMETERS[name] for name in rate_names}
    study = BreedingModel(_pups_design(), **settings).simulate(truth, rng)

    sightings = tables_of(study).sightings
    looks = 1 + rng.poisson(1.0, len(sightings))
    pup_chance = np.where(sightings["status"] == "breeder", 0.55, 0)
    looks_with_pup = rng.binomial(looks, pup_chance)
    proofs = rng.binomial(looks_with_pup, 0.5)
    status = np.select([proofs > 0, looks_with_pup > 0], ["breeder", "probable"], "nonbreeder")
    sightings = sightings.assign(
        status=status, observations=looks, breeder_observations=looks_with_pup
    )
    return study.replace(sightings=sightings)


def _photo_id_design(rng: np.random.Generator) -> Study:
    """Return a design of 6 to 10 trips each winter, with one dolphin of each sex as its pattern."""
    rows = []
    for season in range(2011, 2019):
        trip_count = rng.integers(6, 11)
        days = np.sort(rng.choice(60, trip_count, replace=False))
        for visit, day in enumerate(days, start=1):
            date = pd.Timestamp(season, 6, 1) + pd.Timedelta(days=day)
            rows.append({"season": season, "visit": visit, "date": f"{date:%Y-%m-%d}"})
    visits = pd.DataFrame(rows)
    visits["hours"] = rng.integers(2, 9, len(visits))

    captures = visits[["season", "visit"]].head(2).assign(animal=["a", "b"])
    design = Study(visits=visits, captures=captures, simulated=True)
    animals = tables_of(design).animals.assign(sex=["F", "M"])
    return design.replace(animals=animals)


def _photo_ids(rng: np.random.Generator) -> Study:
    """Simulate photographed dolphins, which are away in some winters. The rates are invented."""
    model = AbundanceModel(
        _photo_id_design(rng),
        entry="1",
        detection="log(hours)",
        emigration="1",
        returning="1",
        away_at_first=False,
    )
    truth: dict[str, object] = {
        "super_population": 320,
        "entry": 0.06,
        "survival": 0.93,
        "emigration": 0.25,
        "returning": 0.5,
        "detection": lambda cells: 1 / (1 + 20 / cells["hours"]),
    }
    return model.simulate(truth, rng)


PUPPING_PARAMETERS: dict[str, object] = {
    "pupping_peak": 0.78,
    "pupping_peak_age": 8.24,
    "pupping_rise": 2.85,
    "pupping_plateau": 2.12,
    "pupping_fall": 6.93,
    "pupping_nonbreeder_factor": 0.33,
    "survival_least_mortality": 0.03,
    "survival_curvature": 0.88,
    "survival_mortality_at_0": 0.20,
    "survival_mortality_at_20": 0.34,
    "observations_breeder": 14.19,
    "observations_age_1_2": 0.38,
    "observations_age_3": 2.36,
    "observations_age_20": 1.36,
    "first_year_survival": dict(zip(_PUPPING_COHORTS, _FIRST_YEAR_SURVIVAL, strict=True)),
    "effort": _by_season(2000, [0.5, 0.68, 0.9, 1.16, 1.13, 0.82, 0.78]),
    "birth": _by_season(2000, [0.44, 0.1, 0.17, 0.09, 0.25, 0.28, 0.27, 0.45]),
    "variance_to_mean": {"nonbreeder": 14.65, "breeder": 5.09},
    "breeder_share": {"nonbreeder": 0.003, "breeder": 0.37},
    "brand_factor": 1.99,
    "zero_factor": 0.86,
    "share_shape": 10.24,
}


def pupping_design(scale: float = 1) -> Study:
    """Return the design of the pupping report, whose cohorts were all tagged as pups.

    Over half of those born in 2000 are branded.
    """
    born = _birth_seasons(_PUPPING_COHORTS, scale)
    is_five_in_nine = np.arange(len(born)) % 9 < 5
    animals = {
        "animal": _animal_names(len(born)),
        "birth_season": born,
        "first_season": born,
        "brand": (born == 2000) & is_five_in_nine,
    }
    sighting_columns = ["animal", "season", "observations", "breeder_observations", "birth"]
    return Study(
        pd.DataFrame(animals),
        pd.DataFrame(columns=sighting_columns),
        pd.DataFrame({"season": range(2000, 2008)}),
        simulated=True,
        spans_new_year=True,
    )


def _pupping(rng: np.random.Generator) -> Study:
    """Simulate the pupping study from the report's mixture model."""
    model = load_model("pupping_mixture", pupping_design())
    return model.simulate(PUPPING_PARAMETERS, rng)


def penguin_parameters(rng: np.random.Generator) -> dict[str, object]:
    """Return the estimates of the penguin paper's model A.

    The residuals of breeding success and the resighting rates are drawn near the paper's values.
    """
    mortality = [0.165, 0.02, 0.067, 0.02, 0.02, 0.161, 0.346, 0.145, 0.02, 0.02]
    mortality += [0.02, 0.02, 0.403, 0.271, 0.277, 0.477, 0.372, 0.573, 0.131]
    survival = np.exp(-np.array(mortality))
    return {
        "survival": _by_season(1989, survival),
        "breeding_success_residual": rng.normal(0, 0.25, len(mortality)),
        "resighting": _by_season(2001, rng.uniform(0.13, 0.2, 8)),
        "breeding_success_mean": 0.568,
        "initial_number": 531.6,
        "initial_decay": 0.191,
        "tagged": 22016,
        "dispersion": 4.9,
    }


def _penguins(rng: np.random.Generator) -> Study:
    """Simulate the penguins' counts and m-array. The design's numbers only mark out the seasons."""
    counts = pd.DataFrame({"season": range(1989, 2009), "adults": 1, "juveniles": 1})
    m_array = pd.DataFrame({"last_seen": [2000], "next_seen": [2008], "count": [1]})
    model = load_model("penguin_a", Study(counts=counts, m_array=m_array))
    return model.simulate(penguin_parameters(rng), rng)


_EXAMPLES: dict[str, Callable[[np.random.Generator], Study]] = {
    "sea_lions": _sea_lions,
    "bycatch": _bycatch,
    "missed_pups": _missed_pups,
    "photo_ids": _photo_ids,
    "pupping": _pupping,
    "penguins": _penguins,
}


@cache
def example(name: str) -> Study:
    """Simulate a study at the size and the estimates of a published one.

    It is no evidence about any real population.

    Parameters
    ----------
    name : "sea_lions", "bycatch", "missed_pups", "photo_ids", "pupping" or "penguins"
        "bycatch" has sea lions that are also found dead, of two causes, and "missed_pups" has
        mothers who are often seen alone. "photo_ids" has dolphins with several visits a season, for
        abundance. Their rates are invented.

    Returns
    -------
    Study
        It is the same at every call.

    Examples
    --------
    >>> study = rs.example("sea_lions")
    >>> study.simulated, len(study.seasons)
    (True, 14)
    """
    if name not in _EXAMPLES:
        raise unknown("example", name, _EXAMPLES)
    return _EXAMPLES[name](np.random.default_rng(1))
