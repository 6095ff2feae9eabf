"""Minus the log-likelihood on a local design, with its gradient and Hessian, in the notation of `latent`."""

from typing import NamedTuple

import numpy as np

from heatfield.kernels.jit import inner, kernel
from heatfield.kernels.lanes import LANES, load, muladd, store, total, zeros
from heatfield.kernels.latent import (
    LOG_RANGE,
    PULL,
    PULL_R,
    ROW,
    ROW_SLOPE,
    WHITE_A,
    WHITE_B,
    WHITE_G,
    WHITE_H,
    Z_A,
    Z_B,
    Z_G,
    Z_H,
    Z,
    add_marginal_terms,
    differentiate_latent,
    invert,
)
from heatfield.kernels.local_whitening import interpolate, interpolate_diagonal
from heatfield.kernels.vector_math import log


class Window(NamedTuple):
    """One site's standardised values and design, with room to work."""

    y: np.ndarray
    ratio: np.ndarray  # z/τ(z) from the last inversion, which starts the next
    whitening: np.ndarray
    diagonal: np.ndarray
    vectors: np.ndarray  # float32 (row, chunk, lane)
    rows: np.ndarray  # the same memory as (row, cell)


@kernel
def evaluate(window: Window, n: int, theta: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> float:
    """Return f, or infinity, and fill `gradient` and the lower triangle of `hessian`."""
    if not invert(window.y, n, theta, window.ratio):
        return np.inf
    value = differentiate_latent(window.y, window.ratio, n, theta, window.rows)
    value += _whiten(window.whitening, window.diagonal, n, theta, window.vectors, gradient, hessian)
    add_marginal_terms(n, theta, window.rows, gradient, hessian)
    return value if np.isfinite(value) else np.inf


@kernel
def range_terms(log_range: float) -> tuple[float, float, float, float, float, float]:
    """x = 2ρ − 1 and κ = 1/(1 − ρ²), each with two derivatives in the log range."""
    decay = np.exp(-log_range)
    rho = np.exp(-decay)
    rho_r = rho * decay
    rho_rr = rho_r * (decay - 1)
    k = 1 / (1 - rho * rho)
    k_r = 2 * k * k * rho * rho_r
    k_rr = 2 * k_r * k_r / k + 2 * k * k * (rho_r * rho_r + rho * rho_rr)
    return 2 * rho - 1, 2 * rho_r, 2 * rho_rr, k, k_r, k_rr


@inner
def _whiten(
    whitening: np.ndarray,
    diagonal: np.ndarray,
    n: int,
    theta: np.ndarray,
    vectors: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
) -> float:
    """Return the Gaussian part of f, with its derivatives in the range, from one pass over V."""
    x, x_r, x_rr, k, k_r, k_rr = range_terms(theta[LOG_RANGE])
    root_k = np.sqrt(k)
    for chunk in range(vectors.shape[1]):
        store(vectors, (PULL, chunk), 0.0)
        store(vectors, (PULL_R, chunk), 0.0)
    vectors[PULL, 0, 0] = vectors[Z, 0, 0]
    for p in range(4):
        vectors[WHITE_A + p, 0, 0] = vectors[Z_A + p, 0, 0]

    squares = squares_r = squares_rr = 0.0
    first = 1
    for i in range(1, n):
        last, lane = i // LANES, i % LANES
        vz = vz_x = half_vz_xx = va = vb = vg = vh = zeros(vectors)
        for chunk in range(last + 1):
            row, slope, half_bend = interpolate(whitening, first + chunk, x)
            store(vectors, (ROW, chunk), row)
            store(vectors, (ROW_SLOPE, chunk), slope)
            z = load(vectors, (Z, chunk))
            vz, vz_x = muladd(row, z, vz), muladd(slope, z, vz_x)
            half_vz_xx = muladd(half_bend, z, half_vz_xx)
        first += last + 1
        v, v_x = total(vz), total(vz_x)
        v_r, v_rr = v_x * x_r, v_x * x_rr + 2 * total(half_vz_xx) * x_r * x_r
        squares += float(v) * v / 2
        squares_r += v * v_r
        squares_rr += v_r * v_r + v * v_rr
        # These four sums are kept out of the first loop, where they would overflow the registers of AVX2.
        for chunk in range(last + 1):
            row = load(vectors, (ROW, chunk))
            va = muladd(row, load(vectors, (Z_A, chunk)), va)
            vb = muladd(row, load(vectors, (Z_B, chunk)), vb)
            vg = muladd(row, load(vectors, (Z_G, chunk)), vg)
            vh = muladd(row, load(vectors, (Z_H, chunk)), vh)
            store(vectors, (PULL, chunk), muladd(row, k * v, load(vectors, (PULL, chunk))))
            pull_r = muladd(row, k_r * v + k * v_r, load(vectors, (PULL_R, chunk)))
            store(vectors, (PULL_R, chunk), muladd(load(vectors, (ROW_SLOPE, chunk)), k * v * x_r, pull_r))
        vectors[WHITE_A, last, lane], vectors[WHITE_B, last, lane] = root_k * total(va), root_k * total(vb)
        vectors[WHITE_G, last, lane], vectors[WHITE_H, last, lane] = root_k * total(vg), root_k * total(vh)

    log_det = det_x = det_xx = 0.0
    for i in range(n):
        d, d_x, half_d_xx = interpolate_diagonal(diagonal, i, x)
        log_det += log(d)
        det_x += d_x / d
        det_xx += 2 * half_d_xx / d - (d_x / d) ** 2

    half = (n - 1) / 2
    gradient[LOG_RANGE] = k_r * squares + k * squares_r - det_x * x_r - half * k_r / k
    hessian[LOG_RANGE, LOG_RANGE] = (
        (k_rr * squares + 2 * k_r * squares_r + k * squares_rr)
        - (det_xx * x_r * x_r + det_x * x_rr)
        - half * (k_rr / k - (k_r / k) ** 2)
    )
    return k * squares + vectors[Z, 0, 0] ** 2 / 2 - log_det - half * np.log(k)
