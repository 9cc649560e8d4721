"""Measures what clients of the query API cost the stream.

    python benches/queries.py target/release/foreflow

One run reads a pipe that never runs dry. Each kind of client queries it in turn, between spells
with no clients, and the stream's rate in each spell is divided by the mean of those on both sides.
The clients and the feeder share the machine with the run. It takes about a minute, on loopback.
"""

import argparse
import itertools
import math
import multiprocessing
import os
import random
import re
import selectors
import socket
import statistics
import subprocess
import time
import urllib.request
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

# What each kind of client asks for, with no pause between an answer and the next request.
USUAL = [
    "/v1/forecast?key={key}",
    "/v1/forecast?key={key}&horizon=48",
    "/v1/history?key={key}",
    "/v1/key?key={key}",
    "/v1/rules?key={key}",
    "/v1/keys?prefix={key}",
    "/v1/keys?order=surprise&limit=50",
    "/v1/alerts",
    "/v1/status",
]
LONGEST = "/v1/forecast?key={key}&horizon=10000"
GREEDY = [LONGEST, "/v1/keys?order=error&limit=1000", "/metrics/forecasts?horizon=1000"]
KINDS = {"usual": USUAL, "greedy": GREEDY, "never reading": [LONGEST]}
# The server drops a query that has waited for 5 s, so none is left after this long.
PATIENCE = 6.0


@dataclass
class Tally:
    seconds: float = 0
    ratios: list[float] = field(default_factory=list)
    statuses: Counter[str] = field(default_factory=Counter)
    waits: list[float] = field(default_factory=list)


@dataclass
class Call:
    started: float
    status: str = "closed"


def feed(pipe: int, keys: int) -> None:
    """Writes a noisy season for each key, until the run ends."""
    noise = random.Random(1)

    def row(key: int, step: int) -> str:
        value = 50 + 9 * math.sin((key + step) * math.tau / 24) + noise.gauss()
        return f"@,k{key},{value:.2f}\n"

    steps = range(max(2, min(24 * 5, 2_000_000 // keys)))
    blocks = ["".join(row(key, step) for key in range(keys)).encode() for step in steps]
    with open(pipe, "wb") as stream:
        stream.write(b"time,key,value\n")
        stream.writelines(
            block.replace(b"@", b"%d" % (1_700_000_000 + 60 * step))
            for step, block in enumerate(itertools.cycle(blocks))
        )


def records_read(port: int) -> int:
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics", timeout=30) as response:
        return int(re.findall(rb"\nforeflow_records_read_total (\d+)", response.read())[0])


class Clients:
    """Clients on one thread, so that they take little of the machine themselves."""

    def __init__(self, port: int, paths: Iterator[str], tally: Tally) -> None:
        self.port, self.paths, self.tally = port, paths, tally
        self.selector = selectors.DefaultSelector()

    def ask(self) -> None:
        connection = socket.create_connection(("127.0.0.1", self.port), timeout=30)
        connection.sendall(f"GET {next(self.paths)} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        self.selector.register(connection, selectors.EVENT_READ, Call(time.perf_counter()))

    def read(self, seconds: float, asks_again: bool) -> None:
        end = time.perf_counter() + seconds
        while self.selector.get_map() and (left := end - time.perf_counter()) > 0:
            for ready, _ in self.selector.select(left):
                call, connection = ready.data, ready.fileobj
                assert isinstance(connection, socket.socket)
                try:
                    received = connection.recv(1 << 16)
                except ConnectionError:
                    received, call.status = b"", "reset"
                if received.startswith(b"HTTP/"):
                    call.status = received[9:12].decode()
                if not received:
                    self.selector.unregister(connection)
                    connection.close()
                    self.tally.statuses[call.status] += 1
                    self.tally.waits.append(time.perf_counter() - call.started)
                    if asks_again:
                        self.ask()
            time.sleep(0.005)

    def close(self) -> None:
        for waiting in list(self.selector.get_map().values()):
            assert isinstance(waiting.fileobj, socket.socket)
            waiting.fileobj.close()
            self.tally.statuses["unread"] += 1
        self.selector.close()


def measure(port: int, arguments: argparse.Namespace) -> tuple[list[float], dict[str, Tally]]:
    def rate(clients: Clients | None = None) -> float:
        started, before = time.perf_counter(), records_read(port)
        if clients:
            clients.read(arguments.seconds, asks_again=True)
        else:
            time.sleep(arguments.seconds)
        return (records_read(port) - before) / (time.perf_counter() - started)

    choices, tallies = random.Random(2), {kind: Tally() for kind in KINDS}
    idle = [rate()]
    for kind in ["usual"] * arguments.rounds + ["greedy", "never reading"]:
        cycle = itertools.cycle(KINDS[kind])
        paths = (path.format(key=f"k{choices.randrange(arguments.keys)}") for path in cycle)
        clients = Clients(port, paths, tallies[kind])
        started = time.perf_counter()
        for _ in range(arguments.clients):
            clients.ask()
        loaded = rate(None if kind == "never reading" else clients)
        if kind == "never reading":
            time.sleep(PATIENCE - min(arguments.seconds, PATIENCE))
        else:
            clients.read(PATIENCE, asks_again=False)
        clients.close()
        tallies[kind].seconds += time.perf_counter() - started
        idle.append(rate())
        tallies[kind].ratios.append(loaded / statistics.mean(idle[-2:]))
    return idle, tallies


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--keys", type=int, default=2000)
    parser.add_argument("--clients", type=int, default=100)
    parser.add_argument("--rounds", type=int, default=5, help="of the usual clients")
    parser.add_argument("--seconds", type=float, default=3, help="the length of a spell")
    parser.add_argument("--warm-up", type=int, default=500, help="steps of each key")
    parser.add_argument("--options", default="--horizon 12", help="of `foreflow run`")
    arguments = parser.parse_args()

    command = [arguments.binary, "run", "-", "-o", os.devnull, "--listen", "0"]
    reading, writing = os.pipe()
    run = subprocess.Popen(
        command + arguments.options.split(), stdin=reading, stderr=subprocess.PIPE, text=True
    )
    feeder = multiprocessing.get_context("fork").Process(
        target=feed, args=(writing, arguments.keys), daemon=True
    )
    try:
        assert run.stderr
        logged = run.stderr.readline()
        if not (address := re.search(r"127\.0\.0\.1:(\d+)", logged)):
            raise SystemExit(f"the run did not start: {logged}")
        port = int(address[1])
        feeder.start()
        end = time.perf_counter() + 120
        while records_read(port) < arguments.warm_up * arguments.keys and time.perf_counter() < end:
            time.sleep(0.2)
        idle, tallies = measure(port, arguments)
    finally:
        if feeder.pid:
            feeder.kill()
        run.kill()
        run.wait()

    print(
        f"{arguments.keys:,} keys, {arguments.options}, {os.cpu_count()} cores; with no clients,"
        f" {statistics.median(idle):,.0f} records/s ({min(idle):,.0f} to {max(idle):,.0f})"
    )
    for kind, tally in tallies.items():
        each = " ".join(f"{ratio:.0%}" for ratio in tally.ratios)
        line = f"{arguments.clients} {kind}: {statistics.median(tally.ratios):.0%} of that ({each})"
        line += f"; responses {dict(tally.statuses)}"
        if waits := sorted(tally.waits):
            line += f"; {tally.statuses['200'] / tally.seconds:,.0f} answers/s; wait: median"
            line += f" {statistics.median(waits):.3f} s, p99 {waits[len(waits) * 99 // 100]:.3f} s"
        print(line)


if __name__ == "__main__":
    main()
