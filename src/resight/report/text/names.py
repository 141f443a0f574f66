"""Rates, variables, levels and seasons, as a person would write them."""

from collections.abc import Mapping

from resight.formula.rates.rate import Rate
from resight.study.tables import Tables

_OWN_WORDS = {
    "to_tags": "Tags left",
    "tags": "Tags borne",
    "to_state": "Next state",
    "since_marking": "Seasons since marking",
    "m_array": "M-array",
    "kaplan_meier": "Kaplan-Meier",
}


def words(name: object) -> str:
    """A rate or a variable.

    A name with capitals or digits is the user's own, and stays as it is.
    """
    text = _OWN_WORDS.get(str(name), str(name))
    return (
        text.replace("_", " ").capitalize()
        if text.replace("_", "").isalpha() and text.islower()
        else text
    )


def hyphenated(text: str) -> str:
    """A status, as it is written in prose."""
    return text.replace("nonbreeder", "non-breeder")


def season_name(study: Tables, season: int, interval: bool = False) -> str:
    """A season, or the `interval` that starts in it."""
    if interval:
        return interval_name(study, season, season + 1)
    return f"{season - 1}/{season % 100:02}" if study.spans_new_year else str(season)


def interval_name(study: Tables, start: int, end: int) -> str:
    """From one season to a later one."""
    if study.spans_new_year:
        return "–".join(f"{(season - 1) % 100:02}/{season % 100:02}" for season in (start, end))
    return f"{start}–{end % 100:02}" if start > 1000 else f"{start}–{end}"


def axis_title(rate: Rate, variable: str) -> str:
    """A variable of this rate."""
    if rate.timing == "interval" and variable == "season":
        return "Interval between seasons"
    if rate.timing == "interval" and variable in ("age", "age_class", "state"):
        return f"{words(variable)} at the interval's start"
    if variable == rate.target and variable not in _OWN_WORDS and rate.origin:
        return (
            f"{'Next' if rate.timing == 'interval' else 'Recorded'} {rate.origin.replace('_', ' ')}"
        )
    return words(variable)


def tick(study: Tables, rate: Rate, variable: str, level: object) -> str:
    """One level, on an axis that already names its variable."""
    if variable == "season":
        return season_name(study, int(float(str(level))), rate.timing == "interval")
    if variable == "age_class":
        return ages_of(str(level), rate.info.least_age)
    return f"{level:.3g}" if isinstance(level, float) else hyphenated(str(level))


def ages_of(age_class: str, least: int) -> str:
    """Those of a class such as 0-3 or 15+, from the `least` at which a rate applies."""
    first, dash, last = age_class.partition("-")
    if dash and int(first) < least <= int(last):
        return last if least == int(last) else f"{least}–{last}"
    if age_class.endswith("+") and int(age_class[:-1]) < least:
        return f"{least}+"
    return age_class.replace("-", "–")


def caption(study: Tables, rate: Rate, levels: Mapping[str, object]) -> str:
    """A level of each of some variables, for a legend or a panel's title. The state comes last."""
    ordered = sorted(levels, key=lambda variable: variable == "state")
    text = ", ".join(
        filter(None, (_phrase(study, rate, variable, levels[variable]) for variable in ordered))
    )
    if "two_tags" in levels and text in ("", "tag"):
        return "one tag"
    return text.replace("tag, two tags", "two tags")


def _phrase(study: Tables, rate: Rate, variable: str, level: object) -> str:
    text = tick(study, rate, variable, level)
    if variable in rate.info.plain_variables:
        return text
    if variable == rate.origin and variable != "tags":
        return f"{'from' if rate.timing == 'interval' else 'truly'} {text}"
    match variable:
        case "season" | "model" | "mark":
            return text
        case "state" if level in rate.info.state_names:
            return hyphenated(rate.info.state_names[str(level)])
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
    return f"{words(variable).lower() if variable.islower() else variable} {text}"
