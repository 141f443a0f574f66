"""What a fit and a maximum can both do."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from resight.inference.states import states

if TYPE_CHECKING:
    from resight.checks.predictive import Check
    from resight.families.model import Model

_QUADRATURE_ERROR = 0.25  # in the log-likelihood


class Result:
    def __init__(self, model: Model) -> None:
        self.model, self.study = model, model.study
        self._checked: dict[tuple[int, int | None], dict[str, Check]] = {}

    def _thinned(self, count: int) -> np.ndarray:
        """At most `count` vectors of parameters."""
        raise NotImplementedError

    @cached_property
    def _centre(self) -> np.ndarray:
        return np.median(self._thinned(1000), axis=0)

    @cached_property
    def _quadrature(self) -> list[str]:
        if not any(rate.individual for rate in self.model._rates.values()):
            return []
        points = min(2 * self.model._settings.quadrature - 1, 201)
        error = abs(
            float(self.model._on(self.study, quadrature=points)._total(self._centre) - self.model._total(self._centre))
        )
        message = f"The integral over (1 | animal) is too coarse: with {points} points the log-likelihood moves by {error:.1f}."
        return [f"{message} Set quadrature = {points} or more."] * (error > _QUADRATURE_ERROR)

    def _checks(self, replicates: int = 300, seed: int | None = 0) -> dict[str, Check]:
        from resight.checks.predictive import run

        if (replicates, seed) not in self._checked or seed is None:
            draws = self._thinned(replicates)
            self._checked[replicates, seed] = run(self.model, draws[np.arange(replicates) % len(draws)], seed)
        return self._checked[replicates, seed]

    def check(self, replicates: int = 300, seed: int | None = 0) -> pd.DataFrame:
        """Predictive checks. A small `p_value` means misfit; under 0.01 a row fails, and `advice` names a cure."""
        from resight.checks.predictive import table

        return table(self._checks(replicates, seed))

    def states(self, of: str = "state", draws: int = 200) -> xr.DataArray:
        """Each animal's chance of each state, or of being dead, in each season that it is followed.

        The coordinate `likeliest` holds its most probable path. `of="tags"` gives the tags borne instead.
        """
        return states(self.model, self._thinned(draws), self._centre, of)
