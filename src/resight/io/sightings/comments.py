"""Field comments to counts of behaviour, by rules that the user can read and edit."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, NamedTuple

import pandas as pd

from resight.errors import InputError
from resight.files import PathLike, as_path, read_toml
from resight.settings import Settings
from resight.study.cells import text

DEFAULT_RULES = Path(__file__).with_name("comment_rules.toml")
_STRONGEST_FIRST = ("dead", "birth", "birth_only", "breeder", "observation")
_END_OF_CLAUSE = re.compile(r"[,;:!()]|\.\s|\s-\s|\b(?:but|and)\b")


class Coding(NamedTuple):
    """What one comment says, and what it adds to each count of its animal's season."""

    counts_as: str
    rule: str
    observations: int
    breeder_observations: int
    birth: int


class Rule(Settings):
    """What a clause counts as, if it contains one of the `phrases` or is exactly one of the
    `whole`.
    """

    name: str
    counts_as: Literal["observation", "breeder", "birth", "birth_only", "dead"]
    phrases: list[str] = []
    whole: list[str] = []


def _spaced(words: str) -> str:
    """Lower-case words, with a space on each side of each, so that a phrase can be found as plain
    text.
    """
    tokens = re.findall(r"w/out|w/o\b|w/|[^\W_]+|[?+]", re.sub("['’]", "", words.lower()))
    return f" {' '.join(tokens)} "


class Rules(Settings):
    """A file of rules, such as `comment_rules.toml`, which explains each key."""

    fillers: list[str] = []
    negations: list[str] = []
    doubts: list[str] = []
    abbreviations: dict[str, str] = {}
    rule: list[Rule] = []

    def _plain(self, words: str) -> str:
        """A clause with its abbreviations spelt out and its fillers dropped."""
        words = _spaced(words)
        for short, long in self.abbreviations.items():
            words = words.replace(_spaced(short), _spaced(long))
        return f" {' '.join(word for word in words.split() if word not in self.fillers)} "

    def _decide(self, clause: str) -> Rule | None:
        """The first rule that matches. A match that is denied or doubted is only an observation."""
        for rule in self.rule:
            whole = [words for words in rule.whole if _spaced(words) == clause]
            for phrase in [*rule.phrases, *whole]:
                at = clause.find(_spaced(phrase))
                if at < 0:
                    continue
                before = clause[: at + 1]
                if any(_spaced(word) in before for word in self.negations):
                    return Rule(name=f"denied: {rule.name}", counts_as="observation")
                if any(_spaced(word) in clause for word in self.doubts):
                    return Rule(name=f"doubted: {rule.name}", counts_as="observation")
                return rule
        return None

    def code(self, comment: str) -> Coding:
        """Judge each clause of a comment, and join the verdicts. A death cancels all the others."""
        clauses = _END_OF_CLAUSE.split(self._undot(comment.lower()))
        matched = [rule for clause in clauses if (rule := self._decide(self._plain(clause)))]
        kinds = {rule.counts_as for rule in matched} or {"observation"}
        alive = "dead" not in kinds
        return Coding(
            counts_as=min(kinds, key=_STRONGEST_FIRST.index),
            rule="; ".join(dict.fromkeys(rule.name for rule in matched)) or "no rule",
            observations=int(alive and kinds != {"birth_only"}),
            breeder_observations=int(alive and "breeder" in kinds),
            birth=int(alive and ("birth" in kinds or "birth_only" in kinds)),
        )

    def _undot(self, comment: str) -> str:
        """The full stop of an abbreviation ends no clause."""
        return re.sub(
            r"(\w+)\.",
            lambda found: f"{found[1]} " if found[1] in self.abbreviations else found[0],
            comment,
        )


def code_comments(comments: Iterable[object], rules: PathLike | None = None) -> pd.DataFrame:
    """Each distinct comment, with its count and what it is coded as.

    `rules` is a TOML file of your own.
    """
    path = as_path(rules or DEFAULT_RULES)
    try:
        parsed = Rules.read(read_toml(path))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    counts = pd.Series([text(comment) for comment in comments], dtype=object).value_counts()
    rows = [(comment, count, *parsed.code(comment)) for comment, count in counts.items()]
    return pd.DataFrame(rows, columns=["comment", "count", *Coding._fields])
