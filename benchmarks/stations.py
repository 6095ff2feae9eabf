"""The time and memory of reading minute readings from 300 synthetic stations, beside pandas.read_csv.

Run as `python -m benchmarks.stations [--quick] [--days N]`. A year, the default, needs 8 GB of disk.
"""

import argparse
import resource
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

import heatfield as hf

STATIONS = 300
PEER_ROWS = 2_000_000


def write_readings(path: Path, days: int) -> int:
    """One long table in local time, station after station."""
    rng = np.random.default_rng(0)
    minutes = np.arange(days * 1440)
    clock = pd.date_range("2023-01-01", periods=minutes.size, freq="min", tz="Europe/Zagreb").tz_localize(
        None
    )
    times = pa.array(clock.as_unit("s")).cast(pa.string())
    weather = 12 - 10 * np.cos(minutes * 2 * np.pi / 525_600) - 4 * np.cos(minutes * 2 * np.pi / 1440)
    with path.open("wb") as file:
        file.write(b"station,lon,lat,time,temperature\n")
        for station in range(STATIONS):
            site = (f"{station:04}", f"{15 + rng.random():.4f}", f"{45 + rng.random():.4f}")
            tenths = pa.array((weather + rng.normal(0, 0.5, minutes.size)).round(1)).dictionary_encode()
            columns = [*(pa.repeat(text, minutes.size) for text in site), times]
            table = pa.table(
                [*columns, tenths.dictionary.cast(pa.string()).take(tenths.indices)], list("abcde")
            )
            pa.csv.write_csv(table, file, pa.csv.WriteOptions(include_header=False, quoting_style="none"))
    return STATIONS * minutes.size


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one day, to check that it runs")
    parser.add_argument("--days", type=int, default=365)
    given = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", hf.HeatfieldWarning)
        path = Path(folder, "minutes.csv")
        rows = write_readings(path, 1 if given.quick else given.days)
        start = time.process_time()
        peer_rows = len(pd.read_csv(path, nrows=PEER_ROWS, parse_dates=["time"], dtype={"station": str}))
        peer = (time.process_time() - start) / peer_rows
        start = time.process_time()
        kept = len(hf.read_stations(path, timezone="Europe/Zagreb"))
        seconds, size = time.process_time() - start, path.stat().st_size
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{rows:,} readings, {size / 1e9:.2f} GB; {kept:,} kept")
    print(f"{seconds:.1f} s, {seconds / rows / peer:.2f} × pandas.read_csv a row; peak memory {peak:.2f} GB")


if __name__ == "__main__":
    main()
