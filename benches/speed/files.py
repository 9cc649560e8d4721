"""From file to file: beside River, on two workers, and with many keys."""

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
# The steps of each key in the fleets of 1,000 and 100,000 keys.
STEPS = 300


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


def time_two_runs(bench: Bench, arguments: str, records: int) -> float:
    """The seconds of two runs that share nothing but the machine, each on a core of its own."""
    with ThreadPoolExecutor() as pool:
        cores = first_core(), last_core()
        return max(pool.map(lambda core: time_file(bench, arguments, records, core), cores))


def workers(bench: Bench) -> Iterator[Row]:
    """Unless one worker is pinned, its reading and writing have the other core."""
    for fleet, (name, column) in FLEETS.items():
        path = bench.unpack(name)
        count, arguments = len(read_fleet(path, column)), f"{path.name} --targets {column}"
        rounds = [
            (
                time_file(bench, f"{arguments} --workers 1", count, last_core()),
                time_file(bench, f"{arguments} --workers 1", count),
                time_file(bench, f"{arguments} --workers 2", count),
                time_two_runs(bench, f"{arguments} --workers 1", count) / 2,
            )
            for _ in range(ROUNDS)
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
        yield Row("Two separate runs", rate(count / apart), beside, f"{pinned / apart:.2f} times")


def keys(bench: Bench) -> Iterator[Row]:
    """Both fleets have as many steps a key, so both spend the same share on warming up."""
    for count in (1000, 100_000):
        bench.time(f"generate --keys {count} --steps {STEPS} -o {count}.csv")

    def measure(count: int, model: str) -> float:
        arguments = f"run {count}.csv -o /dev/null --model {model} --workers 1"
        return count * STEPS / bench.time(arguments, last_core())

    for model in MODELS:
        before = [measure(1000, model) for _ in range(ROUNDS)]
        many = measure(100_000, model)
        few = median(before + [measure(1000, model) for _ in range(ROUNDS)])
        yield Row(
            f"`{model}`, one core, 100,000 keys",
            rate(many),
            f"1,000 keys, {rate(few)}",
            f"{many / few:.0%}",
        )
    (bench.folder / "100000.csv").unlink()
