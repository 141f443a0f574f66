"""Tags as a factor of the state: by their number, or by the side on which they are borne."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import comb

from resight.data.consistency import check_tags, column
from resight.data.faults import Faults, unnumbered
from resight.formula.predictor import Theta
from resight.formula.rates import Choice, Rate
from resight.hmm.expression import Array, exp, stack, where, xlog
from resight.tower.markov import Factor, Record
from resight.tower.occasions import RETAGGED

if TYPE_CHECKING:
    from resight.tower.markov import MarkovModel

SIDES = ["none", "left", "right", "both"]
_SHOWN = {"left_tag": np.array([0, 1, 0, 1]), "right_tag": np.array([0, 0, 1, 1])}


def _fewer(cells: pd.DataFrame) -> Any:
    return cells["to_tags"].array.codes <= cells["tags"].array.codes


def _tagged(cells: pd.DataFrame) -> Any:
    return cells["tags"] != 0 if "tags" in cells else np.ones(len(cells), bool)


class Tags:
    """Adds its factor, records and rates to a model whose study counts tags."""

    def __init__(self, model: MarkovModel) -> None:
        occasions, sightings = model._occasions, model.study.sightings
        faults = Faults()
        check_tags(unnumbered(sightings, "sightings"), faults)
        faults.raise_any()
        sides = {
            n: sightings[n].map({"lost": 0, "present": 1})
            for n in _SHOWN
            if n in sightings and sightings[n].notna().any()
        }
        counted, released = column(sightings, "tags"), column(sightings, "tags_released")
        self.factor = "side" if sides else "tags"
        self.count = (
            np.array([0, 1, 1, 2]) if sides else np.arange(int(max(pd.concat([counted, released]).max(), 1)) + 1)
        )
        levels, numbers = SIDES if sides else self.count.tolist(), list(range(self.count[-1] + 1))

        fits = np.ones((len(model._units), len(levels)), bool)
        for name, values in (sides | ({"tags": counted} if counted.notna().any() else {})).items():
            shown = _SHOWN.get(name, self.count)
            model._record[name], model._reveals[name] = occasions.grid(values, -1), (self.factor, shown)
            first = model._record[name][occasions.entry][:, None]
            fits &= (first < 0) | (first == shown)
        # An animal marked at birth has all the tags that its record allows.
        at_entry = len(levels) - 1 - fits[:, ::-1].argmax(1)
        if released.notna().any():
            level = _released_side(sightings, sides, released) if sides else released
            model._record[RETAGGED] = retagged = occasions.grid(level, -1) + 1
            model._releases = self._releases(model, retagged, at_entry)
            tagged = retagged[occasions.entry] > 0
        else:
            tagged = np.zeros(len(fits), bool)
        known = occasions.newborn | tagged

        variables = replace(model._variables, base=model._variables.base | {"tags", self.factor})
        loss = {"target": "to_tags", "levels": numbers, "origin": "tags", "applies": _fewer, "variables": variables}
        self.rates: list[Rate] = [
            model._new("tag_loss", "1", "interval", variables=variables, applies=_tagged, start=0.1)
            if model._settings.independent_tags
            else model._new("tag_loss", "0 + tags:to_tags", "interval", Choice, **loss)
        ]
        if sides and model._settings.left_lost:
            self.rates.append(model._new("left_lost", "1", "interval"))
        if ((fits.sum(1) > 1) & ~known).any():
            at_entry[~known] = -1
            self.rates.append(
                model._new("initial_tags", f"0 + {self.factor}", "entry", Choice, target=self.factor, levels=levels)
            )
        model._factors[self.factor] = Factor(levels, at_entry, "initial_tags")

    def _releases(self, model: MarkovModel, retagged: np.ndarray, at_entry: np.ndarray) -> list[np.ndarray]:
        """For each level, where a replicate may release an animal with it: anywhere, if the crew gave that many tags."""
        given, offered = self.count[retagged[retagged > 0] - 1], []
        for level, number in enumerate(self.count):
            where = np.full(retagged.shape, number in given)
            if model._settings.conventions == 1:  # a fit of that format has parameters only for what did happen
                borne = np.maximum.accumulate(np.where(retagged > 0, self.count[retagged - 1], 0), axis=1)
                where &= (retagged == level + 1) | (np.maximum(borne, self.count[at_entry][:, None]) >= number)
            offered.append(where)
        return offered

    def annotate(self, cells: pd.DataFrame, leaving: bool) -> pd.DataFrame:
        level = cells[self.factor].array
        if leaving and "_released" in cells:
            level = pd.Categorical.from_codes(
                np.where(cells["_released"] < 0, level.codes, cells["_released"]), level.categories
            )
        count = pd.Categorical.from_codes(self.count[level.codes], np.arange(self.count[-1] + 1))
        return cells.assign(**{self.factor: level, "tags": count})

    def step(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        kept = self.rates[0](theta, cells)
        if not isinstance(self.rates[0], Choice):
            had, left = cells["tags"].array.codes[:, None], np.arange(self.count[-1] + 1)
            kept = exp(xlog(np.maximum(had - left, 0), kept[:, None]) + xlog(left, 1 - kept[:, None])) * comb(had, left)
        if self.factor == "tags":
            return kept
        side = cells["side"].array.codes
        lost = next((rate(theta, cells) for rate in self.rates if rate.name == "left_lost"), 0.5)
        on_right = where(side == 3, lost, 1.0 * (side == 2))
        return stack([kept[:, 0], kept[:, 1] * (1 - on_right), kept[:, 1] * on_right, kept[:, 2]])

    def columns(self, record: Record) -> dict[str, Any]:
        found = {name: np.array(["lost", "present", None])[record[name]] for name in _SHOWN if name in record}
        if "tags" in record:
            found["tags"] = pd.arrays.IntegerArray(record["tags"], record["tags"] < 0)
        if RETAGGED in record:
            found["tags_released"] = pd.arrays.IntegerArray(self.count[record[RETAGGED] - 1], record[RETAGGED] == 0)
        return found


def _released_side(sightings: pd.DataFrame, sides: dict[str, pd.Series], released: pd.Series) -> pd.Series:
    """The level of `SIDES` after retagging. A lone tag is on the side where it is next seen, else on the left."""
    present = pd.DataFrame(sides).reindex(columns=list(_SHOWN)) == 1
    lone = (1 + present["right_tag"]).where(present.sum(axis=1) == 1).groupby(sightings["animal"]).bfill().fillna(1)
    return released.map({0: 0, 2: 3}).mask(released == 1, lone)
