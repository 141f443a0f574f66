"""On which of a season's visits an animal is caught."""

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
from resight.formula.predictor import Theta
from resight.model.build_context import BuildContext, RateMaker
from resight.model.description import Description, Meaning
from resight.model.encounters.occasions import Occasions
from resight.model.encounters.record import BLANK, Record
from resight.model.layout import Numbers
from resight.model.protocols import Columns, Given
from resight.parts import capture_checks
from resight.parts.observation.count_distributions import log_choose
from resight.parts.observation.days_seen import DaysSeen

_BEFORE = "caught_before"
_MEANING = Meaning(if_one_lacks_it="only one of them says on which visits an animal was caught")


@dataclass(frozen=True)
class VisitsSeen(DaysSeen):
    """The field days are `visits`.

    That table has the variables of each, its `_time` in the seasons and its `_turn`.

    `caught` has a column for each turn, which is 1 or 0; or `BLANK` after a loss on capture, if the
    study `has_losses`. Where detection is the same on every visit, the days seen say all, and their
    order is left to chance.
    """

    visits: pd.DataFrame
    caught: Columns
    has_losses: bool
    occasions: Occasions

    @classmethod
    def from_captures(cls, build: BuildContext, counts: str) -> VisitsSeen:
        """For a study with visits."""
        occasions, own = build.occasions, build.occasions.own_columns("visits")
        names, variables = {"visit", _BEFORE, *own}, build.variables
        variables = replace(
            variables,
            base=variables.base | names,
            ambiguous=variables.ambiguous | names.intersection(variables.names),
        )
        days = DaysSeen.of(build, counts, by_visit=RateMaker(build.settings, variables))
        table = build.study["visits"]
        visits = pd.DataFrame({name: as_variable(table[name]) for name in own}, table.index).assign(
            visit=table["visit"].astype("category"),
            _time=table["season"] - occasions.seasons[0],
            _turn=table.groupby("season").cumcount(),
            _visit=table["date"].astype("str")
            if "date" in table
            else "visit " + table["visit"].astype("str"),
        )
        # before any animal was marked, they found nothing to follow
        visits = visits[visits["_time"] >= 0]
        lost = bool(occasions.lost_captures.any())
        part = cls(
            **vars(days),
            visits=visits,
            caught=_caught(occasions, visits),
            has_losses=lost,
            occasions=occasions,
        )
        if part.varying and part.shape:
            raise InputError(
                f"counts = '{counts}' needs one chance for all of a season's visits, but "
                f"detection goes by {listing(part.varying)}. For differences between animals, add "
                "(1 | animal) to detection instead."
            )
        return part

    @property
    def varying(self) -> list[str]:
        """The variables by which detection varies within a season."""
        return [name for name in (*self.visits, _BEFORE) if name in self.detection.roots]

    def record(self) -> Columns:
        """The days seen, and each turn."""
        return super().record() | self.caught

    def as_sightings(self, rows: Record) -> Mapping[str, np.ndarray]:
        """Nothing: the days seen follow from the captures."""
        return {}

    def as_tables(self, record: Record, names: np.ndarray) -> Mapping[str, pd.DataFrame | None]:
        """The captures."""
        caught = self._by_turn(record) == 1
        i, t, turn = np.nonzero(caught)
        number = self.visits.set_index(["_time", "_turn"])["visit"].astype(int)
        captures = pd.DataFrame({"animal": names[i], "season": self.occasions.seasons[t]})
        captures["visit"] = number.reindex(pd.MultiIndex.from_arrays([t, turn])).to_numpy()
        if self.has_losses:
            is_last = caught.cumsum(-1)[i, t, turn] == caught.sum(-1)[i, t]
            captures["lost"] = 1 * (record.lost[i, t] & is_last)
        elif record.lost.any():  # each was lost after the season's visits
            captures["lost"] = 0
        return {"captures": captures}

    def possible(self, cells: pd.DataFrame) -> np.ndarray:
        """A visit must be one that was made, and no animal is caught before the first."""
        if "visit" not in cells:
            return np.ones(len(cells), bool)
        made = self._options().assign(season=lambda rows: self.occasions.seasons[rows["_time"]])
        names = [name for name in ("season", "visit", _BEFORE) if name in cells]
        return pd.MultiIndex.from_frame(cells[names].astype(float)).isin(
            pd.MultiIndex.from_frame(made[names].astype(float))
        )

    def _options(self) -> pd.DataFrame:
        """Each visit, for an animal not yet caught that season; and again for one that was, if it
        can be.
        """
        again = self.visits[self.visits["_turn"] > 0]
        return pd.concat(
            [self.visits.assign(**{_BEFORE: 0.0}), again.assign(**{_BEFORE: 1.0})],
            ignore_index=True,
        )

    def quantities(self, theta: Theta, cells: pd.DataFrame) -> dict[str, Array]:
        """Where it varies, detection on each turn: at first, and again.

        It is 0 on a turn that a season lacks.
        """
        if not self.varying:
            return super().quantities(theta, cells)
        options = (
            self._options() if _BEFORE in self.varying else self.visits.assign(**{_BEFORE: 0.0})
        )
        places = pd.DataFrame(
            {"_cell": np.arange(len(cells)), "_time": cells["season"].array.codes.astype(int)}
        )
        pairs = places.merge(options).sort_values([_BEFORE, "_turn", "_cell"])
        crossed = cells.iloc[pairs["_cell"]].assign(
            **{name: pairs[name].array for name in (*self.varying, "_visit")}
        )
        self._refuse_blanks(crossed)

        made = np.zeros((2, len(self.caught), len(cells)), bool)
        made[pairs[_BEFORE].astype(int), pairs["_turn"], pairs["_cell"]] = True
        chances = scatter(made, self.detection(theta, crossed))
        found = {rate.name: rate(theta, cells) for rate in self.rates()[1:]}
        for turn, name in enumerate(self.caught):
            found[name] = chances[0, turn]
            if _BEFORE in self.varying:
                found[f"{name} again"] = chances[1, turn]
        return found

    def _refuse_blanks(self, cells: pd.DataFrame) -> None:
        for name in self.varying:
            if (blank := cells[name].isna().to_numpy()).any():
                cell, cure = (
                    cells.iloc[blank.argmax()],
                    "Fill it in, in visits or in the reader's effort.",
                )
                place = f"{cell['_visit']} of {cell['season']}"
                raise InputError(f"detection goes by {name}, which is missing for {place}. {cure}")

    def _chances(self, given: Given) -> tuple[Array, Array]:
        """Of a first capture that season and of a later one, as (cases, turns)."""
        again = [given.get(f"{name} again", given[name]) for name in self.caught]
        return stack([given[name] for name in self.caught]), stack(again)

    def _by_turn(self, record: Record) -> np.ndarray:
        return np.stack([record[name] for name in self.caught], -1)

    def _if_there(self, given: Given, rows: Record, time: np.ndarray) -> Array:
        outcome = self._by_turn(rows)
        if not self.varying:
            days, trials = self.captures(rows), self.field_days[time] - (outcome == BLANK).sum(1)
            return self.distribution.log_probability(
                days, trials, given["detection"], given
            ) - log_choose(trials, days)
        caught, (at_first, again) = outcome == 1, self._chances(given)
        chance = where(caught.cumsum(1) > caught, again, at_first)
        return (xlog(1.0 * caught, chance) + xlog(1.0 * (outcome == 0), 1 - chance)).sum(1)

    def _first_on_each_turn(self, given: Given) -> Array:
        """The chance that the season's first capture is on each turn, as (cases, turns)."""
        first: list[Array] = []
        missed: Operand = 1.0
        for name in self.caught:
            first.append(missed * given[name])
            missed = missed * (1 - given[name])
        return stack(first)

    def chance_seen(self, given: Given, time: np.ndarray) -> Array:
        """There, and caught on some visit."""
        if not self.varying:
            return super().chance_seen(given, time)
        return self._first_on_each_turn(given).sum(1) * given.get("availability", 1.0)

    def draw(self, given: Numbers, drawn: Columns, time: int, rng: np.random.Generator) -> Columns:
        """Whether it is seen, and then on which visits."""
        if not self.varying:
            return self._shuffled(super().draw(given, drawn, time, rng)["days_seen"], time, rng)
        first = np.asarray(self._first_on_each_turn(given)) * np.reshape(
            given.get("availability", 1), (-1, 1)
        )
        return self._from_first((first.cumsum(1) <= rng.random((len(first), 1))).sum(1), given, rng)

    def draw_seen(self, given: Numbers, time: int, rng: np.random.Generator) -> Columns:
        """On one visit or more."""
        if not self.varying:
            return self._shuffled(super().draw_seen(given, time, rng)["days_seen"], time, rng)
        return self._from_first(
            choose(np.asarray(self._first_on_each_turn(given)), rng), given, rng
        )

    def _shuffled(self, days: np.ndarray, time: int, rng: np.random.Generator) -> Columns:
        caught, made = np.zeros((len(days), len(self.caught)), bool), self.field_days[time]
        caught[:, :made] = rng.permuted(np.arange(made) < days[:, None], axis=1)
        return self._with_turns(caught)

    def _from_first(self, first: np.ndarray, given: Numbers, rng: np.random.Generator) -> Columns:
        """For animals that are first caught on these turns, or beyond the last."""
        turn, again = np.arange(len(self.caught)), np.asarray(self._chances(given)[1])
        return self._with_turns(
            (turn == first[:, None]) | ((turn > first[:, None]) & (rng.random(again.shape) < again))
        )

    def _with_turns(self, caught: np.ndarray) -> Columns:
        return self._columns(caught.sum(1)) | dict(zip(self.caught, 1 * caught.T, strict=True))

    def effort(self) -> None:
        """More effort is more visits."""

    def describe(self) -> Description:
        """As for days seen, with the checks of the visits."""
        said = super().describe()
        sentence = (
            "An animal's state was taken to hold through the visits of a season (Pollock 1982)."
        )
        if self.availability or self.shape:
            sentence = f"{sentence} {said.methods[0]}"
        checks = {**said.checks, **capture_checks.of_visits(list(self.caught), self.field_days)}
        if self.varying:
            checks["dispersion"] = checks["dispersion"]._replace(
                advice=capture_checks.UNEVEN, cures=capture_checks.FOR_UNEVEN
            )
        meanings = {**said.meanings, **dict.fromkeys(self.caught, _MEANING)}
        return replace(said, methods=[sentence], checks=checks, meanings=meanings)


def _caught(occasions: Occasions, visits: pd.DataFrame) -> Columns:
    captures = occasions.study["captures"]
    i, t = occasions.places(captures), captures["season"].to_numpy() - occasions.seasons[0]
    made = pd.MultiIndex.from_arrays([visits["_time"], visits["visit"].astype(int)])
    turn = visits["_turn"].to_numpy()[
        made.get_indexer(pd.MultiIndex.from_arrays([t, captures["visit"]]))
    ]

    turns = np.arange(visits["_turn"].max() + 1)
    caught = np.zeros((len(turns), *occasions.active.shape), int)
    lost = occasions.lost_captures
    after_loss = (turns[:, None] > turn[lost]) & (turns[:, None] < occasions.field_days[t[lost]])
    caught[:, i[lost], t[lost]] = np.where(after_loss, BLANK, 0)
    caught[turn, i, t] = 1
    return {f"visit {one + 1}": caught[one] for one in turns}
