"""Each policy's integral over its lognormal effects, with its gradient, compiled for the sampler's inner loop.

The integrands are those of `bmsfit.models.effects.lognormal` and `bmsfit.models.effects.pair`. A sampler needs tens of
thousands of gradients and no Hessian, and these loops release the interpreter's lock, so that chains run in parallel.
Nodes are adapted afresh at every call. `x` and `log_w` are those of `bmsfit.models.effects.quadrature.hermite`.
"""

from __future__ import annotations

import math

import numba
import numpy as np

from bmsfit.panel.arrays import Floats

# The rows of a result: the log integral, and its derivatives.
VALUE, LOG_MEAN, SIGMA, LOG_COST, SHAPE, OWN, DEPENDENCE = range(7)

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
        out[0, i], out[1, i] = z, size
        out[2, i] = math.exp(log_w[i] + power * slope * z - size - z * z / 2 - top)
    return top + math.log(scale)


@compiled
def lognormal(claims: Floats, log_mean: Floats, sigma: float, x: Floats, log_w: Floats, out: Floats) -> None:
    """One effect. It fills the first three rows of `out`."""
    at = np.empty((3, len(x)))
    for k in range(len(claims)):
        unit = _nodes(claims[k], log_mean[k] - sigma**2 / 2, sigma, x, log_w, at)
        total = mean = lever = 0.0
        for i in range(len(x)):
            total += at[2, i]
            mean += at[2, i] * at[1, i]
            lever += at[2, i] * (claims[k] - at[1, i]) * (at[0, i] - sigma)
        out[VALUE, k] = unit + math.log(total) - claims[k] * sigma**2 / 2
        out[LOG_MEAN, k], out[SIGMA, k] = -mean / total, lever / total


@compiled
def gaussian(evidence: Floats, sigma: float, shared: float, own: float, x: Floats, log_w: Floats, out: Floats) -> None:
    """Two effects under the Gaussian copula, for policies with claims. `DEPENDENCE` is the derivative in `shared`."""
    half = (shared**2 + own**2) / 2
    inner = np.empty((3, len(x)))
    for k in range(evidence.shape[1]):
        claims, shape = evidence[0, k], evidence[2, k]
        level1, level2 = evidence[1, k] - sigma**2 / 2, evidence[3, k] + half
        # Newton's method. Its first step starts from the effects that the data alone would give.
        m1 = m2 = 0.0
        mean, cost = claims, shape
        pull1, pull2 = claims * (math.log(claims) - level1), shape * (level2 - math.log(shape))
        h11 = h12 = h22 = 1.0
        for iteration in range(200):
            h11, h12, h22 = 1 + sigma**2 * mean + shared**2 * cost, shared * own * cost, 1 + own**2 * cost
            g1, g2 = sigma * pull1 + shared * pull2 - m1, own * pull2 - m2
            determinant = h11 * h22 - h12**2
            d1, d2 = (h22 * g1 - h12 * g2) / determinant, (h11 * g2 - h12 * g1) / determinant
            reach = max(1.0, abs(sigma * d1), abs(shared * d1 + own * d2)) if iteration else 1.0
            m1, m2 = m1 + d1 / reach, m2 + d2 / reach
            mean, cost = math.exp(level1 + sigma * m1), math.exp(level2 - shared * m1 - own * m2)
            pull1, pull2 = claims - mean, cost - shape
            if iteration and not d1 * g1 + d2 * g2 > _CLOSE:
                break
        s1, s2 = 1 / math.sqrt(h11 - h12**2 / h22), 1 / math.sqrt(h22)
        top = claims * sigma * m1 - mean - shape * (shared * m1 + own * m2) - cost - (m1**2 + m2**2) / 2
        for j in range(len(x)):
            step = s2 * x[j]
            inner[0, j], inner[1, j] = step, math.exp(-own * step)
            inner[2, j] = log_w[j] - step * (shape * own + step / 2)
        total = means = costs = lever = first = second = cost_first = cost_second = 0.0
        for i in range(len(x)):
            z1, centre = m1 + s1 * x[i], m2 - h12 / h22 * s1 * x[i]
            u2 = shared * z1 + own * centre
            mean, cost = math.exp(level1 + sigma * z1), math.exp(level2 - u2)
            base = log_w[i] + claims * sigma * z1 - mean - shape * u2 - (z1**2 + centre**2) / 2 - top
            row = row_step = row_cost = row_both = 0.0
            for j in range(len(x)):
                step, here = inner[0, j], cost * inner[1, j]
                term = math.exp(base + inner[2, j] - centre * step - here)
                row += term
                row_step += term * step
                row_cost += term * here
                row_both += term * here * step
            total += row
            means += row * mean
            costs += row_cost
            lever += row * (claims - mean) * (z1 - sigma)
            first += row * z1
            second += row * centre + row_step
            cost_first += row_cost * (z1 - shared)
            cost_second += row_cost * (centre - own) + row_both
        first, second = first / total, second / total
        out[VALUE, k] = top + math.log(total * s1 * s2) - claims * sigma**2 / 2 + shape * half
        out[LOG_MEAN, k], out[SIGMA, k], out[LOG_COST, k] = -means / total, lever / total, -costs / total
        out[SHAPE, k] = half - shared * first - own * second
        out[DEPENDENCE, k] = cost_first / total - shape * (first - shared)
        out[OWN, k] = cost_second / total - shape * (second - own)


