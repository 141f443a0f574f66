"""A fit as one netCDF file. docs/results.md gives the format."""

import hashlib
import io
import json
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from resight.errors import InputError
from resight.files import PathLike, as_path, replacing
from resight.inference import migration
from resight.inference.mcmc.posterior import Posterior, with_arviz_names
from resight.study.tables import Tables

FORMAT_VERSION = 6
_FIRST_WITH_CHECKSUM = 6
# the digest follows it, after the netCDF data, where readers of those never look
_CHECKSUM_MARK = b"\nresight sha256 "
_DIGEST_LENGTH = 64


class Saved(NamedTuple):
    """What a file holds.

    `model` is its settings, with its `family`. `conflicts` is None if none was looked for.
    """

    model: dict[str, object]
    study: Tables
    idata: xr.DataTree
    conflicts: list[str] | None


class _Study(TypedDict):
    flags: dict[str, bool]
    tables: dict[str, dict[str, list[object]]]
    categorical: dict[str, list[str]]


def save(posterior: Posterior, conflicts: list[str] | None, path: PathLike) -> None:
    """Write the draws, with the model and the study as JSON, which runs no code when it is read."""
    spec = posterior.spec
    model = (
        {"family": spec.family.name}
        | spec.settings.model_dump()
        | {"sampler": spec.sampler.model_dump()}
    )
    contents: dict[str, object] = {"model": model, "study": _plain(spec.study)}
    if conflicts is not None and posterior.likelihood.evidence:
        contents["conflicts"] = conflicts
    as_bytes = {
        name: xr.Variable(
            f"{name}_byte",
            np.frombuffer(json.dumps(one).encode(), np.uint8),
            encoding={"zlib": True},
        )
        for name, one in contents.items()
    }
    tree = posterior.idata.copy()
    tree["resight"] = xr.DataTree(xr.Dataset(as_bytes))
    tree.attrs = tree.attrs | {"resight_format_version": FORMAT_VERSION}
    # in memory, since HDF5 crashes the interpreter on a full disk
    netcdf = tree.to_netcdf(engine="h5netcdf")
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(netcdf)
        file.write(_CHECKSUM_MARK + _digest(netcdf))


def _digest(netcdf: bytes | memoryview) -> bytes:
    return hashlib.sha256(netcdf).hexdigest().encode()


def load(path: PathLike) -> Saved:
    """Read a file of any format up to today's, or the `fit.nc` in a folder."""
    path = as_path(path)
    path = path / "fit.nc" if path.is_dir() else path
    if not path.is_file():
        raise InputError(
            f"There is no file {path}. Give a folder from resight fit, or a file from fit.save. A "
            "maximum is not saved: its report holds its checks and its AICc."
        )
    try:
        found, tree = _verified_tree(path)
        ours = tree["resight"].to_dataset()
        contents = {name: json.loads(values.to_numpy().tobytes()) for name, values in ours.items()}
        model = contents["model"]
        study = _tables(contents["study"])
    except (InputError, MemoryError):
        raise
    except PermissionError:
        raise InputError(f"You have no permission to read {path}.") from None
    except Exception as error:  # HDF5 has many ways to say that a file makes no sense
        raise InputError(
            f"{path} is not a fit saved by resight, or it is damaged. Use another copy, or fit "
            "the model again."
        ) from error
    if found == 1:
        model = migration.model_from_format_1(model)
        tree["sample_stats"] = xr.DataTree(with_arviz_names(tree["sample_stats"].to_dataset()))
    if found <= 5:
        model, study = migration.from_format_5(model, study, tree["posterior"].data_vars)
    return Saved(model, study, tree.drop_nodes("resight"), contents.get("conflicts"))


def _verified_tree(path: Path) -> tuple[int, xr.DataTree]:
    """Return a file's format version and its groups.

    The checksum is tested before HDF5 reads anything.
    """
    contents = path.read_bytes()
    netcdf, mark, digest = contents.rpartition(_CHECKSUM_MARK)
    has_checksum = bool(mark) and len(digest) == _DIGEST_LENGTH
    if has_checksum and digest != _digest(netcdf):
        raise ValueError("The checksum does not match.")
    with xr.open_datatree(io.BytesIO(contents), engine="h5netcdf") as opened:
        found = int(opened.attrs.pop("resight_format_version"))
        if found > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {found}, and this resight reads up to "
                f"{FORMAT_VERSION}. Upgrade resight."
            )
        if found >= _FIRST_WITH_CHECKSUM and not has_checksum:
            raise ValueError("The checksum is missing.")
        return found, opened.load()


def _plain(study: Tables) -> _Study:
    return {
        "flags": study.flags,
        "tables": {
            name: t.astype(object).where(t.notna(), None).to_dict("list")
            for name, t in study.frames.items()
        },
        "categorical": {
            name: list(table.select_dtypes("category")) for name, table in study.frames.items()
        },
    }


def _tables(study: _Study) -> Tables:
    frames = {
        name: pd.DataFrame(columns).astype(dict.fromkeys(study["categorical"][name], "category"))
        for name, columns in study["tables"].items()
    }
    return Tables.check(frames, **study["flags"])
