"""The paper's simulation study of the local fit: g and h at the centre of synthetic fields of 39 × 39 cells.

Run as `python -m benchmarks.local_study [--quick]`.
"""

from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import heatfield as hf
from benchmarks.fit_tools import CELL, blank, parser, save

CASES = list(product((-0.5, 0.0, 0.5), (0.0, 0.25, 0.5)))
MOST_BIAS = 0.04
# For each true h, 1.15 times the RMSE of g and h that a plain dense maximum-likelihood fit reached.
MOST_RMSE = {
    0.0: (1.15 * 0.07, 1.15 * 0.02),
    0.25: (1.15 * 0.16, 1.15 * 0.07),
    0.5: (1.15 * 0.26, 1.15 * 0.11),
}


def estimates(fields: int, seed: int = 0) -> pd.DataFrame:
    """A row for each field. Every fit counts, whatever its status."""
    like, centre = blank(fields, 39, 39), blank(39, 39)
    centre[19, 19] = 1
    tables = []
    for case, (g, h) in enumerate(CASES):
        cube = hf.simulate(like, g=g, h=h, range=CELL, seed=seed * len(CASES) + case)
        fit = hf.fit_local(cube, mask=centre).isel(y=19, x=19)
        tables.append(fit[["g", "h", "status"]].to_dataframe().assign(true_g=g, true_h=h))
    return pd.concat(tables, ignore_index=True)


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    errors = table[["g", "h"]] - table[["true_g", "true_h"]].to_numpy()
    cases = [table["true_h"], table["true_g"]]
    bias, rmse = errors.groupby(cases).mean(), np.sqrt((errors**2).groupby(cases).mean())
    summary = bias.add_prefix("bias_").join(rmse.add_prefix("rmse_"))
    summary[["most_rmse_g", "most_rmse_h"]] = [MOST_RMSE[h] for h, _ in summary.index]
    return summary.assign(flagged=(table["status"] > 0).groupby(cases).sum())


def plot(table: pd.DataFrame) -> Figure:
    figure = Figure((10, 6), layout="constrained")
    cases = table.groupby(["true_h", "true_g"])
    for axes, name in zip(figure.subplots(2, sharex=True), "gh", strict=True):
        axes.boxplot([case[name] for _, case in cases], flierprops={"marker": "."})
        axes.plot(range(1, len(CASES) + 1), cases[f"true_{name}"].first(), "D", color="C0", label="truth")
        axes.set_ylabel(f"estimate of {name}")
    axes.set_xticks(range(1, len(CASES) + 1), [f"g = {g:g}\nh = {h:g}" for h, g in cases.groups])
    axes.legend()
    figure.suptitle(f"Local fits to {len(table) // len(CASES)} synthetic fields a case")
    return figure


def main(arguments: list[str] | None = None) -> None:
    options = parser(__doc__)
    options.add_argument("--fields", type=int, default=400, help="fields a case")
    given = options.parse_args(arguments)
    table = estimates(5 if given.quick else given.fields)
    print(summarise(table).round(3).to_string(), f"\nTarget: a bias of at most {MOST_BIAS}.")
    save(plot(table), given.plots, "local_study")


if __name__ == "__main__":
    main()
