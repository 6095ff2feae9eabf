"""Positions on the WGS 84 ellipsoid, and lengths of lags on a grid."""

import numpy as np
from numpy.typing import ArrayLike

SEMI_MAJOR_AXIS = 6_378_137.0
ECCENTRICITY_SQUARED = 6.69437999014e-3


def to_cartesian(lon: ArrayLike, lat: ArrayLike) -> np.ndarray:
    """Earth-centred coordinates in metres, on a last axis of 3."""
    lam, phi = np.radians(lon), np.radians(lat)
    with np.errstate(invalid="ignore"):
        sine = np.sin(phi)
        normal = SEMI_MAJOR_AXIS / np.sqrt(1 - ECCENTRICITY_SQUARED * sine**2)
        ring = normal * np.cos(phi)
        return np.stack(
            [ring * np.cos(lam), ring * np.sin(lam), normal * (1 - ECCENTRICITY_SQUARED) * sine], -1
        )


def lag_distance(metric: np.ndarray, rows: ArrayLike, cols: ArrayLike) -> np.ndarray:
    """The length in metres of lags of `rows` and `cols` cells, which broadcast, under a 2 × 2 metric."""
    rows, cols = np.asarray(rows), np.asarray(cols)
    return np.hypot(metric[0, 0] * rows + metric[0, 1] * cols, metric[1, 0] * rows + metric[1, 1] * cols)
