"""From Kafka to Kafka, exactly once: throughput and latency."""

import json
import shutil
import signal
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import median, quantiles

from bench import FLEETS, Bench, Row, check_count, rate
from broker import Broker, serve

MODELS = ("auto", "last-value")
PARTITIONS = 4
ROUNDS = 3
# The records that the peer is timed on.
PEER_RECORDS = 100_000
# The fleet whose latency is measured, and for how long. One partition of these many is watched.
KEYS, SECONDS, SAMPLED = 5000, 35, 16
# The first milliseconds are left out, as the feeder may wait half a second for its producer id.
SETTLING = 2000


def time_topic(bench: Bench, broker: Broker, arguments: str, sink: str, records: int) -> float:
    """Forecasts the whole of a topic with fresh state into the new `sink`, and checks the count."""
    shutil.rmtree(bench.folder / "state", ignore_errors=True)
    places = f"-o {broker.create(sink, PARTITIONS)} --state state"
    seconds = bench.time(f"run {arguments} {places} --until-end")
    check_count(arguments, broker.count(sink), records)
    return seconds


def time_quix(bench: Bench, broker: Broker, column: str) -> float:
    broker.create("quix", PARTITIONS)
    script = Path(__file__).resolve().with_name("quix.py")
    arguments = [broker.address, "in", "quix", column, str(PEER_RECORDS)]
    seconds = float(subprocess.check_output([sys.executable, script, *arguments], cwd=bench.folder))
    check_count("Quix Streams", broker.count("quix"), PEER_RECORDS)
    return seconds


def throughput(bench: Bench) -> Iterator[Row]:
    for fleet, (name, column) in FLEETS.items():
        with serve() as broker:
            source = broker.create("in", PARTITIONS)
            bench.time(f"replay {bench.unpack(name).name} --targets {column} -o {source}")
            count, seconds = broker.count("in"), defaultdict(list)
            peer = PEER_RECORDS / time_quix(bench, broker, column)
            for number, model in enumerate(MODELS * ROUNDS):
                call = f"{source} --model {model}"
                seconds[model].append(time_topic(bench, broker, call, f"out-{number}", count))
        auto, plain = (count / median(seconds[model]) for model in MODELS)
        measure = f"`auto`, Kafka to Kafka, {fleet}"
        beside = f"Quix Streams with River, {rate(peer)}"
        yield Row(measure, rate(auto), beside, f"{auto / peer:.1f} times")
        beside = f"`last-value`, {rate(plain)}"
        yield Row("The same run", rate(auto), beside, f"{auto / plain:.0%}")


def top_rate(bench: Bench, broker: Broker) -> float:
    """How fast `auto` gets through a backlog of the fleet. The first round warms the broker up."""
    source, steps = broker.create("backlog", SAMPLED), 300
    bench.time(f"generate --keys {KEYS} --steps {steps} -o {source}")
    seconds = [time_topic(bench, broker, source, f"top-{it}", KEYS * steps) for it in range(ROUNDS)]
    return KEYS * steps / median(seconds)


def latencies(bench: Bench, broker: Broker, model: str, per_second: int) -> list[float]:
    """The milliseconds from the sending of each watched record to the reading of its forecast."""
    shutil.rmtree(bench.folder / "state", ignore_errors=True)
    readings, forecasts = (f"{side}-{len(broker.partitions)}" for side in ("in", "out"))
    source, sink = broker.create(readings, SAMPLED), broker.create(forecasts, SAMPLED)
    # One reading of another key shows the columns, so that the run is up before the fleet is.
    (bench.folder / "first.csv").write_text("time,key,value\n2023-01-01,first,1\n")
    bench.time(f"replay first.csv -o {source}")
    run = bench.command(f"run {source} -o {sink} --state state --model {model}")
    steps, arrivals = per_second * SECONDS // KEYS, list[tuple[float, bytes]]()
    feed = bench.command(f"generate --keys {KEYS} --steps {steps} --rate {per_second} -o {source}")
    with subprocess.Popen(run, cwd=bench.folder) as pipeline:
        try:
            while pipeline.poll() is None and not any(broker.read(forecasts)):
                time.sleep(0.1)
            consumer = broker.consumer(forecasts, range(1))
            with subprocess.Popen(feed) as feeder:
                heard = time.time()
                while feeder.poll() is None or time.time() < heard + 2:
                    bodies = [m.value() for m in consumer.consume(1000, 0.005) if not m.error()]
                    heard = time.time() if bodies else heard
                    arrivals.extend((heard, body) for body in bodies if body)
            consumer.close()
        finally:
            pipeline.send_signal(signal.SIGTERM)
    sent = {identify(m.value()): m.timestamp()[1] for m in broker.read(readings, range(1))}
    check_count(model, len(arrivals), len(sent))
    times = [(sent[identify(body)], 1000 * at) for at, body in arrivals if b"first" not in body]
    settled = min(times)[0] + SETTLING
    return [end - start for start, end in times if start >= settled]


def identify(body: bytes | None) -> tuple[str, str]:
    record = json.loads(body or b"{}")
    return record["key"], record["time"]


def latency(bench: Bench) -> Iterator[Row]:
    """A backlog leaves the broker's code for small requests uncompiled, so round 0 is shown apart."""
    with serve() as broker:
        per_second = round(top_rate(bench, broker) / 2)
        first, *rounds = (
            quantiles(latencies(bench, broker, model, per_second), n=100)
            for model in ("auto", *MODELS * ROUNDS)
        )
    for name, place in (("Median", 49), ("99th-percentile", 98)):
        auto, plain = ([it[place] for it in rounds[side::2]] for side in range(2))
        yield Row(
            f"{name} latency of `auto` at {rate(per_second)}",
            f"{median(auto):,.0f} ms, from {min(auto):,.0f} to {max(auto):,.0f}",
            f"`last-value`, {median(plain):,.0f} ms",
            f"{median(auto) / median(plain):.1f} times",
        )
        beside = f"Later rounds, {median(auto):,.0f} ms"
        ratio = f"{first[place] / median(auto):.1f} times"
        yield Row("The same, on a new broker", f"{first[place]:,.0f} ms", beside, ratio)
