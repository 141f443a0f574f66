"""What a study and its formulas must be, for the animals that were caught to stand for those that
were not.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.families.tag_parts import loses_marks
from resight.formula.rates.rate import Rate
from resight.model.build_context import BuildContext
from resight.model.encounters.occasions import Occasions
from resight.parts.observation.days_seen import DaysSeen
from resight.study.consistency import column
from resight.study.faults import Faults, unnumbered

_INSTEAD = "For survival alone, use MultistateModel."
_SAME_SEARCH = (
    "Abundance needs unmarked animals to be caught by the same search that finds the marked. "
    f"{_INSTEAD}"
)
_BY_CHANCE = 1e-6
_MANY_RESIGHTED = 20
_MARKS = ("brand", "chip", "brand_season", "chip_season")
_CLOCKS = ("age", "cohort", "birth_season", "since_marking", "first_season")


def refuse_other_designs(build: BuildContext, detection: DaysSeen) -> None:
    """Every animal must be first caught in a survey, and looked for in each later one."""
    occasions = build.occasions
    if occasions.surveyed.sum() == 1 and detection.field_days.max() < 2:
        raise InputError(
            "A closed population needs two visits or more, and this study has one season with no "
            'count of them. Read its histories with visits = "all", or give days_seen and '
            "field_days."
        )
    if occasions.newborn.all() and occasions.surveyed.sum() > 1:
        raise InputError(
            "Every animal was marked at birth, so none tells of the unmarked adults. "
            f"{_SAME_SEARCH}"
        )
    if len(build.study.frames.get("unsearched", ())):
        raise InputError(
            "Some animals were not looked for (the table unsearched), and which unmarked ones "
            "were is unknown. If a site or a group joined late, read it as a study of its own, "
            "from the season in which it did. If the histories' dots only mean not seen, read "
            f"them with unseen = ['0', '.']. {_SAME_SEARCH}"
        )
    if detection.days is not None and "visits" not in build.study:
        _refuse_uncounted_first_seasons(occasions, detection.days)
    _refuse_other_histories(occasions, detection)


def _refuse_other_histories(occasions: Occasions, detection: DaysSeen) -> None:
    animals, faults = unnumbered(occasions.animals, "animals"), Faults()
    in_a_survey = occasions.surveyed[occasions.first]
    if "captures" in occasions.study:
        firsts = occasions.study["captures"].groupby("animal")["season"].min()
        in_a_survey = (animals["animal"].map(firsts) == animals["first_season"]).to_numpy()
    elif detection.days is not None:
        in_a_survey = in_a_survey & (detection.days[occasions.entry] > 0)
    faults.flag(
        "Marked outside the surveys",
        animals,
        ~in_a_survey,
        lambda row: (
            f"animal {row['animal']} is marked in {row['first_season']}, but no survey has it "
            "caught then"
        ),
        f"Give that capture, with its visit or its days_seen. {_SAME_SEARCH}",
    )

    last = column(animals, "last_season").to_numpy()
    died = animals["animal"].isin(
        occasions.study.frames.get("deaths", pd.DataFrame({"animal": []}))["animal"]
    )
    faults.flag(
        "Dropped unseen",
        animals,
        (last < occasions.end) & ~occasions.removed.any(1) & ~died.to_numpy(),
        lambda row: (
            f"animal {row['animal']} has last_season {row['last_season']}, in which it was not "
            "caught"
        ),
        "Here last_season is a loss on capture. Empty it for an animal that stayed in the "
        "population.",
    )
    faults.raise_any()


def _refuse_uncounted_first_seasons(occasions: Occasions, days: np.ndarray) -> None:
    """A marking is often written down as one day seen, however often the animal was seen that
    season.
    """
    later = days[occasions.has_row & ~occasions.entry]
    if (
        len(later)
        and (days[occasions.entry] == 1).all()
        and (later == 1).mean() ** len(days) < _BY_CHANCE
    ):
        raise InputError(
            "Every animal has days_seen 1 in its first season, though later ones have more, so it "
            f"was marked on another schedule than the sightings. {_SAME_SEARCH}"
        )


def refuse_what_the_unseen_lack(build: BuildContext, form: str, rates: Sequence[Rate]) -> None:
    """An animal never caught takes the covariates of one that was, so those must not depend on its
    capture.
    """
    occasions, is_open = build.occasions, form in ("jolly_seber", "pradel")
    reasons = {"last_season": "an animal never caught has none."}
    if is_open:
        cure = (
            "Use states for young and old, or form = 'kendall', which follows only marked animals."
        )
        reasons |= dict.fromkeys(_CLOCKS, f"that is unknown for the animals never caught. {cure}")
        changing = (
            "that changes, and is unknown until an animal is caught. Use a state, or form = "
            "'kendall'."
        )
        reasons |= dict.fromkeys(occasions.own_columns("covariates"), changing)
    marks = dict.fromkeys(
        _MARKS, "an animal bears no mark until it is caught. Use MultistateModel."
    )
    for rate in rates:
        unknown = reasons | marks if is_open or rate.timing != "interval" else reasons
        if is_open and rate.timing == "interval":
            unknown = unknown | {
                "seen_before": "being caught must not change what becomes of an animal."
            }
        if found := sorted(rate.roots & unknown.keys()):
            raise InputError(
                f"{rate.name} cannot go by {found[0]} in form '{form}': {unknown[found[0]]}"
            )
        if rate.name == "entry":
            _refuse_entry_by_state(build, rate)


def _refuse_entry_by_state(build: BuildContext, entry: Rate) -> None:
    levels = sorted(
        entry.roots & {"state", "previous_state", "seen_before", *build.settings.factors}
    )
    if levels or entry.individual:
        raise InputError(
            f"entry cannot go by {listing(levels or ['(1 | animal)'])}, which a newcomer takes "
            "only when it arrives. Let initial_state, or the factor's initial, go by season "
            "instead."
        )


def doubts(occasions: Occasions) -> list[str]:
    """Where the study may not be what a count takes it for."""
    return _marked_young(occasions)


def lost_marks(build: BuildContext) -> list[str]:
    """Refuse a study whose animals lose their marks, unless the user says that they keep them."""
    if build.settings.permanent_marks or not loses_marks(build.occasions):
        return []
    return [
        "The sightings show tags being lost. An animal that loses them all is counted as dead and "
        "then as a recruit, so survival would be too low and recruits too many. If every animal "
        "has another mark that lasts, set permanent_marks = true. For survival with tag loss, use "
        "MultistateModel."
    ]


def nothing_to_scale_up(build: BuildContext, states: Sequence[str]) -> list[str]:
    """Say why Kendall's form, which multiplies a season's captures, has no number for some seasons
    or states.
    """
    occasions, recorded = build.occasions, set(build.study.sightings.get("status", states))
    empty = occasions.seasons[occasions.surveyed & ~(occasions.has_row | occasions.entry).any(0)]
    unseen = [f"state {state}" for state in states if state not in recorded and len(states) > 1]
    if not (places := [*map(str, empty), *unseen]):
        return []
    return [
        f"Nothing was caught in {listing(places, 8)}. Kendall's form scales up what was caught, "
        "so it has no number for those animals, or for a total that holds them. form = "
        "'jolly_seber' has."
    ]


def _marked_young(occasions: Occasions) -> list[str]:
    """The young are often marked by a search of their own."""
    if occasions.newborn.mean() <= 0.5 or occasions.surveyed.sum() == 1:
        return []
    return [
        f"{occasions.newborn.mean():.0%} of the animals were marked at birth. Unless the surveys "
        "that find the adults also caught those, and every unmarked adult that they found, the "
        f"numbers are wrong. {_INSTEAD}"
    ]


def notes(occasions: Occasions) -> list[str]:
    """Where a season finds many old animals and no new one, the crew may have marked none."""
    resighted = (occasions.has_row & ~occasions.entry).sum(0)
    idle = occasions.seasons[(resighted >= _MANY_RESIGHTED) & ~occasions.entry.any(0)]
    if not len(idle):
        return []
    return [
        f"No new animal was caught in {listing(idle, 8)}, though many marked ones were. If "
        "unmarked animals were passed over then, the numbers are wrong. Leave those seasons out, "
        "with the reader's span."
    ]
