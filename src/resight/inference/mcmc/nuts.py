"""Handing a log density to nutpie, and running it.

nutpie can call our compiled kernel directly, through a class that is outside its public interface.
That is done only for versions in which it is known to be safe. Any other version calls the kernel
through Python, which gives the same draws more slowly.
"""

from collections.abc import Callable
from contextlib import suppress
from importlib import import_module

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from resight.engine.kernel.calls import c_functions
from resight.engine.program import Program
from resight.inference.mcmc.coordinates import Coordinates

type Options = dict[str, float]  # keyword arguments of `nutpie.sample`
type _NutpieModel = object
type _InitialPoint = Callable[[int], np.ndarray]  # from a chain's seed to its starting point

# A change to how nutpie calls a C function would crash Python, so it cannot be found by trying.
_DIRECT_CALL_SERIES = "0.16."

# Our coordinates are nearly standard normal, and nutpie can follow that much of the motion exactly.
# With many parameters that allows longer steps. With few the steps are long already, and longer
# ones would diverge in the tails.
_MIN_SIZE_FOR_EXACT_NORMAL = 50
_EXACT_NORMAL_OPTIONS: Options = {"exact_normal_trajectory": True, "max_step_size": 0.5}

_TRIAL_OPTIONS: Options = {
    "cores": 1,
    "draws": 1,
    "tune": 10,
    "maxdepth": 1,
    "progress_bar": False,
    "return_raw_trace": True,
}


def sample_coordinates(coordinates: Coordinates, options: Options) -> xr.DataTree:
    """Return nutpie's trace of the sampler's coordinates, which it holds under the name `z`."""
    seed = options["seed"]
    n_chains = len(coordinates.starts)
    chain_by_seed: dict[int, int] = {}

    def initial_point(chain_seed: int) -> np.ndarray:
        next_chain = len(chain_by_seed) % n_chains
        chain = chain_by_seed.setdefault(chain_seed, next_chain)
        return coordinates.starts[chain]

    model = _nutpie_model(coordinates.log_density, initial_point, seed)
    # nutpie tells a chain's seed but not its number. Trial runs, each with one more chain, fix
    # which starting point is whose.
    for chains in range(1, n_chains + 1):
        run(model, _TRIAL_OPTIONS | {"seed": seed, "chains": chains})

    is_large = coordinates.log_density.size >= _MIN_SIZE_FOR_EXACT_NORMAL
    if is_large and _can_run(model, seed, _EXACT_NORMAL_OPTIONS):
        options = options | _EXACT_NORMAL_OPTIONS
    return run(model, options)


def run(model: _NutpieModel, options: Options) -> xr.DataTree:
    """Run nutpie to the end, and return its trace.

    If it were left to block, nutpie would answer Ctrl-C with a short trace that looks whole.
    """
    sampler = nutpie.sample(model, blocking=False, save_warmup=False, **options)
    try:
        return sampler.wait()
    except BaseException:
        sampler.cancel()
        raise


def _can_run(model: _NutpieModel, seed: float, options: Options) -> bool:
    """Return whether the installed nutpie accepts this model and these options."""
    try:
        run(model, _TRIAL_OPTIONS | options | {"seed": seed, "chains": 1})
    except (AttributeError, TypeError):
        return False
    return True


def _nutpie_model(log_density: Program, initial_point: _InitialPoint, seed: float) -> _NutpieModel:
    """Return the model for nutpie: one that calls the kernel directly, if this nutpie allows."""
    if nutpie.__version__.startswith(_DIRECT_CALL_SERIES):
        with suppress(ImportError, AttributeError, TypeError):
            model = _direct_model(log_density, initial_point)
            if _can_run(model, seed, options={}):
                return model
    return _python_model(log_density, initial_point)


def _python_model(log_density: Program, initial_point: _InitialPoint) -> _NutpieModel:
    """Return a model that calls the kernel through Python, by nutpie's public interface."""

    def record_draw(z: np.ndarray) -> dict[str, np.ndarray]:
        return {"z": z.copy()}

    return from_pyfunc(
        log_density.size,
        make_logp_fn=lambda: log_density.value_and_gradient,
        make_expand_fn=lambda *_: record_draw,
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(log_density.size,)],
        expanded_names=["z"],
        make_initial_point_fn=initial_point,
    )


def _direct_model(log_density: Program, initial_point: _InitialPoint) -> _NutpieModel:
    """Return a model that calls the kernel as a C function.

    nutpie has this class for PyMC's models, and does not promise to keep it.
    """
    size = log_density.size
    c_log_density, c_record_draw = c_functions()
    return import_module("nutpie.compile_pymc").CompiledPyMCModel(
        dims={},
        compiled_logp_func=c_log_density,
        compiled_expand_func=c_record_draw,
        initial_point_func=initial_point,
        shared_data={},
        shared_var_keys={},
        user_data=log_density.code,
        n_expanded=size,
        shape_info=(["z"], [slice(0, size)], [(size,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=size,
        _shapes={"z": (size,)},
        _coords={},
    )
