"""Figures of a study's own records, which need no model."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from resight.errors import unknown
from resight.report.plots import style
from resight.report.plots.canvas import Canvas, Undrawable, Where, panels
from resight.report.text.names import display_name, season_name, state_name
from resight.study.consistency import column
from resight.study.ratios import known_alive
from resight.study.tables import Tables
from resight.study.tallies import recovery_matrix

type _Drawer = Callable[[Tables, Canvas], None]

_MAX_NUMBERED_SIDE = 24  # cells along a side of a grid that shows its numbers
_MAX_NARROW_COLUMNS = 9  # of a grid that is one column of a page wide
_VISITS_PER_COLUMN = 3  # so many bars take the room of one column of a grid
_DARK_SHADE = 0.62  # beyond which a cell's number is white


def plot_study(study: Tables, kind: str | None = None, ax: Where = None) -> Figure:
    """Draw one of a study's `available_figures`, by default the first."""
    drawers = available_figures(study)
    kind = kind or next(iter(drawers))
    if kind not in drawers:
        raise unknown("figure of this study called", kind, drawers)
    rows, columns = _grid_shape(study, kind)
    height = float(np.clip(0.3 + 0.19 * rows, 2.1, 5))
    with panels(ax, wide=columns > _MAX_NARROW_COLUMNS, height=height) as canvas:
        drawers[kind](study, canvas)
        return canvas.finish(study.simulated)


def available_figures(study: Tables) -> dict[str, _Drawer]:
    """Return the functions that draw the figures for which a study has the columns, by name."""
    drawers: dict[str, _Drawer] = {}
    if "animals" in study:
        is_closed = "visits" in study and len(study.seasons) == 1
        if not is_closed:
            drawers["seasons"] = _draw_seasons
            drawers["cohorts"] = _draw_cohorts
        if "visits" in study:
            drawers["visits"] = _draw_visits
        if not is_closed and column(study.seasons, "field_days").notna().any():
            drawers["effort"] = _draw_effort
        if column(study.sightings, "days_seen").notna().any():
            drawers["days_seen"] = _draw_days_seen
        ages_are_known = column(study.animals, "birth_season").notna().all()
        if "breeder_observations" in study.sightings and ages_are_known:
            drawers["known_alive_pupping"] = _draw_known_alive_pupping
            drawers["known_alive_survival"] = _draw_known_alive_survival
    if "deaths" in study and len(study["deaths"]):
        drawers["deaths"] = _draw_deaths
    if "counts" in study:
        drawers["counts"] = _draw_counts
    if len(study.summary_tables.get("m_array", ())):
        drawers["m_array"] = _draw_m_array
    return drawers


def _grid_shape(study: Tables, kind: str) -> tuple[int, int]:
    """Return the rows and columns of cells that a figure needs room for, which may be none."""
    if kind in ("cohorts", "m_array"):
        return study.summary_tables[kind].shape
    if kind == "deaths":
        return recovery_matrix(study.frames).shape
    if kind == "visits":
        return 0, len(study["visits"]) // _VISITS_PER_COLUMN
    return 0, 0


def _label_seasons(axes: Axes, study: Tables, seasons: pd.Index | pd.Series) -> None:
    """Label the horizontal axis with every season from the first of these to the last."""
    span = range(seasons.min(), seasons.max() + 1)
    style.label_ticks(axes, span, [season_name(study, season) for season in span])
    axes.set_xlabel("Season")
    axes.grid(axis="y")


def _draw_seasons(study: Tables, canvas: Canvas) -> None:
    """Draw the numbers of animals that were marked and resighted in each season."""
    (axes,) = canvas.axes
    table = study.summary_tables["seasons"]
    marked = table["marked"]
    resighted = table["resighted"]
    marked_bars = axes.bar(table.index, marked, color=style.BLUE)
    resighted_bars = axes.bar(table.index, resighted, bottom=marked, color=style.ORANGE)
    _label_seasons(axes, study, table.index)
    axes.set_ylabel("Animals")
    canvas.record({"season": table.index, "marked": marked, "resighted": resighted})
    canvas.legend({"Newly marked": marked_bars, "Resighted": resighted_bars})


