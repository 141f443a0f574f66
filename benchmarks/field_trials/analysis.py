"""A study analysed as a user would: through resight's public functions, with nothing set but the formulas."""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

import resight as rs

from .studies import Trial, field_records

type Model = rs.MultistateModel | rs.BreedingModel | rs.AbundanceModel
type Result = rs.Fit | rs.Maximum

METHODS: dict[str, Callable[[Model, int], Result]] = {
    "fit": lambda model, seed: model.fit(seed=seed, cores=1, progress=False),
    "maximize": lambda model, seed: model.maximize(),
}


class Answers(NamedTuple):
    """What a user is told. Each of the `estimates` has its variables, then `estimate`, `lower` and `upper`."""

    estimates: dict[str, pd.DataFrame]
    failed_checks: list[str]
    printed: str


def model_of(trial: Trial) -> Model:
    """Read the trial's records, and make the analyst's model of them."""
    design = trial.design
    study = rs.Study(**field_records(trial), simulated=True)
    if design.model.endswith("Model"):
        return getattr(rs, design.model)(study, **design.settings)
    return cast(Model, rs.load_model(design.model, study, **design.settings))


def answers_of(trial: Trial, result: Result) -> Answers:
    """Ask a fit or a maximum for its tables, its checks and its findings."""
    table = result.table().rename(columns={"median": "estimate"})
    estimates = {str(name): _season_by_season(rows) for name, rows in table.groupby("quantity", sort=False)}
    if trial.design.counts_animals and len(trial.design.groups) > 1:
        estimates["abundance(by)"] = _as_table(result.abundance(by="group"), "abundance")
    if trial.design.model == "breeding":
        estimates["growth()"] = _as_table(result.growth(), "growth_rate")
    checks = result.check()
    return Answers(estimates, checks.index[~checks["passed"]].tolist(), str(result))


def _season_by_season(rows: pd.DataFrame) -> pd.DataFrame:
    """Return one quantity's rows without other quantities' variables, and without a typical season if it has others."""
    if "season" in rows and rows["season"].notna().any():
        rows = rows[rows["season"].notna()]
    unused = [name for name in rows if name not in ("estimate", "lower", "upper") and rows[name].isna().all()]
    return rows.drop(columns=[*unused, "quantity", "data"])


def _as_table(found: xr.Dataset, name: str) -> pd.DataFrame:
    """Tabulate a fit's draws of one variable, or a maximum's estimate with any interval that stands beside it."""
    values = found[name]
    if "draw" in values.dims:
        lower, estimate, upper = values.quantile([0.025, 0.5, 0.975], ["chain", "draw"], skipna=False)
    else:
        estimate = values
        lower = found.get(f"{name}_lower", values * np.nan)
        upper = found.get(f"{name}_upper", values * np.nan)
    columns = {"estimate": estimate, "lower": lower, "upper": upper}
    dataset = xr.Dataset({column: array.reset_coords(drop=True) for column, array in columns.items()})
    return dataset.expand_dims("row").to_dataframe().reset_index().drop(columns="row")
