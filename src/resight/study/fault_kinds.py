"""The kinds of fault that the readers and the checks of a study's tables can find."""

from enum import StrEnum, unique


@unique
class FaultKind(StrEnum):
    """A kind of fault. Its value is the title under which a message lists such faults.

    Code that responds to a fault names the member, so a title can be reworded freely.
    """

    # The cells of a file
    SPREADSHEET_ERROR = "Spreadsheet error"
    CELL_UNDER_NO_HEADING = "Cell under no heading"
    AMBIGUOUS_NUMBER = "Ambiguous number"
    AMBIGUOUS_DATES = "Ambiguous dates"
    UNREADABLE_DATE = "Unreadable date"
    IMPROBABLE_DATE = "Improbable date"
    UNKNOWN_CODE = "Unknown code"
    ROUNDED_IDENTIFIER = "Identifier turned into a number"
    IDENTIFIERS_DIFFER_BY_CASE = "Identifiers differ only by case"

    # Capture histories
    WRONG_NUMBER_OF_FIELDS = "Wrong number of fields"
    ROUNDED_HISTORY = "History turned into a number"
    UNEQUAL_HISTORIES = "Histories of unequal length"
    UNREADABLE_FREQUENCY = "Unreadable frequency"
    NOT_A_COUNT_OF_DAYS = "Not a count of days"
    UNLISTED_CODE = "A code in neither states nor unknown"
    LETTER_FOR_ZERO = "Letter typed for the digit 0"
    LETTER_FOR_ONE = "Letter typed for the digit 1"
    UNKNOWN_SYMBOL = "Symbol of unknown meaning"
    UNSEARCHED_ON_SOME_VISITS = "Not looked for on some visits"

    # Rows of sightings
    SEASONS_NOT_DEFINED = "Seasons not defined"
    TAG_ON_TWO_ANIMALS = "Tag on two animals"
    UNKNOWN_STATUS = "Unknown status"
    NEITHER_SEEN_NOR_UNSEEN = "Neither seen nor unseen"
    ANIMAL_DESCRIBED_IN_TWO_WAYS = "Animal described in two ways"
    FIELD_DAY_DESCRIBED_TWICE = "Field day described twice"
    FIELD_DAY_IN_TWO_SEASONS = "Field day in two seasons"
    SIGHTING_ON_NO_FIELD_DAY = "Sighting on no field day"

    # One table against its schema
    MISSING_TABLE = "Missing table"
    MISSING_COLUMN = "Missing column"
    REPEATED_COLUMN = "Repeated column"
    REPEATED_ROW = "Repeated row"
    EMPTY_CELL = "Empty cell"
    UNREADABLE_VALUE = "Unreadable value"
    VALUE_OUT_OF_RANGE = "Value out of range"

    # Animals and seasons
    NO_ANIMALS = "No animals"
    NO_SEASONS = "No seasons"
    STUDY_TOO_LARGE = "Study too large"
    DISTANT_SEASON = "Season far from the others"
    IMPOSSIBLE_AGE = "Impossible age"
    FOLLOW_UP_REVERSED = "Follow-up ends before it begins"
    DATE_FOR_ABSENT_MARK = "Date for a mark not borne"
    SEASON_PARTLY_DESCRIBED = "Season partly described"
    MIDPOINTS_OUT_OF_ORDER = "Midpoints out of order"

    # Sightings
    UNKNOWN_ANIMAL = "Unknown animal"
    SIGHTING_BEFORE_MARKING = "Sighting before marking"
    SIGHTING_AFTER_FOLLOW_UP = "Sighting after follow-up ended"
    SIGHTING_IN_UNSURVEYED_SEASON = "Sighting in a season not surveyed"
    SEEN_THOUGH_UNSEARCHED = "Seen though not looked for"
    ROW_FOR_UNSEEN_ANIMAL = "Row for an animal not seen"
    NO_ROW_AT_ENTRY = "No row at entry"
    TOO_MANY_DAYS_SEEN = "More days seen than field days"
    DAYS_NOT_COUNTED = "Days not counted"
    TOO_MANY_BREEDER_OBSERVATIONS = "More breeder observations than observations"
    TAG_COLUMNS_DISAGREE = "Tag columns disagree"
    TAG_GROWS_BACK = "Tag grows back"
    RESIGHTING_BEFORE_RELEASE = "Resighting before release"

    # Visits and captures
    CAPTURE_ON_NO_VISIT = "Capture on no visit"
    CAPTURE_AFTER_LOSS = "Capture after a loss"
    FOLLOWED_AFTER_LOSS = "Followed after a loss"
    STATUS_AGAINST_CAPTURES = "Status against captures"
    TWO_STATUSES_IN_A_SEASON = "Two statuses in a season"
    VISIT_IN_NO_SEASON = "Visit in no season"
    SEASON_WITHOUT_VISITS = "Season without visits"
    FIELD_DAYS_AGAINST_VISITS = "Field days against visits"
    CAPTURE_WITHOUT_SIGHTING = "Capture without a sighting"
    SIGHTING_WITHOUT_CAPTURE = "Sighting without a capture"
    DAYS_SEEN_AGAINST_CAPTURES = "Days seen against captures"
    DEATH_ON_A_VISIT = "Death on a visit"

    # Deaths
    TWO_DEATHS = "Two deaths"
    DEATH_BEFORE_MARKING = "Death before marking"
    SIGHTING_AFTER_DEATH = "Sighting after death"
    DEATH_AFTER_FOLLOW_UP = "Death after follow-up ended"
    DEATH_AFTER_STUDY = "Death after the study"
    DEATH_AFTER_LOSS = "Death after a loss on capture"
    DEATH_SEASONS_OUT_OF_ORDER = "Seasons of death out of order"
    DEATH_NOT_SOUGHT = "Death where none was sought"
    DEATH_NOT_SOUGHT_FOR_ONE_ANIMAL = "Death not sought for one animal"
    DEATH_IN_INTERVAL_LEFT_OUT = "Death in an interval left out"
    DEATH_IN_UNWATCHED_INTERVAL = "Death in an unwatched interval"
    UNKNOWN_DEATH_CODE = "Unknown code for a death"
    CAUSE_SPELT_IN_TWO_WAYS = "Cause spelt in two ways"
