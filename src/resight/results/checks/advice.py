"""Advice for a failed check.

A cure is offered only if the model can take it, and does not have it already.
"""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from resight.errors import InputError, ResightWarning
from resight.formula.language.syntax import parse_formula
from resight.inference.mle.maximising import refuse_what_has_no_maximum
from resight.inference.mle.optimum import Optimum
from resight.inference.result import Result
from resight.model.description import Discrepancy, Statistic
from resight.model.cures import AddMixture, AddTerm, Change, Cure
from resight.model.model_settings import MarkovSettings
from resight.settings import overlaid

_FEWEST_POINTS = 3  # for the integral over (1 | animal), which a trial need not get right
_NONE_LEFT = "The model already has, or cannot take, each of the usual cures."


@dataclass
class Adviser:
    """Tries cures on the model of a `result`. Each trial builds a model, so its answer is kept."""

    result: Result
    _tried: dict[str, bool] = field(default_factory=dict)

    def advice(self, check: Statistic | Discrepancy, failed: Collection[str]) -> str:
        """Return what the failure of a check means, and its cures.

        `failed` names all the checks that failed.
        """
        sentences = [check.advice]
        if cures := [cure for cure in check.cures if self._suits(cure)]:
            sentences.append(_sentence(cures))
        also = check.if_also if isinstance(check, Statistic) else None
        if also and also.check in failed and self._suits(also.cure):
            sentences.append(also.advice)
        if check.cures and len(sentences) == 1:
            sentences.append(_NONE_LEFT)
        return " ".join(sentences)

    def _suits(self, cure: Cure) -> bool:
        if isinstance(cure, Change):
            return self._adds_parameters(cure.settings)
        rate = self.result.likelihood.rates.get(cure.rate)
        if rate is None:
            return False
        if isinstance(cure, AddMixture):
            has_mixture = any(one.factor.name in rate.roots for one in self.result.likelihood.classes)
            factors = {cure.factor: {"levels": list(cure.levels)}}
            settings = {"factors": factors, cure.rate: {"formula": f"{rate.text} + {cure.factor}"}}
            return not has_mixture and self._adds_parameters(settings)
        return not self._has_term(cure) and self._adds_parameters(self._with_term(cure))

    def _with_term(self, cure: AddTerm) -> dict[str, object]:
        formula = self.result.likelihood.rates[cure.rate].text
        # on its own line, in case of a comment
        return {cure.rate: {"formula": f"{formula}\n+ {cure.term}"}}

    def _has_term(self, cure: AddTerm) -> bool:
        """Whether the rate has this term already, as a fixed effect or as the group of a random
        one.
        """
        own = self.result.likelihood.rates[cure.rate].formula
        terms = [*own.fixed, *(effect.group for effect in own.random)]
        added = parse_formula(cure.term)
        wanted = added.random[0].group if added.random else added.fixed[-1]
        return any(set(wanted) <= set(term) for term in terms)

    def _adds_parameters(self, settings: Mapping[str, object]) -> bool:
        """Whether the model takes these settings, gains a parameter by them, and can be estimated
        as it was.
        """
        key = repr(settings)
        if key not in self._tried:
            self._tried[key] = self._size_with(settings) > self.result.likelihood.layout.size
        return self._tried[key]

    def _size_with(self, settings: Mapping[str, object]) -> int:
        """Return the number of parameters of the changed model, or 0 if it is refused."""
        spec = self.result.spec
        changed = overlaid(spec.given, settings)
        if isinstance(spec.settings, MarkovSettings):
            changed["quadrature"] = _FEWEST_POINTS
        try:
            with warnings.catch_warnings(action="ignore", category=ResightWarning):
                likelihood = spec.changed(**changed).likelihood
            likelihood.refuse_if_misleading()
            if isinstance(self.result, Optimum):
                refuse_what_has_no_maximum(likelihood)
        except InputError:
            return 0
        return likelihood.layout.size


def _sentence(cures: Sequence[Cure]) -> str:
    """Return the cures as alternatives, with the terms for one rate in one clause."""
    clauses = []
    for cure in cures:
        match cure:
            case AddTerm(rate, _):
                terms = [other.term for other in cures if isinstance(other, AddTerm) and other.rate == rate]
                clauses.append(f"add {' or '.join(terms)} to {rate}")
            case AddMixture(rate, factor, levels):
                clauses.append(f"declare factors.{factor} with levels = {list(levels)}, and add {factor} to "
                    f"{rate}")
            case Change(words, _):
                clauses.append(words)
    text = "; or ".join(dict.fromkeys(clauses))
    return f"{text[0].upper()}{text[1:]}."
