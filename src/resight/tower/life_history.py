"""Gilbert and Chilvers' cows: a domed pupping rate and U-shaped mortality, whatever is observed of them."""

from collections.abc import Mapping
from functools import reduce
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from resight.data.consistency import column
from resight.data.faults import Faults, unnumbered
from resight.data.study import Study
from resight.errors import InputError, listing
from resight.formula.curves import Curve, Shape
from resight.formula.predictor import Theta
from resight.formula.priors import POSITIVE, UNIT
from resight.formula.rates import Choice, Rate
from resight.formula.settings import RateSettings
from resight.hmm.expression import Array, at_least, exp, log, scatter, stack, where
from resight.tower.breeding import STATES, too_young, young_breeders
from resight.tower.markov import Factor, MarkovModel, MarkovSettings
from resight.tower.model import Derived
from resight.tower.query import Query, held_at_means

COUNTS = ("observations", "breeder_observations", "birth")
_PUPPING = {
    "peak": Shape("Beta(2, 2)", 0.7, UNIT),
    "peak_age": Shape("LogNormal(2.2, 0.4)", 8.5, POSITIVE),
    "rise": Shape("LogNormal(1, 0.7)", 3, POSITIVE),
    "plateau": Shape("Gamma(2, 0.6)", 2, POSITIVE),
    "fall": Shape("LogNormal(1.8, 0.7)", 7, POSITIVE),
    "nonbreeder_factor": Shape("Beta(1, 1)", 0.5, UNIT),
}
_MORTALITY = {
    "least_mortality": Shape("Beta(2, 18)", 0.05, UNIT),
    "mortality_at_0": Shape("Beta(2, 4)", 0.2, UNIT),
    "mortality_at_20": Shape("Beta(2, 4)", 0.3, UNIT),
    "curvature": Shape("LogNormal(0, 0.6)", 1, POSITIVE),
}


def domed(shape: Theta, cells: pd.DataFrame) -> Array:
    """Level from `peak_age` for `plateau` years, and half as high `rise` years before and `fall` years after."""
    past = cells["age"].to_numpy() - shape["peak_age"]
    distance = at_least(-past, 0) / shape["rise"] + at_least(past - shape["plateau"], 0) / shape["fall"]
    after_pup = shape["peak"] * exp(distance * distance * -np.log(2))
    return where((cells["state"] == "breeder").to_numpy(), after_pup, after_pup * shape["nonbreeder_factor"])


def u_shaped(shape: Theta, cells: pd.DataFrame) -> Array:
    """Survival, under a mortality that is least at `least_age`. Far beyond age 20 it would pass 1, and stops there."""
    age, lowest, least = cells["age"].to_numpy(), shape["least_age"], log(shape["least_mortality"])
    sides = {"mortality_at_0": (lowest - age) / lowest, "mortality_at_20": (age - lowest) / (20 - lowest)}
    rises = (
        (log(shape[end]) - least) * exp(log(at_least(way, 1e-200)) * shape["curvature"]) for end, way in sides.items()
    )
    return at_least(1 - exp(sum(rises, least)), 0)


