"""Measures how time and memory grow with rows and with keys.

    python benches/scale.py target/release/foreflow

The fleets come from `foreflow generate`, and need about 1 GB in the folder for temporary files.
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path


def measure(binary: Path, fleet: Path, model: str) -> tuple[float, float]:
    """The seconds and the peak megabytes of one run."""
    options = f"-o /dev/null --workers 1 --model {model}".split()
    started = time.perf_counter()
    process = subprocess.Popen([str(binary), "-q", "run", str(fleet), *options])
    _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        raise SystemExit(f"--model {model} failed")
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    binary = parser.parse_args().binary.resolve()
    print("| Keys | Rows | Model | Seconds | Peak MB |\n| ---: | ---: | --- | ---: | ---: |")
    with tempfile.TemporaryDirectory() as folder:
        fleet = Path(folder) / "fleet.csv"
        for keys, steps in [(100, 10_000), (100, 100_000), (5000, 2000)]:
            size = f"--keys {keys} --steps {steps}".split()
            subprocess.run([str(binary), "-q", "generate", *size, "-o", str(fleet)], check=True)
            for model in ["fancfis", "auto"]:
                seconds, peak = measure(binary, fleet, model)
                print(f"| {keys:,} | {keys * steps:,} | {model} | {seconds:.2f} | {peak:.0f} |")


if __name__ == "__main__":
    main()
