"""The differences and trends in a quantity, in words.

A `Pattern` is one comparison, which `results/tables/patterns.py` has judged to be clear or not. The
sentences give only the directions of the clear ones. Their sizes are left to a table.

A *group* is the levels of the other variables among which a comparison was made, such as breeders.
"""

from collections.abc import Collection, Sequence
from itertools import groupby

from resight.report.text.names import capitalise, join_words, variable_name
from resight.report.text.phrases import Wording
from resight.results.tables.patterns import Pattern

_MAX_SENTENCES = 3  # for one variable
_MAX_NAMED_GROUPS = 3  # in one sentence


def pattern_sentences(
    patterns: Sequence[Pattern], wording: Wording, left_out: Collection[str]
) -> list[str]:
    """Return sentences on the clear patterns of each variable, and then on the variables with none.

    `left_out` has the variables that some of the models of an average lack.
    """
    sentences = []
    unclear = []
    for variable, consecutive in groupby(patterns, key=lambda pattern: pattern.variable):
        of_variable = list(consecutive)
        if of_variable[0].kind == "difference":
            claims = _difference_sentences(of_variable, wording)
        else:
            claims = _slope_sentences(of_variable, wording)
        sentences += claims[:_MAX_SENTENCES]
        if len(claims) > _MAX_SENTENCES:
            sentences.append(f"It differs by {variable_name(variable)} in other ways too.")
        if not claims:
            unclear.append(variable)

    in_every_model = [variable for variable in unclear if variable not in left_out]
    in_some_models = [variable for variable in unclear if variable in left_out]
    if in_every_model:
        sentences.append(f"The data show {_nothing_clear(in_every_model)}.")
    if in_some_models:
        sentences.append(
            f"The average shows {_nothing_clear(in_some_models)}, but some of its models allow "
            "none: see their weights."
        )
    return sentences


def pattern_label(pattern: Pattern, wording: Wording) -> str:
    """Return the label of a pattern's row in the table of differences and trends."""
    qualifiers = []
    group = wording.clause(pattern.among)
    if group:
        qualifiers.append(group)
    if pattern.is_mean:
        qualifiers.append("on average")
    if pattern.kind == "trend":
        return f"Change a season {', '.join(qualifiers)}".strip()
    start, end = _ends(pattern, wording)
    return capitalise(", ".join([f"{end} minus {start}", *qualifiers]))


def _nothing_clear(variables: list[str]) -> str:
    """Return a phrase such as "no clear difference by sex or weight"."""
    phrases = []
    names = [variable_name(variable) for variable in variables if variable != "season"]
    if names:
        phrases.append(f"no clear difference by {join_words(names, 'or')}")
    if "season" in variables:
        phrases.append("no clear trend over the seasons")
    return join_words(phrases)


def _difference_sentences(patterns: list[Pattern], wording: Wording) -> list[str]:
    """Return sentences such as "It is higher for sex F than for sex M", for one factor.

    Levels that are above the same other levels, in the same groups, share a sentence.
    """
    levels_below = _levels_below(patterns, wording)
    widest_first = sorted(levels_below, key=lambda key: -len(levels_below[key]))
    levels_above: dict[tuple[tuple[object, ...], str], list[object]] = {}
    for level, groups in widest_first:
        below = tuple(levels_below[level, groups])
        levels_above.setdefault((below, groups), []).append(level)

    variable = patterns[0].variable
    subject = _subject(patterns)
    sentences = []
    for (below, groups), above in levels_above.items():
        higher = join_words([wording.clause({variable: level}) for level in above], "and")
        lower = join_words([wording.clause({variable: level}) for level in below], "or")
        sentences.append(f"{subject} is higher {higher} than {lower}{groups}.")
    return sentences


def _levels_below(
    patterns: list[Pattern], wording: Wording
) -> dict[tuple[object, str], list[object]]:
    """Return the levels that are clearly below a level, by that level and the groups where so."""
    by_pair: dict[tuple[object, object], list[Pattern]] = {}
    for pattern in patterns:
        by_pair.setdefault((pattern.start, pattern.end), []).append(pattern)

    levels_below: dict[tuple[object, str], list[object]] = {}
    for (start, end), comparisons in by_pair.items():
        clear = [pattern for pattern in comparisons if pattern.is_clear]
        rises = [pattern for pattern in clear if pattern.point > 0]
        falls = [pattern for pattern in clear if pattern.point < 0]
        for higher, lower, evidence in [(end, start, rises), (start, end, falls)]:
            if evidence:
                groups = [wording.clause(pattern.among) for pattern in evidence]
                key = (higher, _in_groups(groups, out_of=len(comparisons)))
                levels_below.setdefault(key, []).append(lower)
    return levels_below


def _slope_sentences(patterns: list[Pattern], wording: Wording) -> list[str]:
    """Return sentences such as "It rises from age 4 to age 9 and falls from age 9 to age 17".

    Groups in which the quantity takes the same course along the variable share a sentence.
    """
    course_in_group = {}
    for group, stretches in groupby(patterns, key=lambda pattern: wording.clause(pattern.among)):
        clear = [stretch for stretch in stretches if stretch.is_clear]
        course_in_group[group] = join_words([_rise_or_fall(stretch, wording) for stretch in clear])

    groups_with_course: dict[str, list[str]] = {}
    for group, course in course_in_group.items():
        if course:
            groups_with_course.setdefault(course, []).append(group)

    subject = _subject(patterns)
    sentences = []
    for course, groups in groups_with_course.items():
        where = _in_groups(groups, out_of=len(course_in_group))
        sentences.append(f"{subject} {course}{where}.")
    return sentences


def _rise_or_fall(pattern: Pattern, wording: Wording) -> str:
    """Return the words for one clear change, such as "rises with weight"."""
    verb = "rise" if pattern.point > 0 else "fall"
    if pattern.kind == "trend":
        return f"tends to {verb} over the seasons"
    if pattern.kind == "whole" and pattern.variable != "season":
        return f"{verb}s with {variable_name(pattern.variable)}"
    start, end = _ends(pattern, wording)
    return f"{verb}s from {start} to {end}"


def _ends(pattern: Pattern, wording: Wording) -> tuple[str, str]:
    """Return the names of the two levels that a pattern compares."""
    start = wording.words({pattern.variable: pattern.start})
    end = wording.words({pattern.variable: pattern.end})
    return start, end


def _subject(patterns: list[Pattern]) -> str:
    """Return the opening of a sentence, which says so if it compares means over other variables."""
    compares_means = any(pattern.is_mean and pattern.kind != "trend" for pattern in patterns)
    return "On average it" if compares_means else "It"


def _in_groups(groups: list[str], out_of: int) -> str:
    """Return the end of a sentence that holds in some groups, or nothing if it holds in all."""
    if len(groups) == out_of:
        return ""
    if len(groups) > _MAX_NAMED_GROUPS:
        return ", in some groups"
    return f", {join_words(groups)}"
