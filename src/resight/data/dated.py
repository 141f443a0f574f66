"""One row for each dated sighting, in the team's own columns and codes, to the tables of a study."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from resight.data import cells, schema
from resight.data.audit import Audit
from resight.data.comments import code_comments
from resight.data.dates import read_dates, seasons_of, straddles_new_year
from resight.data.faults import Faults, source
from resight.data.options import Options, Source
from resight.errors import InputError, ResightWarning, listing, unknown

_BY_SIGHTING = ("status", "tags", "left_tag", "right_tag", "tags_released")
_BREEDING_FIRST = ["breeder", "probable", "nonbreeder"]

type Columns = Mapping[str, list[str]]


def expected_names(columns: Columns) -> set[str]:
    return {cells.header(name) for names in columns.values() for name in names} | {"animal", "date"}


class Converter:
    """`fetch` gives the table that a `Source` names."""

    def __init__(
        self, options: Options, audit: Audit, faults: Faults, fetch: Callable[[Source], pd.DataFrame], home: Path
    ) -> None:
        self.home = home
        self.options, self.audit, self.faults, self.fetch = options, audit, faults, fetch

    def tables(self, given: pd.DataFrame) -> dict[str, pd.DataFrame]:
        options = self.options
        rows = self._rename(given, options.columns, ("animal", "date"))
        rows = rows[[name for name in rows if name in ("animal", "date", *_BY_SIGHTING, *options.columns)]]
        for name in options.codes.keys() - {*rows.columns, *(options.animals.columns if options.animals else ())}:
            raise unknown("column to decode called", name, rows.columns, "codes")
        if (rows["date"] == "").all():
            raise InputError(f"{source(given)} has no dated rows below its header.")
        rows["date"] = read_dates(rows, "date", options.date_order, self.faults)
        if options.season_start is None and straddles_new_year(rows["date"]):
            cure = 'Set season_start to the first day of a season, such as "10-01"; or "01-01" for calendar years.'
            self.faults.add("Seasons not defined", source(rows), "field work runs on across New Year", cure)
        rows = rows[rows["date"].notna()]
        if rows.empty:
            self.faults.raise_any()
        rows["season"] = seasons_of(rows["date"], options.season_start)
        seasons = self._seasons(rows)
        rows = self._keep(rows, rows["animal"] != "", "animal not identified")
        if options.tag_history:
            rows["animal"] = self._owners(rows["animal"], options.tag_history)
        animals = self._marked(options.animals) if options.animals else None
        if animals is not None and options.unknown_animals == "set_aside":
            rows = self._keep(rows, rows["animal"].isin(animals["animal"]), "animal not among those marked")
        self._refuse_twins(rows)
        if "comment" in rows:
            rows = self._living(rows)
        rows = self._decode(rows)
        sightings = self._by_season(rows)
        described = self._by_animal(rows)
        if animals is None:
            animals = described
        else:
            sightings = _with_entries(sightings, animals)
            extra = described.set_index("animal").drop(columns=animals.columns, errors="ignore")
            animals = animals.drop(columns=[*_BY_SIGHTING, "date"], errors="ignore").join(extra, on="animal")
        made = {"animals": animals, "sightings": sightings, "seasons": seasons}
        for table in made.values():
            table.attrs = {"source": table.attrs.get("source", source(given)), "infer": True}
        return made

    def _keep(self, rows: pd.DataFrame, keep: pd.Series, reason: str) -> pd.DataFrame:
        self.audit.put_aside(source(rows), rows.index[~keep], reason)
        return rows[keep]

    def _rename(self, table: pd.DataFrame, columns: Columns, needed: tuple[str, ...]) -> pd.DataFrame:
        """Our names for the user's columns. Several are joined with spaces, and are empty if any part is."""
        theirs = {cells.header(name): name for name in table}
        if table.empty:
            raise InputError(f"{source(table)} has no rows below its header.")
        if len(theirs) < table.shape[1]:
            raise InputError(f"{source(table)} has two columns of the same name. Rename one.")
        ours = [*needed, "date", "comment", *(name for kind in schema.TABLES[:3] for name in schema.fields(kind))]
        columns = {name: [name] for name in ours if name in theirs or name in needed} | dict(columns)
        used = {cells.header(name) for names in columns.values() for name in names}
        for name in sorted(used - theirs.keys()):
            raise unknown("column", name, theirs, source(table))
        renamed = table.drop(columns=[theirs[name] for name in used])
        for name, parts in columns.items():
            found = [table[theirs[cells.header(part)]] for part in parts]
            index = table.groupby(found, observed=True, sort=False).ngroup().to_numpy()
            first = np.unique(index, return_index=True)[1]
            words = zip(*(column.array[first].tolist() for column in found), strict=True)
            joined = [" ".join(word) if all(word) else "" for word in words]
            if name in ("animal", "tag"):
                joined = [word.upper() if self.options.ignore_case else word for word in joined]
            codes, levels = pd.factorize(np.array(joined, object))
            renamed[name] = pd.Categorical.from_codes(codes[index], pd.Index(levels, dtype=object))
        return renamed

    def _refuse_twins(self, rows: pd.DataFrame) -> None:
        firsts = rows.drop_duplicates("animal")
        self.faults.flag(
            "Identifiers differ only by case",
            firsts,
            firsts["animal"].astype("str").str.upper().duplicated(),
            lambda row: f"'{row['animal']}' is also written with other capitals",
            "Set ignore_case = true if they are one animal, or rename one of them.",
        )

    def _owners(self, tags: pd.Series, where: Source) -> pd.Series:
        table = self._rename(self.fetch(where), where.columns, ("animal", "tag"))
        table = self._keep(table, (table["tag"] != "") & (table["animal"] != ""), "tag or animal not identified")
        pairs = table.drop_duplicates(["tag", "animal"])
        cure = "Add a column that tells the two tags apart, such as colour, to tag and to columns.animal."
        self.faults.flag(
            "Tag on two animals",
            pairs,
            pairs["tag"].duplicated(),
            lambda row: f"tag {row['tag']} is also on another animal",
            cure,
        )
        owner = dict(zip(pairs["tag"], pairs["animal"], strict=True))
        return tags.map(lambda tag: owner.get(tag, tag)).astype("category")

    def _marked(self, where: Source) -> pd.DataFrame:
        table = self._decode(self._rename(self.fetch(where), where.columns, ("animal",)))
        if "first_season" in table:
            table["first_season"] = schema.read_field(table, "first_season", {"season": True}, self.faults)
        elif "date" in table:
            table["first_season"] = seasons_of(
                read_dates(table, "date", self.options.date_order, self.faults), self.options.season_start
            )
        else:
            raise InputError(f"{source(table)} needs the date of marking, or first_season. Name it in animals.columns.")
        if where.marked_at_birth:
            table["birth_season"] = table["first_season"]
        return table

    def _seasons(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Field days are the dates on which anything was recorded, unless a table of effort lists them."""
        days = rows[["season", "date"]]
        if where := self.options.effort:
            table = self._rename(self.fetch(where), where.columns, ())
            if "date" not in table:
                return table
            dates = read_dates(table, "date", self.options.date_order, self.faults)
            cure = f"Correct the date, or add that day to {source(table)}."
            self.faults.flag(
                "Sighting on no field day", rows, ~rows["date"].isin(dates), lambda row: f"{row['date']:%Y-%m-%d}", cure
            )
            days = pd.DataFrame({"season": seasons_of(dates, self.options.season_start), "date": dates})
        return days.groupby("season")["date"].nunique().reset_index(name="field_days")

    def _decode(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Translate the user's codes, and type the columns that describe a sighting."""
        for name in self.options.codes.keys() & set(rows.columns):
            meanings = {cells.code(code): cells.text(value) for code, value in self.options.codes[name].items()}
            meanings = {blank.lower(): "" for blank in schema.missing_values()} | meanings
            values, unread = cells.convert(
                rows[name], lambda code: meanings[cells.code(code) if cells.code(code) in meanings else "*"], (), "str"
            )
            cure = f'Add it to codes.{name}, which has {listing(self.options.codes[name])}. "*" stands for all other codes.'
            self.faults.flag("Unknown code", rows, unread, lambda row: f"{name} is '{row[name]}'", cure)
            rows[name] = values
        for name in (name for name in _BY_SIGHTING if name in rows):
            rows[name] = schema.read_field(rows, name, schema.fields("sightings")[name], self.faults)
        if "status" in rows and not self.options.status_order and (rows["status"].str.lower() == "breeder").any():
            rows["status"] = rows["status"].str.lower().str.replace(r"^non[ _-]", "non", regex=True)
            strange = rows["status"].notna() & ~rows["status"].isin(_BREEDING_FIRST)
            cure = f"Map it to one of {listing(_BREEDING_FIRST)} in codes.status, or list every status in status_order."
            self.faults.flag("Unknown status", rows, strange, lambda row: f"status is '{row['status']}'", cure)
        return rows

    def _by_season(self, rows: pd.DataFrame) -> pd.DataFrame:
        group = rows.groupby(["animal", "season"], observed=True, sort=False).ngroup().to_numpy()
        first = np.unique(group, return_index=True)[1]
        sightings = rows.iloc[first][["animal", "season"]]
        sightings["days_seen"] = rows["date"].groupby(group).nunique().to_numpy()
        before = np.ones(len(rows), bool)
        if "tags_released" in rows:  # counts after a retagging describe the new tags
            retagged = rows["date"].where(rows["tags_released"].notna()).groupby(group).transform("min")
            before = ~(
                (rows["date"] > retagged) | ((rows["date"] == retagged) & rows["tags_released"].isna())
            ).to_numpy()
        disagreements = []
        for name in (name for name in _BY_SIGHTING if name in rows):
            use = before | (name in ("status", "tags_released"))
            found = (
                pd.DataFrame({"group": group[use], "value": rows[name].array[use]})
                .value_counts(sort=False)
                .reset_index(name="times")
            )
            sightings[name] = self._settle(name, found).reindex(range(len(first))).array
            several = found[found["group"].duplicated(keep=False)]
            recorded = (
                (several["value"].astype("str") + " ×" + several["times"].astype("str") + "; ")
                .astype(object)
                .groupby(several["group"])
                .sum()
            )
            at = sightings.iloc[recorded.index]
            disagreements.append(
                at[["animal", "season"]].assign(
                    column=name, recorded=[text[:-2] for text in recorded], taken=at[name].astype(object)
                )
            )
        if "comment" in rows:
            self._count_behaviour(rows, group, sightings)
        if disagreements:
            self.audit.disagreements = pd.concat(disagreements, ignore_index=True).astype({"animal": "str"})
        return sightings

    def _count_behaviour(self, rows: pd.DataFrame, group: np.ndarray, sightings: pd.DataFrame) -> None:
        coding = self.audit.comments.set_index("comment")
        for name in ("observations", "breeder_observations", "birth"):
            counts = np.bincount(group, rows["comment"].map(coding[name]).astype(float)).astype(int)
            sightings[name] = np.minimum(counts, 1) if name == "birth" else counts

    def _living(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Code the comments. A cow found dead is no live sighting: her row is set aside, and the user is told."""
        rules = self.options.comment_rules
        self.audit.comments = coding = code_comments(rows["comment"], rules and self.home / rules)
        dead = rows["comment"].isin(coding.loc[coding["counts_as"] == "dead", "comment"])
        if dead.any():
            names = listing(rows.loc[dead, "animal"].unique(), 10)
            message = f"{source(rows)} reports these animals dead: {names}. Those rows are in audit.set_aside, and are not sightings."
            warnings.warn(message, ResightWarning, stacklevel=2)
        return self._keep(rows, ~dead, "found dead")

    def _settle(self, name: str, found: pd.DataFrame) -> pd.Series:
        """One value a group. Tags are more easily missed than imagined, and so is breeding."""
        values = found["value"]
        order: Any = ["present", "lost"] if name.endswith("_tag") else self.options.status_order
        if name == "status" and not order and values.isin(_BREEDING_FIRST).all():
            order = _BREEDING_FIRST
        if name in ("tags", "tags_released"):
            merit = values
        elif order:
            if others := sorted(set(values.unique()) - set(order)):
                raise InputError(f"status_order leaves out {listing(others)}. List every status, the strongest first.")
            merit = -values.map({value: k for k, value in enumerate(order)}).astype(float)
        else:
            merit = found["times"]
        best = found[merit == merit.groupby(found["group"]).transform("max")]
        return best.drop_duplicates("group", keep=False).set_index("group")["value"]  # a tie leaves it unrecorded

    def _by_animal(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Each animal enters when first seen. Any other column that the user named describes the animal."""
        animals = rows.drop_duplicates("animal")[["animal"]]
        animals["first_season"] = rows.groupby("animal", observed=True, sort=False)["season"].min().array
        for name in rows.columns.drop(["animal", "date", "season", "comment", *_BY_SIGHTING], errors="ignore"):
            given = rows.loc[
                rows[name].notna() & ~rows[name].isin(schema.missing_values()), ["animal", name]
            ].drop_duplicates()
            self.faults.flag(
                "Animal described in two ways",
                given,
                given["animal"].duplicated(),
                lambda row: f"animal {row['animal']} has {name} {row[name]} here, and another earlier",
                f"Correct one of them, or leave {name} out of columns.",
            )
            animals[name] = (
                given.drop_duplicates("animal")
                .set_index("animal")[name]
                .astype(object)
                .reindex(animals["animal"])
                .array
            )
        return animals


def _with_entries(sightings: pd.DataFrame, animals: pd.DataFrame) -> pd.DataFrame:
    """Marking is a sighting too. What was recorded then comes first, and resightings that season fill its gaps."""
    recorded = [name for name in _BY_SIGHTING if name in animals]
    entries = (
        animals[["animal", "first_season", *recorded]]
        .rename(columns={"first_season": "season"})
        .dropna(subset="season")
    )
    key = ["animal", "season"]
    entries, seen = (
        table.astype({"animal": "str"}).assign(_row=table.index).set_index(key) for table in (entries, sightings)
    )
    entries = entries[~entries.index.duplicated()]
    merged = (
        entries.drop(columns="_row").combine_first(seen) if recorded else seen.reindex(seen.index.union(entries.index))
    )
    merged = merged.fillna({"days_seen": 1, "observations": 0, "breeder_observations": 0, "birth": 0}).reset_index()
    merged.attrs = sightings.attrs
    return merged.set_axis(pd.Index([None if pd.isna(row) else int(row) for row in merged.pop("_row")], dtype=object))
