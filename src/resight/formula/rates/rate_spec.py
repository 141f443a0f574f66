"""The specification of a rate: all that is known of it before it meets the cells of a study."""

import ast
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from typing import Any, Literal, TypedDict

import numpy as np
import pandas as pd

from resight.errors import InputError
from resight.formula.effects.fixed_effect import PriorDefaults
from resight.formula.language.syntax import (
    INTERCEPT,
    Formula,
    Piece,
    parse_formula,
    variables_in,
    variables_of,
)
from resight.formula.language.variables import Variables
from resight.formula.links.link import Link, choose_link
from resight.formula.links.logit import LOGIT
from resight.formula.priors.distributions import Bounds
from resight.formula.rate_settings import RateSettings

type Condition = Callable[[pd.DataFrame], np.ndarray | pd.Series]  # true or false for each cell

# When a rate acts: from one season to the next, within a season, or as an animal enters the study.
type Timing = Literal["interval", "season", "entry"]


class Prominence(IntEnum):
    """A quantity's place among the findings. The first two kinds are searched for patterns."""

    LEAD = 1  # what the model is for, even before survival
    MAIN = 2
    SUPPORTING = 3


@dataclass(frozen=True)
class RateInfo:
    """The facts about a rate that summaries, figures and advice need, so none tests its name.

    Attributes
    ----------
    title, noun
        What a figure's axis and a sentence call the rate, if its name will not do.
    prominence
        Its place among the findings. None keeps it out of them.
    state_names
        What a legend calls each state.
    least_age
        The age below which the rate is 0, and so where its first class of age starts.
    is_nuisance
        Whether it is of no interest in itself, as detection is.
    depends_on_previous_state
        Whether it depends on this season's age, but on last season's state.
    is_anchored
        Whether its fixed cell only sets its scale.
    conditional_on
        What it is conditional on, where a rate of the same name in another model may not be.
    if_confounded
        The cure to advise if it is confounded.
    plain_variables
        The variables whose levels need no name before them in a label.
    """

    title: str = ""
    noun: str = ""
    prominence: Prominence | None = None
    state_names: Mapping[str, str] = field(default_factory=dict)
    least_age: int = 0
    is_nuisance: bool = False
    depends_on_previous_state: bool = False
    is_anchored: bool = False
    conditional_on: str = ""
    if_confounded: str = ""
    plain_variables: Sequence[str] = ()


class RateOptions(TypedDict, total=False):
    """The options that a part may give for a rate, as `specify_rate` takes them."""

    link: Link
    applies: Condition | None
    start: float
    prior: str
    info: RateInfo | None


@dataclass(frozen=True, eq=False, kw_only=True)
class RateSpec:
    """A rate as its family and its user specify it.

    Attributes
    ----------
    text
        The formula as it was written, or else a description of how the rate is computed.
    applies
        Says where the rate can be above 0.
    start
        A value of the rate from which a search begins.
    fixed_cell_variables
        The variables that the user's fixed cells name.
    fixed_variables
        Those, and the variables of the fixed terms.
    all_variables
        Those, and the variables of the random effects.
    base_variables
        The base variables from which all of those derive.
    factor_variables, compared_variables
        The variables that the formula puts inside C(), and those that it compares with something.
    supplied_variables
        Variables of its effects that the rate fills in itself, so that a prediction need not.
    target, origin
        For a multinomial rate, the variables that hold the level chosen and any level left.
    is_tabulated
        Whether a summary lists its cells.
    """

    name: str
    text: str
    formula: Formula
    link: Link
    settings: RateSettings
    variables: Variables
    timing: Timing
    applies: Condition
    start: float
    prior_defaults: PriorDefaults
    info: RateInfo
    fixed_cell_variables: list[str]
    fixed_variables: list[str]
    all_variables: list[str]
    base_variables: set[str]
    factor_variables: set[str]
    compared_variables: set[str]
    supplied_variables: frozenset[str] = frozenset()
    target: str | None = None
    origin: str | None = None
    is_tabulated: bool = True

    @property
    def bounds(self) -> Bounds:
        """The least and the greatest value that the rate can take."""
        return self.link.bounds

    @property
    def has_animal_effect(self) -> bool:
        """Whether the formula has `(1 | animal)`."""
        return any(random_term.is_of_animal for random_term in self.formula.random)

    def spec_fields(self) -> dict[str, Any]:
        """Return the fields of the specification by name, for making a `Rate` from them."""
        return {spec_field.name: getattr(self, spec_field.name) for spec_field in fields(RateSpec)}


