"""From file to file at a long horizon: beside Random Cut Forest, and beside no model at all."""

import json
from collections import defaultdict
from collections.abc import Iterator
from statistics import median

import jvm
from bench import FLEETS, ROUNDS, Bench, Row, last_core, rate, read_fleet
from errors import Series, relative_error, scored_keys
from files import file_error, time_file

HORIZON = 24
MODELS = ("auto", "last-value")
# The keys that the forest forecasts before it is timed.
WARM_UP = 3


def beside_forest(bench: Bench) -> Iterator[Row]:
    """The forest takes only the scored keys, a fifth of them between rounds."""
    for fleet, (name, column) in FLEETS.items():
        path = bench.unpack(name)
        observations = read_fleet(path, column)
        count, keys = len(observations), scored_keys(observations)
        values = [[value for key, value in observations if key == wanted] for wanted in keys]
        arguments = f"{path.name} --targets {column} --horizon {HORIZON} --workers 1"
        ours: dict[str, list[float]] = defaultdict(list)
        theirs, forecasts = 0.0, list[Series]()
        with jvm.peer(bench, "Forest", str(HORIZON), core=last_core()) as ask:
            for series in values[:WARM_UP]:
                ask(" ".join(map(str, series)))
            for part in range(ROUNDS):
                for series in values[part::ROUNDS]:
                    seconds, steps = json.loads(ask(" ".join(map(str, series))))
                    theirs += seconds
                    forecasts.append(list(zip(series, steps, strict=True)))
                for model in MODELS:
                    call = f"{arguments} --model {model}"
                    ours[model].append(time_file(bench, call, count, last_core()))
        auto, plain = (count / median(ours[model]) for model in MODELS)
        forest = sum(map(len, values)) / theirs
        yield Row(
            f"`auto`, horizon {HORIZON}, one core, {fleet}",
            rate(auto, file_error(bench, arguments, keys)),
            f"Random Cut Forest, {rate(forest, relative_error(forecasts))}",
            f"{auto / forest:.0f} times",
        )
        yield Row("The same run", rate(auto), f"`last-value`, {rate(plain)}", f"{auto / plain:.0%}")
