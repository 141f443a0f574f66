"""A rate's linear predictor: its blocks of columns, with their parameters and priors."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError, ResightWarning, unknown
from resight.formula import centring, design, slips
from resight.formula.priors import POSITIVE, Centred, Effects, Parameter, Prior, Shares, parse_prior
from resight.formula.syntax import Formula, Piece, spell
from resight.hmm.expression import Array

type Theta = Mapping[str, Array]  # each parameter's values, of shape (..., elements)

_SLOPE_SD = 1.5  # on the link scale, for each standard deviation of the covariate
_LOG_SD = 2.5  # of a coefficient under a log link
_FAR = 5.0  # standard deviations from zero: the intercept then carries more of a slope than its prior allows
_FINE = 0.1  # a standard deviation at which an ordinary slope is in the tens
_LOGISTIC_SD = np.pi / np.sqrt(3)


class Redrawn(NamedTuple):
    """A random effect's values for levels not yet seen, with the columns that they multiply."""

    block: design.Block
    values: np.ndarray


def _label(key: design.Key) -> str:
    return ", ".join(key) or "all"


@dataclass(frozen=True)
class _Columns:
    """What default priors need to know of a block's columns, over the cells in which each is not zero."""

    mean: np.ndarray
    spread: np.ndarray
    slope: bool

    @classmethod
    def of(cls, block: design.Block, cells: pd.DataFrame) -> "_Columns":
        matrix = block.matrix(cells)
        values = np.split(matrix.data, matrix.indptr[1:-1]) if block.keys else []
        mean, sd = np.array([(v.mean(), v.std()) for v in values]).reshape(-1, 2).T
        return cls(mean, np.where(sd > 1e-9 * abs(mean), sd, abs(mean)), bool((matrix.data != 1).any()))


