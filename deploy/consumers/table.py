"""Keeps an SQLite table in step with a topic in the format `json`, until it is stopped.

    pip install confluent-kafka
    python3 table.py 127.0.0.1:9092 changes records.db

The offsets are saved in the same transaction as the rows, so it may be killed at any time. After
an absence longer than the topic's delete.retention.ms, remove the file: it may have missed deletes.
"""

import json
import sqlite3
import sys

import confluent_kafka as kafka  # type: ignore[import-not-found, unused-ignore]

SCHEMA = """
    PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS records (key BLOB PRIMARY KEY, bins TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS offsets (part INTEGER PRIMARY KEY, next INTEGER NOT NULL);
"""


def apply(table: sqlite3.Connection, key: bytes, value: bytes | None) -> None:
    """A write replaces the row. A delete removes it, and so does the null that follows."""
    change = None if value is None else json.loads(value)
    if change is not None and change["op"] == "write":
        table.execute("REPLACE INTO records VALUES (?, ?)", (key, json.dumps(change["bins"])))
    else:
        table.execute("DELETE FROM records WHERE key = ?", (key,))


def follow(brokers: str, topic: str, path: str) -> None:
    table = sqlite3.connect(path)
    table.executescript(SCHEMA)
    saved = dict(table.execute("SELECT part, next FROM offsets"))

    consumer = kafka.Consumer(
        {
            "bootstrap.servers": brokers,
            "group.id": "unused",
            "enable.auto.commit": False,
            "auto.offset.reset": "error",
        }
    )
    parts = consumer.list_topics(timeout=60).topics.get(topic)
    if parts is None:
        sys.exit(f"there is no topic {topic}")
    start = kafka.OFFSET_BEGINNING
    consumer.assign([kafka.TopicPartition(topic, n, saved.get(n, start)) for n in parts.partitions])

    while True:
        with table:
            for message in consumer.consume(500, timeout=0.2):
                if message.error():
                    sys.exit(str(message.error()))
                apply(table, message.key() or b"", message.value())
                position = (message.partition(), (message.offset() or 0) + 1)
                table.execute("REPLACE INTO offsets VALUES (?, ?)", position)


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit("usage: table.py BROKERS TOPIC FILE")
    follow(*sys.argv[1:])
