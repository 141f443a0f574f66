"""What people write in cells, and what they mean by it.

Each set is in the form that `key` gives.
"""

import re
from collections.abc import Iterable

from resight.study import cells


def key(cell: str) -> str:
    """The form in which words are looked up: `Not_seen` is `not seen`, and `1.0` is `1`."""
    return re.sub(r"(?<=[^\W\d])[\s_\-]+(?=\w)", " ", cells.code(cell.replace("\ufe0f", "")))


def _words(text: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in text.split())


TICKS = _words("✓ ✔ ☑ ✅ √")
YES = TICKS | _words("1 y yes true seen present detected ja oui si sí sim wahr vrai verdadero vero")
NO = _words(
    "no false unseen not_seen absent not_present undetected not_detected not_caught not_captured "
    "not_recaptured not_resighted not_sighted not_observed unobserved not_found missed none nil "
    "nein nee nej non não falsch faux falso ✗ ✘ ❌ ☐"
)
DASHES = _words("- -- --- – — − _")
NOT_AVAILABLE = _words("na n/a nan #n/a null .")
UNSEARCHED = _words("not_surveyed no_survey unsurveyed not_searched not_checked no_data")

# A letter that means "not seen" only beside one of its opposites: surely, or perhaps.
SURE_OPPOSITES = {
    "n": YES - {"1"} | {"j", "x"},
    "f": _words("t true"),
    "o": TICKS | {"x"},
    "x": TICKS,
    "×": TICKS,
}
POSSIBLE_OPPOSITES = {
    "n": _words("1 s o"),
    "f": _words("v w"),
    "a": _words("p"),
    "u": _words("s"),
    "ns": YES | {"s"},
    "nd": YES | {"d"},
}

NOT_RECORDED = (
    DASHES | NOT_AVAILABLE | _words("? ?? ??? unknown unk undetermined not_known not_recorded")
)
UNIDENTIFIED = NOT_RECORDED | _words(
    "none nil missing unid unident unidentified not_identified no_id noid unread unreadable "
    'not_read illegible " ditto nd tag_lost lost_tag'
)
_UNMARKED = re.compile(r"(un|no|not) ?(mark|tag|tagg|band|ring|brand|chip|chipp|collar)(ed|s)?")

_DEATH = r"dead|died|death|deceased|carcass|carcase|killed|roadkill|drowned|euthani[sz]ed|predated|depredated|culled"
_DEAD = re.compile(
    rf"((found|recovered|reported|freshly|fresh|long|road|hunter) )?({_DEATH})"
    r"( recovery| found| bird| animal| adult| individual| on .*| in .*| by .*| at .*| ?[(,:;?\-].*)?"
    r"|shot|hunted|harvested|mortality|mort|morte|muert[oa]|tot|†|✝"
)
_MENTIONS_DEATH = re.compile(
    rf"\b({_DEATH}|shot|by-?catch|by-?caught)\b(?! (tree|wood|branch|leaves|grass|coral))",
    re.IGNORECASE,
)
_YOUNG = re.compile("pup|calf|chick|nest", re.IGNORECASE)
_ALIVE = re.compile(r"\b(alive|live|released|escaped)\b", re.IGNORECASE)
_TOTAL = re.compile(
    r"((grand|sub|column|yearly|annual) ?)?(totals?|totale|totaal|sums?|summe|gesamt)"
    r"( (seen|caught|marked|resighted|captured|animals|birds|individuals|sightings|y|n|per \w+|by \w+))*\W*"
)
_SPREADSHEET_ERROR = re.compile(r"#(?!N/A$)([A-Z][A-Z/0_ ]*[!?]|ERROR)|#{3,}|Err:\d{3}")
CAUSE_HEADINGS = ("cause", "cause_of_death", "death_cause")  # in the form that `cells.header` gives


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or holds only a filler such as `NA` or a dash."""
    return cell == "" or key(cell) in NOT_AVAILABLE | DASHES


def means_unidentified(cell: str) -> bool:
    """Whether a cell stands in for an identifier, as `unknown`, `N.D.` and `untagged` do."""
    plain = key(cell.replace(".", "") or cell)
    return plain in UNIDENTIFIED or bool(_UNMARKED.fullmatch(plain))


def means_no(cell: str) -> bool:
    """In a column that answers yes or no."""
    return key(cell) in NO | {"0", "n", "f"}


def means_yes(cell: str) -> bool:
    """In a column that answers yes or no, where a cross is a yes."""
    return key(cell) in YES | {"x", "t"}


def means_dead(cell: str) -> bool:
    """Whether the whole cell reports a death, as `found dead` and `shot` do."""
    opening, *rest = re.split(r"[-–/]", cell, maxsplit=1)  # as in "dead - shot", but not "dead-pup"
    return bool(
        _DEAD.fullmatch(key(cell))
        or (rest and _DEAD.fullmatch(key(opening.strip())) and not _YOUNG.search(rest[0]))
    )


def mentions_death(cell: str) -> bool:
    """Whether a death comes up anywhere in free text. A dead tree does not count."""
    return bool(_MENTIONS_DEATH.search(cell))


def says_alive(cell: str) -> bool:
    """Whether free text says that the animal lived, and nothing of a death."""
    return bool(_ALIVE.search(cell)) and not means_dead(cell) and "dead" not in cell.lower()


def means_total(cell: str) -> bool:
    """Whether a cell is the label of a row of sums, such as `Total seen`."""
    return bool(_TOTAL.fullmatch(key(cell)))


def is_spreadsheet_error(cell: str) -> bool:
    """`#REF!` and its kin. `#N/A` is not among them: it says that there is no value."""
    return bool(_SPREADSHEET_ERROR.fullmatch(cell))


def among(cell: str, listed: Iterable[str] | None) -> bool:
    """Whether a setting lists this cell."""
    return any(key(cell) == key(one) for one in listed or ())
