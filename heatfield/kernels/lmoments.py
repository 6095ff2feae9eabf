"""Sample L-moments of many series at once, and the g-and-h parameters that match them.

The arithmetic is strict, so that a pixel's answer does not depend on which pixels share its block.
"""

import math
from enum import IntEnum

import numpy as np

from heatfield.kernels.jit import exact_kernel
from heatfield.kernels.lanes import load, ordered, store

# Series are sorted this many at a time. 128 would fit the first-level cache, but are slower to read in.
BATCH = 512
# A series is tied when two of its values, picked at random, are equal more often than this.
TIED_SHARE = 0.05
# The table's extent in the coordinates of `match_ratios`: |τ3| up to 0.998, and h up to about 0.9.
U_LIMIT, V_LIMIT = 2.4, 0.85


class MomentStatus(IntEnum):
    """How an L-moment fit went. Where several apply, the highest is given; from CONSTANT up there is no fit."""

    OK = 0
    GAPS = 1
    LIGHT_TAILS = 2
    TIES = 3
    BEYOND_FAMILY = 4
    CONSTANT = 5
    TOO_FEW = 6
    NO_DATA = 7


@exact_kernel
def _sort_columns(block: np.ndarray) -> None:
    """Batcher's merge exchange. Its comparisons are fixed in advance, so all lanes go through together."""
    n = block.shape[0]
    top = 1
    while 2 * top < n:
        top *= 2
    p = top
    while p > 0:
        q, r, d = top, 0, p
        while d > 0:
            for i in range(n - d):
                if i & p == r:
                    for chunk in range(block.shape[1]):
                        low, high = ordered(load(block, (i, chunk)), load(block, (i + d, chunk)))
                        store(block, (i, chunk), low)
                        store(block, (i + d, chunk), high)
            d, q, r = q - p, q // 2, p
        p //= 2


