"""The map and the witness that an earlier build kept open whole, and later formats are refused."""

import base64
import json
import shutil
import socket
import struct
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import Lab, eventually
from harness.etcd import encoded
from harness.files import checksum
from harness.kept_folders import CLUSTER_FILES, FELLOWS, describe_map, east_cluster
from harness.project import ROOT
from harness.streams import wait_state

FORMAT_1 = ROOT / "tests" / "fixtures" / "format-1" / "member"
EXPECTED = json.loads((FORMAT_1 / "expected.json").read_text())
KEPT = {name: (FORMAT_1 / name).read_bytes() for name in CLUSTER_FILES}
SEAL = struct.Struct("<Q")


@pytest.fixture
def member(lab):
    """east1 with its two files and no records, not started. Its fellows' addresses refuse."""
    (node,) = east_cluster(lab, 1).nodes
    shutil.copytree(FORMAT_1, node.data_dir, ignore=shutil.ignore_patterns("*.json"))
    with socket.socket() as second, socket.socket() as third:
        for keeper, address in zip((second, third), FELLOWS.values(), strict=True):
            keeper.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            keeper.bind(address)
        yield node
        node.close()


def report_in_etcd(lab: Lab) -> bytes:
    found = lab.etcd.post("kv/range", key=encoded("/tombship/east/reports/east1"))
    return b"".join(base64.b64decode(each["value"]) for each in found.get("kvs", []))


def test_a_member_of_format_1_opens_whole_and_rebuilds_a_lost_map(lab, member):
    member.launch()
    eventually(lambda: "the rebuild waits for" in member.log)
    assert "damage" not in member.log
    assert describe_map(member) == EXPECTED

    # It offers both to the others, encoded anew, so this covers the fields that no status shows.
    report = eventually(lambda: report_in_etcd(lab))
    assert [name for name, content in KEPT.items() if content not in report] == []

    def remove(fellow: str) -> None:
        member.api("DELETE", f"/v1/cluster/members/{fellow}?force=true")

    with ThreadPoolExecutor() as pool:  # neither order is answered until both are given
        list(pool.map(remove, FELLOWS))
    wait_state(member.wait_ready(), "west", "paused")
    wait_state(member, "north", "retired")
    assert "this node has older data than it was seen with" in member.log


def test_a_witness_of_format_1_shows_that_etcd_has_gone_back(lab, member):
    value = base64.b64encode(KEPT["cluster-map"]).decode()
    lab.etcd.post("kv/put", key=encoded("/tombship/east/map"), value=value)

    member.launch()
    eventually(lambda: "etcd has gone back in time" in member.log)
    assert not member.answers("/readyz")


def with_format(content: bytes, number: int) -> bytes:
    sealed = bytes([number]) + content[1 : -SEAL.size]
    return sealed + SEAL.pack(checksum(sealed))


@pytest.mark.parametrize("name", CLUSTER_FILES)
def test_a_newer_format_is_refused_with_both_files_untouched(member, name):
    before = {**KEPT, name: with_format(KEPT[name], 2)}
    (member.data_dir / name).write_bytes(before[name])

    assert member.launch().wait_exit() == 1
    assert f"{name}: it has format 2, and this version reads 1" in member.log
    assert {each: (member.data_dir / each).read_bytes() for each in CLUSTER_FILES} == before
