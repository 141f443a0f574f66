"""The rules that give each code of a capture history its meaning.

A code may mean seen, not seen, not looked for, found dead, a state, or a count of days. `interpret`
applies the rules in order. Each settles some of the codes that are still open in a `Codebook`. The
order matters: the surest rules come first, and the later ones judge by what is already settled.
"""

import re

import numpy as np

from resight.errors import listing
from resight.io.columns import statuses
from resight.io.histories.capture_histories import Encounters, Histories, since_first
from resight.io.histories.codebook import Codebook, Meaning
from resight.io.read_context import ReadContext
from resight.study import cells, vocabulary
from resight.study.fault_kinds import FaultKind
from resight.study.vocabulary import word_key

_LETTERS_FOR_DIGITS = {
    "o": FaultKind.LETTER_FOR_ZERO,
    "l": FaultKind.LETTER_FOR_ONE,
    "i": FaultKind.LETTER_FOR_ONE,
}
_FOOTNOTE_MARKS = re.compile(r"^[(\[]|[)\]*?†‡¹²³⁴]+$")
# Zeros or blanks are a rival way to say "not seen" if they are this share of a code's own cells.
_MIN_RIVAL_SHARE = 0.2
_MAX_NUMBERED_STATES = 5  # more numbers than this are likelier to be counts
_MAX_RATIO_OF_COUNTS = 0.75  # in counts, each number is this much rarer than the one before
_MAX_COUNT_DIGITS = 9
# Animals are suspiciously seldom missed if the misses are no more than this share of the sightings.
_MIN_MISSED_SHARE = 0.03
_MIN_SIGHTINGS_TO_DOUBT_ZEROS = 50


def interpret(histories: Histories, occasion_names: list[str], context: ReadContext) -> Encounters:
    """Return what each cell of the histories means. `occasion_names` are for the warnings."""
    book = Codebook.from_histories(histories, context)
    _settle_listed_codes(book)
    _settle_unambiguous_codes(book)
    _settle_negatives(book)
    unsurveyed = _settle_blanks(book, occasion_names)
    death_code = None if context.options.in_pairs else _settle_deaths(book)
    unsearched = book.cells_meaning(Meaning.UNSEARCHED) | unsurveyed

    if context.options.cells == "days_seen":
        days_seen = _read_days(book)
        return Encounters(days_seen > 0, unsearched, days_seen=days_seen, death_code=death_code)
    status = _settle_sightings(book)
    seen = book.cells_meaning(Meaning.SEEN, Meaning.UNKNOWN, Meaning.STATE)
    return Encounters(seen, unsearched, status=status, death_code=death_code)


def _settle_listed_codes(book: Codebook) -> None:
    """Settle the codes that the user listed. `states` counts for more than the other settings."""
    options = book.context.options
    by_setting = {
        "unseen": (options.unseen, Meaning.UNSEEN),
        "unsearched": (options.unsearched, Meaning.UNSEARCHED),
        "unknown": (options.unknown, Meaning.UNKNOWN),
        "seen": (options.seen, Meaning.SEEN),
        "dead": (None if options.in_pairs else options.dead, Meaning.DEAD),
    }
    for setting, (listed, meaning) in by_setting.items():
        for code in book.open_codes:
            if vocabulary.is_listed(code, listed) and code not in options.states:
                book.settle(code, meaning, setting)

    # Where there is no 0, `states` may say which code stands for it.
    if "0" in book.codes:
        return
    for code in book.open_codes:
        if word_key(options.states.get(code, "")) in ("0", "unseen", "not seen"):
            book.settle(code, Meaning.UNSEEN, "states")


def _settle_unambiguous_codes(book: Codebook) -> None:
    """Settle the codes that can mean only one thing, such as `0` and `not surveyed`."""
    # In a history that is written as one string, a dot is MARK's "not looked for".
    dot_is_unsearched = book.histories.columns is None
    for code in book.open_codes:
        if word_key(code) == "0":
            book.settle(code, Meaning.UNSEEN)
        elif code in book.context.options.states:
            continue
        elif (code == "." and dot_is_unsearched) or word_key(code) in vocabulary.UNSEARCHED:
            book.settle(code, Meaning.UNSEARCHED)


