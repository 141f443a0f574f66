"""Simulated studies, at the size and estimates of the published reports.

The real records are not public.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd

from resight.api.families import AbundanceModel, BreedingModel
from resight.api.loading import load_model
from resight.api.study import Study, tables_of
from resight.errors import unknown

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
}
SEA_LION_COHORTS |= {2003: 200, 2004: 215, 2005: 205, 2006: 189}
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
_FIELD_DAYS = [70, 68, 55, 62, 52, 80, 76, 66, 48, 74, 78, 54, 76, 64]


def sea_lion_design(rng: np.random.Generator, scale: float = 1) -> Study:
    """Entries and effort alone.

    Pups enter at birth, and the older cohorts when first seen, from 1998.
    """
    born = np.repeat(
        list(SEA_LION_COHORTS), [round(size * scale) for size in SEA_LION_COHORTS.values()]
    )
    old, (for_brand, for_chip, for_tags, for_status) = born < 1998, rng.random((4, len(born)))
    first = np.where(old, 1997 + np.minimum(rng.geometric(0.55, len(born)), 6), born)
    brand = for_brand < np.where(old, 0.14, 0.52 * (born == 2000))
    chip = np.where(old, for_chip < 0.33, (born >= 1999) & (born <= 2003))
    names = [f"SIM{k:05}" for k in range(1, len(born) + 1)]
    animals = {
        "animal": names,
        "birth_season": born,
        "first_season": first,
        "last_season": np.minimum(born + 20, 2011),
    }
    entries = {
        "animal": names,
        "season": first,
        "days_seen": 1,
        "tags": 2 - (old & (for_tags < 0.55)),
    }
    return Study(
        pd.DataFrame(animals | {"brand": brand, "chip": chip}),
        pd.DataFrame(
            entries | {"status": np.where(old & (for_status < 0.67), "breeder", "nonbreeder")}
        ),
        pd.DataFrame({"season": range(1998, 2012), "field_days": _FIELD_DAYS}),
        simulated=True,
        spans_new_year=True,
    )


def sea_lion_parameters(rng: np.random.Generator) -> dict[str, object]:
    """The report's estimates for `sealion_classes_zib`, with daily detection varying by season."""
    effort = dict(zip(range(1998, 2012), rng.lognormal(0, 0.25, 14), strict=True))

    def detection(cells: pd.DataFrame) -> np.ndarray:
        odds = np.select([cells["state"] == "breeder", cells["adult"] == 1], [0.135, 0.053], 0.016)
        odds = odds * cells["mark"].astype(str).map({"tag": 1, "brand": 2.6, "chip": 0.09})
        odds = odds * 1.3 ** cells["two_tags"] * cells["season"].astype(int).map(effort)
        return odds / (1 + odds)

    def by_class(*rates: float) -> dict[str, float]:
        cells = [
            "0-3, nonbreeder",
            "4-14, nonbreeder",
            "4-14, breeder",
            "15+, nonbreeder",
            "15+, breeder",
        ]
        return dict(zip(cells, rates, strict=True))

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
    study = load_model("sealion_classes_zib", sea_lion_design(rng)).simulate(
        sea_lion_parameters(rng), rng
    )
    sightings = tables_of(study).sightings
    rows = sightings.merge(study.animals, on="animal")
    later, (for_status, for_tags) = (
        rows["season"] > rows["first_season"],
        rng.random((2, len(rows))),
    )
    # Some adults show only weak signs of breeding; and a brand is read from too far off to count
    # the tags.
    probable = (
        (rows["status"] == "nonbreeder")
        & (rows["season"] - rows["birth_season"] > 4)
        & (for_status < 0.1)
    )
    uncounted = later & (rows["brand"] == 1) & (for_tags < 0.6)
    status, tags = rows["status"].mask(probable, "probable"), rows["tags"].mask(uncounted)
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
    """200 pups a year for 12 years, a fifth of them branded."""
    born = np.repeat(np.arange(2001, 2013), 200)
    names = [f"SIM{k:05}" for k in range(1, len(born) + 1)]
    return Study(
        pd.DataFrame(
            {
                "animal": names,
                "birth_season": born,
                "first_season": born,
                "brand": np.arange(len(born)) % 5 == 0,
            }
        ),
        pd.DataFrame({"animal": names, "season": born, "status": "nonbreeder", "tags": 2}),
        pd.DataFrame({"season": range(2001, 2019)}),
        simulated=True,
    )


def _bycatch(rng: np.random.Generator) -> Study:
    """No report gave these rates: they are invented."""
    design = _pups_design()
    seasons = tables_of(design).seasons.assign(deaths_sought=True)
    design = design.replace(seasons=seasons, deaths=pd.DataFrame(columns=["animal", "season"]))
    return BreedingModel(design, **BYCATCH_SETTINGS).simulate(BYCATCH_PARAMETERS, rng)


