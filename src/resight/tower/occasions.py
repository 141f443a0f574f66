"""A study laid out as animals × seasons, and the distinct contexts in which rates must be computed."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from resight.data import schema
from resight.data.consistency import column
from resight.data.study import Study
from resight.errors import InputError
from resight.formula.rates import distinct_cells
from resight.formula.syntax import parse_expression
from resight.formula.variables import Variables, as_variable

_DERIVED = ("age_class", "trend")
RETAGGED = "retagged"  # a recorded column: 0, or 1 more than the level of the tags with which an animal is released


class Occasions:
    """Every season from the first marking to the last survey, surveyed or not, for every animal."""

    def __init__(self, study: Study, assumed_entry_age: int | None, conventions: int) -> None:
        if study.animals is None:
            raise InputError("This model needs animals, sightings and seasons, but the study has only counts.")
        self.study: Any
        self.study, self.animals, self._conventions = study, study.animals, conventions
        entry, table = self.animals["first_season"].to_numpy(), study.seasons.set_index("season")
        self.seasons = np.arange(entry.min(), max(table.index.max(), entry.max()) + 1)
        self.field_days = column(table, "field_days").fillna(1).reindex(self.seasons, fill_value=0).to_numpy(int)
        self.surveyed = self.field_days > 0
        self.first = entry - self.seasons[0]
        final = column(self.animals, "last_season").fillna(np.inf).clip(upper=table.index.max())
        self.last = np.maximum(final.to_numpy(int) - self.seasons[0], self.first)
        time = np.arange(len(self.seasons))
        self.entry = time == self.first[:, None]
        self.active = (time >= self.first[:, None]) & (time <= self.last[:, None])
        self.going_on = self.active & (time < self.last[:, None])  # followed to the next season
        self.watched = self.active & ~self.entry & self.surveyed
        if study.unsearched is not None:
            self.watched &= self.grid(np.ones(len(study.unsearched)), 0, study.unsearched) == 0
        birth = column(self.animals, "birth_season").to_numpy()
        self.newborn = birth == entry
        self.birth = birth if assumed_entry_age is None else np.where(np.isnan(birth), entry - assumed_entry_age, birth)
        self.intervals = np.ones(len(time))
        if column(table, "midpoint").notna().any():
            # Seasons beyond those listed are a year apart, and unlisted ones between them are evenly spread.
            offset = np.interp(self.seasons, table.index, table["midpoint"] - table.index)
            self.intervals[:-1] = np.round(1 + np.diff(offset), 12)
        self.has_row = self.grid(np.ones(len(study.sightings)), 0) == 1

    def grid(self, values: Any, empty: Any, table: pd.DataFrame | None = None) -> np.ndarray:
        """A column of `sightings`, or of another table by animal and season, as (animals, seasons)."""
        table = self.study.sightings if table is None else table
        i, t = (
            pd.Index(self.animals["animal"]).get_indexer(table["animal"]),
            table["season"].to_numpy() - self.seasons[0],
        )
        inside = (t >= 0) & (t < len(self.seasons))
        laid_out = np.full(self.active.shape, empty)
        laid_out[i[inside], t[inside]] = pd.Series(values).fillna(empty).to_numpy()[inside]
        return laid_out

    def variables(self, of_states: Collection[str], definitions: Mapping[str, str], age_classes: Any) -> Variables:
        """What formulas may name, given the family's own variables."""
        seasons = self.study.seasons.set_index("season")
        own = ["season", "since_marking", "seen_before", "age", "cohort", *of_states]
        base = [*own, *self.animals.columns.drop("animal"), *self._extra("covariates")]
        counts = Counter([*base, *seasons.columns, *_DERIVED, *definitions])
        barred = dict.fromkeys(self._extra("sightings"), "a column of sightings exists only when the animal is seen.")
        barred["animal"] = "write (1 | animal) for a random effect of the individual."
        if np.isnan(self.birth).all():
            cure = "Try since_marking. RMark's age and cohort are factors: C(since_marking) and C(first_season)."
            barred |= dict.fromkeys(["age", "age_class", "cohort"], f"animals has no birth_season. {cure}")
            base = [name for name in base if name not in ("age", "cohort") or counts[name] > 1]
        pieces = {}
        for name, text in definitions.items():
            try:
                pieces[name] = parse_expression(text)
            except InputError as error:
                raise InputError(f"variables.{name} = '{text}': {error}") from None
        ambiguous = frozenset(name for name, count in counts.items() if count > 1)
        return Variables(frozenset(base), seasons, pieces, age_classes, ambiguous, barred)

    def _extra(self, kind: str) -> list[str]:
        table = getattr(self.study, kind)
        return [] if table is None else [name for name in table if name not in schema.fields(kind)]

    def sighting_covariates(self) -> list[str]:
        return self._extra("sightings")

    def values(self, name: str, i: np.ndarray, t: np.ndarray) -> Any:
        """A base variable of animals `i` in seasons `t`, or None if the study does not hold it."""
        if name == "season":
            return pd.Categorical.from_codes(t, self.seasons)
        if name == "age":
            return self.seasons[t] - self.birth[i]
        if name == "since_marking":
            return (t - self.first[i]).astype(float)
        if name == "cohort":
            codes, levels = pd.factorize(column(self.animals, "birth_season"), sort=True)
            return pd.Categorical.from_codes(np.where(codes < 0, len(levels), codes)[i], [*map(int, levels), "unknown"])
        if name in ("brand", "chip"):
            applied = column(self.animals, f"{name}_season").to_numpy()[i]
            borne = (column(self.animals, name).to_numpy()[i] == 1) | ~np.isnan(applied)
            return (borne & ~((applied >= self.seasons[t]) & (applied > self.seasons[self.first[i]]))).astype(float)
        if name in self.animals:
            return as_variable(self.animals[name]).array.take(i)
        for kind in (kind for kind in ("covariates", "sightings") if name in self._extra(kind)):
            table = getattr(self.study, kind)
            row = self.grid(np.arange(len(table)), -1, table)[i, t]
            if kind == "sightings":
                # It matters only if the animal is seen, so in other seasons it is borrowed for simulations.
                lenders = self._lenders(name)
                row = np.where(row < 0, lenders[(i * len(self.seasons) + t) * 7919 % len(lenders)], row)
            return as_variable(table[name]).array.take(row, allow_fill=True)
        return None

    def _lenders(self, name: str) -> np.ndarray:
        """The rows of sightings whose values of this column a resighting may have. An animal in the hand is unlike one.

        A design has no resightings, and holds the pattern's as entries in its last season.
        """
        rows = self.study.sightings
        recorded = rows[name].notna().to_numpy()
        later = rows["season"] > rows["animal"].map(self.animals.set_index("animal")["first_season"])
        choices = [later, rows["season"] == self.seasons[-1]] if self._conventions > 1 else []
        fitting = (recorded & choice.to_numpy() for choice in choices)
        return np.flatnonzero(next((some for some in fitting if some.any()), recorded | ~recorded.any()))


