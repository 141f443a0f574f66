"""The words for a cell of a rate, for a parameter, and for a row of a summary.

A *cell* is one combination of the levels of a quantity's variables, such as breeders aged 4–14 in
2003. Sentences, tables and figures all take their words from here.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple, Self

from resight.formula.priors.parameters import Parameter
from resight.formula.rates.rate import Rate
from resight.inference.population_size import Cell
from resight.inference.summary import Row
from resight.model.abundance.headcount import RATIOS
from resight.report.text.names import (
    MIN_CALENDAR_YEAR,
    age_range,
    capitalise,
    display_name,
    level_name,
    season_name,
    state_name,
    variable_name,
)
from resight.results.tables.tabulator import Tabulator
from resight.results.tables.tidy import Levels, Tidy
from resight.study.tables import Tables

_TAG_COUNTS = {"0": "none", "1": "one tag", "2": "two tags"}
_MARKS = {"tag": "with tags", "brand": "with a brand", "chip": "with a chip"}


class _Phrase(NamedTuple):
    """A few `words`, and any `preposition` that joins them to a sentence."""

    preposition: str
    words: str


class Wording(NamedTuple):
    """Puts into words the cells of the quantity `name`, which may be a `rate`."""

    study: Tables
    name: str
    rate: Rate | None = None

    @classmethod
    def from_table(cls, tabulator: Tabulator, tidy: Tidy) -> Self:
        """Return the wording for the cells of a tidy table."""
        return cls(tabulator.study, tidy.name, tidy.rate)

    def words(self, levels: Mapping[str, object]) -> str:
        """Return a cell's name, such as "breeders aged 4–14, 2003"."""
        return ", ".join(phrase.words for phrase in self._phrases(levels))

    def label(self, levels: Mapping[str, object]) -> str:
        """Return a cell's name for a row of a table, such as "Breeders aged 4–14, 2003"."""
        return capitalise(self.words(levels))

    def clause(self, levels: Mapping[str, object]) -> str:
        """Return a cell's name for a sentence, such as "for breeders aged 4–14 in 2003"."""
        parts = []
        for preposition, words in self._phrases(levels):
            parts.append(f"{preposition} {words}" if preposition else words)
        return " ".join(parts)

    def _phrases(self, levels: Mapping[str, object]) -> list[_Phrase]:
        """Return the phrases that name a cell, in the order in which they are said.

        Each `_take_…` function removes from `remaining` the variables that it puts into words.
        """
        remaining = dict(levels)
        if remaining.get("state") == "alive":  # which goes without saying
            del remaining["state"]
        move = self._take_move(remaining)
        marks = _take_marks(remaining)
        season = self._take_season(remaining)
        groups = self._take_age_and_state(remaining)
        since_marking = _take_since_marking(remaining)
        covariates = _take_covariates(remaining)

        for variable, level in remaining.items():
            groups.append(_Phrase("for", self._factor_level(variable, level)))
        if len(groups) > 1 and all(group.preposition == "for" for group in groups):
            groups = [_Phrase("for", ", ".join(group.words for group in groups))]
        return [*groups, *marks, *since_marking, *covariates, *move, *season]

    def _take_move(self, levels: Levels) -> list[_Phrase]:
        """Take the two ends of a transition, or a true state and the one that was recorded."""
        rate = self.rate
        if rate is None or rate.origin not in levels or rate.target not in levels:
            return []
        start = level_name(levels.pop(str(rate.origin)))
        end = level_name(levels.pop(str(rate.target)))
        if rate.timing != "interval":
            return [_Phrase("when", f"truly {state_name(start)} and recorded as {state_name(end)}")]
        if rate.origin == "tags":
            start = _TAG_COUNTS.get(start, start)
            end = _TAG_COUNTS.get(end, end)
            if start == end:
                return [_Phrase("", f"keeping {start}")]
        elif rate.origin == "state":
            start = _end_of_move(start)
            end = _end_of_move(end)
        return [_Phrase("", f"from {start} to {end}")]

    def _take_season(self, levels: Levels) -> list[_Phrase]:
        """Take the season, or the interval that starts in it."""
        level = levels.pop("season", None)
        if level is None:
            return []
        season = int(float(str(level)))
        is_interval = self.rate is not None and self.rate.timing == "interval"
        name = season_name(self.study, season, is_interval)
        if season < MIN_CALENDAR_YEAR:
            name = f"seasons {name}" if is_interval else f"season {name}"
        is_change_in_numbers = self.rate is None and self.name in ("recruits", *RATIOS)
        if is_change_in_numbers:
            return [_Phrase("", f"from {name}")]
        return [_Phrase("in", name)]

    def _take_age_and_state(self, levels: Levels) -> list[_Phrase]:
        """Take the age or its class, and the state."""
        age_class = levels.pop("age_class", None)
        age = levels.pop("age", age_class)
        state = levels.pop("state", None)
        youngest = self.rate.info.least_age if self.rate else 0
        special_states = self.rate.info.state_names if self.rate else {}
        ages = age_range(level_name(age), youngest)

        age_phrases = [] if age is None else [_at_age(ages)]
        if str(state) in special_states:
            return [_Phrase("", special_states[str(state)]), *age_phrases]
        if state is None:
            return age_phrases
        animals = _animals_in(state)
        if age is None:
            return [_Phrase("for", animals)]
        if age == "unknown":
            return [_Phrase("for", f"{animals} of unknown age")]
        return [_Phrase("for", f"{animals} aged {ages}")]

    def _factor_level(self, variable: str, level: object) -> str:
        """Return the words for a level of any other variable, such as "sex F" or "not adult"."""
        name = variable_name(variable)
        is_defined = self.rate is not None and variable in self.rate.variables.definitions
        if is_defined and level in (0, 1):
            return name if level else f"not {name}"
        if variable == "previous_state":
            return f"{_animals_in(level)} the season before"
        return f"{name} {state_name(level_name(level))}"