def _missed_pups(rng: np.random.Generator) -> Study:
    """The same life, with no deaths seen.

    A look shows a mother's pup 55% of the time, and half of those prove it.
    """
    settings = {
        name: BYCATCH_SETTINGS[name]
        for name in ("age_classes", "first_breeding_age", "independent_tags", "survival")
    }
    truth = {
        name: BYCATCH_PARAMETERS[name] for name in ("survival", "breeding", "tag_loss", "detection")
    }
    study = BreedingModel(_pups_design(), **settings).simulate(truth, rng)
    rows = tables_of(study).sightings
    looks = 1 + rng.poisson(1.0, len(rows))
    with_pup = rng.binomial(looks, 0.55 * (rows["status"] == "breeder"))
    status = np.select(
        [rng.binomial(with_pup, 0.5) > 0, with_pup > 0], ["breeder", "probable"], "nonbreeder"
    )
    return study.replace(
        sightings=rows.assign(status=status, observations=looks, breeder_observations=with_pup)
    )


def _photo_ids(rng: np.random.Generator) -> Study:
    """Dolphins that are photographed on 6 to 10 trips each winter, and are away in some.

    The rates are invented.
    """
    starts = [pd.Timestamp(year, 6, 1) for year in range(2011, 2019)]
    days = [np.sort(rng.choice(60, rng.integers(6, 11), replace=False)) for _ in starts]
    visits = pd.DataFrame(
        {"season": start.year, "visit": k + 1, "date": f"{start + pd.Timedelta(days=day):%Y-%m-%d}"}
        for start, own in zip(starts, days, strict=True)
        for k, day in enumerate(own)
    )
    visits["hours"] = rng.integers(2, 9, len(visits))
    captures = visits[["season", "visit"]].head(2).assign(animal=["a", "b"])
    design = Study(visits=visits, captures=captures, simulated=True)
    design = design.replace(animals=tables_of(design).animals.assign(sex=["F", "M"]))
    model = AbundanceModel(
        design,
        entry="1",
        detection="log(hours)",
        emigration="1",
        returning="1",
        away_at_first=False,
    )
    truth: dict[str, object] = {"super_population": 320, "entry": 0.06, "survival": 0.93}
    truth |= {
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
    "first_year_survival": dict(
        zip(
            _PUPPING_COHORTS,
            [0.2, 0.4, 0.52, 0.65, 0.66, 0.24, 0.48, 0.37, 0.51, 0.47, 0.82],
            strict=True,
        )
    ),
    "effort": dict(zip(range(2000, 2007), [0.5, 0.68, 0.9, 1.16, 1.13, 0.82, 0.78], strict=True)),
    "birth": dict(
        zip(range(2000, 2008), [0.44, 0.1, 0.17, 0.09, 0.25, 0.28, 0.27, 0.45], strict=True)
    ),
    "variance_to_mean": {"nonbreeder": 14.65, "breeder": 5.09},
    "breeder_share": {"nonbreeder": 0.003, "breeder": 0.37},
    "brand_factor": 1.99,
    "zero_factor": 0.86,
    "share_shape": 10.24,
}


def pupping_design(scale: float = 1) -> Study:
    """The report's cohorts, all tagged as pups. Over half of those born in 2000 are branded."""
    born = np.repeat(
        list(_PUPPING_COHORTS), [round(size * scale) for size in _PUPPING_COHORTS.values()]
    )
    animals = {
        "animal": [f"SIM{k:05}" for k in range(1, len(born) + 1)],
        "birth_season": born,
        "first_season": born,
    }
    return Study(
        pd.DataFrame(animals | {"brand": (born == 2000) & (np.arange(len(born)) % 9 < 5)}),
        pd.DataFrame(columns=["animal", "season", "observations", "breeder_observations", "birth"]),
        pd.DataFrame({"season": range(2000, 2008)}),
        simulated=True,
        spans_new_year=True,
    )


def _pupping(rng: np.random.Generator) -> Study:
    return load_model("pupping_mixture", pupping_design()).simulate(PUPPING_PARAMETERS, rng)


def penguin_parameters(rng: np.random.Generator) -> dict[str, object]:
    """The paper's model A, with residuals of breeding success and resighting rates drawn near its
    values.
    """
    mortality = [0.165, 0.02, 0.067, 0.02, 0.02, 0.161, 0.346, 0.145, 0.02, 0.02]
    mortality += [0.02, 0.02, 0.403, 0.271, 0.277, 0.477, 0.372, 0.573, 0.131]
    return {
        "survival": dict(zip(range(1989, 2008), np.exp(-np.array(mortality)), strict=True)),
        "breeding_success_residual": rng.normal(0, 0.25, 19),
        "resighting": dict(zip(range(2001, 2009), rng.uniform(0.13, 0.2, 8), strict=True)),
        "breeding_success_mean": 0.568,
        "initial_number": 531.6,
        "initial_decay": 0.191,
        "tagged": 22016,
        "dispersion": 4.9,
    }


def _penguins(rng: np.random.Generator) -> Study:
    design = Study(
        counts=pd.DataFrame({"season": range(1989, 2009), "adults": 1, "juveniles": 1}),
        m_array=pd.DataFrame({"last_seen": [2000], "next_seen": [2008], "count": [1]}),
    )
    return load_model("penguin_a", design).simulate(penguin_parameters(rng), rng)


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
