"""Gap-free ground temperature and heat risk from Tukey g-and-h random fields."""

from importlib import import_module
from importlib.metadata import version
from typing import Any

__version__ = version("heatfield")

_HOMES = {
    "InputError": "errors",
    "HeatfieldWarning": "errors",
    "open_lst": "readers.lst",
    "open_covariates": "readers.covariates",
    "read_stations": "readers.stations",
    "interpolate_air": "stages.air",
    "fill_gaps": "stages.ground",
    "validate": "stages.validate",
    "fit_lmoments": "stages.moments",
    "cluster_zones": "stages.zones",
    "fit_exact": "stages.lowrank",
    "fit_lowrank": "stages.lowrank",
    "fit_local": "stages.local",
    "simulate": "stages.simulate",
    "exceedance": "stages.risk.tails",
    "return_level": "stages.risk.tails",
    "mean_beyond": "stages.risk.tails",
    "heatwave_chance": "stages.risk.tails",
    "find_heatwaves": "stages.risk.series",
    "remove_season": "stages.risk.series",
    "assess_risk": "stages.risk.assess",
    "exposure": "stages.risk.exposure",
    "gandh": "models.distribution",
    "run": "pipeline.run",
    "open_run": "cube.store",
    "write_report": "report.html",
}
__all__ = [*_HOMES, "plot"]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("heatfield.report.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'heatfield' has no attribute {name!r}")
    return getattr(import_module(f"heatfield.{_HOMES[name]}"), name)
