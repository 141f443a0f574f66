"""What the pupping and criterion families share: Gilbert and Chilvers' cows, whatever is observed
of them.
"""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from resight.errors import InputError
from resight.families.death_parts import DeathSettings, deaths
from resight.formula.rate_settings import RateSettings
from resight.model.build_context import BuildContext
from resight.model.demography.vital_rates import BREEDING_STATES
from resight.model.protocols import Columns, Entry, Lifespan, Part
from resight.parts.factors.user_factor import own_factors
from resight.parts.process.age_curves import u_shaped_lifespan
from resight.parts.process.cohort import Cohort
from resight.parts.process.pupping import Pupping
from resight.parts.process.survival import SURVIVAL, Survival
from resight.study.consistency import column
from resight.study.faults import Faults, unnumbered


class CowSettings(DeathSettings):
    """The settings of both families."""

    first_breeding_age: int = Field(default=4, ge=1)
    least_age: Annotated[float, Field(gt=0, lt=20)] | Literal["free"] = 2.0
    pupping: RateSettings | None = None
    survival: RateSettings | None = None
    first_year_survival: RateSettings | None = None
    initial_state: RateSettings | None = None


def life_history[S: CowSettings](build: BuildContext[S]) -> list[Part]:
    """A domed pupping rate and a U-shaped mortality, unless the user gave formulas; and what
    follows from them.
    """
    pupping = Pupping.of(build, build.settings.first_breeding_age)
    if build.has_formula("survival"):
        lifespan = Lifespan(
            build.rate("survival", "", "interval", start=0.8, info=SURVIVAL), includes_tag_loss=True
        )
    else:
        lifespan = u_shaped_lifespan(build, build.settings.least_age)
    parts = [pupping, Survival(lifespan, build.occasions), _entry(build)]
    rates = [rate for part in parts for rate in part.rates()]
    cohort = Cohort(lifespan, pupping.births(), rates, build.occasions, [*build.settings.factors])
    return [*parts, *own_factors(build), cohort, *deaths(build, lifespan.rate, BREEDING_STATES)]


def _entry[S: CowSettings](build: BuildContext[S]) -> Entry:
    """A cow's state at entry is known only if she is too young to pup, or is seen to give birth."""
    occasions = build.occasions
    young = occasions.entry_age < build.settings.first_breeding_age
    gave_birth = occasions.grid(column(build.study.sightings, "birth"), 0)[occasions.entry] == 1
    known = np.select([young, gave_birth], [0, 1], -1)
    if (known >= 0).all():
        return Entry("state", known, from_rows=True)
    chances = build.choice("initial_state", "0 + state", "entry", "state", BREEDING_STATES)
    return Entry("state", known, chances, from_rows=True)


def behaviour_counts[S: CowSettings](build: BuildContext[S]) -> Columns:
    """`observations`, `breeder_observations` and any `birth`, after each cow's entry, as (animals,
    seasons).
    """
    occasions, rows = build.occasions, unnumbered(build.study.sightings, "sightings")
    if "observations" not in rows or "breeder_observations" not in rows:
        raise InputError(
            "This model needs observations and breeder_observations in sightings. Code them from "
            "comments."
        )
    if np.isnan(occasions.birth).any():
        cow = occasions.names[np.isnan(occasions.birth).argmax()]
        raise InputError(
            f"The age of animal {cow} is unknown. Give its birth_season, or set assumed_entry_age."
        )

    names = [name for name in ("observations", "breeder_observations", "birth") if name in rows]
    i, season, first_age = (
        occasions.places(rows),
        rows["season"].to_numpy(),
        build.settings.first_breeding_age,
    )
    age = occasions.age_in(rows)
    faults = Faults()
    faults.flag(
        "Birth too young",
        rows.assign(age=age),
        (column(rows, "birth") == 1).to_numpy() & (age < first_age),
        lambda row: f"animal {row['animal']} in {row['season']} gives birth aged {row['age']:g}",
        f"Correct birth or birth_season, or lower first_breeding_age from {first_age}.",
    )
    faults.flag(
        "Behaviour not counted",
        rows,
        rows[names].isna().any(axis=1).to_numpy()
        & (season > occasions.seasons[occasions.first[i]]),
        lambda row: f"animal {row['animal']} in {row['season']} has an empty cell",
        f"Fill in {', '.join(names)}, with 0 for none.",
    )
    faults.raise_any()
    return {
        name: np.where(occasions.entry, 0, occasions.grid(column(rows, name), 0)) for name in names
    }
