"""Commands on the Redis port: their replies byte for byte, and what they do to records."""

import re
import time

import pytest
import redis
from harness import record_path
from harness.project import ROOT
from harness.wire import Wire

MANUAL = ROOT / "docs" / "commands.md"
WRONG_TYPE = "-WRONGTYPE Operation against a key holding the wrong kind of value"
NOT_AN_INTEGER = "-ERR value is not an integer or out of range"

# Inline commands, each with the reply of Redis 7.0. A "|" stands for a line break.
DIALOGUES = {
    "connection": f"""
        PING                     +PONG
        ping hi                  $2|hi
        PING a b                 -ERR wrong number of arguments for 'ping' command
        ECHO "a\\x00b"           $3|a\x00b
        GET                      -ERR wrong number of arguments for 'get' command
        SELECT 0                 +OK
        SELECT 99                -ERR DB index is out of range
        SELECT x                 {NOT_AN_INTEGER}
        HELLO 4                  -NOPROTO unsupported protocol version
        HELLO x                  -ERR Protocol version is not an integer or out of range
        HELLO 3 SETNAME          -ERR Syntax error in HELLO option 'SETNAME'
        HELLO 3 AUTH ada x       -WRONGPASS invalid username-password pair or user is disabled.
        CLIENT                   -ERR wrong number of arguments for 'client' command
        CLIENT GETNAME           $-1
        CLIENT SETNAME app       +OK
        client getname           $3|app
        CLIENT SETNAME           -ERR wrong number of arguments for 'client|setname' command
        CONFIG GET TIMEOU?       *2|$7|timeout|$1|0
        CONFIG GET nothing       *0
        COMMAND INFO nothing     *1|$-1
        QUIT                     +OK
    """,
    "strings": f"""
        GET k                    $-1
        SET k v XX               $-1
        SET k v NX               +OK
        SET k w NX               $-1
        SET k w NX GET           $1|v
        SET k w XX GET           $1|v
        SET new "" GET           $-1
        GET new                  $0|
        SET k v NX XX            -ERR syntax error
        SET k v EX               -ERR syntax error
        SET k v EX 1 PX 1        -ERR syntax error
        SET k v EX 1 KEEPTTL     -ERR syntax error
        SET k v EX 1.5           {NOT_AN_INTEGER}
        SET k v EX 0             -ERR invalid expire time in 'set' command
        SET k v EX {2**63 - 1}   -ERR invalid expire time in 'set' command
        MSET a 1 b               -ERR wrong number of arguments for 'mset' command
        MSET a 1 b 2 a 3         +OK
        HSET h f v               :1
        MGET a none h b k        *5|$1|3|$-1|$-1|$1|2|$1|w
        GET h                    {WRONG_TYPE}
        SET h v GET              {WRONG_TYPE}
        SET h v                  +OK
        TYPE h                   +string
    """,
    "hashes": f"""
        HGETALL h                *0
        HLEN h                   :0
        HMGET h a                *1|$-1
        HDEL h a                 :0
        HSET h b 1 a 2 b 3       :2
        HSET h a 4 "" 5          :1
        HSET h a 4 c             -ERR wrong number of arguments for 'hset' command
        HGETALL h                *6|$1|b|$1|3|$1|a|$1|4|$0||$1|5
        HGET h a                 $1|4
        HGET h none              $-1
        HMGET h a none b a       *4|$1|4|$-1|$1|3|$1|4
        HLEN h                   :3
        TYPE h                   +hash
        HDEL h a a none          :1
        HDEL h b ""              :2
        EXISTS h                 :0
        SET s v                  +OK
        HSET s f v               {WRONG_TYPE}
        HDEL s value             {WRONG_TYPE}
        HGET s value             {WRONG_TYPE}
        HGETALL s                {WRONG_TYPE}
    """,
    "keys": f"""
        MSET a 1 u:b 2 "" 3      +OK
        HSET h f v               :1
        EXISTS a a none h        :3
        TYPE none                +none
        DBSIZE                   :4
        KEYS u:[a-c]             *1|$3|u:b
        SCAN 0 TYPE hash COUNT 9999   *2|$1|0|*1|$1|h
        SCAN 0 MATCH a COUNT 9999     *2|$1|0|*1|$1|a
        SCAN x                   -ERR invalid cursor
        SCAN 0 COUNT 0           -ERR syntax error
        SCAN 0 COUNT x           {NOT_AN_INTEGER}
        SCAN 0 MATCH             -ERR syntax error
        DEL a a none             :1
        UNLINK h ""              :2
        KEYS *                   *1|$3|u:b
        FLUSHDB NOW              -ERR syntax error
        FLUSHDB ASYNC            +OK
        DBSIZE                   :0
        SET a 1                  +OK
        FLUSHALL                 +OK
        GET a                    $-1
    """,
    "expiry": f"""
        EXPIRE k 100             :0
        TTL k                    :-2
        SET k v                  +OK
        PTTL k                   :-1
        PERSIST k                :0
        EXPIRE k 100 XX          :0
        EXPIRE k 100 GT          :0
        EXPIREAT k 5000000000 LT      :1
        EXPIREAT k 6000000000 NX      :0
        EXPIREAT k 5000000000 GT      :0
        PEXPIREAT k 5000000000500 GT  :1
        EXPIRETIME k             :5000000001
        SET k w KEEPTTL          +OK
        PEXPIRETIME k            :5000000000500
        PERSIST k                :1
        EXPIRETIME k             :-1
        GET k                    $1|w
        SET k v EXAT 5000000000  +OK
        SET k v                  +OK
        TTL k                    :-1
        PEXPIREAT k {2**63 - 1}  :1
        PEXPIRETIME k            :{2**63 - 1}
        EXPIRE k x               {NOT_AN_INTEGER}
        EXPIRE k 1 SOON          -ERR Unsupported option SOON
        EXPIRE k 1 GT LT         -ERR GT and LT options at the same time are not compatible
        PEXPIRE k {2**63 - 1}    -ERR invalid expire time in 'pexpire' command
        EXPIREAT k 0             :1
        EXISTS k                 :0
        SET k v PXAT 1           +OK
        GET k                    $-1
        HSET h f v               :1
        EXPIREAT h 5000000000    :1
        HSET h g v               :1
        HDEL h f                 :1
        EXPIRETIME h             :5000000000
        EXPIRE h -1              :1
        HLEN h                   :0
    """,
}