def _settle_negatives(book: Codebook) -> None:
    """Settle the codes such as `no` and `N`, which usually mean "not seen".

    If zeros or blanks often say that already, these may answer another question, such as whether
    the animal bred.
    """
    context = book.context
    written_keys = {word_key(code) for code in book.open_written} - {"?"}
    after_entry = book.cells_after_entry()
    n_zeros = (book.cells_meaning(Meaning.UNSEEN) & after_entry).sum()
    n_blanks = (book.cells_with(book.open_blanks) & after_entry).sum()
    for code in book.open_written:
        is_listed_state = context.options.states and statuses.state_name(code, context)
        if not is_listed_state:
            _settle_if_negative(book, code, written_keys, n_zeros, n_blanks)


def _settle_if_negative(
    book: Codebook, code: str, written_keys: set[str], n_zeros: int, n_blanks: int
) -> None:
    """Settle one code as "not seen" if it is a no, judged beside the other written codes.

    `n_zeros` and `n_blanks` count the cells of those kinds that come after an animal's entry.
    """
    key = word_key(code)
    is_no = key in vocabulary.NO
    sure_opposites = written_keys.intersection(vocabulary.SURE_OPPOSITES.get(key, ()))
    possible_opposites = written_keys.intersection(vocabulary.POSSIBLE_OPPOSITES.get(key, ()))
    if not (is_no or sure_opposites or possible_opposites):
        return

    often = _MIN_RIVAL_SHARE * book.cells_with([code]).sum()
    has_rival = n_zeros + n_blanks >= often
    yes_or_no_keys = sure_opposites | possible_opposites | vocabulary.YES | vocabulary.NO | {key}
    beside_states = any(other.isalnum() for other in written_keys - yes_or_no_keys)
    beside_yes = "1" not in written_keys and bool(sure_opposites or written_keys & vocabulary.YES)
    likely_state = (beside_yes and n_zeros >= often) or (beside_states and has_rival and not is_no)
    possibly_state = (beside_yes and n_blanks >= often) or (
        beside_states and (bool(sure_opposites) or has_rival)
    )

    cure = f'unseen = ["{code}"], or states to the meaning of each code'
    if not is_no and not sure_opposites:
        if not has_rival:
            book.guess(code, Meaning.UNSEEN, "But it may be a state", cure)
    elif likely_state:
        # The code stays open, to be named with the other states.
        book.warn(code, Meaning.STATE, 'But it may mean "not seen"', cure)
    elif possibly_state:
        book.guess(code, Meaning.UNSEEN, "But it may be a state", cure)
    else:
        book.settle(code, Meaning.UNSEEN)


def _settle_blanks(book: Codebook, occasion_names: list[str]) -> np.ndarray:
    """Settle the blanks, which mean "not seen" where nothing else does.

    Returns which occasions were not surveyed, of shape (occasions,).
    """
    blanks = [code for code in book.open_blanks if code not in book.context.options.states]
    after_entry = book.cells_after_entry()
    unsurveyed = (book.cells_with(blanks) | book.cells_meaning(Meaning.UNSEARCHED)).all(axis=0)
    has_code_for_unseen = book.has_meaning(Meaning.UNSEEN)

    def count_after_entry(code: str) -> int:
        return (book.cells_with([code]) & after_entry).sum()

    for code in sorted(blanks, key=count_after_entry, reverse=True):
        # Before an animal's entry, and on an occasion with no survey, the meaning does not matter.
        that_matter = book.cells_with([code]) & after_entry & ~unsurveyed
        cure = f'unseen = ["{code}"], or unsearched = ["{code}"]'
        if not that_matter.any():
            book.meanings[code] = Meaning.UNSEEN
            book.note(code, "not yet marked, or not surveyed")
        elif not has_code_for_unseen and code != "#N/A":
            book.settle(code, Meaning.UNSEEN)
            _warn_of_blank_occasions(book, code, occasion_names)
            has_code_for_unseen = True
        elif code == ".":
            book.settle(code, Meaning.UNSEARCHED)
        elif has_code_for_unseen and word_key(code) in vocabulary.NOT_AVAILABLE:
            book.guess(code, Meaning.UNSEARCHED, 'But it may mean "not seen"', cure, that_matter)
        else:
            book.guess(code, Meaning.UNSEEN, 'But it may mean "not looked for"', cure, that_matter)
    return unsurveyed


