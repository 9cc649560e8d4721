"""What the parts of the benchmark share."""

import csv
import gzip
import os
import shutil
import subprocess
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

# Each real fleet's file, and the column that is forecast.
FLEETS = {
    "Los Angeles": ("la_traffic_speed", "value"),
    "S&P 500": ("sp500_daily", "close"),
}
# Each figure is the median of so many.
ROUNDS = 5


@dataclass(frozen=True)
class Row:
    """A line of the table."""

    measure: str
    ours: str
    beside: str
    result: str


@dataclass(frozen=True)
class Bench:
    binary: Path
    # The program of the last release.
    released: Path
    fleets: Path
    folder: Path

    def command(self, arguments: str) -> list[str]:
        return [str(self.binary), "-q", *arguments.split()]

    def time(self, arguments: str, core: int | None = None) -> float:
        """The seconds from the program's start to its exit, pinned to `core` if one is given."""
        started = time.perf_counter()
        subprocess.run(pinned(self.command(arguments), core), cwd=self.folder, check=True)
        return time.perf_counter() - started

    def time_and_memory(self, arguments: str) -> tuple[float, int]:
        """The seconds of a run, and its peak resident memory in bytes."""
        started = time.perf_counter()
        with subprocess.Popen(self.command(arguments), cwd=self.folder) as program:
            _, status, usage = os.wait4(program.pid, 0)
        if status:
            raise SystemExit(f"`{arguments}` has failed; see its message above")
        return time.perf_counter() - started, usage.ru_maxrss * 1024

    def unpack(self, name: str) -> Path:
        """A real fleet, as plain CSV."""
        path = self.folder / f"{name}.csv"
        if not path.exists():
            with gzip.open(self.fleets / f"{name}.csv.gz") as packed, path.open("wb") as plain:
                shutil.copyfileobj(packed, plain)
        return path


def pinned(command: list[str], core: int | None) -> list[str]:
    return command if core is None else ["taskset", "-c", str(core), *command]


@cache
def first_core() -> int:
    return min(os.sched_getaffinity(0))


@cache
def last_core() -> int:
    return max(os.sched_getaffinity(0))


def read_fleet(path: Path, column: str) -> list[tuple[str, float]]:
    with path.open() as file:
        return [(row["key"], float(row[column])) for row in csv.DictReader(file) if row[column]]


def rate(per_second: float, error: float | None = None) -> str:
    """A rate, to three figures, and the error of the forecasts that were made at it."""
    text = f"{float(f'{per_second:.3g}'):,.0f}/s"
    return text if error is None else f"{text}, error {error:.3f}"


def check_count(what: str, found: int, expected: int) -> None:
    if found != expected:
        raise SystemExit(f"{what} gave {found} records, not {expected}")
