"""Several cores on one run of the kernel."""

from concurrent.futures import ThreadPoolExecutor, wait
from functools import cached_property
from itertools import pairwise

import numpy as np

from resight.engine.kernel import calls

LEAST_STRIPES = 8  # for two threads. Waking one costs about as much as a stripe takes


class Team:
    """Runs a packed program.

    If it has many stripes, each of some `cores` sweeps a share of them.
    """

    def __init__(self, code: np.ndarray, cores: int) -> None:
        self.code = code
        self.stripes, self._each = calls.swept_shape(code)
        self._threads = min(cores, 2 * self.stripes // LEAST_STRIPES)

    @cached_property
    def _helpers(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(self._threads - 1)  # they end with the team

    def run(self, x: np.ndarray, seed: np.ndarray, out: np.ndarray, gradient: np.ndarray) -> None:
        """As `calls.run`, with every stripe."""
        swept = np.zeros(self.stripes * self._each)

        def sweep(first: int, stop: int) -> None:
            calls.run(self.code, x, seed, out, gradient, swept, first, stop)

        if self._threads < 2:
            sweep(0, self.stripes)
            return
        own, *others = pairwise(self.stripes * k // self._threads for k in range(self._threads + 1))
        shares = [self._helpers.submit(sweep, *share) for share in others]
        sweep(*own)
        for share in wait(shares).done:
            share.result()
        sweep(0, 0)  # now that all are there
