"""Merging an animal's many rows into one for each season, and into one for the animal.

A *group* is the rows of one animal in one season. Where those disagree about a column, a rule picks
one value, and the disagreement goes into the audit. A *tally* of a column has a row for each
`group` and `value`, with the number of `times` that the value was recorded in the group.
"""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.io.read_context import ReadContext
from resight.io.sightings.roles import BREEDING_STATUSES, SEASON_TOTAL_FIELDS, SIGHTING_FIELDS
from resight.study import cells, schema, vocabulary
from resight.study.consistency import describe_sighting
from resight.study.fault_kinds import FaultKind
from resight.study.faults import source
from resight.study.lookups import ANIMAL_SEASON, Frames

# The season's totals for an animal whose only record in it is its marking.
_TOTALS_OF_A_MARKING = {"days_seen": 1, "observations": 0, "breeder_observations": 0, "birth": 0}


def make_tables(rows: pd.DataFrame, marked: pd.DataFrame | None, context: ReadContext) -> Frames:
    """Return the tables `animals` and `sightings`, from `rows` that each record a live sighting.

    `marked` is the user's own table of the animals that were marked, if there is one.
    """
    sightings = _merge_by_season(rows, context)
    animals = _merge_by_animal(rows, marked, context)
    if marked is not None:
        sightings = _add_markings(sightings, marked, context.options.by_season)
    elif "first_season" in rows:
        animals["first_season"] = schema.read_seasons(animals, "first_season", context.faults)
        sightings = _add_markings(sightings, animals, own_columns=())
    return {"animals": animals, "sightings": sightings}


def _merge_by_season(rows: pd.DataFrame, context: ReadContext) -> pd.DataFrame:
    """Return one row for each group, indexed by the row number of the group's first row."""
    options = context.options
    group = rows.groupby(ANIMAL_SEASON, observed=True, sort=False).ngroup().to_numpy()
    sightings = _season_totals(rows, group, context)
    every_group = range(len(sightings))

    disagreements = []
    for name in SIGHTING_FIELDS:
        if name in rows:
            tally = _tally_field(rows, name, group)
            settled = _settle_field(name, tally, options.status_order)
            sightings[name] = settled.reindex(every_group).array
            disagreements.append(_list_disagreements(name, tally, sightings))
    for name, order in options.by_season.items():
        values = pd.DataFrame({"group": group, "value": _as_text(rows[name])})
        tally = values.value_counts().reset_index(name="times")
        settled = _strongest(tally, order, setting=f"by_season.{name}")
        sightings[name] = settled.reindex(every_group).array
        disagreements.append(_list_disagreements(name, tally, sightings))
        _warn_of_ties(name, disagreements[-1], source(rows), context)
    if disagreements:
        combined = pd.concat(disagreements, ignore_index=True)
        context.audit.disagreements = combined.astype({"animal": "str"})

    if "comment" in rows:
        sightings = sightings.assign(**_count_behaviour(rows, group, context.audit.comments))
    return sightings


def _season_totals(rows: pd.DataFrame, group: np.ndarray, context: ReadContext) -> pd.DataFrame:
    """Return each group's `animal` and `season`, with its days seen or the totals that it gives."""
    _, first_rows = np.unique(group, return_index=True)
    sightings = rows.iloc[first_rows][ANIMAL_SEASON]
    if "date" in rows:
        return sightings.assign(days_seen=rows["date"].groupby(group).nunique().to_numpy())
    totals = [name for name in SEASON_TOTAL_FIELDS if name in rows]
    if totals:
        context.faults.flag(
            FaultKind.REPEATED_ROW,
            rows,
            rows.duplicated(ANIMAL_SEASON),
            detail=describe_sighting,
            cure=f"Merge them, since {listing(totals)} describes the whole season.",
        )
    return sightings.assign(**{name: rows[name].array[first_rows] for name in totals})


def _as_text(column: pd.Series) -> np.ndarray:
    """Return a column of the user's own as text, with NaN where it is empty."""
    text = column.astype(object).map(cells.text)
    return text.mask(text.isin(schema.missing_values())).to_numpy(object)


def _tally_field(rows: pd.DataFrame, name: str, group: np.ndarray) -> pd.DataFrame:
    """Return the tally of one of the `SIGHTING_FIELDS`.

    A season's tags are those that the animal arrived with. So the rows after a retagging, which
    describe its new tags, do not count towards them.
    """
    values = pd.DataFrame({"group": group, "value": rows[name].array})
    describes_tags_seen = name not in ("status", "tags_released")
    if describes_tags_seen and "tags_released" in rows and "date" in rows:
        values = values[~_is_after_retagging(rows, group)]
    return values.value_counts(sort=False).reset_index(name="times")


