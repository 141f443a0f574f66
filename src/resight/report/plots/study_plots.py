"""Figures of a study's own records."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from resight.errors import unknown
from resight.report.plots import style
from resight.report.plots.canvas import Canvas, Undrawable, Where, panels
from resight.report.text.names import hyphenated, season_name, words
from resight.study.consistency import column
from resight.study.ratios import known_alive
from resight.study.tables import Tables
from resight.study.tallies import recovery_matrix

_MOST_NUMBERED = 24  # cells along a side of a grid


def plot_study(study: Tables, kind: str | None = None, ax: Where = None) -> Figure:
    """One of the study's `figures`, by default the first."""
    kinds = figures(study)
    kind = kind or next(iter(kinds))
    if kind not in kinds:
        raise unknown("figure of this study called", kind, kinds)
    rows, columns = study.by_eye[kind].shape if kind in ("cohorts", "m_array") else (0, 0)
    if kind == "deaths":
        rows, columns = recovery_matrix(study.frames).shape
    if kind == "visits":
        columns = len(study["visits"]) // 3
    with panels(ax, wide=columns > 9, height=float(np.clip(0.3 + 0.19 * rows, 2.1, 5))) as canvas:
        kinds[kind](study, canvas)
        return canvas.finish(study.simulated)


def figures(study: Tables) -> dict[str, Callable[[Tables, Canvas], None]]:
    """Those that the study has the columns for, by name."""
    found: dict[str, Callable[[Tables, Canvas], None]] = {}
    if "animals" in study:
        is_closed = "visits" in study and len(study.seasons) == 1
        found |= {} if is_closed else {"seasons": _seasons, "cohorts": _cohorts}
        if "visits" in study:
            found["visits"] = _visits
        if not is_closed and column(study.seasons, "field_days").notna().any():
            found["effort"] = _effort
        if column(study.sightings, "days_seen").notna().any():
            found["days_seen"] = _days_seen
        if (
            "breeder_observations" in study.sightings
            and column(study.animals, "birth_season").notna().all()
        ):
            found |= {
                "known_alive_pupping": _known_pupping,
                "known_alive_survival": _known_survival,
            }
    if "deaths" in study and len(study["deaths"]):
        found["deaths"] = _deaths
    if "counts" in study:
        found["counts"] = _counts
    if len(study.by_eye.get("m_array", ())):
        found["m_array"] = _m_array
    return found


def _season_axis(axes: Axes, study: Tables, seasons: pd.Index | pd.Series) -> None:
    every = range(seasons.min(), seasons.max() + 1)
    style.label_ticks(axes, every, [season_name(study, season) for season in every])
    axes.set_xlabel("Season")
    axes.grid(axis="y")


def _seasons(study: Tables, canvas: Canvas) -> None:
    (axes,), table = canvas.axes, study.by_eye["seasons"]
    marked = axes.bar(table.index, table["marked"], color=style.BLUE)
    again = axes.bar(table.index, table["resighted"], bottom=table["marked"], color=style.ORANGE)
    _season_axis(axes, study, table.index)
    axes.set_ylabel("Animals")
    canvas.record(
        {"season": table.index, "marked": table["marked"], "resighted": table["resighted"]}
    )
    canvas.legend({"Newly marked": marked, "Resighted": again})


def _effort(study: Tables, canvas: Canvas) -> None:
    (axes,), table = canvas.axes, study.seasons
    axes.bar(table["season"], table["field_days"], color=style.BLUE)
    _season_axis(axes, study, table["season"])
    axes.set_ylabel("Field days")
    canvas.record(dict(table[["season", "field_days"]].items()))


def _visits(study: Tables, canvas: Canvas) -> None:
    (axes,), table = canvas.axes, study.by_eye["visits"].reset_index()
    place, new = (
        np.arange(len(table)) + pd.factorize(table["season"])[0],
        table["new_this_season"],
    )  # a gap between seasons
    first = axes.bar(place, new, color=style.BLUE)
    again = axes.bar(place, table["caught"] - new, bottom=new, color=style.ORANGE)
    middles = pd.Series(place).groupby(table["season"]).mean()
    if len(middles) > 1:
        style.label_ticks(
            axes, middles.tolist(), [season_name(study, season) for season in middles.index]
        )
    else:
        style.label_ticks(axes, place.tolist(), table["visit"].astype(str).tolist())
    axes.set(xlabel="Visits, by season" if len(middles) > 1 else "Visit", ylabel="Animals caught")
    axes.grid(axis="y")
    canvas.record(dict(table[["season", "visit", "caught", "new_this_season"]].items()))
    canvas.legend({"First time this season": first, "Again": again})


