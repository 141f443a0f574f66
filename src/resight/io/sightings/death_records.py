"""Finding the rows that report a death, among the sightings or in a register of deaths.

A death may be reported in `status`, in `comment`, or in any other column. A *fate column* is one
that is named like a status or a fate. A *report* is a row with the `animal`, `season`, `cause` and
any `date` of a death. `dead_recoveries` turns reports into the table `deaths`.
"""

import re

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.files import as_path
from resight.io.columns import recognition, statuses, surveys
from resight.io.read_context import ReadContext
from resight.io.sightings import roles, user_codes
from resight.io.sightings.comments import code_comments
from resight.study import cells, schema, vocabulary
from resight.study.faults import cite_rows, source

# Two reports of one animal's death that are no further apart than this are of the same carcass.
MAX_TIME_BETWEEN_REPORTS = pd.Timedelta(days=90)

_FATE_HEADING = re.compile(
    r"(?!.*(pup|calf|chick|nest|current))"
    r".*(fate|condition|stat[eu]|event|type|encounter|outcome|result|alive|dead)"
)
# If a larger share of a column's dead are seen again, the column does not report deaths.
_MAX_SHARE_SEEN_AGAIN = 0.1
_WHO_AND_WHEN = ("animal", "date", "season")


def find_deaths(rows: pd.DataFrame, context: ReadContext) -> np.ndarray:
    """Return which rows of sightings report a death. Any comments are coded into the audit."""
    is_dead = np.zeros(len(rows), bool)
    if "status" in rows:
        status = cells.recode(rows["status"], lambda code: _translate_if_death(code, context))
        is_dead |= statuses.find_dead_rows(rows.assign(status=status), context)
    if "comment" in rows:
        context.audit.comments = _code_comments(rows["comment"], context)
        is_dead |= _deaths_in_comments(rows, context)
    if context.options.dead != []:
        for name in rows:
            if name not in (*_WHO_AND_WHEN, "status", "comment"):
                is_dead |= _deaths_in_other_column(rows, name, is_dead, context)
    return is_dead


def may_be_deaths(rows: pd.DataFrame, context: ReadContext) -> np.ndarray:
    """Return the rows that `find_deaths` could take for deaths, with no warning or note."""
    may_be_dead = np.zeros(len(rows), bool)
    if context.options.dead == []:
        return may_be_dead
    for name in rows:
        if name not in _WHO_AND_WHEN:
            heading = recognition.heading_key(name)
            may_be_dead |= cells.where(
                rows[name], lambda cell: _may_say_dead(cell, heading, context)
            )
    return may_be_dead


def _is_fate_heading(heading: str) -> bool:
    return bool(_FATE_HEADING.match(heading))


def _fate_columns(rows: pd.DataFrame) -> list[str]:
    return [name for name in rows if _is_fate_heading(recognition.heading_key(name))]


def _may_say_dead(cell: str, heading: str, context: ReadContext) -> bool:
    """Return whether a cell under this `heading_key` could report a death, by any of the rules."""
    if _is_fate_heading(heading):
        code = _translate_if_death(cell, context)
        if statuses.may_mean_dead(code, context):
            return True
    return (
        _is_listed_as_dead(cell, heading, context)
        or vocabulary.mentions_death(cell)
        or _says_dead(cell, heading)
    )


def _says_dead(cell: str, heading: str) -> bool:
    """Return whether a cell reports a death, under a heading such as `fate`, `dead` or `alive`."""
    is_fate = _is_fate_heading(heading)
    if is_fate and vocabulary.means_dead(cell):
        return True
    if vocabulary.means_dead(heading) or heading in ("recovered", "recovery", "is_dead"):
        return vocabulary.means_yes(cell)
    if heading in ("alive", "is_alive", "live"):
        return vocabulary.means_no(cell)
    is_about_death = heading == "fate" or "dead" in heading
    return is_fate and is_about_death and vocabulary.word_key(cell) == "d"