def _draw_effort(study: Tables, canvas: Canvas) -> None:
    """Draw the field days of each season."""
    (axes,) = canvas.axes
    seasons = study.seasons["season"]
    field_days = study.seasons["field_days"]
    axes.bar(seasons, field_days, color=style.BLUE)
    _label_seasons(axes, study, seasons)
    axes.set_ylabel("Field days")
    canvas.record({"season": seasons, "field_days": field_days})


def _draw_visits(study: Tables, canvas: Canvas) -> None:
    """Draw the number of animals that were caught on each visit."""
    (axes,) = canvas.axes
    table = study.summary_tables["visits"].reset_index()
    season_number, _ = pd.factorize(table["season"])
    x = np.arange(len(table)) + season_number  # which leaves a gap between seasons
    new = table["new_this_season"]
    new_bars = axes.bar(x, new, color=style.BLUE)
    recaptured_bars = axes.bar(x, table["caught"] - new, bottom=new, color=style.ORANGE)

    season_centres = pd.Series(x).groupby(table["season"]).mean()
    if len(season_centres) > 1:
        labels = [season_name(study, season) for season in season_centres.index]
        style.label_ticks(axes, season_centres.tolist(), labels)
        axes.set_xlabel("Visits, by season")
    else:
        style.label_ticks(axes, x.tolist(), table["visit"].astype(str).tolist())
        axes.set_xlabel("Visit")
    axes.set_ylabel("Animals caught")
    axes.grid(axis="y")
    shown = table[["season", "visit", "caught", "new_this_season"]]
    canvas.record(dict(shown.items()))
    canvas.legend({"First time this season": new_bars, "Again": recaptured_bars})


def _draw_days_seen(study: Tables, canvas: Canvas) -> None:
    """Draw how often an animal was seen on each number of days in a season, by its status."""
    (axes,) = canvas.axes
    rows = study.sightings.merge(study.animals[["animal", "first_season"]])
    # A model counts the days of an animal's first season only with visits, or in a closed study.
    if "visits" not in study and len(study.seasons) > 1:
        rows = rows[rows["season"] > rows["first_season"]]
    if rows["days_seen"].isna().all():
        raise Undrawable(
            "There are no days seen to draw: none was counted after an animal's first season."
        )
    statuses = rows["status"].fillna("not recorded") if "status" in rows else [""] * len(rows)
    groups = rows["days_seen"].groupby(statuses)

    handles = {}
    for (status, days_seen), look in zip(groups, style.looks(len(groups)), strict=True):
        counts = np.bincount(days_seen.dropna().astype(int))[1:]
        days = np.arange(1, len(counts) + 1)
        handles[state_name(status)] = style.line(axes, days, counts, look, size=2.5)
        canvas.record({"status": status, "days_seen": days, "animal_seasons": counts})
    axes.set(xlabel="Days seen in a season", ylabel="Animal-seasons", ylim=(0, None))
    style.integer_ticks(axes)
    if len(handles) > 1:
        canvas.legend(handles)


def _draw_cohorts(study: Tables, canvas: Canvas) -> None:
    """Draw how many of each cohort were seen in each season."""
    table = study.summary_tables["cohorts"]
    y_title = "Cohort born in" if table.index.name == "birth_season" else "Marked in"
    _draw_grid(study, canvas, table, y_title, x_title="Season marked or seen")


def _draw_m_array(study: Tables, canvas: Canvas) -> None:
    """Draw the m-array: how many of each season's releases were next seen in each later one."""
    table = study.summary_tables["m_array"].drop(columns="released", errors="ignore")
    _draw_grid(study, canvas, table, y_title="Last seen in", x_title="Next seen in")


def _draw_deaths(study: Tables, canvas: Canvas) -> None:
    """Draw the recovery matrix: how many of each cohort were found dead in each interval."""
    table = recovery_matrix(study.frames)
    x_title = "Found dead in the interval after"
    _draw_grid(study, canvas, table, y_title="Marked in", x_title=x_title)


