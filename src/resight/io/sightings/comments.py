"""Coding field comments as counts of behaviour, by rules that the user can read and edit.

A comment is cut into *clauses*, and the first rule that matches a clause decides what it counts as.
`comment_rules.toml` holds the default rules, and explains each key.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, NamedTuple

import pandas as pd

from resight.errors import blaming
from resight.files import PathLike, as_path, read_toml
from resight.settings import Settings
from resight.study import cells
from resight.study.audit import NO_RULE

DEFAULT_RULES = Path(__file__).with_name("comment_rules.toml")
_STRONGEST_FIRST = ("dead", "birth", "birth_only", "breeder", "observation")
_END_OF_CLAUSE = re.compile(r"[,;:!()]|\.\s|\s-\s|\b(?:but|and)\b")
_WORD = re.compile(r"w/out|w/o\b|w/|[^\W_]+|[?+]")


class Coding(NamedTuple):
    """The meaning of one comment, and what it adds to each count of its animal's season."""

    counts_as: str
    rule: str
    observations: int
    breeder_observations: int
    birth: int


def _pad_words(text: str) -> str:
    """Return a text's words in lower case, with a space on each side of each.

    In this form a phrase can be found as plain text, and matches only whole words.
    """
    without_apostrophes = re.sub("['’]", "", text.lower())
    words = _WORD.findall(without_apostrophes)
    return f" {' '.join(words)} "


class Rule(Settings):
    """A meaning for any clause that contains one of the `phrases`, or is one of the `whole`."""

    name: str
    counts_as: Literal["observation", "breeder", "birth", "birth_only", "dead"]
    phrases: list[str] = []
    whole: list[str] = []

    def find(self, clause: str) -> int | None:
        """Return where this rule's first matching phrase starts in a padded clause, if any does."""
        for phrase in self.phrases:
            if _pad_words(phrase) in clause:
                return clause.index(_pad_words(phrase))
        if any(_pad_words(phrase) == clause for phrase in self.whole):
            return 0
        return None


class Rules(Settings):
    """A file of rules, such as `comment_rules.toml`."""

    fillers: list[str] = []
    negations: list[str] = []
    doubts: list[str] = []
    abbreviations: dict[str, str] = {}
    rule: list[Rule] = []

    def code(self, comment: str) -> Coding:
        """Return the coding of a comment, which joins its clauses'. A death cancels the others."""
        matched = []
        for clause in self._split_clauses(comment):
            if rule := self._match(self._normalise(clause)):
                matched.append(rule)
        meanings = {rule.counts_as for rule in matched} or {"observation"}
        rule_names = dict.fromkeys(rule.name for rule in matched)
        is_alive = "dead" not in meanings
        return Coding(
            counts_as=min(meanings, key=_STRONGEST_FIRST.index),
            rule="; ".join(rule_names) or NO_RULE,
            observations=int(is_alive and meanings != {"birth_only"}),
            breeder_observations=int(is_alive and "breeder" in meanings),
            birth=int(is_alive and not meanings.isdisjoint({"birth", "birth_only"})),
        )

    def _split_clauses(self, comment: str) -> list[str]:
        """Return a comment's clauses in lower case. The full stop of an abbreviation ends none."""

        def drop_stop(match: re.Match[str]) -> str:
            word = match[1]
            return f"{word} " if word in self.abbreviations else match[0]

        return _END_OF_CLAUSE.split(re.sub(r"(\w+)\.", drop_stop, comment.lower()))

    def _normalise(self, clause: str) -> str:
        """Return a clause padded, with its abbreviations spelt out and its fillers dropped."""
        clause = _pad_words(clause)
        for abbreviation, in_full in self.abbreviations.items():
            clause = clause.replace(_pad_words(abbreviation), _pad_words(in_full))
        words = [word for word in clause.split() if word not in self.fillers]
        return f" {' '.join(words)} "

    def _match(self, clause: str) -> Rule | None:
        """Return the first rule that matches. One that is denied or doubted is an observation."""
        for rule in self.rule:
            start = rule.find(clause)
            if start is None:
                continue
            before_phrase = clause[: start + 1]
            if any(_pad_words(word) in before_phrase for word in self.negations):
                return Rule(name=f"denied: {rule.name}", counts_as="observation")
            if any(_pad_words(word) in clause for word in self.doubts):
                return Rule(name=f"doubted: {rule.name}", counts_as="observation")
            return rule
        return None


def code_comments(comments: Iterable[object], rules: PathLike | None = None) -> pd.DataFrame:
    """Return each distinct comment, with its `count` and the fields of its `Coding`.

    `rules` is the path of a TOML file that takes the place of the default rules.
    """
    path = as_path(rules or DEFAULT_RULES)
    with blaming(path.name):
        parsed_rules = Rules.read(read_toml(path))
    texts = pd.Series([cells.text(comment) for comment in comments], dtype=object)
    rows = []
    for comment, count in texts.value_counts().items():
        rows.append((comment, count, *parsed_rules.code(comment)))
    return pd.DataFrame(rows, columns=["comment", "count", *Coding._fields])
