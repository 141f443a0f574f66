"""A rate against one of its variables, for one result or several overlaid."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resight.errors import InputError, listing
from resight.formula.rates import Rate
from resight.report import style
from resight.tower.query import Query

_TITLES = {
    "resighting": "Resighting probability",
    "breeding": "Breeding probability",
    "pupping": "Pupping probability",
    "tag_loss": "Probability",
    "transition": "Probability",
}
_MOST_BARS = 32


def _levels(rate: Rate, name: str) -> Any:
    """The values that a variable takes where the rate applies."""
    rate.variables.roots([name] if name not in rate.cells else [])
    if name not in rate.cells and not rate.variables.derivable(name, rate.cells.columns):
        raise InputError(f"{rate.name} does not depend on {name}. It has: {listing(rate.needs) or 'no variables'}.")
    values = rate.variables.add(rate.cells, [name])[name].dropna().drop_duplicates().sort_values()
    return (
        np.linspace(values.min(), values.max(), 50)
        if values.dtype != "category" and len(values) > 50
        else values.tolist()
    )


def _is_continuous(rate: Rate, name: str) -> bool:
    return name in rate.cells and rate.cells[name].dtype != "category" and rate.cells[name].nunique() > 6


def _middle(result: Any, rate: Rate, name: str) -> float:
    return float(np.round(rate.cells[name].mean()) if name == "age" else result.model._mean_of(name, rate))


def default_axis(result: Any, name: str) -> str | None:
    rate, dims = result.model._rate(name), list(Query(result.model, name, {}).coords)
    if rate.target:
        return rate.target
    if "trend" in dims or "season" in dims:
        return "season"
    ranked = (
        [d for d in dims if _is_continuous(rate, d)]
        + [d for d in dims if d != "state"]
        + ["season"] * ("season" in rate.roots)
        + dims
    )
    return ranked[0] if ranked else None


def _describe(result: Any, rate: Rate, name: str, value: Any, alone: bool = False) -> str:
    """One level of a variable: `alone` on an axis that already names it, or else in a legend or title."""
    if name == "season":
        return style.season_name(result.study, int(value), rate.timing == "interval")
    text = {"nonbreeder": "non-breeder"}.get(value, f"{value:.3g}" if isinstance(value, float) else str(value))
    text = text.replace("-", "–") if name == "age_class" else text
    definition = rate.variables.definitions.get(name)
    if alone or name in ("model", "mark"):
        return text
    if name == "state" and rate.name == "pupping":
        return "after a pup" if value == "breeder" else "after no pup"
    if name == "state":
        return f"from {text}" if rate.target == "to_state" else f"state {text}" if len(text) < 3 else text
    if name == "tags":
        return f"from {text} tag{'s' * (value != 1)}"
    if name == "two_tags":
        return "two tags" if value else ""
    if definition and value in (0, 1):
        return name if value else f"not {name}"
    return f"{'age' if name == 'age_class' else style.words(name).lower() if name.islower() else name} {text}"


def _combinations(values: xr.DataArray, dims: list[str]) -> list[dict[str, Any]]:
    every = (dict(zip(dims, levels, strict=True)) for levels in product(*(values[d].values.tolist() for d in dims)))
    return [levels for levels in every if values.sel(levels).notnull().any()]


def _series_dims(values: xr.DataArray, dims: list[str], rate: Rate) -> list[str]:
    """Models and states share a panel. So does more, as long as that makes at most three series."""
    chosen = [d for d in dims if d == "model"] or [d for d in dims if d == "state"]
    for dim in sorted((d for d in dims if d not in chosen), key=lambda d: d not in rate.variables.definitions):
        if len(_combinations(values, [*chosen, dim])) <= (3 if chosen else 5) and "model" not in chosen:
            chosen.append(dim)
    return chosen


def estimates(
    results: Mapping[str, Any], name: str, x: str | None, given: dict[str, Any], new_season: bool
) -> tuple[xr.DataArray, dict[str, float]]:
    """Quantiles over model and the rate's variables; and the covariates that were held at their means."""
    given = dict(given)
    held: dict[str, float] = {}
    rates = [result.model._rate(name) for result in results.values()]
    if x and x not in given:
        given[x] = _levels(next((rate for rate in rates if x in rate.cells), rates[0]), x)
    for result, rate in zip(results.values(), rates, strict=True):
        for dim in Query(result.model, name, given).coords.keys() - given.keys():
            if _is_continuous(rate, dim):
                sources = [v for v in rate.variables.sources([dim]) if v not in given and _is_continuous(rate, v)]
                held |= {v: _middle(result, rate, v) for v in sources}
                given |= held
    arrays: Any = [result._quantiles(name, given, new_season) for result in results.values()]
    order = {
        d: list(dict.fromkeys(v for a in arrays if d in a.dims for v in a[d].values.tolist()))
        for a in arrays
        for d in a.dims
    }
    arrays = xr.broadcast(*(a.reindex({d: order[d] for d in a.dims}).reset_coords(drop=True) for a in arrays))
    return xr.concat(arrays, pd.Index(list(results), name="model", dtype=object)), held


