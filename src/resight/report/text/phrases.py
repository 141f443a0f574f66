"""A cell of a rate in words, and an estimate in figures.

Sentences, tables and figures all take theirs from here.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from resight.formula.priors.parameters import Parameter
from resight.formula.rates.rate import Rate, RateInfo
from resight.inference.population_size import Cell
from resight.inference.summary import Row
from resight.model.abundance.headcount import RATIOS
from resight.report.text.names import ages_of, hyphenated, season_name, words
from resight.results.tables.tidy import Tidy
from resight.study.tables import Tables

_TAGS = {"0": "none", "1": "one tag", "2": "two tags"}
_MARKS = {"tag": "with tags", "brand": "with a brand", "chip": "with a chip"}


class _Phrase(NamedTuple):
    """Some `words`, and any `preposition` that joins them to a sentence."""

    preposition: str
    words: str


class Wording(NamedTuple):
    """How to name the cells of the quantity `name`, which may be a `rate`."""

    study: Tables
    name: str
    rate: Rate | None = None

    def words(self, levels: Mapping[str, object]) -> str:
        """As "breeders aged 4–14, 2003"."""
        return ", ".join(phrase.words for phrase in self._phrases(levels))

    def label(self, levels: Mapping[str, object]) -> str:
        """The same, for a row of a table."""
        return capitalised(self.words(levels))

    def clause(self, levels: Mapping[str, object]) -> str:
        """For a sentence, as "for breeders aged 4–14 in 2003"."""
        return " ".join(" ".join(filter(None, phrase)) for phrase in self._phrases(levels))

    def _phrases(self, given: Mapping[str, object]) -> list[_Phrase]:
        levels = {
            name: level for name, level in given.items() if (name, level) != ("state", "alive")
        }
        move, marks, season = self._move(levels), _marks(levels), levels.pop("season", None)
        animals, since_marking = self._animals(levels), _since_marking(levels)
        numbers = {
            name: levels.pop(name)
            for name, level in dict(levels).items()
            if _is_measured(name, level)
        }
        kinds = [
            *animals,
            *(_Phrase("for", self._kind(name, level)) for name, level in levels.items()),
        ]
        if len(kinds) > 1 and all(preposition == "for" for preposition, _ in kinds):
            kinds = [_Phrase("for", ", ".join(text for _, text in kinds))]
        measures = [
            _Phrase("at", f"{variable_name(name)} {level_name(level)}")
            for name, level in numbers.items()
        ]
        return [
            *kinds,
            *marks,
            *since_marking,
            *measures,
            *move,
            *([] if season is None else [self._season(season)]),
        ]

    # Each of these takes the variables that it puts into words out of `levels`.

    def _animals(self, levels: dict[str, object]) -> list[_Phrase]:
        age, state = levels.pop("age", levels.pop("age_class", None)), levels.pop("state", None)
        ages = ages_of(level_name(age), self.rate.info.least_age if self.rate else 0)
        if str(state) in (own := self.rate.info.state_names if self.rate else {}):
            return [_Phrase("", own[str(state)]), *([] if age is None else [_age(ages)])]
        if state is None:
            return [] if age is None else [_age(ages)]
        if age is None:
            return [_Phrase("for", _state(state))]
        return [
            _Phrase(
                "for", f"{_state(state)} {'of unknown age' if age == 'unknown' else f'aged {ages}'}"
            )
        ]

    def _move(self, levels: dict[str, object]) -> list[_Phrase]:
        rate = self.rate
        if rate is None or rate.origin not in levels or rate.target not in levels:
            return []
        start, end = (
            level_name(levels.pop(str(rate.origin))),
            level_name(levels.pop(str(rate.target))),
        )
        if rate.timing != "interval":
            return [_Phrase("when", f"truly {hyphenated(start)} and recorded as {hyphenated(end)}")]
        if rate.origin == "tags":
            start, end = _TAGS.get(start, start), _TAGS.get(end, end)
        elif rate.origin == "state":
            start, end = (
                hyphenated(one) if len(one) > 2 else f"state {one}" for one in (start, end)
            )
        return [
            _Phrase(
                "",
                f"keeping {start}"
                if start == end and rate.origin == "tags"
                else f"from {start} to {end}",
            )
        ]

    def _kind(self, name: str, level: object) -> str:
        if self.rate and name in self.rate.variables.definitions and level in (0, 1):
            return variable_name(name) if level else f"not {variable_name(name)}"
        if name == "previous_state":
            return f"{_state(level)} the season before"
        return f"{variable_name(name)} {hyphenated(level_name(level))}"

    def _season(self, level: object) -> _Phrase:
        season = int(float(str(level)))
        if self.name in ("recruits", *RATIOS) and self.rate is None:
            return _Phrase("", f"from {_named_season(self.study, season, False)}")
        return _Phrase(
            "in",
            _named_season(self.study, season, bool(self.rate and self.rate.timing == "interval")),
        )


def _named_season(study: Tables, season: int, is_interval: bool) -> str:
    name = season_name(study, season, is_interval)
    return name if season > 1000 else f"season{'s' if is_interval else ''} {name}"


def _marks(levels: dict[str, object]) -> list[_Phrase]:
    mark, two_tags = levels.pop("mark", None), levels.pop("two_tags", None)
    if two_tags is not None and mark in (None, "tag"):
        return [_Phrase("", "with two tags" if two_tags else "with one tag")]
    if mark is None:
        return []
    return [
        _Phrase("", _MARKS.get(str(mark), f"mark {mark}") + (" and two tags" if two_tags else ""))
    ]


def _since_marking(levels: dict[str, object]) -> list[_Phrase]:
    if "since_marking" not in levels:
        return []
    seasons = level_name(levels.pop("since_marking")).replace("-", "–")
    if seasons == "0":
        return [_Phrase("in", "the season of marking")]
    return [_Phrase("", f"{seasons} season{'' if seasons == '1' else 's'} after marking")]


def _age(ages: str) -> _Phrase:
    if ages == "unknown":
        return _Phrase("at", "unknown age")
    return _Phrase("at", f"age {ages}" if ages.replace(".", "").isdigit() else f"ages {ages}")


def _state(level: object) -> str:
    return (
        f"{hyphenated(str(level))}s"
        if level in ("breeder", "nonbreeder")
        else f"state {level_name(level)}"
    )


def _is_measured(name: str, level: object) -> bool:
    return name == "trend" or (isinstance(level, float) and level not in (0, 1))


def level_name(level: object) -> str:
    """A number has four significant figures."""
    return (
        np.format_float_positional(level, 4, fractional=False, trim="-")
        if isinstance(level, float)
        else str(level)
    )


def variable_name(name: str) -> str:
    """Within a sentence."""
    return words(name).lower() if name.islower() else name


def capitalised(text: str) -> str:
    """A first word with capitals of its own, such as pH, is left alone."""
    return text[0].upper() + text[1:] if text.partition(" ")[0].islower() else text


def joined(items: Sequence[str], conjunction: str = "and") -> str:
    """As "a, b and c"."""
    return (
        f"{', '.join(items[:-1])} {conjunction} {items[-1]}" if len(items) > 1 else "".join(items)
    )


def noun(name: str, traits: RateInfo) -> str:
    """What a sentence calls a quantity."""
    return traits.noun or (
        traits.title.lower() if traits.nuisance and traits.title else variable_name(name)
    )


def of_parameter(parameter: Parameter, level: str) -> str:
    """One element of a coefficient, a standard deviation or a curve's shape."""
    term, group = parameter.term, re.fullmatch(r"\(.*\| (.*)\)", parameter.term)
    name, groups = (
        variable_name(term) if term.isidentifier() else term,
        variable_name(group[1]) if group else "",
    )
    match parameter.role:
        case "sd":
            subject = (
                f"Standard deviation by {groups}"
                if group
                else "Standard deviation of the spline's knots"
            )
        case "effect":
            subject = f"Effect of {groups}" if group else "Knot of the spline"
        case "slope":
            subject = f"Slope on {name}"
        case "shape":
            subject = capitalised(term.replace("_", " "))
        case "contrast":
            subject = f"Difference by {name}"
        case _:
            subject = "Intercept" if term in ("", "1") else f"Coefficient of {name}"
    return subject if level == "all" else f"{subject} ({hyphenated(level)})"


