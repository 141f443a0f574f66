"""The context in which parts are built: the study, the user's settings, and the means to make rates."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from resight.errors import InputError
from resight.formula.effects.fixed_effect import PriorDefaults
from resight.formula.language.syntax import Piece, parse_expression
from resight.formula.language.variables import Variables
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.curves import Curve, CurveRate
from resight.formula.rates.multinomial import MultinomialRate
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import RateOptions, RateSpec, Timing, specify_rate
from resight.model.encounters.first_captures import FirstCaptures
from resight.model.encounters.occasions import Occasions, make_occasions
from resight.model.factor_settings import refuse_name_clashes
from resight.model.model_settings import MarkovSettings, ModelSettings
from resight.study.tables import Tables


@dataclass(frozen=True, kw_only=True)
class RateMaker[S: ModelSettings]:
    """A maker of rates, which gives each the user's settings that stand under its name.

    Each rate is bound to its cells in `cells_by_rate`. Those are known only on the second of the
    two passes in which a model is made.
    """

    settings: S
    variables: Variables
    prior_defaults: PriorDefaults
    cells_by_rate: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    def given(self, name: str) -> RateSettings | None:
        """Return the user's settings for a rate, if there are any."""
        return getattr(self.settings, name, None)

    def has_formula(self, name: str) -> bool:
        """Return whether the user gave a rate a formula."""
        given = self.given(name)
        return bool(given and given.formula)

    def is_always(self, name: str, value: float) -> bool:
        """Return whether the user fixed a rate at a value in every cell."""
        given = self.given(name)
        return bool(given and given.fixed == [{"value": value}])

    def with_variables(self, names: Collection[str]) -> Self:
        """Return a maker of rates whose formulas may also name some further base variables."""
        variables = replace(self.variables, base=self.variables.base | set(names))
        return replace(self, variables=variables)

    def bind[R: Rate](self, rate: R) -> R:
        """Return a rate bound to its cells in the study, if those are known yet."""
        return rate.bind(self.cells_by_rate.get(rate.name))

    def spec(
        self,
        name: str,
        default_formula: str,
        timing: Timing,
        settings: RateSettings | None = None,
        target: str | None = None,
        **options: Unpack[RateOptions],
    ) -> RateSpec:
        """Return a rate's specification, from `settings` or else from those under its name."""
        return specify_rate(
            name,
            settings or self.given(name) or RateSettings(),
            default_formula,
            self.variables,
            timing,
            prior_defaults=self.prior_defaults,
            target=target,
            **options,
        )

    def rate(
        self,
        name: str,
        default_formula: str,
        timing: Timing,
        settings: RateSettings | None = None,
        **options: Unpack[RateOptions],
    ) -> Rate:
        """Return a rate that follows a formula. It is a probability, unless it has another link."""
        spec = self.spec(name, default_formula, timing, settings, **options)
        return self.bind(Rate(**spec.spec_fields()))

    def multinomial(
        self,
        name: str,
        default_formula: str,
        timing: Timing,
        target: str,
        levels: Sequence[str] | Sequence[int],
        origin: str | None = None,
        settings: RateSettings | None = None,
        **options: Unpack[RateOptions],
    ) -> MultinomialRate:
        """Return the probabilities of the `levels` of a variable `target`, from any `origin`."""
        maker = self.with_variables([target])
        spec = maker.spec(name, default_formula, timing, settings, target, **options)
        return self.bind(MultinomialRate.from_spec(spec, levels, origin))

    def curve(
        self,
        name: str,
        curve: Curve,
        timing: Timing,
        rate_class: type[CurveRate] = CurveRate,
        more_fields: Mapping[str, Any] | None = None,
        **options: Unpack[RateOptions],
    ) -> CurveRate:
        """Return a rate that follows a curve. A subclass of `CurveRate` may need `more_fields`."""
        # A formula of the curve's variables makes the rate ask for them. It is never fitted.
        spec = self.spec(name, " + ".join(curve.variables), timing, **options)
        return self.bind(rate_class.from_spec(spec, curve, **(more_fields or {})))


