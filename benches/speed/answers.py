"""What a long horizon costs, by how much of it is written."""

from collections.abc import Iterator
from statistics import median

from bench import FLEETS, ROUNDS, Bench, Row, last_core

CALLS = (
    "forecast --horizon 288",
    "forecast --horizon 12",
    "run --horizon 288 --emit last",
    "run --horizon 288 --emit anomalies",
    "run --horizon 288 --emit alerts --alert-below 20",
    "run --horizon 12",
)


def long_horizons(bench: Bench) -> Iterator[Row]:
    """Each round runs every call once, so that a drift in speed meets them all."""
    path, output = bench.unpack(FLEETS["Los Angeles"][0]), bench.folder / "answers.jsonl"

    def measure(call: str) -> float:
        seconds = bench.time(f"{call} {path.name} -o {output.name} --workers 1", last_core())
        output.unlink()
        return seconds

    rounds = [[measure(call) for call in ("run", *CALLS)] for _ in range(2 * ROUNDS + 1)]
    plain, *others = (median(seconds) for seconds in zip(*rounds, strict=True))
    for call, seconds in zip(CALLS, others, strict=True):
        beside = f"`run` at horizon 1, {plain:.2f} s"
        yield Row(f"`{call}`", f"{seconds:.2f} s", beside, f"{seconds / plain:.2f} times")
