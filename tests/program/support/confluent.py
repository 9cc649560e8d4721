"""Writes Avro, Protobuf and JSON Schema, and reads Avro, with Confluent's own client, for the tests.

confluent.py BROKERS REGISTRY avro|protobuf|json TOPIC < lines of key, epoch seconds and value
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
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import (
    descriptor_pb2,
    descriptor_pool,
    message_factory,
    text_format,
    timestamp_pb2,
)

BROKERS, URL, JOB, TOPIC = sys.argv[1:]
REGISTRY = SchemaRegistryClient(
    {"url": URL, "basic.auth.user.info": os.environ["FOREFLOW_REGISTRY_CREDENTIALS"]}
)
BY_TOPIC = {"subject.name.strategy": topic_subject_name_strategy}
KEY, VALUE = (SerializationContext(TOPIC, part) for part in [MessageField.KEY, MessageField.VALUE])


def schema(value):
    stamp = {"name": "time", "type": {"type": "long", "logicalType": "timestamp-millis"}}
    meta = {"name": "meta", "type": {"type": "record", "name": "Meta", "fields": [stamp]}}
    fields = [meta, {"name": "value", "type": ["null", value]}]
    return json.dumps({"type": "record", "name": "Reading", "fields": fields})


def avro():
    """Alternates between three schemas, as a topic does while its producers are upgraded."""
    decimal = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
    writers = [
        (AvroSerializer(REGISTRY, schema(kind), conf=BY_TOPIC), convert)
        for kind, convert in [("double", float), (decimal, Decimal), ("string", str)]
    ]
    keys = AvroSerializer(REGISTRY, '"string"', conf=BY_TOPIC)

    def message(number, key, time, value):
        writer, convert = writers[number % len(writers)]
        return keys(key, KEY), writer({"meta": {"time": time}, "value": convert(value)}, VALUE)

    write(message)


def protobuf():
    """The value's type is the second of its file, and refers to two other files."""
    site = """name: "geo/site.proto" syntax: "proto3" package: "geo"
        message_type { name: "Site" field { name: "town" number: 1 type: TYPE_STRING } }"""
    reading = """name: "reading.proto" syntax: "proto3"
        dependency: ["geo/site.proto", "google/protobuf/timestamp.proto"]
        message_type { name: "Other" field { name: "site" number: 1 type_name: ".geo.Site" } }
        message_type {
            name: "Reading"
            field { name: "time" number: 1 type_name: ".google.protobuf.Timestamp" }
            field { name: "value" number: 2 type: TYPE_DOUBLE }
        }"""
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(timestamp_pb2.DESCRIPTOR.serialized_pb)
    for text in [site, reading]:
        file = text_format.Parse(text, descriptor_pb2.FileDescriptorProto())
        pool.AddSerializedFile(file.SerializeToString())
    names = ["geo.Site", "Reading"]
    kinds = [message_factory.GetMessageClass(pool.FindMessageTypeByName(name)) for name in names]
    keys, values = (ProtobufSerializer(kind, REGISTRY, conf=BY_TOPIC) for kind in kinds)

    def message(_, key, time, value):
        body = kinds[1](time={"seconds": int(time.timestamp())}, value=float(value))
        return keys(kinds[0](town=key), KEY), values(body, VALUE)

    write(message)


def json_schema():
    keys = JSONSerializer(json.dumps({"title": "Town", "type": "string"}), REGISTRY, conf=BY_TOPIC)
    text = json.dumps({"title": "Reading", "type": "object", "required": ["time", "value"]})
    values = JSONSerializer(text, REGISTRY, conf=BY_TOPIC)

    def message(_, key, time, value):
        return keys(key, KEY), values({"time": time.isoformat(), "value": float(value)}, VALUE)

    write(message)


def write(message):
    producer = Producer({"bootstrap.servers": BROKERS, "enable.idempotence": True})
    for number, (key, epoch, value) in enumerate(map(str.split, sys.stdin)):
        key, body = message(number, key, datetime.fromtimestamp(int(epoch), UTC), value)
        producer.produce(TOPIC, key=key, value=body)
    sys.exit(producer.flush(60))


def read():
    settings = {"bootstrap.servers": BROKERS, "group.id": "reader", "enable.partition.eof": True}
    consumer, reader = Consumer(settings), AvroDeserializer(REGISTRY, conf=BY_TOPIC)
    consumer.assign([TopicPartition(TOPIC, 0, OFFSET_BEGINNING)])
    while not (message := consumer.poll(60)).error():
        record = reader(message.value(), VALUE)
        text = json.dumps(record, ensure_ascii=False, default=lambda time: f"{time:%FT%TZ}")
        print(text)
    sys.exit(message.error().code() != KafkaError._PARTITION_EOF)


{"avro": avro, "protobuf": protobuf, "json": json_schema, "read": read}[JOB]()