@compiled
def frank(evidence: Floats, sigma: float, own: float, theta: float, x: Floats, log_w: Floats, out: Floats) -> None:
    """Two effects under Frank's copula, for policies with claims. `theta` must not be zero."""
    one, two, parts = np.empty((3, len(x))), np.empty((3, len(x))), np.empty((6, len(x)))
    last = math.exp(-theta)
    for k in range(evidence.shape[1]):
        claims, shape = evidence[0, k], evidence[2, k]
        unit = _nodes(claims, evidence[1, k] - sigma**2 / 2, sigma, x, log_w, one)
        unit += _nodes(shape, evidence[3, k] + own**2 / 2, -own, x, log_w, two)
        for j in range(len(x)):  # the density's root is D = exp(-theta u) parts[0] + parts[1]
            v = 0.5 * math.erfc(-two[0, j] * 0.5**0.5)
            y = math.exp(-theta * v)
            parts[0, j], parts[1, j] = -math.expm1(-theta * v), -y * math.expm1(-theta * (1 - v))
            parts[2, j], parts[3, j], parts[4, j], parts[5, j] = v * y, two[2, j] * y, v, 0.0
        total = means = lever = bend = 0.0
        for i in range(len(x)):
            u = 0.5 * math.erfc(-one[0, i] * 0.5**0.5)
            e = math.exp(-theta * u)
            weight, row, row_bend = one[2, i] * e, 0.0, 0.0
            for j in range(len(x)):
                inverse = 1 / (e * parts[0, j] + parts[1, j])
                term = weight * parts[3, j] * inverse * inverse
                row += term
                row_bend += term * inverse * ((e - 1) * parts[2, j] - u * e * parts[0, j] + last)
                parts[5, j] += term
            total += row
            means += row * one[1, i]
            lever += row * (claims - one[1, i]) * (one[0, i] - sigma)
            bend += u * row + 2 * row_bend
        costs = second = pull = 0.0
        for j in range(len(x)):
            costs += parts[5, j] * two[1, j]
            second += parts[5, j] * two[0, j]
            pull += parts[5, j] * (two[1, j] - shape) * (two[0, j] - own)
            bend += parts[5, j] * parts[4, j]
        out[VALUE, k] = unit + math.log(-theta * math.expm1(-theta) * total) + (shape * own**2 - claims * sigma**2) / 2
        out[LOG_MEAN, k], out[SIGMA, k], out[LOG_COST, k] = -means / total, lever / total, -costs / total
        out[SHAPE, k], out[OWN, k] = own**2 / 2 - own * second / total, pull / total
        out[DEPENDENCE, k] = 1 / theta + 1 / math.expm1(theta) - bend / total
