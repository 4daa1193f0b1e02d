"""The maximum of the joint likelihood, its boundaries, and its estimates in the papers' parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bmsfit.models.effects.counts.likelihood import NO_GAIN
from bmsfit.models.effects.counts.quadrature import Accuracy, maximise_adaptively
from bmsfit.models.effects.joint.likelihood import DEPENDENCE, LOG_SHAPE, OWN, SIGMA, JointLikelihood
from bmsfit.models.effects.joint.pair import PAIR_ORDERS
from bmsfit.models.effects.uncertainty import THETA_LIMIT
from bmsfit.models.fitting.clusters import sandwich
from bmsfit.models.fitting.estimates import Source
from bmsfit.models.fitting.newton import Objective, Optimum, covariance
from bmsfit.panel.arrays import Flags, Floats

_ZERO = 1e-3  # of a standard deviation, or of an angle's cosine
_RIDGE = 0.01  # a gain in log-likelihood that only shows a search drifting along that boundary
_LIFT = 0.2  # a standard deviation to restart from, since zero is a stationary point


@dataclass(frozen=True, eq=False)
class JointOptimum:
    """A maximum. `optimum` covers all coordinates, of which only the `free` ones have a standard error."""

    likelihood: JointLikelihood
    optimum: Optimum
    free: Flags
    accuracy: Accuracy

    def covariance(self, source: Source, clustered: bool) -> Floats:
        """Of the point's coordinates."""
        block, optimum = np.ix_(self.free, self.free), self.optimum
        result = np.zeros_like(optimum.information)
        if clustered:
            products = self.likelihood.score_products(optimum.point, self.accuracy.nodes)[block]
            result[block] = sandwich(optimum.information[block], products, source.policies, source.contracts)
        else:
            result[block] = covariance(optimum.information[block])
        return result

    def tail(self) -> tuple[Floats, Floats]:
        """The shape, the two variances and the dependence; and their Jacobian in the last four coordinates."""
        log_shape, sigma, dependence, own = self.optimum.point[LOG_SHAPE:]
        law = self.likelihood.law(self.optimum.point)
        shape, variance = np.exp(log_shape), law.severity_variance
        jacobian = np.diag([shape, 2 * sigma, 0.0, 0.0])
        jacobian[2, 2:] = 2 * law.shared, 2 * own
        joined = 0.0
        if law.theta is not None:  # turning z1 or z2 round turns the copula round
            sign = np.sign(sigma * own)
            joined, jacobian[3, 2] = sign * law.theta, sign * THETA_LIMIT * np.cos(dependence)
        elif sigma and law.shared:
            sign = np.sign(sigma)
            joined = sign * law.shared / np.hypot(law.shared, own)
            jacobian[3, 2:] = sign * own * np.array([own, -law.shared]) / variance**1.5
        return np.array([shape, sigma**2, variance, joined]), jacobian


def solve_joint(likelihood: JointLikelihood, copula: str, start: Floats, spread: Floats, policies: int) -> JointOptimum:
    """Fit independent effects from `start`, and then the copula from there."""
    free = np.ones(len(start), dtype=bool)
    free[DEPENDENCE] = False
    independent = _solve(likelihood, start, free, spread, policies)
    if copula == "independent":
        return independent
    start = independent.optimum.point.copy()
    start[[SIGMA, OWN]] = np.maximum(np.abs(start[[SIGMA, OWN]]), _LIFT)
    start[DEPENDENCE] = 1e-3
    spread = spread.copy()
    spread[DEPENDENCE] = THETA_LIMIT / 2 if copula == "frank" else 1.0
    joined = _solve(replace(likelihood, frank=copula == "frank"), start, np.ones_like(free), spread, policies)
    # With a variance of zero the copula has nothing to join, and its parameter is not identified.
    degenerate = not independent.free[[SIGMA, OWN]].all()
    margin = (NO_GAIN if joined.optimum.converged else _RIDGE) + independent.accuracy.error + joined.accuracy.error
    return independent if degenerate and joined.optimum.value < independent.optimum.value + margin else joined


def boundary_notes(copula: str, tail: Floats) -> list[str]:
    """Name the parameters that are on their boundary. `tail` is as in `JointOptimum.tail`."""
    _, frequency, severity, dependence = tail
    name, limit = ("theta", THETA_LIMIT) if copula == "frank" else ("rho", 1.0)
    unjoined = "" if copula == "independent" else f" {name} cannot be estimated, and is set to 0."
    notes = [
        f"The variance of the {part} effect is zero (sigma2_{part} = 0): policies differ in {part} no more than their "
        f"covariates and chance explain. It has no standard error.{unjoined}"
        for part, variance in [("frequency", frequency), ("severity", severity)]
        if variance == 0
    ]
    if abs(dependence) == limit:
        part, variance = min([("frequency", frequency), ("severity", severity)], key=lambda item: item[1])
        notes.append(
            f"{name} = {dependence:g} is on its boundary, and has no standard error. The usual cause is a variance "
            f"that is near zero or that the data barely show: sigma2_{part} is {variance:.2g}. Compare with "
            "copula='independent', or use sample()."
        )
    return notes


def _solve(likelihood: JointLikelihood, start: Floats, free: Flags, spread: Floats, policies: int) -> JointOptimum:
    def full(moving: Floats, rest: Floats = start) -> Floats:
        point = rest.copy()
        point[free] = moving
        return point

    def adapted(moving: Floats, order: int) -> Objective:
        objective = likelihood.adapted(full(moving), order)

        def restricted(moving: Floats) -> tuple[float, Floats, Floats]:
            value, gradient, hessian = objective(full(moving))
            return value, gradient[free], hessian[np.ix_(free, free)]

        return restricted

    optimum, accuracy = maximise_adaptively(
        adapted,
        lambda moving, order: likelihood.values(full(moving), order),
        start[free],
        spread[free],
        policies=policies,
        most_claims=likelihood.claimants.claims.max(),
        orders=PAIR_ORDERS,
    )
    point, interior = full(optimum.point), free.copy()
    for index in (SIGMA, OWN):
        if abs(point[index]) < _ZERO:
            point[index], interior[index] = 0.0, False
    if likelihood.frank and abs(np.cos(point[DEPENDENCE])) < _ZERO:
        point[DEPENDENCE], interior[DEPENDENCE] = np.copysign(np.pi / 2, np.sin(point[DEPENDENCE])), False
    information = np.zeros((len(point), len(point)))
    information[np.ix_(free, free)] = optimum.information
    last_step = full(optimum.last_step, np.zeros(len(point)))
    optimum = replace(optimum, point=point, information=information, last_step=last_step)
    return JointOptimum(likelihood, optimum, interior, accuracy)