def exchanges(dialogue: str) -> list[tuple[bytes, bytes]]:
    pairs = []
    for line in dialogue.strip().splitlines():
        command, reply = re.split(r" {2,}", line.strip())
        reply = reply if reply.startswith("-") else reply.replace("|", "\r\n")
        pairs.append((f"{command}\r\n".encode(), f"{reply}\r\n".encode()))
    return pairs


def meta(client: redis.Redis, key: str) -> dict | None:
    fields = client.execute_command("META", key)
    return fields and {
        name.decode(): value for name, value in zip(*[iter(fields)] * 2, strict=True)
    }


@pytest.mark.parametrize("topic", DIALOGUES)
def test_replies_are_those_of_redis(site, topic):
    with Wire(site.resp_port) as wire:
        for command, expected in exchanges(DIALOGUES[topic]):
            wire.send(command)
            assert wire.reply() == expected, command


def test_resp3_has_maps_and_nulls(site):
    with Wire(site.resp_port) as wire:
        assert wire("HELLO", 3, "SETNAME", "app").startswith(b"%7\r\n$6\r\nserver\r\n")
        assert wire("CLIENT", "GETNAME") == b"$3\r\napp\r\n"
        assert wire("HSET", "h", "f", "v") == b":1\r\n"
        assert wire("HGETALL", "h") == b"%1\r\n$1\r\nf\r\n$1\r\nv\r\n"
        assert wire("MGET", "none") == b"*1\r\n_\r\n"
        assert wire("META", "h").startswith(b"%6\r\n")
        assert wire("INFO", "cluster") == b"=34\r\ntxt:# Cluster\r\ncluster_enabled:0\r\n\r\n"

        assert wire("HELLO", 2).startswith(b"*14\r\n")
        assert wire("GET", "none") == b"$-1\r\n"


