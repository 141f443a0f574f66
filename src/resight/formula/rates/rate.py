"""Rates: a formula, a link and some fixed cells, as a function of parameters and a table of cells.

A rate is called with `theta=None` to learn where it is exactly 0 or 1, and so which cells can
occur. Its first call with parameters is on just those cells, and gives it its columns.
"""

import ast
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Literal, TypedDict, cast

import numpy as np
import pandas as pd
from scipy import special

from resight.engine.expression import Array, exp, expit, scatter
from resight.engine.numbering import Distinct, distinct
from resight.errors import InputError, listing
from resight.formula import likely_mistakes as slips
from resight.formula.design_matrix import MissingValue
from resight.formula.language.evaluate import as_column, matches
from resight.formula.language.syntax import (
    INTERCEPT,
    Formula,
    Piece,
    parse_formula,
    spell,
    variables_in,
    variables_of,
)
from resight.formula.language.variables import Variables
from resight.formula.predictor import Defaults, PredictionTheta, Predictor, PredictorTerm
from resight.formula.priors.parameters import POSITIVE, UNIT, Parameter
from resight.formula.rate_settings import RateSettings

# a column of a projection's cells: new cohorts, counted back from the present
COHORTS_BACK = "_cohorts_back"

type Condition = Callable[[pd.DataFrame], np.ndarray | pd.Series]  # true or false for each cell
type Timing = Literal["interval", "season", "entry"]  # when a rate acts


class Prominence(IntEnum):
    """A quantity's place among a report's findings.

    Only those of the first two kinds are searched for patterns.
    """

    LEAD = 1  # what the model is for, even before survival
    MAIN = 2
    SUPPORTING = 3


@dataclass(frozen=True)
class RateInfo:
    """What summaries, figures and advice should know of a rate, so that none of them goes by its
    name.
    """

    title: str = ""  # for a figure's axis, if the name will not do
    noun: str = ""  # for a sentence, likewise
    prominence: Prominence | None = None  # None keeps it out of the findings
    state_names: Mapping[str, str] = field(default_factory=dict)  # what a legend calls each state
    least_age: int = 0  # below which it is 0, so that its first class of age starts there
    nuisance: bool = False  # it is not of interest in itself, as detection is not
    after_state: bool = False  # it goes by this season's age and by last season's state
    anchored: bool = False  # its fixed cell only sets its scale
    # what it is conditional on, where a rate of the same name in another model may not be
    given: str = ""
    if_confounded: str = ""  # a cure that is its own
    plain_variables: Sequence[str] = ()  # those whose levels need no name before them in a label


class RateOptions(TypedDict, total=False):
    """What a part may say of a rate, as `Rate` takes it."""

    applies: Condition | None
    start: float
    prior: str
    info: RateInfo | None


def distinct_cells(cells: pd.DataFrame, names: Sequence[str], *more: np.ndarray) -> Distinct:
    """Number the cells that differ in these columns, or in any further arrays of shape (cells,)."""
    columns = [cells[name] for name in names]
    arrays = [
        column.array.codes if column.dtype == "category" else column.to_numpy()
        for column in columns
    ]
    # so that with no columns at all, the cells are all alike
    constant = np.zeros(len(cells), np.int8)
    return distinct(constant, *arrays, *more)


def only(name: str, value: object) -> Condition:
    """A rate applies where a variable has this value, or in a prediction that leaves the variable
    out.
    """
    return lambda cells: cells[name] == value if name in cells else _everywhere(cells)


def _everywhere(cells: pd.DataFrame) -> np.ndarray:
    return np.ones(len(cells), bool)


