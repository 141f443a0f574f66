"""Which prior each term of a formula gets: the user's, or a default that suits its columns."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError, listing, unknown, warn
from resight.formula.design_matrix import Block
from resight.formula.language.syntax import spell
from resight.formula.priors.centring import Centring
from resight.formula.priors.parameters import Centred, Prior, Shares, parse_prior

_SLOPE_SD = 1.5  # on the link scale, for each standard deviation of the covariate
_LOG_SD = 2.5  # of a coefficient under a log link
# standard deviations from zero: the intercept then carries more of a slope than its prior allows
_FAR = 5.0
_FINE = 0.1  # a standard deviation at which an ordinary slope is in the tens
_LOGISTIC_SD = np.pi / np.sqrt(3)


class Columns(NamedTuple):
    """What default priors need to know of a block's columns, over the cells in which each is not
    zero.
    """

    mean: np.ndarray  # (columns,)
    # (columns,) the standard deviation; or the size of the mean, if the column is constant
    spread: np.ndarray
    slope: bool  # whether they hold anything but 0 and 1

    @classmethod
    def of(cls, block: Block, cells: pd.DataFrame) -> "Columns":
        """Measure a block's columns over these cells."""
        matrix = block.matrix(cells)
        columns = np.split(matrix.data, matrix.indptr[1:-1]) if block.keys else []
        mean = np.array([values.mean() for values in columns])
        sd = np.array([values.std() for values in columns])
        varies = sd > 1e-9 * abs(mean)
        return cls(mean, np.where(varies, sd, abs(mean)), slope=bool((matrix.data != 1).any()))

    @property
    def intercept_variance(self) -> float:
        """The variance that a default slope on these columns, uncentred, adds to the terms below
        it.
        """
        return ((self.mean / self.spread) ** 2).max() * _SLOPE_SD**2


def simplexes(block: Block, cells: pd.DataFrame, choices: np.ndarray | None) -> np.ndarray | None:
    """Which simplex each coefficient belongs to, or None if they are not simply the logits of
    separate simplexes.
    """
    if choices is None:
        return np.arange(len(block.keys))
    column, values = block.encode(cells)
    members = (
        pd.Series(column[:, 0])
        .groupby(choices)
        .agg(lambda columns: tuple(sorted(columns)))
        .unique()
    )
    in_turn = np.concatenate(members)
    if (values != 1).any() or len(in_turn) != len(block.keys):
        return None
    simplex = np.repeat(np.arange(len(members)), [len(columns) for columns in members])
    return simplex[np.argsort(in_turn)]


def level_keys(block: Block) -> list[str]:
    """What a user calls each level of a fixed term, to give it a prior."""
    return [f"{spell(block.term)}[{', '.join(key)}]" for key in block.keys]


def _without_spaces(key: str) -> str:
    return key.replace(" ", "")


def even_shares(rivals: int) -> Shares:
    """Return the Dirichlet prior on one set of shares that weighs as two observations, however many
    shares it has.
    """
    weight = 2 / (rivals + 1)
    return Shares(np.zeros(rivals, int), weight, weight, str(Prior("Dirichlet", (weight,))))


