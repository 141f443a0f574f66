"""The input files of program MARK and of E-SURGE."""

import json
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.io.columns import recognition as columns
from resight.io.columns import surveys
from resight.io.histories import conversion as histories
from resight.io.histories.conversion import Histories
from resight.io.options import Options
from resight.io.programs import mark_summaries as summaries
from resight.io.programs.mark_summaries import Statement
from resight.io.read_context import Reading
from resight.study import vocabulary as words
from resight.study.faults import Faults, source

_COMMENT = re.compile(r"/\*(.*?)\*/", re.DOTALL)
_NESTS = re.compile(r"^\s*nest survival", re.IGNORECASE | re.MULTILINE)
_GROUP_LABEL = re.compile(
    r"glabel\s*\(\s*(?P<group>\d+)\s*\)\s*=(?P<name>.*)", re.IGNORECASE | re.DOTALL
)
# People describe a file in its opening comment: as MARK is told it ("groups=2"), or in words ("2
# groups").
_STATED_OCCASIONS = re.compile(
    r"occasions\s*=\s*(?P<set>\d+)|(?P<said>\d+) +occasions(?! *=)", re.IGNORECASE
)
_STATED_GROUPS = re.compile(
    r"groups\s*=\s*(?P<set>\d+)|(?P<said>\d+) +groups?\b(?! *[\d=])", re.IGNORECASE
)
_OF_VISITS = re.compile(
    r"robust design|closed (?:capture|population)|primary (?:period|session|occasion)",
    re.IGNORECASE,
)
_MOST_LEVELS = 12  # whole numbers in an E-SURGE group; more of them are likelier a measurement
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
# opens the comment in which our writer keeps names that MARK has no place for
OWN_COMMENT = "resight:"


class _Statements(NamedTuple):
    """What a MARK file says, apart from its opening remarks."""

    statements: list[Statement]
    comments: list[str]  # the one before each record, which may name its animal
    group_labels: dict[int, str]  # from `glabel`, by the group's number


class _Heading(NamedTuple):
    """One word of an E-SURGE header, such as `$COV:sex`."""

    position: int
    title: str
    marks_group: bool  # by its dollar sign


def _blank_comments(text: str, name: str) -> str:
    """The text with spaces in place of its comments, so that everything else keeps its position."""
    bare = _COMMENT.sub(lambda found: re.sub(r"[^\n]", " ", found[0]), text)
    if "/*" in bare:
        row = bare.count("\n", 0, bare.index("/*")) + 1
        raise InputError(f"{name}, row {row}: a comment is not closed. End it with */.")
    return bare


def is_headed(text: str) -> bool:
    """Whether a text opens as E-SURGE's files do, with a header of histories."""
    return _COMMENT.sub("", text[:10_000]).lstrip().upper().startswith("H:")


def _records(
    fields: list[list[str]], numbers: list[int], name: str, faults: Faults, width: int | None = None
) -> pd.DataFrame:
    """Rows of fields as a table, indexed by their `numbers`.

    All must have `width` fields, or else the usual count.
    """
    if not fields:
        raise InputError(f"{name} holds no capture histories.")
    lengths = pd.DataFrame({"length": [len(row) for row in fields]}, numbers)
    lengths.attrs = {"source": name}
    usual = width or lengths["length"].mode().iloc[0]
    cure = "Give every row the same fields. In a MARK file each ends with a semicolon."
    faults.flag(
        "Wrong number of fields",
        lengths,
        lengths["length"] != usual,
        lambda row: f"{row['length']} fields, not {usual}",
        cure,
    )
    faults.raise_any()
    records = pd.DataFrame(fields, numbers)
    records.attrs = lengths.attrs
    return records


def with_own_comment(text: str, name: str, options: Options) -> Options:
    """The options, with those that our writer left in the file's opening comment.

    The user's count for more.
    """
    opening = [comment.strip() for comment in _COMMENT.findall(text[:1_000_000])[:2]]
    own = next((comment for comment in opening if comment.startswith(OWN_COMMENT + " {")), None)
    try:
        given = json.loads(own.removeprefix(OWN_COMMENT).replace("\n", "")) if own else {}
    except ValueError:
        raise InputError(f"{name}: its '{OWN_COMMENT}' comment is damaged. Remove it.") from None
    given = {setting: value for setting, value in given.items() if setting in _OWN_SETTINGS}
    return Options.read(given | options.model_dump(exclude_unset=True))


