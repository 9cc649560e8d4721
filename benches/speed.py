"""Times foreflow beside River on one fleet, both on one core.

    pip install river==0.27.0
    python benches/speed.py target/release/foreflow FLEET.csv.gz

The fleet has the columns time, key and value. River learns and forecasts values that are already
in memory, with one model a key. foreflow is timed from its start to its exit, reading the file and
writing JSON Lines.
"""

import argparse
import csv
import gzip
import os
import statistics
import subprocess
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from river import time_series

MODELS = ["fancfis", "auto", "epl-krls", "last-value"]


def time_river(observations: list[tuple[str, float]]) -> float:
    models: dict[str, time_series.SNARIMAX] = defaultdict(
        lambda: time_series.SNARIMAX(p=8, d=1, q=0)
    )
    started = time.perf_counter()
    for key, value in observations:
        model = models[key]
        model.learn_one(value)
        model.forecast(horizon=1)
    return time.perf_counter() - started


def time_foreflow(binary: Path, fleet: Path, model: str, expected: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "forecasts.jsonl"
        command = [str(binary), "-q", "run", str(fleet), "-o", str(output), "--workers", "1"]
        started = time.perf_counter()
        subprocess.run([*command, "--model", model], check=True)
        seconds = time.perf_counter() - started
        written = output.read_bytes().count(b"\n")
    if written != expected:
        raise SystemExit(f"--model {model} wrote {written} records, not {expected}")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("fleet", type=Path)
    parser.add_argument("--rounds", type=int, default=3, help="the median of these is reported")
    arguments = parser.parse_args()
    binary, fleet = arguments.binary.resolve(), arguments.fleet
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with gzip.open(fleet, "rt") as file:
        rows = csv.DictReader(file)
        observations = [(row["key"], float(row["value"])) for row in rows if row["value"]]

    peer = "River SNARIMAX(8, 1, 0)"
    seconds: dict[str, list[float]] = defaultdict(list)
    for _ in range(arguments.rounds):
        seconds[peer].append(time_river(observations))
        for model in MODELS:
            seconds[model].append(time_foreflow(binary, fleet, model, len(observations)))
    rates = {name: len(observations) / statistics.median(all) for name, all in seconds.items()}
    print("| Model | Observations a second | Times River |\n| --- | ---: | ---: |")
    for name, rate in rates.items():
        print(f"| {name} | {rate:,.0f} | {rate / rates[peer]:.1f} |")


if __name__ == "__main__":
    main()
