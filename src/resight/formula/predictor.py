"""A rate's linear predictor: its blocks of columns, with their parameters."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.formula import design_matrix as design
from resight.formula import likely_mistakes as slips
from resight.formula.design_matrix import Block
from resight.formula.language.syntax import Formula, Piece, spell
from resight.formula.priors import centring, shared_mean
from resight.formula.priors.multivariate import Correlated, Pooled
from resight.formula.priors.parameters import POSITIVE, Centred, Effects, Parameter, Role, Shares
from resight.formula.priors.parameters import Theta as Theta
from resight.formula.priors.rules import Columns, PriorRules, even_shares, level_keys, simplexes

_FEWEST_SHARING = 3  # coefficients. Two independent priors weigh little more than one


class Defaults(NamedTuple):
    """How a rate's default priors are set."""

    centred: bool = True  # for centred covariates. Only a fit of format 1 has them as they stand
    shared: bool = True  # whether cells share a mean, or each has an independent prior
    pooling: shared_mean.Pooling = "none"  # the effects whose spread about that mean the data set
    # whether a multinomial's reference is a level like the others, as staying put is not
    levels_alike: bool = False


class Redrawn(NamedTuple):
    """A random effect's values for levels not yet seen, with the columns that they multiply."""

    block: Block
    values: np.ndarray  # (..., columns)


# A `Theta` in which a random effect may also be left out, as None, or drawn again. Rates take
# either.
type PredictionTheta = Mapping[str, Array | Redrawn | None]


def values_of(theta: PredictionTheta, name: str) -> Array:
    """The values of a parameter that is no formula's random effect, and so is never left out or
    drawn again.
    """
    return cast(Array, theta[name])


class PredictorTerm(NamedTuple):
    """Some columns, and the parameter that multiplies them."""

    block: Block
    parameter: Parameter


