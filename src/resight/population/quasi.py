"""The penguin paper's own objective: a quasi-likelihood with a penalty, and D² iterated to a fixed point."""

from typing import Any

import numpy as np

from resight.data.study import Study
from resight.hmm.expression import Array
from resight.inference.maximum import Maximum, find_maximum
from resight.population.penguins import PenguinModel

_ROUNDS = 50


class _Quasi(PenguinModel):
    def __init__(self, study: Study, weight: float, **settings: Any) -> None:
        self._weight = weight
        super().__init__(study, **settings)

    def _other_log_likelihood(self, theta: Any) -> Array:
        residuals = theta["breeding_success_residual"] / self._settings.residual_sd
        return residuals * residuals * -0.5


class PenguinMaximum(Maximum):
    """Also has `objective_terms`; and `dispersion` and `corrected_dispersion`, D² over n and over n − k cells."""

    objective_terms: dict[str, float]
    dispersion: float
    corrected_dispersion: float

    def __repr__(self) -> str:
        terms = ", ".join(f"{name} {value:.3f}" for name, value in self.objective_terms.items())
        lines = [f"Minimum of the quasi-likelihood objective: {terms}", repr(self.study)]
        corrected = [f"D² corrected for the parameters estimated: {self.corrected_dispersion:.3f}"] * (
            "dispersion_D2" in self.objective_terms
        )
        return "\n".join(lines + corrected + self.diagnose())


def _spare_share(model: PenguinModel, x: np.ndarray) -> float:
    """The share of the m-array's cells left over, after the combinations of parameters that it can estimate."""
    assert model._m_array
    theta = model._split(x + 1e-6 * np.vstack([np.eye(len(x)), -np.eye(len(x))]))
    up, down = np.split(
        model._m_array.expected(model._record["m_array"], *model._tagging(theta))[:, model._m_array.kept], 2
    )
    slopes = (up - down) / np.maximum(np.linalg.norm(up - down, axis=1, keepdims=True), 1e-12)
    return 1 - np.linalg.matrix_rank(slopes, tol=1e-5) / up.shape[1]


def maximum(model: PenguinModel) -> PenguinMaximum:
    weight, start, spare = 1.0, None, None
    for _ in range(_ROUNDS):
        quasi = _Quasi(model.study, weight, **model._given())
        space, point, curvature, settled = find_maximum(quasi, start)
        start = np.minimum(point, space.start + 7)  # off the bound on survival, which a new weight may leave
        terms = quasi._objective(quasi._split(space.parameters(point)))
        dispersion = terms.get("dispersion_D2", 1.0)
        if spare is None:
            spare = _spare_share(quasi, space.parameters(space.start)) if quasi._m_array else 1.0
        corrected = dispersion / spare if spare else np.nan
        previous, weight = weight, corrected if model._settings.correct_dispersion and spare else dispersion
        if abs(weight - previous) < 1e-7 * weight:
            break
    best = PenguinMaximum(quasi, space, point, curvature, settled and abs(weight - previous) < 1e-4 * weight)
    best.objective_terms, best.dispersion, best.corrected_dispersion = terms, dispersion, corrected
    return best