class Rate:
    """A probability, with a logit link. It is 0 wherever `applies` is false.

    `start` is a value to start a search from, and `prior` the family's own for the `default`
    formula. `defaults` says how the other priors are set.

    Attributes
    ----------
    cells
        The distinct cells in which it applies. Like `predictor`, it is set by the first call with
        parameters.
    pinning
        The variables that its fixed cells name.
    fixed_needs
        Those, and the variables of its fixed terms.
    needs
        Those, and the variables of its random effects.
    roots
        The base variables from which all of these derive.
    as_factors, compared
        The variables that the formula puts inside C(), and those that it compares with something.
    individual
        The terms of each random effect of the animal, and so true if it has one.
    """

    link, bounds = "logit", UNIT
    target: str | None = None  # these two are for a `Choice`
    origin: str | None = None
    tabulated = True  # whether a summary lists its cells
    supplied: frozenset[str] = frozenset()  # variables of its terms that it fills in itself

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
        defaults: Defaults | None = None,
        info: RateInfo | None = None,
    ) -> None:
        if prior and not settings.formula:  # a family's prior goes with its default formula
            settings = settings.model_copy(
                update={"priors": {"coefficients": prior} | settings.priors}
            )
        self.name, self.settings, self.timing = name, settings, timing
        self.text = settings.formula or default
        self.variables = replace(
            variables, age_classes=settings.age_classes or variables.age_classes
        )
        self.applies: Condition = applies or _everywhere
        self.defaults = defaults or Defaults()
        self.info = info or RateInfo()
        self._start = start
        self.predictor: Predictor | None = None
        self.cells = pd.DataFrame()
        with self._blame():
            if settings.reference and not self.target:
                raise InputError(
                    "Only a multinomial rate, such as transition, has a reference. Leave it out."
                )
            self.formula = _checked(parse_formula(self.text))
            self._list_variables()
        self.individual = [effect.terms for effect in self.formula.random if effect.of_animal]

    def _list_variables(self) -> None:
        formula, definitions = self.formula, self.variables.definitions
        self.pinning = _once_each(
            name for cell in self.settings.fixed for name in cell if name != "value"
        )
        longest_first = sorted(formula.fixed, key=len, reverse=True)
        self.fixed_needs = _once_each(variables_of(*longest_first) + self.pinning)
        random = [
            term
            for effect in formula.random
            if not effect.of_animal
            for term in (*effect.terms, effect.group)
        ]
        self.needs = _once_each(self.fixed_needs + variables_of(*random))
        self.roots = self.variables.roots(self.needs)
        self.as_factors = _made_factors(formula.pieces)
        self.compared = _compared(
            formula.pieces + [definitions[name] for name in self.needs if name in definitions]
        )

    @contextmanager
    def _blame(self) -> Iterator[None]:
        """Put the rate's name and formula before any complaint."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.name} = '{self.text}': {error}") from None

    @property
    def parameters(self) -> list[Parameter]:
        """Its unknowns.

        It has none before its first call with parameters, or if every cell is fixed.
        """
        return self.predictor.parameters if self.predictor else []

    @property
    def sources(self) -> Sequence["Rate"]:
        """The rates whose parameters it reads: itself, unless it follows from others."""
        return [self]

    @property
    def terms(self) -> Sequence[PredictorTerm]:
        """Those of its predictor, if it has one."""
        return self.predictor.terms if self.predictor else []

    def is_graded(self, name: str, beyond: int) -> bool:
        """Whether a variable is a number that takes more than `beyond` values where the rate
        applies.
        """
        column = self.variables.add(self.cells, [name])[name]
        return bool(column.dtype != "category" and column.nunique() > beyond)

    def wanted(self, given: Mapping[str, object]) -> list[str]:
        """The variables that a prediction needs, beyond those of random effects."""
        return self.fixed_needs

    def to_link(self, values: np.ndarray) -> np.ndarray:
        """From the rate's own scale to that of its predictor."""
        if self.link == "log":
            return np.log(values - self.bounds[0])
        return special.logit(values / self.bounds[1])

    def from_link[A: Array](self, eta: A) -> A:
        """From the predictor to the rate, within its `bounds`."""
        if self.link == "log":
            return cast(A, exp(eta) + self.bounds[0])
        return cast(A, expit(eta) * self.bounds[1])

    def __call__(self, theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        """Values of shape (..., cells), for parameters of shape (..., elements)."""
        with self._blame():
            applies = np.asarray(self.applies(cells), bool)
            number, first = self._distinct(cells, applies)
            applies = applies[first]
            live = self._complete(cells.iloc[first][applies])
            defining = theta is not None and self.cells.empty
            if defining:
                self.cells = live
            pinned = self.pinned(live, strict=defining)
            free = np.isnan(pinned)
            values = scatter(free, self._values(theta, live[free]), rest=pinned)
            return scatter(applies, values)[..., number]

    def at(self, theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        """One value for each cell, of shape (..., cells), for prediction."""
        return self(theta, cells)

    def pinned(self, cells: pd.DataFrame, strict: bool = False) -> np.ndarray:
        """The value at which each cell is fixed, or NaN. If `strict`, every fixed cell must match
        one.
        """
        values = np.full(len(cells), np.nan)
        for cell in self.settings.fixed:
            hit = np.ones(len(cells), bool)
            for name in cell.keys() - {"value"}:
                hit &= matches(as_column(cells[name]), cell[name], name) == 1
            if strict and len(cell) > 1 and not hit.any():
                raise InputError(
                    f"The fixed cell {cell} matches nothing that can occur. Correct or remove it."
                )
            value = cast(float, cell["value"])  # the settings have checked it
            if not self.bounds[0] <= value <= self.bounds[1]:
                raise InputError(f"The fixed cell {cell} has a value that this rate cannot take.")
            values[hit] = value
        return values

    @property
    def free(self) -> np.ndarray:
        """Which of `self.cells` the predictor governs."""
        return np.isnan(self.pinned(self.cells))

    def linear_values(self, values: np.ndarray) -> np.ndarray:
        """The predictor in the free cells that would give all of `self.cells` these values."""
        return self.to_link(values[self.free])

    def _distinct(self, cells: pd.DataFrame, *more: np.ndarray) -> Distinct:
        """Number the cells that this rate can tell apart, so that it is computed once for each."""
        telling = {*self.needs, *self.roots, "age", "season", f"_z_{self.name}", COHORTS_BACK}
        return distinct_cells(cells, [name for name in telling if name in cells], *more)

    def _complete(self, cells: pd.DataFrame) -> pd.DataFrame:
        """The cells, with those of the rate's variables that follow from their columns."""
        return self.variables.add(
            cells, [name for name in self.needs if self.variables.derivable(name, cells.columns)]
        )

    def _values(self, theta: PredictionTheta | None, free: pd.DataFrame) -> Array:
        """The rate in the cells where it applies and is not fixed.

        A rate that is no formula overrides this.
        """
        return self.from_link(self._eta(theta, free))

    def _eta(
        self, theta: PredictionTheta | None, free: pd.DataFrame, choices: np.ndarray | None = None
    ) -> Array:
        if theta is None or (self.predictor is None and free.empty):
            return np.zeros(len(free))
        if self.predictor is None:
            self.predictor = self._make_predictor(free, choices)
        return self.predictor(theta, free)

    def _make_predictor(self, free: pd.DataFrame, choices: np.ndarray | None) -> Predictor:
        self._look_for_slips(free)
        start = 0.0 if self.target else float(self.to_link(np.array(self._start)))
        priors = self.settings.priors
        definitions = self.variables.definitions
        try:
            return Predictor(
                self.name,
                self.formula,
                priors,
                free,
                self.link,
                choices,
                start,
                definitions,
                self.defaults,
            )
        except MissingValue as missing:
            raise _explain(missing, free, self.variables) from None

    def _look_for_slips(self, free: pd.DataFrame) -> None:
        pieces = self.formula.pieces
        slips.refuse_mistyped_numbers(free, [piece.text for piece in pieces if piece.text in free])
        slips.warn_of_swallowed_terms(self.name, pieces)
        # in MARK, A and a are two states
        for name in sorted(self.roots & {*free} - {"state", "previous_state"}):
            slips.warn_of_two_spellings(name, free[name])
            slips.warn_of_codes_for_missing(name, free[name])
        if self.defaults.centred:  # a fit of format 1 must still open
            defined = [piece for name, piece in self.variables.definitions.items() if name in free]
            slips.refuse_numbers_as_conditions([*pieces, *defined], free)


class Positive(Rate):
    """A positive quantity, with a log link."""

    link, bounds = "log", POSITIVE


class AboveOne(Positive):
    """A ratio of variance to mean. The link is the log of its excess over 1."""

    bounds = (1.0, np.inf)


def _once_each(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(names))


def _checked(formula: Formula) -> Formula:
    if any(effect.of_animal and effect.terms != [INTERCEPT] for effect in formula.random):
        raise InputError("The only random effect of an animal is (1 | animal).")
    if not formula.fixed and not formula.random:
        raise InputError("It has no terms. For a constant, write 1.")
    return formula


def _nodes(pieces: Iterable[Piece]) -> list[ast.AST]:
    return [node for piece in pieces for node in ast.walk(piece.node)]


def _made_factors(pieces: Iterable[Piece]) -> set[str]:
    """The variables that stand alone inside C()."""
    calls = [
        node
        for node in _nodes(pieces)
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "C"
    ]
    return {
        argument.id for call in calls for argument in call.args if isinstance(argument, ast.Name)
    }


def _compared(pieces: Iterable[Piece]) -> set[str]:
    """The variables on either side of a comparison."""
    return {
        name
        for node in _nodes(pieces)
        if isinstance(node, ast.Compare)
        for name in variables_in(node)
    }


def _explain(missing: MissingValue, cells: pd.DataFrame, variables: Variables) -> InputError:
    """Say which value a term lacks, where, and what to do about it."""
    cell, names = cells.iloc[missing.row], variables_of(missing.term)
    empty = sorted(name for name in {*names, *variables.roots(names)} if pd.isna(cell[name]))
    season = f"season {cell['season']}"
    place = f"animal {cell['_animal']} in {cell['season']}" if "_animal" in cell else season
    if "age" in empty:
        cure = (
            "Give its birth_season, set assumed_entry_age, or use age_class, which has a class "
            "for unknown ages."
        )
        return InputError(f"The age of {place} is unknown. {cure}")
    if not empty:
        values = listing(f"{name} is {cell[name]}" for name in sorted(variables.roots(names)))
        place = f"{place}, on {cell['_visit']}" if "_visit" in cell else place
        cure = "Correct that, or change the term."
        return InputError(
            f"{spell(missing.term)} is not a finite number for {place}, where {values}. {cure}"
        )
    if variables.roots(empty) == {"season"}:
        cure = "Add it to seasons, with field_days 0 if there was no survey."
        return InputError(f"{listing(empty)} is missing for {season}. {cure}")
    cure = (
        "Fill it in for every season that the animal is followed, or leave the animal out with "
        "study.select. One that is left out is missing from any abundance too."
    )
    return InputError(f"{listing(empty)} is missing for {place}. {cure}")
