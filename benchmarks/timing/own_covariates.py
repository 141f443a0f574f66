"""The case where nothing pools: every animal of a simulated study has its own weight.

    uv run --group benchmarks python -m benchmarks.timing.own_covariates [ANIMALS] [DRAWS]

Prints each tool's least bulk ESS for a CPU second, warm-up included and compiling left out, and last their ratio.
"""

import os
import sys
import time

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS
from benchmarks.common import ROOT  # noqa: F401
from shapes import BY_WEIGHT, SEASONS, weighed, weighed_histories

import resight as rs

jax.config.update("jax_enable_x64", True)
TUNE, CHAINS = 500, 2


def by_hand(first, weight, seen):
    """One backward scan over all animals at once, with one exponential an animal. The fastest of four ways tried."""
    last, t = SEASONS - 1 - seen[:, ::-1].argmax(1), np.arange(SEASONS - 1)[:, None]
    masks = (t >= first) & (t < last), t >= last, seen[:, 1:].T

    def odds_against(name):
        seasons = numpyro.sample(name, dist.Logistic(0, 1).expand([SEASONS - 1]))
        return jnp.exp(-seasons), jnp.exp(-numpyro.sample(f"{name}_weight", dist.Normal(0, 1.5)) * weight)

    def model():
        (dying, own_dying), (missing, own_missing) = odds_against("survival"), odds_against("detection")

        def step(rest, season):
            die, miss, known_alive, never_again, resighted = season
            s, p = 1 / (1 + die * own_dying), 1 / (1 + miss * own_missing)
            lived = jnp.where(known_alive, rest * s * jnp.where(resighted, p, 1 - p), rest)
            return jnp.where(never_again, 1 - s + s * (1 - p) * rest, lived), None

        chance, _ = jax.lax.scan(step, jnp.ones(len(first)), (dying, missing, *masks), reverse=True)
        numpyro.factor("histories", jnp.log(chance).sum())

    return model


def timed(run):
    began = time.process_time()
    return run(), time.process_time() - began


def main(animals=10_000, draws=500):
    first, weight, seen = weighed_histories(animals)
    mcmc = MCMC(NUTS(by_hand(first, weight, seen)), num_warmup=TUNE, num_samples=draws, progress_bar=True)

    def peer(seed):
        mcmc.run(jax.random.key(seed))
        return {name: np.asarray(x) for name, x in mcmc.get_samples().items()}

    peer(0)  # compile
    chains, spent = timed(lambda: [peer(seed + 1) for seed in range(CHAINS)])
    theirs = {name: np.stack([chain[name] for chain in chains]) for name in chains[0]}
    least = min(float(az.ess(x[..., k])) for x in map(np.atleast_3d, theirs.values()) for k in range(x.shape[-1]))
    print(f"NumPyro: ESS {least:.0f} in {spent:.0f} CPU s; slope {theirs['survival_weight'].mean():.3f}")

    study = weighed(animals)
    rs.MultistateModel(study.select(first_season=1)).fit(seed=0, draws=20, tune=20, progress=False)  # compile
    fit, ours = timed(
        lambda: rs.MultistateModel(study, survival=BY_WEIGHT, detection=BY_WEIGHT).fit(
            seed=1, draws=draws, tune=TUNE, chains=CHAINS, cores=1, progress=False
        )
    )
    posterior = fit.idata["posterior"].to_dataset()
    ess = min(float(x.min()) for x in az.ess(posterior).data_vars.values())
    slope = float(posterior["survival_weight"].mean())
    print(f"resight: ESS {ess:.0f} in {ours:.0f} CPU s; slope {slope:.3f}")
    if abs(slope - theirs["survival_weight"].mean()) > 0.5 * theirs["survival_weight"].std():
        sys.exit("The two posteriors disagree.")
    print(f"{ess / ours / (least / spent):.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