@dataclass(frozen=True, kw_only=True)
class BuildContext[S: MarkovSettings](RateMaker[S]):
    """A maker of rates for a study of marked animals, with that study and its occasions."""

    study: Tables
    occasions: Occasions

    @classmethod
    def from_study(
        cls, study: Tables, settings: S, first_captures: FirstCaptures
    ) -> BuildContext[S]:
        """Lay a study out for a model with these settings and this conditioning."""
        occasions = make_occasions(study, settings, first_captures)
        prior_defaults = PriorDefaults(
            share_a_mean=not settings.independent_priors, pooling=first_captures.prior_pooling
        )
        return cls(
            settings=settings,
            variables=_variables_of_study(occasions, settings),
            prior_defaults=prior_defaults,
            study=study,
            occasions=occasions,
        )

    @property
    def first_captures(self) -> FirstCaptures:
        """The way in which the model conditions on first captures."""
        return self.occasions.first_captures

    def entry_shares_formula(self, factor: str, is_recorded: bool = False) -> str:
        """Return the default formula for a factor's shares at entry, where those may shift."""
        return self.first_captures.entry_shares_formula(factor, self.occasions, is_recorded)


def _variables_of_study(occasions: Occasions, settings: MarkovSettings) -> Variables:
    """Return the variables that every formula of a model may name."""
    built_in = ["season", "since_marking", "seen_before", "age", "cohort", "previous_state"]
    built_in += settings.state_variables
    if occasions.age_is_a_column:
        built_in.remove("age")
    other_meanings = _what_each_name_is(occasions, settings, built_in)
    refuse_name_clashes(settings.factors, other_meanings, rates=type(settings).model_fields)

    seasons = occasions.study.seasons.set_index("season")
    base = [
        *built_in,
        *occasions.animals.columns.drop("animal"),
        *occasions.user_columns("covariates"),
        *settings.factors,
    ]
    meaning_counts = Counter([*base, *seasons.columns, "age_class", "trend", *settings.variables])
    ambiguous = frozenset(name for name, count in meaning_counts.items() if count > 1)

    barred = _barred_names(occasions)
    if np.isnan(occasions.birth_season).all():
        reason = (
            "animals has no birth_season. Try since_marking. RMark's age and cohort are factors: "
            "C(since_marking) and C(first_season)."
        )
        barred |= dict.fromkeys(["age", "age_class", "cohort"], reason)
        unknown = {"age", "cohort"}.intersection(built_in) - ambiguous
        base = [name for name in base if name not in unknown]

    return Variables(
        base=frozenset(base),
        seasons=seasons,
        definitions={name: _definition(name, text) for name, text in settings.variables.items()},
        age_classes=settings.age_classes,
        ambiguous=ambiguous,
        barred=barred,
        season_times=occasions.clock("trend"),
    )


def _barred_names(occasions: Occasions) -> dict[str, str]:
    """Return why a formula cannot name each variable that only certain rates may use.

    The part that can use one adds it to the base variables of its own rates.
    """
    barred = {}
    for name in occasions.user_columns("sightings"):
        barred[name] = "a column of sightings exists only when the animal is seen."
    for name in occasions.user_columns("deaths"):
        barred[name] = "a column of deaths exists only for those found dead."
    for name in ["visit", "caught_before", *occasions.user_columns("visits")]:
        if "visits" in occasions.study:
            barred[name] = (
                "only detection goes by the visit, and not with counts = 'seen_or_not' or in a "
                "model of pupping."
            )
        else:
            barred[name] = (
                "the study has no visits. Read it with the setting visits, or give it the tables "
                "visits and captures."
            )
    barred["cause"] = "only reporting and cause go by it, and only where deaths has causes."
    barred["animal"] = "write (1 | animal) for a random effect of the individual."
    return barred


def _what_each_name_is(
    occasions: Occasions, settings: MarkovSettings, built_in: Sequence[str]
) -> dict[str, str]:
    """Return what each name already means, for the message that refuses a factor of that name."""
    meanings = dict.fromkeys(settings.variables, "in variables")
    for table in ("visits", "animals", "seasons", "covariates"):
        for name in occasions.study.frames.get(table, ()):
            meanings[name] = f"a column of {table}"
    for name in [*built_in, "age_class", "trend"]:
        meanings[name] = "one of resight's own"
    return meanings


def _definition(name: str, text: str) -> Piece:
    """Read the definition of one of the user's variables."""
    try:
        return parse_expression(text)
    except InputError as error:
        raise InputError(f"variables.{name} = '{text}': {error}") from None