def read_inp(text: str, name: str, reading: Reading) -> Histories:
    """MARK's format: each record has a history, a frequency for each group, and then any
    covariates.
    """
    bare = _blank_comments(text, name)
    if _NESTS.search(bare):
        raise InputError(f"{name} holds nest survival data, which resight does not model.")
    statements, comments, group_labels = _statements(text, bare)
    if summaries.HEADING.search(bare):
        return summaries.as_histories(statements, group_labels, name, reading)
    records = _records(
        [one.fields for one in statements], [one.row for one in statements], name, reading.faults
    )
    reading.audit.rows_read += len(records)
    history, fields = records[0], records.drop(columns=0)
    codes = histories.split(records, history, reading)
    remarks = _opening_remarks(text, bare)
    _refuse_two_characters(remarks, codes.shape[1], name, reading.options)
    if reading.options.visits is None and (said := _OF_VISITS.search(remarks)):
        cure = (
            'visits to the number in each season, as in [2, 2, 4]; or to "all" for one closed '
            "season; or to false"
        )
        reading.guess(name, "each occasion", "a season", f"But its comment says '{said[0]}'", cure)
    if fields.shape[1] == 0:
        raise InputError(
            f"{name} has no frequencies. Put the number of animals after each history, as in 1010 "
            "1;"
        )

    groups = _groups(fields, history, remarks, group_labels, reading)
    size = len(next(iter(groups.values()))) if groups else 1
    names = reading.options.covariates or [
        f"covariate_{k + 1}" for k in range(fields.shape[1] - size)
    ]
    if size + len(names) != fields.shape[1] or any(
        len(levels) != size for levels in groups.values()
    ):
        raise InputError(
            f"{name} has {fields.shape[1]} fields after each history. Set groups and covariates "
            "to match."
        )
    _note_frequencies(groups, size, name, reading)

    counts = np.column_stack(
        [histories.frequencies(records, fields[k + 1], reading.faults) for k in range(size)]
    )
    # each record gives a history for each group
    row, group = np.divmod(np.arange(counts.size), size)
    rows = _covariates(fields.iloc[:, size:].set_axis(names, axis=1), reading).iloc[row]
    rows = rows.assign(**{column: np.array(levels)[group] for column, levels in groups.items()})
    one_animal_each = (abs(counts).sum(1) <= 1).all()
    if one_animal_each and all(comments) and len(set(comments)) == len(comments):
        reading.note(name, "the comment before each history", "animal")
        rows["animal"] = np.array(comments)[row]
    return Histories(rows, codes[row], counts.ravel())


def _opening_remarks(text: str, bare: str) -> str:
    """The comments before the first record, unless they are our writer's."""
    start = len(bare) - len(bare.lstrip())
    remarks = " ".join(_COMMENT.findall(text[:start]))
    return "" if remarks.strip().startswith(OWN_COMMENT) else remarks


def _number_in(stated: re.Match[str]) -> int:
    return int(stated["set"] or stated["said"])


def _refuse_two_characters(remarks: str, width: int, name: str, options: Options) -> None:
    """Histories that are twice as long as their comment says belong to another kind of model."""
    if options.occasions or options.layout:
        return
    stated = _STATED_OCCASIONS.search(remarks)
    if stated and 2 * _number_in(stated) == width:
        raise InputError(
            f"{name} says it has {stated[0]}, so its histories have two characters an occasion. "
            'If the second is a death, set layout = "live_dead", or "known_fate" for radio tags. '
            f"resight reads no other pairs. If the comment is wrong, set occasions = {width}."
        )


def _note_frequencies(groups: dict[str, list[str]], size: int, name: str, reading: Reading) -> None:
    subject = f"the first {size} fields" if size > 1 else "the first field"
    if not groups:
        reading.note(name, subject, "the frequency", "groups")
    for column, levels in groups.items():
        counted = f"frequencies by {column}: {listing(levels, 8)}" if column else "the frequency"
        reading.note(name, subject, counted, "groups")


