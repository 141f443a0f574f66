"""Capture histories whose occasions are visits, several to a season."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.io.histories.codes import Encounters, last_occasion
from resight.io.read_context import Reading


def visits_in_each_season(width: int, name: str, reading: Reading) -> list[int] | None:
    """How the setting `visits` divides histories of this `width`; or None, if each occasion is a
    season.
    """
    options = reading.options
    if not options.visits:
        return None
    if options.visits == "days":
        raise InputError(
            f'{name} holds histories, which have no dates. Set visits = "all" for one closed '
            "season, or list the number of visits in each season, as in [2, 2, 4]."
        )
    counts = [width] if options.visits == "all" else options.visits
    if options.in_pairs or options.cells == "days_seen":
        raise InputError(
            "With visits, each code is one visit, so it is no count of days and no half of a "
            "pair. Leave out cells and layout, and give any deaths in the table deaths."
        )
    if sum(counts) != width:
        raise InputError(
            f"{name} has {width} occasions, but visits adds up to {sum(counts)}. Correct one of "
            "them."
        )
    reading.note(
        name, f"the {width} occasions", f"visits, {listing(counts, 12)} to a season", "visits"
    )
    return counts


@dataclass(frozen=True)
class Sessions:
    """What was `met` on each occasion, whose `season` and `visit` these are."""

    met: Encounters
    season: np.ndarray
    visit: np.ndarray

    @classmethod
    def of(cls, met: Encounters, counts: list[int], seasons: np.ndarray) -> Sessions:
        """For so many visits in each of the seasons."""
        return cls(
            met,
            np.repeat(seasons, counts),
            np.concatenate([np.arange(1, count + 1) for count in counts]),
        )

    def by_season(self, rows: pd.DataFrame, reading: Reading) -> Encounters:
        """The same histories with one occasion a season. What that cannot hold is faulted."""
        met, starts = self.met, np.flatnonzero(self.visit == 1)
        seen, unsearched = (
            np.logical_or.reduceat(met.seen, starts, 1),
            np.logical_and.reduceat(met.unsearched, starts, 1),
        )
        skipped = np.logical_or.reduceat(met.unsearched & ~met.unsearched.all(0), starts, 1)
        reading.faults.flag(
            "Not looked for on some visits",
            rows,
            (skipped & ~unsearched & (seen.cumsum(1) > 0)).any(1),
            lambda _: "it was sought on only some visits of a season",
            "resight takes each visit to search for every animal. If these mean not seen, list "
            "their code in unseen.",
        )
        if met.dead is not None:
            cure = (
                "Make its frequency negative if it died on capture. Give other deaths in the "
                "table deaths."
            )
            reading.faults.flag(
                "Death on a visit",
                rows,
                (met.dead != "").any(1),
                lambda _: "it is found dead",
                cure,
            )
        return Encounters(seen, unsearched)

    def tables(
        self, animals: pd.DataFrame, row: np.ndarray, lost: np.ndarray, kept: pd.Series
    ) -> dict[str, pd.DataFrame]:
        """`visits` and `captures` in the seasons `kept`, for animals with the histories `row`, some
        of them `lost`.
        """
        made = np.isin(self.season, kept) & ~self.met.unsearched.all(0)
        seen = self.met.seen[row]
        animal, occasion = np.nonzero(seen & made)
        captures = pd.DataFrame(
            {"animal": animals["animal"].to_numpy()[animal], "season": self.season[occasion]},
            animals.index[animal],
        ).assign(visit=self.visit[occasion])
        if self.met.status is not None:
            captures["status"] = self.met.status[row[animal], occasion]
        if lost.any():
            captures["lost"] = 1 * (lost[animal] & (occasion == last_occasion(seen)[animal]))
        return {
            "visits": pd.DataFrame({"season": self.season[made], "visit": self.visit[made]}),
            "captures": captures,
        }
