"""The input files of program MARK and of E-SURGE."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from resight.data import histories
from resight.data.audit import Audit
from resight.data.faults import Faults
from resight.data.histories import Histories
from resight.data.options import Options
from resight.errors import InputError

_COMMENT = re.compile(r"/\*(.*?)\*/", re.DOTALL)
_OTHER_DATA = re.compile(r"^\s*(recovery matrix|nest survival|known fate)", re.IGNORECASE | re.MULTILINE)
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
    words: list[list[str]], numbers: list[int], name: str, faults: Faults, width: int | None = None
) -> pd.DataFrame:
    if not words:
        raise InputError(f"{name} holds no capture histories.")
    lengths = pd.DataFrame({"length": [*map(len, words)]}, numbers)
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
    records = pd.DataFrame(words, numbers)
    records.attrs = lengths.attrs
    return records


def with_own_comment(text: str, name: str, options: Options) -> Options:
    own = next(
        (c.strip() for c in _COMMENT.findall(text[:1_000_000])[:2] if c.strip().startswith(OWN_COMMENT + " {")), None
    )
    try:
        given = json.loads(own.removeprefix(OWN_COMMENT)) if own else {}
    except ValueError:
        raise InputError(f"{name}: its '{OWN_COMMENT}' comment is damaged. Remove it.") from None
    return Options.read(given | options.model_dump(exclude_unset=True))


def read_inp(text: str, name: str, options: Options, audit: Audit, faults: Faults) -> Histories:
    bare = _blank_comments(text, name)
    if other := _OTHER_DATA.search(bare):
        raise InputError(f"{name} holds {other[1].lower()} data. resight takes histories of live sightings only.")
    words, numbers, labels, line, done = [], [], [], 1, 0
    for record in re.finditer(r"[^;\s][^;]*" if ";" in bare else r"\S.*", bare):
        line, done = line + bare.count("\n", done, record.start()), record.start()
        words.append(record[0].split())
        numbers.append(line)
        before = _COMMENT.findall(text[text.rfind("\n", 0, done) + 1 : done])
        labels.append(before[-1].strip() if before else "")
    records = _records(words, numbers, name, faults)
    audit.rows_read += len(records)
    codes = histories.split(records, records[0], options, faults)
    remarks = " ".join(_COMMENT.findall(text[: len(bare) - len(bare.lstrip())]))
    stated = re.search(r"occasions\s*=\s*(\d+)|(\d+) +occasions(?! *=)", remarks, re.IGNORECASE)
    if stated and 2 * int(stated[1] or stated[2]) == codes.shape[1] and not options.occasions:
        raise InputError(
            f"{name} says it has {stated[0]}, so its histories have two characters an occasion. resight takes one "
            f"code an occasion. If the comment is wrong, set occasions = {codes.shape[1]}."
        )
    fields = records.drop(columns=0)
    if fields.shape[1] == 0:
        raise InputError(f"{name} has no frequencies. Put the number of animals after each history, as in 1010 1;")
    groups = _groups(fields, records[0], remarks, options, name)
    size = len(next(iter(groups.values()))) if groups else 1
    names = options.covariates or [f"covariate_{k + 1}" for k in range(fields.shape[1] - size)]
    if size + len(names) != fields.shape[1] or any(len(levels) != size for levels in groups.values()):
        raise InputError(f"{name} has {fields.shape[1]} fields after each history. Set groups and covariates to match.")
    counts = np.column_stack([histories.frequencies(records, fields[k + 1], faults) for k in range(size)])
    row, group = np.divmod(np.arange(counts.size), size)
    rows = fields.iloc[row, size:].set_axis(names, axis=1).assign(**{c: np.array(v)[group] for c, v in groups.items()})
    if all(labels) and len(set(labels)) == len(labels) and (abs(counts).sum(1) <= 1).all():
        rows["animal"] = np.array(labels)[row]
    return Histories(rows, codes[row], counts.ravel())


def _groups(
    fields: pd.DataFrame, history: pd.Series, remarks: str, options: Options, name: str
) -> dict[str, list[str]]:
    """The columns of `animals` that the frequency fields stand for. MARK is told this; a file only hints at it."""
    if isinstance(options.groups, dict):
        return options.groups
    if isinstance(options.groups, list):
        return {"group": options.groups}
    size: Any = options.groups or (None if options.covariates is None else fields.shape[1] - len(options.covariates))
    if size is None and (
        stated := re.search(r"groups\s*=\s*(\d+)|(\d+) +groups?\b(?! *[\d=])", remarks, re.IGNORECASE)
    ):
        size = int(stated[1] or stated[2])
    if size is None:
        whole = int(fields.apply(lambda column: column.str.fullmatch(r"[+-]?\d+").all()).cummin().sum())
        counts = abs(fields.iloc[:, :whole].to_numpy(float))
        single = np.flatnonzero((counts.cumsum(1) == 1).all(0))
        alone = whole == fields.shape[1] and (((counts > 0).sum(1) <= 1).all() or history.is_unique)
        size = single[-1] + 1 if len(single) else max(whole, 1) if whole <= 1 or alone else None
    if size is None:
        raise InputError(
            f"{name} has {fields.shape[1]} numbers after each history, which may be frequencies of groups or "
            'covariates. Say which, as in groups = ["male", "female"] and covariates = ["weight"].'
        )
    return {"group": [str(k + 1) for k in range(min(size, fields.shape[1] + 1))]} if size > 1 else {}


def read_headed(text: str, name: str, options: Options, audit: Audit, faults: Faults) -> Histories:
    """E-SURGE's format: `H:` heads histories, `S:` frequencies, `RC:` right censoring and `$COV:` covariates."""
    lines = [
        (k + 1, re.split(r"[\s;,]+", line.strip(" \t;,")))
        for k, line in enumerate(_blank_comments(text, name).split("\n"))
        if line.strip(" \t;,")
    ]
    kinds, _, titles = zip(*(word.partition(":") for word in lines[0][1]), strict=True)
    of = {
        kind: [k for k, found in enumerate(kinds) if found.upper().lstrip("$") == kind]
        for kind in ("H", "S", "RC", "COV")
    }
    if sum(map(len, of.values())) < len(kinds):
        raise InputError(
            f"{name}: the header may hold only H:, S:, RC: and $COV:name, but it is {' '.join(lines[0][1])}."
        )
    records = _records([words for _, words in lines[1:]], [number for number, _ in lines[1:]], name, faults, len(kinds))
    audit.rows_read += len(records)
    codes = (
        records[of["H"]].to_numpy(str)
        if len(of["H"]) > 1
        else histories.split(records, records[of["H"][0]], options, faults)
    )
    counts = np.column_stack(
        [histories.frequencies(records, records[k], faults) for k in of["S"]] or [np.ones(len(records), int)]
    )
    for k in of["RC"]:
        counts = np.where(histories.frequencies(records, records[k], faults)[:, None] != 0, -abs(counts), counts)
    row, group = np.divmod(np.arange(counts.size), counts.shape[1])
    rows = (
        records[of["COV"]]
        .set_axis([titles[k] or f"covariate_{j + 1}" for j, k in enumerate(of["COV"])], axis=1)
        .iloc[row]
    )
    if len(of["S"]) > 1:
        rows = rows.assign(group=np.array([titles[k] or str(j + 1) for j, k in enumerate(of["S"])])[group])
    return Histories(rows, codes[row], counts.ravel())
