"""Rows that report a death, by its date or its season, to the table `deaths`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.io.columns import statuses, surveys
from resight.io.read_context import Reading
from resight.io.sightings import death_records as living
from resight.io.sightings import roles
from resight.study import cells, schema
from resight.study import vocabulary as words
from resight.study.faults import cite, locate, source

_YEAR = pd.DateOffset(years=1)


def reports(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The `animal`, `season`, `cause` and any `date` of rows that each report a death."""
    cause = pd.Series("", rows.index, object)
    for name in living.fate_columns(rows):
        coded = cells.recoded(rows[name], lambda code: statuses.cause(code, reading)).astype(object)
        cause = cause.where(coded == "", coded)
    own = next(
        (
            name
            for name in rows
            if cells.header(name.removeprefix(roles.OTHER)) in words.CAUSE_HEADINGS
        ),
        None,
    )
    if own and "cause" not in reading.options.columns:
        reading.note(
            source(rows),
            f"the column {own.removeprefix(roles.OTHER)}",
            "the cause of death, in the rows of the dead",
        )
    if own:
        written = roles.decoded(rows[[own]].set_axis(["cause"], axis=1), ["cause"], reading)[
            "cause"
        ]
        cause = cause.where(cells.where(written, _is_unknown), written.astype(object))
    found = rows[[name for name in ("animal", "season", "date") if name in rows]].assign(
        cause=cause
    )
    if "latest_season" in rows and "date" not in rows:
        found["latest_season"] = schema.read_seasons(rows, "latest_season", reading.faults).fillna(
            rows["season"]
        )
    return found.astype({"animal": "str", "season": int})