def _is_listed_as_dead(cell: str, heading: str, context: ReadContext) -> bool:
    """Return whether the setting `dead` lists a cell, and can be taken to mean this column.

    Outside a fate column a short code could be anything: a count, a site or a sex.
    """
    if not vocabulary.is_listed(cell, context.options.dead):
        return False
    return _is_fate_heading(heading) or (len(cell) > 2 and not cell.isdigit())


def _translate_if_death(status: str, context: ReadContext) -> str:
    """Return the user's name for a status if that name is a death, and else the status itself.

    A status that the setting `dead` lists is never translated.
    """
    listed = context.options.dead
    if vocabulary.is_listed(status, listed):
        return status
    meaning = user_codes.status_meaning(status, context)
    if vocabulary.means_dead(meaning) or vocabulary.is_listed(meaning, listed):
        return meaning
    return status


def _code_comments(comments: pd.Series, context: ReadContext) -> pd.DataFrame:
    """Return the coding of the comments, by the user's own file of rules if there is one."""
    if not context.options.comment_rules:
        return code_comments(comments)
    path = context.home / as_path(context.options.comment_rules)
    if not path.is_file():
        raise InputError(f"comment_rules: there is no file {path}.")
    return code_comments(comments, path)


def _deaths_in_comments(rows: pd.DataFrame, context: ReadContext) -> np.ndarray:
    """Return the rows whose comment the audit has coded as a death, with a warning."""
    coding = context.audit.comments
    about_death = coding.loc[coding["counts_as"] == "dead", "comment"]
    is_dead = rows["comment"].isin(about_death).to_numpy()
    if is_dead.any():
        animals = listing(rows.loc[is_dead, "animal"].unique(), 10)
        context.guess(
            source(rows),
            subject=f"the comment in {cite_rows(rows, is_dead)}",
            read_as="found dead",
            doubt=f"The file reports these animals dead: {animals}. Those rows are deaths, and no "
            "sightings",
            cure="comment_rules",
        )
    return is_dead


def _deaths_in_other_column(
    rows: pd.DataFrame, name: str, already_dead: np.ndarray, context: ReadContext
) -> np.ndarray:
    """Return the rows that a further column reports dead.

    Such a column may speak of a pup, or of the animal today. So it is believed only if its deaths
    end the animals' records. Otherwise any mention of a death gives a warning.
    """
    column = rows[name]
    title = recognition.heading(name)
    heading = recognition.heading_key(name)
    is_listed = cells.where(column, lambda cell: _is_listed_as_dead(cell, heading, context))
    is_dead = is_listed | cells.where(column, lambda cell: _says_dead(cell, heading))

    adds_deaths = (is_dead & ~already_dead).any()
    if adds_deaths and _is_recorded_later(rows, is_dead)[is_dead].mean() <= _MAX_SHARE_SEEN_AGAIN:
        if (is_dead & ~is_listed).any():
            context.guess(
                source(rows),
                subject=f"the column {title} ({cite_rows(rows, is_dead)})",
                read_as="found dead",
                doubt="Those rows are deaths, and no sightings",
                cure=f'dead to the codes for a death, or ignore_columns = ["{title}"]',
            )
        return is_dead

    is_mentioned = (is_dead | cells.where(column, vocabulary.mentions_death)) & ~already_dead
    if is_mentioned.any():
        context.guess(
            source(rows),
            subject=cite_rows(rows, is_mentioned),
            read_as="live sightings",
            doubt=f"But the column {title} speaks of a death",
            cure=f'columns.comment = "{title}" or columns.status = "{title}", or ignore_columns = '
            f'["{title}"]',
        )
    return np.zeros(len(rows), bool)


def _is_recorded_later(rows: pd.DataFrame, is_dead: np.ndarray) -> np.ndarray:
    """Return the rows whose animal has a later live row, or any row that is much later.

    A dead row soon afterwards does not count, since a carcass may be reported twice.
    """
    animal, _ = pd.factorize(rows["animal"])
    time = rows[roles.time_column(rows)]
    last_alive = time.mask(is_dead).groupby(animal).transform("max")
    last_recorded = time.groupby(animal).transform("max")
    alive_later = (time < last_alive).to_numpy(bool, na_value=False)
    if "date" in rows:
        much_later = last_recorded - time > MAX_TIME_BETWEEN_REPORTS
    else:
        much_later = time < last_recorded
    return alive_later | much_later.to_numpy(bool, na_value=False)


