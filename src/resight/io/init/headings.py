"""The words by which people name their sheets and columns.

Each pattern is for text in the form that `to_words` gives. `is_about` applies them.
"""

import re
import unicodedata

type Topic = re.Pattern[str]

_MAX_HEADING_WORDS = 4


def to_words(name: str) -> str:
    """Return a name as small unaccented words: `TagNo.` is `tag no`, and `Año` is `ano`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", name)
    characters = unicodedata.normalize("NFKD", spaced)
    unaccented = "".join(char for char in characters if not unicodedata.combining(char))
    return " ".join(re.findall(r"[^\W_]+", unaccented.lower()))


def is_about(name: str, *topics: Topic) -> bool:
    """Return whether a name has a word of any of these topics."""
    words = to_words(name)
    return any(topic.search(words) for topic in topics)


def _any_of(words: str) -> Topic:
    """Return a pattern for any whole word among these patterns, which spaces separate."""
    return re.compile(rf"\b({'|'.join(words.split())})\b")


# Which animal a row is of
IDENTIFIER = _any_of(
    r"animal(id)? id ident\w* indiv\w* ind (tag|ring|band|pit|chip|bird)(s|id|no|nr|num\w*)? "
    "microchip transponder rfid brand mark eartag collar flag combo combination darvic bague "
    "anill[ao] anilha anello marca marque tier"
)
PERHAPS_IDENTIFIER = _any_of("name number no nr num numero nummer code inscription")
NOT_IDENTIFIER = _any_of(
    r"observer\w* obs recorder ringer bander tagger by site nest burrow box trap plot grid colony "
    "location record row entry sighting resight event survey trip photo image sample mother father "
    r"mum dam sire mate partner behav\w* status type condition species weight mass length age count"
)
COLOUR = _any_of("colou?rs? col couleur farbe kleur cor")
SERIES = _any_of("prefix series letters? scheme shape")
BODY_PART = _any_of("coat fur pelage plumage eye iris bill skin morph")
COLOUR_NAME = _any_of(
    "red blue green yellow white black orange pink purple grey gray brown lime metal silver"
)

# When it was recorded
DATE = _any_of("dates? datetime timestamp day when on datum fecha data dato jour")
SEASON = _any_of("season saison temporada summer winter")
YEAR = _any_of("year yr annee ano anno jahr jaar cohort")
MONTH = _any_of("month mon mois mes monat")
DAY = _any_of("day jour dia")
CLERICAL = _any_of("entered entry checked updated modified edited created reported received")
BIRTH = _any_of(r"birth\w* born dob hatch\w* cohort")

# What a sheet is a list of
MARKING = _any_of(
    r"tagg\w+ mark(ed|ing)s? ring(ed|ing)s? band(ed|ing)s? brand(ed|ing) chipp\w+ deploy\w* "
    "releases? released baguage anillamiento marcaje beringung"
)
REGISTER = _any_of(
    r"animals individuals birds pups chicks register master\w* tags rings bands catalog\w* cohorts?"
)
RESIGHTING = _any_of(r"re\s?sight\w* sight\w* recap\w* retrap\w* encounters? observations? seen")
RETAGGING = _any_of(r"re\s?(tag|ring|band)\w* replace\w* (old|new).(tag|ring|band)")
DEATH = _any_of(
    r"dead deaths? died mortalit\w+ carcass\w* recover\w+ by\s?catch necrops\w+ harvest\w* shot "
    "kills?"
)
EFFORT = _any_of("effort surveys? days visits trips sessions seasons diary log")
SUPERSEDED = _any_of("old copy backup draft test example template summary pivot")

# What else is recorded
STATUS = _any_of(r"status state stage behav\w* breed\w* repro\w* activity fate estado statut")
PERHAPS_STATUS = _any_of("code condition pup calf chick")
PLACE = _any_of("site location colony area beach island place")
TAGS = _any_of("tags? rings bands ntags")
LIMB = _any_of("flipper ear wing leg")
PLACEMENT = _any_of("side position type read")
LOST = _any_of("lost loss missing shed")
LEFT = _any_of("left l lh lf")
RIGHT = _any_of("right r rh rf")
SEX = _any_of("sex sexe sexo gender geschlecht")
AGE = _any_of("age stage class")
CAUSE = _any_of("cause")
DAYS = _any_of("days")
SIMULATED = _any_of("simulated")

_COLUMN_TOPICS = (
    IDENTIFIER,
    PERHAPS_IDENTIFIER,
    COLOUR,
    DATE,
    SEASON,
    YEAR,
    MONTH,
    STATUS,
    PLACE,
    SEX,
    DAYS,
)


def looks_like_heading(cell: str) -> bool:
    """Return whether a cell reads like a column's heading, and not like a title or a record."""
    is_short = len(to_words(cell).split()) <= _MAX_HEADING_WORDS
    has_number_or_colon = re.search(r"\d\d|:", cell)
    return is_short and not has_number_or_colon and is_about(cell, *_COLUMN_TOPICS)
