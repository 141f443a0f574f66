"""What each cell of a capture history means: seen, not seen, not looked for, a state, or a count of
days.
"""

import re
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import pandas as pd

from resight.errors import listing
from resight.io.columns import statuses
from resight.io.read_context import Reading
from resight.study import cells
from resight.study import vocabulary as words
from resight.study.faults import cite, source

_FOR_DIGITS = {"o": "0", "l": "1", "i": "1"}
_FOOTNOTE_MARKS = re.compile(r"^[(\[]|[)\]*?†‡¹²³⁴]+$")
_OFTEN = 0.2  # as a share of the cells that hold another code
_MOST_NUMBERED_STATES = 5  # more of them are likelier to be counts


class Meaning(StrEnum):
    """What a code may stand for, in the words that the audit uses."""

    UNSEEN = "not seen"
    UNSEARCHED = "not looked for"
    DEAD = "found dead"
    SEEN = "seen"
    UNKNOWN = "seen, state not recorded"
    STATE = "a state"


@dataclass(frozen=True)
class Encounters:
    """Each array is (rows, occasions).

    `status` is empty where none was recorded, and `dead` but for a death's code.
    """

    seen: np.ndarray
    unsearched: np.ndarray
    status: np.ndarray | None = None
    days: np.ndarray | None = None
    dead: np.ndarray | None = None
    left_out: np.ndarray | None = None  # the unwatched intervals of known fates

    def during(self, occasions: np.ndarray) -> "Encounters":
        """Only these occasions."""
        arrays = {
            name: array[:, occasions] for name, array in vars(self).items() if array is not None
        }
        return Encounters(**arrays)


def last_occasion(marks: np.ndarray) -> np.ndarray:
    """The position of each row's last mark, from booleans of (rows, occasions)."""
    return marks.shape[1] - 1 - marks[:, ::-1].argmax(1)


def interpret(
    rows: pd.DataFrame,
    grid: np.ndarray,
    frequency: np.ndarray,
    occasions: list[str],
    dots: bool,
    reading: Reading,
) -> Encounters:
    """Read a grid of cells, one line of it for each of `rows`.

    With `dots`, a dot is MARK's "not looked for".
    """
    key = _Key(rows, grid, reading)
    key.take_settings()
    key.take_plain_words(dots)
    key.take_negatives()
    unsurveyed = key.take_blanks(occasions)
    dead = None if reading.options.in_pairs else key.take_deaths(abs(frequency))
    if reading.options.cells == "days_seen":
        days = key.days()
        return Encounters(
            days > 0, key.meaning(Meaning.UNSEARCHED) | unsurveyed, days=days, dead=dead
        )
    status = key.take_sightings(abs(frequency))
    seen = key.meaning(Meaning.SEEN, Meaning.UNKNOWN, Meaning.STATE)
    return Encounters(seen, key.meaning(Meaning.UNSEARCHED) | unsurveyed, status, dead=dead)


