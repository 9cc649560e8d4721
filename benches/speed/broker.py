"""A broker of the benchmark's own, and plain clients of it."""

import json
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from confluent_kafka import Consumer, KafkaError, Message, TopicPartition
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic

CLUSTER = Path(__file__).resolve().parents[2] / "tests" / "kafka" / "cluster"


class Broker:
    def __init__(self, address: str) -> None:
        self.address, self.partitions = address, dict[str, int]()
        self.admin = AdminClient({"bootstrap.servers": address, "log_level": 0})

    def create(self, topic: str, partitions: int) -> str:
        """Creates a topic, and returns its URL."""
        self.admin.create_topics([NewTopic(topic, partitions, 1)])[topic].result()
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

    def count(self, topic: str) -> int:
        return sum(1 for _ in self.read(topic))


@contextmanager
def serve() -> Iterator[Broker]:
    """Runs one node of Apache Kafka, with the JVM's optimising compiler."""
    command = [str(CLUSTER), "--optimise"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as cluster:
        assert cluster.stdout
        yield Broker(json.loads(cluster.stdout.readline())["plaintext"])