def _draw_grid(
    study: Tables, canvas: Canvas, table: pd.DataFrame, y_title: str, x_title: str
) -> None:
    """Draw a table of counts by season as shaded cells, with their numbers where there is room."""
    (axes,) = canvas.axes
    counts = table.to_numpy(float)
    rows, columns = table.shape
    shade = PowerNorm(gamma=0.5, vmin=0, vmax=max(counts.max(), 1))
    x_edges = np.arange(columns + 1) - 0.5
    y_edges = np.arange(rows + 1) - 0.5
    non_zero = np.ma.masked_equal(counts, 0)
    cells = axes.pcolormesh(x_edges, y_edges, non_zero, cmap="Blues", norm=shade)

    if max(rows, columns) <= _MAX_NUMBERED_SIDE:
        for y, x in np.argwhere(counts):
            count = counts[y, x]
            axes.text(
                x,
                y,
                f"{count:.0f}",
                ha="center",
                va="center",
                size=6.5,
                color="white" if shade(count) > _DARK_SHADE else "black",
                in_layout=False,
            )
    else:
        axes.figure.colorbar(cells, ax=axes, label="Animals")

    style.label_ticks(axes, range(columns), _grid_labels(study, table.columns), axis="x")
    style.label_ticks(axes, range(rows), _grid_labels(study, table.index), axis="y")
    axes.set(ylim=(rows - 0.5, -0.5), xlabel=x_title, ylabel=y_title)
    canvas.record(
        {
            y_title: np.repeat(table.index, columns),
            x_title: np.tile(table.columns, rows),
            "animals": table.to_numpy().ravel(),
        }
    )


def _grid_labels(study: Tables, seasons: pd.Index) -> list[str]:
    """Return the names of some seasons, among which may be a word such as "never"."""
    return [season if isinstance(season, str) else season_name(study, season) for season in seasons]


def _draw_counts(study: Tables, canvas: Canvas) -> None:
    """Draw each column of counts by season, with a gap for any season that has none."""
    (axes,) = canvas.axes
    table = study["counts"].set_index("season").select_dtypes("number")
    table = table.reindex(range(table.index.min(), table.index.max() + 1))
    handles = {}
    for name, look in zip(table.columns, style.looks(len(table.columns)), strict=True):
        handles[display_name(name)] = style.line(axes, table.index, table[name], look)
    canvas.legend(handles)
    _label_seasons(axes, study, table.index)
    axes.set(ylabel="Count", ylim=(0, None))
    canvas.record({"season": table.index, **dict(table.items())})


def _draw_known_alive_pupping(study: Tables, canvas: Canvas) -> None:
    """Draw the share that bred at each age, among the animals known to be alive."""
    (axes,) = canvas.axes
    groups = known_alive(study)["pupping"].groupby("last_season", sort=False)
    if not len(groups):
        raise Undrawable(
            "There is no share that bred to draw: no animal is known to be alive after its first "
            "season."
        )
    handles = {}
    for (state, rows), look in zip(groups, style.looks(len(groups)), strict=True):
        label = state if state == "all" else f"last season {state}"
        handles[label] = style.line(axes, rows["age"], rows["ratio"], look, size=2.5)
        canvas.record(dict(rows.items()))
    canvas.legend(handles)
    axes.set(xlabel="Age", ylabel="Share that bred", ylim=(0, None))
    style.integer_ticks(axes)


def _draw_known_alive_survival(study: Tables, canvas: Canvas) -> None:
    """Draw the share that is known to have survived at each age, by cohort and in all."""
    (axes,) = canvas.axes
    table = known_alive(study)["survival"]
    if table.empty:
        raise Undrawable(
            "There is no share that survived to draw: no cohort was followed over an interval."
        )
    for _, rows in table.groupby("cohort"):
        (cohort_line,) = axes.plot(
            rows["age"], rows["ratio"], color=style.PALE_BLUE, linewidth=0.7, marker="."
        )
    totals = table.groupby("age")[["alive", "alive_next"]].sum()
    totals["ratio"] = totals["alive_next"] / totals["alive"]
    (pooled_line,) = axes.plot(totals.index, totals["ratio"], color="black")

    by_cohort = table.astype({"cohort": object})  # so that the column can hold "all" too
    canvas.record(dict(by_cohort.items()))
    canvas.record({"cohort": "all", "age": totals.index, **dict(totals.items())})
    canvas.legend({"One cohort": cohort_line, "All cohorts": pooled_line})
    axes.set(xlabel="Age at the interval's start", ylabel="Share known to survive", ylim=(0, 1.02))
    style.integer_ticks(axes)
