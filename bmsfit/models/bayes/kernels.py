"""Each policy's integral over its lognormal effects, with its gradient, compiled for the sampler's inner loop.

The integrands are those of `bmsfit.models.effects.counts.lognormal` and `bmsfit.models.effects.joint.pair`. A
sampler needs tens of thousands of gradients and no Hessian, and these loops release the interpreter's lock, so that
chains run in parallel.
Nodes are adapted afresh at every call. `x` and `log_w` are those of `bmsfit.models.effects.counts.quadrature.hermite`.
"""

from __future__ import annotations

import math

import numba
import numpy as np

from bmsfit.panel.arrays import Floats

# The rows of a result: the log integral, and its derivatives.
VALUE, LOG_MEAN, SIGMA, LOG_COST, SHAPE, OWN, DEPENDENCE = range(7)
Z, SIZE, WEIGHT = range(3)  # the rows that `_nodes` fills

_CLOSE = 0.01  # the square of a Newton step, in standard deviations, after which the peak is near enough

compiled = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "arcp"})


@compiled
def _peak(power: float, level: float, slope: float) -> tuple[float, float]:
    """The mode and width of ``exp(power w - exp(w) - z^2 / 2)``, where ``w = level + slope z``."""
    z = slope * power * (math.log(power) - level) / (1 + slope**2 * power) if power > 0 else 0.0
    curvature = 1.0
    for _ in range(200):
        size = math.exp(level + slope * z)
        curvature = 1 + slope**2 * size
        step = (slope * (power - size) - z) / curvature
        z += step / max(1.0, abs(slope * step))
        if not step**2 * curvature > _CLOSE:
            break
    return z, 1 / math.sqrt(curvature)


@compiled
def _nodes(power: float, level: float, slope: float, x: Floats, log_w: Floats, out: Floats) -> float:
    """Fill `out` with z, exp(w) and the weighted integrand of `_peak`, and return the log of that integrand's unit."""
    mode, scale = _peak(power, level, slope)
    top = power * slope * mode - math.exp(level + slope * mode) - mode**2 / 2
    for i in range(len(x)):
        z = mode + scale * x[i]
        size = math.exp(min(level + slope * z, 600.0))
        out[Z, i] = z
        out[SIZE, i] = size
        out[WEIGHT, i] = math.exp(log_w[i] + power * slope * z - size - z * z / 2 - top)
    return top + math.log(scale)


@compiled
def lognormal_each(claims: Floats, log_mean: Floats, sigmas: Floats, x: Floats, log_w: Floats, out: Floats) -> None:
    """One effect. It fills the first three rows of `out`. With ``mean = L exp(u)`` and E the posterior mean:

    d / d log L = -E[mean],    d / d sigma = E[(N - mean) (z - sigma)].
    """
    at = np.empty((3, len(x)))
    for k in range(len(claims)):
        sigma = sigmas[k]
        unit = _nodes(claims[k], log_mean[k] - sigma**2 / 2, sigma, x, log_w, at)
        total = sum_mean = sum_sigma = 0.0
        for i in range(len(x)):
            z, mean, weight = at[Z, i], at[SIZE, i], at[WEIGHT, i]
            total += weight
            sum_mean += weight * mean
            sum_sigma += weight * (claims[k] - mean) * (z - sigma)
        out[VALUE, k] = unit + math.log(total) - claims[k] * sigma**2 / 2
        out[LOG_MEAN, k] = -sum_mean / total
        out[SIGMA, k] = sum_sigma / total


def lognormal(claims: Floats, log_mean: Floats, sigma: float, x: Floats, log_w: Floats, out: Floats) -> None:
    """`lognormal_each`, with one sigma for all."""
    lognormal_each(claims, log_mean, np.full(len(claims), sigma), x, log_w, out)


@compiled
def gamma_each(claims: Floats, log_mean: Floats, log_variance: Floats, out: Floats) -> None:
    """A gamma effect of variance phi: ``sum log(1 + j phi) - (N + 1 / phi) log(1 + phi L)``, over j = 0 .. N - 1.

    The third row of `out` is the derivative in log phi.
    """
    for k in range(len(claims)):
        phi = math.exp(log_variance[k])
        ratio = phi * math.exp(log_mean[k])
        log_term = math.log1p(ratio)
        rising = rising_slope = 0.0
        for j in range(1, int(claims[k])):
            rising += math.log1p(j * phi)
            rising_slope += j * phi / (1 + j * phi)
        out[VALUE, k] = rising - (claims[k] + 1 / phi) * log_term
        out[LOG_MEAN, k] = -(claims[k] + 1 / phi) * ratio / (1 + ratio)
        out[2, k] = rising_slope + log_term / phi + out[LOG_MEAN, k]


