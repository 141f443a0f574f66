"""What a part is made from: the study, the user's settings, and the variables that formulas may
name.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.errors import InputError
from resight.formula.language.syntax import Piece, parse_expression
from resight.formula.language.variables import Variables
from resight.formula.predictor import Defaults, Theta
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.curves import Curve, Shape
from resight.formula.rates.multinomial import Choice
from resight.formula.rates.rate import Rate, RateOptions, Timing
from resight.model.encounters.occasions import Occasions
from resight.model.factor_settings import refuse_clashes
from resight.model.model_settings import MarkovSettings, ModelSettings
from resight.study.tables import Tables


@dataclass(frozen=True)
class Form:
    """A curve that stands in for a formula: its description, its function and parameters, and what
    it reads.
    """

    text: str
    function: Callable[[Theta, pd.DataFrame], Array]
    shapes: Mapping[str, Shape]
    reads: Sequence[str]


@dataclass(frozen=True)
class RateMaker[S: ModelSettings]:
    """Makes each rate with what the user's settings say under its name, or else with its defaults."""

    settings: S
    variables: Variables

    @property
    def _defaults(self) -> Defaults:
        counts_animals = (
            isinstance(self.settings, MarkovSettings) and self.settings.first_capture != "given"
        )
        return Defaults(
            centred=self.settings.conventions > 1,
            shared=not self.settings.independent_priors,
            pooling="groups" if counts_animals else "none",
        )

    def given(self, name: str) -> RateSettings | None:
        """What the user said of a rate, if anything."""
        return getattr(self.settings, name, None)

    def has_formula(self, name: str) -> bool:
        """Whether the user gave a rate a formula."""
        given = self.given(name)
        return bool(given and given.formula)

    def is_always(self, name: str, value: float) -> bool:
        """Whether the user fixed a rate at this value, in every cell."""
        given = self.given(name)
        return bool(given and given.fixed == [{"value": value}])

    def with_variables(self, names: Collection[str]) -> RateMaker[S]:
        """For a rate whose formula may also name these."""
        return RateMaker(
            self.settings, replace(self.variables, base=self.variables.base | set(names))
        )

    def rate(
        self,
        name: str,
        default: str,
        timing: Timing,
        kind: type[Rate] = Rate,
        settings: RateSettings | None = None,
        **options: Unpack[RateOptions],
    ) -> Rate:
        """A probability, or another `kind` of number, whose formula is `default` unless the user
        gave one.
        """
        settings = settings or self.given(name) or RateSettings()
        return kind(
            name, settings, default, self.variables, timing, defaults=self._defaults, **options
        )

    def choice(
        self,
        name: str,
        default: str,
        timing: Timing,
        target: str,
        levels: Sequence[str] | Sequence[int],
        origin: str | None = None,
        settings: RateSettings | None = None,
        **options: Unpack[RateOptions],
    ) -> Choice:
        """The probabilities of the `levels` of the variable `target`, from those of `origin` if
        there is one.
        """
        settings, variables = (
            settings or self.given(name) or RateSettings(),
            self.with_variables([target]).variables,
        )
        return Choice(
            name,
            settings,
            default,
            variables,
            timing,
            target=target,
            levels=levels,
            origin=origin,
            defaults=self._defaults,
            **options,
        )

    def curve[C: Curve](
        self, name: str, form: Form, timing: Timing, kind: type[C], **options: Unpack[RateOptions]
    ) -> C:
        """A rate that follows a curve of a few parameters."""
        return kind(
            name,
            self.given(name) or RateSettings(),
            form.text,
            self.variables,
            timing,
            function=form.function,
            shapes=form.shapes,
            reads=form.reads,
            **options,
        )


@dataclass(frozen=True)
class BuildContext[S: MarkovSettings](RateMaker[S]):
    """A maker of rates for a study of animals."""

    study: Tables
    occasions: Occasions

    @classmethod
    def of(cls, study: Tables, settings: S, are_releases: bool = False) -> BuildContext[S]:
        """Lay a study out for a model with these settings.

        Its animals may be only the releases of an m-array.
        """
        occasions = Occasions(study, settings, are_releases)
        return cls(settings, _variables(occasions, settings), study, occasions)


def _variables(occasions: Occasions, settings: MarkovSettings) -> Variables:
    seasons = occasions.study.seasons.set_index("season")
    ours = [
        "season",
        "since_marking",
        "seen_before",
        "age",
        "cohort",
        "previous_state",
        *settings.state_variables,
    ]
    if occasions.age_is_a_column:
        ours.remove("age")
    base = [*ours, *occasions.animals.columns.drop("animal"), *occasions.own_columns("covariates")]
    refuse_clashes(
        settings.factors, _what_each_is(occasions, settings, ours), type(settings).model_fields
    )
    base += settings.factors
    meanings = Counter([*base, *seasons.columns, "age_class", "trend", *settings.variables])

    only_if_seen = "a column of sightings exists only when the animal is seen."
    barred = dict.fromkeys(occasions.own_columns("sightings"), only_if_seen)
    barred |= dict.fromkeys(
        occasions.own_columns("deaths"), "a column of deaths exists only for those found dead."
    )
    barred |= _of_visits(occasions)
    barred["cause"] = "only reporting and cause go by it, and only where deaths has causes."
    barred["animal"] = "write (1 | animal) for a random effect of the individual."
    if np.isnan(occasions.birth).all():
        cure = (
            "Try since_marking. RMark's age and cohort are factors: C(since_marking) and "
            "C(first_season)."
        )
        barred |= dict.fromkeys(
            ["age", "age_class", "cohort"], f"animals has no birth_season. {cure}"
        )
        base = [
            name
            for name in base
            if name not in {"age", "cohort"}.intersection(ours) or meanings[name] > 1
        ]

    definitions = {name: _definition(name, text) for name, text in settings.variables.items()}
    ambiguous = frozenset(name for name, count in meanings.items() if count > 1)
    return Variables(
        frozenset(base),
        seasons,
        definitions,
        settings.age_classes,
        ambiguous,
        barred,
        occasions.clock("trend"),
    )


def _of_visits(occasions: Occasions) -> dict[str, str]:
    """Why a formula cannot name each variable of the visits.

    The part that can use them makes them its own.
    """
    reason = (
        "only detection goes by the visit, and not with counts = 'seen_or_not' or in a model of "
        "pupping."
    )
    if "visits" not in occasions.study:
        reason = (
            "the study has no visits. Read it with the setting visits, or give it the tables "
            "visits and captures."
        )
    return dict.fromkeys(["visit", "caught_before", *occasions.own_columns("visits")], reason)


def _what_each_is(
    occasions: Occasions, settings: MarkovSettings, ours: Sequence[str]
) -> dict[str, str]:
    found = dict.fromkeys(settings.variables, "in variables")
    for table in ("visits", "animals", "seasons", "covariates"):
        found |= dict.fromkeys(occasions.study.frames.get(table, ()), f"a column of {table}")
    return found | dict.fromkeys([*ours, "age_class", "trend"], "one of resight's own")


def _definition(name: str, text: str) -> Piece:
    try:
        return parse_expression(text)
    except InputError as error:
        raise InputError(f"variables.{name} = '{text}': {error}") from None
