"""The reader for the .inp files of program MARK.

A file is a list of *statements*, each closed by a semicolon. Most are *records*: a history, a
frequency for each group, and then any covariates. MARK is told separately how many groups and
occasions there are. A file only hints at that, in its opening comment or by its numbers.
"""

import json
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.io.histories.capture_histories import Histories, read_frequencies, split_histories
from resight.io.options import Options
from resight.io.programs import mark_summaries, text_records
from resight.io.programs.mark_summaries import Statement
from resight.io.programs.text_records import COMMENT
from resight.io.read_context import ReadContext
from resight.study.faults import source

# This opens the comment in which our writer keeps the settings that MARK has no place for.
OWN_COMMENT = "resight:"
_OWN_SETTINGS = {
    "seasons",
    "states",
    "unknown",
    "groups",
    "covariates",
    "factors",
    "dead",
    "layout",
    "visits",
    "simulated",
    "spans_new_year",
}

_NEST_SURVIVAL = re.compile(r"^\s*nest survival", re.IGNORECASE | re.MULTILINE)
_GROUP_LABEL = re.compile(
    r"glabel\s*\(\s*(?P<group>\d+)\s*\)\s*=(?P<name>.*)", re.IGNORECASE | re.DOTALL
)
# People describe a file in its opening comment: in MARK's syntax, as "groups=2", or in prose, as
# "2 groups".
_STATED_OCCASIONS = re.compile(
    r"occasions\s*=\s*(?P<syntax>\d+)|(?P<prose>\d+) +occasions(?! *=)", re.IGNORECASE
)
_STATED_GROUPS = re.compile(
    r"groups\s*=\s*(?P<syntax>\d+)|(?P<prose>\d+) +groups?\b(?! *[\d=])", re.IGNORECASE
)
_MENTION_OF_VISITS = re.compile(
    r"robust design|closed (?:capture|population)|primary (?:period|session|occasion)",
    re.IGNORECASE,
)

type _Groups = dict[str, list[str]]  # by column of `animals`, its level in each group


class _Contents(NamedTuple):
    """The contents of a MARK file."""

    statements: list[Statement]  # all but the group labels
    comments: list[str]  # the comment before each statement, which may name its animal
    group_labels: dict[int, str]  # from `glabel`, by the group's number
    remarks: str  # the comments that open the file, unless they are our writer's


def add_own_options(text: str, name: str, options: Options) -> Options:
    """Return the options with those that our writer left in the file. The user's count for more."""
    opening = [comment.strip() for comment in COMMENT.findall(text[:1_000_000])[:2]]
    own_comments = [comment for comment in opening if comment.startswith(OWN_COMMENT + " {")]
    stored = {}
    if own_comments:
        try:
            stored = json.loads(own_comments[0].removeprefix(OWN_COMMENT).replace("\n", ""))
        except ValueError:
            raise InputError(
                f"{name}: its '{OWN_COMMENT}' comment is damaged. Remove it."
            ) from None
    allowed = {setting: value for setting, value in stored.items() if setting in _OWN_SETTINGS}
    return Options.read(allowed | options.model_dump(exclude_unset=True))


def read(text: str, name: str, context: ReadContext) -> Histories:
    """Return the capture histories in the text of the file with this name."""
    bare = text_records.blank_comments(text, name)
    if _NEST_SURVIVAL.search(bare):
        raise InputError(f"{name} holds nest survival data, which resight does not model.")
    contents = _parse(text, bare)
    if mark_summaries.HEADING.search(bare):
        return mark_summaries.read(contents.statements, contents.group_labels, name, context)

    records = text_records.to_table(
        records=[statement.fields for statement in contents.statements],
        row_numbers=[statement.row for statement in contents.statements],
        name=name,
        context=context,
    )
    codes = split_histories(records, records[0], context)
    _check_remarks(contents.remarks, codes.shape[1], name, context)
    groups, frequencies, covariates = _read_fields(records, contents, context)

    record, group = text_records.one_history_per_group(frequencies)
    levels = {column: np.array(by_group)[group] for column, by_group in groups.items()}
    rows = covariates.iloc[record].assign(**levels)
    if _comments_name_animals(contents.comments, frequencies):
        context.note(name, "the comment before each history", "animal")
        rows["animal"] = np.array(contents.comments)[record]
    return Histories(rows, codes[record], frequencies.ravel())


