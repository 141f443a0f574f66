"""Capture histories whose occasions are visits, several to a season, as in the robust design."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.io.histories.capture_histories import Encounters, last_occasion, since_first
from resight.io.read_context import ReadContext
from resight.study.fault_kinds import FaultKind
from resight.study.lookups import Frames


def count_visits_by_season(n_occasions: int, file: str, context: ReadContext) -> list[int] | None:
    """Return each season's number of visits, by the setting `visits`.

    Returns None if each occasion is a season.
    """
    options = context.options
    if not options.visits:
        return None
    if options.visits == "days":
        raise InputError(
            f'{file} holds histories, which have no dates. Set visits = "all" for one closed '
            "season, or list the number of visits in each season, as in [2, 2, 4]."
        )
    if options.in_pairs or options.cells == "days_seen":
        raise InputError(
            "With visits, each code is one visit, so it is no count of days and no half of a "
            "pair. Leave out cells and layout, and give any deaths in the table deaths."
        )
    counts = [n_occasions] if options.visits == "all" else options.visits
    if sum(counts) != n_occasions:
        raise InputError(
            f"{file} has {n_occasions} occasions, but visits adds up to {sum(counts)}. Correct one "
            "of them."
        )
    context.note(
        file,
        subject=f"the {n_occasions} occasions",
        read_as=f"visits, {listing(counts, 12)} to a season",
        setting="visits",
    )
    return counts


@dataclass(frozen=True)
class Sessions:
    """Encounters on visits, with each occasion's season and its number within that season."""

    encounters: Encounters
    season: np.ndarray
    visit: np.ndarray

    @classmethod
    def from_counts(
        cls, encounters: Encounters, n_visits: list[int], seasons: np.ndarray
    ) -> Sessions:
        """Return the sessions of histories that have so many visits in each of the seasons."""
        numbers = [np.arange(1, count + 1) for count in n_visits]
        return cls(encounters, season=np.repeat(seasons, n_visits), visit=np.concatenate(numbers))

    def pool_seasons(self, rows: pd.DataFrame, context: ReadContext) -> Encounters:
        """Return the encounters with one occasion for each season.

        Whatever that form cannot hold is reported as a fault in the histories' `rows`.
        """
        by_visit = self.encounters
        starts = np.flatnonzero(self.visit == 1)
        seen = np.logical_or.reduceat(by_visit.seen, starts, axis=1)
        unsearched = np.logical_and.reduceat(by_visit.unsearched, starts, axis=1)

        skipped_visit = by_visit.unsearched & by_visit.surveyed
        partly_searched = np.logical_or.reduceat(skipped_visit, starts, axis=1) & ~unsearched
        context.faults.flag(
            FaultKind.UNSEARCHED_ON_SOME_VISITS,
            rows,
            (partly_searched & since_first(seen)).any(axis=1),
            detail=lambda _: "it was sought on only some visits of a season",
            cure="resight takes each visit to search for every animal. If these mean not seen, "
            "list their code in unseen.",
        )
        if by_visit.death_code is not None:
            context.faults.flag(
                FaultKind.DEATH_ON_A_VISIT,
                rows,
                (by_visit.death_code != "").any(axis=1),
                detail=lambda _: "it is found dead",
                cure="Make its frequency negative if it died on capture. Give other deaths in the "
                "table deaths.",
            )
        return Encounters(seen, unsearched)

    def to_tables(
        self, animals: pd.DataFrame, history: np.ndarray, is_lost: np.ndarray, seasons: pd.Series
    ) -> Frames:
        """Return the tables `visits` and `captures`, in the given seasons.

        For each of the animals, `history` is the position of its history, and `is_lost` says
        whether it was lost on its last capture.
        """
        by_visit = self.encounters
        is_used = np.isin(self.season, seasons) & by_visit.surveyed
        visits = pd.DataFrame({"season": self.season[is_used], "visit": self.visit[is_used]})

        seen = by_visit.seen[history]
        animal, occasion = np.nonzero(seen & is_used)
        captures = pd.DataFrame(
            {
                "animal": animals["animal"].to_numpy()[animal],
                "season": self.season[occasion],
                "visit": self.visit[occasion],
            },
            index=animals.index[animal],
        )
        if by_visit.status is not None:
            captures["status"] = by_visit.status[history[animal], occasion]
        if is_lost.any():
            is_last_capture = occasion == last_occasion(seen)[animal]
            captures["lost"] = (is_lost[animal] & is_last_capture).astype(int)
        return {"visits": visits, "captures": captures}
