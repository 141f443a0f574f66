"""The input files of program MARK and of E-SURGE."""

import json
import re

import numpy as np
import pandas as pd

from resight.data import columns, histories, surveys, words
from resight.data.choices import Reading
from resight.data.faults import Faults, source
from resight.data.histories import Histories
from resight.data.options import Options
from resight.errors import InputError, listing

_COMMENT = re.compile(r"/\*(.*?)\*/", re.DOTALL)
_OTHER_DATA = re.compile(r"^\s*(recovery matrix|nest survival|known fate)", re.IGNORECASE | re.MULTILINE)
_GROUP_LABEL = re.compile(r"glabel\s*\(\s*(\d+)\s*\)\s*=(.*)", re.IGNORECASE | re.DOTALL)
_MOST_LEVELS = 12  # whole numbers in an E-SURGE group; more of them are likelier a measurement
_OWN_SETTINGS = {
    "seasons",
    "states",
    "unknown",
    "groups",
    "covariates",
    "factors",
    "dead",
    "live_dead",
    "simulated",
    "spans_new_year",
}
OWN_COMMENT = "resight:"  # opens the comment in which our writer keeps names that MARK has no place for


def _blank_comments(text: str, name: str) -> str:
    bare = _COMMENT.sub(lambda found: re.sub(r"[^\n]", " ", found[0]), text)
    if "/*" in bare:
        raise InputError(
            f"{name}, row {bare[: bare.index('/*')].count(chr(10)) + 1}: a comment is not closed. End it with */."
        )
    return bare


def is_headed(text: str) -> bool:
    return _COMMENT.sub("", text[:10_000]).lstrip().upper().startswith("H:")


def _records(
    fields: list[list[str]], numbers: list[int], name: str, faults: Faults, width: int | None = None
) -> pd.DataFrame:
    if not fields:
        raise InputError(f"{name} holds no capture histories.")
    lengths = pd.DataFrame({"length": [*map(len, fields)]}, numbers)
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
    own = next(
        (c.strip() for c in _COMMENT.findall(text[:1_000_000])[:2] if c.strip().startswith(OWN_COMMENT + " {")), None
    )
    try:
        given = json.loads(own.removeprefix(OWN_COMMENT).replace("\n", "")) if own else {}
    except ValueError:
        raise InputError(f"{name}: its '{OWN_COMMENT}' comment is damaged. Remove it.") from None
    given = {setting: value for setting, value in given.items() if setting in _OWN_SETTINGS}
    return Options.read(given | options.model_dump(exclude_unset=True))


def read_inp(text: str, name: str, reading: Reading) -> Histories:
    options, bare = reading.options, _blank_comments(text, name)
    if other := _OTHER_DATA.search(bare):
        raise InputError(f"{name} holds {other[1].lower()} data. resight takes histories of live sightings only.")
    records, labels, group_labels = _statements(text, bare, name, reading.faults)
    reading.audit.rows_read += len(records)
    codes = histories.split(records, records[0], reading)
    remarks = " ".join(_COMMENT.findall(text[: len(bare) - len(bare.lstrip())]))
    remarks = "" if remarks.strip().startswith(OWN_COMMENT) else remarks
    stated = re.search(r"occasions\s*=\s*(\d+)|(\d+) +occasions(?! *=)", remarks, re.IGNORECASE)
    decided = options.occasions or options.live_dead is not None
    if stated and 2 * int(stated[1] or stated[2]) == codes.shape[1] and not decided:
        raise InputError(
            f"{name} says it has {stated[0]}, so its histories have two characters an occasion. resight takes one "
            f"code an occasion. If the comment is wrong, set occasions = {codes.shape[1]}. For the live half of "
            "live-dead pairs, set live_dead = true."
        )
    fields = records.drop(columns=0)
    if fields.shape[1] == 0:
        raise InputError(f"{name} has no frequencies. Put the number of animals after each history, as in 1010 1;")
    groups = _groups(fields, records[0], remarks, group_labels, reading)
    size = len(next(iter(groups.values()))) if groups else 1
    names = options.covariates or [f"covariate_{k + 1}" for k in range(fields.shape[1] - size)]
    if size + len(names) != fields.shape[1] or any(len(levels) != size for levels in groups.values()):
        raise InputError(f"{name} has {fields.shape[1]} fields after each history. Set groups and covariates to match.")
    for column, levels in (groups or {"": []}).items():
        counted = f"frequencies by {column}: {listing(levels, 8)}" if column else "the frequency"
        reading.note(name, f"the first {size} fields" if size > 1 else "the first field", counted, "groups")
    counts = np.column_stack([histories.frequencies(records, fields[k + 1], reading.faults) for k in range(size)])
    row, group = np.divmod(np.arange(counts.size), size)
    rows = _covariates(fields.iloc[:, size:].set_axis(names, axis=1), reading).iloc[row]
    rows = rows.assign(**{column: np.array(levels)[group] for column, levels in groups.items()})
    if all(labels) and len(set(labels)) == len(labels) and (abs(counts).sum(1) <= 1).all():
        reading.note(name, "the comment before each history", "animal")
        rows["animal"] = np.array(labels)[row]
    return Histories(rows, codes[row], counts.ravel())