def _is_after_retagging(rows: pd.DataFrame, group: np.ndarray) -> np.ndarray:
    """Return a mask of the rows after their group's first retagging.

    Other sightings on the day of the retagging count as after it.
    """
    is_retagging = rows["tags_released"].notna()
    retagging_day = rows["date"].where(is_retagging).groupby(group).transform("min")
    on_a_later_day = rows["date"] > retagging_day
    on_the_same_day = (rows["date"] == retagging_day) & ~is_retagging
    return (on_a_later_day | on_the_same_day).to_numpy()


def _settle_field(name: str, tally: pd.DataFrame, status_order: list[str]) -> pd.Series:
    """Return one value of a field for each group in its tally.

    Tags are more easily missed than imagined, and so is breeding. So the most tags win, and the
    strongest status. Where values have no order, the commonest wins.
    """
    if name in ("tags", "tags_released"):
        return _best_in_group(tally, merit=tally["value"])
    if name in ("left_tag", "right_tag"):
        order = ["present", "lost"]
    elif not status_order and tally["value"].isin(BREEDING_STATUSES).all():
        order = BREEDING_STATUSES
    else:
        order = status_order
    return _strongest(tally, order, setting="status_order")


def _strongest(tally: pd.DataFrame, order: list[str], setting: str) -> pd.Series:
    """Return the value of each group that comes first in `order`, or with no order its commonest.

    `setting` names the order in an error.
    """
    if not order:
        return _best_in_group(tally, merit=tally["times"])
    if unlisted := sorted(set(tally["value"].unique()) - set(order)):
        raise InputError(
            f"{setting} leaves out {listing(unlisted)}. List every value, the strongest first."
        )
    ranks = {value: rank for rank, value in enumerate(order)}
    return _best_in_group(tally, merit=-tally["value"].map(ranks).astype(float))


def _best_in_group(tally: pd.DataFrame, merit: pd.Series) -> pd.Series:
    """Return the value with most merit in each group. A group in which values tie is left out."""
    best = tally[merit == merit.groupby(tally["group"]).transform("max")]
    return best.drop_duplicates("group", keep=False).set_index("group")["value"]


