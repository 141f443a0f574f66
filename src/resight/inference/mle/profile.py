"""Profile intervals: where the likelihood, maximised over all else, has fallen by half of χ²₁ at
95%.
"""

import numpy as np
from scipy import optimize, special
from threadpoolctl import threadpool_limits

from resight.engine.expression import linear
from resight.engine.program import Program
from resight.engine.tape import Tape
from resight.formula.priors.parameters import REAL, constrain
from resight.inference.search import Space, climb
from resight.inference.summary import Quantity, to_link

_FAR = 16.0  # on the link scale: a profile that is still flat here runs to the bound
_STIFFNESS = 10


def profile(
    space: Space, peak: np.ndarray, quantity: Quantity, standard_error: float
) -> np.ndarray:
    """The two limits of a quantity, whose `standard_error` on the link scale sets the size of the
    steps.

    A stiff spring draws the quantity towards a target. Wherever it comes to rest lies exactly on
    the profile.
    """
    width = float(np.clip(np.nan_to_num(standard_error, nan=1), 1e-6, 1))
    inputs = Tape().inputs(space.size + 1)  # the coordinates, and then the target
    x, _ = space.constrained(linear(space.basis, inputs[:-1]))
    eta = to_link(inputs.tape.lift(quantity(space.layout.split(x))), quantity.bounds)
    log_likelihood, stretch = space.log_likelihood(x), (eta - inputs[-1]) / width
    spring = Program(inputs, log_likelihood - stretch * stretch * _STIFFNESS)
    value_at, height_at = Program(inputs, eta), Program(inputs, log_likelihood)

    top, free = np.append(peak, 0), np.arange(space.size + 1) < space.size
    floor = float(height_at(top)) - special.chdtri(1, 0.05) / 2
    far = np.inf if quantity.bounds == REAL else _FAR
    centre = float(np.clip(value_at(top), -far, far))
    # On a boundary the coordinates are far out and flat, so searches start from nearer in.
    inner = space.start + np.clip(peak - space.start, -8, 8)

    def at_rest(target: float) -> np.ndarray:
        return climb(spring, np.append(inner, target), free, precise=True).point

    def above_floor(target: float) -> float:
        return float(height_at(at_rest(target))) - floor

    def limit(sign: int) -> float:
        inside = centre
        for distance in width * 2.0 ** np.arange(1, 12):
            target = float(np.clip(centre + sign * distance, -far, far))
            if above_floor(target) < 0:
                return float(
                    value_at(
                        at_rest(optimize.brentq(above_floor, inside, target, xtol=1e-5 * width))
                    )
                )
            if abs(target) == far:
                break
            inside = target
        return sign * np.inf

    with threadpool_limits(1), np.errstate(invalid="ignore"):
        return constrain(np.array([limit(-1), limit(1)]), quantity.bounds)[0]
