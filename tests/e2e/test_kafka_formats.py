"""What each format makes of awkward keys and values."""

import base64
import hashlib
import json
import re
import subprocess
from itertools import cycle
from pathlib import Path

import pytest
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from harness import record_path
from harness.feeds import NO_DIFFERENCES, differences
from harness.project import JAVA, ROOT, TOOLS, run
from harness.streams import wait_shipped

PARTITIONS = 7
BINARY = b"\xff\x00\xfe"
BINARY_KEY = b"raw:" + BINARY
TEXT = 'a "quote", a \\, a \n, a \0 and é😀'
TYPED = {
    "least": -(2**63),
    "most": 2**63 - 1,
    "tenth": 0.1,
    "whole": 2.0,
    "yes": True,
    "no": False,
    "text": TEXT,
    "empty": "",
    "list": [1, "two", None],
    "map": {"a": {"b": 1.5}},
}

# Their values have each odd byte at each place in a word of 8.
OTHER_KEYS = [b"k" * size for size in range(1, 41)]
ODD_BYTES = [b'"', b"\\", b"\x1f", b"\x80", "é".encode()]
LIVE_KEYS = {b"user:1", BINARY_KEY, b"", b"bare", *OTHER_KEYS}


def b64(data: bytes) -> str:
    return base64.b64encode(data).decode()


@pytest.fixture
def publish(lab, broker, topic):
    """Gives the site, and the last message with a value for each key."""

    def in_format(name: str):
        site = lab.site("east")
        broker.feed(site, topic, format=name, partitions=PARTITIONS)
        site.start().api("PUT", record_path("user:1"), {"bins": TYPED, "ttl": 3600})
        site.redis.hset(BINARY_KEY, mapping={BINARY: BINARY, "$base64:x": "", "": "v"})
        site.write({"": "", "bare": "v", "gone:1": "v", "gone:2": "v"})
        site.write({key: key + odd + b"v" * 8 for key, odd in zip(OTHER_KEYS, cycle(ODD_BYTES))})
        site.redis.delete("gone:1")
        site.redis.execute_command("EXPUNGE", "gone:2")
        wait_shipped(site, to="events")

        assert broker.fold(topic).keys() == LIVE_KEYS
        assert differences(site) == NO_DIFFERENCES
        return site, {each.key: each for each in broker.messages(topic) if each.value is not None}

    return in_format


def export(site) -> dict[str, dict]:
    records = map(json.loads, site.cli("export").stdout.splitlines())
    return {json.dumps(record["key"]): record for record in records}


def documented(format_name: str) -> list[dict]:
    section = (ROOT / "docs" / "kafka.md").read_text().split(f"### `{format_name}`")[1]
    return list(
        map(json.loads, re.search(r"```json\n(.*?)```", section, re.DOTALL)[1].splitlines())
    )


def test_json_spells_a_record_as_the_http_api_does(publish):
    site, last = publish("json")
    exported = export(site)
    for key in LIVE_KEYS:
        value = last[key].json
        more = {"op": "write", "namespace": "default", "site": "east", "version": last[key].version}
        assert value == exported[json.dumps(value["key"])] | more
        assert int(value["version"][:16], 16) == value["last_update_time"]

    assert json.dumps(last[b"user:1"].json["bins"]) == json.dumps(TYPED)
    assert last[BINARY_KEY].json["key"] == {"$base64": b64(BINARY_KEY)}
    assert last[b""].json["bins"] == {"value": ""}
    assert [list(each) for each in documented("json")] == [
        list(last[key].json) for key in (b"user:1", b"gone:1")
    ]


def change_type(folder: Path):
    schema = ROOT / "shipper" / "kafka" / "change.proto"
    run("protoc-c", f"-I{schema.parent}", f"-o{folder / 'change.set'}", schema)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(
        descriptor_pb2.FileDescriptorSet.FromString((folder / "change.set").read_bytes()).file[0]
    )
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("tombship.Change"))


def test_protobuf_follows_the_published_schema(lab, publish):
    site, last = publish("protobuf")
    kind = change_type(lab.folder)
    changes = {key: kind.FromString(message.value) for key, message in last.items()}

    def bins(key: bytes) -> dict[bytes, tuple]:
        cases = [(each, each.WhichOneof("value")) for each in changes[key].bins]
        return {each.name: (case, getattr(each, case)) for each, case in cases}

    assert all(change.key == key for key, change in changes.items())
    assert all(change.version == last[key].version for key, change in changes.items())
    assert bins(b"user:1") == {
        b"least": ("integer_value", -(2**63)),
        b"most": ("integer_value", 2**63 - 1),
        b"tenth": ("double_value", 0.1),
        b"whole": ("double_value", 2.0),
        b"yes": ("boolean_value", True),
        b"no": ("boolean_value", False),
        b"text": ("bytes_value", TEXT.encode()),
        b"empty": ("bytes_value", b""),
        b"list": ("json_value", b'[1,"two",null]'),
        b"map": ("json_value", b'{"a":{"b":1.5}}'),
    }
    assert bins(BINARY_KEY)[BINARY] == ("bytes_value", BINARY)
    assert bins(b"") == {b"value": ("bytes_value", b"")} and changes[b""].is_string

    user, stored = changes[b"user:1"], site.api("GET", record_path("user:1"))
    assert (user.op, user.namespace, user.site, user.generation) == (
        kind.WRITE,
        "default",
        "east",
        1,
    )
    assert user.expires_at == stored["expires_at"]
    assert user.last_update_time == stored["last_update_time"]
    assert (changes[b"gone:2"].op, changes[b"gone:2"].cause) == (kind.DELETE, "expunge")


