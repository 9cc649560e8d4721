#!/usr/bin/python3
"""The options of kafka-topics.sh that docker-compose.yml uses."""

import argparse

from confluent_kafka.admin import AdminClient, NewTopic

parser = argparse.ArgumentParser(allow_abbrev=False)
for switch in ["--list", "--create", "--if-not-exists"]:
    parser.add_argument(switch, action="store_true")
parser.add_argument("--bootstrap-server", required=True)
parser.add_argument("--topic")
parser.add_argument("--partitions", type=int)
parser.add_argument("--replication-factor", type=int)
parser.add_argument("--config", action="append", default=[])
given = parser.parse_args()

admin = AdminClient({"bootstrap.servers": given.bootstrap_server})
topics = admin.list_topics(timeout=10).topics
if given.list:
    print(*topics, sep="\n")
if given.create:
    config = dict(pair.split("=") for pair in given.config)
    topic = NewTopic(given.topic, given.partitions, given.replication_factor, config=config)
    error = admin.create_topics([topic])[given.topic].exception()
    if error and not (given.if_not_exists and error.args[0].name() == "TOPIC_ALREADY_EXISTS"):
        raise error
