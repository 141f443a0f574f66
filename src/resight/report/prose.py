"""The words of a report: its verdict, its methods paragraph, and the model as a file."""

import json
import re
from typing import Any, NamedTuple

import numpy as np

from resight.errors import listing
from resight.inference.fit import Fit
from resight.report.style import season_name


class Finding(NamedTuple):
    good: bool
    headline: str
    details: list[str]


def verdict(result: Any) -> list[Finding]:
    """Did it converge, does it fit, and what should not be trusted."""
    checks = result.check()
    failed = checks[~checks["passed"]]
    subject = "sampler" if isinstance(result, Fit) else "search for the maximum"
    if result._convergence:
        converged = Finding(
            False, f"The {subject} did not converge. Do not use these estimates yet.", result._convergence
        )
    else:
        converged = Finding(True, f"The {subject} converged.", [])
    if len(failed):
        advice = [f"{name} (p = {row.p_value:.3f}): {row.advice}" for name, row in failed.iterrows()]
        fits = Finding(False, f"The model does not fit: it fails {len(failed)} of {len(checks)} checks.", advice)
    else:
        fits = Finding(True, f"The model passes all {len(checks)} checks of fit.", [])
    doubts = [message for message in result.diagnose() if message not in result._convergence] + result.model._notes
    if getattr(result, "_extended", False):
        doubts.append(
            "The model was extended in PyMC. The estimates include that, but the checks and methods here do not."
        )
    apparent = "Survival is apparent survival: an animal that leaves for good counts as dead."
    return [
        converged,
        fits,
        Finding(
            not doubts,
            "Take care with the following." if doubts else "No estimate is confounded or rests on its prior alone.",
            [*doubts, apparent],
        ),
    ]


def methods(result: Any) -> str:
    model, study, bayesian = result.model, result.study, isinstance(result, Fit)
    kind = "simulated " * study.simulated
    if study.animals is not None and model._unit == "animal":
        first, last = (season_name(study, season) for season in study.seasons["season"].iloc[[0, -1]])
        sentences = [
            f"We analysed {kind}records of {len(study.animals):,} marked animals over {len(study.seasons)} seasons ({first} to {last})."
        ]
    else:
        sentences = [f"We analysed {kind}counts over {len(study.counts)} seasons."]
    sentences += model._methods()
    for rate in (rate for rate in model._rates.values() if rate.parameters):
        link = "multinomial logit" if rate.target else rate.link
        shape = f"was modelled on the {link} scale as {rate.text}" if rate.predictor else f"was {rate.text}"
        priors = [
            f"{p.prior} for {'the standard deviation of ' * (p.role == 'sd')}{p.term}"
            for p in rate.parameters
            if p.role != "effect"
        ]
        cuts = rate.variables.age_classes if "age_class" in rate.needs else None
        sentences.append(
            f"{rate.name.replace('_', ' ').capitalize()} {shape}"
            + (f", with age classes from ages {listing(cuts)}" if cuts else "")
            + "".join(
                f", fixed at {cell['value']} for {listing(f'{k} {v}' for k, v in cell.items() if k != 'value') or 'all'}"
                for cell in rate.settings.fixed
            )
            + (f" (prior{'s' * (len(priors) > 1)}: {'; '.join(priors)})." if bayesian else ".")
        )
    if any(p.role == "effect" for p in model._parameters):
        sentences.append("Random effects and knot coefficients were normal about zero, and independent.")
    if bayesian:
        run, (r_hat, ess) = result._run, result._diagnostics
        sentences.append(
            f"We sampled the posterior with the no-U-turn sampler in nutpie {run['versions']['nutpie']}, through resight "
            f"{run['versions']['resight']}: {run['chains']} chains of {run['draws']:,} draws after {run['tune']:,} of warm-up. "
            f"The largest R-hat was {np.fmax.reduce(r_hat):.3f}, the least bulk effective sample size {np.fmin.reduce(ess):,.0f}, and "
            f"{int(result.idata['sample_stats']['diverging'].sum())} draws diverged. Estimates are posterior medians with central 95% intervals."
        )
    else:
        sentences.append(
            f"We maximised the likelihood with resight (AICc {result.aicc:.2f}). Intervals are 95% Wald intervals on the link scale."
        )
    checks = result._checks()
    sentences.append(
        f"Fit was judged on {len(checks)} statistics, against {len(checks['deviance'].replicated)} data sets simulated from the fitted model."
    )
    return " ".join(sentences)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_]+", name) else json.dumps(name, ensure_ascii=False)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items() if item is not None) + " }"
        )
    return f"[{', '.join(map(_value, value))}]" if isinstance(value, list) else json.dumps(value, ensure_ascii=False)


def model_file(model: Any) -> str:
    """TOML that `load_model` turns into the same model."""
    given = {"family": model._family} | {
        key: value for key, value in model._given().items() if value not in (None, "", {})
    }
    lines = [f"{key} = {_value(value)}" for key, value in given.items() if not isinstance(value, dict)]
    for name, table in ((key, value) for key, value in given.items() if isinstance(value, dict)):
        lines += [
            "",
            f"[{name}]",
            *(f"{_key(key)} = {_value(value)}" for key, value in table.items() if value not in (None, {}, [])),
        ]
    return "\n".join(lines) + "\n"
