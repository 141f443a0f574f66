"""Many rows of an animal to one for each season, and to one for the animal."""

import numpy as np
import pandas as pd

from resight.data import cells, schema, words
from resight.data.choices import Reading
from resight.data.roles import BREEDING, BY_SEASON, BY_SIGHTING
from resight.errors import InputError, listing


def by_season(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """One row for an animal in a season. Where its rows disagree, the audit says what was taken."""
    group = rows.groupby(["animal", "season"], observed=True, sort=False).ngroup().to_numpy()
    first = np.unique(group, return_index=True)[1]
    sightings = rows.iloc[first][["animal", "season"]]
    if "date" in rows:
        sightings["days_seen"] = rows["date"].groupby(group).nunique().to_numpy()
    elif counted := [name for name in BY_SEASON if name in rows]:
        cure = f"Merge them, since {listing(counted)} describes the whole season."
        again = rows.duplicated(["animal", "season"])
        reading.faults.flag("Repeated row", rows, again, lambda row: f"animal {row['animal']} in {row['season']}", cure)
        sightings = sightings.assign(**{name: rows[name].array[first] for name in counted})
    before = np.ones(len(rows), bool)
    if "tags_released" in rows and "date" in rows:  # counts after a retagging describe the new tags
        retagged = rows["date"].where(rows["tags_released"].notna()).groupby(group).transform("min")
        before = ~((rows["date"] > retagged) | ((rows["date"] == retagged) & rows["tags_released"].isna())).to_numpy()
    disagreements = []
    for name in (name for name in BY_SIGHTING if name in rows):
        use = before | (name in ("status", "tags_released"))
        found = (
            pd.DataFrame({"group": group[use], "value": rows[name].array[use]})
            .value_counts(sort=False)
            .reset_index(name="times")
        )
        sightings[name] = _settle(name, found, reading.options.status_order).reindex(range(len(first))).array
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
        _count_behaviour(rows, group, sightings, reading.audit.comments)
    if disagreements:
        reading.audit.disagreements = pd.concat(disagreements, ignore_index=True).astype({"animal": "str"})
    return sightings


def _count_behaviour(rows: pd.DataFrame, group: np.ndarray, sightings: pd.DataFrame, comments: pd.DataFrame) -> None:
    coding = comments.set_index("comment")
    for name in ("observations", "breeder_observations", "birth"):
        counts = np.bincount(group, rows["comment"].map(coding[name]).astype(float)).astype(int)
        sightings[name] = np.minimum(counts, 1) if name == "birth" else counts


def _settle(name: str, found: pd.DataFrame, status_order: list[str]) -> pd.Series:
    """One value a group. Tags are more easily missed than imagined, and so is breeding."""
    values = found["value"]
    order = ["present", "lost"] if name.endswith("_tag") else status_order
    if name == "status" and not order and values.isin(BREEDING).all():
        order = BREEDING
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


def by_animal(rows: pd.DataFrame, marked: pd.DataFrame | None, reading: Reading) -> pd.DataFrame:
    """The marked animals, or else those seen, which enter when first seen. Other named columns describe them."""
    if marked is None:
        animals = rows.drop_duplicates("animal")[["animal"]]
        animals["first_season"] = rows.groupby("animal", observed=True, sort=False)["season"].min().array
    else:
        animals = marked.drop(columns=[*BY_SIGHTING, "date"], errors="ignore")
    theirs = {cells.header(name): name for name in animals}
    for name in rows.columns.drop(["animal", "date", "season", "comment", *BY_SIGHTING, *BY_SEASON], errors="ignore"):
        own = theirs.get(cells.header(name), name)
        at_marking = animals[own] if marked is not None and own in animals else pd.Series("", animals.index)
        learnt = _learnt(rows, name, at_marking.set_axis(animals["animal"].astype("str")), reading)
        values = animals["animal"].astype("str").map(learnt).astype(object)
        animals[own] = values.where(values.notna(), animals[own].astype(object)) if own in animals else values
    return animals


def _is_unknown(cell: str) -> bool:
    return cell == "" or words.key(cell) in words.NOT_RECORDED | {"u"}


def _learnt(rows: pd.DataFrame, name: str, at_marking: pd.Series, reading: Reading) -> pd.Series:
    """By animal, a column's value. One that is known takes the place of one that was not, as a sex learnt later does."""
    later = rows[["animal", name]].drop_duplicates()
    later = later.assign(animal=later["animal"].astype("str"), **{name: later[name].map(cells.text).astype(object)})
    every = pd.concat([at_marking.map(cells.text).astype(object), later.set_index("animal")[name]])
    every = every[~every.isin(schema.missing_values())]
    best = every.iloc[np.argsort(cells.where(every, _is_unknown), kind="stable")]
    best = best[~best.index.duplicated()]
    taken = later["animal"].map(best).map(cells.text)
    reading.faults.flag(
        "Animal described in two ways",
        later.assign(_taken=taken),
        ~cells.where(later[name], _is_unknown) & (later[name].map(cells.code) != taken.map(cells.code)),
        lambda row: f"animal {row['animal']} has {name} {row[name]} here, and {row['_taken']} earlier",
        f"Correct one of them, or leave {name} out of columns.",
    )
    return best


def with_entries(sightings: pd.DataFrame, animals: pd.DataFrame) -> pd.DataFrame:
    """Marking is a sighting too. What was recorded then comes first, and resightings that season fill its gaps."""
    recorded = [name for name in BY_SIGHTING if name in animals]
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
    return merged.set_axis(
        pd.Index(
            [None if pd.isna(row) else int(row) if isinstance(row, float) else row for row in merged.pop("_row")],
            dtype=object,
        )
    )
