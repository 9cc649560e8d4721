"""Print the tables of docs/accuracy.md that look many steps ahead, in Markdown."""

import argparse
import csv
import gzip
import json
import subprocess
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import NamedTuple

GOLDEN = (5**0.5 - 1) / 2
# The ablation compares single steps, so it needs more origins than the peers were fitted at.
MANY_ORIGINS = 400
ABLATION = {"All": "", "No fuzzy members": "members=seasonal+last-value"}


class Task(NamedTuple):
    """How a set is scored. The baseline repeats the last `season` values."""

    horizon: int
    season: int
    origins: int
    power: int = 1
    zone: str = "UTC"


TASKS = {
    "grid_load": Task(24, 24, 40, zone="America/New_York"),
    "m4_hourly": Task(48, 24, 6),
    "solar": Task(96, 96, 30),
    "servers": Task(72, 288, 20),
    "air": Task(24, 24, 30),
    "daily_visits": Task(14, 7, 30),
    "shop_sales": Task(28, 7, 24, power=2),
    "monthly": Task(12, 12, 20),
    "stock_close": Task(20, 1, 12),
}


class Case(NamedTuple):
    """One forecast that came due."""

    step: int
    error: float
    baseline: float
    is_covered: bool


def cases(binary: Path, path: Path, task: Task, setting: str = "") -> list[list[Case]]:
    """Run foreflow over a set, and return each key's forecasts from the chosen origins."""
    values: dict[str, dict[int, float]] = {}
    lengths: dict[str, int] = {}
    with gzip.open(path, "rt") as file:
        for row in csv.DictReader(file):
            at = lengths.get(row["key"], 0)
            lengths[row["key"]] = at + 1
            if row["value"]:
                values.setdefault(row["key"], {})[at] = float(row["value"])
    chosen = {}
    for key, length in lengths.items():
        end = length - 1 - task.horizon
        chosen[key] = {end - int(n * GOLDEN % 1 * (end - length // 2)) for n in range(task.origins)}

    command = [str(binary), "run", str(path), "--quiet", "--format", "jsonl"]
    command += ["--horizon", str(task.horizon), "--timezone", task.zone]
    command += ["--set", setting] if setting else []
    places = {key: iter(series) for key, series in values.items()}
    found: dict[str, list[Case]] = {key: [] for key in values}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as run:
        for line in run.stdout or []:
            key = line[: line.index(",")].split('"')[3]
            origin = next(places[key])
            if origin in chosen[key]:
                found[key] += judge(values[key], origin, json.loads(line)["forecasts"], task.season)
    if run.returncode:
        raise SystemExit(f"foreflow failed on {path}")
    return list(found.values())


def judge(
    series: dict[int, float], origin: int, forecasts: list[dict[str, float]], season: int
) -> Iterator[Case]:
    for step, forecast in enumerate(forecasts, 1):
        actual = series.get(origin + step)
        earlier = (t for t in range(origin + step, -1, -season) if t <= origin and t in series)
        if actual is not None:
            errors = (abs(actual - guess) for guess in (forecast["value"], series[next(earlier)]))
            yield Case(
                step, next(errors), next(errors), forecast["lower"] <= actual <= forecast["upper"]
            )


def score(keys: list[list[Case]], power: int, step: int | None = None) -> float:
    """The error over the baseline's, at one step or at all, as a geometric mean over the keys."""
    kept = ([case for case in key if step in (None, case.step)] for key in keys)
    return geometric_mean(
        (sum(c.error**power for c in key) / sum(c.baseline**power for c in key)) ** (1 / power)
        for key in kept
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of horizons/")
    parser.add_argument("--binary", type=Path, default=Path("target/release/foreflow"))
    parser.add_argument("--table", choices=["horizons", "distances"], default="horizons")
    parser.add_argument("--sets", nargs="+", choices=TASKS, default=list(TASKS))
    options = parser.parse_args()
    for name in options.sets:
        task, path = TASKS[name], options.data / "horizons" / f"{name}.csv.gz"
        if not path.is_file():
            parser.error(f"there is no file {path}; see docs/accuracy.md")
        if options.table == "horizons":
            keys = cases(options.binary, path, task)
            coverage = fmean(case.is_covered for key in keys for case in key)
            cells = [f"{score(keys, task.power):.3f}", f"{coverage:.3f}"]
        else:
            task = task._replace(origins=MANY_ORIGINS)
            runs = [cases(options.binary, path, task, setting) for setting in ABLATION.values()]
            scores = (
                [score(run, task.power, at) for run in runs] for at in (1, 3, 9, task.horizon)
            )
            cells = [f"{whole / without - 1:+.1%}" for whole, without in scores]
        print(f"| `{name}` |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
