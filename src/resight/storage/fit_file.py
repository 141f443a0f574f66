"""A fit as one netCDF file. docs/analysis/results.md gives the format."""

import hashlib
import io
import json
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from resight.errors import InputError
from resight.files import PathLike, as_path, replacing
from resight.inference.mcmc.posterior import Posterior, with_arviz_names
from resight.storage import format_1, format_5
from resight.storage.format_1_formulas import with_formulas_respelt
from resight.study.tables import Tables

FORMAT_VERSION = 6
_FIRST_WITH_CHECKSUM = 6

# The mark and the digest stand after the netCDF data, where other readers never look.
_CHECKSUM_MARK = b"\nresight sha256 "
_DIGEST_LENGTH = 64


class SavedFit(NamedTuple):
    """The contents of a file, as they are meant today.

    `model` is the settings, with the `family`. `conflicts` is None if none was looked for.
    """

    model: dict[str, Any]
    study: Tables
    idata: xr.DataTree
    conflicts: list[str] | None


class _StudyAsJson(TypedDict):
    flags: dict[str, bool]
    tables: dict[str, dict[str, list[object]]]  # by table, and then by column
    categorical: dict[str, list[str]]  # the columns of each table that are factors


def save(posterior: Posterior, conflicts: list[str] | None, path: PathLike) -> None:
    """Write the draws, with the model and the study as JSON, which runs no code when it is read."""
    spec = posterior.spec
    model = {"family": spec.family.name} | spec.settings.model_dump()
    model["sampler"] = spec.sampler.model_dump()
    contents: dict[str, object] = {"model": model, "study": _study_as_json(spec.study)}
    if conflicts is not None and posterior.likelihood.evidence:
        contents["conflicts"] = conflicts

    variables = {}
    for name, value in contents.items():
        as_bytes = np.frombuffer(json.dumps(value).encode(), np.uint8)
        variables[name] = xr.Variable(f"{name}_byte", as_bytes, encoding={"zlib": True})
    tree = posterior.idata.copy()
    tree["resight"] = xr.DataTree(xr.Dataset(variables))
    tree.attrs = tree.attrs | {"resight_format_version": FORMAT_VERSION}

    netcdf = tree.to_netcdf(engine="h5netcdf")  # in memory, since HDF5 crashes on a full disk
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(netcdf)
        file.write(_CHECKSUM_MARK + _digest(netcdf))


def load(path: PathLike) -> SavedFit:
    """Read a file of any format up to today's, or the `fit.nc` in a folder."""
    version, (model, study, idata, conflicts) = _read(_find_file(as_path(path)))
    if version == 1:
        model = with_formulas_respelt(model) | {"conventions": 1}
        idata["sample_stats"] = xr.DataTree(with_arviz_names(idata["sample_stats"].to_dataset()))
    draws = idata["posterior"].to_dataset()
    if version <= 5:
        model, study = format_5.with_defaults_written_out(model, study, draws.data_vars)
    if model.pop("conventions", None) == 1:
        model, draws = format_1.migrate_fit(model, study, draws)
        idata["posterior"] = xr.DataTree(draws)
    return SavedFit(model, study, idata, conflicts)


def _find_file(path: Path) -> Path:
    if path.is_dir():
        path = path / "fit.nc"
    if not path.is_file():
        raise InputError(
            f"There is no file {path}. Give a folder from resight fit, or a file from fit.save. A "
            "maximum is not saved: its report holds its checks and its AICc."
        )
    return path


def _read(path: Path) -> tuple[int, SavedFit]:
    """Return a file's format version, and its contents as they stand."""
    try:
        version, tree = _read_verified_tree(path)
        contents = {}
        for name, as_bytes in tree["resight"].to_dataset().items():
            contents[name] = json.loads(as_bytes.to_numpy().tobytes())
        study = _study_from_json(contents["study"])
        idata = tree.drop_nodes("resight")
        return version, SavedFit(contents["model"], study, idata, contents.get("conflicts"))
    except (InputError, MemoryError):
        raise
    except PermissionError:
        raise InputError(f"You have no permission to read {path}.") from None
    except Exception as error:  # HDF5 has many ways to say that a file makes no sense
        raise InputError(
            f"{path} is not a fit saved by resight, or it is damaged. Use another copy, or fit "
            "the model again."
        ) from error


def _read_verified_tree(path: Path) -> tuple[int, xr.DataTree]:
    """Return a file's format version and its groups. The checksum is tested before HDF5 reads."""
    contents = path.read_bytes()
    netcdf, mark, digest = contents.rpartition(_CHECKSUM_MARK)
    has_checksum = bool(mark) and len(digest) == _DIGEST_LENGTH
    if has_checksum and digest != _digest(netcdf):
        raise ValueError("The checksum does not match.")
    with xr.open_datatree(io.BytesIO(contents), engine="h5netcdf") as tree:
        version = int(tree.attrs.pop("resight_format_version"))
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this resight reads up to "
                f"{FORMAT_VERSION}. Upgrade resight."
            )
        if version >= _FIRST_WITH_CHECKSUM and not has_checksum:
            raise ValueError("The checksum is missing.")
        return version, tree.load()


def _digest(netcdf: bytes | memoryview) -> bytes:
    return hashlib.sha256(netcdf).hexdigest().encode()


def _study_as_json(study: Tables) -> _StudyAsJson:
    tables = {}
    categorical = {}
    for name, table in study.frames.items():
        with_nones = table.astype(object).where(table.notna(), None)
        tables[name] = with_nones.to_dict("list")
        categorical[name] = list(table.select_dtypes("category"))
    return {"flags": study.flags, "tables": tables, "categorical": categorical}


def _study_from_json(study: _StudyAsJson) -> Tables:
    frames = {}
    for name, columns in study["tables"].items():
        types = dict.fromkeys(study["categorical"][name], "category")
        frames[name] = pd.DataFrame(columns).astype(types)
    return Tables.check(frames, **study["flags"])
