"""Other libraries' forecasters, with no tuning and no season length.

Each returns, for every value from `WARM_UP` on, a forecast made from the values before it.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from corpus import Series
from river import time_series
from statsforecast.models import AutoARIMA, AutoETS

WARM_UP = 300
REFIT = 1000


def batch(model: Any, series: Series) -> Series:
    """Fit a statsforecast model twice, and filter forward with the parameters held between."""
    values = np.array(series)
    cuts = [cut for cut in (WARM_UP, REFIT) if cut < len(series)]
    forecasts: Series = []
    for start, end in pairwise([*cuts, len(series)]):
        model.fit(values[:start])
        fitted = model.forward(values[:end], h=1, fitted=True)["fitted"]
        forecasts += fitted[start:end].tolist()
    return forecasts


def online(model: Any, series: Series) -> Series:
    """Have a River model forecast each value and then learn it."""
    forecasts: Series = []
    for index, value in enumerate(series):
        if index >= WARM_UP:
            forecasts += model.forecast(horizon=1)
        model.learn_one(value)
    return forecasts


PEERS: dict[str, Callable[[Series], Series]] = {
    "AutoARIMA": lambda series: batch(AutoARIMA(), series),
    "AutoETS": lambda series: batch(AutoETS(), series),
    "River Holt": lambda series: online(time_series.HoltWinters(0.5, 0.1), series),
    "River SNARIMAX": lambda series: online(time_series.SNARIMAX(8, 1, 0), series),
}
