"""Conflict between the data sources of an integrated model.

Evidence that belongs to no animal, such as counts of pups, is set against what the marked animals
alone predict. That takes a short fit of its own.
"""

from resight.inference.mcmc.sampling import sample
from resight.inference.result import thin
from resight.model.likelihood import Likelihood
from resight.model.model_settings import SamplerSettings

_SHORT_RUN = SamplerSettings(draws=400, tune=300, chains=2)


def conflicts(likelihood: Likelihood) -> list[str]:
    """Fit the animals alone, and return a warning for each source that they do not predict."""
    layout = likelihood.layout
    animals_alone = likelihood.density_of(likelihood.terms)
    idata = sample(animals_alone, _SHORT_RUN, seed=0, cores=2)
    chains = layout.from_dataset(idata["posterior"].to_dataset())
    draws = thin(chains, _SHORT_RUN.draws * _SHORT_RUN.chains)

    messages: list[str] = []
    for source in likelihood.evidence:
        messages += source.conflicts(layout.split(draws))
    return messages
