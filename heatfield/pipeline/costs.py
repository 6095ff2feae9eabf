"""Rough costs of the stages, for `heatfield plan` and for refusing a run that cannot fit.

The figures come from `python -m benchmarks.scale` on one core of a current server, and hold to a factor of
about three: they count every cell, where the sea costs almost nothing and thick cloud costs more.
"""

from heatfield.pipeline.settings.root import Settings

MEGABYTE = 10**6
# A worker with every library loaded and every kernel compiled.
FOOTPRINT = 330 * MEGABYTE
# A task holds the chunks it was given, its own copy of their window, and that again in double precision.
COPIES = 3
BEST_COMPRESSION = 10
SECONDS_A_TASK = 0.01

_MICROSECONDS_A_CELL = {
    "input": 0.05,
    "air": 0.1,
    "ground": 3.0,
    "moments": 0.05,
    "lowrank": 0.05,
    "risk": 0.5,
}
_MICROSECONDS_A_SITE = 300

MEMORY_CURES = {
    "lowrank": ["lower [lowrank] rank"],
    "local": ["lower [local] design_size"],
}


def working_bytes(stage: str, settings: Settings) -> int:
    """What a task allocates beyond copies of its inputs and outputs."""
    return 20 * MEGABYTE


def core_seconds(stage: str, settings: Settings, shape: tuple[int, ...], tasks: int) -> float:
    days, pixels = shape[0], shape[1] * shape[2]
    microseconds = _MICROSECONDS_A_CELL.get(stage, 0.0) * days * pixels
    if stage == "local":
        scenes = min(days, days // settings.local.every + 2)
        microseconds = _MICROSECONDS_A_SITE * scenes * pixels / settings.local.stride**2
    return microseconds / 1e6 + SECONDS_A_TASK * tasks
