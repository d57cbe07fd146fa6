"""Export and import as JSON lines."""

import codecs
import gzip
import json
import subprocess
import time

from harness import record_path
from harness.files import KIB, MIB, find, flip_bit
from harness.streams import contents, some_records

HOUR_MS = 3600 * 1000


def line(key: str, value: str = "value", **fields) -> str:
    record = {"key": key, "kind": "string", "bins": {"value": value}, **fields}
    return json.dumps(record, ensure_ascii=False)


def exported(site, *arguments) -> list[dict]:
    """The records of an export, without what an import gives them anew."""
    records = map(json.loads, site.cli("export", *arguments).stdout.split("\n")[:-1])
    kept = ("key", "kind", "bins", "expires_at")
    return sorted(({field: each[field] for field in kept} for each in records), key=str)


def import_bytes(site, data: bytes, expect: int = 0) -> subprocess.CompletedProcess:
    (site.data_dir.parent / "records.jsonl").write_bytes(data)
    return site.cli("import", "records.jsonl", expect=expect)


def test_an_export_and_import_keep_kinds_types_bytes_and_deadlines(lab, site):
    typed = {
        "integer": -(2**63),
        "real": 0.1,
        "whole real": 2.0,
        "flag": False,
        "digits": "42",
        "nested": {"list": [1, None, "é"]},
    }
    deadline = int(time.time() * 1000) + HOUR_MS
    site.api("PUT", record_path("typed"), {"bins": typed})
    site.redis.set(b"binary\x00\xff\n", bytes(range(256)))
    site.redis.set("", "")
    site.redis.set("expiring", "line\r\nbreak\u2028\x00", pxat=deadline)
    site.redis.hset("hash", "value", "not a string")
    site.redis.hset("odd names", mapping={b"\xff": b"\xfe", b"$base64": b"AA==", b"": b"\x00"})
    site.redis.set("deleted", "value")
    site.redis.delete("deleted")

    assert "Exported 6 records" in site.cli("export", "all.jsonl").stderr
    copy = lab.site("west", default_ttl="1d").start()
    assert "Imported 6 records" in copy.cli("import", "all.jsonl").stdout

    assert exported(copy) == exported(site)
    assert repr(copy.api("GET", record_path("typed"))["bins"]) == repr(typed)
    assert copy.redis.get(b"binary\x00\xff\n") == bytes(range(256))
    assert copy.redis.hgetall("odd names") == site.redis.hgetall("odd names")
    assert copy.redis.execute_command("PEXPIRETIME", "expiring") == deadline
    assert copy.redis.ttl("hash") == -1


def test_many_and_large_records_cross_in_bounded_pages_from_a_cold_store(lab, site):
    records = some_records("small", 2500) | some_records("large", 3, MIB) | {"nul": bytes(MIB)}
    site.write(records)
    site.restart()

    result = site.cli("export")
    assert result.stdout.count("\n") == len(records)
    assert "Exporting default: " in result.stderr

    copy = lab.site("west").start()
    assert "Importing into default: " in copy.cli("import", input=result.stdout).stderr
    assert contents(copy) == records


def test_export_takes_one_set_or_another_namespace(lab):
    east = lab.site("east")
    east.add_namespace("cache", storage="memory")
    east.start().write({"user:1": 1, "users:2": 2, "cart:3": 3})
    east.cli("import", "--namespace", "cache", "-", input=line("cached"))

    assert [each["key"] for each in exported(east, "--set", "user")] == ["user:1"]
    assert [each["key"] for each in exported(east, "--namespace", "cache")] == ["cached"]
    assert "other namespaces" in east.cli("export").stderr
    assert "has no ':'" in east.cli("export", "out", "--set", "user:", expect=2).stderr
    assert not list(lab.folder.glob("out*"))


def test_export_overwrites_no_file(lab, site):
    (lab.folder / "notes").write_text("mine")
    assert "notes exists" in site.cli("export", "notes", expect=1).stderr
    assert (lab.folder / "notes").read_text() == "mine"


