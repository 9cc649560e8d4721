"""Time ePL-KRLS-DISCO on TAIEX beside evolvingfuzzysystems, and the papers' other timings.

    pip install -r benches/papers/requirements.txt
    python benches/papers/compare.py DATA_DIR

Both sides learn 2,239 rows and forecast 300 on one thread, with the data already in memory.
The exit status is 1 if the two disagree.
"""

import argparse
import csv
import importlib
import math
import os
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TRAIN, TEST = 2239, 300
TYPE_2 = (
    "zeng_li",
    "jaccard_it2",
    "jaccard_gt2",
    "zhao_crisp",
    "hao_crisp",
    "yang_lin",
    "mohamed_abdaala",
    "hung_yang",
    "karnik_mendel",
)


@dataclass(frozen=True)
class Timing:
    """One experiment's result. The NDEI is NaN where nothing is scored."""

    seconds: float
    rules: int
    ndei: float

    def __str__(self) -> str:
        return f"{self.seconds * 1000:9.1f} ms {self.rules:3} rules"


Timings = dict[tuple[str, str], Timing]


def time_ours(folder: Path) -> Timings:
    """Run the `papers` benchmark, and keep the quickest of each experiment's rounds."""
    output = subprocess.run(
        ["cargo", "bench", "--quiet", "-p", "foreflow-models", "--bench", "papers"],
        cwd=ROOT,
        env=os.environ | {"FOREFLOW_PAPERS": str(folder.resolve())},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    ).stdout
    rows = csv.DictReader(output.splitlines())
    return {
        (row["experiment"], row["variant"]): Timing(
            float(row["seconds"]), int(row["rules"]), float(row["ndei"] or "nan")
        )
        for row in sorted(rows, key=lambda row: float(row["seconds"]), reverse=True)
    }


def time_peer(folder: Path, runs: int) -> Timing:
    """Run the package's DISCO with the paper's settings, and keep the least CPU time."""
    # NumPy reads these as it is imported.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    numpy = importlib.import_module("numpy")
    peer = importlib.import_module("evolvingfuzzysystems.eFS")

    with (folder / "taiex.csv").open(newline="") as file:
        closes = numpy.array([float(row["close"]) for row in csv.DictReader(file)])
    inputs = numpy.column_stack([closes[2:-1], closes[1:-2], closes[:-3]])
    inputs = (inputs - inputs.min()) / (inputs.max() - inputs.min())
    targets = closes[3:]
    targets = (targets - targets.min()) / (targets.max() - targets.min())

    def run() -> Timing:
        start = time.process_time()
        model = peer.ePL_KRLS_DISCO(
            alpha=0.01, beta=0.1, tau=0.1, sigma=0.5, e_utility=0.05, lambda1=1e-3
        )
        model.fit(inputs[:TRAIN], targets[:TRAIN])
        forecasts = numpy.ravel(model.predict(inputs[-TEST:]))
        seconds = time.process_time() - start
        rmse = math.dist(forecasts, targets[-TEST:]) / math.sqrt(TEST)
        ndei = rmse / statistics.stdev(targets[-TEST:].tolist())
        return Timing(seconds, int(model.n_rules()), ndei)

    return min((run() for _ in range(runs)), key=lambda timing: timing.seconds)


def report(ours: Timings, peer: Timing) -> None:
    """Print the comparison."""
    disco = ours["published", "disco"]
    print("DISCO on TAIEX")
    for name, timing in (("evolvingfuzzysystems", peer), ("foreflow", disco)):
        print(f"  {name:21}{timing}  NDEI {timing.ndei:.7f}")
    print(f"  {peer.seconds / disco.seconds:.0f} times as fast")

    for form in ("published", "stream"):
        print(f"Measures on TAIEX in the {form} form, and their time over ralescu2's")
        for name in ("ralescu2", "pappis3", *TYPE_2):
            cost = ours[form, name].seconds / ours[form, "ralescu2"].seconds
            print(f"  {name:21}{ours[form, name]}  {cost:.2f}")

    print("Initialising on the solar series")
    for name in ("fancfis", "rancfis"):
        print(f"  {name:21}{ours['solar', name]}")


def main() -> int:
    """Compare the two, and return the exit status."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, metavar="DATA_DIR")
    parser.add_argument("--runs", type=int, default=3, help="of the peer (default: 3)")
    arguments = parser.parse_args()
    for name in ("taiex.csv", "solar_power.csv"):
        if not (arguments.folder / name).is_file():
            parser.error(f"{arguments.folder} has no {name}; see docs/papers.md")
    peer = time_peer(arguments.folder, max(arguments.runs, 1))
    ours = time_ours(arguments.folder)
    report(ours, peer)
    if not math.isclose(peer.ndei, ours["published", "disco"].ndei, abs_tol=1e-6):
        print("the two NDEIs differ, so the times are not comparable", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