def _covariates(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    ignored = [name for name in table if columns.ignore_if_listed(source(table), name, reading)]
    return columns.ours(table.drop(columns=ignored), "animals", reading)


def _statements(text: str, bare: str, name: str, faults: Faults) -> tuple[pd.DataFrame, list[str], dict[int, str]]:
    """The records split into fields, the comment before each, and the label that `glabel` gives each group."""
    fields, numbers, comments, group_labels, line, done = [], [], [], {}, 1, 0
    for record in re.finditer(r"[^;\s][^;]*" if ";" in bare else r"\S.*", bare):
        line, done = line + bare.count("\n", done, record.start()), record.start()
        if label := _GROUP_LABEL.fullmatch(record[0]):
            group_labels[int(label[1])] = label[2].strip().strip("'\"")
            continue
        fields.append(record[0].split())
        numbers.append(line)
        before = _COMMENT.findall(text[text.rfind("\n", 0, done) + 1 : done])
        comments.append(before[-1].strip() if before else "")
    return _records(fields, numbers, name, faults), comments, group_labels


def _groups(
    fields: pd.DataFrame, history: pd.Series, remarks: str, labels: dict[int, str], reading: Reading
) -> dict[str, list[str]]:
    """The columns of `animals` that the frequency fields stand for. MARK is told this; a file only hints at it."""
    options = reading.options
    if isinstance(options.groups, dict):
        return options.groups
    if isinstance(options.groups, list):
        return {"group": options.groups}
    stated = re.search(r"groups\s*=\s*(\d+)|(\d+) +groups?\b(?! *[\d=])", remarks, re.IGNORECASE)
    if options.groups:
        size = options.groups
    elif options.covariates is not None:
        size = fields.shape[1] - len(options.covariates)
    elif stated or len(labels) > 1:
        size = int(stated[1] or stated[2]) if stated else max(labels)
        if (shown := _one_animal_a_row(fields)) and shown != size and not (stated and stated[1]):
            doubt = f"Its words speak of {size} groups, but so each row is one animal"
            reading.guess(source(fields), f"the first {shown} field(s)", "frequencies", doubt, "groups")
            size = shown
    else:
        size = _frequency_fields(fields, history, reading)
    numbers = range(1, min(size, fields.shape[1] + 1) + 1)
    return {"group": [labels.get(k) or str(k) for k in numbers]} if size > 1 else {}


def _whole_numbers(fields: pd.DataFrame) -> np.ndarray:
    """The sizes of the leading fields that could be frequencies."""
    whole = int(fields.apply(lambda column: column.str.fullmatch(r"[+-]?\d+").all()).cummin().sum())
    return abs(fields.iloc[:, :whole].to_numpy(float))


def _one_animal_a_row(fields: pd.DataFrame) -> int:
    """The most leading fields that add up to 1 in every row, or 0."""
    return int(max(np.flatnonzero((_whole_numbers(fields).cumsum(1) == 1).all(0)), default=-1)) + 1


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
    # Frequencies differ widely between histories, and are alike between groups. Weights are neither.
    least, most = counts[:, 1:].min(0), counts[:, 1:].max(0)
    measured = (least > counts[:, 0].max()) | ((least >= 5) & (most <= 2 * least))
    if whole == fields.shape[1] and history.is_unique and not measured.any():
        subject = f"the {whole} numbers after each history"
        reading.guess(source(fields), subject, "frequencies of groups", "But some may be covariates", f"{cure}, say")
        return whole
    raise InputError(
        f"{source(fields)} has {fields.shape[1]} numbers after each history, which may be frequencies of groups or "
        f"covariates. Say which, as in {cure}."
    )


def read_headed(text: str, name: str, reading: Reading) -> Histories:
    """E-SURGE's format: `H:` heads histories, `S:` frequencies, `RC:` censoring, `$COV:` groups and `COV:` numbers."""
    faults = reading.faults
    lines = {
        k + 1: re.split(r"[\s;,]+", line.strip(" \t;,"))
        for k, line in enumerate(_blank_comments(text, name).split("\n"))
        if line.strip(" \t;,")
    }
    header = lines.pop(min(lines))
    kinds, _, titles = zip(*(word.partition(":") for word in header), strict=True)
    of = {
        kind: [k for k, found in enumerate(kinds) if found.upper().lstrip("$") == kind]
        for kind in ("H", "S", "RC", "COV")
    }
    if sum(map(len, of.values())) < len(kinds):
        raise InputError(f"{name}: the header may hold only H:, S:, RC: and $COV:name, but it is {' '.join(header)}.")
    records = _records(list(lines.values()), list(lines), name, faults, len(kinds))
    reading.audit.rows_read += len(records)
    several = len(of["H"]) > 1
    codes = records[of["H"]].to_numpy(str) if several else histories.split(records, records[of["H"][0]], reading)
    counts = np.column_stack(
        [histories.frequencies(records, records[k], faults) for k in of["S"]] or [np.ones(len(records), int)]
    )
    for k in of["RC"]:
        counts = np.where(histories.frequencies(records, records[k], faults)[:, None] != 0, -abs(counts), counts)
    row, group = np.divmod(np.arange(counts.size), counts.shape[1])
    names = {k: titles[k] or f"covariate_{j + 1}" for j, k in enumerate(of["COV"])}
    rows = _covariates(records[of["COV"]].rename(columns=names), reading).iloc[row]
    grouping = [names[k] for k in names if kinds[k].startswith("$") and names[k] in rows]
    rows.attrs = rows.attrs | {"factors": [column for column in grouping if _is_group(rows, column, reading)]}
    if len(of["S"]) > 1:
        given = reading.options.groups
        listed = isinstance(given, list) and len(given) == len(of["S"])
        levels = given if listed else [titles[k] or str(j + 1) for j, k in enumerate(of["S"])]
        rows = rows.assign(group=np.array(levels)[group])
    seasons = _labelled_seasons([titles[k] for k in of["H"]], name, reading) if several else None
    return Histories(rows, codes[row], counts.ravel(), seasons)


def _is_group(rows: pd.DataFrame, column: str, reading: Reading) -> bool:
    """`$COV:` marks a group, but people put measurements under it too. Text is a factor anyway."""
    levels = {cell for cell in rows[column].unique() if not words.is_blank(cell)}
    if column in (reading.options.covariates or ()) or not all(cell.isdigit() for cell in levels):
        return False
    if len(levels) <= _MOST_LEVELS or column in reading.options.factors:
        reading.note(source(rows), f"$COV:{column}", "a factor")
        return True
    cure = f'covariates = ["{column}"] for a number, or factors = ["{column}"]'
    reading.guess(
        source(rows), f"$COV:{column}", "a number", f"$COV: marks a group, but it has {len(levels)} values", cure
    )
    return False


def _labelled_seasons(labels: list[str], name: str, reading: Reading) -> list[int] | None:
    """The seasons that labels such as H:A1984 give. Those between two labels are filled in, if they just fit."""
    years = {k: found[0] for k, label in enumerate(labels) if (found := re.search(r"\d{4}[/\-]\d\d+|\d+", label))}
    if not years or reading.options.seasons:
        return None
    given = pd.Series([int(year) if year.isdigit() else int(year[:4]) + 1 for year in years.values()], list(years))
    given = surveys.across_a_century(given)
    firsts = (given - given.index).unique()
    if len(firsts) == 1:
        return list(range(firsts[0], firsts[0] + len(labels)))
    if len(given) == len(labels) and (np.diff(given) > 0).all():
        return given.tolist()
    doubt = f"Their labels ({listing(filter(None, labels), 6)}) do not give each one a season"
    reading.guess(name, "the occasions", "evenly spaced", doubt, "seasons")
    return None
