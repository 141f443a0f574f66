"""The latent-state form of `sealion_classes_zib` in JAGS, the way it was fitted in WinBUGS. Needs Debian's `jags`."""

import numpy as np
import pandas as pd
from jags import sample
from sealion_data import quantities

MODEL = """
model {
  for (b in 1:2) {
    sd_s[b] ~ dunif(0, 10)
    sd_b[b] ~ dunif(0, 10)
    for (t in 1:(T - 1)) {
      e_s[b, t] ~ dnorm(0, pow(sd_s[b], -2))
      e_b[b, t] ~ dnorm(0, pow(sd_b[b], -2))
    }
    for (c in 1:3) {
      mu_s[c, b] ~ dnorm(0, 0.07)
      mu_b[c, b] ~ dnorm(0, 0.07)
      psi[c, b] ~ dunif(0, 1)
      for (t in 1:(T - 1)) { S[c, b, t] <- ilogit(mu_s[c, b] + e_s[b, t]) }
    }
    for (t in 1:(T - 1)) {
      B[1, b, t] <- 0
      B[2, b, t] <- ilogit(mu_b[1, 1])
      for (c in 2:3) { B[c + 1, b, t] <- ilogit(mu_b[c, b] + e_b[b, t]) }
    }
  }
  keep_one ~ dunif(0, 1)
  from_two ~ ddirch(c(1, 1, 1))
  K[1, 1:3] <- c(1, 0, 0)
  K[2, 1:3] <- c(1 - keep_one, keep_one, 0)
  K[3, 1:3] <- from_two
  log_delta ~ dnorm(0, 0.01)
  for (g in 1:3) { for (t in 1:(T - 1)) {
    p_brand[g, t] ~ dunif(0, 1)
    p_chip[g, t] ~ dunif(0, 1)
    p_one[g, t] ~ dunif(0, 1)
    p_two[g, t] <- ilogit(logit(p_one[g, t]) + log_delta)
    p[1, 1, g, t] <- 0
    p[2, 1, g, t] <- p_chip[g, t]
    for (m in 1:2) {
      p[m, 2, g, t] <- p_one[g, t]
      p[m, 3, g, t] <- p_two[g, t]
    }
    for (k in 1:3) { p[3, k, g, t] <- p_brand[g, t] }
  } }
  for (i in 1:N) { for (t in (first[i] + 1):last[i]) {
    alive[i, t] ~ dbern(alive[i, t - 1] *
      ifelse(bred[i, t - 1], S[class[i, t - 1], 2, t - 1], S[class[i, t - 1], 1, t - 1]))
    bred[i, t] ~ dbern(alive[i, t] *
      ifelse(bred[i, t - 1], B[stage[i, t - 1], 2, t - 1], B[stage[i, t - 1], 1, t - 1]))
    tags[i, t] ~ dcat((tags[i, t - 1] == 1) * K[1, 1:3] + (tags[i, t - 1] == 2) * K[2, 1:3] +
      (tags[i, t - 1] == 3) * K[3, 1:3])
    here[i, t] ~ dbern(ifelse(bred[i, t], psi[class[i, t], 2], psi[class[i, t], 1]))
    y[i, t] ~ dbin(alive[i, t] * here[i, t] * ifelse(bred[i, t],
      ifelse(tags[i, t] == 1, p[mark[i], 1, 3, t - 1],
        ifelse(tags[i, t] == 2, p[mark[i], 2, 3, t - 1], p[mark[i], 3, 3, t - 1])),
      ifelse(tags[i, t] == 1, p[mark[i], 1, 1 + adult[i, t], t - 1],
        ifelse(tags[i, t] == 2, p[mark[i], 2, 1 + adult[i, t], t - 1],
          p[mark[i], 3, 1 + adult[i, t], t - 1]))), days[t])
  } }
}
"""
MONITORS = ["mu_s", "mu_b", "sd_s", "sd_b", "psi", "keep_one", "from_two", "log_delta"]


def run(study, seed, burn=300, keep=1200):
    animals, sightings, seasons = (pd.read_csv(study / f"{n}.csv") for n in ("animals", "sightings", "seasons"))
    N, T, origin = len(animals), len(seasons), seasons.season[0]
    first, last = (animals[c].to_numpy() - origin for c in ("first_season", "last_season"))
    age = seasons.season.to_numpy() - animals.birth_season.to_numpy()[:, None]
    y = np.zeros((N, T))
    alive, bred, tags, here = (np.full((N, T), np.nan) for _ in range(4))
    i, t = pd.Index(animals.animal).get_indexer(sightings.animal), sightings.season - origin
    y[i, t], here[i, t], bred[i, t], tags[i, t] = (
        sightings.days_seen,
        1,
        sightings.status == "breeder",
        sightings.tags + 1,
    )
    start = {name: np.full((N, T), np.nan) for name in ("alive", "bred", "tags", "here")}
    for k in range(N):
        alive[k, first[k] : np.flatnonzero(y[k]).max() + 1] = 1
        known = tags[k, first[k]]
        for s in range(first[k] + 1, last[k] + 1):
            known = known if np.isnan(tags[k, s]) else tags[k, s]
            for name, data, value in (("alive", alive, 0), ("bred", bred, 0), ("tags", tags, known), ("here", here, 0)):
                if np.isnan(data[k, s]):
                    start[name][k, s] = value
    data = {
        "N": N,
        "T": T,
        "first": first + 1,
        "last": last + 1,
        "days": seasons.field_days,
        "y": y,
        "alive": alive,
        "bred": bred,
        "tags": tags,
        "here": here,
        "class": 1 + (age > 3) + (age > 14),
        "adult": age > 3,
        "stage": 1 + (age > 2) + (age > 3) + (age > 14),
        "mark": np.where(animals.brand, 3, 1 + animals.chip),
    }
    start |= {"sd_s": [0.5, 0.5], "sd_b": [0.5, 0.5], "log_delta": 0}
    start |= {name: np.full((3, T - 1), 0.05) for name in ("p_one", "p_brand", "p_chip")}
    draws, seconds = sample(MODEL, data, start, MONITORS, seed, burn, keep)

    def take(*names):
        return np.stack([draws[name] for name in names], -1)[None]

    cells = ["1,1", "2,1", "2,2", "3,1", "3,2"]
    s = {name: take(*(f"{name}[{cell}]" for cell in cells)) for name in ("mu_s", "mu_b", "psi")}
    s |= {
        name: take(*(f"{name}[{k + 1}]" for k in range(n))) for name, n in (("sd_s", 2), ("sd_b", 2), ("from_two", 3))
    }
    s |= {name: take(name)[..., 0] for name in ("keep_one", "log_delta")}
    return quantities(s), {"cpu": seconds}