@exact_kernel
def sample_lmoments(values: np.ndarray, chunks: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with rows l1, l2, τ3, τ4, count and tied share, from the finite `values` (time, pixel).

    `chunks` is scratch space of (time, chunk, lane), in the values' type.
    """
    days, pixels = values.shape
    block = chunks.reshape(days, -1)
    lanes = block.shape[1]
    sums = np.empty((7, lanes))
    s0, s1, s2, s3, count, run, ties = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5], sums[6]
    for start in range(0, pixels, lanes):
        width = min(lanes, pixels - start)
        for day in range(days):
            source, target = values[day, start:], block[day]
            for lane in range(width):
                target[lane] = source[lane] if abs(source[lane]) < np.inf else np.inf
        _sort_columns(chunks)
        sums.fill(0.0)
        for j in range(days):
            lowest, previous, row = block[0], block[max(j - 1, 0)], block[j]
            w1, w2, w3 = float(j), j * (j - 1.0), j * (j - 1.0) * (j - 2.0)
            for lane in range(lanes):
                # Measured from the lowest value, so that a constant series has l2 = 0 exactly.
                rise = np.float64(row[lane]) - np.float64(lowest[lane]) if row[lane] < np.inf else 0.0
                s0[lane] += rise
                s1[lane] += w1 * rise
                s2[lane] += w2 * rise
                s3[lane] += w3 * rise
            for lane in range(lanes):
                seen = 1.0 if row[lane] < np.inf else 0.0
                equal = run[lane] if row[lane] == previous[lane] else 0.0
                count[lane] += seen
                ties[lane] += seen * equal
                run[lane] = equal + 1.0
        for lane in range(width):
            n, pixel = count[lane], start + lane
            q0, q1 = s0[lane] / n, s1[lane] / (n * (n - 1))
            q2, q3 = s2[lane] / (n * (n - 1) * (n - 2)), s3[lane] / (n * (n - 1) * (n - 2) * (n - 3))
            l2 = 2 * q1 - q0
            out[0, pixel], out[1, pixel] = block[0, lane] + q0, l2
            out[2, pixel] = (6 * q2 - 6 * q1 + q0) / l2
            out[3, pixel] = (20 * q3 - 30 * q2 + 12 * q1 - q0) / l2
            out[4, pixel], out[5, pixel] = n, 2 * ties[lane] / (n * (n - 1))


@exact_kernel
def _edge(t3: float, edge: np.ndarray) -> tuple[float, float]:
    """1 − τ4 on the h = 0 edge, which is (1 − τ3²) times the polynomial `edge` in τ3², and the slope of τ4."""
    square, value, slope = t3 * t3, 0.0, 0.0
    for power in range(edge.size - 1, -1, -1):
        slope = slope * square + value
        value = value * square + edge[power]
    return (1 - square) * value, 2 * t3 * (value - (1 - square) * slope)


@exact_kernel
def match_ratios(
    moments: np.ndarray, edge: np.ndarray, table: np.ndarray, params: np.ndarray, status: np.ndarray
) -> None:
    """Fill `params` with rows a, b, g, h from the rows l1, l2, τ3, τ4 of `moments`.

    The family fills the space between its h = 0 edge and τ4 = 1. `table` holds g and h over
    u = √−log(1 − τ3²) and v, the share of the way from that edge to 1, where both are nearly linear.
    """
    last_u, last_v = table.shape[0] - 1, table.shape[1] - 1
    steepest = math.sqrt(-math.expm1(-U_LIMIT * U_LIMIT))
    for pixel in range(moments.shape[1]):
        l1, l2, skew, t4 = moments[0, pixel], moments[1, pixel], moments[2, pixel], moments[3, pixel]
        if not (l2 > 0 and abs(skew) + abs(t4) < np.inf):
            for row in range(4):
                params[row, pixel] = np.nan
            status[pixel] = MomentStatus.CONSTANT.value
            continue
        t3 = min(abs(skew), steepest)
        room, slope = _edge(t3, edge)
        v = 1 - (1 - t4) / room
        code = MomentStatus.LIGHT_TAILS.value if v < -1e-5 else MomentStatus.OK.value
        if v < 0:
            # Newton's method for the nearest point of the edge, whose second derivative is close to 1.6.
            for _ in range(8):
                below = 1 - room - t4
                step = (abs(skew) - t3 - below * slope) / (1 + slope * slope + 1.6 * max(below, 0.0))
                t3 = min(max(t3 + step, 0.0), steepest)
                if abs(step) < 1e-4:
                    break
                room, slope = _edge(t3, edge)
        if v > V_LIMIT or abs(skew) > steepest:
            code = MomentStatus.BEYOND_FAMILY.value
        x = math.sqrt(-math.log(1 - t3 * t3)) * (last_u / U_LIMIT)
        y = min(max(v, 0.0), V_LIMIT) * (last_v / V_LIMIT)
        i, j = min(int(x), last_u - 1), min(int(y), last_v - 1)
        x, y = x - i, y - j
        w00, w01, w10, w11 = (1 - x) * (1 - y), (1 - x) * y, x * (1 - y), x * y
        g = w00 * table[i, j, 0] + w01 * table[i, j + 1, 0] + w10 * table[i + 1, j, 0]
        h = w00 * table[i, j, 1] + w01 * table[i, j + 1, 1] + w10 * table[i + 1, j, 1]
        g, h = g + w11 * table[i + 1, j + 1, 0], h + w11 * table[i + 1, j + 1, 1]
        h = max(h, 0.0) if v > 0 else 0.0
        # λ1 and λ2 in closed form. Both divide by g, and have their limits long before 1e-12.
        size = max(g, 1e-12)
        growth = math.expm1(size * size / (2 * (1 - h)))
        spread = (1 + growth) * math.erf(size / math.sqrt(2 * (1 - h) * (2 - h)))
        params[0, pixel] = l1 - math.copysign(l2 * growth / spread, skew)
        params[1, pixel] = l2 * size * math.sqrt(1 - h) / spread
        params[2, pixel], params[3, pixel] = math.copysign(g, skew), h
        status[pixel] = code
