"""The likelihood of `sealion_classes_zib` written with PyTensor's `scan`, pooled like the NumPyro model."""

import numpy as np
import pytensor
import pytensor.tensor as pt
from sealion_data import BRED, CELL, arrays


def compile_gradient(study, truth):
    a = arrays(study)
    v = {name: pytensor.shared(np.asarray(value, float)) for name, value in truth.items()}
    cells = CELL[[0, 0, 1, 2]].T
    survive = pt.sigmoid(v["mu_s"][cells] + v["e_s"].T[..., None]) @ a.stage
    breed = (
        pt.sigmoid(v["mu_b"][cells] + v["e_b"].T[..., None] * np.array([0, 0, 1, 1])) * np.array([0, 1, 1, 1])
    ) @ a.stage
    keep = pt.stack([np.array([1.0, 0, 0]), pt.stack([1 - v["keep_one"], v["keep_one"], 0]), v["from_two"]])
    eta = pt.log(v["p"] / (1 - v["p"]))[..., None] + v["log_delta"] * np.arange(2)
    miss, here = -pt.softplus(eta), v["psi"][CELL[a.classes, BRED[:, None]]] * a.visible
    emit = (
        a.matches
        + (1 - here + here * pt.exp(a.days[1:, None, None] * miss[a.kind, a.group, a.t[..., None] - 1, a.two]))
        @ a.exposure
    )

    def step(s, b, emitted, unseen, active, alive, dead, keep):
        now = alive.reshape((2, 3, -1))
        kept = keep.T @ (now * s[:, None])
        after = pt.concatenate([(kept * (1 - b[:, None])).sum(0), (kept * b[:, None]).sum(0)]) * emitted
        return pt.where(active, after, alive), pt.where(active, (dead + (now.sum(1) * (1 - s)).sum(0)) * unseen, dead)

    sequences = [survive, breed, emit, pt.as_tensor(a.unseen[:, 0] * 1.0), pt.as_tensor(a.active)]
    alive, dead = pytensor.scan(
        step, sequences, [pt.as_tensor(a.start), pt.zeros(len(a.weight))], [keep], return_updates=False
    )
    total = (
        pt.log(alive[-1].sum(0) + dead[-1]) @ a.weight
        + (a.hits * eta + a.trials * miss).sum()
        + a.present @ pt.log(v["psi"])
        + a.constant
    )
    return pytensor.function([], [total, *pytensor.grad(total, list(v.values()))])
