"""Runs the Java peers, which `run` has compiled."""

import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bench import Bench, pinned

OPTIONS = [
    "-Xms2g",
    "-Xmx2g",
    "-XX:+UseParallelGC",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=error",
    # Kafka Streams asks about its changelog before that exists, logs an error, and asks again.
    "-Dorg.slf4j.simpleLogger.log.org.apache.kafka.clients.admin=off",
]


@contextmanager
def peer(bench: Bench, *arguments: str, core: int | None = None) -> Iterator[Callable[[str], str]]:
    """Starts a class, and gives a function that sends it a line and returns its answer."""
    command, pipe = pinned(["java", *OPTIONS, *arguments], core), subprocess.PIPE
    with subprocess.Popen(command, cwd=bench.folder, stdin=pipe, stdout=pipe, text=True) as java:

        def ask(line: str) -> str:
            assert java.stdin and java.stdout
            print(line, file=java.stdin, flush=True)
            if answer := java.stdout.readline():
                return str(answer)
            raise SystemExit(f"the peer {arguments[0]} has failed; see its message above")

        yield ask
