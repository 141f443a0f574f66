"""The findings: the main estimates, in sentences.

A page, the terminal and a notebook all give the same ones.
"""

import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.formula.rates.rate_spec import Prominence
from resight.inference.intervals import BOUNDARY, CONFOUNDED, FIXED, NO_DATA
from resight.report.text.names import capitalise, join_words, variable_name
from resight.report.text.pattern_sentences import pattern_sentences
from resight.report.text.phrases import Wording
from resight.report.text.rounding import Rounded, round_table
from resight.report.text.verdict import Judgement
from resight.results.tables.patterns import Pattern, is_left_out_by_some, patterns
from resight.results.tables.tabulator import Tabulator
from resight.results.tables.tidy import PRIOR, Levels, Tidy

_MAX_QUOTED = 3  # values of one quantity. Of more, only the range is given
_TERMINAL_WIDTH = 100

# The notes that keep a value out of the findings, and the words for each.
_REASONS_WITHHELD = {
    CONFOUNDED: "confounded with other estimates",
    NO_DATA: "left open by these data",
    PRIOR: "informed by little but the prior",
}


class Findings(NamedTuple):
    """The findings of a result or of an average.

    Attributes
    ----------
    verdict : sequence of Judgement
        How far to trust the findings. It is always shown before them.
    paragraphs : list of str
    note : str
        How to read the paragraphs.
    tables : list of Tidy
        Every estimate in the paragraphs is a row of one of these.
    patterns : dict
        The differences and trends that were looked at, by quantity. Every claim is one of these.
    """

    verdict: Sequence[Judgement]
    paragraphs: list[str]
    note: str
    tables: list[Tidy]
    patterns: Mapping[str, list[Pattern]]

    def __str__(self) -> str:
        blocks = [_wrap(text) for text in [*self.paragraphs, self.note]]
        return "\n\n".join([verdict_as_text(self.verdict), *blocks])


def verdict_as_text(verdict: Sequence[Judgement]) -> str:
    """Return a verdict for the terminal: each headline, with its details below."""
    lines = []
    for judgement in verdict:
        lines.append(judgement.headline)
        lines += [_wrap(detail, bullet="  - ") for detail in judgement.details]
    return "\n".join(lines)


def _wrap(text: str, bullet: str = "") -> str:
    """Break a paragraph into lines for the terminal."""
    return textwrap.fill(
        text,
        width=_TERMINAL_WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_on_hyphens=False,
    )


def findings(tabulator: Tabulator, verdict: Sequence[Judgement]) -> Findings:
    """Write a paragraph for each main quantity, and one for all the supporting quantities."""
    tables = prominent_tables(tabulator)
    patterns_by_name = {}
    paragraphs = []
    supporting_sentences = []
    for tidy in tables:
        if tidy.info.prominence in (Prominence.LEAD, Prominence.MAIN):
            patterns_by_name[tidy.name] = patterns(tabulator, tidy.name)
            sentences = _describe(tabulator, tidy, patterns_by_name[tidy.name])
            paragraphs.append(" ".join(sentences))
        else:
            supporting_sentences += _describe(tabulator, tidy, patterns_of_table=[])
    if supporting_sentences:
        paragraphs.append(" ".join(supporting_sentences))
    return Findings(verdict, paragraphs, _reading_note(tabulator), tables, patterns_by_name)


def prominent_tables(tabulator: Tabulator) -> list[Tidy]:
    """Return the tables that a reader wants, the most prominent first, without their fixed cells.

    A nuisance rate, such as detection, comes last, and only if it is quickly said.
    """
    tables = []
    for whole_table in tabulator.typical.values():
        tidy = whole_table.where(whole_table.notes != FIXED).moves
        is_brief_nuisance = tidy.info.is_nuisance and len(tidy) <= _MAX_QUOTED
        if len(tidy) and (tidy.info.prominence or is_brief_nuisance):
            tables.append(tidy)
    least_prominent = max(Prominence) + 1
    return sorted(tables, key=lambda tidy: tidy.info.prominence or least_prominent)


def reportable(tidy: Tidy) -> Tidy:
    """Return a table without the values that the data do not determine."""
    is_withheld = np.isin(tidy.notes, list(_REASONS_WITHHELD))
    return tidy.where(~is_withheld)


def _describe(tabulator: Tabulator, tidy: Tidy, patterns_of_table: list[Pattern]) -> list[str]:
    """Return the sentences on one quantity: its values, its patterns, and what is withheld."""
    reasons = [reason for note, reason in _REASONS_WITHHELD.items() if note in tidy.notes]
    why_withheld = join_words(reasons, "or")
    if not len(reportable(tidy)):
        return [f"{capitalise(_noun(tidy))} cannot be reported: it is {why_withheld}."]

    variables = {pattern.variable for pattern in patterns_of_table}
    left_out = [name for name in variables if is_left_out_by_some(tabulator, tidy, name)]
    wording = Wording.from_table(tabulator, tidy)
    sentences = [_values_sentence(tabulator, tidy)]
    sentences += pattern_sentences(patterns_of_table, wording, left_out)
    if reasons:
        sentences.append(f"Some of its values are left out, being {why_withheld}.")
    return sentences