def _warn_of_blank_occasions(book: Codebook, blank: str, occasion_names: list[str]) -> None:
    """Warn of each occasion that holds only this blank, and is taken for one with no survey."""
    for occasion in np.flatnonzero(book.cells_with([blank]).all(axis=0)):
        name = occasion_names[occasion]
        book.context.guess(
            book.file,
            subject=f"the column {name}",
            read_as="not surveyed",
            doubt="Nobody is seen in it",
            cure=f'unseen = ["{blank}"] if it was surveyed, or ignore_columns = ["{name}"] if not',
        )


def _settle_deaths(book: Codebook) -> np.ndarray | None:
    """Settle the codes that mean "found dead", which a count of days never does.

    Returns `Encounters.death_code`, or None if there is no death.
    """
    candidates = book.open_codes
    if book.context.options.cells == "days_seen":
        candidates = [code for code in candidates if not code.isdigit()]
    for code in statuses.find_death_codes(book.as_sightings(candidates), book.context):
        book.meanings[code] = Meaning.DEAD
    death_codes = [code for code, meaning in book.meanings.items() if meaning is Meaning.DEAD]
    if not death_codes:
        return None
    return book.translate({code: code for code in death_codes})


def _read_days(book: Codebook) -> np.ndarray:
    """Return each cell as a count of days, or 0 if its code is settled as anything else."""
    for code in book.codes:
        should_be_count = book.meanings.get(code) in (None, Meaning.SEEN, Meaning.UNKNOWN)
        if should_be_count and not code.isdecimal():
            cure = "Write a whole number, or name the code in unseen."
            book.flag(FaultKind.NOT_A_COUNT_OF_DAYS, code, cure)
    book.context.note(
        book.file, "each number", "the days on which the animal was seen", setting="cells"
    )
    days_by_code = np.zeros(len(book.codes), int)
    for position, code in enumerate(book.codes):
        if code not in book.meanings and code.isdecimal() and len(code) <= _MAX_COUNT_DIGITS:
            days_by_code[position] = int(code)
    return days_by_code[book.code_of_cell]


def _settle_sightings(book: Codebook) -> np.ndarray | None:
    """Settle the codes that are left, which are all sightings.

    Returns `Encounters.status`, or None if the codes are not states.
    """
    context = book.context
    if "*" in context.options.seen:
        for code in book.open_codes:
            book.settle(code, Meaning.SEEN, "seen")
    _settle_question_mark(book)
    codes = book.open_codes
    _flag_slips(book, codes)
    context.faults.raise_any()

    if context.options.states:
        return _settle_states(book, codes)
    if _say_only_seen(book, codes):
        # Beside a code for "state not recorded", even a lone code must be a state.
        if len(codes) == 1 and book.has_meaning(Meaning.UNKNOWN):
            return _settle_states(book, codes)
        _settle_plain_sightings(book, codes)
        return None
    if _look_like_counts(book, codes):
        _warn_of_counts(book, codes)
    else:
        statuses.warn_of_odd_codes(book.as_sightings(codes), context)
        _warn_if_always_seen(book, codes)
    return _settle_states(book, codes)


def _settle_question_mark(book: Codebook) -> None:
    """Settle `?` as a sighting whose state is unknown.

    Among plain sightings that is a guess, since it may put the sighting itself in doubt.
    """
    states = book.context.options.states
    if "?" not in book.open_codes or "?" in states:
        return
    others = [code for code in book.open_codes if code != "?"]
    if states or not _say_only_seen(book, others):
        book.settle("?", Meaning.UNKNOWN)
    else:
        doubt = "But the sighting itself may be in doubt"
        book.guess("?", Meaning.UNKNOWN, doubt, cure='unknown = ["?"], or unseen')


def _settle_states(book: Codebook, codes: list[str]) -> np.ndarray:
    """Settle these codes as states, and return each cell's state, or "" where it has none."""
    names = {code: statuses.state_name(code, book.context) or "" for code in codes}
    for code in sorted(codes):
        book.meanings[code] = Meaning.STATE
        book.note(code, f"seen, in the state {names[code]}", setting="states")
    return book.translate(names)


def _say_only_seen(book: Codebook, codes: list[str]) -> bool:
    """Return whether these codes all say no more than "seen"."""
    yes_keys = vocabulary.YES | {"x"}
    for settled in book.meanings:
        yes_keys = yes_keys.union(vocabulary.SURE_OPPOSITES.get(word_key(settled), ()))
    return len(codes) <= 1 or all(word_key(code) in yes_keys for code in codes)


