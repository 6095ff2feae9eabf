"""Tukey's g-and-h transform of a standard normal variable. Every argument broadcasts."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel


def _floats(*values: ArrayLike) -> list[np.ndarray]:
    return [np.asarray(value, float) for value in values]


def tau(z: ArrayLike, g: ArrayLike, h: ArrayLike) -> np.ndarray:
    """τ(z) = (exp(gz) − 1)/g · exp(hz²/2), with its limits at g = 0 and at infinite z."""
    z, g, h = _floats(z, g, h)
    with np.errstate(all="ignore"):
        skewed = np.where(np.abs(g) < 1e-100, z, np.expm1(g * z) / g)
        return skewed * np.where(h == 0, 1.0, np.exp(h * z * z / 2))


def log_tau_derivative(z: ArrayLike, g: ArrayLike, h: ArrayLike) -> np.ndarray:
    """log τ′(z), where τ′(z) = exp(hz²/2)·[exp(gz) + hz(exp(gz) − 1)/g]. It does not overflow."""
    z, g, h = _floats(z, g, h)
    with np.errstate(all="ignore"):
        return h * z * z / 2 + np.logaddexp(g * z, np.log(h * z * z) + _log_exprel(g * z))


def tau_inverse(t: ArrayLike, g: ArrayLike, h: ArrayLike) -> np.ndarray:
    """The z at which τ(z) = t, for h ≥ 0. It is ±inf beyond the one bound that τ has at h = 0."""
    t, g, h = np.broadcast_arrays(*_floats(t, g, h))
    # τ(−z; −g) = −τ(z; g), so only positive roots are sought.
    sign = np.where(t < 0, -1.0, 1.0)
    size, skew = np.abs(t), sign * g
    with np.errstate(all="ignore"):
        z = np.where(h >= 0, _unskew(size, skew), np.nan)
        heavy = (h > 0) & (size > 0) & np.isfinite(size) & np.isfinite(g)
        z[heavy] = _positive_root(size[heavy], skew[heavy], h[heavy])
    return sign * z


def _log_exprel(x: np.ndarray) -> np.ndarray:
    return np.maximum(x, 0) + np.log(exprel(-np.abs(x)))


def _unskew(t: np.ndarray, g: np.ndarray) -> np.ndarray:
    """The inverse of τ at h = 0."""
    return np.where(np.abs(g) < 1e-100, t, np.log1p(np.maximum(g * t, -1)) / g)


def _positive_root(t: np.ndarray, g: np.ndarray, h: np.ndarray) -> np.ndarray:
    """Newton's method on log τ against log z, kept inside a bracket. Each root stops on its own."""
    target = np.log(t)
    high = np.minimum(_unskew(t, g), np.sqrt(np.maximum(2 * (target - _log_exprel(g)) / h, 1)))
    low = np.zeros_like(high)
    z, root, left = high.copy(), high.copy(), np.arange(t.size)
    for _ in range(200):
        miss = np.log(z) + _log_exprel(g * z) + h * z * z / 2 - target
        low, high = np.where(miss < 0, z, low), np.where(miss > 0, z, high)
        newton = z * np.exp(-miss / (1 / exprel(-g * z) + h * z * z))
        done = np.abs(newton - z) <= 1e-9 * z
        z = np.where(done | ((newton > low) & (newton < high)), newton, (low + high) / 2)
        root[left] = z
        going = ~done & (high - low > 1e-15 * high)
        if not going.any():
            break
        z, g, h, target, low, high, left = (part[going] for part in (z, g, h, target, low, high, left))
    return root
