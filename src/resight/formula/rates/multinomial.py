"""A rate that shares a probability of 1 among several levels, by a multinomial logit."""

from collections.abc import Iterable
from typing import Unpack

import numpy as np
import pandas as pd

from resight.engine.expression import Array, exp, scatter
from resight.errors import InputError, unknown
from resight.formula.language.variables import Variables
from resight.formula.predictor import Defaults, PredictionTheta
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.rate import Rate, RateOptions, Timing

_ROUNDING = 1e-12  # in a sum of fixed probabilities


class Choice(Rate):
    """Probabilities of the `levels` of the variable `target`, with a multinomial logit link.

    `applies` says which levels can be chosen. The reference is the first that is free of: the
    user's `reference`, the level that equals the variable `origin`, and the rest in turn. The other
    free levels are its rivals, and have the predictor.
    """

    target: str

    def __init__(
        self,
        name: str,
        settings: RateSettings,
        default: str,
        variables: Variables,
        timing: Timing,
        *,
        target: str,
        levels: Iterable[object],
        origin: str | None = None,
        defaults: Defaults | None = None,
        **options: Unpack[RateOptions],
    ) -> None:
        self.target, self.levels, self.origin = target, list(levels), origin
        # Staying put is unlike a move, and the first season's standing population is unlike a
        # season's recruits.
        defaults = (defaults or Defaults())._replace(
            levels_alike=origin is None and target != "season"
        )
        if target == "season":
            defaults = defaults._replace(pooling="all")
        super().__init__(name, settings, default, variables, timing, defaults=defaults, **options)
        self._names = [str(level) for level in self.levels]
        if settings.reference not in (None, *self._names):
            raise unknown("level", settings.reference, self._names, f"{name}.reference")
        if origin:
            self.roots.add(origin)

    def __call__(self, theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        """Values of shape (..., cells, levels), for parameters of shape (..., elements)."""
        with self._blame():
            cells = cells.drop(columns=self.target, errors="ignore")
            number, first = self._distinct(cells)
            options = self._complete(self._options(cells.iloc[first]))
            applies = np.asarray(self.applies(options), bool)
            defining = theta is not None and self.cells.empty

            # From here on, arrays are by (distinct cell, level).
            pinned = np.where(applies, self.pinned(options, strict=defining), 0).reshape(
                -1, len(self.levels)
            )
            free, remainder = _left_to_share(pinned)
            reference = self._reference(options, free)
            rivals = free & ~reference
            if defining:
                role = np.select([rivals, free], ["rival", "reference"], "fixed").ravel()
                choice = np.arange(len(options)) // len(self.levels)
                self.cells = options.assign(_role=role, _choice=choice)[applies]

            eta = self._eta(theta, options[rivals.ravel()], choices=np.nonzero(rivals)[0])
            odds = scatter(rivals, exp(eta), rest=reference.astype(float))
            per_unit_of_odds = remainder * free / odds.sum(-1)[..., None]
            probabilities = odds * per_unit_of_odds + np.nan_to_num(pinned)
            return probabilities[..., number, :]

    def _options(self, cells: pd.DataFrame) -> pd.DataFrame:
        """Each cell once for every level of the target."""
        codes = np.tile(np.arange(len(self.levels)), len(cells))
        rows = cells.iloc[np.repeat(np.arange(len(cells)), len(self.levels))]
        return rows.assign(**{self.target: pd.Categorical.from_codes(codes, self.levels)})

    def _reference(self, options: pd.DataFrame, free: np.ndarray) -> np.ndarray:
        """True at one level of each cell.

        If no level is free it is the first, so that the odds still have a sum.
        """
        preference = free.astype(int)
        if self.origin:
            stays = options[self.origin].array.codes == options[self.target].array.codes
            preference += free & stays.reshape(free.shape)
        preference += 2 * (free & [name == self.settings.reference for name in self._names])
        return np.arange(len(self.levels)) == preference.argmax(1)[:, None]

    def at(self, theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        """The probability of the level that each cell names, of shape (..., cells)."""
        return self(theta, cells)[..., np.arange(len(cells)), cells[self.target].array.codes]

    @property
    def free(self) -> np.ndarray:
        """Which of `self.cells` the predictor governs: neither a fixed level nor a reference."""
        return (self.cells["_role"] == "rival").to_numpy()

    def linear_values(self, values: np.ndarray) -> np.ndarray:
        """The log odds of each rival against its reference, which has whatever probability the
        others leave.
        """
        role, choice = self.cells["_role"].to_numpy(), self.cells["_choice"].to_numpy()
        others = np.select(
            [role == "rival", role == "fixed"], [values, np.nan_to_num(self.pinned(self.cells))], 0
        )
        of_reference = 1 - np.bincount(choice, others)[choice]
        return np.log(values / of_reference)[self.free]


def _left_to_share(pinned: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which levels (cells, levels) share the probability that the fixed ones leave, and how much
    (cells, 1) that is.
    """
    unpinned = np.isnan(pinned)
    remainder = 1 - np.nansum(pinned, axis=1, keepdims=True)
    too_much = remainder < -_ROUNDING
    too_little = (remainder > _ROUNDING) & ~unpinned.any(1, keepdims=True)
    if (too_much | too_little).any():
        raise InputError("The fixed cells leave probabilities that cannot add up to 1.")
    return unpinned & (remainder > _ROUNDING), np.maximum(remainder, 0)
