"""From file to file: beside River, and on two workers."""

import csv
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from tempfile import NamedTemporaryFile

from bench import FLEETS, ROUNDS, Bench, Row, check_count, first_core, last_core, rate, read_fleet
from errors import Series, from_records, relative_error, scored_keys
from river import linear_model, optim, preprocessing, time_series

MODELS = ("fancfis", "auto")


def snarimax() -> time_series.SNARIMAX:
    """It learns at a tenth of River's default rate. At the default it diverges on some keys."""
    learner = linear_model.LinearRegression(optim.SGD(0.001), intercept_lr=0.001)
    return time_series.SNARIMAX(p=8, d=1, q=0, regressor=preprocessing.StandardScaler() | learner)


class River:
    """One model a key, which learns and forecasts values that are already in memory."""

    def __init__(self) -> None:
        self.models: dict[str, time_series.SNARIMAX] = defaultdict(snarimax)

    def time(self, observations: list[tuple[str, float]]) -> float:
        cores = os.sched_getaffinity(0)
        os.sched_setaffinity(0, {last_core()})
        started = time.perf_counter()
        for key, value in observations:
            model = self.models[key]
            model.learn_one(value)
            model.forecast(horizon=1)
        seconds = time.perf_counter() - started
        os.sched_setaffinity(0, cores)
        return seconds


def river_error(observations: list[tuple[str, float]], keys: list[str]) -> float:
    models, fleet = {key: snarimax() for key in keys}, {key: Series() for key in keys}
    for key, value in observations:
        if key in fleet:
            models[key].learn_one(value)
            fleet[key].append((value, models[key].forecast(horizon=1)))
    return relative_error(fleet.values())


def file_error(bench: Bench, arguments: str, keys: list[str]) -> float:
    with NamedTemporaryFile(dir=bench.folder, suffix=".jsonl") as file:
        bench.time(f"run {arguments} -o {Path(file.name).name}")
        return relative_error(from_records(file, keys))


def time_file(bench: Bench, arguments: str, records: int, core: int | None = None) -> float:
    with NamedTemporaryFile(dir=bench.folder, suffix=".jsonl") as file:
        seconds = bench.time(f"run {arguments} -o {Path(file.name).name}", core)
        blocks = iter(lambda: file.read(1 << 20), b"")
        check_count(arguments, sum(block.count(b"\n") for block in blocks), records)
    return seconds


def warm_up(bench: Bench, arguments: str, records: int) -> None:
    """An untimed run, so that the side which follows a pause does not pay for it alone.

    A virtual machine may hand its free memory back to the host. The next large file then takes
    several times as long to write.
    """
    time_file(bench, arguments, records, last_core())


def beside_river(bench: Bench) -> Iterator[Row]:
    """River takes a fifth of the fleet between rounds, so a drift in speed meets both sides."""
    for fleet, (name, column) in FLEETS.items():
        path, river, theirs = bench.unpack(name), River(), 0.0
        observations = read_fleet(path, column)
        count, scored = len(observations), scored_keys(observations)
        calls = {it: f"{path.name} --targets {column} --model {it} --workers 1" for it in MODELS}
        ours: dict[str, list[float]] = defaultdict(list)
        for part in range(ROUNDS):
            theirs += river.time(
                observations[count * part // ROUNDS : count * (part + 1) // ROUNDS]
            )
            warm_up(bench, calls["auto"], count)
            for model, arguments in calls.items():
                ours[model].append(time_file(bench, arguments, count, last_core()))
        beside = f"River, {rate(count / theirs, river_error(observations, scored))}"
        for model, arguments in calls.items():
            seconds = median(ours[model])
            yield Row(
                f"`{model}`, one core, {fleet}",
                rate(count / seconds, file_error(bench, arguments, scored)),
                beside,
                f"{theirs / seconds:.1f} times",
            )


def halves(path: Path) -> list[tuple[str, int]]:
    """Two files with half of the keys each, and the number of rows in them."""
    with path.open() as file:
        header, *rows = csv.reader(file)
    at = header.index("key")
    side = {key: place % 2 for place, key in enumerate(sorted({row[at] for row in rows}))}
    files = []
    for half in range(2):
        own, name = [row for row in rows if side[row[at]] == half], f"half-{half}.csv"
        with path.with_name(name).open("w") as file:
            csv.writer(file, lineterminator="\n").writerows([header, *own])
        files.append((name, len(own)))
    return files


def time_two_runs(bench: Bench, files: list[tuple[str, int]], options: str) -> float:
    """The seconds of two runs that share nothing but the machine, each on a core of its own."""

    def run(file: tuple[str, int], core: int) -> float:
        return time_file(bench, f"{file[0]} {options}", file[1], core)

    with ThreadPoolExecutor() as pool:
        return max(pool.map(run, files, (first_core(), last_core())))


def workers(bench: Bench) -> Iterator[Row]:
    """Unless one worker is pinned, its reading and writing have the other core."""
    for fleet, (name, column) in FLEETS.items():
        path = bench.unpack(name)
        count, arguments = len(read_fleet(path, column)), f"{path.name} --targets {column}"
        files = halves(path)
        rounds = [
            (
                time_file(bench, f"{arguments} --workers 1", count, last_core()),
                time_file(bench, f"{arguments} --workers 1", count),
                time_file(bench, f"{arguments} --workers 2", count),
                time_two_runs(bench, files, f"--targets {column} --workers 1"),
            )
            for _ in range(2 * ROUNDS + 1)
        ]
        pinned, one, two, apart = (median(seconds) for seconds in zip(*rounds, strict=True))
        yield Row(
            f"`auto`, two workers, {fleet}",
            rate(count / two),
            f"One worker, {rate(count / one)}",
            f"{one / two:.2f} times",
        )
        beside = f"One worker on one core, {rate(count / pinned)}"
        yield Row("The same run", rate(count / two), beside, f"{pinned / two:.2f} times")
        beside = f"Two runs on half the keys each, {rate(count / apart)}"
        yield Row("The same run", rate(count / two), beside, f"{apart / two:.0%}")
