"""What was found, in sentences. A page, the terminal and a notebook all give these."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.formula.rates.rate import Prominence
from resight.inference.intervals import BOUNDARY, CONFOUNDED, FIXED, NO_DATA
from resight.report.text.pattern_sentences import pattern_sentences
from resight.report.text.phrases import Wording, Written, capitalised, joined, noun
from resight.report.text.verdict import Judgement
from resight.results.tables.patterns import Pattern, is_left_out_by_some, patterns
from resight.results.tables.tidy import PRIOR, Levels, Tabulator, Tidy

_MOST_QUOTED = 3
_WIDTH = 100  # of the terminal's lines
_WHY_NOT = {
    CONFOUNDED: "confounded with other estimates",
    NO_DATA: "left open by these data",
    PRIOR: "informed by little but the prior",
}


class Findings(NamedTuple):
    """The `verdict` always comes before the `paragraphs`. The `note` says how to read them.

    Every estimate in them is a row of one of the `tables`, and each claim of a difference is one of
    the `patterns`.
    """

    verdict: Sequence[Judgement]
    paragraphs: list[str]
    note: str
    tables: list[Tidy]
    patterns: Mapping[str, list[Pattern]]

    def __str__(self) -> str:
        blocks = [verdict_as_text(self.verdict), *map(_wrapped, (*self.paragraphs, self.note))]
        return "\n\n".join(blocks)


def verdict_as_text(verdict: Sequence[Judgement]) -> str:
    """Each headline, with its details below."""
    lines = []
    for one in verdict:
        lines += [one.headline, *(_wrapped(line, bullet="  - ") for line in one.details)]
    return "\n".join(lines)


def _wrapped(text: str, bullet: str = "") -> str:
    indent = " " * len(bullet)
    return textwrap.fill(
        text, _WIDTH, initial_indent=bullet, subsequent_indent=indent, break_on_hyphens=False
    )


def findings(tabulator: Tabulator, verdict: Sequence[Judgement]) -> Findings:
    """A paragraph for each main quantity, and one for all that support them."""
    tables = billed(tabulator)
    main = [one for one in tables if one.info.prominence in (Prominence.LEAD, Prominence.MAIN)]
    found = {one.name: patterns(tabulator, one.name) for one in main}
    paragraphs = [" ".join(_sentences(tabulator, one, found[one.name])) for one in main]
    supporting = [
        sentence for one in tables[len(main) :] for sentence in _sentences(tabulator, one, [])
    ]
    if supporting:
        paragraphs.append(" ".join(supporting))
    return Findings(verdict, paragraphs, _note(tabulator), tables, found)


def billed(tabulator: Tabulator) -> list[Tidy]:
    """What a reader wants first, without its fixed cells.

    Detection comes last, and only if it is quickly said.
    """
    each = [one.where(one.notes != FIXED).moves for one in tabulator.typical.values()]
    wanted = [
        one
        for one in each
        if one.info.prominence or (one.info.nuisance and len(one) <= _MOST_QUOTED)
    ]
    return sorted(filter(len, wanted), key=lambda one: one.info.prominence or max(Prominence) + 1)


def quotable(tidy: Tidy) -> Tidy:
    """Without the values that are no findings."""
    return tidy.where(~np.isin(tidy.notes, list(_WHY_NOT)))


def wording(tabulator: Tabulator, tidy: Tidy) -> Wording:
    """For the cells of this table."""
    return Wording(tabulator.study, tidy.name, tidy.rate)


def _sentences(tabulator: Tabulator, tidy: Tidy, found: list[Pattern]) -> Iterator[str]:
    subject, quoted, say = noun(tidy.name, tidy.info), quotable(tidy), wording(tabulator, tidy)
    reasons = joined([reason for note, reason in _WHY_NOT.items() if note in tidy.notes], "or")
    if not len(quoted):
        yield f"{capitalised(subject)} cannot be reported: it is {reasons}."
        return
    shared = {
        name: level for name, level in tidy.levels[0].items() if tidy.cells[name].nunique() == 1
    }
    # a move is named by both its ends
    if tidy.rate and not {tidy.rate.origin, tidy.rate.target} <= shared.keys():
        shared = {
            name: level
            for name, level in shared.items()
            if name not in (tidy.rate.origin, tidy.rate.target)
        }
    quoted, cells = _without_repeats(quoted)
    values = [
        f"{_with_interval(written, note)} {say.clause({k: v for k, v in levels.items() if k not in shared})}".strip()
        for written, note, levels in zip(Written.each(quoted), quoted.notes, cells, strict=True)
    ]
    setting = " ".join(filter(None, [_typically(tabulator, tidy), say.clause(shared)]))
    yield capitalised(f"{f'{setting}, ' if setting else ''}{subject} {_predicate(quoted, values)}.")
    left_out = [
        name
        for name in {one.variable for one in found}
        if is_left_out_by_some(tabulator, tidy, name)
    ]
    yield from pattern_sentences(found, say, left_out)
    if reasons:
        yield f"Some of its values are left out, being {reasons}."


def _without_repeats(tidy: Tidy) -> tuple[Tidy, list[Levels]]:
    """One row for each run of ages, or of seasons since marking, that share an estimate; and its
    cell, as a range.
    """
    scale = next((name for name in ("age", "since_marking") if name in tidy.cells), None)
    if scale is None or not (pd.to_numeric(tidy.cells[scale], errors="coerce") % 1 == 0).all():
        return tidy, tidy.levels
    rows = tidy.cells.assign(_point=tidy.point).sort_values(
        [*tidy.cells.columns.drop(scale), scale]
    )
    alike = rows.drop(columns=scale)
    opens_run = (alike != alike.shift()).any(axis=1) | (rows[scale].diff() != 1)
    ends = rows[scale].groupby(opens_run.cumsum()).transform("max").reindex(tidy.cells.index)
    kept = opens_run.reindex(tidy.cells.index).to_numpy()
    firsts = tidy.where(kept)
    return firsts, [
        cell | {scale: f"{cell[scale]:g}-{end:g}"} if end != cell[scale] else cell
        for cell, end in zip(firsts.levels, ends[kept], strict=True)
    ]


def _with_interval(written: Written, note: str) -> str:
    if note == BOUNDARY:
        return (
            f"{written.point} (on a boundary{f'; {written.interval}' if written.interval else ''})"
        )
    return f"{written.point} ({written.interval})" if written.interval else written.point


def _typically(tabulator: Tabulator, tidy: Tidy) -> str:
    rates = tabulator.rates(tidy.name) if tidy.rate else []
    has_year_effects = "season" not in tidy.cells and any("season" in rate.needs for rate in rates)
    season, animal = "in a typical season", "for a typical animal"
    return " and ".join(
        [
            *([season] if has_year_effects else []),
            *([animal] if any(r.individual for r in rates) else []),
        ]
    )


def _predicate(quoted: Tidy, values: list[str]) -> str:
    # the latest is what counts
    if len(values) > 1 and quoted.rate is None and list(quoted.cells) == ["season"]:
        return f"goes from {values[0]} to {values[-1]}"
    if len(values) <= _MOST_QUOTED:
        return f"is {joined(values)}"
    return f"ranges from {values[quoted.point.argmin()]} up to {values[quoted.point.argmax()]}"


def _note(tabulator: Tabulator) -> str:
    point = "posterior medians" if tabulator.has_draws else "maximum-likelihood estimates"
    likelihood = tabulator.source.members[0].likelihood
    sentences = [f"These are {point}, with 95% intervals.", likelihood.survival_is.sentence]
    if "survival" in tabulator.typical:
        are_uneven = (occasions := likelihood.rates.occasions) and not np.allclose(
            occasions.intervals, 1
        )
        span = (
            "for one year, however long the interval"
            if are_uneven
            else "from one season to the next"
        )
        sentences.append(f"It is {span}.")
    if tabulator.study.simulated:
        sentences.append("The data are simulated.")
    return " ".join(sentences)