class _Key:
    """The meaning of each distinct code.

    Each `take_` step settles some of those that are still open.

    The order of the steps matters: the surest come first, and the later ones judge by what is
    already settled.
    """

    def __init__(self, rows: pd.DataFrame, grid: np.ndarray, reading: Reading) -> None:
        self.rows, self.reading, self.file = rows, reading, source(rows)
        flat = cells.recoded(pd.Series(grid.ravel(), dtype=object), cells.without_decimals).array
        self.codes: list[str] = flat.categories.tolist()
        self.index = flat.codes.reshape(grid.shape)  # each cell's place in `codes`
        self.meanings: dict[str, Meaning] = {}

    @property
    def open(self) -> list[str]:
        """The codes that have no meaning yet."""
        return [code for code in self.codes if code not in self.meanings]

    @property
    def written(self) -> list[str]:
        """The open codes that are not blanks."""
        return [code for code in self.open if not words.is_blank(code)]

    @property
    def blanks(self) -> list[str]:
        """The open codes that are empty, or only fillers such as `NA`."""
        return [code for code in self.open if words.is_blank(code)]

    def holding(self, codes: list[str]) -> np.ndarray:
        """The cells that hold one of these codes, as (rows, occasions)."""
        return pd.Index(self.codes, dtype=object).isin(codes)[self.index]

    def meaning(self, *meanings: Meaning) -> np.ndarray:
        """The cells that are known by now to have one of these meanings, as (rows, occasions)."""
        return self.holding(
            [code for code, meaning in self.meanings.items() if meaning in meanings]
        )

    def after_entry(self) -> np.ndarray:
        """The cells that follow an animal's first written one, in occasions where anything is
        written.
        """
        begun = self.holding(self.written) | self.meaning(Meaning.SEEN, Meaning.UNKNOWN)
        filled = ~self.holding(self.blanks)
        return (begun.cumsum(1) > 0) & filled.any(0)

    def settle(self, code: str, meaning: Meaning, setting: str = "") -> None:
        """Give a code the meaning that the file forces, or that `setting` gives it."""
        self.meanings[code] = meaning
        self.reading.note(self.file, _name(code), meaning, setting)

    def guess(
        self, code: str, meaning: Meaning, doubt: str, setting: str, where: np.ndarray | None = None
    ) -> None:
        """Give a code a meaning, with a warning that cites its rows, or only those of the cells
        `where`.
        """
        self.meanings[code] = meaning
        self._warn(code, meaning, doubt, setting, where)

    def _warn(
        self, code: str, meaning: Meaning, doubt: str, setting: str, where: np.ndarray | None = None
    ) -> None:
        if where is None:
            where = self.holding([code])
        self.reading.guess(
            self.file, f"{_name(code)} ({cite(self.rows, where.any(1))})", meaning, doubt, setting
        )

    def refuse(self, kind: str, code: str, cure: str) -> None:
        """Fault each row that holds a code."""
        self.reading.faults.flag(
            kind, self.rows, self.holding([code]).any(1), lambda _: f"a cell is '{code}'", cure
        )

    def take_settings(self) -> None:
        """Settle the codes that the user listed.

        `states` counts for more than the other settings.
        """
        options = self.reading.options
        listed = {
            "unseen": (options.unseen, Meaning.UNSEEN),
            "unsearched": (options.unsearched, Meaning.UNSEARCHED),
            "unknown": (options.unknown, Meaning.UNKNOWN),
            "seen": (options.seen, Meaning.SEEN),
            "dead": (None if options.in_pairs else options.dead, Meaning.DEAD),
        }
        for setting, (codes, meaning) in listed.items():
            for code in self.open:
                if words.among(code, codes) and code not in options.states:
                    self.settle(code, meaning, setting)
        if "0" in self.codes:
            return
        for code in self.open:
            if code in options.states and words.key(options.states[code]) in {
                "0",
                "unseen",
                "not seen",
            }:
                self.settle(code, Meaning.UNSEEN, "states")

    def take_plain_words(self, dots: bool) -> None:
        """Settle the codes that can mean only one thing, such as `0` and `not surveyed`."""
        for code in self.open:
            if words.key(code) == "0":
                self.settle(code, Meaning.UNSEEN)
            elif code in self.reading.options.states:
                continue
            elif (code == "." and dots) or words.key(code) in words.UNSEARCHED:
                self.settle(code, Meaning.UNSEARCHED)

    def take_negatives(self) -> None:
        """`no` and `N` mean "not seen", unless something else often does: then they may answer
        another question.
        """
        keys = {words.key(code) for code in self.written} - {"?"}
        later = self.after_entry()
        zeros = (self.meaning(Meaning.UNSEEN) & later).sum()
        gaps = (self.holding(self.blanks) & later).sum()
        for code in self.written:
            is_users_state = self.reading.options.states and statuses.named(code, self.reading)
            if not is_users_state:
                self._take_negative(code, keys, zeros, gaps)

    def _take_negative(self, code: str, keys: set[str], zeros: int, gaps: int) -> None:
        """Judge a code beside the `keys` of all the written ones.

        After entry, so many cells are zeros and gaps.
        """
        key = words.key(code)
        is_no = key in words.NO
        sure_opposites = keys.intersection(words.SURE_OPPOSITES.get(key, ()))
        possible_opposites = keys.intersection(words.POSSIBLE_OPPOSITES.get(key, ()))
        if not (is_no or sure_opposites or possible_opposites):
            return

        often = _OFTEN * self.holding([code]).sum()
        missed_otherwise = zeros + gaps >= often  # something else already says "not seen"
        unexplained = keys - sure_opposites - possible_opposites - words.YES - words.NO - {key}
        beside_states = any(other.isalnum() for other in unexplained)
        beside_yes = "1" not in keys and bool(sure_opposites or keys & words.YES)
        cure = f'unseen = ["{code}"], or states to the meaning of each code'

        if not is_no and not sure_opposites:
            if not missed_otherwise:
                self.guess(code, Meaning.UNSEEN, "But it may be a state", cure)
        elif (beside_yes and zeros >= often) or (beside_states and missed_otherwise and not is_no):
            # left open, to be named as a state
            self._warn(code, Meaning.STATE, 'But it may mean "not seen"', cure)
        elif (beside_yes and gaps >= often) or (
            beside_states and (sure_opposites or missed_otherwise)
        ):
            self.guess(code, Meaning.UNSEEN, "But it may be a state", cure)
        else:
            self.settle(code, Meaning.UNSEEN)

    def take_blanks(self, occasions: list[str]) -> np.ndarray:
        """Blanks mean "not seen" where nothing else does.

        Returns the occasions that were not surveyed.
        """
        blanks = [code for code in self.blanks if code not in self.reading.options.states]
        later, blank = self.after_entry(), self.holding(blanks)
        unsurveyed = (blank | self.meaning(Meaning.UNSEARCHED)).all(0)
        spoken_for = Meaning.UNSEEN in self.meanings.values()  # some code already means "not seen"
        commonest_first = sorted(
            blanks, key=lambda code: (self.holding([code]) & later).sum(), reverse=True
        )
        for code in commonest_first:
            here = self.holding([code]) & later & ~unsurveyed
            either = f'unseen = ["{code}"], or unsearched = ["{code}"]'
            if not here.any():
                self.meanings[code] = Meaning.UNSEEN
                self.reading.note(self.file, _name(code), "not yet marked, or not surveyed")
            elif not spoken_for and code != "#N/A":
                self.settle(code, Meaning.UNSEEN)
                self._warn_of_empty_occasions(code, occasions)
                spoken_for = True
            elif code == ".":
                self.settle(code, Meaning.UNSEARCHED)
            elif spoken_for and words.key(code) in words.NOT_AVAILABLE:
                self.guess(code, Meaning.UNSEARCHED, 'But it may mean "not seen"', either, here)
            else:
                self.guess(code, Meaning.UNSEEN, 'But it may mean "not looked for"', either, here)
        return unsurveyed

    def _warn_of_empty_occasions(self, blank: str, occasions: list[str]) -> None:
        for t in np.flatnonzero(self.holding([blank]).all(0)):
            cure = (
                f'unseen = ["{blank}"] if it was surveyed, or ignore_columns = ["{occasions[t]}"] '
                "if not"
            )
            self.reading.guess(
                self.file,
                f"the column {occasions[t]}",
                "not surveyed",
                "Nobody is seen in it",
                cure,
            )

    def sighted(self, codes: list[str], frequency: np.ndarray) -> statuses.Sighted:
        """The cells with these codes, as sightings to judge.

        Those already known as seen join them, with no code.
        """
        recorded = self.holding(codes) | self.meaning(Meaning.SEEN, Meaning.UNKNOWN)
        row, occasion = np.nonzero(recorded)
        judged = set(codes)
        names = np.array([code if code in judged else "" for code in self.codes], object)
        final = recorded.shape[1] - 1
        return statuses.Sighted(
            rows=self.rows.iloc[row, :0],
            code=pd.Series(names[self.index[row, occasion]], dtype="category"),
            followed=occasion < last_occasion(recorded)[row],
            at_risk=np.where(occasion < final, frequency[row], 0),
        )

    def take_deaths(self, frequency: np.ndarray) -> np.ndarray | None:
        """Settle the codes that mean "found dead", and return the cells that hold one.

        A count of days never does.
        """
        counts = self.reading.options.cells == "days_seen"
        codes = [code for code in self.open if not (counts and code.isdigit())]
        for code in statuses.deaths(self.sighted(codes, frequency), self.reading):
            self.meanings[code] = Meaning.DEAD
        dead = self.meaning(Meaning.DEAD)
        return np.where(dead, np.array(self.codes, object)[self.index], "") if dead.any() else None

    def days(self) -> np.ndarray:
        """Each cell as a count of days, and 0 if it is settled as anything else."""
        for code in self.codes:
            if not code.isdecimal() and self.meanings.get(code) in (
                None,
                Meaning.SEEN,
                Meaning.UNKNOWN,
            ):
                self.refuse(
                    "Not a count of days", code, "Write a whole number, or name the code in unseen."
                )
        self.reading.note(
            self.file, "each number", "the days on which the animal was seen", "cells"
        )
        counted = [code for code in self.open if code.isdecimal() and len(code) < 10]
        return np.array([int(code) if code in counted else 0 for code in self.codes])[self.index]

    def take_sightings(self, frequency: np.ndarray) -> np.ndarray | None:
        """Settle the codes that are left, which are all sightings.

        Returns each cell's state, if there are any.
        """
        options = self.reading.options
        if "*" in options.seen:
            for code in self.open:
                self.settle(code, Meaning.SEEN, "seen")
        self._take_question_mark()
        codes = self.open
        self._refuse_slips(codes)
        self.reading.faults.raise_any()
        if options.states:
            return self._take_states(codes)
        if self._are_plain(codes):
            # Beside a code for "state not recorded", even a lone code must be a state.
            if len(codes) == 1 and Meaning.UNKNOWN in self.meanings.values():
                return self._take_states(codes)
            self._take_plain(codes)
            return None
        if self._look_like_counts(codes):
            self._warn_of_counts(codes)
        else:
            statuses.warn_of_odd(self.sighted(codes, frequency), self.reading)
            self._warn_if_always_seen(codes)
        return self._take_states(codes)

    def _take_question_mark(self) -> None:
        """Among states it says that the state is unknown.

        Among plain sightings it may doubt the sighting.
        """
        states = self.reading.options.states
        if "?" not in self.open or "?" in states:
            return
        if states or not self._are_plain([code for code in self.open if code != "?"]):
            self.settle("?", Meaning.UNKNOWN)
        else:
            self.guess(
                "?",
                Meaning.UNKNOWN,
                "But the sighting itself may be in doubt",
                'unknown = ["?"], or unseen',
            )

    def _take_states(self, codes: list[str]) -> np.ndarray:
        names = {code: statuses.named(code, self.reading) or "" for code in codes}
        for code in sorted(codes):
            self.meanings[code] = Meaning.STATE
            self.reading.note(self.file, _name(code), f"seen, in the state {names[code]}", "states")
        return np.array([names.get(code, "") for code in self.codes], object)[self.index]

    def _are_plain(self, codes: list[str]) -> bool:
        """Whether they all say no more than "seen"."""
        keys = {words.key(code) for code in codes}
        opposites = (words.SURE_OPPOSITES.get(words.key(code), ()) for code in self.meanings)
        return len(codes) <= 1 or keys <= words.YES.union({"x"}, *opposites)

    def _take_plain(self, codes: list[str]) -> None:
        beside_others = (
            Meaning.SEEN in self.meanings.values() or len({words.key(code) for code in codes}) > 1
        )
        for code in codes:
            if beside_others and words.key(code) not in words.YES | {"t", "j"}:
                self.guess(
                    code,
                    Meaning.SEEN,
                    "But another code already means that",
                    f'seen = ["{code}"], or unseen',
                )
            else:
                self.settle(code, Meaning.SEEN)

    def _refuse_slips(self, codes: list[str]) -> None:
        """Fault the codes that cannot be states: those that `states` leaves out, typing slips and
        stray symbols.
        """
        keys = {words.key(code) for code in codes}
        known = {words.key(code) for code in self.codes if code} | {"0"}
        cure = "Correct it, or name it in seen, unseen, unsearched, unknown, dead or states."
        for code in codes:
            key = words.key(code)
            others = keys - {key}
            bare = words.key(_FOOTNOTE_MARKS.sub("", code))
            footnoted = bare != key and bare in known
            symbol = len(code) == 1 and not code.isalnum() and key not in words.YES
            if self.reading.options.states:
                if statuses.named(code, self.reading) is None:
                    self.refuse("A code in neither states nor unknown", code, cure)
            elif key in _FOR_DIGITS and others == {"1"}:
                self.refuse(f"Letter typed for the digit {_FOR_DIGITS[key]}", code, cure)
            elif others and (symbol or footnoted):
                self.refuse("Symbol of unknown meaning", code, cure)

    def _look_like_counts(self, codes: list[str]) -> bool:
        """Numbered states run from 1 and are few, and do not fall away as counts do."""
        if self.reading.is_set("cells") or not all(
            re.fullmatch(r"-?\d+([.,]\d+)?", code) for code in codes
        ):
            return False
        ordered = _by_value(codes)
        times = np.array([self.holding([code]).sum() for code in ordered[:_MOST_NUMBERED_STATES]])
        if len(codes) == 2 and times.min() == 1:  # likelier a slip
            return False
        falling = len(codes) > 2 and (times[1:] < 0.75 * times[:-1]).all()
        from_one = [words.key(code) for code in ordered] == [str(k + 1) for k in range(len(codes))]
        return bool(falling or not from_one or len(codes) > _MOST_NUMBERED_STATES)

    def _warn_of_counts(self, codes: list[str]) -> None:
        cure = (
            'cells = "days_seen" for counts of days; or seen = ["*"], with unseen, for plain '
            'sightings; or columns.animal if they are identifiers; or cells = "codes"'
        )
        subject = f"the numbers {listing(_by_value(codes), 8)}"
        self.reading.guess(
            self.file, subject, "states", "But they look like counts or measurements", cure
        )

    def _warn_if_always_seen(self, codes: list[str]) -> None:
        zeros = any(words.key(code) == "0" for code in self.codes)
        missed = self.meaning(Meaning.UNSEEN) & (self.holding(codes).cumsum(1) > 0)
        sightings = self.holding(codes).sum()
        if (
            missed.sum() <= 0.03 * sightings
            and (not zeros or sightings > 50)
            and not self.reading.is_set("unseen")
        ):
            doubt = 'But then hardly an animal is ever missed, so one of them may mean "not seen"'
            self.reading.guess(
                self.file, f"the codes {listing(codes, 8)}", "states", doubt, "unseen, or states"
            )


def _by_value(numbers: list[str]) -> list[str]:
    return sorted(numbers, key=lambda number: float(number.replace(",", ".")))


def _name(code: str) -> str:
    return f"the code '{code}'" if code else "an empty cell"
