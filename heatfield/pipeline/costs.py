"""Rough costs of the stages, for `heatfield plan` and for refusing a run that cannot fit.

The figures come from `python -m benchmarks.scale` on one core of a current server, and hold to a factor of
about three: they count every cell, where the sea costs almost nothing and thick cloud costs more.
"""

from heatfield.pipeline.settings.root import Settings

MEGABYTE = 10**6
# A worker with every library loaded.
FOOTPRINT = 420 * MEGABYTE
# The shares of its limit at which dask pauses a worker, and restarts it. A run's own workers never pause.
PAUSED_AT, KILLED_AT = 0.8, 0.95
# A task holds the chunks it was given, and its own copy of their window.
COPIES = 2
BEST_COMPRESSION = 10
SECONDS_A_TASK = 0.01

_MICROSECONDS_A_CELL = {"input": 0.1, "air": 0.4, "moments": 0.1, "risk": 0.25}
_FILLING_MICROSECONDS = {"auto": 10.0, "lowrank": 1.0}
_MICROSECONDS_A_RESAMPLED_CELL = 0.005
_MICROSECONDS_A_SITE = 120
_SECONDS_A_ZONE_FIT = 0.05

MEMORY_CURES = {
    "ground": ['set [ground] method = "lowrank" with a low rank'],
    "lowrank": ["lower [lowrank] rank or max_cells"],
    "local": ["lower [local] design_size"],
}


def working_bytes(stage: str, settings: Settings) -> int:
    """What a task allocates beyond copies of its inputs and outputs."""
    if stage == "ground":
        # The solver's window, or a few matrices of landmarks.
        return (
            80 * MEGABYTE
            if settings.ground.method == "auto"
            else 20 * MEGABYTE + 100 * settings.ground.rank**2
        )
    if stage == "lowrank":
        return 20 * MEGABYTE + 16 * settings.lowrank.max_cells * (settings.lowrank.rank or 0)
    return 20 * MEGABYTE


def core_seconds(stage: str, settings: Settings, shape: tuple[int, ...], tasks: int) -> float:
    days, pixels = shape[0], shape[1] * shape[2]
    a_cell = _MICROSECONDS_A_CELL.get(stage, 0.0)
    if stage == "ground":
        a_cell = _FILLING_MICROSECONDS[settings.ground.method]
    elif stage == "risk":
        a_cell += _MICROSECONDS_A_RESAMPLED_CELL * settings.risk.resamples
    elif stage == "local":
        scenes = min(days, days // settings.local.every + 2)
        a_cell = _MICROSECONDS_A_SITE * scenes / days / settings.local.stride**2
    fits = days * settings.zones.k if stage == "lowrank" else 0
    return a_cell * days * pixels / 1e6 + _SECONDS_A_ZONE_FIT * fits + SECONDS_A_TASK * tasks
