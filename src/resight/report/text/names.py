"""The names of rates, variables, levels and seasons, as a person would write them."""

from collections.abc import Mapping, Sequence

import numpy as np

from resight.formula.rates.rate import Rate
from resight.study.tables import Tables

MIN_CALENDAR_YEAR = 1001  # a season with a lower number is a count from the study's start

_SPECIAL_NAMES = {
    "to_tags": "Tags left",
    "tags": "Tags borne",
    "to_state": "Next state",
    "since_marking": "Seasons since marking",
    "m_array": "M-array",
    "kaplan_meier": "Kaplan-Meier",
}


def display_name(name: object) -> str:
    """Return the name of a rate or a variable as a title: "Tag loss" for tag_loss.

    A name with capitals or digits is the user's own, and stays as it is.
    """
    text = _SPECIAL_NAMES.get(str(name), str(name))
    is_plain = text.replace("_", "").isalpha() and text.islower()
    return text.replace("_", " ").capitalize() if is_plain else text


def variable_name(name: str) -> str:
    """Return the name of a rate or a variable as it stands within a sentence."""
    return display_name(name).lower() if name.islower() else name


def level_name(level: object) -> str:
    """Return a level of a variable as text. A number has four significant figures."""
    if isinstance(level, float):
        return np.format_float_positional(level, precision=4, fractional=False, trim="-")
    return str(level)


def state_name(state: str) -> str:
    """Return a state as it is written in prose, with a hyphen in "non-breeder"."""
    return state.replace("nonbreeder", "non-breeder")


def capitalise(text: str) -> str:
    """Begin a text with a capital, unless its first word has capitals of its own, as pH has."""
    first_word = text.partition(" ")[0]
    return text[0].upper() + text[1:] if first_word.islower() else text


def join_words(items: Sequence[str], conjunction: str = "and") -> str:
    """Return a list in prose, as "a, b and c"."""
    if len(items) < 2:
        return "".join(items)
    *others, last = items
    return f"{', '.join(others)} {conjunction} {last}"


def season_name(study: Tables, season: int, interval: bool = False) -> str:
    """Return the name of a season, such as 1999/00, or of the `interval` that starts in it."""
    if interval:
        return interval_name(study, season, season + 1)
    if study.spans_new_year:
        return f"{season - 1}/{season % 100:02}"
    return str(season)


def interval_name(study: Tables, start: int, end: int) -> str:
    """Return the name of the interval from one season to a later one, such as 2001–02."""
    if study.spans_new_year:
        return f"{_two_years(start)}–{_two_years(end)}"
    if start >= MIN_CALENDAR_YEAR:
        return f"{start}–{end % 100:02}"
    return f"{start}–{end}"


def _two_years(season: int) -> str:
    """Return the short name of a season that spans a new year, such as 99/00."""
    return f"{(season - 1) % 100:02}/{season % 100:02}"


def age_range(age_class: str, youngest: int) -> str:
    """Return the ages of a class such as 0-3 or 15+, from the `youngest` that a rate applies to."""
    first, dash, last = age_class.partition("-")
    if dash and int(first) < youngest <= int(last):
        return last if youngest == int(last) else f"{youngest}–{last}"
    if age_class.endswith("+") and int(age_class[:-1]) < youngest:
        return f"{youngest}+"
    return age_class.replace("-", "–")


def axis_title(rate: Rate, variable: str) -> str:
    """Return the title of an axis along one of a rate's variables."""
    is_over_interval = rate.timing == "interval"
    if is_over_interval and variable == "season":
        return "Interval between seasons"
    if is_over_interval and variable in ("age", "age_class", "state"):
        return f"{display_name(variable)} at the interval's start"
    if variable == rate.target and variable not in _SPECIAL_NAMES and rate.origin:
        which = "Next" if is_over_interval else "Recorded"
        return f"{which} {rate.origin.replace('_', ' ')}"
    return display_name(variable)


def tick_label(study: Tables, rate: Rate, variable: str, level: object) -> str:
    """Return the label of one level, on an axis that already names its variable."""
    if variable == "season":
        season = int(float(str(level)))
        return season_name(study, season, interval=rate.timing == "interval")
    if variable == "age_class":
        return age_range(str(level), rate.info.least_age)
    if isinstance(level, float):
        return f"{level:.3g}"
    return state_name(str(level))


def series_label(study: Tables, rate: Rate, levels: Mapping[str, object]) -> str:
    """Return the words for a level of each of some variables, in a legend or a panel's title.

    The state comes last.
    """
    phrases = []
    for variable in sorted(levels, key=lambda variable: variable == "state"):
        phrase = _level_label(study, rate, variable, levels[variable])
        if phrase:
            phrases.append(phrase)
    label = ", ".join(phrases)
    if "two_tags" in levels and label in ("", "tag"):
        return "one tag"
    return label.replace("tag, two tags", "two tags")


def _level_label(study: Tables, rate: Rate, variable: str, level: object) -> str:
    """Return the words for one level, with the name of its variable wherever that is needed."""
    text = tick_label(study, rate, variable, level)
    if variable in rate.info.plain_variables:
        return text
    if variable == rate.origin and variable != "tags":
        return f"from {text}" if rate.timing == "interval" else f"truly {text}"
    match variable:
        case "season" | "model" | "mark":
            return text
        case "state" if level in rate.info.state_names:
            return state_name(rate.info.state_names[str(level)])
        case "state":
            return f"state {text}" if len(text) < 3 else text
        case "tags":
            return f"from {text} tag" if level == 1 else f"from {text} tags"
        case "two_tags":
            return "two tags" if level else ""
        case "age_class":
            return f"age {text}"
    if variable in rate.variables.definitions and level in (0, 1):
        return variable if level else f"not {variable}"
    return f"{variable_name(variable)} {text}"
