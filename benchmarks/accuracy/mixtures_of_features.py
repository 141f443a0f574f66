"""On random mixtures of features: is growth that of a simulated population, and do true models fit?"""

import warnings

import numpy as np
from benchmarks.common import ROOT  # noqa: F401
from mixtures import FIRST_BREEDING, Mixture
from scipy.special import expit, logit

MIXTURES, FEMALES, SETTLING, YEARS = 60, 200_000, 40, 40


def simulated_growth(mixture, best, rng):
    """Females followed one by one under the estimated rates, and thinned at random to keep their number."""
    at = {"length": 200} if "covariate" in mixture else {}
    survival = (
        best.predict("survival", age=[0, 1], disease=["healthy", "ill"], **at).values if "disease" in mixture else None
    )
    born_ill, falls_ill = 0, np.zeros(2)
    if survival is None:
        survival = best.predict("survival", age=[0, 1], **at).values[:, None]
    else:
        born_ill, falls_ill = best.predict("initial_disease").values[1], best.predict("disease_transition").values[:, 1]
    states, memory = ["nonbreeder", "breeder"], "memory" in mixture
    breeds = np.array(
        [
            best.predict("breeding", state=states, **({"previous_state": before} if memory else {})).values
            for before in states
        ]
    )
    sd = best.parameters["breeding_animal_sd"].item() if "animal_effects" in mixture else 0
    age, (state, before), own = np.zeros(FEMALES, int), np.zeros((2, FEMALES), int), rng.normal(0, sd, FEMALES)
    ill, steps = np.zeros(FEMALES, int), []
    for _ in range(SETTLING + YEARS):
        count, alive = len(age), rng.random(len(age)) < survival[np.minimum(age, 1), ill]
        chance = expit(logit(breeds[before, state]) + own) * (age + 1 >= FIRST_BREEDING)
        age, state, before, own = age[alive] + 1, 1 * (rng.random(count) < chance)[alive], state[alive], own[alive]
        pups = np.zeros(rng.binomial(state.sum(), 0.5), int)
        age, state, before = (np.append(column, pups) for column in (age, state, before))
        own = np.append(own, rng.normal(0, sd, len(pups)))
        ill = 1 * (rng.random(len(age)) < np.append(falls_ill[ill[alive]], pups + born_ill))
        steps.append(len(age) / count)
        keep = rng.random(len(age)) < FEMALES / len(age)
        age, state, before, own, ill = (column[keep] for column in (age, state, before, own, ill))
    return np.exp(np.log(steps[SETTLING:]).mean()), best.growth(**at)["growth_rate"].item()


warnings.simplefilter("ignore")
gaps, rows, failed = [], 0, []
for seed in range(MIXTURES):
    mixture = Mixture.draw(seed)
    survival = mixture.settings["survival"].replace("(1 | season)", "season")  # a maximum needs them fixed
    best = mixture.model(mixture.study(per_season=200), survival=survival).maximize()
    check = best.check(200)
    rows, failed = rows + len(check), failed + [(seed, name) for name in check.index[~check["passed"]]]
    line = f"{seed} {mixture}: fails {list(check.index[~check['passed']])}"
    if "states" in mixture and "year_effects" not in mixture:
        simulated, found = simulated_growth(mixture, best, np.random.default_rng(seed))
        gaps.append(abs(found - simulated))
        line += f"; growth {found:.4f}, simulated {simulated:.4f}"
    print(line, flush=True)
print(f"True models fail {len(failed)} of {rows} rows of check, where 1% may by chance: {failed}")
print(f"Over {len(gaps)} mixtures, growth differs from the simulated population's by at most {max(gaps):.4f}")
