"""Finding the prior that a user gave for a term, or the default that suits its columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError, listing, unknown, warn
from resight.formula.blocks import Block
from resight.formula.default_priors.centring import Centring
from resight.formula.language.syntax import spell
from resight.formula.links.link import Link
from resight.formula.priors.conditional import CentredPrior
from resight.formula.priors.multivariate import DirichletLogits
from resight.formula.priors.prior import NamedPrior, Prior, parse_prior

SLOPE_SD = 1.5  # on the logit scale, for each standard deviation of the covariate

# A covariate is out of scale if its mean is so many standard deviations from zero that the
# intercept must carry more of its slope than an ordinary prior allows; or if its standard deviation
# is so small that an ordinary slope is in the tens.
_FAR_FROM_ZERO = 5.0
_SMALL_SD = 0.1


class ColumnSummary(NamedTuple):
    """A summary of a block's columns, each over the cells in which it is not zero."""

    mean: np.ndarray  # (columns,)
    spread: np.ndarray  # (columns,) the standard deviation, or the mean's size if it is constant
    are_slopes: bool  # whether they hold anything but 0 and 1

    @classmethod
    def from_block(cls, block: Block, cells: pd.DataFrame) -> "ColumnSummary":
        """Measure a block's columns over some cells."""
        matrix = block.matrix(cells)
        columns = np.split(matrix.data, matrix.indptr[1:-1]) if block.keys else []
        mean = np.array([values.mean() for values in columns])
        sd = np.array([values.std() for values in columns])
        varies = sd > 1e-9 * abs(mean)
        spread = np.where(varies, sd, abs(mean))
        return cls(mean, spread, are_slopes=bool((matrix.data != 1).any()))