def _take_marks(levels: Levels) -> list[_Phrase]:
    """Take the kind of mark, and whether the animal has two tags."""
    mark = levels.pop("mark", None)
    two_tags = levels.pop("two_tags", None)
    if two_tags is not None and mark in (None, "tag"):
        return [_Phrase("", "with two tags" if two_tags else "with one tag")]
    if mark is None:
        return []
    words = _MARKS.get(str(mark), f"mark {mark}")
    if two_tags:
        words += " and two tags"
    return [_Phrase("", words)]


def _take_since_marking(levels: Levels) -> list[_Phrase]:
    """Take the number of seasons since marking, which may be a range."""
    if "since_marking" not in levels:
        return []
    count = level_name(levels.pop("since_marking")).replace("-", "–")
    if count == "0":
        return [_Phrase("in", "the season of marking")]
    seasons = "season" if count == "1" else "seasons"
    return [_Phrase("", f"{count} {seasons} after marking")]


def _take_covariates(levels: Levels) -> list[_Phrase]:
    """Take the variables whose levels are measurements."""
    phrases = []
    for variable, level in list(levels.items()):
        is_measured = isinstance(level, float) and level not in (0, 1)
        if is_measured or variable == "trend":
            del levels[variable]
            phrases.append(_Phrase("at", f"{variable_name(variable)} {level_name(level)}"))
    return phrases


def _at_age(ages: str) -> _Phrase:
    """Return the phrase for one age, a range of ages, or an unknown age."""
    if ages == "unknown":
        return _Phrase("at", "unknown age")
    is_one_age = ages.replace(".", "").isdigit()
    return _Phrase("at", f"age {ages}" if is_one_age else f"ages {ages}")


def _animals_in(state: object) -> str:
    """Return the words for the animals in a state, such as "breeders" or "state A"."""
    if state in ("breeder", "nonbreeder"):
        return f"{state_name(str(state))}s"
    return f"state {level_name(state)}"


def _end_of_move(state: str) -> str:
    """Return the words for a state that is moved from or to. A short code is called a state."""
    return state_name(state) if len(state) > 2 else f"state {state}"


def parameter_label(parameter: Parameter, level: str) -> str:
    """Return the label of one element of a coefficient, a random effect, its sd, or a shape."""
    term = parameter.term
    name = variable_name(term) if term.isidentifier() else term
    random_effect = re.fullmatch(r"\(.*\| (.*)\)", term)
    groups = variable_name(random_effect[1]) if random_effect else ""
    match parameter.role:
        case "sd" if random_effect:
            subject = f"Standard deviation by {groups}"
        case "sd":
            subject = "Standard deviation of the spline's knots"
        case "effect" if random_effect:
            subject = f"Effect of {groups}"
        case "effect":
            subject = "Knot of the spline"
        case "slope":
            subject = f"Slope on {name}"
        case "shape":
            subject = capitalise(term.replace("_", " "))
        case "contrast":
            subject = f"Difference by {name}"
        case _ if term in ("", "1"):
            subject = "Intercept"
        case _:
            subject = f"Coefficient of {name}"
    return subject if level == "all" else f"{subject} ({state_name(level)})"


def row_label(study: Tables, row: Row | Cell) -> str:
    """Return the label of a row of a summary, with the name of its quantity."""
    if isinstance(row, Row) and row.parameter and row.rate:
        level = row.label.partition("[")[2][:-1] or "all"
        return with_quantity(row.rate.name, parameter_label(row.parameter, level))
    rate = row.rate if isinstance(row, Row) else None
    cell = Wording(study, row.name, rate).label(row.levels)
    return with_quantity(row.name, cell)


def with_quantity(name: str, label: str) -> str:
    """Return a label after the name of its quantity, as in "Survival: breeders aged 4–14"."""
    if not label:
        return display_name(name)
    first_word, space, rest = label.partition(" ")
    if first_word[1:].islower():
        first_word = first_word.lower()
    return f"{display_name(name)}: {first_word}{space}{rest}"
