"""Changes to a model that may cure a failed check.

They are data, so that each can be tried on the user's model before it is offered.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class AddTerm(NamedTuple):
    """A `term` to add to the formula of a `rate`."""

    rate: str
    term: str


class Change(NamedTuple):
    """New `settings` to lay over the model's own. The `words` advise them, as in "add fidelity"."""

    words: str
    settings: Mapping[str, object]


class AddMixture(NamedTuple):
    """A hidden `factor` with some `levels`, for a `rate` to depend on."""

    rate: str
    factor: str
    levels: Sequence[str]


type Cure = AddTerm | Change | AddMixture


class IfAlso(NamedTuple):
    """Further `advice` for when another `check` fails too. It is given only if its `cure` suits."""

    check: str
    advice: str
    cure: Cure


def add_terms(terms: Sequence[str], *rates: str) -> list[Cure]:
    """Return the cures that add any one of some terms to any one of some rates."""
    cures: list[Cure] = []
    for rate in rates:
        cures += [AddTerm(rate, term) for term in terms]
    return cures


def use_setting(setting: str, value: str) -> Change:
    """Return the cure that gives a setting a value."""
    return Change(f"use {setting} = '{value}'", {setting: value})


def use_formula(rate: str, formula: str) -> Change:
    """Return the cure that gives a rate a formula, and keeps its fixed cells and priors."""
    return Change(f"use {rate} = '{formula}'", {rate: {"formula": formula}})


def quality_mixture(rate: str) -> AddMixture:
    """Return the cure for animals that differ in a rate: two hidden classes."""
    return AddMixture(rate, "quality", ["low", "high"])
