"""Whether the evidence that belongs to no animal agrees with the animals.

It takes a short fit of its own.
"""

from resight.inference.result import thin
from resight.inference.mcmc.sampling import sample
from resight.model.likelihood import Likelihood
from resight.model.model_settings import SamplerSettings

_SHORT_RUN = SamplerSettings(draws=400, tune=300, chains=2)


def conflicts(likelihood: Likelihood) -> list[str]:
    """Fit the animals alone, and ask each other source whether it is what they predict."""
    layout, alone = likelihood.layout, sample(likelihood.density_of(likelihood.terms), _SHORT_RUN, seed=0, cores=2)
    draws = thin(layout.from_dataset(alone["posterior"].to_dataset()), _SHORT_RUN.draws * _SHORT_RUN.chains)
    return [message for part in likelihood.evidence for message in part.conflicts(layout.split(draws))]
