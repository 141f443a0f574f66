"""Rates: a formula, a link and some fixed cells, as a function of parameters and a table of cells.

A rate is called with `theta=None` to learn where it is exactly 0 or 1, and so which cells can occur. Its
first call with parameters is on just those cells, and gives it its columns.
"""

import ast
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from resight.errors import InputError, listing
from resight.formula import slips
from resight.formula.design import MissingValue
from resight.formula.evaluate import matches
from resight.formula.predictor import Predictor, Theta
from resight.formula.priors import POSITIVE, UNIT, Parameter
from resight.formula.settings import RateSettings
from resight.formula.syntax import Piece, parse_formula, spell, variables_of
from resight.formula.variables import Variables
from resight.hmm.expression import Array, exp, expit, scatter
from resight.hmm.pooling import distinct

COHORTS_BACK = "_cohorts_back"  # a column of a projection's cells: new cohorts, counted back from the present

type Condition = Callable[[pd.DataFrame], Any]
type Timing = Literal["interval", "season", "entry"]  # when a rate acts


@dataclass(frozen=True)
class Traits:
    """What summaries, figures and advice should know of a rate, so that none of them goes by its name."""

    title: str = ""  # for a figure's axis, if the name will not do
    state_names: Mapping[str, str] = field(default_factory=dict)  # what a legend calls each state
    nuisance: bool = False  # it is not of interest in itself, as detection is not
    after_state: bool = False  # it goes by this season's age and by last season's state
    anchored: bool = False  # its fixed cell only sets its scale
    if_confounded: str = ""  # a cure that is its own


