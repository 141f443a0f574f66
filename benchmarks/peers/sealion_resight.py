"""`sealion_classes_zib` in resight, under the names of the reference `posterior.csv`."""

import pickle
import sys
import time

import numpy as np
from sealion_data import CELLS, quantities

import resight as rs


def named(fit):
    def take(name, levels):
        return fit.idata["posterior"][name].sel({f"{name}_level": levels}).to_numpy()

    cells, states = [cell.replace(",", ", ") for cell in CELLS], ["nonbreeder", "breeder"]
    draws = {"mu_s": take("survival_age_class_state", cells), "mu_b": take("breeding_age_class_state", cells)}
    draws |= {"sd_s": take("survival_season_sd", states), "sd_b": take("breeding_season_sd", states)}
    draws |= {
        "psi": 1 / (1 + np.exp(-take("availability_age_class_state", cells))),
        "log_delta": take("detection_two_tags", "all"),
    }
    draws |= {
        "keep_one": fit.predict("tag_loss", tags=1, to_tags=1).values,
        "from_two": fit.predict("tag_loss", tags=2).values,
    }
    return quantities(draws)


def run(study, seed):
    began = time.process_time()
    model = rs.load_model("sealion_classes_zib", rs.read_study(study))
    rs.load_model("cjs", model.study).fit(0, progress=False)  # imports the sampler, and loads the cached kernel
    ready = time.process_time()
    fit = model.fit(seed, draws=1000, chains=4, cores=1, progress=False)
    seconds = {"cpu": time.process_time() - ready, "compile": ready - began}
    return named(fit), seconds


if __name__ == "__main__":  # for another version of resight, in its own environment
    pickle.dump(run(sys.argv[1], int(sys.argv[2])), sys.stdout.buffer)
