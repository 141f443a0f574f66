"""Detection by the visits of a season on which an animal is caught: the robust design.

A visit's *turn* is its place among its own season's visits, counted from 0.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from resight.engine.expression import Array, scatter, stack, where, xlog
from resight.engine.hmm.paths import choose
from resight.engine.tape import Operand
from resight.errors import InputError, listing
from resight.formula.language.variables import as_variable
from resight.formula.priors.prior import NumericTheta, Theta
from resight.model.build_context import BuildContext
from resight.model.descriptions.description import Description, Meaning
from resight.model.encounters.occasions import Occasions
from resight.model.encounters.record import BLANK, Columns, Record
from resight.model.protocols.observations import Quantities
from resight.parts.capture_checks import CURES_FOR_HETEROGENEITY, HETEROGENEITY, visit_checks
from resight.parts.observation.count_distributions import log_choose
from resight.parts.observation.days_seen import DaysSeen

_CAUGHT_BEFORE = "caught_before"
_MEANING = Meaning(if_one_lacks_it="only one of them says on which visits an animal was caught")


@dataclass(frozen=True)
class VisitsSeen(DaysSeen):
    """Days seen, where the field days are visits and the record says which caught each animal.

    Where detection is the same on every visit, the days seen say all, and their order is chance.

    Attributes
    ----------
    visits
        The variables of each visit, with its season's `_time`, its `_turn`, and `_visit` for
        messages.
    caught
        A column of the record for each turn. It is 1 or 0, or `BLANK` after a loss on capture.
    """

    visits: pd.DataFrame
    caught: Columns
    has_losses: bool
    occasions: Occasions

    @classmethod
    def from_captures(cls, build: BuildContext, counts: str) -> VisitsSeen:
        """Make the part for a study that has the tables `visits` and `captures`."""
        occasions = build.occasions
        names = {"visit", _CAUGHT_BEFORE, *occasions.user_columns("visits")}
        variables = replace(
            build.variables,
            base=build.variables.base | names,
            ambiguous=build.variables.ambiguous | names.intersection(build.variables.names),
        )
        days_seen = DaysSeen.make(build, counts, by_visit=replace(build, variables=variables))
        visits = _visit_table(occasions)
        part = cls(
            **vars(days_seen),
            visits=visits,
            caught=_caught_by_turn(occasions, visits),
            has_losses=bool(occasions.lost_captures.any()),
            occasions=occasions,
        )
        if part.varies_by and part.shape_rates:
            raise InputError(
                f"counts = '{counts}' needs one chance for all of a season's visits, but detection "
                f"goes by {listing(part.varies_by)}. For differences between animals, add "
                "(1 | animal) to detection instead."
            )
        return part

    @property
    def varies_by(self) -> list[str]:
        """The variables by which detection varies within a season."""
        candidates = [*self.visits, _CAUGHT_BEFORE]
        return [name for name in candidates if name in self.detection.base_variables]

    def recorded_columns(self) -> Columns:
        """Return the days seen, and the outcome of each turn."""
        return super().recorded_columns() | self.caught

    def as_sightings(self, rows: Record) -> Mapping[str, np.ndarray]:
        """Return nothing, since the days seen follow from the table `captures`."""
        return {}

    def as_tables(self, record: Record, names: np.ndarray) -> Mapping[str, pd.DataFrame | None]:
        """Return the table `captures` for a simulated record."""
        is_caught = self._outcome_by_turn(record) == 1
        animal, time, turn = np.nonzero(is_caught)
        visit_numbers = self.visits.set_index(["_time", "_turn"])["visit"].astype(int)
        captures = pd.DataFrame({"animal": names[animal], "season": self.occasions.seasons[time]})
        captures["visit"] = visit_numbers.reindex(
            pd.MultiIndex.from_arrays([time, turn])
        ).to_numpy()
        if self.has_losses:
            captures_so_far = is_caught.cumsum(-1)[animal, time, turn]
            is_last = captures_so_far == is_caught.sum(-1)[animal, time]
            captures["lost"] = (record.lost[animal, time] & is_last).astype(int)
        elif record.lost.any():  # each was lost after the season's visits
            captures["lost"] = 0
        return {"captures": captures}

    def can_occur(self, cells: pd.DataFrame) -> np.ndarray:
        """Return the cells of a visit that was made. No animal is caught before a season's first."""
        if "visit" not in cells:
            return np.ones(len(cells), bool)
        made = self._visits_by_behaviour()
        made["season"] = self.occasions.seasons[made["_time"]]
        names = [name for name in ("season", "visit", _CAUGHT_BEFORE) if name in cells]
        asked = pd.MultiIndex.from_frame(cells[names].astype(float))
        return asked.isin(pd.MultiIndex.from_frame(made[names].astype(float)))

    def quantities(self, theta: Theta, cells: pd.DataFrame) -> dict[str, Array]:
        """Return the rates. Where detection varies, it is given for each turn: at first, and again."""
        if not self.varies_by:
            return super().quantities(theta, cells)
        chances = self._detection_by_turn(theta, cells)
        quantities = {rate.name: rate(theta, cells) for rate in self.rates()[1:]}
        for turn, name in enumerate(self.caught):
            quantities[name] = chances[0, turn]
            if _CAUGHT_BEFORE in self.varies_by:
                quantities[f"{name} again"] = chances[1, turn]
        return quantities

    def chance_seen(self, given: Quantities, time: np.ndarray) -> Array:
        """Return the chance of being there, and caught on some visit."""
        if not self.varies_by:
            return super().chance_seen(given, time)
        return self._first_capture_chances(given).sum(1) * given.get("availability", 1.0)

    def draw(
        self, given: NumericTheta, drawn: Columns, time: int, rng: np.random.Generator
    ) -> Columns:
        """Draw whether each animal is seen, and on which visits."""
        if not self.varies_by:
            days = super().draw(given, drawn, time, rng)["days_seen"]
            return self._on_random_visits(days, time, rng)
        availability = np.reshape(given.get("availability", 1), (-1, 1))
        chances = np.asarray(self._first_capture_chances(given)) * availability
        uniform = rng.random((len(chances), 1))
        first_turn = (chances.cumsum(1) <= uniform).sum(1)  # beyond the last, if it is never caught
        return self._draw_recaptures(first_turn, given, rng)

    def draw_seen(self, given: NumericTheta, time: int, rng: np.random.Generator) -> Columns:
        """Draw the visits that catch each animal, given that one does."""
        if not self.varies_by:
            days = super().draw_seen(given, time, rng)["days_seen"]
            return self._on_random_visits(days, time, rng)
        first_turn = choose(np.asarray(self._first_capture_chances(given)), rng)
        return self._draw_recaptures(first_turn, given, rng)

    def effort_rate(self) -> None:
        """Return None, since more effort is more visits."""

    def describe(self) -> Description:
        """Return what is said of days seen, with the checks of the visits."""
        of_days = super().describe()
        sentence = (
            "An animal's state was taken to hold through the visits of a season (Pollock 1982)."
        )
        if self.availability or self.shape_rates:
            sentence = f"{sentence} {of_days.methods[0]}"
        checks = {**of_days.checks, **visit_checks(list(self.caught), self.field_days)}
        if self.varies_by:
            checks["dispersion"] = checks["dispersion"]._replace(
                advice=HETEROGENEITY, cures=CURES_FOR_HETEROGENEITY
            )
        meanings = {**of_days.meanings, **dict.fromkeys(self.caught, _MEANING)}
        return replace(of_days, methods=[sentence], checks=checks, meanings=meanings)

    def _visits_by_behaviour(self, with_recaptures: bool = True) -> pd.DataFrame:
        """Return each visit for an animal not yet caught that season, and again for one that was."""
        at_first = self.visits.assign(**{_CAUGHT_BEFORE: 0.0})
        if not with_recaptures:
            return at_first
        again = self.visits[self.visits["_turn"] > 0].assign(**{_CAUGHT_BEFORE: 1.0})
        return pd.concat([at_first, again], ignore_index=True)

    def _detection_by_turn(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """Return detection as (caught before, turns, cells). It is 0 on a turn that a season lacks."""
        visits = self._visits_by_behaviour(with_recaptures=_CAUGHT_BEFORE in self.varies_by)
        time = cells["season"].array.codes.astype(int)
        cell_times = pd.DataFrame({"_cell": np.arange(len(cells)), "_time": time})
        pairs = cell_times.merge(visits).sort_values([_CAUGHT_BEFORE, "_turn", "_cell"])
        of_visits = {name: pairs[name].array for name in (*self.varies_by, "_visit")}
        crossed = cells.iloc[pairs["_cell"]].assign(**of_visits)
        self._refuse_blanks(crossed)

        is_made = np.zeros((2, len(self.caught), len(cells)), bool)
        is_made[pairs[_CAUGHT_BEFORE].astype(int), pairs["_turn"], pairs["_cell"]] = True
        return scatter(is_made, self.detection(theta, crossed))

    def _refuse_blanks(self, cells: pd.DataFrame) -> None:
        """Refuse a covariate of detection that is missing for some visit."""
        for name in self.varies_by:
            is_blank = cells[name].isna().to_numpy()
            if is_blank.any():
                cell = cells.iloc[is_blank.argmax()]
                raise InputError(
                    f"detection goes by {name}, which is missing for {cell['_visit']} of "
                    f"{cell['season']}. Fill it in, in visits or in the reader's effort."
                )

    def _recapture_chances(self, given: Quantities) -> Array:
        """Return the chance of a capture on each turn, for an animal caught earlier that season."""
        return stack([given.get(f"{name} again", given[name]) for name in self.caught])

    def _first_capture_chances(self, given: Quantities) -> Array:
        """Return the chance that a season's first capture is on each turn, as (cases, turns)."""
        chances: list[Array] = []
        still_missed: Operand = 1.0
        for name in self.caught:
            chances.append(still_missed * given[name])
            still_missed = still_missed * (1 - given[name])
        return stack(chances)

    def _outcome_by_turn(self, record: Record) -> np.ndarray:
        return np.stack([record[name] for name in self.caught], -1)

    def _log_probability_if_there(self, given: Quantities, rows: Record, time: np.ndarray) -> Array:
        outcome = self._outcome_by_turn(rows)
        if not self.varies_by:
            days = self.captures(rows)
            trials = self.field_days[time] - (outcome == BLANK).sum(1)
            of_count = self.distribution.log_probability(days, trials, given["detection"], given)
            return of_count - log_choose(trials, days)

        is_caught = outcome == 1
        is_missed = outcome == 0
        was_caught_before = is_caught.cumsum(1) > is_caught
        at_first = stack([given[name] for name in self.caught])
        chance = where(was_caught_before, self._recapture_chances(given), at_first)
        by_turn = xlog(is_caught.astype(float), chance) + xlog(is_missed.astype(float), 1 - chance)
        return by_turn.sum(1)

    def _on_random_visits(self, days: np.ndarray, time: int, rng: np.random.Generator) -> Columns:
        """Return the columns for animals that are caught on so many visits, in any order."""
        visit_count = self.field_days[time]
        is_caught = np.zeros((len(days), len(self.caught)), bool)
        is_caught[:, :visit_count] = rng.permuted(np.arange(visit_count) < days[:, None], axis=1)
        return self._columns_by_turn(is_caught)

    def _draw_recaptures(
        self, first_turn: np.ndarray, given: NumericTheta, rng: np.random.Generator
    ) -> Columns:
        """Return the columns for animals that are first caught on given turns."""
        turn = np.arange(len(self.caught))
        chances = np.asarray(self._recapture_chances(given))
        is_recaught = (turn > first_turn[:, None]) & (rng.random(chances.shape) < chances)
        return self._columns_by_turn((turn == first_turn[:, None]) | is_recaught)

    def _columns_by_turn(self, is_caught: np.ndarray) -> Columns:
        by_turn = dict(zip(self.caught, is_caught.T.astype(int), strict=True))
        return self._as_columns(is_caught.sum(1)) | by_turn


def _visit_table(occasions: Occasions) -> pd.DataFrame:
    """Return the variables of each visit that the model follows."""
    table = occasions.study["visits"]
    covariates = {name: as_variable(table[name]) for name in occasions.user_columns("visits")}
    words = (
        table["date"].astype("str") if "date" in table else "visit " + table["visit"].astype("str")
    )
    visits = pd.DataFrame(covariates, table.index).assign(
        visit=table["visit"].astype("category"),
        _time=occasions.time_index(table),
        _turn=table.groupby("season").cumcount(),
        _visit=words,
    )
    return visits[visits["_time"] >= 0]  # before any animal was marked, there was nothing to follow


def _caught_by_turn(occasions: Occasions, visits: pd.DataFrame) -> Columns:
    """Return a column of the record for each turn, from the table `captures`."""
    captures = occasions.study["captures"]
    animal = occasions.animal_index(captures)
    time = occasions.time_index(captures)
    visits_made = pd.MultiIndex.from_arrays([visits["_time"], visits["visit"].astype(int)])
    visit_row = visits_made.get_indexer(pd.MultiIndex.from_arrays([time, captures["visit"]]))
    turn = visits["_turn"].to_numpy()[visit_row]

    turn_count = visits["_turn"].max() + 1
    outcome = np.zeros((turn_count, *occasions.shape), int)
    is_lost = occasions.lost_captures
    every_turn = np.arange(turn_count)[:, None]
    is_after_loss = (every_turn > turn[is_lost]) & (
        every_turn < occasions.field_days[time[is_lost]]
    )
    outcome[:, animal[is_lost], time[is_lost]] = np.where(is_after_loss, BLANK, 0)
    outcome[turn, animal, time] = 1
    return {f"visit {index + 1}": outcome[index] for index in range(turn_count)}
