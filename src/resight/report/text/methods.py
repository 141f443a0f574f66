"""A report's paragraph of methods: the data, the model, its rates, and how it was estimated."""

import numpy as np

from resight.errors import listing, plural
from resight.formula.priors.parameters import Parameter
from resight.formula.rates.rate import Rate
from resight.inference.mcmc.posterior import Posterior
from resight.inference.mle.optimum import Optimum
from resight.model.likelihood import Likelihood
from resight.report.text.names import display_name, season_name
from resight.results.assessment import Assessment
from resight.study.tables import Tables


def methods(assessment: Assessment) -> str:
    """Return the paragraph of methods, ready to be put into a paper."""
    result = assessment.result
    likelihood = result.likelihood
    sentences = [_data(likelihood), *likelihood.description.methods]
    for rate in likelihood.rates.values():
        if rate.parameters:
            sentences.append(_estimated_rate(rate, with_priors=isinstance(result, Posterior)))
    for rate in likelihood.rates.values():
        if rate.settings.fixed and not rate.parameters:
            sentences.append(f"{display_name(rate.name)} was {', '.join(_fixed_cells(rate))}.")
    if any(parameter.role == "effect" for parameter in likelihood.layout.parameters):
        sentences.append(
            "Random effects and knot coefficients were normal about zero, and independent."
        )
    if isinstance(result, Posterior):
        sentences.append(_sampling(result))
    elif isinstance(result, Optimum):
        sentences.append(_maximising(result))
    sentences.append(_checking(assessment))
    return " ".join(sentences)


def rows_set_aside(study: Tables) -> str:
    """Return a sentence on the rows of the user's files that were not used, if there were any."""
    audit = study.audit
    reasons = audit.set_aside["reason"].value_counts()
    if reasons.empty:
        return ""
    counts = "; ".join(f"{reason}: {count:,}" for reason, count in reasons.items())
    return (
        f"Of {audit.rows_read:,} rows read, {audit.rows_used:,} were used, and the rest set aside "
        f"({counts})."
    )


def _data(likelihood: Likelihood) -> str:
    """Return the sentence on what was analysed."""
    study = likelihood.study
    opening = "We analysed simulated" if study.simulated else "We analysed"
    if likelihood.hmm is None:
        return f"{opening} counts over {len(study['counts'])} seasons."

    occasions = likelihood.hmm.structure.occasions
    units = "releases" if occasions.first_captures.are_releases else "marked animals"
    seasons = occasions.study.seasons["season"]
    span = "in one season"
    if len(seasons) > 1:
        first = season_name(study, seasons.iloc[0])
        last = season_name(study, seasons.iloc[-1])
        span = f"over {len(seasons)} seasons ({first} to {last})"
    if "visits" in study:
        span += f", with {len(study['visits']):,} visits"
    return f"{opening} records of {len(occasions.animal_names):,} {units} {span}."


def _estimated_rate(rate: Rate, with_priors: bool) -> str:
    """Return the sentence on a rate that has parameters: its link, its formula and its priors."""
    name = rate.name.replace("_", " ").capitalize()
    if rate.predictor:
        link = "multinomial logit" if rate.target else rate.link.name
        formula = "a constant" if rate.text == "1" else rate.text
        clauses = [f"{name} was modelled on the {link} scale as {formula}"]
    else:
        clauses = [f"{name} was {rate.text}"]
    if "age_class" in rate.all_variables and rate.variables.age_classes:
        clauses.append(f"with age classes from ages {listing(rate.variables.age_classes)}")
    clauses += _fixed_cells(rate)
    sentence = ", ".join(clauses)
    if with_priors:
        priors = [_prior(parameter) for parameter in rate.parameters if parameter.role != "effect"]
        heading = "priors" if len(priors) > 1 else "prior"
        sentence += f" ({heading}: {'; '.join(priors)})"
    return f"{sentence}."


def _fixed_cells(rate: Rate) -> list[str]:
    """Return a clause for each value of a rate that the user fixed."""
    clauses = []
    for cell in rate.settings.fixed:
        levels = [f"{variable} {level}" for variable, level in cell.items() if variable != "value"]
        clauses.append(f"fixed at {cell['value']} for {listing(levels) or 'all'}")
    return clauses


def _prior(parameter: Parameter) -> str:
    """Return the words for one parameter's prior."""
    if parameter.role == "sd":
        return f"{parameter.prior} for the standard deviation of {parameter.term}"
    return f"{parameter.prior} for {parameter.term}"


def _sampling(posterior: Posterior) -> str:
    """Return the sentences on how a posterior was sampled, and how well."""
    run = posterior.run
    versions = run["versions"]
    statistics = posterior.idata["sample_stats"]
    sentences = [
        f"We sampled the posterior with the no-U-turn sampler in nutpie {versions['nutpie']}, "
        f"through resight {versions['resight']}: {run['chains']} chains of {run['draws']:,} draws "
        f"after {run['tune']:,} of warm-up."
    ]
    # Only a fit that an earlier release saved has this attribute.
    most_steps = statistics.attrs.get("most_steps")
    if most_steps:
        sentences.append(
            f"Trajectories were limited to {most_steps} steps, and any slowly mixing coordinate "
            "had a further Metropolis update."
        )
    # These two reductions pass over NaN, without a warning.
    worst_r_hat = np.fmax.reduce(posterior.mixing.r_hat)
    worst_ess = np.fmin.reduce(posterior.mixing.ess)
    divergences = int(statistics["diverging"].sum())
    sentences.append(
        f"Among the parameters, the largest R-hat was {worst_r_hat:.3f} and the least bulk "
        f"effective sample size {worst_ess:,.0f}; {divergences} {plural(divergences, 'draw')} "
        "diverged."
    )
    sentences.append("Estimates are posterior medians with central 95% intervals.")
    return " ".join(sentences)


def _maximising(optimum: Optimum) -> str:
    """Return the sentences on how a maximum and its intervals were found."""
    sentences = [
        f"We maximised the likelihood with resight (AICc {optimum.score.aicc():.2f}).",
        "Intervals are 95% Wald intervals on the link scale.",
    ]
    if optimum.likelihood.abundance_hmm:
        sentences.append(
            "Numbers are Horvitz-Thompson estimates, with log-normal intervals on those unseen."
        )
    return " ".join(sentences)


def _checking(assessment: Assessment) -> str:
    """Return the sentence on the posterior predictive checks."""
    checks = assessment.checks()
    replicates = min(len(check.replicated) for check in checks.values())
    return (
        f"Fit was judged on {len(checks)} statistics, against at least {replicates} data sets "
        "simulated from the fitted model."
    )