def of_row(study: Tables, row: Row | Cell) -> str:
    """A row of a summary, with the name of its rate."""
    if isinstance(row, Row) and row.parameter and row.rate:
        return titled(
            row.rate.name, of_parameter(row.parameter, row.label.partition("[")[2][:-1] or "all")
        )
    return titled(
        row.name,
        Wording(study, row.name, row.rate if isinstance(row, Row) else None).label(row.levels),
    )


def titled(name: str, label: str) -> str:
    """As "Survival: breeders aged 4–14"."""
    first, space, rest = label.partition(" ")
    return (
        f"{words(name)}: {first.lower() if first[1:].islower() else first}{space}{rest}"
        if label
        else words(name)
    )


class Written(NamedTuple):
    """An estimate, its interval and its error, all to the same decimal place.

    Any that is missing is empty.
    """

    point: str
    interval: str
    error: str

    @classmethod
    def of(
        cls, point: float, lower: float, upper: float, error: float = np.nan, whole: bool = False
    ) -> "Written":
        """To three decimals, but fewer for a large number and more for a small one."""
        size = max(abs(np.nan_to_num([point, lower, upper], posinf=0, neginf=0)))
        # one far limit must not round the estimate away
        size = max(abs(point), 1) if size >= 10 else size
        places = 0 if whole or size >= 100 else 1 if size >= 10 else 3
        # any smaller is an error of rounding
        if 1e-9 < size < 0.01 and upper > lower and not whole:
            places = 1 - int(np.floor(np.log10(size)))

        def text(value: float) -> str:
            return "" if np.isnan(value) else f"{value:z,.{places}f}".replace("-", "−")

        has_interval = not (np.isnan(lower) or np.isnan(upper) or lower == upper == point)
        return cls(
            text(point), f"{text(lower)} to {text(upper)}" if has_interval else "", text(error)
        )

    @classmethod
    def each(cls, tidy: Tidy) -> list["Written"]:
        """For every row."""
        columns = zip(tidy.point, tidy.limits[0], tidy.limits[-1], tidy.error, strict=True)
        return [cls.of(*values, whole=tidy.counts_animals) for values in columns]
