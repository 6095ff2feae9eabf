"""The speed of the g-and-h fits beside GPBoost and lmoments3: processor time, one thread, compiled code warm.

heatfield is timed through its public functions, so designs, bases and labelling are all counted.
Run as `python -m benchmarks.fit_speed [local | moments | zones] [--quick]`; the first needs HEATFIELD_DATA.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import minimum_filter

import heatfield as hf
from benchmarks.fit_tools import blank, croatia, heaton, parser, timed
from benchmarks.local_reference import DenseWindow
from benchmarks.zone_study import fields

DAYS = 61
# A window is complete if it has no gap within this many rows and columns.
CLEAR = 14


def gpboost_seconds(places: np.ndarray, values: np.ndarray) -> float:
    """GPBoost's exact fit of a Gaussian field with a constant mean and an exponential covariance."""
    import gpboost

    def fit() -> None:
        model = gpboost.GPModel(gp_coords=places, cov_function="exponential", num_parallel_threads=1)
        model.fit(y=values, X=np.ones((len(values), 1)))

    return timed(fit)[1]


def best_of(repeats: int, function: Callable[..., Any], *args: Any, **options: Any) -> float:
    """The least of several timings. The first may include compilation."""
    return min(timed(function, *args, **options)[1] for _ in range(repeats))


def report(work: str, ours: float, peer: str, theirs: float, target: str = "") -> None:
    print(f"{work}: {ours * 1e6:,.2f} µs; {peer} {theirs * 1e6:,.2f} µs; ratio {theirs / ours:,.2f} {target}")


def local_sites(work: str, scene: xr.DataArray, sites: np.ndarray, peers: int, target: str) -> None:
    some = np.random.default_rng(0).permutation(np.argwhere(sites))[:peers]
    windows = [DenseWindow.around(scene, row, col) for row, col in some]
    theirs = [gpboost_seconds(it.places / it.cell, it.values) for it in windows if it.values.size >= 30]
    ours = best_of(2, hf.fit_local, scene, mask=scene.copy(data=sites)) / sites.sum()
    report(f"{work} ({sites.sum():,} sites)", ours, "GPBoost", float(np.mean(theirs)), target)


def local(quick: bool) -> None:
    plain, coast = (heaton()[100:132, 200:232], croatia()[160:180, 30:50]) if quick else (heaton(), croatia())
    complete = minimum_filter(np.isfinite(plain.values), 2 * CLEAR + 1, mode="constant")
    local_sites("Local fit, complete windows", plain, complete, 1 if quick else 40, "(target 200, aim 600)")
    known = np.isfinite(coast.values)
    beside = known & ~minimum_filter(known, 11)
    local_sites("Local fit within 5 cells of a gap", coast, beside, 1 if quick else 40, "(target 20)")


def moments(quick: bool) -> None:
    import lmoments3

    side = 20 if quick else 500
    cube = hf.simulate(blank(DAYS, side, side), 30, 2, 0.3, 0.1, range=0)
    series = np.ascontiguousarray(cube.values.reshape(DAYS, -1).T)
    ours, some = best_of(4, hf.fit_lmoments, cube) / side**2, series[:3000].astype(float)
    loop = best_of(2, lambda: [lmoments3.lmom_ratios(row, nmom=4) for row in some]) / len(some)
    report("L-moment fit, a pixel", ours, "lmoments3", loop, "(target 200)")
    floor = best_of(3, np.sort, series) / side**2
    print(f"  np.sort alone {floor * 1e6:.2f} µs; the fit's ratio to it {ours / floor:.1f}")


def zones(quick: bool) -> None:
    cube = fields(2, (8, 10), 4) if quick else fields(DAYS, (30, 50), 4)
    places = np.argwhere(np.ones(cube.shape[1:])).astype(float)
    theirs = float(np.mean([gpboost_seconds(places, day.ravel().astype(float)) for day in cube.values[:2]]))
    fits = {
        "rank 200": best_of(3, hf.fit_lowrank, cube, rank=200),
        "default": best_of(3, hf.fit_lowrank, cube),
    }
    exact = timed(hf.fit_exact, cube[:3])[1] / len(cube[:3])
    for name, seconds in fits.items():
        work = f"Zone fit, {name}, a day of {len(cube)}"
        report(work, seconds / len(cube), "GPBoost", theirs, "(target 500)")
        report(work, seconds / len(cube), "fit_exact", exact)


def main(arguments: list[str] | None = None) -> None:
    parts = {part.__name__: part for part in (local, moments, zones)}
    options = parser(__doc__)
    options.add_argument("part", nargs="?", choices=parts, help="by default, all")
    given = options.parse_args(arguments)
    for name in [given.part] if given.part else parts:
        parts[name](given.quick)


if __name__ == "__main__":
    main()