class Predictor:
    """A formula, fitted to the cells of a study.

    `choices` numbers the cells that compete in one multinomial. `link` is logit or log. `start` is
    where a search starts, on that scale. `definitions` holds the user's own variables.
    """

    def __init__(
        self,
        rate: str,
        formula: Formula,
        priors: Mapping[str, str],
        cells: pd.DataFrame,
        link: str,
        choices: np.ndarray | None,
        start: float,
        definitions: Mapping[str, Piece],
        defaults: Defaults,
    ) -> None:
        self.rate = rate
        self.individual = any(effect.of_animal for effect in formula.random)
        self.parameters: list[Parameter] = []  # those of the terms, and the standard deviations
        self.terms: list[PredictorTerm] = []
        self._priors = PriorRules(rate, priors, link)

        blocks = design.build(formula, cells, rate, precise=defaults.centred)
        self._add_terms([block for block in blocks if block.keys], cells, choices, start)
        if defaults.centred:
            centrings = centring.centre(
                [term.block for term in self.fixed_terms], cells, definitions
            )
            self._centre_defaults(centrings)
            if defaults.shared:
                self._share_defaults(cells, centrings, defaults)
        prior_keys = [_prior_key(block) for block in blocks]
        if self.individual:
            self._add_sd(
                f"{rate}_animal_sd", ["all"], group="animal", unit=1.0, term="(1 | animal)"
            )
            prior_keys.append("sd(animal)")
        self._priors.refuse_unknown_keys(
            prior_keys, [key for block, _ in self.fixed_terms for key in level_keys(block)]
        )

    @property
    def fixed_terms(self) -> list[PredictorTerm]:
        """All but the random effects and the knots of splines."""
        return [term for term in self.terms if not term.block.penalised]

    def _add_terms(
        self, blocks: list[Block], cells: pd.DataFrame, choices: np.ndarray | None, start: float
    ) -> None:
        measured = [(block, Columns.of(block, cells)) for block in blocks]
        fixed = [(block, columns) for block, columns in measured if not block.penalised]
        slips.warn_of_cells_without_a_term(self.rate, [block for block, _ in fixed], cells)
        for block, columns in fixed:
            self._priors.warn_if_out_of_scale(block, columns)
        slopes = [(block, columns) for block, columns in fixed if columns.slope]

        for block, columns in measured:
            if block.penalised:
                self._add_effects(block, columns)
                continue
            # Only if a term stands alone can its coefficients be the logits of probabilities.
            simplex = simplexes(block, cells, choices) if len(fixed) == 1 and not slopes else None
            role = _role(block, columns)
            added_variance = _variance_from_slopes(block, role, slopes)
            prior = self._priors.for_coefficients(
                block, columns, added_variance, simplex, choices is not None
            )
            sets_the_level = role == "cell" and all(
                earlier.role != "cell" for earlier in self.parameters
            )
            parameter = Parameter(
                self._free_name(spell(block.term)),
                [_label(key) for key in block.keys],
                prior,
                role,
                start=start if sets_the_level else 0.0,
                scale=1 / columns.spread,
                term=spell(block.term),
            )
            self._add_term(block, parameter)

    def _add_term(self, block: Block, parameter: Parameter) -> None:
        self.parameters.append(parameter)
        self.terms.append(PredictorTerm(block, parameter))

    def _add_effects(self, block: Block, columns: Columns) -> None:
        """A random effect, with a standard deviation for each column within its group; or knots,
        which share one.
        """
        if block.group:
            group = spell(block.group)
            term = f"({spell(block.term) if block.term else 1} | {group})"
            sd_labels = [_label(block.without_group(key)) for key in block.keys]
        else:
            group, term = "knot", spell(block.term)
            sd_labels = ["all"] * len(block.keys)
        which_sd, distinct_labels = pd.factorize(np.array(sd_labels))
        size = np.maximum(columns.spread, abs(columns.mean))
        sd = self._free_name(group, "_sd")
        self._add_sd(
            sd, distinct_labels.tolist(), spell(block.group or block.term), 1 / size.mean(), term
        )
        name, labels = sd.removesuffix("_sd") + "_effect", [_label(key) for key in block.keys]
        self._add_term(
            block,
            Parameter(name, labels, Effects(sd, which_sd), "effect", scale=1 / size, term=term),
        )

    def _add_sd(self, name: str, labels: list[str], group: str, unit: float, term: str) -> None:
        prior = self._priors.for_sd(group, unit)
        self.parameters.append(
            Parameter(name, labels, prior, "sd", POSITIVE, start=0.4 * unit, scale=unit, term=term)
        )

    def _free_name(self, term: str, suffix: str = "") -> str:
        """An identifier for a term's parameter, numbered if an earlier one has taken it."""
        essentials = re.sub(r"\b[CI]\(|, (knots|degree|origin)=[^)]*", "", term)
        words = re.sub(r"\W+", "_", essentials, flags=re.ASCII).strip("_")
        stem = f"{self.rate}_{words or 'term'}"
        taken = {parameter.name for parameter in self.parameters}
        name, number = stem + suffix, 1
        while name in taken:
            number += 1
            name = f"{stem}_{number}{suffix}"
        return name

    def _centre_defaults(self, centrings: list[centring.Centring]) -> None:
        """Put each default prior on the coefficient that its term would have with centred
        covariates of unit size.
        """
        fixed = self.fixed_terms
        names = [term.parameter.name for term in fixed]
        # there may be no centrings
        for (block, parameter), centred in zip(fixed, centrings, strict=False):
            if not self._priors.users(block, parameter.role == "slope") and not isinstance(
                parameter.prior, Shares
            ):
                self._change(replace(parameter, prior=self._priors.centred_default(centred, names)))

    def _share_defaults(
        self, cells: pd.DataFrame, centrings: list[centring.Centring], defaults: Defaults
    ) -> None:
        """Give the terms of factors one default prior, whose weight does not grow with the number
        of cells.
        """
        of_factors = [
            term
            for k, term in enumerate(self.fixed_terms)
            if not (centrings and centrings[k].has_covariate)
            and self._priors.is_default(term.block, slope=False)
        ]
        parameters = [term.parameter for term in of_factors]
        coefficients = sum(len(parameter.labels) for parameter in parameters)
        is_one_set_of_shares = any(
            isinstance(p.prior, Shares) and not p.prior.group.any() for p in parameters
        )
        if defaults.levels_alike and is_one_set_of_shares:
            self._change(replace(parameters[0], prior=even_shares(coefficients)))
        elif coefficients >= _FEWEST_SHARING:
            conditionals = shared_mean.conditional_priors(
                [term.block for term in of_factors], cells, defaults.pooling
            )
            for parameter, conditional in zip(parameters, conditionals, strict=True):
                self._change(
                    replace(parameter, prior=_with_shifts(conditional, parameter, parameters))
                )

    def _change(self, parameter: Parameter) -> None:
        """Put a parameter in the place of the one that has its name."""
        self.parameters = [
            parameter if old.name == parameter.name else old for old in self.parameters
        ]
        self.terms = [
            PredictorTerm(block, parameter if old.name == parameter.name else old)
            for block, old in self.terms
        ]

    def __call__(self, theta: PredictionTheta, cells: pd.DataFrame) -> Array:
        """The predictor in each cell, of shape (..., cells).

        A random effect whose values in `theta` are None is left out, and one that is `Redrawn`
        takes those new values. A level without an effect gives NaN, unless `cells` has the column
        `_typical_if_absent`.
        """
        eta: Array = np.zeros(len(cells))
        for block, parameter in self.terms:
            values = theta[parameter.name]
            if values is None:
                continue
            if isinstance(values, Redrawn):
                block, values = values
            column, weight = block.encode(cells)
            if parameter.role == "effect" and not block.basis and "_typical_if_absent" in cells:
                weight = np.nan_to_num(weight)
            if column.shape[1] == 1:  # as most terms are, and NumPy is slow to sum so short an axis
                eta = eta + values[..., column[:, 0]] * weight[:, 0]
            else:
                eta = eta + (values[..., column] * weight).sum(-1)
        # the column that holds the animal's own effect, in standard deviations
        deviate = f"_z_{self.rate}"
        if self.individual and deviate in cells:
            eta = eta + values_of(theta, f"{self.rate}_animal_sd") * cells[deviate].to_numpy()
        return eta


