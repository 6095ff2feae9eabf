"""The loops of the block bootstrap. Each runs across the resamples, so that it vectorises."""

import math

import numpy as np

from heatfield.kernels.jit import kernel

# Latent values are sought within ±LATENT_LIMIT, where the normal tail is 1e-15.
LATENT_LIMIT = 8.0
_HALVINGS, _LANES = 9, 256


@kernel
def weighted_lmoments(ordered: np.ndarray, days: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (4, pixel, resample) with l1, l2, τ3 and τ4 of resamples that hold each day `weights` times.

    `ordered` (pixel, rank) holds each sorted series, NaN last, and `days` the day of each value. An L-moment
    is a sum over the steps between sorted values, each weighted by a polynomial in the count of values below
    it, so no resample needs a sort of its own.
    """
    resamples = weights.shape[1]
    sums = np.empty((5, resamples))
    below, s1, s2, s3, s4 = sums[0], sums[1], sums[2], sums[3], sums[4]
    for pixel in range(ordered.shape[0]):
        sums.fill(0.0)
        top = ordered[pixel, 0]
        for rank in range(ordered.shape[1]):
            value = ordered[pixel, rank]
            if np.isnan(value):
                break
            step, top, weight = value - top, value, weights[days[pixel, rank]]
            for r in range(resamples):
                c = below[r]
                first = step * c
                second = first * (c - 1)
                third = second * (c - 2)
                s1[r] += first
                s2[r] += second
                s3[r] += third
                s4[r] += third * (c - 3)
                below[r] = c + weight[r]
        l1, l2, t3, t4 = out[0, pixel], out[1, pixel], out[2, pixel], out[3, pixel]
        for r in range(resamples):
            n = below[r]
            p1, p2 = s1[r] / n, s2[r] / (n * (n - 1))
            p3, p4 = s3[r] / (n * (n - 1) * (n - 2)), s4[r] / (n * (n - 1) * (n - 2) * (n - 3))
            scale = p1 - p2
            l1[r], l2[r] = top - p1, scale if n >= 4 and scale > 1e-12 * p1 else 0.0
            t3[r], t4[r] = (3 * p2 - p1 - 2 * p3) / scale, (p1 - 6 * p2 + 10 * p3 - 5 * p4) / scale


@kernel
def _rough_exp(x: float) -> float:
    """eˣ as the 256th power of a short series: to 1e-5 for |x| < 10, and quick to vectorise."""
    r = x / 256
    y = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r / 24)))
    for _ in range(8):
        y *= y
    return y


@kernel
def rough_tau_inverse(t: np.ndarray, g: np.ndarray, h: np.ndarray, z: np.ndarray) -> None:
    """Fill `z` with the root of τ(z) = t, to about 1e-3, within ±LATENT_LIMIT. All are flat arrays."""
    # Arrays of their own, rather than rows of one, so that the compiler knows that they do not overlap.
    low, at_low, at_high = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    skew, tail, target = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    for start in range(0, t.size, _LANES):
        lanes = min(_LANES, t.size - start)
        for i in range(lanes):
            # Signs are turned so that g > 0, and τ is scaled by g, which saves a division.
            skew[i], tail[i] = max(abs(g[start + i]), 1e-6), h[start + i] / 2
            target[i] = t[start + i] * math.copysign(skew[i], g[start + i])
            low[i], at_low[i], at_high[i] = -LATENT_LIMIT, -1e300, 1e300
        width = 2 * LATENT_LIMIT
        for _ in range(_HALVINGS):
            width /= 2
            for i in range(lanes):
                here, under, over = low[i], at_low[i], at_high[i]
                middle = here + width
                value = (_rough_exp(skew[i] * middle) - 1) * _rough_exp(tail[i] * middle * middle)
                short = 1.0 if value < target[i] else 0.0
                low[i] = here + short * width
                at_low[i] = short * value + (1 - short) * under
                at_high[i] = short * over + (1 - short) * value
        for i in range(lanes):
            share = (target[i] - at_low[i]) / (at_high[i] - at_low[i])
            z[start + i] = (low[i] + width * share) * math.copysign(1.0, g[start + i])