class Predictor:
    """A formula, fitted to the cells of a study.

    `choices` numbers the cells that compete in one multinomial. `link` is logit or log. `centre` holds the user's
    definitions of variables, by which default priors are centred; without it they are those of format 1.
    """

    def __init__(
        self,
        rate: str,
        formula: Formula,
        priors: Mapping[str, str],
        cells: pd.DataFrame,
        link: str,
        choices: np.ndarray | None = None,
        start: float = 0.0,
        centre: Mapping[str, Piece] | None = None,
    ) -> None:
        self.rate, self._link, self._given = rate, link, {k.replace(" ", ""): parse_prior(v) for k, v in priors.items()}
        blocks = design.build(formula, cells, rate, precise=centre is not None)
        self.parameters: list[Parameter] = []
        self.terms: list[tuple[design.Block, Parameter]] = []
        self._keys = ["coefficients", "slopes", "sd"]
        columns = [_Columns.of(block, cells) for block in blocks]
        fixed = [(block, c) for block, c in zip(blocks, columns, strict=True) if not block.penalised and block.keys]
        slips.warn_of_cells_without_a_term(rate, [block for block, _ in fixed], cells)
        for block, found in fixed:
            self._warn_of_a_prior_out_of_scale(block, found)
        # Uncentred, a covariate far from zero moves the intercepts far from zero, so their default prior widens.
        shifts = {block.term: ((c.mean / c.spread) ** 2).max() * _SLOPE_SD**2 for block, c in fixed if c.slope}
        groups = _groups(fixed[0][0], cells, choices) if len(fixed) == 1 and not fixed[0][1].slope else None
        for block, found in zip(blocks, columns, strict=True):
            self._keys.append(f"sd({spell(block.group or block.term)})" if block.penalised else spell(block.term))
            if not block.keys:
                continue
            if block.penalised:
                self._add_effects(block, found)
            else:
                relative = block.term and (design.ALIASED in block.columns.values() or block.keys == [()])
                role = "slope" if found.slope else "contrast" if relative else "cell"
                shift = sum(size for term, size in shifts.items() if role == "cell" or set(block.term) < set(term))
                prior = self._coefficient_prior(block, found, shift, groups, choices is not None)
                begin = start * (role == "cell" and all(p.role != "cell" for p in self.parameters))
                labels, term = [*map(_label, block.keys)], spell(block.term)
                self.parameters.append(
                    Parameter(self._name(term), labels, prior, role, start=begin, scale=1 / found.spread, term=term)
                )
            self.terms.append((block, self.parameters[-1]))
        if centre is not None:
            self._centre_defaults(cells, centre)
        self.individual = any(spell(group) == "animal" for _, group in formula.random)
        if self.individual:
            self._keys.append("sd(animal)")
            self._add_sd(f"{rate}_animal_sd", ["all"], "animal", 1.0, "(1 | animal)")
        for key in self._given.keys() - {key.replace(" ", "") for key in self._keys}:
            raise unknown("prior for", key, dict.fromkeys(self._keys))

    def _name(self, words: str, suffix: str = "") -> str:
        words = re.sub(r"\W+", "_", re.sub(r"\b[CI]\(|, (knots|degree|origin)=[^)]*", "", words), flags=re.ASCII)
        name, taken = f"{self.rate}_{words.strip('_') or 'term'}", {p.name for p in self.parameters}
        return next(n + suffix for n in (name, *(f"{name}_{k}" for k in range(2, 999))) if n + suffix not in taken)

    def _users_prior(self, block: design.Block, slope: bool) -> Prior | None:
        keys = [spell(block.term).replace(" ", ""), *["slopes"] * slope, "coefficients"]
        return next((self._given[key] for key in keys if key in self._given), None)

    def _warn_of_a_prior_out_of_scale(self, block: design.Block, found: _Columns) -> None:
        """A prior for all `coefficients` is on them as they stand, and was seldom chosen with this covariate in mind."""
        prior = self._given.get("coefficients")
        if prior is None or not found.slope or "age" in block.variables:  # age has an origin and unit of its own
            return
        far = abs(found.mean) > _FAR * found.spread
        fine = (found.spread < _FINE) & (self._users_prior(block, slope=True) is prior)
        if (far | fine).any():
            k, term = (far | fine).argmax(), spell(block.term)
            message = (
                f"In {self.rate}, the prior {prior} is on coefficients as they stand, where {term} is about "
                f"{found.mean[k]:.4g} ± {found.spread[k]:.2g}. It may hold the slope near zero. Centre and scale "
                "the covariate, or leave out the prior for coefficients: the default needs neither."
            )
            warnings.warn(message, ResightWarning, stacklevel=2)

    def _centre_defaults(self, cells: pd.DataFrame, definitions: Mapping[str, Piece]) -> None:
        """Put each default prior on the coefficient that its term would have with centred covariates of unit size."""
        fixed = [(block, p) for block, p in self.terms if not block.penalised]
        family, width = ("Normal", _LOG_SD) if self._link == "log" else ("Logistic", 1.0)
        changed = {}
        for (block, p), found in zip(
            fixed, centring.centre([block for block, _ in fixed], cells, definitions), strict=False
        ):
            if self._users_prior(block, p.role == "slope") or isinstance(p.prior, Shares):
                continue
            prior = (
                Prior("Normal", (0.0, _SLOPE_SD / found.unit))
                if found.graded
                else Prior(family, (0.0, width / found.unit))
            )
            shifts = {fixed[k][1].name: matrix for k, matrix in found.shifts.items()}
            changed[p.name] = replace(p, prior=Centred(prior, shifts) if shifts else prior)
        self.parameters = [changed.get(p.name, p) for p in self.parameters]
        self.terms = [(block, changed.get(p.name, p)) for block, p in self.terms]

    def _coefficient_prior(
        self, block: design.Block, found: _Columns, shift: float, groups: np.ndarray | None, multinomial: bool
    ) -> Prior | Shares:
        prior = self._users_prior(block, found.slope)
        if prior is None and found.slope:
            return Prior("Normal", (0.0, _SLOPE_SD / found.spread))
        if prior is None and not (multinomial and groups is not None):
            if self._link == "log":
                return Prior("Normal", (0.0, np.sqrt(_LOG_SD**2 + shift)))
            return Prior("Logistic", (0.0, np.sqrt(1 + shift / _LOGISTIC_SD**2)))
        prior = prior or Prior("Dirichlet", (1.0,))
        if prior.name in ("Beta", "Dirichlet"):
            if groups is None or self._link == "log" or (prior.name == "Beta" and len(set(groups)) < len(groups)):
                raise InputError(
                    f"{prior} is a prior on probabilities, so it needs a formula in which each has its own "
                    "coefficient, such as 0 + state. Use Normal or Logistic on the link scale."
                )
            return Shares(groups, prior.arguments[0], prior.arguments[-1], str(prior))
        if self._link == "logit" and prior.name == "Uniform" and prior.arguments == (0, 1):
            raise InputError("Coefficients are logits. For a uniform probability, write Logistic(0, 1) or Beta(1, 1).")
        return prior

    def _add_sd(self, name: str, labels: list[str], group: str, unit: Array, term: str) -> None:
        prior = self._given.get(f"sd({group})".replace(" ", ""), self._given.get("sd", Prior("HalfNormal", (unit,))))
        self.parameters.append(Parameter(name, labels, prior, "sd", POSITIVE, 0.4 * unit, unit, term))

    def _add_effects(self, block: design.Block, found: _Columns) -> None:
        words = spell(block.group) if block.group else "knot"
        term = f"({spell(block.term) if block.term else 1} | {words})" if block.group else spell(block.term)
        index, labels = pd.factorize(np.array([_label(key[: -len(block.group)]) for key in block.keys]))
        size = np.maximum(found.spread, abs(found.mean))
        sd = self._name(words, "_sd")
        self._add_sd(sd, labels.tolist(), spell(block.group or block.term), 1 / size.mean(), term)
        name, levels = sd.removesuffix("_sd") + "_effect", [*map(_label, block.keys)]
        self.parameters.append(Parameter(name, levels, Effects(sd, index), "effect", scale=1 / size, term=term))

    def __call__(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """The predictor in each cell.

        A random effect whose values in `theta` are None is left out, and one that is `Redrawn` takes those new
        values. A level without an effect gives NaN, unless `cells` has the column `_typical_if_absent`.
        """
        eta: Array = np.zeros(len(cells))
        for block, parameter in self.terms:
            values = theta[parameter.name]
            if isinstance(values, Redrawn):
                block, values = values
            if values is not None:
                column, weight = block.encode(cells)
                if parameter.role == "effect" and not block.basis and "_typical_if_absent" in cells:
                    weight = np.nan_to_num(weight)
                eta = eta + (values[..., column] * weight).sum(-1)
        if self.individual and f"_z_{self.rate}" in cells:
            eta = eta + theta[f"{self.rate}_animal_sd"] * cells[f"_z_{self.rate}"].to_numpy()
        return eta


def _groups(block: design.Block, cells: pd.DataFrame, choices: np.ndarray | None) -> np.ndarray | None:
    """Which coefficients share a simplex, or None if they are not simply the logits of separate simplexes."""
    column, values = block.encode(cells)
    if choices is None:
        return np.arange(len(block.keys))
    members = pd.Series(column[:, 0]).groupby(choices).agg(lambda found: tuple(sorted(found))).unique()
    flat = np.concatenate(members)
    if (values != 1).any() or len(flat) != len(block.keys):
        return None
    return np.repeat(np.arange(len(members)), [*map(len, members)])[np.argsort(flat)]