def _with_shifts(
    conditional: shared_mean.Conditional, parameter: Parameter, sharing: list[Parameter]
) -> Correlated | Pooled | Centred:
    """Return one term's part of a shared prior, with the covariates centred in that term and in the
    later ones.
    """

    def by_covariates(one: Parameter) -> dict[str, np.ndarray]:
        return one.prior.shifts if isinstance(one.prior, Centred) else {}

    of_covariates = dict(by_covariates(parameter))
    of_factors = {}
    for later, shift in conditional.shifts.items():
        of_factors[sharing[later].name] = shift
        for name, matrix in by_covariates(sharing[later]).items():
            of_covariates[name] = of_covariates.get(name, 0) + shift @ matrix
    if not (of_covariates or of_factors):
        return conditional.prior
    return Centred(
        conditional.prior, of_factors | of_covariates, has_covariates=bool(of_covariates)
    )


def _label(key: design.Key) -> str:
    return ", ".join(key) or "all"


def _prior_key(block: Block) -> str:
    """What a user calls this block, to give it a prior."""
    return f"sd({spell(block.group or block.term)})" if block.penalised else spell(block.term)


def _role(block: Block, columns: Columns) -> Role:
    """Whether a fixed term's coefficients are slopes, differences from a reference, or the cells'
    own values.
    """
    if columns.slope:
        return "slope"
    has_reference = design.ALIASED in block.columns.values() or block.keys == [()]
    return "contrast" if block.term and has_reference else "cell"


def _variance_from_slopes(block: Block, role: Role, slopes: list[tuple[Block, Columns]]) -> float:
    """Uncentred, a covariate far from zero moves the terms below it far from zero, so their default
    prior widens.
    """
    return sum(
        columns.intercept_variance
        for higher, columns in slopes
        if role == "cell" or set(block.term) < set(higher.term)
    )
