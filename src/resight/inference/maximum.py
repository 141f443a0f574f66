"""Maximum likelihood, with standard errors and profile intervals."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, optimize, stats
from threadpoolctl import threadpool_limits

from resight.errors import InputError, listing, unknown
from resight.formula.priors import REAL, constrain
from resight.formula.syntax import spell
from resight.hmm.expression import Array, Tape, linear, log
from resight.hmm.program import Program
from resight.inference.redundancy import redundancy
from resight.inference.result import QUANTILES, Result
from resight.inference.search import MOST_FOR_HESSIAN, Space, climb, polish, summits
from resight.inference.summary import Quantity, quantities
from resight.tower.model import Model
from resight.tower.query import Query

_STARTS = 5
_STEP = 1e-5
_EDGE = 1e-4  # an estimate this near a bound is on it
_FAR = 16.0  # on the link scale: a profile that is still flat here runs to the bound


def to_link(values: Array, bounds: tuple[float, float]) -> Array:
    if bounds == REAL:
        return values
    return log(values - bounds[0]) if bounds[1] == np.inf else log(values - bounds[0]) - log(bounds[1] - values)


def refuse_penalties(model: Model) -> None:
    for rate in model._rates.values():
        for block, parameter in rate.predictor.terms if rate.predictor else ():
            if block.penalised:
                fixed = ":".join(spell(part) for part in (block.term, block.group) if part)
                instead = (
                    f"the fixed effect {fixed}"
                    if block.group
                    else "a polynomial, such as age + I(age**2), or age_class"
                )
                raise InputError(
                    f"{rate.name} has {parameter.term}, whose joint maximum with its standard deviation is degenerate. "
                    f"Use fit(), or replace it with {instead}."
                )


def find_maximum(model: Model, start: np.ndarray | None = None) -> tuple[Space, np.ndarray, np.ndarray, bool]:
    """The arguments of `Maximum`, from several starts or from a given one."""
    refuse_penalties(model)
    if len(model._x) > MOST_FOR_HESSIAN:
        raise InputError(
            f"maximize handles up to {MOST_FOR_HESSIAN} parameters, and this model has {len(model._x)}. Use fit()."
        )
    space = Space(model, priors=False)
    program, free = space.program(lambda x, _: space.log_likelihood(x)), np.ones(space.size, bool)
    with threadpool_limits(1):
        point = summits(program, space.start, free, _STARTS, np.random.default_rng(0))[0][0] if start is None else start
        return space, *polish(program, climb(program, point, free, precise=True)[0], free, 1e-9)


class Maximum(Result):
    """What `model.maximize()` returns.

    Attributes
    ----------
    minus2_log_likelihood : float
    parameter_count : int
        The parameters that the data can separate: a confounded pair counts as one.
    sample_size : int
        The releases before the last season, as in program MARK.
    aicc : float
    parameters : xarray.Dataset
    """

    _point_name = "Estimate"

    def __init__(self, model: Model, space: Space, point: np.ndarray, curvature: np.ndarray, settled: bool) -> None:
        super().__init__(model)
        self._space, self._point, self._curvature = space, point, curvature
        self._x = space.parameters(point)
        self._redundancy = redundancy(model, self._x)
        self._convergence = (
            [] if settled else ["The search did not settle at a maximum. Simplify the model, or use fit()."]
        )
        self._convergence += self._quadrature
        self.parameters = model._dataset(self._x)
        self.minus2_log_likelihood = -2 * float(model._total(self._x))
        self.parameter_count, self.sample_size = space.size - self._redundancy.count, model._sample_size()
        self.aicc = self._qaicc(1.0)

    @cached_property
    def _confounding(self) -> list[str]:
        return self.model._doubts(self) + self._redundancy.messages

    def _thinned(self, count: int) -> np.ndarray:
        return self._x[None]

    def diagnose(self) -> list[str]:
        """What should not be trusted: a search that did not settle, and confounded rates."""
        return self._convergence + self._confounding

    def _qaicc(self, c_hat: float) -> float:
        k = self.parameter_count + (c_hat != 1)
        spare = self.sample_size - k - 1
        return self.minus2_log_likelihood / c_hat + 2 * k + (2 * k * (k + 1) / spare if spare > 0 else np.inf)

    @cached_property
    def _root(self) -> np.ndarray:
        """A square root of the covariance of the coordinates, without the directions that are confounded."""
        scale = np.sqrt(np.maximum(abs(self._curvature.diagonal()), 1e-12))
        sizes, axes = linalg.eigh(self._curvature / np.outer(scale, scale))
        keep = np.argsort(abs(sizes))[self._redundancy.count :]
        return axes[:, keep] / np.sqrt(np.maximum(abs(sizes[keep]), 1e-12)) / scale[:, None]

    @cached_property
    def _stencil(self) -> dict[str, np.ndarray]:
        """The estimate, then a small step up and down each coordinate."""
        steps = _STEP * np.eye(self._space.size)
        return self.model._split(self._space.parameters(self._point + np.vstack([0 * steps[0], steps, -steps])))

    def _standard_error(self, values: np.ndarray) -> np.ndarray:
        """By the delta method, from values at `_stencil` along the first axis."""
        up, down = np.split(values[1:], 2)
        return np.linalg.norm(np.tensordot(self._root.T, (up - down) / (2 * _STEP), 1), axis=0)

    def _wald(self, values: np.ndarray, bounds: tuple[float, float], levels: Sequence[float]) -> np.ndarray:
        """Quantiles of a normal on the link scale, along a new first axis."""
        with np.errstate(invalid="ignore"):
            eta = to_link(values, bounds)
            limits = constrain(eta[0] + np.multiply.outer(stats.norm.ppf(levels), self._standard_error(eta)), bounds)[0]
        return np.where(np.isfinite(eta[0]), limits, values[0])

    def predict(self, rate: str, /, **variables: Any) -> xr.DataArray:
        """The estimate of a rate. A variable that is left out, or given as a list, becomes a dimension."""
        return Query(self.model, rate, variables).array(self.model._split(self._x), ())

    def derived(self) -> xr.Dataset:
        """The quantities that follow from the rates. `summary` has their intervals."""
        return self.model._derive(self._x)

    def _spread(self, vector: Any, bounds: tuple[float, float]) -> np.ndarray:
        return self._wald(vector(self._stencil), bounds, QUANTILES)

    def _quantiles(self, rate: str, given: dict[str, Any], new_season: bool) -> xr.DataArray:
        if new_season:
            raise InputError("A maximum has no year effects, so it cannot show a new season. Use fit().")
        query = Query(self.model, rate, given)
        values = query.array(self._stencil, ("quantile",))
        limits = self._wald(values.to_numpy(), query.rate.bounds, QUANTILES)
        # A confounded rate has no estimate, and one on a boundary has no Wald interval.
        limits[:, self._redundancy.moves(lambda theta: query.array(theta, ("step",)).to_numpy())] = np.nan
        on_edge = np.minimum(*(abs(limits[2] - bound) for bound in query.rate.bounds)) < _EDGE
        limits = np.where(on_edge, limits[2], limits)
        return values[[0] * 5].copy(data=limits).assign_coords(quantile=QUANTILES)

    def log_likelihood(self) -> xr.DataArray:
        """Each animal's log-likelihood at the maximum."""
        return self.model.log_likelihood(self.parameters)

    def summary(self, intervals: str = "wald", only: str | Sequence[str] = "") -> pd.DataFrame:
        """Estimates on their natural scale, with standard errors and 95% intervals.

        `intervals` is "wald" (normal on the link scale) or "profile" (slower, and right near a boundary).
        `only` keeps the rows whose names start so.
        """
        if intervals not in ("wald", "profile"):
            raise unknown("kind of interval", intervals, ["wald", "profile"])
        rows, found = {}, list(quantities(self.model, self._stencil))
        for label, values, quantity in found:
            if not label.startswith(only if isinstance(only, str) else tuple(only)):
                continue
            estimate, se, limits = (
                values[0],
                self._standard_error(values),
                self._wald(values, quantity.bounds, [0.025, 0.975]),
            )
            note = "fixed" if np.ptp(values) == 0 and np.isfinite(to_link(estimate, quantity.bounds)) else ""
            if label in self._redundancy.quantities:
                note, se, limits = "confounded", se * np.nan, np.full(2, np.nan)
            elif min(abs(estimate - bound) for bound in quantity.bounds) < _EDGE and not limits[1] - limits[0] < 0.01:
                note, se, limits = "boundary", se * np.nan, np.full(2, np.nan)
            if intervals == "profile" and note != "fixed":
                limits = self._profile(quantity)
            rows[label] = (estimate, float(se), *limits, note)
        if not rows:
            raise InputError(f"No row starts with {only!r}. There are: {listing(label for label, _, _ in found)}.")
        return pd.DataFrame.from_dict(rows, "index", columns=["estimate", "se", "lower", "upper", "note"]).rename_axis(
            "quantity"
        )

    def _profile(self, quantity: Quantity) -> np.ndarray:
        """Where the likelihood, maximised over all else, has fallen by half of χ²₁ at 95%.

        A stiff spring draws the quantity towards a target. Wherever it comes to rest lies exactly on the profile.
        """
        space, inputs = self._space, Tape().inputs(self._space.size + 1)
        x = space.constrained(linear(space.basis, inputs[:-1]))[0]
        eta, log_likelihood = to_link(quantity(self.model._split(x)), quantity.bounds), space.log_likelihood(x)
        width = float(
            np.clip(
                np.nan_to_num(self._standard_error(to_link(quantity(self._stencil), quantity.bounds)), nan=1), 1e-6, 1
            )
        )
        stretch = (eta - inputs[-1]) / width
        spring, read, height = (
            Program(inputs, e) for e in (log_likelihood - stretch * stretch * 10, eta, log_likelihood)
        )
        free, top = np.arange(space.size + 1) < space.size, np.append(self._point, 0)
        # On a boundary the coordinates are far out and flat, so searches start from nearer in.
        inner = np.append(space.start + np.clip(self._point - space.start, -8, 8), 0)
        floor = float(height(top)) - stats.chi2.ppf(0.95, 1) / 2
        far = np.inf if quantity.bounds == REAL else _FAR
        centre = float(np.clip(read(top), -far, far))

        def rest(target: float) -> np.ndarray:
            inner[-1] = target
            return climb(spring, inner, free, precise=True)[0]

        def limit(sign: int) -> float:
            near = centre
            for distance in width * 2.0 ** np.arange(1, 12):
                target = float(np.clip(centre + sign * distance, -far, far))
                if height(rest(target)) < floor:
                    return float(
                        read(rest(optimize.brentq(lambda c: height(rest(c)) - floor, near, target, xtol=1e-5 * width)))
                    )
                if abs(near := target) == far:
                    break
            return sign * np.inf

        with threadpool_limits(1), np.errstate(invalid="ignore"):
            return constrain(np.array([limit(-1), limit(1)]), quantity.bounds)[0]

    def __repr__(self) -> str:
        title = f"Maximum likelihood: −2 log L {self.minus2_log_likelihood:.4f}, AICc {self.aicc:.4f}, {self.parameter_count} parameters"
        return "\n".join([title, repr(self.study), *self._convergence, *self._confounding])
