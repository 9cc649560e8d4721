"""The peer from Kafka to Kafka: Quix Streams with River, exactly once.

    python quix.py BROKERS INPUT OUTPUT COLUMN COUNT

It forecasts COUNT records, and prints the seconds from the first of them to the last. Its models
stay in memory, so it pays nothing for state, nor for starting and stopping.
"""

import sys
import time
from collections import defaultdict
from typing import Any

from files import snarimax
from quixstreams import Application
from river import time_series


def main() -> None:
    brokers, source, sink, column, count = sys.argv[1:]
    models: dict[str, time_series.SNARIMAX] = defaultdict(snarimax)
    times: list[float] = []

    def forecast(row: dict[str, Any]) -> dict[str, Any]:
        times.append(time.perf_counter())
        model = models[row["key"]]
        model.learn_one(row[column])
        return {**row, "forecasts": model.forecast(horizon=1)}

    application = Application(
        broker_address=brokers,
        consumer_group=sink,
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        auto_create_topics=False,
        loglevel="ERROR",
    )
    stream = application.dataframe(application.topic(source))
    stream.apply(forecast).to_topic(application.topic(sink))
    application.run(count=int(count), collect=False)
    print(times[-1] - times[0])


if __name__ == "__main__":
    main()