def _noun(tidy: Tidy) -> str:
    """Return what a sentence calls a quantity."""
    info = tidy.info
    if info.noun:
        return info.noun
    if info.is_nuisance and info.title:
        return info.title.lower()
    return variable_name(tidy.name)


def _values_sentence(tabulator: Tabulator, tidy: Tidy) -> str:
    """Return a sentence such as "In a typical season, survival is 0.8 (0.7 to 0.9) for sex F"."""
    wording = Wording.from_table(tabulator, tidy)
    common = _common_levels(tidy)
    quoted, cells = _merge_repeats(reportable(tidy))

    values = []
    for rounded, note, cell in zip(round_table(quoted), quoted.notes, cells, strict=True):
        particular = {name: level for name, level in cell.items() if name not in common}
        value = f"{_with_interval(rounded, note)} {wording.clause(particular)}"
        values.append(value.strip())

    sentence = f"{_noun(tidy)} {_predicate(quoted, values)}."
    setting = f"{_typical_clause(tabulator, tidy)} {wording.clause(common)}".strip()
    if setting:
        sentence = f"{setting}, {sentence}"
    return capitalise(sentence)


def _common_levels(tidy: Tidy) -> Levels:
    """Return the levels that every row of a table has, which a sentence need say only once."""
    first_row = tidy.levels[0]
    common = {name: level for name, level in first_row.items() if tidy.cells[name].nunique() == 1}
    if tidy.rate:
        # A move is named by both its ends, so neither is common unless both are.
        ends = {tidy.rate.origin, tidy.rate.target}
        if not ends <= common.keys():
            common = {name: level for name, level in common.items() if name not in ends}
    return common


def _merge_repeats(tidy: Tidy) -> tuple[Tidy, list[Levels]]:
    """Keep one row for each run of ages, or of seasons since marking, that share an estimate.

    Return those rows, and their cells, in which a run is written as a range such as "3-7".
    """
    scales = [name for name in ("age", "since_marking") if name in tidy.cells]
    if not scales:
        return tidy, tidy.levels
    scale = scales[0]
    is_whole = pd.to_numeric(tidy.cells[scale], errors="coerce") % 1 == 0
    if not is_whole.all():
        return tidy, tidy.levels

    other_variables = tidy.cells.columns.drop(scale)
    rows = tidy.cells.assign(_point=tidy.point).sort_values([*other_variables, scale])
    but_for_scale = rows.drop(columns=scale)
    differs_from_previous = (but_for_scale != but_for_scale.shift()).any(axis=1)
    starts_run = differs_from_previous | (rows[scale].diff() != 1)
    run_end = rows[scale].groupby(starts_run.cumsum()).transform("max")

    is_kept = starts_run.reindex(tidy.cells.index).to_numpy()
    ends = run_end.reindex(tidy.cells.index)[is_kept]
    merged = tidy.where(is_kept)
    cells = merged.levels
    for cell, end in zip(cells, ends, strict=True):
        if end != cell[scale]:
            cell[scale] = f"{cell[scale]:g}-{end:g}"
    return merged, cells


def _with_interval(rounded: Rounded, note: str) -> str:
    """Return an estimate, followed in brackets by its interval and whether it is on a boundary."""
    remarks = []
    if note == BOUNDARY:
        remarks.append("on a boundary")
    if rounded.interval:
        remarks.append(rounded.interval)
    if not remarks:
        return rounded.point
    return f"{rounded.point} ({'; '.join(remarks)})"


def _typical_clause(tabulator: Tabulator, tidy: Tidy) -> str:
    """Return the words that say which random effects a table holds at zero, if any."""
    rates = tabulator.rates(tidy.name) if tidy.rate else []
    clauses = []
    if "season" not in tidy.cells and any("season" in rate.all_variables for rate in rates):
        clauses.append("in a typical season")
    if any(rate.has_animal_effect for rate in rates):
        clauses.append("for a typical animal")
    return " and ".join(clauses)


def _predicate(quoted: Tidy, values: list[str]) -> str:
    """Return the verb of a sentence, with all of its values or with two that stand for them."""
    is_time_series = quoted.rate is None and list(quoted.cells) == ["season"]
    if is_time_series and len(values) > 1:  # the latest value is the one that counts
        return f"goes from {values[0]} to {values[-1]}"
    if len(values) <= _MAX_QUOTED:
        return f"is {join_words(values)}"
    lowest = values[quoted.point.argmin()]
    highest = values[quoted.point.argmax()]
    return f"ranges from {lowest} up to {highest}"


def _reading_note(tabulator: Tabulator) -> str:
    """Return the note that says what the estimates are, and what survival means in them."""
    estimates = "posterior medians" if tabulator.has_draws else "maximum-likelihood estimates"
    likelihood = tabulator.source.members[0].likelihood
    sentences = [f"These are {estimates}, with 95% intervals.", likelihood.survival_is.sentence]
    if "survival" in tabulator.typical:
        occasions = likelihood.rates.occasions
        if occasions and not np.allclose(occasions.intervals, 1):
            sentences.append("It is for one year, however long the interval.")
        else:
            sentences.append("It is from one season to the next.")
    if tabulator.study.simulated:
        sentences.append("The data are simulated.")
    return " ".join(sentences)