@compiled
def _joint_peak(
    claims: float, shape: float, level1: float, level2: float, sigma: float, shared: float, own: float
) -> tuple[float, float, float, float, float]:
    """The mode (m1, m2) of the Gaussian copula's integrand, and minus the Hessian of its log: h11, h12 and h22.

    Newton's first step starts from the effects that the data alone would give.
    """
    m1 = m2 = 0.0
    mean, cost = claims, shape
    slope1 = claims * (math.log(claims) - level1)  # in u1
    slope2 = shape * (level2 - math.log(shape))  # in u2
    h11 = h12 = h22 = 1.0
    for iteration in range(200):
        h11 = 1 + sigma**2 * mean + shared**2 * cost
        h12 = shared * own * cost
        h22 = 1 + own**2 * cost
        gradient1 = sigma * slope1 + shared * slope2 - m1
        gradient2 = own * slope2 - m2
        determinant = h11 * h22 - h12**2
        step1 = (h22 * gradient1 - h12 * gradient2) / determinant
        step2 = (h11 * gradient2 - h12 * gradient1) / determinant
        damping = max(1.0, abs(sigma * step1), abs(shared * step1 + own * step2)) if iteration else 1.0
        m1 += step1 / damping
        m2 += step2 / damping
        mean = math.exp(level1 + sigma * m1)
        cost = math.exp(level2 - shared * m1 - own * m2)
        slope1, slope2 = claims - mean, cost - shape
        if iteration and not step1 * gradient1 + step2 * gradient2 > _CLOSE:
            break
    return m1, m2, h11, h12, h22


@compiled
def gaussian(evidence: Floats, sigma: float, shared: float, own: float, x: Floats, log_w: Floats, out: Floats) -> None:
    """Two effects under the Gaussian copula, for policies with claims. `DEPENDENCE` is the derivative in `shared`.

    With ``cost = B exp(-u2)``, the derivatives beyond those of `lognormal` are

        d / d log B = -E[cost],                        d / d A = -E[u2],
        d / d shared = E[(cost - A) (z1 - shared)],    d / d own = E[(cost - A) (z2 - own)].

    At each node of z1, the nodes of z2 are ``centre + step``, around its conditional mode.
    """
    half_variance = (shared**2 + own**2) / 2
    steps, cost_factors, log_weights = np.empty(len(x)), np.empty(len(x)), np.empty(len(x))
    for k in range(evidence.shape[1]):
        claims, shape = evidence[0, k], evidence[2, k]
        level1 = evidence[1, k] - sigma**2 / 2
        level2 = evidence[3, k] + half_variance
        m1, m2, h11, h12, h22 = _joint_peak(claims, shape, level1, level2, sigma, shared, own)
        width1 = 1 / math.sqrt(h11 - h12**2 / h22)
        width2 = 1 / math.sqrt(h22)
        u2 = shared * m1 + own * m2
        mean, cost = math.exp(level1 + sigma * m1), math.exp(level2 - u2)
        top = claims * sigma * m1 - mean - shape * u2 - cost - (m1**2 + m2**2) / 2  # the log integrand at its mode
        for j in range(len(x)):
            steps[j] = width2 * x[j]
            cost_factors[j] = math.exp(-own * steps[j])
            log_weights[j] = log_w[j] - steps[j] * (shape * own + steps[j] / 2)
        total = sum_mean = sum_cost = sum_sigma = sum_z1 = sum_z2 = sum_cost_z1 = sum_cost_z2 = 0.0
        for i in range(len(x)):
            z1 = m1 + width1 * x[i]
            centre = m2 - h12 / h22 * width1 * x[i]
            u2 = shared * z1 + own * centre
            mean, centre_cost = math.exp(level1 + sigma * z1), math.exp(level2 - u2)
            base = log_w[i] + claims * sigma * z1 - mean - shape * u2 - (z1**2 + centre**2) / 2 - top
            row = row_step = row_cost = row_cost_step = 0.0
            for j in range(len(x)):
                cost = centre_cost * cost_factors[j]
                weight = math.exp(base + log_weights[j] - centre * steps[j] - cost)
                row += weight
                row_step += weight * steps[j]
                row_cost += weight * cost
                row_cost_step += weight * cost * steps[j]
            total += row
            sum_mean += row * mean
            sum_cost += row_cost
            sum_sigma += row * (claims - mean) * (z1 - sigma)
            sum_z1 += row * z1
            sum_z2 += row * centre + row_step
            sum_cost_z1 += row_cost * (z1 - shared)
            sum_cost_z2 += row_cost * (centre - own) + row_cost_step
        mean_z1, mean_z2 = sum_z1 / total, sum_z2 / total
        out[VALUE, k] = top + math.log(total * width1 * width2) - claims * sigma**2 / 2 + shape * half_variance
        out[LOG_MEAN, k] = -sum_mean / total
        out[SIGMA, k] = sum_sigma / total
        out[LOG_COST, k] = -sum_cost / total
        out[SHAPE, k] = half_variance - shared * mean_z1 - own * mean_z2
        out[DEPENDENCE, k] = sum_cost_z1 / total - shape * (mean_z1 - shared)
        out[OWN, k] = sum_cost_z2 / total - shape * (mean_z2 - own)