class PriorRules:
    """The priors of one rate.

    The user's are keyed by a term, `term[level]`, `slopes`, `coefficients`, `sd(group)` or `sd`.
    """

    def __init__(self, rate: str, given: Mapping[str, str], link: str) -> None:
        self._rate, self._link = rate, link
        self._given = {_without_spaces(key): parse_prior(text) for key, text in given.items()}

    def refuse_unknown_keys(self, terms: Sequence[str], levels: Sequence[str]) -> None:
        """A prior for something that is not in the formula would be ignored without a word."""
        keys = ["coefficients", "slopes", "sd", *terms]
        strays = self._given.keys() - {_without_spaces(key) for key in (*keys, *levels)}
        # the nearest name would be another level's
        if of_a_level := [key for key in strays if "[" in key]:
            raise InputError(
                f"There is no coefficient for the prior {of_a_level[0]}: a reference or a fixed "
                f"level has none. Choose from: {listing(levels)}."
            )
        if strays:
            raise unknown("prior for", next(iter(strays)), dict.fromkeys(keys))

    def users(self, block: Block, slope: bool) -> Prior | None:
        """The most specific of the user's priors that covers a fixed term."""
        own = _without_spaces(spell(block.term))
        keys = [own, "slopes", "coefficients"] if slope else [own, "coefficients"]
        return next((self._given[key] for key in keys if key in self._given), None)

    def is_default(self, block: Block, slope: bool) -> bool:
        """Whether the user gave no prior for a fixed term, or for any of its levels."""
        return self.users(block, slope) is None and not self._names_a_level(block)

    def _names_a_level(self, block: Block) -> bool:
        return any(key in self._given for key in map(_without_spaces, level_keys(block)))

    def for_sd(self, group: str, unit: float) -> Prior:
        """The prior of a random effect's standard deviation, where `unit` is an ordinary size for
        it.
        """
        general = self._given.get("sd", Prior("HalfNormal", (unit,)))
        return self._given.get(_without_spaces(f"sd({group})"), general)

    def for_coefficients(
        self,
        block: Block,
        columns: Columns,
        added_variance: float,
        simplex: np.ndarray | None,
        multinomial: bool,
    ) -> Prior | Shares:
        """The prior of a fixed term's coefficients as they stand.

        `added_variance` widens a default.
        """
        prior = self.users(block, columns.slope)
        if prior is None:
            prior = self._default(
                columns, added_variance, are_shares=multinomial and simplex is not None
            )
        if self._names_a_level(block):
            return self._level_by_level(block, simplex)
        if prior.name in ("Beta", "Dirichlet"):
            return self._on_probabilities(prior, simplex)
        if self._link == "logit" and prior.name == "Uniform" and prior.arguments == (0, 1):
            raise InputError(
                "Coefficients are logits. For a uniform probability, write Logistic(0, 1) or "
                "Beta(1, 1)."
            )
        return prior

    def _level_by_level(self, block: Block, simplex: np.ndarray | None) -> Shares:
        """Beta priors for some levels of a term.

        The others have the term's own Beta, or else a uniform one.
        """
        rest = self.users(block, slope=False) or Prior("Beta", (1.0, 1.0))
        each = [self._given.get(_without_spaces(key), rest) for key in level_keys(block)]
        if any(prior.name != "Beta" for prior in each):
            raise InputError(
                f"With a prior for one level, those of {spell(block.term)} must all be Beta, as "
                "Beta(20, 30)."
            )
        shares = self._on_probabilities(each[0], simplex)
        text = ", ".join(
            f"{prior} at {', '.join(key)}" for prior, key in zip(each, block.keys, strict=True)
        )
        weight, reference_weight = np.array([prior.arguments for prior in each]).T
        return Shares(np.arange(len(shares.group)), weight, reference_weight, text)

    def _default(self, columns: Columns, added_variance: float, are_shares: bool) -> Prior:
        if columns.slope:
            return Prior("Normal", (0.0, _SLOPE_SD / columns.spread))
        if are_shares:
            return Prior("Dirichlet", (1.0,))
        if self._link == "log":
            return Prior("Normal", (0.0, np.sqrt(_LOG_SD**2 + added_variance)))
        return Prior("Logistic", (0.0, np.sqrt(1 + added_variance / _LOGISTIC_SD**2)))

    def _on_probabilities(self, prior: Prior, simplex: np.ndarray | None) -> Shares:
        if (
            simplex is None
            or self._link == "log"
            or (prior.name == "Beta" and len(set(simplex)) < len(simplex))
        ):
            raise InputError(
                f"{prior} is a prior on probabilities, so it needs a formula in which each has "
                "its own coefficient, such as 0 + state. Use Normal or Logistic on the link scale."
            )
        return Shares(simplex, float(prior.arguments[0]), float(prior.arguments[-1]), str(prior))

    def centred_default(self, centring: Centring, names: Sequence[str]) -> Prior | Centred:
        """The default prior of a term, put on its centred coefficients.

        `names` has each fixed term's parameter.
        """
        if centring.graded:
            prior = Prior("Normal", (0.0, _SLOPE_SD / centring.unit))
        elif self._link == "log":
            prior = Prior("Normal", (0.0, _LOG_SD / centring.unit))
        else:
            prior = Prior("Logistic", (0.0, 1.0 / centring.unit))
        if not centring.shifts:
            return prior
        return Centred(prior, {names[k]: matrix for k, matrix in centring.shifts.items()})

    def warn_if_out_of_scale(self, block: Block, columns: Columns) -> None:
        """A prior for all `coefficients` is on them as they stand, and was seldom chosen for this
        covariate.
        """
        prior = self._given.get("coefficients")
        # age has an origin and unit of its own
        if prior is None or not columns.slope or "age" in block.variables:
            return
        suspect = abs(columns.mean) > _FAR * columns.spread
        if self.users(block, slope=True) is prior:
            suspect |= columns.spread < _FINE
        if suspect.any():
            k, term = suspect.argmax(), spell(block.term)
            message = (
                f"In {self._rate}, the prior {prior} is on coefficients as they stand, where "
                f"{term} is about {columns.mean[k]:.4g} ± {columns.spread[k]:.2g}. It may hold "
                "the slope near zero. Centre and scale the covariate, or leave out the prior for "
                "coefficients: the default needs neither."
            )
            warn(message)
