"""What the report shows, in order. A part whose stage the store lacks is left out."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from heatfield.cube.store import Manifest
from heatfield.errors import HeatfieldWarning, redact
from heatfield.report import plot, tables
from heatfield.report.images import figure_url, slider
from heatfield.report.results import hottest_scene, stage
from heatfield.report.sampling import thin
from heatfield.stages.risk.dates import Dates

_NO_FITS = "There is nothing to show: no cell has enough scenes for a fit over time ([moments] min_count)."


@dataclass(frozen=True)
class Part:
    """A "figure", "slider", "table" or "text", with the words that explain it."""

    kind: str
    content: Any
    words: str = ""


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    parts: list[Part]


def attempt(name: str, make: Callable[[], Any], kind: str, words: str = "") -> Part:
    """A part, or a line in its place: one picture must not cost a finished run its report."""
    try:
        return Part(kind, make(), words)
    except Exception as error:
        message = redact(f"The report leaves out its {name}: {type(error).__name__}: {error}")
        warnings.warn(message, HeatfieldWarning, stacklevel=2)
        return Part("text", None, tables.shorten(message))


def _figure(draw: Callable[[xr.DataTree], Figure], run: xr.DataTree, words: str) -> Part:
    return attempt(f"figure of {draw.__name__}", lambda: figure_url(draw(run)), "figure", words)


def _table(make: Callable[..., tables.Table], *arguments: Any) -> Part:
    return attempt(make.__name__.replace("_", " "), lambda: make(*arguments), "table")


def _has_fits(moments: xr.Dataset) -> bool:
    return bool(thin(moments[["a"]])["a"].notnull().any())


def sections(run: xr.DataTree, manifest: Manifest) -> list[Section]:
    found, fitted = [], "moments" in run.children and _has_fits(stage(run, "moments"))
    for name, title, needs, parts in (
        ("Stations", "Weather stations", "air", _stations),
        ("Clouds", "Filling the cloud gaps", "ground", _filling),
        ("Places", "How each place behaves", "moments", _places),
        ("Zones", "Zones that behave alike", "zones", _zones),
        ("Local", "Typical days and the hottest", "local", _local),
        ("Risk", "Heat risk", "risk", _risk),
        ("Validation", "How well the gaps are filled", "validation", _validation),
    ):
        if needs in ("moments", "zones", "risk") and needs in run.children and not fitted:
            found.append(Section(name, title, [Part("text", None, _NO_FITS)]))
        elif needs in run.children:
            found.append(Section(name, title, list(parts(run))))
    flags = Part(
        "text",
        None,
        "A flagged fit was made under a stated fallback, or not at all; each has a status in the results. "
        "Light tails are no fault: about half of all bell-shaped samples have them. Nor is a threshold out "
        "of reach: the fit there ends below it.",
    )
    notes = [Part("note", None, tables.shorten(note, 1000)) for note in manifest.notes[:50]]
    found.append(
        Section("Flags", "Flagged fits and notes", [flags, _table(tables.flag_table, manifest), *notes])
    )
    return [*found, Section("Settings", "Settings", [_table(tables.settings_table, manifest)])]


def _stations(run: xr.DataTree) -> Iterator[Part]:
    words = "Air temperature is measured at these stations, and mapped between them to help fill the gaps."
    yield _figure(plot.stations, run, words)
    yield _table(tables.station_table, stage(run, "air"))


def _filling(run: xr.DataTree) -> Iterator[Part]:
    words = (
        "The satellite cannot see through cloud (grey). The gaps are filled from the clear ground around "
        "them, the other days and the land itself. The truth should lie within twice the uncertainty, 19 "
        "times in 20."
    )
    yield attempt("day slider", lambda: slider(stage(run, "ground"), hottest_scene(run)), "slider", words)
    if any(
        np.any(stage(run, name)["term"] != "intercept") for name in ("air", "ground") if name in run.children
    ):
        words = (
            "What goes with heat, with the other terms held equal. Each box holds the middle half of the "
            "days, and its line nine in ten. A box clear of the grey band is an effect that chance would "
            "seldom produce."
        )
        yield _figure(plot.t_values, run, words)


def _places(run: xr.DataTree) -> Iterator[Part]:
    words = (
        "Four numbers describe each cell's temperatures over time (a Tukey g-and-h distribution): the "
        "typical value, the spread, the lean towards hot or cold extremes, and how often far outliers come. "
        "With few scenes the last two are noisy, so trust their patterns rather than single cells."
    )
    yield _figure(plot.parameters, run, words)


def _zones(run: xr.DataTree) -> Iterator[Part]:
    zones = stage(run, "zones")
    words = "Cells with similar values of the four numbers form a zone, wherever they lie."
    if np.isfinite(ours := float(zones["separation"])) and np.isfinite(plain := float(zones["separation_a"])):
        words += (
            f" The zones' separation D is {ours:.2f}; zones made from the median alone reach {plain:.2f}."
        )
    yield _figure(plot.zones, run, words)
    yield _table(tables.zone_table, zones)
    if "lowrank" in run.children:
        words = (
            "The same four numbers, now across each zone on each day, with 95% bands. A break is a day with "
            "too little of the zone to fit."
        )
        yield _figure(plot.zone_series, run, words)
        yield _figure(plot.zone_densities, run, "The distributions of temperature that those fits describe.")


def _local(run: xr.DataTree) -> Iterator[Part]:
    words = (
        "The four numbers fitted to the ground around each cell, on single days. Red skew marks "
        "neighbourhoods with hot spots, and blue those with cool ones. Holes are fits that failed."
    )
    yield _figure(plot.local, run, words)


def _risk(run: xr.DataTree) -> Iterator[Part]:
    risk = stage(run, "risk")
    words = (
        "How often it gets hot. The usual assumption is a bell curve (a Gaussian), which has no skew or "
        "heavy tails: red on the third map is where that understates the risk, and blue where it overstates "
        "it."
    )
    yield _figure(plot.exceedance, run, words)
    words = "How hot it gets. A level rarer than the series is long is an extrapolation."
    yield _figure(
        plot.extremes, run, words + " The lower maps leave out cells that are hot under 1% of the time."
    )
    if reason := Dates.of(stage(run, "input")["lst"]).why_no_spells(days := risk.attrs["min_days"]):
        yield Part("text", None, f"Heatwaves are not counted: {reason}.")
    else:
        words = f"For how long. A heatwave is {days} or more hot days in a row; the last map is modelled."
        yield _figure(plot.heatwaves, run, words)
    if "exposure" in risk:
        words = f"Who lives there. Exposure is people times their hot days in {risk.attrs['horizon']} days."
        yield _figure(plot.exposure, run, words)
        yield from (
            _table(tables.exposure_table, risk, region)
            for region in ("district", "zone")
            if region in risk.dims
        )


def _validation(run: xr.DataTree) -> Iterator[Part]:
    words = (
        "Known values were hidden behind clouds borrowed from other days, and stations were left out, then "
        "predicted. Lower errors are better, and honest intervals hold about 95% of the values."
    )
    yield Part("text", None, words)
    yield _table(tables.validation_table, stage(run, "validation"))
