"""Scores each side's forecasts in one way, so that accuracy stands beside speed."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import mean

# One key's values, each with the forecasts that followed it.
Series = list[tuple[float, Sequence[float]]]
# How many keys of a fleet are scored.
SCORED_KEYS = 20


def scored_keys(observations: list[tuple[str, float]]) -> list[str]:
    """Keys that are spread evenly over the fleet."""
    keys = sorted({key for key, _ in observations})
    return [keys[place * len(keys) // SCORED_KEYS] for place in range(SCORED_KEYS)]


def from_records(records: Iterable[bytes], keys: list[str]) -> list[Series]:
    """The series of `keys`, from forecast records in JSON."""
    starts = tuple(f'{{"key":{json.dumps(key)},'.encode() for key in keys)
    series: dict[str, Series] = defaultdict(list)
    for record in (json.loads(text) for text in records if text.startswith(starts)):
        forecasts = [step["value"] for step in record["forecasts"]]
        series[record["key"]].append((record["value"], forecasts))
    return [series[key] for key in keys]


def relative_error(fleet: Iterable[Series]) -> float:
    """The absolute error over all steps in each key's second half, against the last value's."""

    def of_key(series: Series) -> float:
        error = naive = 0.0
        for origin in range(len(series) // 2, len(series)):
            last, forecasts = series[origin]
            ahead = series[origin + 1 : origin + 1 + len(forecasts)]
            for (value, _), forecast in zip(ahead, forecasts, strict=False):
                error, naive = error + abs(value - forecast), naive + abs(value - last)
        return error / naive

    return mean(map(of_key, fleet))