def _settle_plain_sightings(book: Codebook, codes: list[str]) -> None:
    """Settle these codes as "seen". One that is no clear yes is a guess, if it is not alone."""
    has_several = book.has_meaning(Meaning.SEEN) or len(set(map(word_key, codes))) > 1
    for code in codes:
        if has_several and word_key(code) not in vocabulary.YES | {"t", "j"}:
            doubt = "But another code already means that"
            book.guess(code, Meaning.SEEN, doubt, cure=f'seen = ["{code}"], or unseen')
        else:
            book.settle(code, Meaning.SEEN)


def _flag_slips(book: Codebook, codes: list[str]) -> None:
    """Report the codes that cannot be states: unlisted ones, typing slips and stray symbols."""
    cure = "Correct it, or name it in seen, unseen, unsearched, unknown, dead or states."
    if book.context.options.states:
        for code in codes:
            if statuses.state_name(code, book.context) is None:
                book.flag(FaultKind.UNLISTED_CODE, code, cure)
        return

    open_keys = {word_key(code) for code in codes}
    all_keys = {word_key(code) for code in book.codes if code} | {"0"}
    for code in codes:
        key = word_key(code)
        other_keys = open_keys - {key}
        without_footnote = word_key(_FOOTNOTE_MARKS.sub("", code))
        has_footnote = without_footnote != key and without_footnote in all_keys
        is_stray_symbol = statuses.is_symbol(code) and key not in vocabulary.YES
        if key in _LETTERS_FOR_DIGITS and other_keys == {"1"}:
            book.flag(_LETTERS_FOR_DIGITS[key], code, cure)
        elif other_keys and (is_stray_symbol or has_footnote):
            book.flag(FaultKind.UNKNOWN_SYMBOL, code, cure)


def _look_like_counts(book: Codebook, codes: list[str]) -> bool:
    """Return whether these codes are numbers that look more like counts than like states.

    Numbered states run from 1, are few, and do not grow steadily rarer as counts do.
    """
    if book.context.is_set("cells") or not all(map(cells.is_plain_number, codes)):
        return False
    numbers = _sort_by_value(codes)
    n_cells = np.array([book.cells_with([code]).sum() for code in numbers[:_MAX_NUMBERED_STATES]])
    if len(codes) == 2 and n_cells.min() == 1:  # the lone one is likelier a slip
        return False
    grow_rarer = len(codes) > 2 and (n_cells[1:] < _MAX_RATIO_OF_COUNTS * n_cells[:-1]).all()
    run_from_one = all(word_key(code) == str(rank) for rank, code in enumerate(numbers, start=1))
    return bool(grow_rarer or not run_from_one or len(codes) > _MAX_NUMBERED_STATES)


def _sort_by_value(numbers: list[str]) -> list[str]:
    return sorted(numbers, key=lambda number: float(number.replace(",", ".")))


def _warn_of_counts(book: Codebook, codes: list[str]) -> None:
    book.context.guess(
        book.file,
        subject=f"the numbers {listing(_sort_by_value(codes), 8)}",
        read_as="states",
        doubt="But they look like counts or measurements",
        cure='cells = "days_seen" for counts of days; or seen = ["*"], with unseen, for plain '
        'sightings; or columns.animal if they are identifiers; or cells = "codes"',
        doubts_states=True,
    )


def _warn_if_always_seen(book: Codebook, codes: list[str]) -> None:
    """Warn if taking all these codes for states leaves hardly an animal ever missed."""
    is_sighting = book.cells_with(codes)
    n_sightings = is_sighting.sum()
    n_missed = (book.cells_meaning(Meaning.UNSEEN) & since_first(is_sighting)).sum()
    has_zeros = any(word_key(code) == "0" for code in book.codes)
    if n_missed > _MIN_MISSED_SHARE * n_sightings or book.context.is_set("unseen"):
        return
    if has_zeros and n_sightings <= _MIN_SIGHTINGS_TO_DOUBT_ZEROS:
        return
    book.context.guess(
        book.file,
        subject=f"the codes {listing(codes, 8)}",
        read_as="states",
        doubt='But then hardly an animal is ever missed, so one of them may mean "not seen"',
        cure="unseen, or states",
        doubts_states=True,
    )
