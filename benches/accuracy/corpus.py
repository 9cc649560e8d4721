"""The ten sets of real series that accuracy is measured on."""

import csv
import gzip
from pathlib import Path
from typing import NamedTuple

Series = list[float]

# A key of a fleet needs this many values to be chosen.
SHORTEST = 1000


class Source(NamedTuple):
    """One column of a file, and how many keys and values to take from it."""

    path: str
    column: str
    keys: int = 1
    length: int | None = None


SOURCES = {
    "stock_close": Source("fleets/sp500_daily.csv.gz", "close", 40),
    "stock_volume": Source("fleets/sp500_daily.csv.gz", "volume", 30),
    "traffic": Source("fleets/la_traffic_speed.csv.gz", "value", 30),
    "server_metrics": Source("fleets/nab_real.csv.gz", "value", 45, 4000),
    "beijing_pm25": Source("fleets/beijing_air_hourly.csv.gz", "pm25", 6, 6000),
    "beijing_temp": Source("fleets/beijing_air_hourly.csv.gz", "temp", 6, 6000),
    "new_york_temp": Source("fleets/nyc_weather_hourly.csv.gz", "temp", 3),
    "laser": Source("papers/santa_fe_laser_long.csv", "intensity", 1, 5000),
    "solar": Source("papers/solar_power.csv", "power", 1, 8000),
    "mackey_glass": Source("papers/mackey_glass_1000_normalised.csv", "value", 1, 500),
}


def load(folder: Path, source: Source) -> list[Series]:
    """Read the series of a source: evenly spaced keys, without their missing values."""
    path = folder / source.path
    found: dict[str, Series] = {}
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as lines:
        for record in csv.DictReader(lines):
            if text := record[source.column]:
                found.setdefault(record.get("key", ""), []).append(float(text))
    names = sorted(name for name in found if not name or len(found[name]) >= SHORTEST)
    spacing = max(len(names) // source.keys, 1)
    chosen = names[: spacing * source.keys : spacing]
    return [found[name][: source.length] for name in chosen]
