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
from sealion_data import BRED, CELL, arrays, quantities

numpyro.enable_x64()


def make_likelihood(study):
    a = arrays(study)

    def likelihood(mu_s, mu_b, e_s, e_b, psi, keep_one, from_two, log_delta, p):
        cells = CELL[[0, 0, 1, 2]].T
        S = expit(mu_s[cells] + e_s.T[..., None]) @ a.stage
        B = (expit(mu_b[cells] + e_b.T[..., None] * np.array([0, 0, 1, 1])) * np.array([0, 1, 1, 1])) @ a.stage
        K = jnp.stack([jnp.array([1.0, 0, 0]), jnp.array([1 - keep_one, keep_one, 0]), from_two])
        eta = logit(p)[..., None] + log_delta * np.arange(2)
        miss = -jax.nn.softplus(eta)
        here = psi[CELL[a.classes, BRED[:, None]]] * a.visible
        emit = (
            a.matches
            + (1 - here + here * jnp.exp(a.days[1:, None, None] * miss[a.kind, a.group, a.t[..., None] - 1, a.two]))
            @ a.exposure
        )

        def step(carry, x):
            alive, dead = carry
            S, B, emit, unseen, active = x
            now = alive.reshape(2, 3, -1)
            kept = K.T @ (now * S[:, None])
            after = jnp.concatenate([(kept * (1 - B[:, None])).sum(0), (kept * B[:, None]).sum(0)]) * emit
            died = (dead + (now.sum(1) * (1 - S)).sum(0)) * unseen
            return (jnp.where(active, after, alive), jnp.where(active, died, dead)), None

        alive, dead = jax.lax.scan(step, (a.start, jnp.zeros(len(a.weight))), (S, B, emit, a.unseen[:, 0], a.active))[0]
        counts = (a.hits * eta + a.trials * miss).sum() + a.present @ jnp.log(psi) + a.constant
        return jnp.log(alive.sum(0) + dead) @ a.weight + counts

    return likelihood, len(a.days) - 1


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
