"""Advice for a failed posterior predictive check.

A *cure* is a change to the model that a part suggests for its check: a term, a mixture or a
setting. A cure is offered only if the model can take it, and does not have it already.
"""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from resight.errors import InputError, ResightWarning
from resight.formula.language.syntax import parse_formula
from resight.inference.mle.maximising import refuse_what_has_no_maximum
from resight.inference.mle.optimum import Optimum
from resight.inference.result import Result
from resight.model.descriptions.cures import AddMixture, AddTerm, Change, Cure
from resight.model.descriptions.predictive_checks import Discrepancy, Statistic
from resight.model.model_settings import MarkovSettings
from resight.settings import overlaid

# A trial model is never fitted, so its integral over (1 | animal) need not be accurate.
_TRIAL_QUADRATURE_POINTS = 3
_NO_CURE_LEFT = "The model already has, or cannot take, each of the usual cures."


@dataclass
class Adviser:
    """A giver of advice, which tries each cure on the model of a result before offering it.

    Each trial builds a model, so its answer is kept.
    """

    result: Result
    _trials: dict[str, bool] = field(default_factory=dict)

    def advice(self, check: Statistic | Discrepancy, failed: Collection[str]) -> str:
        """Return what the failure of a check means, and its cures.

        `failed` names all the checks that failed.
        """
        sentences = [check.advice]
        cures = [cure for cure in check.cures if self._suits(cure)]
        if cures:
            sentences.append(_cures_sentence(cures))
        if isinstance(check, Statistic) and check.if_also:
            joint = check.if_also
            if joint.check in failed and self._suits(joint.cure):
                sentences.append(joint.advice)
        if check.cures and len(sentences) == 1:
            sentences.append(_NO_CURE_LEFT)
        return " ".join(sentences)

    def _suits(self, cure: Cure) -> bool:
        """Return whether the model can take a cure, and does not have it already."""
        if isinstance(cure, Change):
            return self._adds_parameters(cure.settings)
        if cure.rate not in self.result.likelihood.rates:
            return False
        if isinstance(cure, AddMixture):
            return self._mixture_suits(cure)
        return self._term_suits(cure)

    def _mixture_suits(self, cure: AddMixture) -> bool:
        """Return whether a rate has no hidden classes yet, and can take those of the cure."""
        likelihood = self.result.likelihood
        rate = likelihood.rates[cure.rate]
        if any(classes.factor.name in rate.base_variables for classes in likelihood.hidden_classes):
            return False
        settings = {
            "factors": {cure.factor: {"levels": list(cure.levels)}},
            cure.rate: {"formula": f"{rate.text} + {cure.factor}"},
        }
        return self._adds_parameters(settings)

    def _term_suits(self, cure: AddTerm) -> bool:
        """Return whether a rate lacks the cure's term, and can take it."""
        if self._has_term(cure):
            return False
        rate = self.result.likelihood.rates[cure.rate]
        # The term goes on a line of its own, in case the formula ends with a comment.
        formula = f"{rate.text}\n+ {cure.term}"
        return self._adds_parameters({cure.rate: {"formula": formula}})

    def _has_term(self, cure: AddTerm) -> bool:
        """Return whether a rate has the term, as a fixed effect or as a random effect's group."""
        formula = self.result.likelihood.rates[cure.rate].formula
        groups = [effect.group for effect in formula.random]
        addition = parse_formula(cure.term)
        new_term = addition.random[0].group if addition.random else addition.fixed[-1]
        return any(set(new_term) <= set(term) for term in [*formula.fixed, *groups])

    def _adds_parameters(self, settings: Mapping[str, object]) -> bool:
        """Return whether the model accepts some settings, and gains a parameter by them."""
        key = repr(settings)
        if key not in self._trials:
            present_count = self.result.likelihood.layout.size
            self._trials[key] = self._parameter_count_with(settings) > present_count
        return self._trials[key]

    def _parameter_count_with(self, settings: Mapping[str, object]) -> int:
        """Return the changed model's number of parameters.

        The number is 0 if the model is refused, or cannot be estimated as the result was.
        """
        spec = self.result.spec
        changed = overlaid(spec.given, settings)
        if isinstance(spec.settings, MarkovSettings):
            changed["quadrature"] = _TRIAL_QUADRATURE_POINTS
        try:
            with warnings.catch_warnings(action="ignore", category=ResightWarning):
                likelihood = spec.changed(**changed).likelihood
            likelihood.refuse_if_misleading()
            if isinstance(self.result, Optimum):
                refuse_what_has_no_maximum(likelihood)
        except InputError:
            return 0
        return likelihood.layout.size


def _cures_sentence(cures: Sequence[Cure]) -> str:
    """Return the cures as alternatives, with all the terms for one rate in one clause."""
    new_terms = [cure for cure in cures if isinstance(cure, AddTerm)]
    clauses = []
    for cure in cures:
        match cure:
            case AddTerm(rate, _):
                terms = [other.term for other in new_terms if other.rate == rate]
                clauses.append(f"add {' or '.join(terms)} to {rate}")
            case AddMixture(rate, factor, levels):
                declaration = f"declare factors.{factor} with levels = {list(levels)}"
                clauses.append(f"{declaration}, and add {factor} to {rate}")
            case Change(words, _):
                clauses.append(words)
    text = "; or ".join(dict.fromkeys(clauses))
    return f"{text[0].upper()}{text[1:]}."
