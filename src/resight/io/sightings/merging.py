"""Many rows of an animal to one for each season, and to one for the animal."""

from collections.abc import Collection, Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.io.read_context import Reading
from resight.io.sightings.roles import BREEDING, BY_SEASON, BY_SIGHTING
from resight.study import cells, schema
from resight.study import vocabulary as words
from resight.study.faults import source


class Merged(NamedTuple):
    """One row for an animal in a season, and what was taken where its rows disagreed."""

    sightings: pd.DataFrame
    disagreements: pd.DataFrame | None  # None if the rows have no column in which they could


def by_season(rows: pd.DataFrame, comments: pd.DataFrame, reading: Reading) -> Merged:
    """Merge each animal's rows within a season.

    `comments` has the coding of each distinct comment.
    """
    group = rows.groupby(["animal", "season"], observed=True, sort=False).ngroup().to_numpy()
    _, first = np.unique(group, return_index=True)
    sightings = rows.iloc[first][["animal", "season"]]
    if "date" in rows:
        sightings["days_seen"] = rows["date"].groupby(group).nunique().to_numpy()
    elif counted := [name for name in BY_SEASON if name in rows]:
        cure = f"Merge them, since {listing(counted)} describes the whole season."
        again = rows.duplicated(["animal", "season"])
        reading.faults.flag(
            "Repeated row",
            rows,
            again,
            lambda row: f"animal {row['animal']} in {row['season']}",
            cure,
        )
        sightings = sightings.assign(**{name: rows[name].array[first] for name in counted})

    before_retagging = _before_retagging(rows, group)
    disagreements = []
    for name in BY_SIGHTING:
        if name not in rows:
            continue
        values = pd.DataFrame({"group": group, "value": rows[name].array})
        if name not in ("status", "tags_released"):
            values = values[before_retagging]
        found = values.value_counts(sort=False).reset_index(name="times")
        sightings[name] = (
            _settle(name, found, reading.options.status_order).reindex(range(len(first))).array
        )
        disagreements.append(_disagreements(name, found, sightings))
    for name, order in reading.options.by_season.items():
        found = (
            pd.DataFrame({"group": group, "value": _written(rows[name])})
            .value_counts()
            .reset_index(name="times")
        )
        sightings[name] = (
            _strongest(found, order, f"by_season.{name}").reindex(range(len(first))).array
        )
        disagreements.append(_disagreements(name, found, sightings))
        if len(ties := disagreements[-1][disagreements[-1]["taken"].isna()]):
            doubt = f"Its values tie there, as in {ties['recorded'].iloc[0]}"
            cure = (
                "by_season to list the values from the strongest, or codes to join their spellings"
            )
            reading.guess(
                source(rows), f"{name} in {len(ties):,} animal-seasons", "not recorded", doubt, cure
            )
    if "comment" in rows:
        sightings = sightings.assign(**_behaviour(rows, group, comments))
    if not disagreements:
        return Merged(sightings, None)
    return Merged(sightings, pd.concat(disagreements, ignore_index=True).astype({"animal": "str"}))


def _written(column: pd.Series) -> np.ndarray:
    """A column of the user's own as text, with NaN where it is empty."""
    text = column.astype(object).map(cells.text)
    return text.mask(text.isin(schema.missing_values())).to_numpy(object)


def _before_retagging(rows: pd.DataFrame, group: np.ndarray) -> np.ndarray:
    """The rows that describe the tags which an animal arrived with.

    Later ones that season describe its new tags.
    """
    if "tags_released" not in rows or "date" not in rows:
        return np.ones(len(rows), bool)
    is_retagging = rows["tags_released"].notna()
    day = rows["date"].where(is_retagging).groupby(group).transform("min")
    after = (rows["date"] > day) | ((rows["date"] == day) & ~is_retagging)
    return ~after.to_numpy()


def _disagreements(name: str, found: pd.DataFrame, sightings: pd.DataFrame) -> pd.DataFrame:
    """The audit's rows for the groups in which several values of a column were `found`."""
    several = found[found["group"].duplicated(keep=False)]
    tallies = several["value"].astype("str") + " ×" + several["times"].astype("str") + "; "
    # much faster than a join for each group
    recorded = tallies.astype(object).groupby(several["group"]).sum()
    merged = sightings.iloc[recorded.index]
    return merged[["animal", "season"]].assign(
        column=name,
        recorded=[text.removesuffix("; ") for text in recorded],
        taken=merged[name].astype(object),
    )


def _behaviour(
    rows: pd.DataFrame, group: np.ndarray, comments: pd.DataFrame
) -> dict[str, np.ndarray]:
    """What each group's comments add up to. However often a birth is reported, it is one."""
    coding = comments.set_index("comment")
    counts = {}
    for name in ("observations", "breeder_observations", "birth"):
        counts[name] = np.bincount(group, rows["comment"].map(coding[name]).astype(float)).astype(
            int
        )
    return counts | {"birth": np.minimum(counts["birth"], 1)}


