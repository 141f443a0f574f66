"""Field comments to counts of behaviour, by rules that the user can read and edit."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from resight.data.cells import text
from resight.errors import InputError
from resight.files import PathLike, read_toml
from resight.settings import Settings

DEFAULT_RULES = Path(__file__).with_name("comment_rules.toml")


class Rule(Settings):
    name: str
    counts_as: Literal["observation", "breeder", "birth", "birth_only", "dead"]
    phrases: list[str] = []
    whole: list[str] = []


def _spaced(words: str) -> str:
    """Lower-case words, with a space on each side of each, so that a phrase can be found as plain text."""
    tokens = re.findall(r"w/out|w/o\b|w/|[^\W_]+|[?+]", re.sub("['’]", "", words.lower()))
    return f" {' '.join(tokens)} "


class Rules(Settings):
    fillers: list[str] = []
    negations: list[str] = []
    doubts: list[str] = []
    abbreviations: dict[str, str] = {}
    rule: list[Rule] = []

    def _plain(self, words: str) -> str:
        words = _spaced(words)
        for short, long in self.abbreviations.items():
            words = words.replace(_spaced(short), _spaced(long))
        return f" {' '.join(word for word in words.split() if word not in self.fillers)} "

    def _decide(self, clause: str) -> Rule | None:
        for rule in self.rule:
            for phrase in map(_spaced, [*rule.phrases, *(words for words in rule.whole if _spaced(words) == clause)]):
                if (at := clause.find(phrase)) < 0:
                    continue
                denied = any(_spaced(word) in clause[: at + 1] for word in self.negations)
                if denied or any(_spaced(word) in clause for word in self.doubts):
                    return Rule(name=f"{'denied' if denied else 'doubted'}: {rule.name}", counts_as="observation")
                return rule
        return None

    def code(self, comment: str) -> dict[str, Any]:
        clauses = re.split(r"[,;:!()]|\.\s|\s-\s|\b(?:but|and)\b", self._undot(comment.lower()))
        found = [rule for clause in clauses if (rule := self._decide(self._plain(clause)))]
        kinds = {rule.counts_as for rule in found} or {"observation"}
        return {
            "counts_as": next(
                kind for kind in ("dead", "birth", "birth_only", "breeder", "observation") if kind in kinds
            ),
            "rule": "; ".join(dict.fromkeys(rule.name for rule in found)) or "no rule",
            "observations": int(kinds != {"birth_only"} and "dead" not in kinds),
            "breeder_observations": int("breeder" in kinds and "dead" not in kinds),
            "birth": int(bool(kinds & {"birth", "birth_only"}) and "dead" not in kinds),
        }

    def _undot(self, comment: str) -> str:
        """The full stop of an abbreviation ends no clause."""
        return re.sub(r"(\w+)\.", lambda found: f"{found[1]} " if found[1] in self.abbreviations else found[0], comment)


def code_comments(comments: Iterable[Any], rules: PathLike | None = None) -> pd.DataFrame:
    """Each distinct comment, with its count and what it is coded as. `rules` is a TOML file of your own."""
    path = Path(rules or DEFAULT_RULES)
    try:
        parsed = Rules.read(read_toml(path))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    counts = pd.Series([*map(text, comments)], dtype=object).value_counts()
    columns = ["comment", "count", *parsed.code("")]
    return pd.DataFrame(
        [{"comment": comment, "count": count} | parsed.code(comment) for comment, count in counts.items()],
        columns=columns,
    )
