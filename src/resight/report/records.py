"""Figures of a study's own records."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import PowerNorm

from resight.data.consistency import column
from resight.data.ratios import known_alive
from resight.data.tables import Tables
from resight.data.tallies import by_eye
from resight.errors import unknown
from resight.report import style


def _season_axis(axes: Any, study: Tables, seasons: Any) -> None:
    style.label_ticks(axes, list(seasons), [style.season_name(study, season) for season in seasons])
    axes.set_xlabel("Season")
    axes.grid(axis="y")


def _seasons(study: Tables, canvas: style.Canvas) -> None:
    (axes,), table = canvas.axes, by_eye(study.frames)["seasons"]
    marked = axes.bar(table.index, table["marked"], color=style.COLOURS[0])
    again = axes.bar(table.index, table["resighted"], bottom=table["marked"], color=style.COLOURS[1])
    _season_axis(axes, study, range(table.index.min(), table.index.max() + 1))
    axes.set_ylabel("Animals")
    canvas.legend({"Newly marked": marked, "Resighted": again})


def _effort(study: Tables, canvas: style.Canvas) -> None:
    (axes,), table = canvas.axes, study.seasons
    axes.bar(table["season"], table["field_days"], color=style.COLOURS[0])
    _season_axis(axes, study, range(table["season"].min(), table["season"].max() + 1))
    axes.set_ylabel("Field days")


def _days_seen(study: Tables, canvas: style.Canvas) -> None:
    (axes,), rows = canvas.axes, study.sightings.merge(study.animals[["animal", "first_season"]])
    rows = rows[rows["season"] > rows["first_season"]]
    groups = rows["days_seen"].groupby(rows["status"].fillna("not recorded") if "status" in rows else [""] * len(rows))
    handles = {}
    for (status, days), look in zip(groups, style.looks(len(groups)), strict=True):
        counts = np.bincount(days.dropna().astype(int))[1:]
        handles[status.replace("nonbreeder", "non-breeder")] = axes.plot(
            np.arange(1, len(counts) + 1), counts, **look, markersize=2.5
        )[0]
    axes.set(xlabel="Days seen in a season", ylabel="Animal-seasons", ylim=(0, None))
    style.whole_numbers(axes)
    canvas.legend(handles if len(handles) > 1 else {})


def _grid(axes: Any, study: Tables, table: pd.DataFrame, x: str, y: str) -> None:
    """Counts as shaded cells, with their numbers where there is room."""
    counts = table.to_numpy(float)
    norm = PowerNorm(0.5, 0, max(counts.max(), 1))
    axes.pcolormesh(
        np.arange(table.shape[1] + 1) - 0.5,
        np.arange(len(table) + 1) - 0.5,
        np.ma.masked_equal(counts, 0),
        cmap="Blues",
        norm=norm,
    )
    if max(table.shape) <= 24:
        for i, j in zip(*np.nonzero(counts), strict=True):
            axes.text(
                j,
                i,
                f"{counts[i, j]:.0f}",
                ha="center",
                va="center",
                size=6.5,
                color="white" if norm(counts[i, j]) > 0.62 else "black",
            )
    else:
        axes.figure.colorbar(axes.collections[0], ax=axes, label="Animals")
    for labels, axis in ((table.columns, "x"), (table.index, "y")):
        style.label_ticks(
            axes, range(len(labels)), [s if isinstance(s, str) else style.season_name(study, s) for s in labels], axis
        )
    axes.set(xlabel=x, ylabel=y, ylim=(len(table) - 0.5, -0.5))


def _cohorts(study: Tables, canvas: style.Canvas) -> None:
    table = by_eye(study.frames)["cohorts"]
    _grid(
        canvas.axes[0],
        study,
        table,
        "Season marked or seen",
        "Cohort born in" if table.index.name == "birth_season" else "Marked in",
    )


def _m_array(study: Tables, canvas: style.Canvas) -> None:
    table = by_eye(study.frames)["m_array"].drop(columns="released", errors="ignore")
    _grid(canvas.axes[0], study, table, "Next seen in", "Last seen in")


def _counts(study: Tables, canvas: style.Canvas) -> None:
    (axes,), table = canvas.axes, study["counts"].set_index("season").select_dtypes("number")
    table = table.reindex(range(table.index.min(), table.index.max() + 1))
    canvas.legend(
        {
            style.words(n): axes.plot(table.index, table[n], **look)[0]
            for n, look in zip(table, style.looks(table.shape[1]), strict=True)
        }
    )
    _season_axis(axes, study, table.index)
    axes.set(ylabel="Count", ylim=(0, None))


def _known_pupping(study: Tables, canvas: style.Canvas) -> None:
    (axes,), table = canvas.axes, known_alive(study)["pupping"]
    groups = table.groupby("last_season", sort=False)
    canvas.legend(
        {
            name if name == "all" else f"last season {name}": axes.plot(
                rows["age"], rows["ratio"], **look, markersize=2.5
            )[0]
            for (name, rows), look in zip(groups, style.looks(len(groups)), strict=True)
        }
    )
    axes.set(xlabel="Age", ylabel="Share that bred", ylim=(0, None))
    style.whole_numbers(axes)


def _known_survival(study: Tables, canvas: style.Canvas) -> None:
    (axes,), table = canvas.axes, known_alive(study)["survival"]
    for _, rows in table.groupby("cohort"):
        one = axes.plot(rows["age"], rows["ratio"], color=style.COLOURS[3], linewidth=0.7, marker=".")[0]
    sums = table.groupby("age")[["alive", "alive_next"]].sum()
    canvas.legend(
        {"One cohort": one, "All cohorts": axes.plot(sums.index, sums["alive_next"] / sums["alive"], color="black")[0]}
    )
    axes.set(xlabel="Age at the interval's start", ylabel="Share known to survive", ylim=(0, 1.02))
    style.whole_numbers(axes)


def figures(study: Tables) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if "animals" in study:
        found |= {"seasons": _seasons, "cohorts": _cohorts}
        if column(study.seasons, "field_days").notna().any():
            found["effort"] = _effort
        if column(study.sightings, "days_seen").notna().any():
            found["days_seen"] = _days_seen
        if "breeder_observations" in study.sightings and column(study.animals, "birth_season").notna().all():
            found |= {"known_alive_pupping": _known_pupping, "known_alive_survival": _known_survival}
    if "counts" in study:
        found["counts"] = _counts
    if (cells := study.m_array()) is not None and len(cells):
        found["m_array"] = _m_array
    return found


def plot_study(study: Tables, kind: str | None = None, ax: Any = None) -> Any:
    kinds = figures(study)
    kind = kind or next(iter(kinds))
    if kind not in kinds:
        raise unknown("figure of this study called", kind, kinds)
    grid = kind in ("cohorts", "m_array")
    rows, columns = by_eye(study.frames)[kind].shape if grid else (0, 0)
    with style.canvas(ax, wide=columns > 9, height=float(np.clip(0.3 + 0.19 * rows, 2.1, 5))) as canvas:
        kinds[kind](study, canvas)
        return canvas.finish(study.simulated)
