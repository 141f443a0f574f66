"""The Jolly-Seber model as it is usually fitted: padded with all-zero histories, with a latent state for each season.

This is the super-population form of Royle and Dorazio (2008), with resight's default priors. It needs Debian's `jags`.
"""

import numpy as np
from jags import sample

MODEL = """
model {
  survival ~ dunif(0, 1)
  detection ~ dunif(0, 1)
  included ~ dbeta(0.001, 1)    # as near to a prior of 1 / N as a beta comes
  for (t in 1:T) {
    weight[t] ~ dgamma(1, 1)
    entry[t] <- weight[t] / sum(weight)
    if_waiting[t] <- min(weight[t] / sum(weight[t:T]), 1)
    abundance[t] <- inprod(alive[, t], real)
  }
  for (i in 1:M) {
    real[i] ~ dbern(included)
    alive[i, 1] ~ dbern(if_waiting[1])
    waiting[i, 1] <- 1 - alive[i, 1]
    for (t in 2:T) {
      alive[i, t] ~ dbern(survival * alive[i, t - 1] + if_waiting[t] * waiting[i, t - 1])
      waiting[i, t] <- waiting[i, t - 1] * (1 - alive[i, t])
    }
    for (t in 1:T) {
      y[i, t] ~ dbern(detection * alive[i, t] * real[i])
    }
  }
  super_population <- sum(real)
}
"""
MONITORS = ["survival", "detection", "entry", "abundance", "super_population"]


def chain(seen, padded, seed, burn, keep):
    """One chain's draws by name, and its CPU seconds. `seen` is (animals, seasons), to be `padded` to so many rows."""
    rng, (caught, seasons) = np.random.default_rng(seed), seen.shape
    y = np.vstack([seen, np.zeros((padded - caught, seasons))])
    known = (y.cumsum(1) > 0) & (y[:, ::-1].cumsum(1)[:, ::-1] > 0)
    start = np.where(known, np.nan, 0.0)
    start[np.arange(caught, padded), rng.integers(seasons, size=padded - caught)] = 1
    real = np.where(np.arange(padded) < caught, 1, np.nan)
    data = {"M": padded, "T": seasons, "y": y, "alive": np.where(known, 1, np.nan), "real": real}
    inits = {"alive": start, "real": np.where(np.isnan(real), 0, np.nan), "included": 0.8}
    return sample(MODEL, data, inits, MONITORS, seed, burn, keep)