def _settle(name: str, found: pd.DataFrame, status_order: list[str]) -> pd.Series:
    """One value a group, from the `times` that each `value` was `found` in it.

    Tags are more easily missed than imagined, and so is breeding: the most tags and the strongest
    status win. Where values have no order, the commonest does.
    """
    values = found["value"]
    order = ["present", "lost"] if name.endswith("_tag") else status_order
    if name == "status" and not order and values.isin(BREEDING).all():
        order = BREEDING
    return (
        _best(found, values)
        if name in ("tags", "tags_released")
        else _strongest(found, order, "status_order")
    )


def _strongest(found: pd.DataFrame, order: list[str], setting: str) -> pd.Series:
    """In each group, the first value in the `order` that a `setting` gives; or without one, the
    commonest.
    """
    if not order:
        return _best(found, found["times"])
    if others := sorted(set(found["value"].unique()) - set(order)):
        raise InputError(
            f"{setting} leaves out {listing(others)}. List every value, the strongest first."
        )
    return _best(
        found, -found["value"].map({value: k for k, value in enumerate(order)}).astype(float)
    )


def _best(found: pd.DataFrame, merit: pd.Series) -> pd.Series:
    best = found[merit == merit.groupby(found["group"]).transform("max")]
    # a tie leaves it unrecorded
    return best.drop_duplicates("group", keep=False).set_index("group")["value"]


def by_animal(rows: pd.DataFrame, marked: pd.DataFrame | None, reading: Reading) -> pd.DataFrame:
    """The marked animals, or else those seen, which enter when first seen.

    Other named columns describe them.
    """
    of_sightings = [*BY_SIGHTING, *reading.options.by_season, "date"]
    if marked is None:
        animals = rows.drop_duplicates("animal")[["animal"]]
        animals["first_season"] = (
            rows.groupby("animal", observed=True, sort=False)["season"].min().array
        )
    else:
        animals = marked.drop(columns=of_sightings, errors="ignore")
    theirs = {cells.header(name): name for name in animals}
    for name in rows.columns.drop(
        ["animal", "season", "comment", *of_sightings, *BY_SEASON], errors="ignore"
    ):
        own = theirs.get(cells.header(name), name)
        identifiers = animals["animal"].astype("str")
        at_marking = (
            animals[own] if marked is not None and own in animals else pd.Series("", animals.index)
        )
        learnt = _learnt(rows, name, at_marking.set_axis(identifiers), reading)
        values = identifiers.map(learnt).astype(object)
        if own in animals:
            values = values.where(values.notna(), animals[own].astype(object))
        animals[own] = values
    return animals


def _is_unknown(cell: str) -> bool:
    return cell == "" or words.key(cell) in words.NOT_RECORDED | {"u"}


def _learnt(rows: pd.DataFrame, name: str, at_marking: pd.Series, reading: Reading) -> pd.Series:
    """By animal, a column's value.

    A known one takes the place of an unknown, as a sex learnt later does.
    """
    later = rows[["animal", name]].drop_duplicates()
    later = later.assign(
        animal=later["animal"].astype("str"), **{name: later[name].map(cells.text).astype(object)}
    )
    every = pd.concat([at_marking.map(cells.text).astype(object), later.set_index("animal")[name]])
    every = every[~every.isin(schema.missing_values())]
    known_first = every.iloc[np.argsort(cells.where(every, _is_unknown), kind="stable")]
    best = known_first[~known_first.index.duplicated()]
    taken = later["animal"].map(best).map(cells.text)
    reading.faults.flag(
        "Animal described in two ways",
        later.assign(_taken=taken),
        ~cells.where(later[name], _is_unknown)
        & (later[name].map(cells.code) != taken.map(cells.code)),
        lambda row: (
            f"animal {row['animal']} has {name} {row[name]} here, and {row['_taken']} earlier"
        ),
        f"Correct one of them, or leave {name} out of columns. If it can change, name it in "
        "by_season.",
    )
    return best


def with_entries(
    sightings: pd.DataFrame, animals: pd.DataFrame, kept: Collection[str]
) -> pd.DataFrame:
    """Marking is a sighting too.

    What was recorded then comes first, and resightings that season fill its gaps.
    """
    key = ["animal", "season"]
    animals = animals.assign(**{name: _written(animals[name]) for name in kept if name in animals})
    recorded = [name for name in (*BY_SIGHTING, *kept) if name in animals]
    entries = animals[["animal", "first_season", *recorded]].rename(
        columns={"first_season": "season"}
    )
    entries = entries.dropna(subset="season").astype({"animal": "str"}).set_index(key)
    entries = entries[~entries.index.duplicated()]
    # The row numbers ride along in a column, so that faults can still cite them.
    seen = sightings.astype({"animal": "str"}).assign(_row=sightings.index).set_index(key)
    merged = (
        entries.combine_first(seen) if recorded else seen.reindex(seen.index.union(entries.index))
    )
    merged = merged.fillna(
        {"days_seen": 1, "observations": 0, "breeder_observations": 0, "birth": 0}
    ).reset_index()
    merged.attrs = sightings.attrs
    labels = [_row_label(row) for row in merged.pop("_row")]
    return merged.set_axis(pd.Index(labels, dtype=object))


def _row_label(row: Hashable) -> Hashable:
    """A marking has no row among the sightings, and that gap has made floats of the other rows'
    numbers.
    """
    if pd.isna(row):
        return None
    return int(row) if isinstance(row, float) else row
