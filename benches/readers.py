"""What each reader costs: its time for ten times the input, and its memory at and past its limits.

    python benches/readers.py target/release/foreflow

It needs pyarrow. Each run is on one worker, with `last-value`, and writes only the last records.
"""

import json
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

KEYS, STEPS, ROUNDS = 100, 2000, 5
START = 1_700_000_000

Writer = Callable[[Path, int], object]


def value(key: int, step: int) -> float:
    return (key * 7919 + step * step) % 10_007 / 8


def long_rows(steps: range) -> str:
    rows = (f"{START + 60 * at},k{key},{value(key, at)}\n" for at in steps for key in range(KEYS))
    return "time,key,value\n" + "".join(rows)


def values(key: int, steps: int) -> str:
    return ",".join(str(value(key, step)) for step in range(steps))


def zstd(path: Path, steps: int) -> None:
    path.write_bytes(pa.compress(long_rows(range(steps)).encode(), "zstd", asbytes=True))


def archive(path: Path, steps: int) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as zipped:
        zipped.writestr("a.csv", long_rows(range(steps)))


def folder(path: Path, steps: int) -> None:
    path.mkdir()
    for start in range(0, steps, 20):
        (path / f"{start}.csv").write_text(long_rows(range(start, start + 20)))


def parquet(path: Path, steps: int) -> None:
    table = pyarrow.csv.read_csv(pa.BufferReader(long_rows(range(steps)).encode()))
    pq.write_table(table, path, row_group_size=10_000)


def document(path: Path, steps: int) -> None:
    def series(key: int) -> object:
        samples = [[START + 60 * step, str(value(key, step))] for step in range(steps)]
        return {"metric": {"instance": f"k{key}"}, "values": samples}

    result = [series(key) for key in range(KEYS)]
    path.write_text(json.dumps({"data": {"resultType": "matrix", "result": result}}))


def telegraf(path: Path, steps: int) -> None:
    def batch(step: int) -> Iterator[object]:
        for key in range(KEYS):
            tags, fields = {f"tag{key % 3}": f"k{key}"}, {"v": value(key, step)}
            yield {"name": "m", "tags": tags, "fields": fields, "timestamp": START + 60 * step}

    path.write_text("".join(json.dumps({"metrics": list(batch(at))}) + "\n" for at in range(steps)))


def series_in_rows(path: Path, steps: int) -> None:
    header = ",".join(f"d_{step}" for step in range(STEPS))
    keys = range(KEYS * steps // STEPS)
    path.write_text(f"id,{header}\n" + "".join(f"k{key},{values(key, STEPS)}\n" for key in keys))


def tsf(path: Path, steps: int) -> None:
    header = "@attribute name string\n@attribute start date\n@frequency hourly\n@data\n"
    lines = (f"k{key}:2020-01-01 00-00-00:{values(key, steps)}\n" for key in range(KEYS))
    path.write_text(header + "".join(lines))


READERS: dict[str, Writer] = {
    "CSV": lambda path, steps: path.write_text(long_rows(range(steps))),
    "zstd": zstd,
    "zip": archive,
    "A folder, 2,000 values a file": folder,
    "Parquet": parquet,
    "One Prometheus document": document,
    "Telegraf's batches": telegraf,
    "A series in each row": series_in_rows,
    ".tsf": tsf,
}


def zstd_bomb(path: Path) -> None:
    frames = [pa.compress(text, "zstd", asbytes=True) for text in [b"v\n1\n", b"7" * (1 << 24)]]
    path.write_bytes(frames[0] + frames[1] * 4000)


def zip_bomb(path: Path) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as zipped:
        zipped.writestr("a.csv", b"7" * (400 << 20))


def large_pages(path: Path) -> None:
    note = pa.array(["x" * (120 << 20)], pa.large_string())
    table = pa.table({"v": [1]} | dict.fromkeys("abcdefghij", note))
    pq.write_table(table, path, compression="zstd", write_statistics=False)


def rows_of(text: str) -> Callable[[Path], object]:
    return lambda path: path.write_text(f'{{"rows": [{{"time": 1, "v": 1}}, {text}]}}')


def past_limits() -> Iterator[tuple[str, Callable[[Path], object]]]:
    yield "zstd that unpacks to 64 GB", zstd_bomb
    yield "zip that unpacks to 1,000 times its size", zip_bomb
    yield "Parquet with 1.2 GB in one row", large_pages
    yield "A JSON document of 300 MB", rows_of(f'"{"x" * (300 << 20)}"')
    yield "A JSON list of 60 million items", rows_of(",".join(["1"] * 60_000_000))
    yield "JSON nested 50 million deep", rows_of("[" * 50_000_000 + "]" * 50_000_000)
    yield (
        ".tsf with a value of 300 MB",
        lambda path: path.write_text("@attribute name string\n@data\na:1," + "7" * (300 << 20)),
    )


# A child's peak memory counts that of the process that it was forked from, so this one is small.
MEASURE = """
import os, subprocess, sys, time
started = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - started, usage.ru_maxrss / 1024, os.waitstatus_to_exitcode(status))
"""


def run(binary: str, path: Path, code: int) -> tuple[float, float]:
    """The seconds and the peak megabytes of a run that must exit with `code`."""
    options = ["-q", "--workers", "1", "--model", "last-value", "--emit", "last"]
    call = [sys.executable, "-c", MEASURE, binary, "run", str(path), *options]
    done = subprocess.run(call, capture_output=True, text=True, check=True)
    seconds, megabytes, status = map(float, done.stdout.split())
    if status != code or (code == 0 and done.stderr):
        raise SystemExit(f"{path.name} ended with {status}: {done.stderr}")
    return seconds, megabytes


def main(binary: str) -> None:
    print("| Input | 200,000 values | 2 million | Ratio | Peak memory |")
    print("| --- | ---: | ---: | ---: | ---: |")
    for name, write in READERS.items():
        with tempfile.TemporaryDirectory() as place:
            paths = [Path(place, "small"), Path(place, "large")]
            write(paths[0], STEPS)
            write(paths[1], 10 * STEPS)
            rounds = [[run(binary, path, 0) for path in paths] for _ in range(ROUNDS)]
        small, large = (median(it[at][0] for it in rounds) for at in range(2))
        peak = max(it[1][1] for it in rounds)
        print(f"| {name} | {small:.2f} s | {large:.2f} s | {large / small:.1f} | {peak:.0f} MB |")
    print("\n| Input | Refused after | Peak memory |\n| --- | ---: | ---: |")
    for name, make in past_limits():
        with tempfile.TemporaryDirectory() as place:
            make(Path(place, "input"))
            seconds, peak = run(binary, Path(place, "input"), 1)
        print(f"| {name} | {seconds:.1f} s | {peak:.0f} MB |")


if __name__ == "__main__":
    main(os.path.abspath(sys.argv[1]))
