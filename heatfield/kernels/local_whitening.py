"""A design's whitening matrix W, with WᵀW = C⁻¹, at every range at once.

With ρ = exp(−1/range) and the range in cells, W = V(ρ)/√(1 − ρ²), and the lower triangle V is nearly a
polynomial in ρ. (W's first row is (1, 0, …) at any range, and is not scaled.) So V is computed at a few
nodes and interpolated. The likelihood is then smooth in the range, and is that of a valid Gaussian model.

`whitening[chunk, power, lane]` holds the coefficients, row after row, each row in chunks of `LANES` columns.
"""

import numpy as np

from heatfield.kernels.jit import inner, kernel
from heatfield.kernels.lanes import LANES, load, muladd, store, total, zeros

# On real windows, 4 nodes lose up to 1.7 of log-likelihood, 5 lose 0.04 and 6 lose 0.007.
NODES = 6
SHORTEST_RANGE, LONGEST_RANGE = 0.25, 64.0

# The polynomial's variable is 2ρ − 1, which keeps its coefficients small.
_LOW, _HIGH = np.exp(-1 / SHORTEST_RANGE), np.exp(-1 / LONGEST_RANGE)
NODE_RHO = _LOW + (_HIGH - _LOW) * (1 + np.cos(np.pi * (np.arange(NODES) + 0.5) / NODES)) / 2
_TO_POWERS = np.linalg.inv(np.vander(2 * NODE_RHO - 1, increasing=True)).astype(np.float32)
_BLOCK = 4


@kernel
def first_chunk(row: int) -> int:
    """Where a row of the triangle starts."""
    strip = row // LANES
    return (strip + 1) * (row - strip * (LANES // 2))


@kernel
def build_whitening(
    tables: np.ndarray, lags: np.ndarray, work: np.ndarray, whitening: np.ndarray, diagonal: np.ndarray
) -> None:
    """Fill `whitening` and `diagonal[power, row]` for the cells at `lags`, from a table for each node."""
    strips = (lags.size + LANES - 1) // LANES
    for node in range(NODES):
        _fill(tables[node], lags, strips, work)
        _factor_and_invert(work, strips, lags.size)
        for row in range(lags.size):
            scale = np.sqrt(1 - NODE_RHO[node] ** 2) if row else 1.0
            for chunk in range(row // LANES + 1):
                entries = muladd(load(work, (strips + chunk, row)), scale, 0.0)
                store(whitening, (first_chunk(row) + chunk, node), entries)

    for chunk in range(first_chunk(lags.size)):
        for power in range(NODES):
            entries = zeros(work)
            for node in range(NODES):
                entries = muladd(load(whitening, (chunk, node)), _TO_POWERS[power, node], entries)
            store(work, (0, power), entries)
        for power in range(NODES):
            store(whitening, (chunk, power), load(work, (0, power)))
    for row in range(lags.size):
        for power in range(NODES):
            diagonal[power, row] = whitening[first_chunk(row) + row // LANES, power, row % LANES]


@inner
def _fill(table: np.ndarray, lags: np.ndarray, strips: int, work: np.ndarray) -> None:
    """Stack the lower half of C on the upper half of an identity matrix, as `work[strip, column, lane]`."""
    middle = table.size // 2
    for strip in range(strips):
        top = strip * LANES
        for column in range(work.shape[1]):
            store(work, (strips + strip, column), 0.0)
            if column < top + LANES and (strip == strips - 1):
                store(work, (strip, column), 0.0)
        for lane in range(min(LANES, lags.size - top)):
            origin = middle - lags[top + lane]
            for column in range(min(top + LANES, lags.size)):
                work[strip, column, lane] = table[np.uint64(origin + lags[column])]
            work[strips + strip, top + lane, lane] = 1


@inner
def _factor_and_invert(work: np.ndarray, strips: int, size: int) -> None:
    """Turn C into its Cholesky factor L. The same column operations turn the identity under it into L⁻ᵀ."""
    for j in range(0, size, _BLOCK):
        home, lane = j // LANES, j % LANES
        # Only these strips hold anything in column j. The identity's are zero left of their diagonal.
        for strip in range(home, strips + home + 1):
            sum0 = sum1 = sum2 = sum3 = zeros(work)
            for k in range(max(strip - strips, 0) * LANES, j):
                entries = load(work, (strip, k))
                sum0 = muladd(entries, work[home, k, lane], sum0)
                sum1 = muladd(entries, work[home, k, lane + 1], sum1)
                sum2 = muladd(entries, work[home, k, lane + 2], sum2)
                sum3 = muladd(entries, work[home, k, lane + 3], sum3)
            store(work, (strip, j), muladd(sum0, -1.0, load(work, (strip, j))))
            store(work, (strip, j + 1), muladd(sum1, -1.0, load(work, (strip, j + 1))))
            store(work, (strip, j + 2), muladd(sum2, -1.0, load(work, (strip, j + 2))))
            store(work, (strip, j + 3), muladd(sum3, -1.0, load(work, (strip, j + 3))))

        for column in range(j, min(j + _BLOCK, size)):
            scale = 1 / np.sqrt(work[home, column, column % LANES])
            for strip in range(home, strips + home + 1):
                entries = muladd(load(work, (strip, column)), scale, 0.0)
                store(work, (strip, column), entries)
                for later in range(column + 1, j + _BLOCK):
                    weight = -work[home, column, later % LANES]
                    store(work, (strip, later), muladd(entries, weight, load(work, (strip, later))))


@kernel
def interpolate(whitening: np.ndarray, chunk: int, x: float) -> tuple:
    """A chunk of V at x = 2ρ − 1, its slope in x, and half its second derivative."""
    half_bend = load(whitening, (chunk, NODES - 1))
    slope = muladd(half_bend, x, load(whitening, (chunk, NODES - 2)))
    value = muladd(slope, x, load(whitening, (chunk, NODES - 3)))
    slope = muladd(half_bend, x, slope)
    for power in range(NODES - 4, -1, -1):
        half_bend = muladd(half_bend, x, slope)
        slope = muladd(slope, x, value)
        value = muladd(value, x, load(whitening, (chunk, power)))
    return value, slope, half_bend


@kernel
def interpolate_diagonal(diagonal: np.ndarray, row: int, x: float) -> tuple[float, float, float]:
    """As `interpolate`, for one entry of V's diagonal."""
    value = slope = half_bend = 0.0
    for power in range(NODES - 1, -1, -1):
        half_bend = half_bend * x + slope
        slope = slope * x + value
        value = value * x + diagonal[power, row]
    return value, slope, half_bend


@inner
def row_product(whitening: np.ndarray, row: int, x: float, vectors: np.ndarray) -> float:
    """A row of V times `vectors[0]`."""
    product, first = zeros(vectors), first_chunk(row)
    for chunk in range(row // LANES + 1):
        product = muladd(interpolate(whitening, first + chunk, x)[0], load(vectors, (0, chunk)), product)
    return total(product)