def _parse(text: str, bare: str) -> _Contents:
    """Split a file at its semicolons, or at its line ends if it has none.

    `bare` is the `text` with its comments blanked.
    """
    statement_pattern = r"[^;\s][^;]*" if ";" in bare else r"\S.*"
    statements = []
    comments = []
    group_labels = {}
    row = 1
    previous_start = 0
    for match in re.finditer(statement_pattern, bare):
        start = match.start()
        row += bare.count("\n", previous_start, start)
        previous_start = start
        if label := _GROUP_LABEL.fullmatch(match[0]):
            group_labels[int(label["group"])] = label["name"].strip().strip("'\"")
            continue
        statements.append(Statement(row, match[0].split()))
        line_start = text.rfind("\n", 0, start) + 1
        comments_before = COMMENT.findall(text[line_start:start])
        comments.append(comments_before[-1].strip() if comments_before else "")

    first_statement = len(bare) - len(bare.lstrip())
    remarks = " ".join(COMMENT.findall(text[:first_statement]))
    if remarks.strip().startswith(OWN_COMMENT):
        remarks = ""
    return _Contents(statements, comments, group_labels, remarks)


def _stated_number(match: re.Match[str]) -> int:
    return int(match["syntax"] or match["prose"])


def _check_remarks(remarks: str, width: int, name: str, context: ReadContext) -> None:
    """Refuse, or warn of, a file whose opening comment says that its codes are not seasons."""
    options = context.options
    stated = _STATED_OCCASIONS.search(remarks)
    is_settled = options.occasions or options.layout
    if stated and not is_settled and 2 * _stated_number(stated) == width:
        raise InputError(
            f"{name} says it has {stated[0]}, so its histories have two characters an occasion. "
            'If the second is a death, set layout = "live_dead", or "known_fate" for radio tags. '
            f"resight reads no other pairs. If the comment is wrong, set occasions = {width}."
        )
    mention = _MENTION_OF_VISITS.search(remarks)
    if mention and options.visits is None:
        context.guess(
            name,
            subject="each occasion",
            read_as="a season",
            doubt=f"But its comment says '{mention[0]}'",
            cure='visits to the number in each season, as in [2, 2, 4]; or to "all" for one closed '
            "season; or to false",
        )


def _read_fields(
    records: pd.DataFrame, contents: _Contents, context: ReadContext
) -> tuple[_Groups, np.ndarray, pd.DataFrame]:
    """Return what follows the histories: groups, frequencies (records, groups) and covariates."""
    name = source(records)
    fields = records.drop(columns=0)
    n_fields = fields.shape[1]
    if n_fields == 0:
        raise InputError(
            f"{name} has no frequencies. Put the number of animals after each history, as in "
            "1010 1;"
        )

    groups = _find_groups(fields, records[0], contents, context)
    n_levels = [len(levels) for levels in groups.values()]
    n_groups = n_levels[0] if groups else 1
    default_names = [f"covariate_{number + 1}" for number in range(n_fields - n_groups)]
    covariate_names = context.options.covariates or default_names
    if n_groups + len(covariate_names) != n_fields or len(set(n_levels)) > 1:
        raise InputError(
            f"{name} has {n_fields} fields after each history. Set groups and covariates to match."
        )
    _note_groups(groups, n_groups, name, context)

    columns = [
        read_frequencies(records, fields.iloc[:, group], context.faults)
        for group in range(n_groups)
    ]
    covariates = fields.iloc[:, n_groups:].set_axis(covariate_names, axis=1)
    return groups, np.column_stack(columns), text_records.read_covariates(covariates, context)


def _note_groups(groups: _Groups, n_groups: int, name: str, context: ReadContext) -> None:
    subject = f"the first {n_groups} fields" if n_groups > 1 else "the first field"
    if not groups:
        context.note(name, subject, "the frequency", setting="groups")
    for column, levels in groups.items():
        read_as = f"frequencies by {column}: {listing(levels, 8)}" if column else "the frequency"
        context.note(name, subject, read_as, setting="groups")


def _comments_name_animals(comments: list[str], frequencies: np.ndarray) -> bool:
    """Return whether each record is one animal at most, and has a comment that no other has."""
    is_one_animal = abs(frequencies).sum(axis=1) <= 1
    return bool(is_one_animal.all()) and all(comments) and len(set(comments)) == len(comments)


