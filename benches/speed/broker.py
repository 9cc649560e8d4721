"""A broker of the benchmark's own, and plain clients of it."""

import os
import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from confluent_kafka import Consumer, KafkaError, Message, TopicPartition
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic

# noida-db answers a fetch with all that it has, whatever size was asked for.
LARGEST_ANSWER = 2_000_000_000


class Broker:
    def __init__(self, address: str) -> None:
        self.address, self.partitions = address, dict[str, int]()

    def create(self, topic: str, partitions: int) -> str:
        """Creates a topic, and returns its URL."""
        admin = AdminClient({"bootstrap.servers": self.address})
        admin.create_topics([NewTopic(topic, partitions, 1)])[topic].result()
        self.partitions[topic] = partitions
        return f"kafka://{self.address}/{topic}"

    def consumer(self, topic: str, partitions: range) -> Consumer:
        """A reader of committed messages, which fetches them as soon as they are."""
        consumer = Consumer(
            {
                "bootstrap.servers": self.address,
                "group.id": "benchmark",
                "enable.auto.commit": False,
                "enable.partition.eof": True,
                "isolation.level": "read_committed",
                "receive.message.max.bytes": LARGEST_ANSWER,
                "fetch.wait.max.ms": 5,
                "fetch.queue.backoff.ms": 5,
            }
        )
        consumer.assign([TopicPartition(topic, partition, 0) for partition in partitions])
        return consumer

    def read(self, topic: str, partitions: range | None = None) -> Iterator[Message]:
        """Every committed message of a topic, or of some partitions."""
        partitions = partitions or range(self.partitions[topic])
        consumer, unread = self.consumer(topic, partitions), set[int | None](partitions)
        while unread:
            for message in consumer.consume(10_000, 0.05):
                error = message.error()
                if error is None:
                    yield message
                elif error.code() == KafkaError._PARTITION_EOF:
                    unread.discard(message.partition())
                else:
                    raise SystemExit(f"cannot read {topic}: {error}")
        consumer.close()


@contextmanager
def serve(folder: Path) -> Iterator[Broker]:
    """Runs noida-db on a free port, with its data in `folder`."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = f"noida-db start --only kafka --host 127.0.0.1 --kafka-port {port} --data-dir broker"
    # Its launcher forks, so it gets a process group to end.
    server = subprocess.Popen(
        command.split(),
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        while not is_listening(port):
            if server.poll() is not None:
                raise SystemExit(f"the broker did not start; try `{command}`")
            time.sleep(0.05)
        yield Broker(f"127.0.0.1:{port}")
    finally:
        if server.poll() is None:
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()
        shutil.rmtree(folder / "broker", ignore_errors=True)


def is_listening(port: int) -> bool:
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0
