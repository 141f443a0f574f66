"""`sealion_classes_zib` marginalised by hand in NumPyro, as a careful user would write it.

It takes the counts out as sufficient statistics, pools equal histories, and runs a forward pass under jit.
"""

import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import expit, logit
from numpyro.infer import MCMC, NUTS, init_to_value
from sealion_data import BRED, CELL, TAGS, count_statistics, load, quantities

numpyro.enable_x64()


def make_likelihood(study):
    head, y, bred, tags, days = load(study)
    hits, trials, present, constant = count_statistics(head, y, bred, tags, days)
    rows, weight = np.unique(np.c_[head, bred, tags], axis=0, return_counts=True)
    (birth, first, last, mark), (bred, tags) = rows[:, :4].T, np.split(rows[:, 4:], 2, axis=1)
    t, k = np.arange(1, len(days))[:, None], np.arange(len(first))
    age = t - birth
    stage = np.eye(4)[sum(age - 1 > cut for cut in (2, 3, 14))].swapaxes(1, 2)  # time, stage, history
    seen_as, counted = bred.T[1:, None], tags.T[1:, None]
    unseen = seen_as < 0
    exposure = np.eye(9)[3 * mark + sum(age > cut for cut in (3, 14))].swapaxes(1, 2) * unseen
    matches = (seen_as == BRED[:, None]) & ((counted < 0) | (counted == TAGS[:, None]))
    active = (t > first) & (t <= last)
    start = np.eye(6)[bred[k, first] * 3 + tags[k, first]].T
    marks, classes = np.divmod(np.arange(9), 3)
    kind = np.where(marks == 2, 2, TAGS[:, None] == 0)
    group, two = (classes > 0) * (1 + BRED[:, None]), ((kind == 0) & (TAGS[:, None] == 2)).astype(int)
    visible = ~((marks == 0) & (TAGS[:, None] == 0))

    def likelihood(mu_s, mu_b, e_s, e_b, psi, keep_one, from_two, log_delta, p):
        cells = CELL[[0, 0, 1, 2]].T
        S = expit(mu_s[cells] + e_s.T[..., None]) @ stage
        B = (expit(mu_b[cells] + e_b.T[..., None] * np.array([0, 0, 1, 1])) * np.array([0, 1, 1, 1])) @ stage
        K = jnp.stack([jnp.array([1.0, 0, 0]), jnp.array([1 - keep_one, keep_one, 0]), from_two])
        eta = logit(p)[..., None] + log_delta * np.arange(2)
        miss = -jax.nn.softplus(eta)
        here = psi[CELL[classes, BRED[:, None]]] * visible
        emit = (
            matches
            + (1 - here + here * jnp.exp(days[1:, None, None] * miss[kind, group, t[..., None] - 1, two])) @ exposure
        )

        def step(carry, x):
            alive, dead = carry
            S, B, emit, unseen, active = x
            now = alive.reshape(2, 3, -1)
            kept = K.T @ (now * S[:, None])
            after = jnp.concatenate([(kept * (1 - B[:, None])).sum(0), (kept * B[:, None]).sum(0)]) * emit
            died = (dead + (now.sum(1) * (1 - S)).sum(0)) * unseen
            return (jnp.where(active, after, alive), jnp.where(active, died, dead)), None

        alive, dead = jax.lax.scan(step, (start, jnp.zeros(len(first))), (S, B, emit, unseen[:, 0], active))[0]
        counts = (hits * eta + trials * miss).sum() + present @ jnp.log(psi) + constant
        return jnp.log(alive.sum(0) + dead) @ weight + counts

    return likelihood, len(days) - 1


def at_truth(P):
    cells = lambda d: np.array([v for c in d.values() for v in c])
    rows = lambda effects: np.array([list(e.values()) for e in effects])
    return dict(
        mu_s=logit(cells(P["survival"])),
        mu_b=logit(np.r_[P["first_breeding"], cells(P["breeding"])]),
        e_s=rows(P["survival_year_effect"]),
        e_b=rows(P["breeding_year_effect"]),
        psi=cells(P["availability"]),
        keep_one=P["tags_from_one"][1],
        from_two=jnp.array(P["tags_from_two"]),
        log_delta=np.log(P["two_tag_odds_ratio"]),
        p=np.array([rows(P["daily"][m].values()) for m in ("one_tag", "chip", "brand")]),
    )


def run(study, seed, chains=4, draws=1000):
    likelihood, steps = make_likelihood(study)

    def model():
        draw = lambda name, d, *shape: numpyro.sample(name, d.expand(shape))
        effects = lambda s: draw(f"z_{s}", dist.Normal(), 2, steps) * draw(f"sd_{s}", dist.Uniform(0, 10), 2)[:, None]
        numpyro.factor(
            "histories",
            likelihood(
                draw("mu_s", dist.Normal(0, 3.78), 5),
                draw("mu_b", dist.Normal(0, 3.78), 5),
                effects("s"),
                effects("b"),
                draw("psi", dist.Uniform(), 5),
                draw("keep_one", dist.Uniform()),
                draw("from_two", dist.Dirichlet(np.ones(3))),
                draw("log_delta", dist.Normal(0, 10)),
                draw("p", dist.Uniform(), 3, 3, steps),
            ),
        )

    start = init_to_value(values={"p": np.full((3, 3, steps), 0.05), "sd_s": np.full(2, 0.5), "sd_b": np.full(2, 0.5)})
    mcmc = MCMC(
        NUTS(model, init_strategy=start, target_accept_prob=0.9),
        num_warmup=500,
        num_samples=draws,
        num_chains=chains,
        chain_method="sequential",
        progress_bar=False,
    )
    compiling = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda name, seconds, **_: compiling.append(seconds * ("/compile/" in name))
    )
    began = time.process_time()
    mcmc.run(jax.random.key(seed), extra_fields=("num_steps",))
    found = quantities({name: np.asarray(v) for name, v in mcmc.get_samples(group_by_chain=True).items()})
    return found, {"cpu": time.process_time() - began - sum(compiling), "compile": sum(compiling)}
