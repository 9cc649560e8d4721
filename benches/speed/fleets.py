"""Large fleets with checkpoints, on every core: their rate, their memory and their recovery."""

import json
import shutil
from collections.abc import Iterator
from statistics import median

from bench import ROUNDS, Bench, Row, check_count, rate

# The fleet whose rate the others are compared with.
FEW = 10_000


def learn(bench: Bench, keys: int, steps: int) -> tuple[float, int]:
    """The rate and the peak memory of a run that leaves a new fleet's checkpoint in `state`."""
    shutil.rmtree(bench.folder / "state", ignore_errors=True)
    bench.time(f"generate --keys {keys} --steps {steps} -o fleet.csv")
    seconds, memory = bench.time_and_memory("run fleet.csv -o /dev/null --state state")
    (bench.folder / "fleet.csv").unlink()
    return keys * steps / seconds, memory


def recover(bench: Bench) -> float:
    """The seconds to load the checkpoint, and to forecast a record of a key that it holds."""
    (bench.folder / "next.csv").write_text("time,key,value\n2024-01-02T00:00:00Z,sensor-0007,1\n")
    seconds = bench.time("run next.csv -o next.jsonl --state state")
    records = map(json.loads, (bench.folder / "next.jsonl").read_text().splitlines())
    check_count("The recovered key", sum(record["expected"] is not None for record in records), 1)
    (bench.folder / "next.jsonl").unlink()
    return seconds


def fleet(bench: Bench, keys: int, steps: int) -> Iterator[Row]:
    """Both fleets have as many steps a key, so both spend the same share on warming up."""
    few = median(learn(bench, FEW, steps)[0] for _ in range(ROUNDS - 2))
    many, memory = learn(bench, keys, steps)
    measure, beside = f"{keys:,} keys of {steps} steps", f"{FEW:,} keys, {rate(few)}"
    yield Row(f"{measure}, with checkpoints", rate(many), beside, f"{many / few:.0%}")
    yield Row(
        "Its peak memory", f"{memory / 1e9:.2f} GB", "", f"{memory / keys / 1e3:.1f} KB a key"
    )
    yield Row("Its recovery", f"{recover(bench):.1f} s", "", "")
    shutil.rmtree(bench.folder / "state")


def many_keys(bench: Bench) -> Iterator[Row]:
    return fleet(bench, 100_000, 300)


def million_keys(bench: Bench) -> Iterator[Row]:
    return fleet(bench, 1_000_000, 60)
