"""What the field crew does when it sees an animal: which cells it fills in, and whether it retags.

The model conditions on these, and so does not describe them. A simulation copies them from real resightings.
"""

from collections.abc import Collection, Mapping

import numpy as np

from resight.hmm.pooling import distinct
from resight.tower.occasions import RETAGGED, Occasions
from resight.tower.precedents import Pools, Precedents

_TAG_COLUMNS = ("tags", "left_tag", "right_tag")


class Habits:
    """Those of the `real` study, which has this `record`, for the animals and seasons of `occasions`.

    `columns` may be left empty in the record. `like` gives the real season that each season copies.
    """

    def __init__(
        self,
        real: Occasions,
        record: Mapping[str, np.ndarray],
        columns: Collection[str],
        occasions: Occasions,
        like: np.ndarray,
    ) -> None:
        resighted = real.watched & (record["seen"] == 1)
        self.record = {name: values[resighted] for name, values in record.items()}
        filled = (record[name].ravel() >= 0 for name in columns)
        patterns = distinct(np.zeros(resighted.size, int), *filled)[0].reshape(resighted.shape)
        self.filling = Precedents.of(real, resighted, patterns).pools(occasions, like)
        if RETAGGED in record:
            self.retagging = Precedents.of(real, resighted, record[RETAGGED] > 0).keys(occasions, like)

    def recorded(
        self, names: Collection[str], i: np.ndarray, t: int, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Whether each of these columns is filled in for animals `i`, as it was in a like resighting."""
        donor = self.filling[i, t].draw(rng)
        return {name: np.append(self.record.get(name, self.record["seen"]) >= 0, True)[donor] for name in names}

    def retagged(self, found: Mapping[str, np.ndarray], i: np.ndarray, t: int, rng: np.random.Generator) -> np.ndarray:
        """What was done to a like animal that was found with the same tags."""
        names = [name for name in _TAG_COLUMNS if name in found and name in self.record]
        real, wanted = self.retagging
        pools = Pools.matching(
            [*(self.record[name] for name in names), *real],
            [*(found[name] for name in names), *wanted[:, i, t]],
            needed=len(names),
        )
        return np.append(self.record[RETAGGED], 0)[pools.draw(rng)]
