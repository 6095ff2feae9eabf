"""The paper's comparison of low-rank and exact fits, and their intervals' coverage, on synthetic fields.

Run as `python -m benchmarks.zone_study [ranks | coverage] [--quick]`.
"""

from functools import partial
from itertools import product

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import heatfield as hf
from benchmarks.fit_tools import CELL, blank, parser, save, timed

TRUTH = {"a": 30.0, "b": 2.0, "g": 0.3, "h": 0.1}
RANGES = (1, 4, 10)
RANKS = (200, 400, 600, 800, 1000, 1200)
FITS = {
    "exact": hf.fit_exact,
    "default": hf.fit_lowrank,
    **{f"rank {rank}": partial(hf.fit_lowrank, rank=rank) for rank in RANKS},
}


def fields(count: int, shape: tuple[int, int], cells: int, seed: int = 0) -> xr.DataArray:
    """Fields of `TRUTH` with a range of `cells`."""
    return hf.simulate(blank(count, *shape), **TRUTH, range=cells * CELL, seed=100 * seed + cells)


def compare(count: int, shape: tuple[int, int], methods: list[str]) -> pd.DataFrame:
    """Each method's mean estimates on the same fields, and its seconds a field, the shared basis included."""
    hf.fit_lowrank(fields(1, (8, 8), 1))
    rows = {}
    for cells, method in product(RANGES, methods):
        fit, seconds = timed(FITS[method], fields(count, shape, cells))
        rows[cells, method] = {name: float(fit[name].mean()) for name in TRUTH} | {"seconds": seconds / count}
    return pd.DataFrame(rows).T.rename_axis(["range", "method"])


def coverage(count: int, shape: tuple[int, int], methods: list[str], seed: int = 0) -> pd.DataFrame:
    """How often the 95% interval holds the truth, and ±1.96 errors do. Fits of any status count."""
    rows = {}
    for cells, method in product(RANGES, methods):
        fit = FITS[method](fields(count, shape, cells, seed))
        held = {
            name: (fit[f"{name}_lower"] <= it) & (it <= fit[f"{name}_upper"]) for name, it in TRUTH.items()
        }
        held |= {f"{name}_se": abs(fit[name] - it) <= 1.96 * fit[f"{name}_se"] for name, it in TRUTH.items()}
        held["flagged"] = fit["status"] > 0
        rows[cells, method] = {name: float(flags.mean()) for name, flags in held.items()}
    return pd.DataFrame(rows).T.rename_axis(["range", "method"])


def plot_ranks(table: pd.DataFrame) -> Figure:
    figure = Figure((15, 8), layout="constrained")
    grid = figure.subplots(len(RANGES), len(table.columns), sharex=True, sharey="col")
    for (row, cells), (col, name) in product(enumerate(RANGES), enumerate(table.columns)):
        axes, values = grid[row, col], table.loc[cells][name]
        ranked = values.filter(like="rank")
        axes.plot([int(method.split()[1]) for method in ranked.index], ranked, "o-", label="low rank")
        axes.axhline(values["exact"], color="black", label="exact")
        axes.axhline(values["default"], color="C1", linestyle="--", label="default (Vecchia)")
        if name in TRUTH:
            axes.axhline(TRUTH[name], color="grey", linestyle=":", label="truth")
        axes.set(title=f"{name}, range {cells}", yscale="linear" if name in TRUTH else "log")
    grid[0, 0].legend()
    figure.supxlabel("rank")
    figure.suptitle("Mean estimates and time on synthetic fields")
    return figure


def plot_coverage(tables: dict[str, pd.DataFrame]) -> Figure:
    figure = Figure((13, 4.5), layout="constrained")
    for axes, (title, table) in zip(figure.subplots(1, 2, sharey=True), tables.items(), strict=True):
        axes.axhspan(0.9, 0.98, color="0.9")
        for name in TRUTH:
            axes.plot([f"range {r}\n{method}" for r, method in table.index], table[name], "o", label=name)
        axes.set(title=f"Synthetic fields of {title}", ylabel="coverage of the 95% interval")
    axes.legend()
    return figure


def main(arguments: list[str] | None = None) -> None:
    options = parser(__doc__)
    options.add_argument("part", nargs="?", choices=["ranks", "coverage"], help="by default, both")
    given = options.parse_args(arguments)
    small, large = ((8, 10), (10, 10)) if given.quick else ((30, 50), (50, 100))
    if given.part != "coverage":
        table = compare(1 if given.quick else 30, small, list(FITS)[: 3 if given.quick else None])
        print(table.round(3).to_string())
        print("Target: the default within 0.05 of the exact g, 0.03 of h, and 12% of b.")
        save(plot_ranks(table), given.plots, "zone_ranks")
    if given.part != "ranks":
        tables = {}
        for shape in (small, large):
            title = f"{shape[0] * shape[1]:,} cells"
            tables[title] = coverage(2 if given.quick else 400, shape, ["default", "rank 200"])
            print(f"Coverage, {title}; target 0.90 to 0.98\n{tables[title].round(3).to_string()}")
        save(plot_coverage(tables), given.plots, "zone_coverage")


if __name__ == "__main__":
    main()
