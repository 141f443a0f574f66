"""A fit as one netCDF file. docs/results.md gives the format."""

import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from resight.data.tables import Tables
from resight.errors import InputError
from resight.files import PathLike, replacing
from resight.inference import migration
from resight.inference.posterior import Posterior

FORMAT_VERSION = 5


class Saved(NamedTuple):
    """What a file holds. `model` is its settings, with its `family`. `conflicts` is None if none was looked for."""

    model: dict[str, object]
    study: Tables
    idata: xr.DataTree
    conflicts: list[str] | None


class _Study(TypedDict):
    flags: dict[str, bool]
    tables: dict[str, dict[str, list[object]]]
    categorical: dict[str, list[str]]


def versions() -> dict[str, str]:
    """Those of the packages that a fit depends on."""
    packages = {name: version(name) for name in ("resight", "nutpie", "numba", "numpy", "pymc")}
    return {"python": platform.python_version()} | packages


def save(posterior: Posterior, conflicts: list[str] | None, path: PathLike) -> None:
    """Write the draws, with the model and the study as JSON, which runs no code when it is read."""
    recipe = posterior.recipe
    model = {"family": recipe.family.name} | recipe.settings.model_dump() | {"sampler": recipe.sampler.model_dump()}
    contents: dict[str, object] = {"model": model, "study": _plain(recipe.study)}
    if conflicts is not None and posterior.likelihood.evidence:
        contents["conflicts"] = conflicts
    as_bytes = {
        name: xr.Variable(f"{name}_byte", np.frombuffer(json.dumps(one).encode(), np.uint8), encoding={"zlib": True})
        for name, one in contents.items()
    }
    tree = posterior.idata.copy()
    tree["resight"] = xr.DataTree(xr.Dataset(as_bytes))
    tree.attrs = tree.attrs | {"resight_format_version": FORMAT_VERSION}
    with replacing(path) as draft:
        _write(tree, draft)


def _write(tree: xr.DataTree, path: Path) -> None:
    """As `to_netcdf` does, but that loads Dask wherever it is installed, which takes far longer than the writing."""
    for node in tree.subtree:
        with xr.backends.H5NetCDFStore.open(path, "w" if node is tree else "a", group=node.path, lock=False) as store:
            node.to_dataset(inherit=False).compute().dump_to_store(store)


def load(path: PathLike) -> Saved:
    """Read a file of any format up to today's, or the `fit.nc` in a folder."""
    path = Path(path).expanduser()
    path = path / "fit.nc" if path.is_dir() else path
    if not path.is_file():
        raise InputError(
            f"There is no file {path}. Give a folder from resight fit, or a file from fit.save. A maximum is not "
            "saved: its report holds its checks and its AICc."
        )
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            tree = opened.load()
        found = int(tree.attrs.pop("resight_format_version"))
        if found <= FORMAT_VERSION:
            ours = tree["resight"].to_dataset()
            contents = {name: json.loads(values.to_numpy().tobytes()) for name, values in ours.items()}
            model, study = contents["model"], contents["study"]
    except (OSError, ValueError, KeyError):
        raise InputError(f"{path} is not a fit saved by resight, or it is damaged. Fit the model again.") from None
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {found}, and this resight reads up to {FORMAT_VERSION}. Upgrade resight."
        )
    if found == 1:
        model = migration.model_from_format_1(model)
        tree["sample_stats"] = xr.DataTree(migration.with_arviz_names(tree["sample_stats"].to_dataset()))
    return Saved(model, _tables(study), tree.drop_nodes("resight"), contents.get("conflicts"))


def _plain(study: Tables) -> _Study:
    return {
        "flags": study.flags,
        "tables": {name: t.astype(object).where(t.notna(), None).to_dict("list") for name, t in study.frames.items()},
        "categorical": {name: list(table.select_dtypes("category")) for name, table in study.frames.items()},
    }


def _tables(study: _Study) -> Tables:
    frames = {
        name: pd.DataFrame(columns).astype(dict.fromkeys(study["categorical"][name], "category"))
        for name, columns in study["tables"].items()
    }
    return Tables.check(frames, **study["flags"])
