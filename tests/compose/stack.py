"""Drives docker-compose.yml, and reads its topics."""

import json
import os
import socket
import subprocess
import tempfile
import time
import urllib.request
from pathlib import Path

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicPartition

# These only turn a hang into a failure.
PATIENCE = 300
BUILD_PATIENCE = 3600


def run(*command, timeout=PATIENCE, **options):
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=timeout, check=False, **options
    )
    assert done.returncode == 0, f"{' '.join(command)}:\n{done.stdout[-3000:]}{done.stderr[-3000:]}"
    return done.stdout


def wait_for(what, done):
    deadline = time.monotonic() + PATIENCE
    while not done():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.5)


def inspect(container):
    return json.loads(run("docker", "inspect", container))[0]


def address_of(container):
    (network,) = inspect(container)["NetworkSettings"]["Networks"].values()
    return network["IPAddress"]


def free_ports(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [own.getsockname()[1] for own in sockets]
    for own in sockets:
        own.close()
    return ports


class Stack:
    """A Compose project with settings of its own. On leaving, all that it made is removed."""

    def __init__(self, **settings):
        self.name = f"foreflow-test-{os.getpid()}"
        self.network = f"{self.name}_default"
        self.folder = tempfile.TemporaryDirectory()
        self.env_file = Path(self.folder.name, "env")
        self.pages = free_ports(3)
        self.settings = dict(
            zip(["PAGE_PORT", "SECOND_PAGE_PORT", "KAFKA_PORT"], self.pages, strict=True),
            BUILD_IMAGE="foreflow-stand-in:rust",
            RUN_IMAGE="foreflow-stand-in:debian",
        )
        self.set(**settings)
        plugin = subprocess.run(["docker", "compose", "version"], capture_output=True, check=False)
        self.command = ["docker", "compose"] if plugin.returncode == 0 else ["docker-compose"]
        self.command += ["-p", self.name, "--env-file", str(self.env_file)]
        self.command += ["-f", "docker-compose.yml", "-f", "tests/compose/override.yml"]

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        if failure:
            subprocess.run(
                [*self.command, "--profile", "cluster", "logs", "--tail", "40"], check=False
            )
        self.compose("--profile cluster down --volumes --timeout 1")
        # The layers stay, as the next build's cache.
        for image in run("docker", "images", "--format={{.Repository}}", f"{self.name}*").split():
            run("docker", "tag", image, "foreflow-stand-in:latest-build")
            run("docker", "rmi", image)
        self.folder.cleanup()

    def set(self, **settings):
        self.settings.update(settings)
        self.env_file.write_text("".join(f"{k}={v}\n" for k, v in self.settings.items()))

    def compose(self, arguments):
        return run(*self.command, *arguments.split(), timeout=BUILD_PATIENCE)

    def containers(self):
        """The id of each service's container."""
        own = f"--filter=label=com.docker.compose.project={self.name}"
        shown = '--format={{.Label "com.docker.compose.service"}} {{.ID}}'
        return dict(line.split() for line in run("docker", "ps", "-a", own, shown).splitlines())

    def get(self, path, process=0):
        """What a process serves at its published port, or None."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(f"http://127.0.0.1:{self.pages[process]}{path}", timeout=20) as answer:
                return answer.read().decode()
        except OSError:
            return None


def messages(broker, topic):
    """The body of every committed message, in order within each partition."""
    settings = {"group.id": "test", "enable.auto.commit": False, "enable.partition.eof": True}
    consumer = Consumer(
        {"bootstrap.servers": broker, "isolation.level": "read_committed", **settings}
    )
    try:
        unread = set(consumer.list_topics(topic, timeout=PATIENCE).topics[topic].partitions)
        assert unread, f"there is no topic {topic}"
        consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in unread])
        bodies = []
        while unread:
            message = consumer.poll(PATIENCE)
            assert message is not None, "the broker is silent"
            if message.error() is None:
                bodies.append(message.value().decode())
            elif message.error().code() == KafkaError._PARTITION_EOF:
                unread.discard(message.partition())
            else:
                raise KafkaException(message.error())
        return bodies
    finally:
        consumer.close()
