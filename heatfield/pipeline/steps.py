"""The stages of a run, in order: what each needs, and how it calls its public function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from heatfield.pipeline.job import Job
from heatfield.pipeline.risk_step import build_risk
from heatfield.pipeline.settings.root import Settings
from heatfield.pipeline.settings.section import FitTo
from heatfield.stages.air import interpolate_air
from heatfield.stages.frame import describe
from heatfield.stages.ground import fill_gaps
from heatfield.stages.input import ever_seen, pick_scenes, scene_means
from heatfield.stages.local import fit_local
from heatfield.stages.lowrank import fit_lowrank
from heatfield.stages.moments import fit_lmoments
from heatfield.stages.zones import cluster_zones


@dataclass(frozen=True)
class Step:
    """One stage. Its result depends on the stages it `needs`, on `settings` and `files`, and nothing else."""

    name: str
    build: Callable[[Job], None]
    needs: tuple[str, ...]
    settings: Any
    files: tuple[str, ...] = ()
    skipped_because: str | None = None


def steps(settings: Settings) -> list[Step]:
    s = settings
    maps = tuple(covariate.path for covariate in s.covariates.values() if covariate.path)
    rasters = (*_listed(s.lst.paths), *_listed(s.lst.mask), *_listed(s.lst.bounds), *maps)
    stations = (*_listed(s.stations.path), *_listed(s.stations.locations)) if s.stations else ()
    people = _listed((s.risk.population, s.risk.vulnerability, s.risk.districts))
    no_air = None if s.stations else "the settings name no [stations]"
    return [
        Step("input", _input, (), (s.lst, s.covariates), rasters),
        Step("air", _air, ("input",), (s.stations, s.air), stations, no_air),
        Step("ground", _ground, ("input", "air"), (s.ground, _draw(s))),
        Step("moments", _moments, (_source(s.moments.fit_to),), s.moments),
        Step("zones", _zones, ("moments",), s.zones),
        Step("lowrank", _lowrank, (_source(s.lowrank.fit_to), "zones"), s.lowrank),
        Step("local", _local, ("ground",), s.local),
        Step("risk", build_risk, ("ground", "zones"), (s.risk, s.moments), people),
    ]


def _listed(setting: Any) -> tuple[str, ...]:
    """The paths in a setting that may hold one, several or none."""
    return tuple(
        item
        for item in (setting if isinstance(setting, list | tuple) else [setting])
        if isinstance(item, str)
    )


def _source(fit_to: FitTo) -> str:
    return "input" if fit_to == "observed" else "ground"


def _draw(settings: Settings) -> int | None:
    """The seed of the conditional simulation, if any stage is fitted to one."""
    wanted = any(getattr(section, "fit_to", None) == "simulated" for _, section in settings)
    return settings.seed if wanted else None


def _input(job: Job) -> None:
    lst, mask, grid = job.inputs.lst, job.inputs.mask, job.inputs.lst.isel(time=0, drop=True).coords
    if mask is not None:
        lst = lst.where(mask.variable)
    stored = job.writer.publish(describe(lst.to_dataset(name="lst"), "input"), "lst")
    if mask is None:
        mask = ever_seen(stored["lst"], job.writer.checkpoint)
    maps = describe(xr.Dataset({"mask": mask.variable}, grid), "input")
    if job.inputs.covariates is not None:
        maps = maps.assign({name: values.variable for name, values in job.inputs.covariates.items()})
    job.writer.publish(maps, "maps")


def _air(job: Job) -> None:
    assert job.inputs.stations is not None
    given = job.result("input")
    options = job.settings.air.options()
    options.update(mask=given["mask"], checkpoint=job.writer.checkpoint)
    job.writer.publish(interpolate_air(job.inputs.stations, given["lst"], job.covariates(), **options))


def _ground(job: Job) -> None:
    given = job.result("input")
    air = job.result("air") if job.settings.stations else None
    options = job.settings.ground.options()
    options.update(mask=given["mask"], draw=_draw(job.settings), checkpoint=job.writer.checkpoint)
    job.writer.publish(fill_gaps(given["lst"], job.covariates(), air, **options))


def _fit_options(job: Job, stage: str) -> dict[str, Any]:
    options = getattr(job.settings, stage).options(without=("fit_to", "every"))
    return {"observed": job.observed(), "checkpoint": job.writer.checkpoint, **options}


def _moments(job: Job) -> None:
    job.writer.publish(fit_lmoments(job.cube(job.settings.moments.fit_to), **_fit_options(job, "moments")))


def _zones(job: Job) -> None:
    options = job.settings.zones.options()
    job.writer.publish(cluster_zones(job.result("moments"), checkpoint=job.writer.checkpoint, **options))


def _lowrank(job: Job) -> None:
    cube = job.cube(job.settings.lowrank.fit_to)
    job.writer.publish(fit_lowrank(cube, job.result("zones"), **_fit_options(job, "lowrank")))


def _local(job: Job) -> None:
    means = job.writer.checkpoint("scene_means", scene_means(job.cube("filled")))["mean"].values
    hottest = int(np.argmax(np.nan_to_num(means, nan=-np.inf)))
    days = sorted({*range(0, len(means), job.settings.local.every), hottest})
    options = _fit_options(job, "local")
    options |= {"observed": pick_scenes(options["observed"], days), "mask": job.result("input")["mask"]}
    fitted = fit_local(pick_scenes(job.cube(job.settings.local.fit_to), days), **options)
    flag = ("time", np.equal(days, hottest), {"long_name": "the scene with the highest mean", "units": "1"})
    job.writer.publish(fitted.assign_coords(hottest=flag))
