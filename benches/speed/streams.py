"""From Kafka to Kafka, exactly once, on one thread: beside Kafka Streams with Holt-Winters."""

from collections import defaultdict
from collections.abc import Iterator
from statistics import median

import jvm
from bench import FLEETS, Bench, Row, check_count, rate, read_fleet
from broker import Broker, serve
from errors import from_records, relative_error, scored_keys
from topics import MODELS, PARTITIONS, ROUNDS, time_topic

HORIZON = 12
# The peer's season, alpha, beta, gamma and phi: the best of a grid, on each fleet itself.
SMOOTHING = {"Los Angeles": "288,0.6,0.001,0.02,0.9", "S&P 500": "1,1,0.001,0,0.8"}


def topic_error(broker: Broker, topic: str, keys: list[str]) -> float:
    bodies = (message.value() or b"" for message in broker.read(topic))
    return relative_error(from_records(bodies, keys))


def beside_streams(bench: Bench) -> Iterator[Row]:
    """Round 0 warms up the broker and the peer, and is not counted."""
    for fleet, (name, column) in FLEETS.items():
        path, seconds = bench.unpack(name), defaultdict[str, list[float]](list)
        observations = read_fleet(path, column)
        count, keys = len(observations), scored_keys(observations)
        with serve() as broker:
            source = broker.create("in", PARTITIONS)
            bench.time(f"replay {path.name} --targets {column} -o {source}")
            arguments = [broker.address, "in", str(count), column, str(HORIZON), SMOOTHING[fleet]]
            with jvm.peer(bench, "Streams", *arguments) as ask:
                for number in range(ROUNDS + 1):
                    sink = f"streams-{number}"
                    broker.create(sink, PARTITIONS)
                    seconds["streams"].append(float(ask(sink)))
                    check_count("Kafka Streams", broker.count(sink), count)
                    for model in MODELS:
                        call = f"{source} --model {model} --horizon {HORIZON} --workers 1"
                        sink = f"{model}-{number}"
                        seconds[model].append(time_topic(bench, broker, call, sink, count))
            ours, theirs = (topic_error(broker, f"{side}-0", keys) for side in ("auto", "streams"))
        auto, plain, peer = (count / median(seconds[side][1:]) for side in (*MODELS, "streams"))
        yield Row(
            f"`auto`, horizon {HORIZON}, Kafka to Kafka, {fleet}",
            rate(auto, ours),
            f"Kafka Streams, {rate(peer, theirs)}",
            f"{auto / peer:.1f} times",
        )
        beside = f"Kafka Streams, {rate(peer)}"
        yield Row("`last-value`, the same", rate(plain), beside, f"{plain / peer:.1f} times")
