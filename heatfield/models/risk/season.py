"""Each pixel's seasonal cycle: one or two harmonics of the year."""

import numpy as np

YEAR = 365.2425
# A second harmonic can be told from the first only over most of a year.
TWO_HARMONICS_FROM = 270
PHASES = 16
# Worth a twentieth of a scene: enough to tame a pixel whose few scenes are bunched together.
_RIDGE = 0.05


def season_basis(days: np.ndarray, season_days: int) -> np.ndarray:
    """Harmonics on `days` as (scene, term): uncorrelated columns of mean 0 and variance 1."""
    orders = (1, 2) if season_days >= TWO_HARMONICS_FROM else (1,)
    angles = 2 * np.pi / YEAR * np.outer(days, orders)
    waves = np.column_stack([np.cos(angles), np.sin(angles)])
    basis, sizes, _ = np.linalg.svd(waves - waves.mean(axis=0), full_matrices=False)
    # One date of each year, for instance, shows no cycle.
    return basis[:, sizes > 0.01 * np.sqrt(len(days))] * np.sqrt(len(days))


def fit_cycle(values: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cycle in `values` (scene, pixel), of mean 0 over all scenes, and the share of variance it explains.

    The share is adjusted for what so many terms would explain by chance.
    """
    seen = np.isfinite(values)
    count, terms = seen.sum(axis=0), basis.shape[1] + 1
    centred = np.where(seen, values, 0.0)
    centred = (centred - centred.sum(axis=0) / np.maximum(count, 1)) * seen
    design = np.column_stack([np.ones(len(basis)), basis])
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    normal = (seen.T.astype(float) @ products).reshape(-1, terms, terms) + _RIDGE * np.eye(terms)
    moments = centred.T @ design
    coefficients = np.linalg.solve(normal, moments[..., None])[..., 0]
    coefficients[count <= 2 * terms] = 0
    with np.errstate(all="ignore"):
        left = 1 - (coefficients * moments).sum(axis=1) / (centred**2).sum(axis=0)
        share = np.where(count > 2 * terms, np.clip(1 - left * (count - 1) / (count - terms), 0, 1), np.nan)
    return basis @ coefficients[:, 1:].T, share


def phases(cycle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cycle's mean in up to PHASES groups of scenes, from the coolest up, and the groups' shares."""
    starts = np.unique(np.linspace(0, len(cycle), PHASES, endpoint=False).astype(int))
    sizes = np.diff(starts, append=len(cycle))
    return np.add.reduceat(np.sort(cycle, axis=0), starts) / sizes[:, None], sizes / len(cycle)