class Contexts:
    """The distinct values that `names` take over all occasions, whatever each animal's history turns out to be.

    `retagged` is that column of the real record, and `releases` says for each level of the tags where, by (animal,
    season), a resighted animal may be released with it. The variable `_released` is that level, or else −1.
    `nodes` repeats each context for every point of a quadrature over individual effects.
    """

    def __init__(
        self,
        occasions: Occasions,
        names: Collection[str],
        retagged: np.ndarray | None,
        releases: Sequence[np.ndarray],
        nodes: pd.DataFrame,
    ) -> None:
        i, t = np.nonzero(occasions.active)
        found = {name: occasions.values(name, i, t) for name in {"season", *names}}
        table = pd.DataFrame({name: values for name, values in found.items() if values is not None})
        entry, just_marked = occasions.entry[i, t], occasions.entry[i, t - 1] & (t > 0)
        shape = (1 + ("seen_before" in names), 1 + len(releases))
        variants = []
        for before, now in product(*map(range, shape)):
            extra = {}
            if retagged is not None:
                later = np.where(releases[now - 1][i, t], now - 1, -1) if now else -1
                extra["_released"] = np.where(entry, retagged[i, t] - 1, later)
            if "seen_before" in names:
                extra["seen_before"] = 1.0 * (~entry & (just_marked | (bool(before) & occasions.surveyed[t - 1])))
            variants.append(table.assign(**extra))
        table = pd.concat(variants, ignore_index=True)
        index, first = distinct_cells(table, list(table.columns))
        table = table.iloc[first].assign(_animal=pd.Categorical(occasions.animals["animal"].array[i[first % len(i)]]))
        self.width = len(nodes)
        self.table = table.iloc[np.repeat(np.arange(len(table)), self.width)].reset_index(drop=True)
        for name in nodes:
            self.table[name] = np.tile(nodes[name], len(table))
        self.time = self.table["season"].array.codes.astype(int)
        self.variants = np.full((*shape, *occasions.active.shape), -1, np.int32)
        self.variants[..., i, t] = index.reshape(*shape, -1)

    def at(self, record: Mapping[str, np.ndarray], i: np.ndarray, t: Any, node: Any = 0) -> np.ndarray:
        """The contexts of animals `i` in seasons `t`, given when each was seen and retagged."""
        return self.of_rows(record, i, i, t, node)

    def of_rows(
        self, record: Mapping[str, np.ndarray], rows: np.ndarray, i: np.ndarray, t: Any, node: Any
    ) -> np.ndarray:
        """The same, where the histories of animals `i` stand in those `rows` of the record."""
        before = np.minimum(record["seen"][rows, t - 1], len(self.variants) - 1)
        now = record[RETAGGED][rows, t] if RETAGGED in record else 0
        return self.variants[before, now, i, t] * self.width + node
