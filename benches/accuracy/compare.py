"""Print the tables of docs/accuracy.md, in Markdown."""

import argparse
import csv
import io
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import NamedTuple

from corpus import SOURCES, Series, load
from peers import PEERS, WARM_UP

ABLATION = {
    "All": "",
    "No FANCFIS": "members=epl-krls+last-value+seasonal",
    "No ePL-KRLS": "members=fancfis+last-value+seasonal",
    "Fuzzy members only": "members=fancfis+epl-krls",
    "No fuzzy members": "members=last-value+seasonal",
    "One complex set": "sets=1",
}
MEASURES = ["ralescu2", "jaccard", "jaccard_it2", "zeng_li", "jaccard_gt2", "yang_lin"]


class Outcome(NamedTuple):
    """Each key's error over the last value's, and the share of values inside their interval."""

    ratios: list[float]
    coverage: float

    @property
    def score(self) -> float:
        return geometric_mean(self.ratios)


def ratio(series: Series, forecasts: Series, step: int) -> float:
    """Divide the error of the forecasts of the last values by that of not forecasting."""
    times = range(len(series) - len(forecasts), len(series))
    made = fmean(abs(series[t] - f) for t, f in zip(times, forecasts, strict=True))
    return made / fmean(abs(series[t] - series[t - step]) for t in times)


def ours(binary: Path, keys: list[Series], model: str, setting: str = "", step: int = 1) -> Outcome:
    """Run foreflow over the keys, and score its forecasts of one step."""
    command = [str(binary), "run", "-", "--quiet", "--format", "csv", "--model", model]
    command += ["--horizon", str(step), *(["--set", setting] if setting else [])]
    lines = ["time,key,value"]
    for key, series in enumerate(keys):
        lines += (f"{time},{key},{value}" for time, value in enumerate(series))
    text = subprocess.check_output(command, input="\n".join(lines), text=True)
    rows = csv.DictReader(io.StringIO(text))
    forecasts: list[Series] = [[] for _ in keys]
    hits = []
    for row in (row for row in rows if int(row["step"]) == step):
        key, due = int(row["key"]), int(row["time"]) + step
        if WARM_UP + step - 1 <= due < len(keys[key]):
            forecasts[key].append(float(row["forecast"]))
            hits.append(float(row["lower"]) <= keys[key][due] <= float(row["upper"]))
    ratios = [ratio(*pair, step) for pair in zip(keys, forecasts, strict=True)]
    return Outcome(ratios, fmean(hits))


Cells = Iterator[tuple[str, float]]


def peers(binary: Path, keys: list[Series]) -> Cells:
    for model in ("auto", "fancfis", "epl-krls"):
        yield f"`{model}`", ours(binary, keys, model).score
    for name, peer in PEERS.items():
        yield name, geometric_mean(ratio(series, peer(series), 1) for series in keys)


def steps(binary: Path, keys: list[Series]) -> Cells:
    near, far = (ours(binary, keys, "auto", step=step) for step in (1, 12))
    yield "Step 1: worst key", max(near.ratios)
    yield "Step 1: coverage", near.coverage
    yield "Step 12: error", far.score
    yield "Step 12: worst key", max(far.ratios)
    yield "Step 12: coverage", far.coverage
    seasonal = ours(binary, keys, "seasonal-naive", "period=24", 12)
    yield "Step 12: the value 24 before", seasonal.score


def members(binary: Path, keys: list[Series]) -> Cells:
    for name, setting in ABLATION.items():
        yield name, ours(binary, keys, "auto", setting).score


def measures(binary: Path, keys: list[Series]) -> Cells:
    for measure in MEASURES:
        yield f"`{measure}`", ours(binary, keys, "epl-krls", f"measure={measure}").score


TABLES: dict[str, Callable[[Path, list[Series]], Cells]] = {
    table.__name__: table for table in (peers, steps, members, measures)
}


def figure(value: float) -> str:
    return f"{value:.3f}" if value < 10 else f"{value:.3g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of fleets/ and papers/")
    parser.add_argument("--binary", type=Path, default=Path("target/release/foreflow"))
    parser.add_argument("--table", choices=TABLES, default="peers")
    parser.add_argument("--sets", nargs="+", choices=SOURCES, default=list(SOURCES))
    options = parser.parse_args()
    sources = [SOURCES[name] for name in options.sets]
    for path in (options.binary, *(options.data / source.path for source in sources)):
        if not path.is_file():
            parser.error(f"there is no file {path}; see docs/accuracy.md")

    for index, (name, source) in enumerate(zip(options.sets, sources, strict=True)):
        cells = dict(TABLES[options.table](options.binary, load(options.data, source)))
        if index == 0:
            print("| Set |", " | ".join(cells), "|")
            print("| --- |" + " ---: |" * len(cells))
        print(f"| `{name}` |", " | ".join(map(figure, cells.values())), "|", flush=True)


if __name__ == "__main__":
    main()