def specify_rate(
    name: str,
    settings: RateSettings,
    default_formula: str,
    variables: Variables,
    timing: Timing,
    *,
    link: Link = LOGIT,
    applies: Condition | None = None,
    start: float = 0.5,
    prior: str = "",
    info: RateInfo | None = None,
    prior_defaults: PriorDefaults | None = None,
    target: str | None = None,
) -> RateSpec:
    """Read the user's settings for a rate, and fill in the family's defaults.

    `link` is the rate's usual link. `prior` is the family's prior for the coefficients of its
    default formula, and does not apply to a formula of the user's.
    """
    if prior and not settings.formula:
        priors = {"coefficients": prior} | settings.priors
        settings = settings.model_copy(update={"priors": priors})
    if settings.age_classes:
        variables = replace(variables, age_classes=settings.age_classes)
    text = settings.formula or default_formula

    with blaming_formula(name, text):
        if settings.reference and not target:
            raise InputError(
                "Only a multinomial rate, such as transition, has a reference. Leave it out."
            )
        if target and settings.link not in (None, link.name):
            raise InputError("A multinomial rate has only the logit link. Leave link out.")
        link = choose_link(settings.link, usual=link)
        formula = _parse_rate_formula(text)

        fixed_cell_variables = _fixed_cell_variables(settings)
        longest_first = sorted(formula.fixed, key=len, reverse=True)
        fixed_variables = unique(variables_of(*longest_first) + fixed_cell_variables)
        all_variables = unique(fixed_variables + _random_effect_variables(formula))
        base_variables = variables.base_of(all_variables)

    definitions = [variables.definitions[v] for v in all_variables if v in variables.definitions]
    return RateSpec(
        name=name,
        text=text,
        formula=formula,
        link=link,
        settings=settings,
        variables=variables,
        timing=timing,
        applies=applies or everywhere,
        start=start,
        prior_defaults=prior_defaults or PriorDefaults(),
        info=info or RateInfo(),
        fixed_cell_variables=fixed_cell_variables,
        fixed_variables=fixed_variables,
        all_variables=all_variables,
        base_variables=base_variables,
        factor_variables=_factor_variables(formula.pieces),
        compared_variables=_compared_variables(formula.pieces + definitions),
        target=target,
    )


@contextmanager
def blaming_formula(rate_name: str, text: str) -> Iterator[None]:
    """Put a rate's name and formula before any complaint."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{rate_name} = '{text}': {error}") from None


def everywhere(cells: pd.DataFrame) -> np.ndarray:
    """Return true for every cell."""
    return np.ones(len(cells), bool)


def only_where(name: str, value: object) -> Condition:
    """Return the condition that a variable has a value.

    It holds if a prediction leaves that out.
    """

    def condition(cells: pd.DataFrame) -> np.ndarray | pd.Series:
        if name not in cells:
            return everywhere(cells)
        return cells[name] == value

    return condition


def unique(names: Iterable[str]) -> list[str]:
    """Return some names without repeats, in order of first appearance."""
    return list(dict.fromkeys(names))


def _parse_rate_formula(text: str) -> Formula:
    """Read a formula, and refuse one that no rate can have."""
    formula = parse_formula(text)
    for random_term in formula.random:
        is_plain_intercept = random_term.terms == [INTERCEPT] and not random_term.function
        if random_term.is_of_animal and not is_plain_intercept:
            raise InputError("The only random effect of an animal is (1 | animal).")
    if not formula.fixed and not formula.random:
        raise InputError("It has no terms. For a constant, write 1.")
    return formula


def _fixed_cell_variables(settings: RateSettings) -> list[str]:
    """Return the variables that a rate's fixed cells name."""
    names = []
    for cell in settings.fixed:
        names += [name for name in cell if name != "value"]
    return unique(names)


def _random_effect_variables(formula: Formula) -> list[str]:
    """Return the variables of a formula's random effects, other than `(1 | animal)`."""
    names = []
    for random_term in formula.random:
        if not random_term.is_of_animal:
            names += variables_of(*random_term.terms, random_term.group)
    return names


def _all_nodes(pieces: Iterable[Piece]) -> Iterator[ast.AST]:
    for piece in pieces:
        yield from ast.walk(piece.node)


def _factor_variables(pieces: Iterable[Piece]) -> set[str]:
    """Return the variables that stand alone inside C()."""
    names = set()
    for node in _all_nodes(pieces):
        match node:
            case ast.Call(ast.Name("C"), [ast.Name(name)]):
                names.add(name)
    return names


def _compared_variables(pieces: Iterable[Piece]) -> set[str]:
    """Return the variables on either side of any comparison."""
    names: set[str] = set()
    for node in _all_nodes(pieces):
        if isinstance(node, ast.Compare):
            names.update(variables_in(node))
    return names
