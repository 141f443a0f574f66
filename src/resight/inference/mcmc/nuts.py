"""Handing the kernel to nutpie: directly where that is known to be safe, and otherwise by its
public interface.
"""

from collections.abc import Callable
from contextlib import suppress
from importlib import import_module

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from resight.engine.kernel.calls import c_functions
from resight.inference.mcmc.coordinates import Coordinates

type Options = dict[str, float]  # for `nutpie.sample`
type _Model = object  # which only nutpie looks into
type _Start = Callable[[int], np.ndarray]  # from a chain's seed

# a change to how nutpie calls a C function would crash, so it cannot be found by trying
_DIRECT_IN = "0.16."
# Our coordinates are nearly standard normal, and nutpie can follow that much of the motion exactly.
# With many parameters that allows longer steps. With few they are long already, and longer ones
# would diverge in the tails.
MANY = 50
_NEARLY_NORMAL: Options = {"exact_normal_trajectory": True, "max_step_size": 0.5}
_BRIEFLY: Options = {
    "cores": 1,
    "draws": 1,
    "tune": 10,
    "maxdepth": 1,
    "progress_bar": False,
    "return_raw_trace": True,
}


def sample_in(space: Coordinates, options: Options) -> xr.DataTree:
    """A trace of the coordinates, as `z`."""
    chain_of: dict[int, int] = {}

    def start(key: int) -> np.ndarray:
        return space.starts[chain_of.setdefault(key, len(chain_of) % len(space.starts))]

    model = _model(space, start, options["seed"])
    # nutpie tells a chain's seed but not its number. A rehearsal, one chain at a time, fixes which
    # start is whose.
    for chains in range(1, len(space.starts) + 1):
        run(model, _BRIEFLY | {"seed": options["seed"], "chains": chains})
    if space.log_density.size >= MANY and _runs(model, options["seed"], _NEARLY_NORMAL):
        options = options | _NEARLY_NORMAL
    return run(model, options)


def run(model: _Model, options: Options) -> xr.DataTree:
    """Sample. Left to block, nutpie would answer Ctrl-C with a short trace that looks whole."""
    sampler = nutpie.sample(model, blocking=False, save_warmup=False, **options)
    try:
        return sampler.wait()
    except BaseException:
        sampler.cancel()
        raise


def _runs(model: _Model, seed: float, options: Options) -> bool:
    """Whether this nutpie knows these options."""
    with suppress(AttributeError, TypeError):
        run(model, _BRIEFLY | options | {"seed": seed, "chains": 1})
        return True
    return False


def _model(space: Coordinates, start: _Start, seed: float) -> _Model:
    """Return the model for nutpie: one that calls the kernel directly, if this nutpie allows."""
    if nutpie.__version__.startswith(_DIRECT_IN):
        with suppress(ImportError, AttributeError, TypeError):
            if _runs(model := _direct(space, start), seed, {}):
                return model
    return _through_python(space, start)


def _through_python(space: Coordinates, start: _Start) -> _Model:
    size = space.log_density.size
    return from_pyfunc(
        size,
        make_logp_fn=lambda: space.log_density.value_and_gradient,
        make_expand_fn=lambda *_: lambda z: {"z": z.copy()},
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(size,)],
        expanded_names=["z"],
        make_initial_point_fn=start,
    )


def _direct(space: Coordinates, start: _Start) -> _Model:
    """By a class that nutpie keeps for PyMC's models, and does not promise to keep."""
    size, (log_density, record) = space.log_density.size, c_functions()
    return import_module("nutpie.compile_pymc").CompiledPyMCModel(
        dims={},
        compiled_logp_func=log_density,
        compiled_expand_func=record,
        initial_point_func=start,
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
