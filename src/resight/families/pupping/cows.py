"""The life history of Gilbert and Chilvers' cows, which the pupping and criterion families share."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from resight.errors import InputError
from resight.families.death_parts import DeathSettings, death_parts
from resight.formula.rate_settings import RateSettings
from resight.model.build_context import BuildContext
from resight.model.demography.vital_rates import BREEDING_STATES
from resight.model.encounters.occasions import Occasions
from resight.model.encounters.record import Columns
from resight.model.parts_by_kind import rates_of
from resight.model.protocols.part import Part
from resight.model.protocols.processes import UNKNOWN_LEVEL, Entry, YearlySurvival
from resight.parts.factors.user_factor import user_factor_parts
from resight.parts.process.age_curves import u_shaped_survival
from resight.parts.process.cohort import Cohort
from resight.parts.process.pupping import Pupping
from resight.parts.process.survival import SURVIVAL_INFO, Survival
from resight.study.consistency import column
from resight.study.faults import Faults, unnumbered


class CowSettings(DeathSettings):
    """The settings that the pupping and criterion families share."""

    first_breeding_age: int = Field(default=4, ge=1)
    least_age: Annotated[float, Field(gt=0, lt=20)] | Literal["free"] = 2.0
    pupping: RateSettings | None = None
    survival: RateSettings | None = None
    first_year_survival: RateSettings | None = None
    initial_state: RateSettings | None = None


def life_history_parts[S: CowSettings](build: BuildContext[S]) -> list[Part]:
    """Return the parts for pupping and survival: by the user's formulas, or the report's curves."""
    settings = build.settings
    pupping = Pupping.make(build, settings.first_breeding_age)
    if build.has_formula("survival"):
        rate = build.rate("survival", "", "interval", start=0.8, info=SURVIVAL_INFO)
        survival = YearlySurvival(rate, includes_tag_loss=True)
    else:
        survival = u_shaped_survival(build, settings.least_age)

    parts: list[Part] = [pupping, Survival(survival, build.occasions), _state_at_entry(build)]
    cow_rates = list(rates_of(parts).values())
    cohort = Cohort(survival, pupping.births(), cow_rates, build.occasions, list(settings.factors))
    parts += user_factor_parts(build)
    parts.append(cohort)
    parts += death_parts(build, survival.rate, BREEDING_STATES)
    return parts


def _state_at_entry[S: CowSettings](build: BuildContext[S]) -> Entry:
    """Return the entry. A cow's state is known if she is too young to pup, or is seen to."""
    occasions = build.occasions
    births = occasions.as_grid(column(build.study.sightings, "birth"), 0)
    state = np.full(occasions.animal_count, UNKNOWN_LEVEL)
    state[births[occasions.entry] == 1] = BREEDING_STATES.index("breeder")
    is_too_young = occasions.entry_age < build.settings.first_breeding_age
    state[is_too_young] = BREEDING_STATES.index("nonbreeder")
    shares = None
    if (state == UNKNOWN_LEVEL).any():
        shares = build.multinomial(
            "initial_state", "0 + state", "entry", target="state", levels=BREEDING_STATES
        )
    return Entry("state", state, shares, is_from_entry_rows=True)


def read_behaviour(occasions: Occasions, first_breeding_age: int) -> Columns:
    """Return `observations`, `breeder_observations` and any `birth`, after each cow's entry."""
    rows = unnumbered(occasions.study.sightings, "sightings")
    if "observations" not in rows or "breeder_observations" not in rows:
        raise InputError(
            "This model needs observations and breeder_observations in sightings. Code them from "
            "comments."
        )
    has_no_birth = np.isnan(occasions.birth_season)
    if has_no_birth.any():
        cow = occasions.animal_names[has_no_birth.argmax()]
        raise InputError(
            f"The age of animal {cow} is unknown. Give its birth_season, or set assumed_entry_age."
        )

    names = [name for name in ("observations", "breeder_observations", "birth") if name in rows]
    age = occasions.age_in(rows)
    first_time = occasions.first_time[occasions.animal_index(rows)]
    is_after_entry = occasions.time_index(rows) > first_time
    faults = Faults()
    faults.flag(
        "Birth too young",
        rows.assign(age=age),
        (column(rows, "birth") == 1).to_numpy() & (age < first_breeding_age),
        lambda row: f"animal {row['animal']} in {row['season']} gives birth aged {row['age']:g}",
        f"Correct birth or birth_season, or lower first_breeding_age from {first_breeding_age}.",
    )
    faults.flag(
        "Behaviour not counted",
        rows,
        rows[names].isna().any(axis=1).to_numpy() & is_after_entry,
        lambda row: f"animal {row['animal']} in {row['season']} has an empty cell",
        f"Fill in {', '.join(names)}, with 0 for none.",
    )
    faults.raise_any()

    columns = {}
    for name in names:
        counts = occasions.as_grid(column(rows, name), 0)
        columns[name] = np.where(occasions.entry, 0, counts)
    return columns
