"""From file to file at a long horizon: beside Random Cut Forest, the last release and no model."""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import product
from statistics import median

import jvm
from bench import FLEETS, ROUNDS, Bench, Row, last_core, rate, read_fleet
from errors import Series, relative_error, scored_keys
from files import file_error, time_file, warm_up

HORIZON = 24
MODELS = ("auto", "last-value")
# Each forest's trees and shingle: OpenSearch's defaults, a faster one, and one that suits traffic.
FORESTS = ((50, 8), (10, 8), (10, 48))
# The keys that a forest forecasts before it is timed.
WARM_UP = 2


def beside_forest(bench: Bench) -> Iterator[Row]:
    """The forests take only the scored keys, a fifth of them between rounds."""
    released = replace(bench, binary=bench.released)
    for fleet, (name, column) in FLEETS.items():
        path = bench.unpack(name)
        observations = read_fleet(path, column)
        count, keys = len(observations), scored_keys(observations)
        values = [[value for key, value in observations if key == wanted] for wanted in keys]
        arguments = f"{path.name} --targets {column} --horizon {HORIZON} --workers 1"
        sides = [(bench, f"{arguments} --model {model}") for model in MODELS]
        sides.append((released, arguments))
        rounds: list[list[float]] = []
        with ExitStack() as running:
            forests = [Forest(bench, running, *sizes) for sizes in FORESTS]
            for forest, series in product(forests, values[:WARM_UP]):
                forest.run(series)
            for part in range(ROUNDS):
                for forest, series in product(forests, values[part::ROUNDS]):
                    forest.measure(series)
                warm_up(bench, arguments, count)
                rounds.append([time_file(side, call, count, last_core()) for side, call in sides])
        auto, plain, before = median_rates(count, rounds)
        yield Row(
            f"`auto`, horizon {HORIZON}, one core, {fleet}",
            rate(auto, file_error(bench, arguments, keys)),
            f"`last-value`, {rate(plain)}",
            f"{plain / auto:.2f} times as long",
        )
        beside = f"The last release, {rate(before, file_error(released, arguments, keys))}"
        yield Row("The same run", rate(auto), beside, f"{auto / before:.2f} times")
        for forest in forests:
            theirs = sum(map(len, values)) / forest.seconds
            beside = f"{forest.name}, {rate(theirs, relative_error(forest.forecasts))}"
            yield Row("The same run", rate(auto), beside, f"{auto / theirs:.0f} times")
        yield from without_file(sides, fleet, count)


def median_rates(records: int, rounds: list[list[float]]) -> list[float]:
    """Each side's rate, from its seconds in each round."""
    return [records / median(seconds) for seconds in zip(*rounds, strict=True)]


def without_file(sides: list[tuple[Bench, str]], fleet: str, records: int) -> Iterator[Row]:
    """The programs' own work, which does not depend on how fast the kernel stores gigabytes."""
    rounds = [
        [side.time(f"run {call} -o /dev/null", last_core()) for side, call in sides]
        for _ in range(ROUNDS)
    ]
    auto, plain, before = median_rates(records, rounds)
    measure, beside = f"`auto`, horizon {HORIZON}, to `/dev/null`, {fleet}", rate(plain)
    yield Row(measure, rate(auto), f"`last-value`, {beside}", f"{plain / auto:.2f} times as long")
    beside = f"The last release, {rate(before)}"
    yield Row("The same run", rate(auto), beside, f"{auto / before:.2f} times")


class Forest:
    """The peer at one setting, in a process of its own."""

    def __init__(self, bench: Bench, running: ExitStack, trees: int, shingle: int) -> None:
        sizes = map(str, (HORIZON, trees, shingle))
        self.ask = running.enter_context(jvm.peer(bench, "Forest", *sizes, core=last_core()))
        self.name = f"Random Cut Forest, {trees} trees, shingle {shingle}"
        self.seconds, self.forecasts = 0.0, list[Series]()

    def run(self, values: list[float]) -> tuple[float, Series]:
        seconds, steps = json.loads(self.ask(" ".join(map(str, values))))
        return seconds, list(zip(values, steps, strict=True))

    def measure(self, values: list[float]) -> None:
        seconds, forecasts = self.run(values)
        self.seconds += seconds
        self.forecasts.append(forecasts)
