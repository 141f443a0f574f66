"""What differs and what trends, in words. Their sizes are left to the table of differences."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby

from resight.report.text.phrases import Wording, capitalised, joined, variable_name
from resight.results.tables.patterns import Pattern

_MOST_SENTENCES = 3  # for one variable
_MOST_NAMED = 3  # of the groups in which a pattern holds


def pattern_sentences(
    found: Sequence[Pattern], say: Wording, left_out: Collection[str]
) -> Iterator[str]:
    """Those that are clear, variable by variable; and then which have none.

    Some models lack those `left_out`.
    """
    unclear = []
    for variable, group in groupby(found, key=lambda one: one.variable):
        own = list(group)
        sentences = _differences(own, say) if own[0].kind == "difference" else _courses(own, say)
        yield from sentences[:_MOST_SENTENCES]
        if len(sentences) > _MOST_SENTENCES:
            yield f"It differs by {variable_name(variable)} in other ways too."
        elif not sentences:
            unclear.append(variable)
    if in_every_model := [variable for variable in unclear if variable not in left_out]:
        yield f"The data show {_nothing_clear(in_every_model)}."
    if in_some := [variable for variable in unclear if variable in left_out]:
        yield (
            f"The average shows {_nothing_clear(in_some)}, but some of its models allow none: see "
            "their weights."
        )


def _nothing_clear(variables: list[str]) -> str:
    names = [variable_name(variable) for variable in variables if variable != "season"]
    lacking = [f"no clear difference by {joined(names, 'or')}"] if names else []
    return joined(
        [*lacking, "no clear trend over the seasons"] if "season" in variables else lacking
    )


def comparison(pattern: Pattern, say: Wording) -> str:
    """Its row in the table of differences."""
    among = ", ".join(
        filter(None, [say.clause(pattern.among), "on average" if pattern.is_mean else ""])
    )
    if pattern.kind == "trend":
        return f"Change a season {among}".strip()
    start, end = (say.words({pattern.variable: level}) for level in (pattern.start, pattern.end))
    return capitalised(f"{end} minus {start}{f', {among}' if among else ''}")


def _differences(found: list[Pattern], say: Wording) -> list[str]:
    """One sentence for the levels that are above the same others, in the same groups."""
    variable, lower_ones = found[0].variable, dict[tuple[object, str], list[object]]()
    for start, end in dict.fromkeys((one.start, one.end) for one in found):
        pair = [one for one in found if (one.start, one.end) == (start, end)]
        for higher, below, sign in ((end, start, 1), (start, end, -1)):
            if clear := [one for one in pair if one.is_clear and one.point * sign > 0]:
                where = _where([say.clause(one.among) for one in clear], len(pair))
                lower_ones.setdefault((higher, where), []).append(below)

    higher_ones: dict[tuple[tuple[object, ...], str], list[object]] = {}
    for (higher, where), lower in sorted(lower_ones.items(), key=lambda item: -len(item[1])):
        higher_ones.setdefault((tuple(lower), where), []).append(higher)

    def clauses(levels: Iterable[object], conjunction: str) -> str:
        return joined([say.clause({variable: level}) for level in levels], conjunction)

    return [
        f"{_subject(found)} is higher {clauses(higher, 'and')} than {clauses(lower, 'or')}{where}."
        for (lower, where), higher in higher_ones.items()
    ]


def _courses(found: list[Pattern], say: Wording) -> list[str]:
    """One sentence for each course that the rate takes along a scale, with the groups in which it
    does.
    """
    courses = {
        among: _course(list(own), say)
        for among, own in groupby(found, key=lambda one: say.clause(one.among))
    }
    return [
        f"{_subject(found)} "
        f"{course}{_where([among for among, own in courses.items() if own == course], len(courses))}."
        for course in dict.fromkeys(filter(None, courses.values()))
    ]


def _course(stretches: list[Pattern], say: Wording) -> str:
    """As "rises from age 4 to age 9 and falls from age 9 to age 17", for the stretches that are
    clear.
    """
    return joined([_stretch(one, say) for one in stretches if one.is_clear])


def _stretch(pattern: Pattern, say: Wording) -> str:
    verb = "rise" if pattern.point > 0 else "fall"
    if pattern.kind == "trend":
        return f"tends to {verb} over the seasons"
    if pattern.kind == "whole" and pattern.variable != "season":
        return f"{verb}s with {variable_name(pattern.variable)}"
    start, end = (say.words({pattern.variable: level}) for level in (pattern.start, pattern.end))
    return f"{verb}s from {start} to {end}"


def _subject(found: list[Pattern]) -> str:
    return "On average it" if any(one.is_mean and one.kind != "trend" for one in found) else "It"


def _where(groups: list[str], out_of: int) -> str:
    """Nothing need be said of a pattern that holds in every group."""
    if len(groups) == out_of:
        return ""
    return f", {joined(groups)}" if len(groups) <= _MOST_NAMED else ", in some groups"