@compiled
def _normal_cdf(z: float) -> float:
    return 0.5 * math.erfc(-z * 0.5**0.5)


@compiled
def frank(evidence: Floats, sigma: float, own: float, theta: float, x: Floats, log_w: Floats, out: Floats) -> None:
    """Two effects under Frank's copula, for policies with claims. `theta` must not be zero.

    With ``a = exp(-theta u)`` and ``b = exp(-theta v)``, the copula's density is ``theta (1 - exp(-theta)) a b / D^2``,
    where ``D = a (1 - b) + (b - exp(-theta))``. The other derivatives are those of `gaussian`, and

        d / d theta = 1 / theta + 1 / (exp(theta) - 1) - E[u + v + 2 D' / D].
    """
    n = len(x)
    first, second = np.empty((3, n)), np.empty((3, n))
    v, one_less_b, b_less_last = np.empty(n), np.empty(n), np.empty(n)
    v_b, weight_b, column = np.empty(n), np.empty(n), np.empty(n)
    last = math.exp(-theta)
    for k in range(evidence.shape[1]):
        claims, shape = evidence[0, k], evidence[2, k]
        unit = _nodes(claims, evidence[1, k] - sigma**2 / 2, sigma, x, log_w, first)
        unit += _nodes(shape, evidence[3, k] + own**2 / 2, -own, x, log_w, second)
        for j in range(n):
            v[j] = _normal_cdf(second[Z, j])
            b = math.exp(-theta * v[j])
            one_less_b[j] = -math.expm1(-theta * v[j])
            b_less_last[j] = -b * math.expm1(-theta * (1 - v[j]))
            v_b[j] = v[j] * b
            weight_b[j] = second[WEIGHT, j] * b
            column[j] = 0.0
        total = sum_mean = sum_sigma = sum_theta = 0.0
        for i in range(n):
            z1, mean = first[Z, i], first[SIZE, i]
            u = _normal_cdf(z1)
            a = math.exp(-theta * u)
            weight_a = first[WEIGHT, i] * a
            row = row_slope = 0.0
            for j in range(n):
                over_root = 1 / (a * one_less_b[j] + b_less_last[j])  # 1 / D
                root_slope = (a - 1) * v_b[j] - u * a * one_less_b[j] + last  # D'
                weight = weight_a * weight_b[j] * over_root * over_root
                row += weight
                row_slope += weight * over_root * root_slope
                column[j] += weight
            total += row
            sum_mean += row * mean
            sum_sigma += row * (claims - mean) * (z1 - sigma)
            sum_theta += u * row + 2 * row_slope
        sum_cost = sum_z2 = sum_own = 0.0
        for j in range(n):
            z2, cost = second[Z, j], second[SIZE, j]
            sum_cost += column[j] * cost
            sum_z2 += column[j] * z2
            sum_own += column[j] * (cost - shape) * (z2 - own)
            sum_theta += column[j] * v[j]
        out[VALUE, k] = unit + math.log(-theta * math.expm1(-theta) * total) + (shape * own**2 - claims * sigma**2) / 2
        out[LOG_MEAN, k] = -sum_mean / total
        out[SIGMA, k] = sum_sigma / total
        out[LOG_COST, k] = -sum_cost / total
        out[SHAPE, k] = own**2 / 2 - own * sum_z2 / total
        out[OWN, k] = sum_own / total
        out[DEPENDENCE, k] = 1 / theta + 1 / math.expm1(theta) - sum_theta / total
