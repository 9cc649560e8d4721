"""Prints the table of ratios. `run`, beside this file, prepares it and says how to call it."""

import argparse
import tempfile
from pathlib import Path

import answers
import files
import fleets
import forest
import inside
import streams
import topics
from bench import Bench

PARTS = {
    "river": files.beside_river,
    "forest": forest.beside_forest,
    "streams": streams.beside_streams,
    "kafka": topics.throughput,
    "workers": files.workers,
    "keys": fleets.many_keys,
    "million": fleets.million_keys,
    "answers": answers.long_horizons,
    "latency": topics.latency,
    "memory": inside.memory,
    "kernels": inside.kernels,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("released", type=Path)
    parser.add_argument("fleets", type=Path)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    arguments = parser.parse_args()
    for name in set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {name}; choose from {', '.join(PARTS)}")
    print("| Measure | foreflow | Compared with | Result |\n| --- | ---: | --- | ---: |")
    with tempfile.TemporaryDirectory() as folder:
        paths = (
            path.resolve() for path in (arguments.binary, arguments.released, arguments.fleets)
        )
        binary, released, data = paths
        bench = Bench(binary, released, data, Path(folder))
        for name in arguments.parts or PARTS:
            for row in PARTS[name](bench):
                cells = [row.measure, row.ours, row.beside, row.result]
                print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