class _Survival(Curve):
    """The curve from age 1, and before that each cohort's own rate."""

    first_year: Rate

    def wanted(self, given: Mapping[str, Any]) -> list[str]:
        pups = 0 in np.ravel(given.get("age", [])) and np.size(given["age"]) == 1
        return self.fixed_needs + self.first_year.fixed_needs * pups

    def __call__(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        pups = (cells["age"] == 0).to_numpy()
        known = all(self.variables.derivable(name, cells.columns) for name in self.first_year.fixed_needs)
        first = scatter(pups, self.first_year(theta, cells[pups])) if known and pups.any() else np.nan
        return where(pups, first, super().__call__(theta, cells)) if pups.any() else super().__call__(theta, cells)


class LifeHistorySettings(MarkovSettings):
    first_breeding_age: int = Field(default=4, ge=1)
    least_age: Annotated[float, Field(gt=0, lt=20)] | Literal["free"] = 2.0
    pupping: RateSettings | None = None
    survival: RateSettings | None = None
    first_year_survival: RateSettings | None = None
    initial_state: RateSettings | None = None


class LifeHistoryModel(MarkovModel):
    _always = ("age", "brand")

    def _is_formula(self, name: str) -> bool:
        return bool(getattr(self._settings, name) and getattr(self._settings, name).formula)

    def _life_history(self) -> list[Rate]:
        """Read the behaviour counts into `_counts`, set up the states, and give the rates of survival and pupping."""
        occasions, settings = self._occasions, self._settings
        self._counts = self._read_counts()
        gave_birth = occasions.grid(column(self.study.sightings, "birth"), 0)[occasions.entry] == 1
        young = occasions.seasons[occasions.first] - occasions.birth < settings.first_breeding_age
        at_entry = np.select([young, gave_birth], [0, 1], -1)
        self._factors, self._reveals = {"state": Factor(STATES, at_entry, "initial_state")}, {}
        of_age: Any = {"applies": lambda cells: ~too_young(cells, settings.first_breeding_age)}
        dome: Any = (
            {}
            if self._is_formula("pupping")
            else {"kind": Curve, "function": domed, "shapes": _PUPPING, "reads": ["age", "state"]}
        )
        rates = [
            self._new("pupping", "a domed curve of age, lower after a season without a pup", "season", **of_age, **dome)
        ]
        if self._is_formula("survival"):
            rates.append(self._new("survival", "", "interval", start=0.8))
        else:
            free = {"least_age": Shape("Uniform(0.5, 10)", 2.5, (0, 20))} if settings.least_age == "free" else {}
            survival = self._new(
                "survival",
                f"one minus a U-shaped mortality, least at {'an estimated age' if free else f'age {settings.least_age:g}'}",
                "interval",
                _Survival,
                function=lambda shape, cells: u_shaped({"least_age": settings.least_age, **shape}, cells),
                shapes=_MORTALITY | free,
                reads=["age"],
            )
            survival.first_year = self._new("first_year_survival", "0 + cohort", "interval")
            rates += [survival, survival.first_year]
        if (at_entry < 0).any():
            rates.append(self._new("initial_state", "0 + state", "entry", Choice, target="state", levels=STATES))
        self._beyond_a_cohort = [
            v for v in ("previous_state", "since_marking") if any(v in rate.roots for rate in rates)
        ]
        self._beyond_a_cohort += ["(1 | animal)"] if any(rate.individual for rate in rates) else []
        if self._beyond_a_cohort:
            self._notes.append(
                f"pupping_rate and lifetime_pups cannot carry {listing(self._beyond_a_cohort)}, and are left out. growth() can."
            )
        self._notes.append("Mortality here includes the loss of all tags, so true survival is higher.")
        return rates

    def _read_counts(self) -> dict[str, np.ndarray]:
        occasions, rows, limit = (
            self._occasions,
            unnumbered(self.study.sightings, "sightings"),
            self._settings.first_breeding_age,
        )
        if not {*COUNTS[:2]} <= {*rows.columns}:
            raise InputError(
                "This model needs observations and breeder_observations in sightings. Code them from comments."
            )
        if np.isnan(occasions.birth).any():
            cow = self._units[np.isnan(occasions.birth).argmax()]
            raise InputError(f"The age of animal {cow} is unknown. Give its birth_season, or set assumed_entry_age.")
        names, i = [name for name in COUNTS if name in rows], pd.Index(self._units).get_indexer(rows["animal"])
        age, faults = rows["season"].to_numpy() - occasions.birth[i], Faults()
        faults.flag(
            "Birth too young",
            rows.assign(age=age),
            (column(rows, "birth") == 1).to_numpy() & (age < limit),
            lambda row: f"animal {row['animal']} in {row['season']} gives birth aged {row['age']:g}",
            f"Correct birth or birth_season, or lower first_breeding_age from {limit}.",
        )
        faults.flag(
            "Behaviour not counted",
            rows,
            rows[names].isna().any(axis=1).to_numpy()
            & (rows["season"].to_numpy() > occasions.seasons[occasions.first[i]]),
            lambda row: f"animal {row['animal']} in {row['season']} has an empty cell",
            f"Fill in {', '.join(names)}, with 0 for none.",
        )
        faults.raise_any()
        return {name: occasions.grid(column(rows, name), 0) * ~occasions.entry for name in names}

    def _as_study(self, record: Any) -> Study:
        """Entry rows stay as they are, since a birth in one tells the state at entry."""
        study, real = super()._as_study(record), self.study.sightings
        later = study.sightings.merge(study.animals[["animal", "first_season"]]).query("season > first_season")
        entries = real.merge(study.animals[["animal", "first_season"]]).query("season == first_season")
        columns = [name for name in study.sightings if name in real]
        return study.replace(sightings=pd.concat([entries[columns], later[columns]])) if len(entries) else study

    def _possible(self, cells: pd.DataFrame) -> np.ndarray:
        return super()._possible(cells) & ~young_breeders(cells, self._settings.first_breeding_age)

    def _steps(self, theta: Theta | None, cells: pd.DataFrame) -> dict[str, Array]:
        """Unlike other rates over an interval, `pupping` goes by the age and season of the birth."""
        season = cells["season"].array
        later = cells.assign(
            age=cells["age"] + 1, season=pd.Categorical.from_codes(season.codes + 1, season.categories)
        )
        later = later.assign(since_marking=later["since_marking"] + 1) if "since_marking" in later else later
        pups = self._rates["pupping"](theta, later)
        return {"state": stack([1 - pups, pups])}

    def _by_age(self, theta: Theta, name: str, ages: np.ndarray) -> Array:
        """A rate as (..., ages, states), averaged over any other variables."""
        held = held_at_means(self, self._rates[name])
        return Query(self, name, {"age": ages, "state": STATES} | {v: held[v] for v in held if v != "age"}).mean(
            theta, len(ages), 2
        )

    def _derived(self) -> dict[str, Derived]:
        """A cohort followed from tagging to the greatest age in the study."""
        if self._beyond_a_cohort:
            return {}
        ages = np.arange(1, int(self._rates["pupping"].cells["age"].max()) + 1)
        first = "first_year_survival" if "first_year_survival" in self._rates else "survival"
        adult = ages >= self._settings.first_breeding_age

        def cohort(theta: Theta) -> tuple[Array, Array]:
            """The share of yearlings that are alive at each age, and the share of those that pup."""
            pups, survive = self._by_age(theta, "pupping", ages), self._by_age(theta, "survival", ages[:-1])
            alive, rate = [pups[..., 0, 0] * 0 + 1], [pups[..., 0, 0]]
            for a in range(len(ages) - 1):
                without, with_pup = (1 - rate[-1]) * survive[..., a, 0], rate[-1] * survive[..., a, 1]
                alive.append(alive[-1] * (without + with_pup))
                rate.append(
                    (without * pups[..., a + 1, 0] + with_pup * pups[..., a + 1, 1])
                    / at_least(without + with_pup, 1e-300)
                )
            return stack(alive), stack(rate)

        def peak(theta: Theta) -> Array:
            rate = cohort(theta)[1]
            return reduce(at_least, (rate[..., a, None] for a in range(len(ages))))

        def lifetime(theta: Theta) -> Array:
            alive, rate = cohort(theta)
            return (alive * rate).sum(-1)[..., None] * self._by_age(theta, first, np.zeros(1))[..., 0]

        return {
            "pupping_rate": Derived(lambda theta: cohort(theta)[1][..., adult], UNIT, "age", ages[adult].tolist()),
            "peak_pupping_rate": Derived(peak, UNIT),
            "age_of_peak": Derived(lambda theta: ages[cohort(theta)[1].argmax(-1), None], None),
            **({"lifetime_pups": Derived(lifetime, POSITIVE)} if self._occasions.newborn.any() else {}),
            "pups_if_surviving": Derived(lambda theta: cohort(theta)[1].sum(-1)[..., None], POSITIVE),
        }
