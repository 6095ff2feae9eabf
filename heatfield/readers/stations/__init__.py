"""Weather-station readings, from tables and from weather services' own files."""

from typing import Any

import pandas as pd


def read_stations(path: str, **options: Any) -> pd.DataFrame:
    """Read a CSV of station, time, lon, lat and temperature."""
    table = pd.read_csv(path, dtype={"station": str}).rename(columns={"date": "time"})
    table["time"] = pd.to_datetime(table["time"])
    return table.dropna(subset="temperature")[["station", "time", "lon", "lat", "temperature"]]