def plot_rate(
    results: Mapping[str, Any],
    name: str,
    x: str | None = None,
    by: Any = None,
    ax: Any = None,
    new_season: bool = False,
    **given: Any,
) -> Any:
    first = next(iter(results.values()))
    rate, x = first.model._rate(name), x or default_axis(first, name)
    by = [by] if isinstance(by, str) else by
    given |= {dim: _levels(rate, dim) for dim in by or () if dim not in given and dim != "model"}
    values, held = estimates(results, name, x, given, False)
    if rate.target:  # leave out what cannot happen, and so what must
        values = values.where(~((values == 0).all("quantile") | (values == 1).all("quantile")))
    spread = estimates(results, name, x, given, True)[0] if new_season else None
    dims = [str(d) for d in values.dims if d not in ("quantile", x) and values.sizes[d] > 1]
    lone = {d: 0 for d in values.dims if d not in ("quantile", x, *dims)}
    one_axes = ax is not None and np.size(ax) == 1
    series_dims = dims if one_axes else [d for d in dims if d in by] if by else _series_dims(values, dims, rate)
    series = _combinations(values, series_dims)
    panels = _combinations(values, [d for d in dims if d not in series_dims])
    levels = values[x].values if x else np.array([""])
    scale = x == "season" or (levels.dtype.kind in "if" and len(levels) > 6)
    places = levels.astype(float) if scale else np.arange(len(levels), dtype=float)
    band = bool(scale and (len(levels) > _MOST_BARS or levels.dtype.kind == "f"))
    dodge = (np.arange(len(series)) - (len(series) - 1) / 2) * min(0.7 / len(series), 0.25) * (not band)

    def title(levels: dict[str, Any]) -> str:
        parts = (
            _describe(first, rate, d, value) for d, value in sorted(levels.items(), key=lambda item: item[0] == "state")
        )
        return ", ".join(filter(None, parts)).replace("tag, two tags", "two tags") or "one tag"

    crowded = len(levels) * len(series) > 24 and not band
    across = 1 if crowded and len(panels) < 4 and x == "season" else 3 if len(panels) == 3 else 2
    with style.canvas(
        ax,
        len(panels),
        wide=crowded,
        across=across,
        height=2.1 if len(panels) == 1 else 1.9 if len(panels) <= across else 1.6,
        sharey=name != "detection",
        sharex=True,
    ) as canvas:
        handles = {}
        for axes, panel in zip(canvas.axes, panels, strict=True):
            for one, look, shift in zip(series, style.looks(len(series)), dodge, strict=True):
                q = values.isel(lone).sel(panel | one).transpose("quantile", ...).values.reshape(5, -1)
                handles[title(one)] = style.intervals(axes, places + shift, q, look, band)
                if spread is not None:
                    wider = spread.isel(lone).sel(panel | one).transpose("quantile", ...).values.reshape(5, -1)
                    axes.vlines(
                        places + shift, wider[0], wider[4], color=look["color"], linewidth=4, alpha=0.2, zorder=0
                    )
            if panel:
                text = title(panel)
                axes.set_title("one tag" if text == "tag" and "two_tags" in panel else text)
            if x == "season" or not scale:
                style.label_ticks(
                    axes,
                    places.tolist(),
                    [_describe(first, rate, x or "", v, alone=True) * bool(x) for v in levels.tolist()],
                )
                axes.set_xlim(places[0] - 0.6, places[-1] + 0.6)
            elif not band:
                style.whole_numbers(axes)
            lowest = not canvas.own or canvas.axes.index(axes) >= len(panels) - across
            axes.set_xlabel(_axis_title(rate, x) * lowest)
            axes.tick_params(labelbottom=lowest)
            axes.set_ylabel(_rate_title(first, name) if not canvas.own or axes.get_subplotspec().is_first_col() else "")  # type: ignore[union-attr]
            axes.grid(axis="y")
        for axes in canvas.axes:
            low, high = axes.get_ylim()
            axes.set_ylim(0 if low < 0.25 * high else low, high if rate.link == "log" else min(high, 1))
        canvas.legend(handles if len(series) > 1 else {})
        at = [f"At {', '.join(f'{name} {value:.4g}' for name, value in held.items())}."] * bool(held)
        typical = (
            "Pale bars: 95% for a new season."
            if new_season
            else "For a typical season."
            * (
                x != "season"
                and "season" in rate.roots
                and "season" not in [*dims, *given]
                and bool(Query(first.model, name, {}).left_out)
            )
        )
        bare = "A point without bars is fixed, or on a boundary." * bool(
            (values.isel(quantile=0) == values.isel(quantile=-1)).any()
        )
        return canvas.finish(first.study.simulated, f"{first._point_name}, 50% and 95% intervals.", *at, typical, bare)


def _axis_title(rate: Rate, x: str | None) -> str:
    if x == "season" and rate.timing == "interval":
        return "Interval between seasons"
    starting = " at the interval's start" * (rate.timing == "interval" and x in ("age", "age_class", "state"))
    return style.words(x) + starting if x else ""


def _rate_title(result: Any, name: str) -> str:
    if name == "detection":
        return "Daily detection" if "days_seen" in result.model._record else "Detection probability"
    return (
        _TITLES.get(name, style.words(name))
        if result.model._rate(name).target or name != "tag_loss"
        else "Loss of one tag"
    )