@dataclass(frozen=True)
class PriorRules:
    """The priors that a user gave for one rate, with the defaults that fill the gaps.

    The user's priors are keyed by a term, `term[level]`, `slopes`, `coefficients`, `sd(group)` or
    `sd`. The most specific key that covers a parameter wins. Spaces in a key do not count.
    """

    rate_name: str
    link: Link
    given: Mapping[str, NamedPrior]

    @classmethod
    def from_settings(cls, rate_name: str, link: Link, priors: Mapping[str, str]) -> "PriorRules":
        """Read the priors as the user wrote them."""
        given = {_without_spaces(key): parse_prior(text) for key, text in priors.items()}
        return cls(rate_name, link, given)

    def refuse_unknown_keys(self, term_keys: Sequence[str], level_keys: Sequence[str]) -> None:
        """Refuse a prior for something that is not in the formula, which would be ignored."""
        general_keys = ["coefficients", "slopes", "sd", *term_keys]
        known = {_without_spaces(key) for key in [*general_keys, *level_keys]}
        strays = [key for key in self.given if key not in known]
        for key in strays:
            if "[" in key:  # the nearest name would be another level's, which is no help
                raise InputError(
                    f"There is no coefficient for the prior {key}: a reference or a fixed level "
                    f"has none. Choose from: {listing(level_keys)}."
                )
        if strays:
            raise unknown("prior for", strays[0], dict.fromkeys(general_keys))

    def users_prior(self, block: Block, are_slopes: bool) -> NamedPrior | None:
        """Return the most specific of the user's priors that covers a whole fixed term."""
        keys = [_without_spaces(spell(block.term))]
        if are_slopes:
            keys.append("slopes")
        keys.append("coefficients")
        for key in keys:
            if key in self.given:
                return self.given[key]
        return None

    def is_default(self, block: Block, are_slopes: bool) -> bool:
        """Return whether the user gave no prior for a fixed term, or for any of its levels."""
        if self.users_prior(block, are_slopes):
            return False
        return not self._names_a_level(block)

    def for_sd(self, group: str, usual_size: float) -> NamedPrior:
        """Return the prior of the standard deviation of a random effect with this grouping."""
        default = NamedPrior("HalfNormal", (usual_size,))
        for_every_sd = self.given.get("sd", default)
        return self.given.get(_without_spaces(f"sd({group})"), for_every_sd)

    def for_coefficients(
        self,
        block: Block,
        columns: ColumnSummary,
        simplex: np.ndarray | None,
        is_multinomial: bool,
    ) -> Prior:
        """Return the prior of a fixed term's coefficients as they stand, before any centring.

        `simplex` is as `simplex_of_coefficients` gives it.
        """
        if self._names_a_level(block):
            return self._level_by_level(block, simplex)
        prior = self.users_prior(block, columns.are_slopes)
        if prior is None:
            prior = self._default(columns, are_shares=is_multinomial and simplex is not None)
        if prior.name in ("Beta", "Dirichlet"):
            return self._on_probabilities(prior, simplex)
        if self.link.name == "logit" and prior.name == "Uniform" and prior.arguments == (0, 1):
            raise InputError(
                "Coefficients are logits. For a uniform probability, write Logistic(0, 1) or "
                "Beta(1, 1)."
            )
        return prior

    def centred_default(self, centring: Centring, parameter_names: Sequence[str]) -> Prior:
        """Return a term's default prior, put on its centred coefficients.

        `parameter_names` has the name of each fixed term's parameter.
        """
        if centring.is_continuous:
            prior = NamedPrior("Normal", (0.0, SLOPE_SD * self.link.scale / centring.unit))
        else:
            prior = self.link.default_prior(centring.unit)
        if not centring.shifts:
            return prior
        shifts = {parameter_names[term]: matrix for term, matrix in centring.shifts.items()}
        return CentredPrior(prior, shifts)

    def warn_if_out_of_scale(self, block: Block, columns: ColumnSummary) -> None:
        """Warn if a prior for all `coefficients` is unlikely to suit the scale of a covariate."""
        prior = self.given.get("coefficients")
        has_natural_scale = "age" in block.variables
        if prior is None or not columns.are_slopes or has_natural_scale:
            return
        is_suspect = abs(columns.mean) > _FAR_FROM_ZERO * columns.spread
        if self.users_prior(block, are_slopes=True) is prior:
            is_suspect |= columns.spread < _SMALL_SD
        if not is_suspect.any():
            return
        column = is_suspect.argmax()
        usual_values = f"{columns.mean[column]:.4g} ± {columns.spread[column]:.2g}"
        warn(
            f"In {self.rate_name}, the prior {prior} is on coefficients as they stand, where "
            f"{spell(block.term)} is about {usual_values}. It may hold the slope near zero. "
            "Centre and scale the covariate, or leave out the prior for coefficients: the default "
            "needs neither."
        )

    def _names_a_level(self, block: Block) -> bool:
        """Return whether the user gave a prior for any one level of a fixed term."""
        return any(_without_spaces(key) in self.given for key in level_keys_of(block))

    def _default(self, columns: ColumnSummary, are_shares: bool) -> NamedPrior:
        """Return the default prior of a fixed term, before any centring or sharing."""
        if columns.are_slopes:
            return NamedPrior("Normal", (0.0, SLOPE_SD * self.link.scale / columns.spread))
        if are_shares:
            return NamedPrior("Dirichlet", (1.0,))
        return self.link.default_prior(1.0)

    def _level_by_level(self, block: Block, simplex: np.ndarray | None) -> DirichletLogits:
        """Return Beta priors for a term's levels: their own, the term's, or else uniform ones."""
        for_the_rest = self.users_prior(block, are_slopes=False)
        if for_the_rest is None:
            for_the_rest = NamedPrior("Beta", (1.0, 1.0))
        priors = []
        for key in level_keys_of(block):
            priors.append(self.given.get(_without_spaces(key), for_the_rest))
        if any(prior.name != "Beta" for prior in priors):
            raise InputError(
                f"With a prior for one level, those of {spell(block.term)} must all be Beta, as "
                "Beta(20, 30)."
            )
        self._on_probabilities(priors[0], simplex)  # which refuses a formula that does not suit

        descriptions = []
        for prior, levels in zip(priors, block.keys, strict=True):
            descriptions.append(f"{prior} at {', '.join(levels)}")
        alpha, beta = np.array([prior.arguments for prior in priors]).T
        return DirichletLogits(np.arange(len(priors)), alpha, beta, ", ".join(descriptions))

    def _on_probabilities(self, prior: NamedPrior, simplex: np.ndarray | None) -> DirichletLogits:
        """Return the prior on logits that a Beta or Dirichlet prior on probabilities implies."""
        has_several_shares = simplex is not None and len(set(simplex)) < len(simplex)
        if (
            simplex is None
            or self.link.name != "logit"
            or (prior.name == "Beta" and has_several_shares)
        ):
            raise InputError(
                f"{prior} is a prior on probabilities, so it needs a formula in which each has "
                "its own coefficient, such as 0 + state. Use Normal or Logistic on the link scale."
            )
        return DirichletLogits(
            group=simplex,
            concentration=float(prior.arguments[0]),
            reference_concentration=float(prior.arguments[-1]),
            text=str(prior),
        )


def simplex_of_coefficients(
    block: Block, cells: pd.DataFrame, choice_of_cell: np.ndarray | None
) -> np.ndarray | None:
    """Return the simplex that each coefficient is a logit of, or None if they are no such logits.

    `choice_of_cell` numbers the cells that compete in one multinomial. Without it, each coefficient
    is the logit of a probability of its own.
    """
    if choice_of_cell is None:
        return np.arange(len(block.keys))
    column, weight = block.sparse_rows(cells)
    by_choice = pd.Series(column[:, 0]).groupby(choice_of_cell)
    simplexes = by_choice.agg(lambda columns: tuple(sorted(columns))).unique()
    columns_in_turn = np.concatenate(simplexes)
    if (weight != 1).any() or len(columns_in_turn) != len(block.keys):
        return None
    sizes = [len(columns) for columns in simplexes]
    simplex_in_turn = np.repeat(np.arange(len(simplexes)), sizes)
    return simplex_in_turn[np.argsort(columns_in_turn)]


def level_keys_of(block: Block) -> list[str]:
    """Return what a user calls each level of a fixed term, to give it a prior."""
    term = spell(block.term)
    return [f"{term}[{', '.join(key)}]" for key in block.keys]


def even_dirichlet(logit_count: int) -> DirichletLogits:
    """Return the Dirichlet prior on one simplex that weighs as two observations, at any size."""
    concentration = 2 / (logit_count + 1)
    text = str(NamedPrior("Dirichlet", (concentration,)))
    return DirichletLogits(np.zeros(logit_count, int), concentration, concentration, text)


def _without_spaces(key: str) -> str:
    return key.replace(" ", "")