@pytest.mark.parametrize("words", [("LPUSH", "k", "v"), ("CONFIG", "SET", "a", "b"), (b"\r\n+OK",)])
def test_other_commands_are_refused_as_not_supported(site, words):
    with Wire(site.resp_port) as wire:
        assert re.fullmatch(rb"-ERR unknown .* not supported by tombship\r\n", wire(*words))
        assert wire("PING") == b"+PONG\r\n"


def test_the_manual_lists_exactly_the_commands_of_the_table(site):
    commands_part = MANUAL.read_text().partition("## Errors")[0]
    rows = re.findall(r"^\| `([A-Z_]+(?: [A-Z]+\b(?!\\))?)", commands_part, re.MULTILINE)
    documented = {row.lower().replace(" ", "|") for row in rows}
    parents = {name.partition("|")[0] for name in documented}

    with Wire(site.resp_port) as wire:
        names = re.findall(r"\*10\r\n\$\d+\r\n(\S+)\r\n", wire("COMMAND").decode())
        assert wire("COMMAND", "COUNT") == b":%d\r\n" % len(parents)
    assert sorted(names) == sorted(documented | parents)


def test_keys_fields_and_values_hold_any_bytes(site):
    every_byte = bytes(range(256))
    site.redis.set(every_byte, every_byte)
    site.redis.hset(b"\r\n\x00", every_byte, b"\xff")
    site.restart()

    assert site.redis.get(every_byte) == every_byte
    assert site.redis.hgetall(b"\r\n\x00") == {every_byte: b"\xff"}
    assert sorted(site.redis.keys()) == [every_byte, b"\r\n\x00"]


def test_typed_bins_read_as_text(site):
    bins = {"n": -42, "x": 0.1, "yes": True, "list": [1], "text": "é"}
    site.api("PUT", record_path("k"), {"bins": bins})
    assert site.redis.hmget("k", list(bins)) == [b"-42", b"0.1", b"true", b"[1]", "é".encode()]

    site.redis.hset("k", "text", "new")
    assert site.api("GET", record_path("k"))["bins"] == {**bins, "text": "new"}


def test_a_hash_takes_many_fields_at_once(site):
    fields = {b"f%d" % n: b"%d" % n for n in range(20_000)}
    assert site.redis.hset("h", mapping=fields) == len(fields)
    assert site.redis.hmget("h", list(fields)) == list(fields.values())
    assert site.redis.hdel("h", *list(fields)[1:]) == len(fields) - 1
    assert site.redis.hgetall("h") == {b"f0": b"0"}


def test_a_write_that_is_too_large_changes_nothing(lab):
    client = lab.site("east", max_record_size="1KiB").start().redis
    client.set("a", "old")
    client.hset("h", "f", "x" * 1000)

    for words in (
        ("SET", "a", "x" * 1025, "GET"),
        ("MSET", "a", "new", "b", "x" * 1025),
        ("HSET", "h", "g", "x" * 1000),
    ):
        with pytest.raises(redis.ResponseError, match="max-record-size"):
            client.execute_command(*words)
    with pytest.raises(redis.ResponseError, match="key"):
        client.mset({"a": "new", "k" * 4097: "v"})

    assert (client.get("a"), client.hlen("h"), client.dbsize()) == (b"old", 1, 2)


def test_databases_are_namespaces(lab):
    site = lab.site("east")
    site.add_namespace("cache", storage="memory")
    site.add_namespace("third")
    clients = [site.start().redis, site.client(1), site.client(2)]
    for index, client in enumerate(clients):
        client.set("k", index)
    assert site.api("GET", record_path("k", "third"))["bins"] == {"value": "2"}

    clients[1].flushdb()
    assert [client.get("k") for client in clients] == [b"0", None, b"2"]

    clients[1].flushall()
    clients[1].set("after", "v")
    assert [client.dbsize() for client in clients] == [0, 1, 0]

    site.kill()
    site.start()
    assert [client.get("k") for client in clients] == [None, None, None]