def _list_disagreements(name: str, tally: pd.DataFrame, sightings: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of `Audit.disagreements` for the groups with several values of a column."""
    disputed = tally[tally["group"].duplicated(keep=False)]
    phrases = disputed["value"].astype("str") + " ×" + disputed["times"].astype("str") + "; "
    # Summing the text is much faster than a join for each group.
    recorded = phrases.astype(object).groupby(disputed["group"]).sum()
    merged = sightings.iloc[recorded.index]
    return merged[ANIMAL_SEASON].assign(
        column=name,
        recorded=[text.removesuffix("; ") for text in recorded],
        taken=merged[name].astype(object),
    )


def _warn_of_ties(name: str, disagreements: pd.DataFrame, file: str, context: ReadContext) -> None:
    """Warn of the groups in which no value of a `by_season` column was taken."""
    ties = disagreements[disagreements["taken"].isna()]
    if len(ties):
        context.guess(
            file,
            subject=f"{name} in {len(ties):,} animal-seasons",
            read_as="not recorded",
            doubt=f"Its values tie there, as in {ties['recorded'].iloc[0]}",
            cure="by_season to list the values from the strongest, or codes to join their "
            "spellings",
        )


def _count_behaviour(
    rows: pd.DataFrame, group: np.ndarray, coded_comments: pd.DataFrame
) -> dict[str, np.ndarray]:
    """Return the totals that each group's comments add up to, by field."""
    coding = coded_comments.set_index("comment")
    totals = {}
    for name in ("observations", "breeder_observations", "birth"):
        by_row = rows["comment"].map(coding[name]).astype(float)
        totals[name] = np.bincount(group, weights=by_row).astype(int)
    totals["birth"] = np.minimum(totals["birth"], 1)  # however often it is reported
    return totals


def _merge_by_animal(
    rows: pd.DataFrame, marked: pd.DataFrame | None, context: ReadContext
) -> pd.DataFrame:
    """Return the table `animals`, with a row for each `marked` animal, or else for each one seen.

    An animal that is only seen enters at its first sighting. Any column of `rows` that describes no
    sighting or season is taken as a lifelong covariate, such as sex.
    """
    of_sightings = [*SIGHTING_FIELDS, *context.options.by_season, "date"]
    if marked is None:
        first_seen = rows.groupby("animal", observed=True, sort=False)["season"].min()
        animals = rows.drop_duplicates("animal")[["animal"]].assign(first_season=first_seen.array)
    else:
        animals = marked.drop(columns=of_sightings, errors="ignore")

    not_lifelong = {*ANIMAL_SEASON, "comment", *of_sightings, *SEASON_TOTAL_FIELDS}
    spellings = cells.names_by_key(animals.columns)
    identifiers = animals["animal"].astype("str")
    for name in rows:
        if name in not_lifelong:
            continue
        column = spellings.get(cells.name_key(name), name)
        if marked is not None and column in animals:
            at_marking = animals[column].set_axis(identifiers)
        else:
            at_marking = pd.Series("", index=identifiers)
        values = identifiers.map(_lifelong_values(rows, name, at_marking, context)).astype(object)
        if column in animals:
            values = values.where(values.notna(), animals[column].astype(object))
        animals[column] = values
    return animals


def _is_unknown(cell: str) -> bool:
    return cell == "" or vocabulary.word_key(cell) in vocabulary.NOT_RECORDED | {"u"}


def _lifelong_values(
    rows: pd.DataFrame, name: str, at_marking: pd.Series, context: ReadContext
) -> pd.Series:
    """Return each animal's first known value of a column, by animal.

    A known value takes the place of an unknown one, as a sex that is learnt later does. Two known
    values that differ are reported as an error in the data.
    """
    later = rows[["animal", name]].drop_duplicates().astype({"animal": "str"})
    later[name] = later[name].map(cells.text).astype(object)
    first = at_marking.map(cells.text).astype(object)
    recorded = pd.concat([first, later.set_index("animal")[name]])
    recorded = recorded[~recorded.isin(schema.missing_values())]
    is_unknown = cells.where(recorded, _is_unknown)
    known_first = recorded.iloc[np.argsort(is_unknown, kind="stable")]
    values = known_first[~known_first.index.duplicated()]

    taken = later["animal"].map(values).map(cells.text)
    differs = later[name].map(cells.code_key) != taken.map(cells.code_key)
    context.faults.flag(
        FaultKind.ANIMAL_DESCRIBED_IN_TWO_WAYS,
        later.assign(_taken=taken),
        differs & ~cells.where(later[name], _is_unknown),
        detail=lambda row: (
            f"animal {row['animal']} has {name} {row[name]} here, and {row['_taken']} earlier"
        ),
        cure=f"Correct one of them, or leave {name} out of columns. If it can change, name it in "
        "by_season.",
    )
    return values


def _add_markings(
    sightings: pd.DataFrame, animals: pd.DataFrame, own_columns: Collection[str]
) -> pd.DataFrame:
    """Return the sightings with each animal's marking, which is a sighting too.

    What was recorded at marking comes first, and the resightings of that season fill its gaps.
    `own_columns` are the user's columns that may change by season.
    """
    own_columns = [name for name in own_columns if name in animals]
    animals = animals.assign(**{name: _as_text(animals[name]) for name in own_columns})
    recorded = [name for name in SIGHTING_FIELDS if name in animals] + own_columns
    markings = animals[["animal", "first_season", *recorded]]
    markings = markings.rename(columns={"first_season": "season"}).dropna(subset="season")
    markings = markings.astype({"animal": "str"}).set_index(ANIMAL_SEASON)
    markings = markings[~markings.index.duplicated()]

    # The row numbers ride along in a column, so that faults can still cite them.
    seen = sightings.astype({"animal": "str"}).assign(_row=sightings.index)
    seen = seen.set_index(ANIMAL_SEASON)
    if recorded:
        merged = markings.combine_first(seen)
    else:
        merged = seen.reindex(seen.index.union(markings.index))
    merged = merged.fillna(_TOTALS_OF_A_MARKING).reset_index()
    merged.attrs = sightings.attrs
    labels = [_restore_row_label(label) for label in merged.pop("_row")]
    return merged.set_axis(pd.Index(labels, dtype=object))


def _restore_row_label(label: Hashable) -> Hashable:
    """Return a row's label as it was, or None for a marking that has no row among the sightings.

    The missing labels of such markings have turned the other rows' numbers into floats.
    """
    if pd.isna(label):
        return None
    return int(label) if isinstance(label, float) else label