def _find_groups(
    fields: pd.DataFrame, histories: pd.Series, contents: _Contents, context: ReadContext
) -> _Groups:
    """Return the columns of `animals` that the frequency fields stand for. One group needs none."""
    setting = context.options.groups
    if isinstance(setting, dict):
        return setting
    if isinstance(setting, list):
        return {"group": setting}
    n_groups = setting or _count_groups(fields, histories, contents, context)
    if n_groups <= 1:
        return {}
    # One group too many is enough to be refused later, so a huge number builds no huge list.
    n_groups = min(n_groups, fields.shape[1] + 1)
    labels = contents.group_labels
    return {"group": [labels.get(number) or str(number) for number in range(1, n_groups + 1)]}


def _count_groups(
    fields: pd.DataFrame, histories: pd.Series, contents: _Contents, context: ReadContext
) -> int:
    """Return the number of groups, by the surest evidence that there is."""
    if context.options.covariates is not None:
        return fields.shape[1] - len(context.options.covariates)
    stated = _STATED_GROUPS.search(contents.remarks)
    if stated and stated["syntax"]:
        return _stated_number(stated)
    if stated:
        return _unless_contradicted(_stated_number(stated), fields, context)
    if len(contents.group_labels) > 1:
        return _unless_contradicted(max(contents.group_labels), fields, context)
    return _count_fields_summing_to_one(fields) or _count_groups_by_values(
        fields, histories, context
    )


def _unless_contradicted(n_suggested: int, fields: pd.DataFrame, context: ReadContext) -> int:
    """Return the number of groups that the file's words suggest, unless its numbers disagree."""
    n_shown = _count_fields_summing_to_one(fields)
    if not n_shown or n_shown == n_suggested:
        return n_suggested
    context.guess(
        source(fields),
        subject=f"the first {n_shown} field(s)",
        read_as="frequencies",
        doubt=f"Its words speak of {n_suggested} groups, but so each row is one animal",
        cure="groups",
    )
    return n_shown


def _leading_counts(fields: pd.DataFrame) -> np.ndarray:
    """Return the absolute values of the leading fields that hold only whole numbers."""
    is_whole = fields.apply(lambda column: column.str.fullmatch(r"[+-]?\d+").all())
    n_leading = int(is_whole.cummin().sum())
    return abs(fields.iloc[:, :n_leading].to_numpy(float))


def _count_fields_summing_to_one(fields: pd.DataFrame) -> int:
    """Return the most leading fields that add up to one animal in every record, or else 0."""
    running_totals = _leading_counts(fields).cumsum(axis=1)
    last_fields = np.flatnonzero((running_totals == 1).all(axis=0))
    return int(last_fields[-1]) + 1 if len(last_fields) else 0


def _count_groups_by_values(
    fields: pd.DataFrame, histories: pd.Series, context: ReadContext
) -> int:
    """Return how many fields are frequencies, or raise an error if their values cannot tell."""
    counts = _leading_counts(fields)
    n_whole = counts.shape[1]
    if n_whole <= 1:
        return 1
    all_are_whole = n_whole == fields.shape[1]
    each_record_has_one_group = ((counts > 0).sum(axis=1) <= 1).all()
    if all_are_whole and each_record_has_one_group:
        return n_whole

    # Frequencies differ widely between histories, and are alike between groups. Weights do neither.
    smallest = counts[:, 1:].min(axis=0)
    largest = counts[:, 1:].max(axis=0)
    exceeds_first_group = smallest > counts[:, 0].max()
    varies_little = (smallest >= 5) & (largest <= 2 * smallest)
    has_measurement = (exceeds_first_group | varies_little).any()

    example = 'groups = ["male", "female"] and covariates = ["weight"]'
    if all_are_whole and histories.is_unique and not has_measurement:
        context.guess(
            source(fields),
            subject=f"the {n_whole} numbers after each history",
            read_as="frequencies of groups",
            doubt="But some may be covariates",
            cure=f"{example}, say",
        )
        return n_whole
    raise InputError(
        f"{source(fields)} has {fields.shape[1]} numbers after each history, which may be "
        f"frequencies of groups or covariates. Say which, as in {example}."
    )