def test_meta_describes_a_record_and_its_tombstone(site):
    assert meta(site.redis, "k") is None
    before = time.time_ns()
    site.redis.set("k", "v", pxat=5_000_000_000_000)

    record = meta(site.redis, "k")
    written_at = record.pop("last_update_time")
    assert written_at >= before
    assert record == {
        "kind": b"string",
        "tombstone": 0,
        "generation": 1,
        "site": b"east",
        "expires_at": 5_000_000_000_000,
    }

    site.redis.delete("k")
    tombstone = meta(site.redis, "k")
    assert tombstone.pop("last_update_time") > written_at
    changes = {"kind": b"delete", "tombstone": 1, "generation": 2, "expires_at": None}
    assert tombstone == record | changes


@pytest.mark.parametrize(
    ("by_default", "switch", "is_durable"),
    [(True, None, True), (False, None, False), (True, "OFF", False), (False, "ON", True)],
)
def test_deletes_follow_the_policy_of_the_connection_or_the_namespace(
    lab, by_default, switch, is_durable
):
    site = lab.site("east", durable_delete=by_default, tomb_raider_eligible_age="1h").start()
    client = site.client(single_connection_client=True)
    if switch:
        client.execute_command("DURABLEDELETE", switch)

    client.mset({"deleted": 1, "expired": 1, "expunged": 1})
    client.hset("emptied", "f", "v")
    assert client.delete("deleted") == client.hdel("emptied", "f") == 1
    assert client.expire("expired", 0)
    assert client.execute_command("EXPUNGE", "expunged", "none") == 1

    kinds = [(meta(client, key) or {}).get("kind") for key in ("deleted", "emptied", "expired")]
    assert kinds == ([b"delete", b"last-bin", b"delete"] if is_durable else [None] * 3)
    assert meta(client, "expunged") is None
    assert client.dbsize() == 0


def test_increments_keep_the_type_of_a_bin(site):
    site.api("PUT", record_path("k"), {"bins": {"n": 1, "x": 0.1, "both": 1, "text": "1"}})
    assert site.redis.hincrby("k", "n", 2**62) == 2**62 + 1
    assert site.redis.hincrby("k", "text", 1) == 2
    assert site.redis.hincrbyfloat("k", "both", 0.5) == 1.5
    total = site.redis.hincrbyfloat("k", "x", 0.2)

    bins = site.api("GET", record_path("k"))["bins"]
    assert bins == {"n": 2**62 + 1, "x": total, "both": 1.5, "text": "2"}
    with pytest.raises(redis.ResponseError, match="Infinity"):
        site.redis.hincrbyfloat("k", "x", "1e400")


def test_a_string_cannot_grow_past_a_record(site):
    for words in (("SETRANGE", "k", 2**20, "x"), ("SETBIT", "k", 2**32 - 1, 1)):
        with pytest.raises(redis.ResponseError, match="max-record-size"):
            site.redis.execute_command(*words)
    assert site.redis.setrange("k", 2**20 - 1, "x") == 2**20
    with pytest.raises(redis.ResponseError, match="max-record-size"):
        site.redis.append("k", "x")


def test_random_fields_and_keys_are_real_and_vary(site):
    fields = {b"%d" % n: b"v%d" % n for n in range(5)}
    site.redis.hset("h", mapping=fields)
    assert sorted(site.redis.hrandfield("h", 9)) == sorted(fields)
    assert len(set(site.redis.hrandfield("h", 4))) == 4
    drawn = site.redis.hrandfield("h", -300, withvalues=True)
    assert set(zip(drawn[::2], drawn[1::2], strict=True)) == set(fields.items())
    with pytest.raises(redis.ResponseError, match="reply would be larger"):
        site.redis.hrandfield("h", -(2**40))

    site.write(fields)
    assert set(site.batch([("RANDOMKEY",)] * 300)) == {b"h", *fields}


def test_time_is_that_of_the_node(lab):
    site = lab.site("east")
    site.set_clock_offset(1000)
    before = time.time()
    seconds, microseconds = site.start().redis.time()
    assert before + 999 < seconds + microseconds / 1e6 < time.time() + 1001
