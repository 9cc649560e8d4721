"""Writes and reads Avro with Confluent's own client, for the tests.

confluent.py BROKERS REGISTRY write TOPIC < lines of key, epoch seconds and value
confluent.py BROKERS REGISTRY read TOPIC > JSON Lines
"""

import json
import os
import sys
from datetime import UTC, datetime
from decimal import Decimal

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Producer, TopicPartition
from confluent_kafka.schema_registry import SchemaRegistryClient, topic_subject_name_strategy
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

BROKERS, URL, JOB, TOPIC = sys.argv[1:]
REGISTRY = SchemaRegistryClient(
    {"url": URL, "basic.auth.user.info": os.environ["FOREFLOW_REGISTRY_CREDENTIALS"]}
)
BY_TOPIC = {"subject.name.strategy": topic_subject_name_strategy}


def schema(value):
    stamp = {"name": "time", "type": {"type": "long", "logicalType": "timestamp-millis"}}
    meta = {"name": "meta", "type": {"type": "record", "name": "Meta", "fields": [stamp]}}
    fields = [meta, {"name": "value", "type": ["null", value]}]
    return json.dumps({"type": "record", "name": "Reading", "fields": fields})


def write():
    """Alternates between three schemas, as a topic does while its producers are upgraded."""
    decimal = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
    writers = [
        (AvroSerializer(REGISTRY, schema(kind), conf=BY_TOPIC), convert)
        for kind, convert in [("double", float), (decimal, Decimal), ("string", str)]
    ]
    keys = AvroSerializer(REGISTRY, '"string"', conf=BY_TOPIC)
    producer = Producer({"bootstrap.servers": BROKERS, "enable.idempotence": True})
    for number, (key, epoch, value) in enumerate(map(str.split, sys.stdin)):
        writer, convert = writers[number % len(writers)]
        body = {"meta": {"time": datetime.fromtimestamp(int(epoch), UTC)}, "value": convert(value)}
        producer.produce(
            TOPIC,
            key=keys(key, SerializationContext(TOPIC, MessageField.KEY)),
            value=writer(body, SerializationContext(TOPIC, MessageField.VALUE)),
        )
    sys.exit(producer.flush(60))


def read():
    settings = {"bootstrap.servers": BROKERS, "group.id": "reader", "enable.partition.eof": True}
    consumer, reader = Consumer(settings), AvroDeserializer(REGISTRY, conf=BY_TOPIC)
    consumer.assign([TopicPartition(TOPIC, 0, OFFSET_BEGINNING)])
    while not (message := consumer.poll(60)).error():
        record = reader(message.value(), SerializationContext(TOPIC, MessageField.VALUE))
        text = json.dumps(record, ensure_ascii=False, default=lambda time: f"{time:%FT%TZ}")
        print(text)
    sys.exit(message.error().code() != KafkaError._PARTITION_EOF)


{"write": write, "read": read}[JOB]()
