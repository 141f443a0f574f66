"""A fit as one netCDF file. docs/results.md gives the format."""

import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resight.data.study import Study
from resight.errors import InputError
from resight.files import PathLike, replacing
from resight.inference import migration
from resight.inference.fit import Fit
from resight.tower.catalogue import construct

FORMAT_VERSION = 2


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {
        name: version(name) for name in ("resight", "nutpie", "numba", "numpy", "pymc")
    }


def _encode(name: str, value: Any) -> tuple[str, np.ndarray]:
    return f"{name}_byte", np.frombuffer(json.dumps(value).encode(), np.uint8)


def _columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("list")


def save(fit: Fit, path: PathLike) -> None:
    study, model = fit.study, fit.model
    contents = {
        "model": {"family": model._family} | model._settings.model_dump(),
        "study": {
            "flags": study._tables.flags,
            "tables": {name: _columns(t) for name, t in study._tables.frames.items()},
            "categorical": {name: list(t.select_dtypes("category")) for name, t in study._tables.frames.items()},
        },
    }
    tree = fit.idata.copy()
    tree["resight"] = xr.DataTree(xr.Dataset({name: _encode(name, value) for name, value in contents.items()}))
    tree.attrs = tree.attrs | {"resight_format_version": FORMAT_VERSION}
    with replacing(path) as draft:
        tree.to_netcdf(draft, engine="h5netcdf", encoding={"/resight": {name: {"zlib": True} for name in contents}})


def load_fit(path: PathLike) -> Fit:
    """Read what `fit.save` wrote, or the `fit.nc` in a folder that `resight fit` wrote."""
    path = Path(path).expanduser()
    path = path / "fit.nc" if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give a file from fit.save, or a folder from resight fit.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            tree = opened.load()
        found = int(tree.attrs.pop("resight_format_version"))
        if found <= FORMAT_VERSION:
            model, study = (json.loads(tree["resight"][name].to_numpy().tobytes()) for name in ("model", "study"))
    except (OSError, ValueError, KeyError):
        raise InputError(f"{path} is not a fit saved by resight, or it is damaged. Fit the model again.") from None
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {found}, and this resight reads up to {FORMAT_VERSION}. Upgrade resight."
        )
    if found == 1:
        model = migration.model_from_format_1(model)
        tree["sample_stats"] = xr.DataTree(migration.with_arviz_names(tree["sample_stats"].to_dataset()))
    tables = {
        name: pd.DataFrame(columns).astype(dict.fromkeys(study["categorical"][name], "category"))
        for name, columns in study["tables"].items()
    }
    return Fit(construct(model, Study(**tables, **study["flags"])), tree.drop_nodes("resight"))
