"""What is measured inside the library, by two of its own benchmarks: memory and the kernels."""

import subprocess
from collections.abc import Iterator
from statistics import mean

from bench import Bench, Row

# Each real fleet, with the column that is forecast.
REAL_FLEETS = {
    "beijing_air_hourly": "pm25",
    "la_traffic_speed": "value",
    "nab_real": "value",
    "nyc_weather_hourly": "temp",
    "sp500_daily": "close",
}
MODELS = ("fancfis", "auto")


def run(name: str, *arguments: str) -> list[list[str]]:
    command = f"cargo bench -q --locked --workspace --bench {name} --".split()
    output = subprocess.check_output([*command, *arguments], text=True)
    return [line.split("\t") for line in output.splitlines()]


def memory(bench: Bench) -> Iterator[Row]:
    for model in MODELS:
        sizes = [
            float(run("memory", str(bench.unpack(name)), column, model)[0][0]) / 1000
            for name, column in REAL_FLEETS.items()
        ]
        yield Row(
            f"Memory a warm key, `{model}`",
            f"{min(sizes):.1f} to {max(sizes):.1f} KB",
            "The mean over five real fleets",
            f"{mean(sizes):.1f} KB",
        )


def kernels(_: Bench) -> Iterator[Row]:
    for name, unit, ours, peak in run("roofline"):
        share = float(ours) / float(peak)
        yield Row(
            name,
            f"{float(ours):.1f} {unit}",
            f"The core's, {float(peak):.1f}",
            f"{share:.0%}",
        )
