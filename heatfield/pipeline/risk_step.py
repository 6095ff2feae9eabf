"""The risk stage of a run."""

from heatfield.pipeline.job import Job
from heatfield.stages.risk.assess import assess_risk
from heatfield.stages.risk.exposure import exposure

_FOR_EXPOSURE = ("population", "vulnerability", "districts", "name_field")


def build_risk(job: Job) -> None:
    wanted, moments, checkpoint = job.settings.risk, job.settings.moments, job.writer.checkpoint
    options = wanted.options(without=_FOR_EXPOSURE)
    options["min_count"] = moments.min_count
    filled = None if moments.fit_to == "filled" else job.cube("filled")
    risk = job.writer.publish(
        assess_risk(job.cube(moments.fit_to), filled=filled, checkpoint=checkpoint, **options)
    )
    if wanted.population is not None:
        files = {name: getattr(wanted, name) for name in _FOR_EXPOSURE}
        found = exposure(risk, zones=job.result("zones"), checkpoint=checkpoint, **files)
        job.writer.publish(found.assign_attrs(risk.attrs), "exposure")