def _covariates(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    ignored = [name for name in table if columns.ignore_if_listed(source(table), name, reading)]
    return columns.ours(table.drop(columns=ignored), "animals", reading)


def _statements(text: str, bare: str) -> _Statements:
    """Split a file at its semicolons, or at its line ends if it has none.

    `bare` is `text` without its comments.
    """
    statement = r"[^;\s][^;]*" if ";" in bare else r"\S.*"
    statements, comments = [], []
    group_labels = {}
    line, previous = 1, 0
    for record in re.finditer(statement, bare):
        start = record.start()
        line += bare.count("\n", previous, start)
        previous = start
        if label := _GROUP_LABEL.fullmatch(record[0]):
            group_labels[int(label["group"])] = label["name"].strip().strip("'\"")
            continue
        statements.append(Statement(line, record[0].split()))
        line_start = text.rfind("\n", 0, start) + 1
        before = _COMMENT.findall(text[line_start:start])
        comments.append(before[-1].strip() if before else "")
    return _Statements(statements, comments, group_labels)


def _groups(
    fields: pd.DataFrame, history: pd.Series, remarks: str, labels: dict[int, str], reading: Reading
) -> dict[str, list[str]]:
    """The columns of `animals` that the frequency fields stand for.

    MARK is told this; a file only hints at it.
    """
    options = reading.options
    if isinstance(options.groups, dict):
        return options.groups
    if isinstance(options.groups, list):
        return {"group": options.groups}
    stated = _STATED_GROUPS.search(remarks)
    if options.groups:
        size = options.groups
    elif options.covariates is not None:
        size = fields.shape[1] - len(options.covariates)
    elif stated and stated["set"]:
        size = _number_in(stated)
    elif stated:
        size = _unless_contradicted(_number_in(stated), fields, reading)
    elif len(labels) > 1:
        size = _unless_contradicted(max(labels), fields, reading)
    else:
        size = _frequency_fields(fields, history, reading)
    if size <= 1:
        return {}
    # one too many is enough to be refused, and a huge number builds no list
    size = min(size, fields.shape[1] + 1)
    return {"group": [labels.get(k) or str(k) for k in range(1, size + 1)]}


def _unless_contradicted(size: int, fields: pd.DataFrame, reading: Reading) -> int:
    """The number of groups that the file's words suggest, unless its frequencies show another."""
    shown = _one_animal_a_row(fields)
    if not shown or shown == size:
        return size
    doubt = f"Its words speak of {size} groups, but so each row is one animal"
    reading.guess(source(fields), f"the first {shown} field(s)", "frequencies", doubt, "groups")
    return shown


def _whole_numbers(fields: pd.DataFrame) -> np.ndarray:
    """The sizes of the leading fields that could be frequencies."""
    is_whole = fields.apply(lambda column: column.str.fullmatch(r"[+-]?\d+").all())
    leading = int(is_whole.cummin().sum())
    return abs(fields.iloc[:, :leading].to_numpy(float))


def _one_animal_a_row(fields: pd.DataFrame) -> int:
    """The most leading fields that add up to 1 in every row, or 0."""
    totals = _whole_numbers(fields).cumsum(1)
    fitting = np.flatnonzero((totals == 1).all(0))
    return int(fitting[-1]) + 1 if len(fitting) else 0


def _frequency_fields(fields: pd.DataFrame, history: pd.Series, reading: Reading) -> int:
    """How many of the fields are frequencies, as far as their values tell."""
    if size := _one_animal_a_row(fields):
        return size
    counts = _whole_numbers(fields)
    whole = counts.shape[1]
    if whole <= 1:
        return 1
    cure = 'groups = ["male", "female"] and covariates = ["weight"]'
    if whole == fields.shape[1] and ((counts > 0).sum(1) <= 1).all():
        return whole
    # Frequencies differ widely between histories, and are alike between groups. Weights are
    # neither.
    least, most = counts[:, 1:].min(0), counts[:, 1:].max(0)
    measured = (least > counts[:, 0].max()) | ((least >= 5) & (most <= 2 * least))
    if whole == fields.shape[1] and history.is_unique and not measured.any():
        subject = f"the {whole} numbers after each history"
        reading.guess(
            source(fields),
            subject,
            "frequencies of groups",
            "But some may be covariates",
            f"{cure}, say",
        )
        return whole
    raise InputError(
        f"{source(fields)} has {fields.shape[1]} numbers after each history, which may be "
        f"frequencies of groups or covariates. Say which, as in {cure}."
    )


def read_headed(text: str, name: str, reading: Reading) -> Histories:
    """E-SURGE's format: `H:` heads histories, `S:` frequencies, `RC:` censoring, `$COV:` groups and
    `COV:` numbers.
    """
    lines = _split_lines(_blank_comments(text, name))
    header = lines.pop(min(lines))
    headings = _headings(header, name)
    records = _records(list(lines.values()), list(lines), name, reading.faults, len(header))
    reading.audit.rows_read += len(records)

    occasions = headings["H"]
    if len(occasions) > 1:
        codes = records[[heading.position for heading in occasions]].to_numpy(str)
    else:
        codes = histories.split(records, records[occasions[0].position], reading)
    counts = _headed_counts(records, headings["S"], headings["RC"], reading.faults)
    # each record gives a history for each group
    row, group = np.divmod(np.arange(counts.size), counts.shape[1])
    rows = _headed_covariates(records, headings["COV"], reading).iloc[row]
    if len(headings["S"]) > 1:
        rows = rows.assign(group=np.array(_group_names(headings["S"], reading.options))[group])
    seasons = None
    if len(occasions) > 1:
        seasons = _labelled_seasons([heading.title for heading in occasions], name, reading)
    return Histories(rows, codes[row], counts.ravel(), seasons)


def _split_lines(text: str) -> dict[int, list[str]]:
    """The fields of each line that has any, by its number."""
    stripped = (line.strip(" \t;,") for line in text.split("\n"))
    return {number: re.split(r"[\s;,]+", line) for number, line in enumerate(stripped, 1) if line}


def _headings(header: list[str], name: str) -> dict[str, list[_Heading]]:
    """The words of a header, by kind."""
    found: dict[str, list[_Heading]] = {"H": [], "S": [], "RC": [], "COV": []}
    for position, word in enumerate(header):
        prefix, _, title = word.partition(":")
        kind = prefix.upper().lstrip("$")
        if kind not in found:
            raise InputError(
                f"{name}: the header may hold only H:, S:, RC: and $COV:name, but it is "
                f"{' '.join(header)}."
            )
        if kind == "COV" and title and title in [heading.title for heading in found[kind]]:
            raise InputError(
                f"{name}: the header has two covariates called {title}. Rename or remove one."
            )
        found[kind].append(_Heading(position, title, prefix.startswith("$")))
    return found


def _headed_counts(
    records: pd.DataFrame, sizes: list[_Heading], censoring: list[_Heading], faults: Faults
) -> np.ndarray:
    """The frequencies, as (records, groups).

    They are negative, as in MARK, where a record is censored.
    """
    if sizes:
        counts = np.column_stack(
            [histories.frequencies(records, records[size.position], faults) for size in sizes]
        )
    else:
        counts = np.ones((len(records), 1), int)
    for heading in censoring:
        censored = histories.frequencies(records, records[heading.position], faults) != 0
        counts = np.where(censored[:, None], -abs(counts), counts)
    return counts


def _headed_covariates(
    records: pd.DataFrame, headings: list[_Heading], reading: Reading
) -> pd.DataFrame:
    """The covariates of each record, with the names of those that are factors in `attrs`."""
    names = {
        heading.position: heading.title or f"covariate_{k}" for k, heading in enumerate(headings, 1)
    }
    rows = _covariates(records[list(names)].rename(columns=names), reading)
    marked = [names[heading.position] for heading in headings if heading.marks_group]
    factors = [column for column in marked if column in rows and _is_group(rows, column, reading)]
    rows.attrs = rows.attrs | {"factors": factors}
    return rows


def _group_names(sizes: list[_Heading], options: Options) -> list[str]:
    if isinstance(options.groups, list) and len(options.groups) == len(sizes):
        return options.groups
    return [heading.title or str(k) for k, heading in enumerate(sizes, 1)]


def _is_group(rows: pd.DataFrame, column: str, reading: Reading) -> bool:
    """`$COV:` marks a group, but people put measurements under it too. Text is a factor anyway."""
    levels = {cell for cell in rows[column].unique() if not words.is_blank(cell)}
    if column in (reading.options.covariates or ()) or not all(cell.isdigit() for cell in levels):
        return False
    if len(levels) <= _MOST_LEVELS or column in reading.options.factors:
        reading.note(source(rows), f"$COV:{column}", "a factor")
        return True
    cure = f'covariates = ["{column}"] for a number, or factors = ["{column}"]'
    doubt = f"$COV: marks a group, but it has {len(levels)} values"
    reading.guess(source(rows), f"$COV:{column}", "a number", doubt, cure)
    return False


def _year_in(label: str) -> int | None:
    """1984 for A1984, and 1985 for 1984/85."""
    found = re.search(r"(?P<span>\d{4})[/\-]\d\d+|\d+", label)
    if not found:
        return None
    return int(found["span"]) + 1 if found["span"] else int(found[0])


def _labelled_seasons(labels: list[str], name: str, reading: Reading) -> list[int] | None:
    """The seasons that labels such as H:A1984 give.

    Those between two labels are filled in, if they just fit.
    """
    years = {k: year for k, label in enumerate(labels) if (year := _year_in(label)) is not None}
    if not years or reading.options.seasons:
        return None
    given = surveys.across_a_century(pd.Series(years))
    # the first season that each label implies, if none is skipped
    firsts = (given - given.index).unique()
    if len(firsts) == 1:
        return list(range(firsts[0], firsts[0] + len(labels)))
    if len(given) == len(labels) and (np.diff(given) > 0).all():
        return given.tolist()
    doubt = f"Their labels ({listing(filter(None, labels), 6)}) do not give each one a season"
    reading.guess(name, "the occasions", "evenly spaced", doubt, "seasons")
    return None