def without_the_living(register: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """A table of deaths may also list animals that were released alive; or all, with a date only
    for the dead.
    """
    reasons = {
        "no date of death": cells.where(register[roles.time_column(register)], words.is_blank)
    }
    alive = np.zeros(len(register), bool)
    for name in living.fate_columns(register):
        listed = cells.where(register[name], lambda cell: words.among(cell, reading.options.dead))
        other_code = ~listed & ~cells.where(
            register[name], lambda cell: words.is_blank(cell) or words.means_dead(cell)
        )
        alive |= other_code if listed.any() else cells.where(register[name], words.says_alive)
    reasons["not dead"] = alive & ~reasons["no date of death"]
    for reason, where in reasons.items():
        if where.any():
            doubt, cure = (
                f"They are in audit.set_aside, as '{reason}'",
                "deaths to a table of the dead alone",
            )
            reading.guess(source(register), cite(register, where), "no deaths", doubt, cure)
            reading.audit.put_aside(source(register), register.index[where], reason)
    return register[~(alive | reasons["no date of death"])]


def _is_unknown(cause: str) -> bool:
    return words.is_blank(cause) or words.key(cause) in words.NOT_RECORDED


def from_own_sightings(
    found: dict[str, pd.DataFrame], dead: np.ndarray, reading: Reading
) -> pd.DataFrame:
    """Our table `deaths`, with those rows of `sightings` whose status is a death, but for second
    reports.
    """

    def timed(table: pd.DataFrame, name: str) -> pd.DataFrame:
        return table.assign(season=schema.read_seasons(table, name, reading.faults)).dropna(
            subset="season"
        )

    rows, given = found["sightings"], [found["deaths"]] if "deaths" in found else []
    new = reports(timed(rows[dead], "season"), reading)
    again = new.duplicated(["animal", "season"]).to_numpy()
    for table in given:
        if {"animal", "season"} <= set(table):
            known = (
                timed(table, "season").astype({"animal": "str"}).groupby("animal")["season"].min()
            )
            again = again | (new["season"] - new["animal"].map(known)).isin([0, 1]).to_numpy()
    new = reading.keep(new, ~again, "found dead again")
    if new.empty and given:
        return given[0]
    alive = pd.concat([timed(rows[~dead], "season"), timed(found["animals"], "first_season")])
    alive = alive[["animal", "season"]].astype({"animal": "str", "season": int})
    seasons = np.union1d(timed(found["seasons"], "season")["season"].to_numpy(int), alive["season"])
    reading.faults.raise_any()
    return _joined([*given, _columns(_by_season(new, alive, seasons, "before", reading))])


def _joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Tables of deaths from several files as one, whose rows still know their places."""
    if len(tables) == 1:
        return tables[0]
    placed = [
        table.set_axis(pd.Index([locate(source(table), row) for row in table.index], object))
        for table in tables
    ]
    together = pd.concat(placed)
    together.attrs = {"source": listing(map(source, tables))}
    return together


def tables(
    found: Sequence[pd.DataFrame],
    alive: pd.DataFrame,
    field_days: pd.DataFrame,
    seasons: pd.DataFrame,
    usual: str,
    reading: Reading,
) -> dict[str, pd.DataFrame]:
    """The table `deaths`, and `seasons` with any years that they add, from the reports `found` in
    one file or more.

    `alive` has the `animal`, `season` and any `date` of each marking and sighting, and `field_days`
    those of the surveys. `usual` is the timing of a death without a date, if the rows allow either.
    """
    if len({"date" in table for table in found}) > 1:
        raise InputError(
            f"Of {listing(map(source, found))}, only one dates its deaths. Give both the same."
        )
    dead, alive = _joined(found), alive.astype({"animal": "str", "season": int})
    if reading.options.animals is None:
        dead = _of_known_animals(dead, alive, reading)
    surveyed = np.unique(seasons["season"].to_numpy(int))
    # Ringers go on hearing of deaths, in every year, after they stop ringing.
    ringing = (
        reading.options.effort is None
        and alive.drop_duplicates(["animal", "season"])["animal"].is_unique
    )
    if ringing:
        last = min([max([surveyed[-1], *dead["season"]]), *(reading.options.span or ())[1:]])
        begun = np.arange(surveyed[0], last + 1)
    else:
        begun = np.union1d(surveyed, alive["season"][alive["season"] < surveyed[-1]])

    if "date" in dead:
        dead = _by_date(
            dead,
            alive,
            _starts(begun, pd.concat([field_days, alive]), source(dead), reading),
            reading,
        )
    else:
        dead = _by_season(dead, alive, begun, usual, reading)
    if ringing:
        begun = begun[begun <= max([surveyed[-1], *dead["season"]])]
        seasons = _with_years(seasons, begun)
    deaths = _in_study(dead, begun[-1], reading)
    if reading.options.deaths_after_last and "deaths_sought" not in seasons:
        seasons = seasons.assign(deaths_sought=1)
    return {"deaths": deaths, "seasons": seasons} if len(deaths) else {}


def _of_known_animals(dead: pd.DataFrame, alive: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    known = dead["animal"].isin(alive["animal"]).to_numpy()
    if not known.all() and not reading.options.span:
        subject = (
            f"the deaths of {listing(dead['animal'][~known].unique(), 5)} ({cite(dead, ~known)})"
        )
        doubt = "Those animals are never seen alive, so the rows are in audit.set_aside"
        reading.guess(
            source(dead),
            subject,
            "outside the study",
            doubt,
            "animals to the table of those marked",
        )
    return reading.keep(dead, known, "found dead, and never seen alive")


def _with_years(seasons: pd.DataFrame, years: np.ndarray) -> pd.DataFrame:
    """With a row for each of these years. Those that are added had no survey."""
    if len(years) == len(seasons):
        return seasons
    table = seasons.assign(field_days=seasons.get("field_days", 1)).astype({"season": int})
    return pd.DataFrame({"season": years}).merge(table, how="left").fillna({"field_days": 0})


def _by_season(
    dead: pd.DataFrame, alive: pd.DataFrame, seasons: np.ndarray, usual: str, reading: Reading
) -> pd.DataFrame:
    """Deaths that have only a season, and came before or after its field work."""
    key, timing = ["animal", "season"], str(reading.options.death_timing or "")
    also_alive = pd.MultiIndex.from_frame(dead[key]).isin(pd.MultiIndex.from_frame(alive[key]))
    meanings = {
        "before": "the one that ends its interval",
        "after": "the one that opens its interval",
    }
    if timing:
        reading.note(source(dead), "the season of a death", meanings[timing], "death_timing")
    else:
        timing = "after" if also_alive.any() else usual
        doubt = (
            f"Some are also alive in it ({cite(dead, also_alive)})"
            if also_alive.any()
            else "It has no date"
        )
        cure = 'death_timing = "before" if each died before that season\'s field work, or "after"'
        reading.guess(source(dead), "the season of a death", meanings[timing], doubt, cure)
    if timing == "after":
        return dead

    latest = dead["season"].to_numpy() - 1
    last_survey = seasons[np.maximum(np.searchsorted(seasons, latest, "right") - 1, 0)]
    marked = (
        dead["animal"]
        .map(alive.groupby("animal")["season"].min())
        .fillna(last_survey.min())
        .to_numpy(int)
    )
    earliest = np.minimum(np.maximum(last_survey, marked), latest)
    return dead.assign(
        season=np.where(latest > seasons[-1], latest, earliest), latest_season=latest
    )


def _by_date(
    dead: pd.DataFrame, alive: pd.DataFrame, starts: pd.Series, reading: Reading
) -> pd.DataFrame:
    """Each death goes to the latest season whose field work had begun.

    `starts` has those dates, by season.
    """
    if "date" in alive:
        _check_dates(dead, alive, reading)
    first_report = dead["date"].groupby(dead["animal"].to_numpy()).transform("min")
    dead = dead.assign(
        date=dead["date"].mask(dead["date"] - first_report <= living.SAME_CARCASS, first_report)
    )
    listed = starts.index.to_numpy(int)
    place = np.searchsorted(
        starts.to_numpy("datetime64[D]"), dead["date"].to_numpy("datetime64[D]"), "right"
    )
    season = np.append(listed[0] - 1, listed)[place]
    latest = np.append(listed - 1, listed[-1])[place]
    late = (dead["date"] > starts.iloc[-1] + _YEAR).to_numpy()
    return dead.assign(season=season + late, latest_season=latest + late)


def _check_dates(dead: pd.DataFrame, alive: pd.DataFrame, reading: Reading) -> None:
    """Within one season, only the dates show these faults."""
    dates = alive.groupby("animal")["date"]
    rows = dead.assign(first=dead["animal"].map(dates.min()), last=dead["animal"].map(dates.max()))
    reading.faults.flag(
        "Sighting after death",
        rows,
        (rows["date"] >= rows["first"]) & (rows["date"] < rows["last"]),
        lambda row: (
            f"animal {row['animal']} is dead on {row['date']:%Y-%m-%d}, but alive on "
            f"{row['last']:%Y-%m-%d}"
        ),
        "Correct the death or the sighting: a tag may have been misread.",
    )
    reading.faults.flag(
        "Death before marking",
        rows,
        rows["date"] < rows["first"],
        lambda row: (
            f"animal {row['animal']} is dead on {row['date']:%Y-%m-%d}, but marked on "
            f"{row['first']:%Y-%m-%d}"
        ),
        "Correct the date or the identifier.",
    )
    reading.faults.raise_any()


def _starts(
    seasons: np.ndarray, field_work: pd.DataFrame, file: str, reading: Reading
) -> pd.Series:
    """The day on which each season's field work began.

    One with no dated row is taken to begin when the others do.
    """
    nominal = pd.Series([surveys.first_day(season, reading.options) for season in seasons], seasons)
    if "date" not in field_work:
        if reading.options.season_end is None:
            doubt, cure = (
                "Only the deaths have dates",
                'season_start and season_end to the first and last day of field work, as "06-01"',
            )
            reading.guess(
                file,
                "each season",
                f"beginning as {seasons[0]} does, on {nominal.iloc[0]:%d %B %Y}",
                doubt,
                cure,
            )
        return nominal
    known = (
        field_work["date"]
        .groupby(field_work["season"].to_numpy(int))
        .min()
        .reindex(seasons)
        .astype(nominal.dtype)
    )
    usual_delay = (known - nominal).median() if known.notna().any() else pd.Timedelta(0)
    return known.fillna(nominal + usual_delay)


def _in_study(dead: pd.DataFrame, last: int, reading: Reading) -> pd.DataFrame:
    """The table `deaths`, from the reports that belong to a study whose `last` season this is."""
    if reading.options.span:
        dead = reading.keep(dead, dead["season"].between(*reading.options.span), "outside the span")
    late = (dead["season"] > last).to_numpy()
    if late.any() and not reading.options.span:
        doubt = (
            "Those deaths come over a year after the last season began, and are in audit.set_aside"
        )
        cure = "effort to a table that lists those years, with field_days 0; or span"
        reading.guess(source(dead), cite(dead, late), "outside the study", doubt, cure)
    dead = _with_last_interval(
        reading.keep(dead, ~late, "found dead after the study"), last, reading
    )

    with_cause_first = dead.iloc[np.argsort((dead["cause"] == "").to_numpy(), kind="stable")]
    again = dead.index.isin(
        with_cause_first.index[with_cause_first.duplicated(["animal", "season"])]
    )
    return _columns(reading.keep(dead, ~again, "found dead again"))


def _columns(dead: pd.DataFrame) -> pd.DataFrame:
    """Only those that say anything."""
    columns = ["animal", "season"]
    if "latest_season" in dead and (dead["latest_season"] > dead["season"]).any():
        columns.append("latest_season")
    return dead[[*columns, "cause"] if (dead["cause"] != "").any() else columns]


def _with_last_interval(dead: pd.DataFrame, last: int, reading: Reading) -> pd.DataFrame:
    """Records that stop with the field work hold only the first weeks of the last interval."""
    in_last = (dead["season"] == last).to_numpy()
    if reading.options.deaths_after_last is False:
        return reading.keep(dead, ~in_last, "found dead after the last season began")
    if in_last.any() and reading.options.deaths_after_last is None:
        doubt = "If the records stop sooner, deaths seem rarer than they are"
        cure = "deaths_after_last = true; or false, to set those rows aside"
        subject = f"the deaths after the last season began ({cite(dead, in_last)})"
        reading.guess(source(dead), subject, "those of a whole year", doubt, cure)
    return dead