def read_register(table: pd.DataFrame, context: ReadContext) -> pd.DataFrame:
    """Return the rows of the side table `deaths` that are deaths, each with its `season`."""
    user_columns = context.options.side_table("deaths").columns
    table = roles.assign_basic_roles(table, user_columns, ["animal"], context)
    table = roles.assign_time(table, "season", user_columns, context)
    if "date" not in table and "season" not in table:
        raise InputError(f"{source(table)} needs a date or a season. Name it in deaths.columns.")
    return surveys.read_times(_set_aside_living(table, context), context)


def _set_aside_living(register: pd.DataFrame, context: ReadContext) -> pd.DataFrame:
    """Return a register without its living animals, which are set aside with a warning.

    It may list animals that were released alive, or list them all with a date only for the dead.
    """
    is_undated = cells.where(register[roles.time_column(register)], vocabulary.is_blank)
    is_alive = np.zeros(len(register), bool)
    for name in _fate_columns(register):
        is_alive |= _says_alive(register[name], context)

    by_reason = {"no date of death": is_undated, "not dead": is_alive & ~is_undated}
    for reason, where in by_reason.items():
        if where.any():
            context.guess(
                source(register),
                subject=cite_rows(register, where),
                read_as="no deaths",
                doubt=f"They are in audit.set_aside, as '{reason}'",
                cure="deaths to a table of the dead alone",
            )
            context.audit.put_aside(source(register), register.index[where], reason)
    return register[~(is_alive | is_undated)]


def _says_alive(fates: pd.Series, context: ReadContext) -> np.ndarray:
    """Return the cells of a fate column that say the animal lived.

    If the column has codes that `dead` lists, those are all the other codes.
    """
    is_listed = cells.where(fates, lambda cell: vocabulary.is_listed(cell, context.options.dead))
    if not is_listed.any():
        return cells.where(fates, vocabulary.says_alive)
    is_blank = cells.where(fates, vocabulary.is_blank)
    return ~(is_listed | is_blank | cells.where(fates, vocabulary.means_dead))


def make_reports(rows: pd.DataFrame, context: ReadContext) -> pd.DataFrame:
    """Return rows that each record a death as reports, with any `latest_season` that they give."""
    reports = rows.filter(["animal", "season", "date"]).assign(cause=_find_causes(rows, context))
    if "latest_season" in rows and "date" not in rows:
        latest_season = schema.read_seasons(rows, "latest_season", context.faults)
        reports["latest_season"] = latest_season.fillna(rows["season"])
    return reports.astype({"animal": "str", "season": int})


def _find_causes(rows: pd.DataFrame, context: ReadContext) -> pd.Series:
    """Return each death's cause: from a column of causes, or else by its code in `dead`, or ""."""
    causes = pd.Series("", rows.index, dtype=object)
    for name in _fate_columns(rows):
        by_code = cells.recode(rows[name], lambda code: statuses.cause_of_death(code, context))
        by_code = by_code.astype(object)
        causes = causes.where(by_code == "", by_code)

    names = [name for name in rows if vocabulary.is_cause_heading(recognition.heading(name))]
    if not names:
        return causes
    name = names[0]
    if "cause" not in context.options.columns:
        subject = f"the column {recognition.heading(name)}"
        context.note(source(rows), subject, "the cause of death, in the rows of the dead")
    written = rows[[name]].set_axis(["cause"], axis=1)
    written = user_codes.decode(written, ["cause"], context)["cause"]
    return causes.where(cells.where(written, _is_unknown_cause), written.astype(object))


def _is_unknown_cause(cause: str) -> bool:
    return vocabulary.is_blank(cause) or vocabulary.word_key(cause) in vocabulary.NOT_RECORDED
