"""The words that people write in cells, and what they mean by them.

Each set of words is in the form that `word_key` gives.
"""

import re
from collections.abc import Iterable

from resight.study import cells


def word_key(cell: str) -> str:
    """Return the form in which words are looked up: `Not_seen` is `not seen`, and `1.0` is `1`."""
    without_emoji_selector = cell.replace("\ufe0f", "")
    return re.sub(r"(?<=[^\W\d])[\s_\-]+(?=\w)", " ", cells.code_key(without_emoji_selector))


def _word_set(words: str) -> frozenset[str]:
    """Return the words that spaces separate. An underscore stands for a space within an entry."""
    return frozenset(word.replace("_", " ") for word in words.split())


TICKS = _word_set("✓ ✔ ☑ ✅ √")
YES = TICKS | _word_set(
    "1 y yes true seen present detected ja oui si sí sim wahr vrai verdadero vero"
)
NO = _word_set(
    "no false unseen not_seen absent not_present undetected not_detected not_caught not_captured "
    "not_recaptured not_resighted not_sighted not_observed unobserved not_found missed none nil "
    "nein nee nej non não falsch faux falso ✗ ✘ ❌ ☐"
)
NO_OR_INITIAL = NO | {"0", "n", "f"}
DASHES = _word_set("- -- --- – — − _")
NOT_AVAILABLE = _word_set("na n/a nan #n/a null .")
UNSEARCHED = _word_set("not_surveyed no_survey unsurveyed not_searched not_checked no_data")
NOT_RECORDED = (
    DASHES | NOT_AVAILABLE | _word_set("? ?? ??? unknown unk undetermined not_known not_recorded")
)

# A letter may mean "not seen" only beside a code that is its opposite, as N does beside Y. These
# give, for each letter, the opposites that make that meaning sure and those that make it possible.
SURE_OPPOSITES = {
    "n": YES - {"1"} | {"j", "x"},
    "f": _word_set("t true"),
    "o": TICKS | {"x"},
    "x": TICKS,
    "×": TICKS,
}
POSSIBLE_OPPOSITES = {
    "n": _word_set("1 s o"),
    "f": _word_set("v w"),
    "a": _word_set("p"),
    "u": _word_set("s"),
    "ns": YES | {"s"},
    "nd": YES | {"d"},
}

_UNIDENTIFIED = NOT_RECORDED | _word_set(
    "none nil missing unid unident unidentified not_identified no_id noid unread unreadable "
    'not_read illegible " ditto nd tag_lost lost_tag'
)
_UNMARKED = re.compile(r"(un|no|not) ?(mark|tag|tagg|band|ring|brand|chip|chipp|collar)(ed|s)?")

_DEATH_WORDS = (
    "dead|died|death|deceased|carcass|carcase|killed|roadkill|drowned|euthani[sz]ed|predated"
    "|depredated|culled"
)
_DEAD = re.compile(
    rf"((found|recovered|reported|freshly|fresh|long|road|hunter) )?({_DEATH_WORDS})"
    r"( recovery| found| bird| animal| adult| individual"
    r"| on .*| in .*| by .*| at .*| ?[(,:;?\-].*)?"
    r"|shot|hunted|harvested|mortality|mort|morte|muert[oa]|tot|†|✝"
)
_MENTIONS_DEATH = re.compile(
    rf"\b({_DEATH_WORDS}|shot|by-?catch|by-?caught)\b(?! (tree|wood|branch|leaves|grass|coral))",
    re.IGNORECASE,
)
_YOUNG = re.compile("pup|calf|chick|nest", re.IGNORECASE)
_ALIVE = re.compile(r"\b(alive|live|released|escaped)\b", re.IGNORECASE)
_TOTAL = re.compile(
    r"((grand|sub|column|yearly|annual) ?)?(totals?|totale|totaal|sums?|summe|gesamt)"
    r"( (seen|caught|marked|resighted|captured|animals|birds|individuals|sightings|y|n"
    r"|per \w+|by \w+))*\W*"
)
_SPREADSHEET_ERROR = re.compile(r"#(?!N/A$)([A-Z][A-Z/0_ ]*[!?]|ERROR)|#{3,}|Err:\d{3}")


def is_blank(cell: str) -> bool:
    """Return whether a cell is empty, or holds only a filler such as `NA` or a dash."""
    return cell == "" or word_key(cell) in NOT_AVAILABLE | DASHES


def means_unidentified(cell: str) -> bool:
    """Return whether a cell stands in for an identifier, as `unknown`, `N.D.` and `untagged` do."""
    key = word_key(cell.replace(".", "") or cell)
    return key in _UNIDENTIFIED or bool(_UNMARKED.fullmatch(key))


def means_no(cell: str) -> bool:
    """Return whether a cell says no, in a column that answers yes or no."""
    return word_key(cell) in NO_OR_INITIAL


def means_yes(cell: str) -> bool:
    """Return whether a cell says yes, in a column that answers yes or no. A cross is a yes."""
    return word_key(cell) in YES | {"x", "t"}


def is_positive(cell: str) -> bool:
    """Return whether a cell records something: it is neither blank nor a no."""
    return not is_blank(cell) and not means_no(cell)


def means_dead(cell: str) -> bool:
    """Return whether the whole cell reports a death, as `found dead` and `shot` do."""
    if _DEAD.fullmatch(word_key(cell)):
        return True
    # A remark may follow, as in "dead - shot". But "dead-pup" is the death of another animal.
    parts = re.split(r"[-–/]", cell, maxsplit=1)
    if len(parts) == 1:
        return False
    opening, remark = parts
    return bool(_DEAD.fullmatch(word_key(opening.strip()))) and not _YOUNG.search(remark)


def mentions_death(cell: str) -> bool:
    """Return whether a death comes up anywhere in free text. A dead tree does not count."""
    return bool(_MENTIONS_DEATH.search(cell))


def says_alive(cell: str) -> bool:
    """Return whether free text says that the animal lived, and says nothing of a death."""
    return bool(_ALIVE.search(cell)) and not means_dead(cell) and "dead" not in cell.lower()


def means_total(cell: str) -> bool:
    """Return whether a cell is the label of a row of sums, such as `Total seen`."""
    return bool(_TOTAL.fullmatch(word_key(cell)))


def is_spreadsheet_error(cell: str) -> bool:
    """Return whether a cell is an error such as `#REF!`.

    `#N/A` is not counted as one, because it says that there is no value.
    """
    return bool(_SPREADSHEET_ERROR.fullmatch(cell))


def is_cause_heading(name: str) -> bool:
    """Return whether a column's name says that it holds causes of death."""
    return cells.name_key(name) in ("cause", "cause_of_death", "death_cause")


def is_listed(cell: str, listed: Iterable[str] | None) -> bool:
    """Return whether a cell is among the codes that a setting lists."""
    return any(word_key(cell) == word_key(code) for code in listed or ())