def _days_seen(study: Tables, canvas: Canvas) -> None:
    (axes,), rows = canvas.axes, study.sightings.merge(study.animals[["animal", "first_season"]])
    # or else the first season's days are counted too
    if "visits" not in study and len(study.seasons) > 1:
        rows = rows[rows["season"] > rows["first_season"]]
    if rows["days_seen"].isna().all():
        raise Undrawable(
            "There are no days seen to draw: none was counted after an animal's first season."
        )
    groups = rows["days_seen"].groupby(
        rows["status"].fillna("not recorded") if "status" in rows else [""] * len(rows)
    )
    handles = {}
    for (status, days), look in zip(groups, style.looks(len(groups)), strict=True):
        counts = np.bincount(days.dropna().astype(int))[1:]
        handles[hyphenated(status)] = style.line(
            axes, np.arange(1, len(counts) + 1), counts, look, size=2.5
        )
        canvas.record(
            {"status": status, "days_seen": np.arange(1, len(counts) + 1), "animal_seasons": counts}
        )
    axes.set(xlabel="Days seen in a season", ylabel="Animal-seasons", ylim=(0, None))
    style.whole_numbers(axes)
    if len(handles) > 1:
        canvas.legend(handles)


def _grid(canvas: Canvas, study: Tables, table: pd.DataFrame, down: str, across: str) -> None:
    """Counts as shaded cells, with their numbers where there is room.

    `down` and `across` are the axes' titles.
    """

    def labels(seasons: pd.Index) -> list[str]:
        return [
            season if isinstance(season, str) else season_name(study, season) for season in seasons
        ]

    (axes,), counts, (rows, columns) = canvas.axes, table.to_numpy(float), table.shape
    shade = PowerNorm(0.5, 0, max(counts.max(), 1))
    edges = np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5
    cells = axes.pcolormesh(*edges, np.ma.masked_equal(counts, 0), cmap="Blues", norm=shade)
    if max(rows, columns) <= _MOST_NUMBERED:
        for i, j in np.argwhere(counts):
            colour = "white" if shade(counts[i, j]) > 0.62 else "black"
            axes.text(
                j,
                i,
                f"{counts[i, j]:.0f}",
                ha="center",
                va="center",
                size=6.5,
                color=colour,
                in_layout=False,
            )
    else:
        axes.figure.colorbar(cells, ax=axes, label="Animals")
    style.label_ticks(axes, range(columns), labels(table.columns), "x")
    style.label_ticks(axes, range(rows), labels(table.index), "y")
    axes.set(ylim=(rows - 0.5, -0.5), xlabel=across, ylabel=down)
    places = {down: np.repeat(table.index, columns), across: np.tile(table.columns, rows)}
    canvas.record(places | {"animals": table.to_numpy().ravel()})


def _cohorts(study: Tables, canvas: Canvas) -> None:
    table = study.by_eye["cohorts"]
    cohort = "Cohort born in" if table.index.name == "birth_season" else "Marked in"
    _grid(canvas, study, table, cohort, "Season marked or seen")


def _m_array(study: Tables, canvas: Canvas) -> None:
    table = study.by_eye["m_array"].drop(columns="released", errors="ignore")
    _grid(canvas, study, table, "Last seen in", "Next seen in")


def _deaths(study: Tables, canvas: Canvas) -> None:
    _grid(
        canvas,
        study,
        recovery_matrix(study.frames),
        "Marked in",
        "Found dead in the interval after",
    )


def _counts(study: Tables, canvas: Canvas) -> None:
    (axes,), table = canvas.axes, study["counts"].set_index("season").select_dtypes("number")
    table = table.reindex(range(table.index.min(), table.index.max() + 1))
    looks = zip(table, style.looks(table.shape[1]), strict=True)
    canvas.legend(
        {words(name): style.line(axes, table.index, table[name], look) for name, look in looks}
    )
    _season_axis(axes, study, table.index)
    axes.set(ylabel="Count", ylim=(0, None))
    canvas.record({"season": table.index, **dict(table.items())})


def _known_pupping(study: Tables, canvas: Canvas) -> None:
    (axes,), groups = canvas.axes, known_alive(study)["pupping"].groupby("last_season", sort=False)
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
    style.whole_numbers(axes)


def _known_survival(study: Tables, canvas: Canvas) -> None:
    (axes,), table = canvas.axes, known_alive(study)["survival"]
    if table.empty:
        raise Undrawable(
            "There is no share that survived to draw: no cohort was followed over an interval."
        )
    for _, rows in table.groupby("cohort"):
        (one,) = axes.plot(
            rows["age"], rows["ratio"], color=style.PALE_BLUE, linewidth=0.7, marker="."
        )
    sums = table.groupby("age")[["alive", "alive_next"]].sum()
    (pooled,) = axes.plot(sums.index, sums["alive_next"] / sums["alive"], color="black")
    canvas.record({**dict(table.items()), "cohort": table["cohort"].astype(object)})
    canvas.record(
        {"cohort": "all", "age": sums.index, **dict(sums.items()), "ratio": pooled.get_ydata()}
    )
    canvas.legend({"One cohort": one, "All cohorts": pooled})
    axes.set(xlabel="Age at the interval's start", ylabel="Share known to survive", ylim=(0, 1.02))
    style.whole_numbers(axes)