def distinct_cells(cells: pd.DataFrame, names: Sequence[str], *more: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    columns = (cells[n].array.codes if cells[n].dtype == "category" else cells[n].to_numpy() for n in names)
    return distinct(np.zeros(len(cells), np.int8), *columns, *more)


def only(name: str, value: Any) -> Condition:
    """A rate applies where a variable has this value, or in a prediction that leaves the variable out."""
    return lambda cells: cells[name] == value if name in cells else np.ones(len(cells), bool)


def _array(column: pd.Series) -> Any:
    return column.array if column.dtype == "category" else column.to_numpy(float)


class Rate:
    """A probability, with a logit link. It is 0 wherever `applies` is false.

    `start` is a value to start a search from, and `prior` the family's own for the `default` formula. Default priors
    are for centred covariates, unless `centred` is false.
    """

    link, bounds = "logit", UNIT
    target: str | None = None
    origin: str | None = None
    tabulated = True  # whether a summary lists its cells

    def __init__(
        self,
        name: str,
        settings: RateSettings,
        default: str,
        variables: Variables,
        timing: Timing,
        applies: Condition | None = None,
        start: float = 0.5,
        prior: str = "",
        centred: bool = True,
        traits: Traits | None = None,
    ) -> None:
        if prior and not settings.formula:  # a family's prior goes with its default formula
            settings = settings.model_copy(update={"priors": {"coefficients": prior} | settings.priors})
        self.name, self.settings, self.timing, self._start = name, settings, timing, start
        self.centred, self.traits = centred, traits or Traits()
        self.text = settings.formula or default
        self.variables = replace(variables, age_classes=settings.age_classes or variables.age_classes)
        self.applies = applies or (lambda cells: np.ones(len(cells), bool))
        self.predictor: Predictor | None = None
        self.cells = pd.DataFrame()  # the distinct cells in which it applies
        with self._blame():
            self.formula = parse_formula(self.text)
            self.individual = [terms for terms, group in self.formula.random if spell(group) == "animal"]
            if any(terms != [()] for terms in self.individual):
                raise InputError("The only random effect of an animal is (1 | animal).")
            if not self.formula.fixed and not self.formula.random:
                raise InputError("It has no terms. For a constant, write 1.")
            random = [
                term for terms, group in self.formula.random if spell(group) != "animal" for term in (*terms, group)
            ]
            self.pinning = list(dict.fromkeys(key for cell in settings.fixed for key in cell if key != "value"))
            self.fixed_needs = list(
                dict.fromkeys(variables_of(*sorted(self.formula.fixed, key=len, reverse=True)) + self.pinning)
            )
            self.needs = list(dict.fromkeys(self.fixed_needs + variables_of(*random)))
            nodes = [node for term in self.formula.fixed for piece in term for node in ast.walk(piece.node)]
            factors = [node for node in nodes if isinstance(node, ast.Call) and ast.unparse(node.func) == "C"]
            self.as_factors = {
                argument.id for node in factors for argument in node.args if isinstance(argument, ast.Name)
            }
            self.roots = self.variables.roots(self.needs)
            defined = [
                self.variables.definitions[name].node for name in self.needs if name in self.variables.definitions
            ]
            nodes += [node for definition in defined for node in ast.walk(definition)]
            self.compared = {
                name for node in nodes if isinstance(node, ast.Compare) for name in Piece("", node).variables
            }

    @contextmanager
    def _blame(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.name} = '{self.text}': {error}") from None

    @property
    def parameters(self) -> list[Parameter]:
        return self.predictor.parameters if self.predictor else []

    def is_graded(self, name: str, beyond: int) -> bool:
        """Whether a variable is a number that takes more than `beyond` values where the rate applies."""
        column = self.variables.add(self.cells, [name])[name]
        return bool(column.dtype != "category" and column.nunique() > beyond)

    def wanted(self, given: Mapping[str, Any]) -> list[str]:
        """The variables that a prediction needs, beyond those of random effects."""
        return self.fixed_needs

    def to_link(self, values: np.ndarray) -> np.ndarray:
        return np.log(values - self.bounds[0]) if self.link == "log" else special.logit(values / self.bounds[1])

    def from_link(self, eta: Array) -> Array:
        return exp(eta) + self.bounds[0] if self.link == "log" else expit(eta) * self.bounds[1]

    def _reduce(self, cells: pd.DataFrame, applies: np.ndarray) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """The distinct cells with their derived variables, whether it applies in each, and each given cell's place."""
        telling = {*self.needs, *self.roots, "age", "season", f"_z_{self.name}", COHORTS_BACK}
        names = [name for name in telling if name in cells]
        index, first = distinct_cells(cells, names, *applies.reshape(len(cells), -1).T if len(cells) else ())
        return cells.iloc[first], applies[first], index

    def _complete(self, cells: pd.DataFrame) -> pd.DataFrame:
        return self.variables.add(cells, [name for name in self.needs if self.variables.derivable(name, cells.columns)])

    def pinned(self, cells: pd.DataFrame, strict: bool = False) -> np.ndarray:
        """The value at which each cell is fixed, or NaN."""
        values = np.full(len(cells), np.nan)
        for cell in self.settings.fixed:
            hit = np.ones(len(cells), bool)
            for name in cell.keys() - {"value"}:
                hit &= matches(_array(cells[name]), cell[name], name) == 1
            if strict and not hit.any():
                raise InputError(f"The fixed cell {cell} matches nothing that can occur. Correct or remove it.")
            if not self.bounds[0] <= cell["value"] <= self.bounds[1]:
                raise InputError(f"The fixed cell {cell} has a value that this rate cannot take.")
            values[hit] = cell["value"]
        return values

    def _eta(self, theta: Theta | None, free: pd.DataFrame, choices: np.ndarray | None = None) -> Array:
        if theta is None or (self.predictor is None and free.empty):
            return np.zeros(len(free))
        if self.predictor is None:
            self._look_for_slips(free)
            start = 0.0 if self.target else float(self.to_link(np.array(self._start)))
            centre = self.variables.definitions if self.centred else None
            try:
                self.predictor = Predictor(
                    self.name, self.formula, self.settings.priors, free, self.link, choices, start, centre
                )
            except MissingValue as missing:
                raise self._explain(missing, free) from None
        return self.predictor(theta, free)

    def _look_for_slips(self, free: pd.DataFrame) -> None:
        pieces = list(dict.fromkeys(piece for term in self.formula.fixed for piece in term))
        slips.refuse_mistyped_numbers(free, [piece.text for piece in pieces if piece.text in free])
        slips.warn_of_swallowed_terms(self.name, pieces)
        if self.centred:  # a fit of format 1 must still open
            defined = [piece for name, piece in self.variables.definitions.items() if name in free]
            slips.refuse_numbers_as_conditions([*pieces, *defined], free)

    def _values(self, theta: Theta | None, free: pd.DataFrame) -> Array:
        return self.from_link(self._eta(theta, free))

    def _explain(self, missing: MissingValue, cells: pd.DataFrame) -> InputError:
        cell, names = cells.iloc[missing.row], variables_of(missing.term)
        empty = sorted(name for name in {*names, *self.variables.roots(names)} if pd.isna(cell[name]))
        place = f"animal {cell['_animal']} in {cell['season']}" if "_animal" in cell else f"season {cell['season']}"
        if "age" in empty:
            cure = "Give its birth_season, set assumed_entry_age, or use age_class, which has a class for unknown ages."
            return InputError(f"The age of {place} is unknown. {cure}")
        if not empty:
            return InputError(f"{spell(missing.term)} is not a finite number for {place}.")
        cure = "Fill it in for every season that the animal is followed, or leave the animal out with study.select."
        if self.variables.roots(empty) == {"season"}:
            place, cure = f"season {cell['season']}", "Add it to seasons, with field_days 0 if there was no survey."
        return InputError(f"{listing(empty)} is missing for {place}. {cure}")

    def __call__(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """Values of shape (..., cells)."""
        with self._blame():
            rows, applies, index = self._reduce(cells, np.asarray(self.applies(cells), bool))
            live = self._complete(rows[applies])
            defining = theta is not None and self.cells.empty
            if defining:
                self.cells = live
            pinned = self.pinned(live, strict=defining)
            free = np.isnan(pinned)
            return scatter(applies, scatter(free, self._values(theta, live[free]), pinned))[..., index]

    def at(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """One value for each cell, for prediction."""
        return self(theta, cells)

    @property
    def free(self) -> np.ndarray:
        """Which of `self.cells` the predictor governs."""
        return np.isnan(self.pinned(self.cells))

    def linear_values(self, values: np.ndarray) -> np.ndarray:
        """The predictor in the free cells that would give all of `self.cells` these values."""
        return self.to_link(values[self.free])


class Positive(Rate):
    """A positive quantity, with a log link."""

    link, bounds = "log", POSITIVE


class AboveOne(Positive):
    """A ratio of variance to mean. The link is the log of its excess over 1."""

    bounds = (1.0, np.inf)


class Choice(Rate):
    """Probabilities of the `levels` of the variable `target`, with a multinomial logit link.

    `applies` says which levels can be chosen. The reference is the level that equals the variable `origin`
    if that is free, and otherwise the first free level.
    """

    target: str

    def __init__(self, *rate: Any, target: str, levels: Sequence[Any], origin: str | None = None, **more: Any) -> None:
        super().__init__(*rate, **more)
        self.target, self.levels, self.origin = target, list(levels), origin
        self.roots |= {origin} if origin else set()

    def _expand(self, cells: pd.DataFrame) -> pd.DataFrame:
        codes = np.tile(np.arange(len(self.levels)), len(cells))
        rows = cells.iloc[np.repeat(np.arange(len(cells)), len(self.levels))]
        return rows.assign(**{self.target: pd.Categorical.from_codes(codes, self.levels)})

    def __call__(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """Values of shape (..., cells, levels)."""
        with self._blame():
            cells, shape = cells.drop(columns=self.target, errors="ignore"), (-1, len(self.levels))
            rows, _, index = self._reduce(cells, np.zeros(len(cells), bool))
            options = self._complete(self._expand(rows))
            applies = np.asarray(self.applies(options), bool)
            defining = theta is not None and self.cells.empty
            pinned = np.where(applies, self.pinned(options, strict=defining), 0).reshape(shape)
            free, left = np.isnan(pinned), 1 - np.nansum(pinned, axis=1, keepdims=True)
            if ((left[:, 0] < -1e-12) | (~free.any(1) & (left[:, 0] > 1e-12))).any():
                raise InputError("The fixed cells leave probabilities that cannot add up to 1.")
            free &= left > 1e-12
            stays = options[self.origin].array.codes == options[self.target].array.codes if self.origin else False
            reference = (
                np.arange(shape[1]) == (free * (1 + np.reshape(stays | (applies & False), shape))).argmax(1)[:, None]
            )
            rivals = free & ~reference
            if defining:
                role = np.select([rivals, free], ["rival", "reference"], "fixed").ravel()
                self.cells = options.assign(_role=role, _choice=np.arange(len(options)) // shape[1])[applies]
            eta = self._eta(theta, options[rivals.ravel()], np.nonzero(rivals)[0])
            odds = scatter(rivals, exp(eta), reference * 1.0)
            return (odds * (np.maximum(left, 0) * free / odds.sum(-1)[..., None]) + np.nan_to_num(pinned))[
                ..., index, :
            ]

    def at(self, theta: Theta, cells: pd.DataFrame) -> Array:
        return self(theta, cells)[..., np.arange(len(cells)), cells[self.target].array.codes]

    @property
    def free(self) -> np.ndarray:
        return (self.cells["_role"] == "rival").to_numpy()

    def linear_values(self, values: np.ndarray) -> np.ndarray:
        role, choice = self.cells["_role"].to_numpy(), self.cells["_choice"].to_numpy()
        others = np.select([role == "rival", role == "fixed"], [values, np.nan_to_num(self.pinned(self.cells))], 0)
        rest = 1 - np.bincount(choice, others)[choice]
        return np.log(values / rest)[self.free]
