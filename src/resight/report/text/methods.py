"""A report's paragraph of methods: the data, what each part says, each rate, and how they were
estimated.
"""

import numpy as np

from resight.errors import listing, plural
from resight.formula.priors.parameters import Parameter
from resight.formula.rates.rate import Rate
from resight.inference.mcmc.posterior import Posterior
from resight.inference.mle.optimum import Optimum
from resight.model.likelihood import Likelihood
from resight.report.text.names import season_name, words
from resight.results.assessment import Assessment
from resight.study.tables import Tables

_SHORT = (
    "Trajectories were limited to {} steps, and any slowly mixing coordinate had a further "
    "Metropolis update. "
)


def methods(assessed: Assessment) -> str:
    """The whole paragraph."""
    result, likelihood, checks = assessed.result, assessed.result.likelihood, assessed.checks()
    sentences = [_data(likelihood), *likelihood.description.methods]
    sentences += [
        _rate(rate, isinstance(result, Posterior))
        for rate in likelihood.rates.values()
        if rate.parameters
    ]
    sentences += [
        _all_fixed(rate)
        for rate in likelihood.rates.values()
        if rate.settings.fixed and not rate.parameters
    ]
    if any(p.role == "effect" for p in likelihood.layout.parameters):
        sentences.append(
            "Random effects and knot coefficients were normal about zero, and independent."
        )
    match result:
        case Posterior():
            sentences.append(_sampling(result))
        case Optimum():
            sentences.append(
                f"We maximised the likelihood with resight (AICc {result.score.aicc():.2f})."
            )
            sentences.append("Intervals are 95% Wald intervals on the link scale.")
            if likelihood.captured:
                sentences.append(
                    "Numbers are Horvitz-Thompson estimates, with log-normal intervals on those "
                    "unseen."
                )
    replicates = (
        f"at least {min(len(one.replicated) for one in checks.values())} data sets simulated from "
        "the fitted model"
    )
    return " ".join(
        [*sentences, f"Fit was judged on {len(checks)} statistics, against {replicates}."]
    )


def _data(likelihood: Likelihood) -> str:
    study = likelihood.study
    analysed = "We analysed simulated" if study.simulated else "We analysed"
    if likelihood.chain is None:
        return f"{analysed} counts over {len(study['counts'])} seasons."
    occasions = likelihood.chain.structure.occasions
    listed, units = (
        occasions.study.seasons["season"],
        "releases" if occasions.are_releases else "marked animals",
    )
    first, last = (season_name(study, season) for season in listed.iloc[[0, -1]])
    span = f"over {len(listed)} seasons ({first} to {last})" if len(listed) > 1 else "in one season"
    visits = f", with {len(study['visits']):,} visits" if "visits" in study else ""
    return f"{analysed} records of {len(occasions.names):,} {units} {span}{visits}."


def rows_set_aside(study: Tables) -> str:
    """A sentence on those that the reader did not use, if there were any."""
    audit = study.audit
    reasons = audit.set_aside["reason"].value_counts()
    if reasons.empty:
        return ""
    counts = "; ".join(f"{reason}: {count:,}" for reason, count in reasons.items())
    return (
        f"Of {audit.rows_read:,} rows read, {audit.rows_used:,} were used, and the rest set aside "
        f"({counts})."
    )


def _all_fixed(rate: Rate) -> str:
    return f"{words(rate.name)} was {', '.join(_fixed_cells(rate))}."


def _fixed_cells(rate: Rate) -> list[str]:
    clauses = []
    for cell in rate.settings.fixed:
        where = listing(
            f"{variable} {level}" for variable, level in cell.items() if variable != "value"
        )
        clauses.append(f"fixed at {cell['value']} for {where or 'all'}")
    return clauses


def _rate(rate: Rate, with_priors: bool) -> str:
    link = "multinomial logit" if rate.target else rate.link
    formula = "a constant" if rate.text == "1" else rate.text
    shape = (
        f"was modelled on the {link} scale as {formula}" if rate.predictor else f"was {rate.text}"
    )
    clauses = [f"{rate.name.replace('_', ' ').capitalize()} {shape}"]
    if "age_class" in rate.needs and rate.variables.age_classes:
        clauses.append(f"with age classes from ages {listing(rate.variables.age_classes)}")
    clauses += _fixed_cells(rate)
    if not with_priors:
        return f"{', '.join(clauses)}."
    priors = [_prior(p) for p in rate.parameters if p.role != "effect"]
    return (
        f"{', '.join(clauses)} ({'priors' if len(priors) > 1 else 'prior'}: {'; '.join(priors)})."
    )


def _prior(p: Parameter) -> str:
    return (
        f"{p.prior} for the standard deviation of {p.term}"
        if p.role == "sd"
        else f"{p.prior} for {p.term}"
    )


def _sampling(posterior: Posterior) -> str:
    run, versions = posterior.run, posterior.run["versions"]
    r_hat, ess = np.fmax.reduce(posterior.mixing.r_hat), np.fmin.reduce(posterior.mixing.ess)
    statistics = posterior.idata["sample_stats"]
    diverged, most_steps = int(statistics["diverging"].sum()), statistics.attrs.get("most_steps")
    short = _SHORT.format(most_steps) if most_steps else ""
    return (
        f"We sampled the posterior with the no-U-turn sampler in nutpie {versions['nutpie']}, "
        f"through resight {versions['resight']}: {run['chains']} chains of {run['draws']:,} draws "
        f"after {run['tune']:,} of warm-up. {short}Among the parameters, the largest R-hat was "
        f"{r_hat:.3f} and the least bulk effective sample size {ess:,.0f}; {diverged} "
        f"{plural(diverged, 'draw')} diverged. Estimates are posterior medians with central 95% "
        "intervals."
    )
