"""Measures what checkpoints cost, and how long a recovery takes.

    python benches/checkpoints.py target/release/foreflow

The fleets come from `foreflow generate`. They and the state need about 6 GB in the folder for
temporary files, whose disk is the one that is measured.
"""

import argparse
import json
import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path


def timed(binary: Path, folder: Path, arguments: str) -> float:
    started = time.perf_counter()
    subprocess.run([str(binary), "-q", *arguments.split()], cwd=folder, check=True)
    return time.perf_counter() - started


def state_size(binary: Path, folder: Path) -> str:
    found = json.loads(subprocess.check_output([binary, "inspect", folder / "state", "--json"]))
    return f"{found['keys']:,} keys in {found['bytes'] / 1e6:,.0f} MB"


def cost(binary: Path, folder: Path, model: str, steps: int, rounds: int) -> None:
    timed(binary, folder, f"generate --keys 10000 --steps {steps} -o fleet.csv")
    run = f"run fleet.csv -o /dev/null --model {model}"
    plain, saving = [], []
    for _ in range(rounds):
        shutil.rmtree(folder / "state", ignore_errors=True)
        plain.append(timed(binary, folder, run))
        saving.append(timed(binary, folder, f"{run} --state state --checkpoint-every 10s"))
    without, with_state = statistics.median(plain), statistics.median(saving)
    print(
        f"{state_size(binary, folder)}: {without:.1f} s without checkpoints, {with_state:.1f} s"
        f" with one every 10 s and one at the end; they cost {1 - without / with_state:.1%}"
    )


def recovery(binary: Path, folder: Path, model: str, steps: int) -> None:
    shutil.rmtree(folder / "state", ignore_errors=True)
    options = f"-o /dev/null --model {model} --state state --checkpoint-every 1h"
    timed(binary, folder, f"generate --keys 100000 --steps {steps} -o fleet.csv")
    timed(binary, folder, f"run fleet.csv {options}")
    (folder / "next.csv").write_text("time,key,value\n2030-01-01,sensor-0000,1\n")
    seconds = timed(binary, folder, f"run next.csv {options}")
    print(f"{state_size(binary, folder)}: {seconds:.1f} s to recover, forecast a record and exit")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--model", default="auto")
    parser.add_argument("--steps", type=int, default=2000, help="for each of the 10,000 keys")
    parser.add_argument("--warm-up", type=int, default=200, help="for each of the 100,000 keys")
    parser.add_argument("--rounds", type=int, default=3, help="the median of these is reported")
    arguments = parser.parse_args()
    binary = arguments.binary.resolve()
    with tempfile.TemporaryDirectory() as folder:
        cost(binary, Path(folder), arguments.model, arguments.steps, arguments.rounds)
        recovery(binary, Path(folder), arguments.model, arguments.warm_up)


if __name__ == "__main__":
    main()