def test_kafka_connect_reads_debezium_and_java_agrees_on_the_partitions(publish):
    site, last = publish("debezium")
    program = Path(__file__).parent / "harness" / "ReadWithJava.java"
    lines = subprocess.run(
        [*JAVA, TOOLS / "kafka" / "*", program, str(PARTITIONS)],
        input="".join(f"{key.hex()} {each.value.hex()}\n" for key, each in last.items()).encode(),
        stdout=subprocess.PIPE,
        check=True,
    ).stdout.splitlines()

    payloads = {}
    for (key, message), line in zip(last.items(), lines, strict=True):
        partition, schema_name, payload = line.split(b" ", 2)
        payloads[key] = json.loads(payload)
        assert int(partition) == message.partition
        assert schema_name.endswith(b".Envelope")
        assert payloads[key] == message.json["payload"]
        assert payloads[key]["source"]["record_version"] == message.version

    user, stored = payloads[b"user:1"], site.api("GET", record_path("user:1"))
    assert (user["op"], user["before"], user["source"]["table"]) == ("c", None, "user")
    assert json.loads(user["after"]["bins"]) == TYPED
    assert user["after"]["expires_at"] == stored["expires_at"]
    assert payloads[BINARY_KEY]["after"]["key"] == "$base64:" + b64(BINARY_KEY)

    gone = payloads[b"gone:1"]
    assert (gone["op"], gone["before"]["key"], gone["after"]) == ("d", "gone:1", None)
    assert gone["source"]["cause"] == "delete"


def aerospike_digest(set_name: bytes, particle_type: int, user_key: bytes) -> str:
    return b64(hashlib.new("ripemd160", set_name + bytes([particle_type]) + user_key).digest())


def test_aerospike_json_has_the_connectors_keys_and_types(publish):
    site, last = publish("aerospike-json")
    user, stored = last[b"user:1"].json, site.api("GET", record_path("user:1"))
    assert user["key"] == ["default", "user", aerospike_digest(b"user", 3, b"1"), "1"]
    assert last[b"bare"].json["key"] == ["default", None, aerospike_digest(b"", 3, b"bare"), "bare"]
    assert last[BINARY_KEY].json["key"][1:] == [
        "raw",
        aerospike_digest(b"raw", 4, BINARY),
        b64(BINARY),
    ]

    assert (user["msg"], user["gen"]) == ("write", 1)
    assert user["lut"] == stored["last_update_time"] // 10**6
    assert user["exp"] == -(-stored["expires_at"] // 1000) and last[b"bare"].json["exp"] == 0
    assert {each["name"]: each["value"] for each in user["bins"]} == TYPED
    types = ["int", "int", "float", "float", "bool", "bool", "str", "str", "list", "map"]
    assert [each["type"] for each in user["bins"]] == types
    blob = {"name": "$base64:" + b64(BINARY), "type": "blob", "value": b64(BINARY)}
    assert blob in last[BINARY_KEY].json["bins"]

    deletes = [last[key].json for key in (b"gone:1", b"gone:2")]
    assert [(each["msg"], each["durable"]) for each in deletes] == [
        ("delete", True),
        ("delete", False),
    ]
    write, delete = documented("aerospike-json")
    assert (list(write), list(delete), write["key"]) == (list(user), list(deletes[0]), user["key"])
    unordered = {"name": "list", "type": "list", "value": TYPED["list"], "ordered": False}
    assert unordered in user["bins"]


def test_aerospike_json_repeats_what_aerospike_itself_gives(lab, broker, topic):
    """The message is the real connector's, as a guide to aerolab prints it, but for the user
    key, which that server had not stored. The digests are those that its Go client tests."""
    site = lab.site("east")
    site.namespace["name"] = "test"
    broker.feed(site, topic, format="aerospike-json")
    site.start().api("PUT", record_path("2", "test"), {"bins": {"a": "aaa", "b": 124}})
    site.write({"set:s": "v", "set:": "v"})
    assert site.redis.execute_command("WAITSHIP", 30_000) == 1

    last = {each.key: each for each in broker.messages(topic)}
    assert last[b"2"].value == (
        b'{"msg":"write","key":["test",null,"2EpRiyMMVhOf6nV4XBr/PFofZBY=","2"],"gen":1,"exp":0,'
        b'"lut":%d,"bins":[{"name":"a","type":"str","value":"aaa"},'
        b'{"name":"b","type":"int","value":124}]}' % last[b"2"].json["lut"]
    )
    digests = [last[b"set:s"].json["key"][2], last[b"set:"].json["key"][2]]
    assert [base64.b64decode(each).hex() for each in digests] == [
        "607cddba7cd111745ef0a3d783d57f0e83c8f311",
        "2819b1ff6e346a43b4f5f6b77a88bc3eaac22a83",
    ]