def test_export_fails_if_the_node_restarts_under_it(site):
    site.write(some_records("user", 2000, KIB))
    with subprocess.Popen(
        [site.binary, "export", "--url", site.url], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as export:
        export.stdout.readline()  # the rest of the first page does not fit in the pipe
        site.restart()
        _, complaint = export.communicate()

    assert export.returncode == 1
    assert b"the node has restarted" in complaint


def test_export_goes_past_a_damaged_record_and_exits_with_1(site):
    site.write({"marked": "a marked value"} | some_records("user"))
    site.restart().stop()
    flip_bit(*find(site, b"a marked value"))

    result = site.start().cli("export", expect=1)
    assert result.stdout.count("\n") == 20
    assert "the export lacks 1 record" in result.stderr


def test_import_reads_a_file_however_it_was_saved(site):
    # The long value lays characters of two UTF-16 units across the reader's chunks.
    records = {"é:1": "日本", "user:2": "x" + "😀" * 20000, "user:3": "😀" * 20000}
    lines = [line(key, value) for key, value in records.items()]
    text = "\n".join(lines) + "\n"
    forms = [
        text.rstrip().encode(),
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        text.replace("\n", "\r").encode(),
        ("\n \t\n" + text.replace("\n", " \n\n")).encode(),
        b"".join(f"{each}\n".encode("utf-8-sig") for each in lines),
        text.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        text.encode("utf-16-le"),
        text.encode("utf-32"),
    ]
    for form in forms:
        assert "Imported 3 records" in import_bytes(site, form).stdout
        assert contents(site) == {key: value.encode() for key, value in records.items()}
        site.delete(records)

    for empty in (b"", codecs.BOM_UTF8, b"\r\n"):
        assert "Imported 0 records" in import_bytes(site, empty).stdout


def test_import_names_the_line_of_an_error_and_writes_just_what_came_before(site):
    good = [line(f"user:{number}") for number in range(1500)]
    text = "\r\n".join([*good, "", '{"key": "cut', line("after")])

    result = import_bytes(site, text.encode(), expect=1)
    assert "records.jsonl:1502: " in result.stderr
    assert "Imported 1500 records" in result.stderr
    assert site.redis.dbsize() == 1500

    outcome = json.loads(site.cli("import", "--json", input=text, expect=1).stdout)
    assert (outcome["imported"], outcome["stopped_at_line"]) == (1500, 1502)


def test_import_says_what_is_wrong_with_a_line(lab):
    east = lab.site("east", max_record_size="1KiB").start()
    wrong_lines = {
        '{"bins": {"a": 1}}': '"key" is missing',
        '{"key": 7, "bins": {"a": 1}}': '"key"',
        '{"key": "k", "bins": {}}': "one bin or more",
        '{"key": "k", "bins": {"a": null}}': "null",
        '{"key": "k", "kind": "string", "bins": {"a": 1}}': "value",
        "[1, 2]": "object",
        "{": "one whole JSON object",
        line("k", kind="list"): '"kind" must be',
        line("k", expires=1): "expires",
        line("k", expires_at=int(time.time()) + 3600): "milliseconds",
        line("k", "v" * 2000): "max-record-size",
        line("k" * 5000): "key",
        line("k", "v" * 32 * MIB): "max-record-size",
    }
    for wrong, complaint in wrong_lines.items():
        result = east.cli("import", input=f"{line('first')}\n{wrong}\n{line('last')}", expect=1)
        assert complaint in result.stderr.partition("standard input:2: ")[2]
    assert contents(east) == {"first": b"value"}


def test_import_refuses_what_it_cannot_decode(site):
    text = f"{line('first')}\n{line('café')}\n"
    refusals = {
        text.encode("cp1252"): "records.jsonl:2: it is not UTF-8",
        text.encode("utf-16")[:-5]: "records.jsonl:2: it is not valid UTF-16LE",
        gzip.compress(text.encode()): "zcat",
    }
    for data, complaint in refusals.items():
        assert complaint in import_bytes(site, data, expect=1).stderr
    assert "absent.jsonl: cannot open" in site.cli("import", "absent.jsonl", expect=1).stderr
    assert contents(site) == {"first": b"value"}


def test_import_skips_expired_records_and_gives_others_the_default_ttl(lab):
    east = lab.site("east", default_ttl="1h").start()
    east.redis.set("old", "current")
    past = int(time.time() * 1000) - HOUR_MS

    result = east.cli("import", input=f"{line('old', expires_at=past)}\n{line('new')}")
    assert "Skipped 1 record that had expired" in result.stderr
    assert contents(east) == {"old": b"current", "new": b"value"}
    assert 0 < east.redis.ttl("new") <= 3600


def test_import_takes_a_deadline_that_was_saved_as_a_real(site):
    deadline = int(time.time() * 1000) + HOUR_MS
    site.cli("import", input=line("key", expires_at=float(deadline)))
    assert site.redis.execute_command("PEXPIRETIME", "key") == deadline
