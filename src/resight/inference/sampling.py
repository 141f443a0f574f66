"""NUTS, by nutpie.

nutpie is handed the cached kernel itself, with the model as data, so a fit compiles nothing. Only a model
that its user has extended through `model.pymc` goes through PyTensor.
"""

import json
import os
import secrets
import time
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from nutpie.compile_pymc import CompiledPyMCModel
from threadpoolctl import threadpool_limits

from resight.errors import InputError
from resight.hmm import kernel
from resight.inference.coordinates import Coordinates, coordinates
from resight.inference.fit import Fit
from resight.inference.migration import with_arviz_names
from resight.inference.storage import versions
from resight.tower.model import Model, SamplerSettings

_STATISTICS = ["diverging", "energy", "logp", "depth", "maxdepth_reached", "n_steps", "step_size", "mean_tree_accept"]


def _for_nutpie(space: Coordinates, seed: int) -> CompiledPyMCModel:
    size, (log_density, record) = space.log_density.size, kernel.c_functions()
    chain_of: dict[int, int] = {}
    compiled = CompiledPyMCModel(
        dims={},
        compiled_logp_func=log_density,
        compiled_expand_func=record,
        initial_point_func=lambda key: space.starts[chain_of.setdefault(key, len(chain_of) % len(space.starts))],
        shared_data={},
        shared_var_keys={},
        user_data=space.log_density.code,
        n_expanded=size,
        shape_info=(["z"], [slice(0, size)], [(size,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=size,
        _shapes={"z": (size,)},
        _coords={},
    )
    # nutpie tells a chain's seed but not its number. A rehearsal, one chain at a time, fixes which start is whose.
    for chains in range(1, len(space.starts) + 1):
        _run(
            compiled,
            seed=seed,
            chains=chains,
            cores=1,
            draws=1,
            tune=10,
            maxdepth=1,
            progress_bar=False,
            return_raw_trace=True,
        )
    return compiled


def _run(compiled: Any, **options: Any) -> xr.DataTree:
    # Left to block, nutpie answers Ctrl-C with a short trace that looks whole.
    sampler = nutpie.sample(compiled, blocking=False, save_warmup=False, **options)
    try:
        return sampler.wait()
    except BaseException:
        sampler.cancel()
        raise


def sample(model: Model, settings: SamplerSettings, seed: int, cores: int, progress: bool) -> xr.DataTree:
    options = settings.model_dump() | {"seed": seed, "cores": cores, "progress_bar": progress}
    options["mindepth"], options["maxdepth"] = options.pop("min_depth"), options.pop("max_depth")
    if model._extended:
        from resight.tower.graph import starting_values

        trace = _run(nutpie.compile_pymc_model(model.pymc, initial_points=starting_values(model)), **options)
        posterior = trace["posterior"].to_dataset().assign_attrs(extended=1)
        return xr.DataTree.from_dict({"posterior": posterior, "sample_stats": _statistics(trace)})
    with threadpool_limits(1):  # the matrices are small, and idle threads would spin
        space = coordinates(model, settings.chains, np.random.default_rng(seed))
    trace = _run(_for_nutpie(space, seed), **options)
    posterior = model._dataset(space.parameters(trace["posterior"]["z"].to_numpy()), "chain", "draw")
    return xr.DataTree.from_dict({"posterior": posterior, "sample_stats": _statistics(trace)})


def _statistics(trace: xr.DataTree) -> xr.Dataset:
    return with_arviz_names(trace["sample_stats"].to_dataset()[_STATISTICS].drop_attrs())


def fit(model: Model, settings: SamplerSettings, seed: int | None, cores: int | None, progress: bool) -> Fit:
    seed = secrets.randbelow(2**31) if seed is None else seed
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63 or (cores is not None and cores < 1):
        raise InputError("seed must be a whole number from 0, and cores one from 1.")
    began = time.perf_counter()
    idata = sample(model, settings, int(seed), cores or min(settings.chains, os.cpu_count() or 1), progress)
    run = settings.model_dump() | {"seed": int(seed), "seconds": time.perf_counter() - began, "versions": versions()}
    idata.attrs["run"] = json.dumps(run)
    return Fit(model, idata)
