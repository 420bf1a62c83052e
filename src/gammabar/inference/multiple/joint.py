"""The worst that one hidden covariate can do to several outcomes at once (Fogarty and Small 2016).

Pair i has the bias u_i = 2 P(the observed assignment) - 1, with |u_i| <= tanh(log(Gamma_i) / 2).
A statistic with signed scores q then has the excess X = sum q (1 - u) and the variance
V = sum q^2 (1 - u^2). The joint deviate is the minimum over u of the largest X / sqrt(V).

That has a variable for each pair, so we solve its dual, which has two for each statistic: weights w
in the simplex and scales s > 0. A deviate z is certified if sum w (X - z (V / s + s) / 2) >= 0 at
the u that minimises it, which has a closed form. Whatever the solver does, the answer is a z that
is certified, so its error is on the safe side.
"""

from functools import lru_cache

import numpy as np
import scipy

from gammabar.aliases import Floats
from gammabar.inference.pairs.p_values import standardize

_LOWEST = 0.1  # near 0 the dual has corners, and a p-value is above 0.9 whatever z is
_SMALLEST_WEIGHT = 1e-10
_GAP = 1e-8
_MOST_ROUNDS = 6


def joint_deviate(scores: Floats, log_bounds: Floats) -> float:
    """Compute the joint deviate of (K, I) signed scores, or 0 if it is not clearly positive."""
    scores = scores[scores.any(axis=1)]
    if not len(scores):
        return 0.0
    dual, weights = _Dual(scores, log_bounds), np.full(len(scores), 1 / len(scores))
    biases, lower, upper = np.zeros_like(log_bounds), _LOWEST, np.inf
    for _ in range(_MOST_ROUNDS):
        excess, variance = dual.moments(biases)
        upper = min(upper, float(standardize(excess, variance).max()))
        if upper - lower <= _GAP * max(lower, 1):
            break
        # A statistic without weight cannot move its own scale, so each round starts them afresh.
        scales = np.sqrt(np.maximum(variance, 1e-24))
        z = dual.certified_z(weights, scales, upper)
        weights, scales, z = dual.optimize(weights, scales, max(z, _LOWEST))
        z = dual.certified_z(weights, scales, z)
        if z <= lower:
            break
        biases, lower = dual.biases(weights, scales, z), z
    return lower if lower > _LOWEST else 0.0


class _Dual:
    """The dual problem that the module's docstring describes."""

    def __init__(self, scores: Floats, log_bounds: Floats) -> None:
        self.scores = scores / np.abs(scores).max(axis=1, keepdims=True)
        self.scores /= np.linalg.norm(self.scores, axis=1, keepdims=True)
        self.squares, self.most = self.scores**2, np.tanh(log_bounds / 2)

    def moments(self, biases: Floats) -> tuple[Floats, Floats]:
        return self.scores @ (1 - biases), self.squares @ (1 - biases**2)

    def biases(self, weights: Floats, scales: Floats, z: float) -> Floats:
        """Find the u that minimises the dual objective."""
        linear, quadratic = weights @ self.scores, (weights / scales) @ self.squares
        return np.clip(
            linear / np.maximum(max(z, _LOWEST) * quadratic, 1e-300), -self.most, self.most
        )

    def objective(self, weights: Floats, scales: Floats, z: float) -> Floats:
        """The dual objective, then its slopes in z, the weights and the log scales."""
        excess, variance = self.moments(self.biases(weights, scales, z))
        roots = (variance / scales + scales) / 2
        margins = excess - z * roots
        slopes = z * weights * (variance / scales - scales) / 2
        return np.concatenate([[weights @ margins, -weights @ roots], margins, slopes])

    def certified_z(self, weights: Floats, scales: Floats, z: float) -> float:
        """The largest z that these weights and scales certify, by Newton's method."""
        for _ in range(60):
            z = max(z, _LOWEST)
            value, slope = self.objective(weights, scales, z)[:2]
            step = -value / slope
            if abs(step) <= 1e-12 * z:
                return z
            if z == _LOWEST and step < 0:
                break
            z += step
        return 0.0

    def optimize(self, weights: Floats, scales: Floats, z: float) -> tuple[Floats, Floats, float]:
        """The weights and scales that certify the largest z, searched for from these."""
        count, unit = len(weights), max(z, 1)

        def unpacked(point: Floats) -> tuple[Floats, Floats, float]:
            return point[1:-count], scales * np.exp(point[-count:]), unit * point[0]

        @lru_cache(maxsize=1)
        def objective(*point: float) -> Floats:
            found = self.objective(*unpacked(np.array(point))) / (unit * scales.mean())
            found[1] *= unit
            return found

        first, simplex = np.eye(1 + 2 * count)[0], np.repeat([0.0, 1, 0], [1, count, count])
        # Here z may fall below _LOWEST, so that the problem always has a solution.
        limits = [(None, None), *[(_SMALLEST_WEIGHT, 1)] * count, *[(-8, 8)] * count]
        solved = scipy.optimize.minimize(
            lambda point: (-point[0], -first),
            np.concatenate([[z / unit], weights, np.zeros(count)]),
            jac=True,
            method="SLSQP",
            bounds=limits,
            constraints=[
                {
                    "type": "ineq",
                    "fun": lambda at: objective(*at)[0],
                    "jac": lambda at: objective(*at)[1:],
                },
                {"type": "eq", "fun": lambda at: simplex @ at - 1, "jac": lambda _: simplex},
            ],
            options={"ftol": 1e-12, "maxiter": 100},
        )
        return unpacked(solved.x)
