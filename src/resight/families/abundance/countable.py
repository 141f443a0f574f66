"""The conditions on a study and its formulas, under which the caught stand for the uncaught.

A `refuse_…` function that returns nothing raises at once. The others return sentences for the
model's description.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from resight.errors import InputError, listing
from resight.families.tag_parts import loses_marks
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import Timing
from resight.model.build_context import BuildContext
from resight.model.encounters.occasions import Occasions
from resight.parts.observation.days_seen import DaysSeen
from resight.study.consistency import column
from resight.study.faults import Faults, unnumbered

OPEN_FORMS = ("jolly_seber", "pradel")  # those that model when animals arrive

_INSTEAD = "For survival alone, use MultistateModel."
_SAME_SEARCH = (
    "Abundance needs unmarked animals to be caught by the same search that finds the marked. "
    f"{_INSTEAD}"
)
_BY_CHANCE = 1e-6
_MANY_RESIGHTED = 20
_MAX_LISTED = 8
_MARKS = ("brand", "chip", "brand_season", "chip_season")
_CLOCKS = ("age", "cohort", "birth_season", "since_marking", "first_season")


def refuse_other_designs(build: BuildContext, detection: DaysSeen) -> None:
    """Refuse a study unless each animal is first caught in a survey, and sought in all later ones."""
    occasions = build.occasions
    if occasions.survey_count == 1 and detection.field_days.max() < 2:
        raise InputError(
            "A closed population needs two visits or more, and this study has one season with no "
            'count of them. Read its histories with visits = "all", or give days_seen and '
            "field_days."
        )
    if occasions.marked_at_birth.all() and occasions.survey_count > 1:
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


def _refuse_uncounted_first_seasons(occasions: Occasions, days_seen: np.ndarray) -> None:
    """Refuse a study that writes each marking down as one day seen, whatever else was seen then."""
    days_at_resighting = days_seen[occasions.has_sighting & ~occasions.entry]
    if len(days_at_resighting) == 0 or (days_seen[occasions.entry] != 1).any():
        return
    chance_that_all_have_one = (days_at_resighting == 1).mean() ** occasions.animal_count
    if chance_that_all_have_one < _BY_CHANCE:
        raise InputError(
            "Every animal has days_seen 1 in its first season, though later ones have more, so it "
            f"was marked on another schedule than the sightings. {_SAME_SEARCH}"
        )


def _refuse_other_histories(occasions: Occasions, detection: DaysSeen) -> None:
    """Refuse the animals that were marked outside the surveys, or dropped while still at large."""
    study = occasions.study
    animals = unnumbered(occasions.animals, "animals")
    is_marked_in_survey = occasions.surveyed[occasions.first_time]
    if "captures" in study:
        first_capture = study["captures"].groupby("animal")["season"].min()
        is_marked_in_survey = animals["animal"].map(first_capture) == animals["first_season"]
    elif detection.days is not None:
        is_marked_in_survey &= detection.days[occasions.entry] > 0

    is_dropped = column(animals, "last_season").to_numpy() < occasions.end
    is_dropped &= ~occasions.removed.any(1)
    if "deaths" in study:
        is_dropped &= ~animals["animal"].isin(study["deaths"]["animal"]).to_numpy()

    faults = Faults()
    faults.flag(
        "Marked outside the surveys",
        animals,
        ~is_marked_in_survey,
        lambda row: (
            f"animal {row['animal']} is marked in {row['first_season']}, but no survey has it "
            "caught then"
        ),
        f"Give that capture, with its visit or its days_seen. {_SAME_SEARCH}",
    )
    faults.flag(
        "Dropped unseen",
        animals,
        is_dropped,
        lambda row: (
            f"animal {row['animal']} has last_season {row['last_season']}, in which it was not "
            "caught"
        ),
        "Here last_season is a loss on capture. Empty it for an animal that stayed in the "
        "population.",
    )
    faults.raise_any()


def refuse_what_the_uncaught_lack(build: BuildContext, form: str, rates: Iterable[Rate]) -> None:
    """Refuse a rate that uses any variable which depends on an animal's capture.

    An animal that was never caught takes the covariates of one that was.
    """
    for rate in rates:
        reasons = _unknown_variables(build.occasions, form in OPEN_FORMS, rate.timing)
        unknown = rate.base_variables.intersection(reasons)
        if unknown:
            name = min(unknown)
            raise InputError(f"{rate.name} cannot go by {name} in form '{form}': {reasons[name]}")
        if rate.name == "entry":
            _refuse_entry_by_state(build, rate)


def _unknown_variables(occasions: Occasions, is_open: bool, timing: Timing) -> dict[str, str]:
    """Return why a rate cannot depend on each of some variables."""
    reasons = {"last_season": "an animal never caught has none."}
    if is_open:
        for name in _CLOCKS:
            reasons[name] = (
                "that is unknown for the animals never caught. Use states for young and old, or "
                "form = 'kendall', which follows only marked animals."
            )
        for name in occasions.user_columns("covariates"):
            reasons[name] = (
                "that changes, and is unknown until an animal is caught. Use a state, or "
                "form = 'kendall'."
            )
    if is_open or timing != "interval":
        for name in _MARKS:
            reasons[name] = "an animal bears no mark until it is caught. Use MultistateModel."
    if is_open and timing == "interval":
        reasons["seen_before"] = "being caught must not change what becomes of an animal."
    return reasons


def _refuse_entry_by_state(build: BuildContext, entry: Rate) -> None:
    taken_on_arrival = {"state", "previous_state", "seen_before", *build.settings.factors}
    names = sorted(entry.base_variables & taken_on_arrival)
    if names or entry.has_animal_effect:
        raise InputError(
            f"entry cannot go by {listing(names or ['(1 | animal)'])}, which a newcomer takes "
            "only when it arrives. Let initial_state, or the factor's initial, go by season "
            "instead."
        )


def refuse_lost_marks(occasions: Occasions, marks_are_permanent: bool | None) -> list[str]:
    """Refuse a study whose animals lose their marks, unless the user says that they keep one."""
    if marks_are_permanent or not loses_marks(occasions):
        return []
    return [
        "The sightings show tags being lost. An animal that loses them all is counted as dead and "
        "then as a recruit, so survival would be too low and recruits too many. If every animal "
        "has another mark that lasts, set permanent_marks = true. For survival with tag loss, use "
        "MultistateModel."
    ]


def doubt_marking_at_birth(occasions: Occasions) -> list[str]:
    """Doubt a study that marks mostly newborns, since those often have a search of their own."""
    share = occasions.marked_at_birth.mean()
    if share <= 0.5 or occasions.survey_count == 1:
        return []
    return [
        f"{share:.0%} of the animals were marked at birth. Unless the surveys that find the adults "
        "also caught those, and every unmarked adult that they found, the numbers are wrong. "
        f"{_INSTEAD}"
    ]


def note_nothing_to_scale_up(occasions: Occasions, states: Sequence[str]) -> list[str]:
    """Say why Kendall's form has no number for a season or a state in which nothing was caught."""
    is_empty = occasions.surveyed & ~occasions.caught.any(0)
    places = [str(season) for season in occasions.seasons[is_empty]]
    if len(states) > 1:
        recorded = set(occasions.study.sightings.get("status", states))
        places += [f"state {state}" for state in states if state not in recorded]
    if not places:
        return []
    return [
        f"Nothing was caught in {listing(places, _MAX_LISTED)}. Kendall's form scales up what was "
        "caught, so it has no number for those animals, or for a total that holds them. "
        "form = 'jolly_seber' has."
    ]


def note_seasons_without_marking(occasions: Occasions) -> list[str]:
    """Name the seasons that find many marked animals and no new one, as if none was marked."""
    resighted_count = (occasions.has_sighting & ~occasions.entry).sum(0)
    is_suspect = (resighted_count >= _MANY_RESIGHTED) & ~occasions.entry.any(0)
    if not is_suspect.any():
        return []
    return [
        f"No new animal was caught in {listing(occasions.seasons[is_suspect], _MAX_LISTED)}, "
        "though many marked ones were. If unmarked animals were passed over then, the numbers are "
        "wrong. Leave those seasons out, with the reader's span."
    ]
