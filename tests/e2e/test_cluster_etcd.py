"""etcd is away, lost, guarded, or filling up."""

import shutil

import pytest
import redis
from harness import eventually, stays
from harness.cluster import Cluster
from harness.etcd import encoded
from harness.link import LOOPBACK
from harness.load import Load

pytestmark = pytest.mark.slow


def wait_until_none_serves(cluster):
    for node in cluster.running:
        eventually(lambda node=node: not node.answers("/readyz"))
        assert "etcd" in node.http("GET", "/readyz").text
        with pytest.raises(redis.RedisError) as refusal:
            node.redis.set(cluster.name, "refused")
        assert refusal.type is not redis.TimeoutError


def test_service_stops_without_etcd_and_resumes_unaided_even_if_etcd_is_lost(lab):
    east = Cluster(lab, "east", 3).start()
    *stayers, late = east.nodes

    with Load(east) as load:
        load.go_on()
        lab.etcd.kill()
        wait_until_none_serves(east)
        lab.etcd.start()
        load.go_on()

        lab.etcd.kill()
        lab.etcd.wipe()
        late.kill()
        lab.etcd.start()
        for node in stayers:
            eventually(lambda node=node: f"the rebuild waits for {late.name}" in node.log)
        wait_until_none_serves(east)
        east.start()
        load.go_on()

    east.reap()
    assert east.total("records") == 2 * len(load.check())


def test_a_snapshot_of_etcd_does_not_promote_a_copy_that_is_behind(lab):
    east = Cluster(lab, "east", 2).start()
    first, second = east.nodes
    east.call("SET", "k", "deleted")
    lab.etcd.kill()
    snapshot = shutil.copytree(lab.etcd.folder, lab.folder / "snapshot")
    lab.etcd.start()

    # The file is written twice a lease. The first may have been on its way before the restart.
    witness = second.data_dir / "cluster-witness"
    for _ in range(2):
        before = witness.read_bytes()
        eventually(lambda before=before: witness.read_bytes() != before)
    second.kill()
    assert east.delete(["k"]) == 1
    first.kill()

    lab.etcd.kill()
    lab.etcd.wipe()
    snapshot.rename(lab.etcd.folder)
    lab.etcd.start()
    second.launch()
    eventually(lambda: f"the rebuild waits for {first.name}" in second.log)
    assert "etcd has gone back in time" in second.log and not second.answers("/readyz")
    assert east.start().call("GET", "k") is None


def test_a_founding_waits_for_every_founder_or_for_the_operator(lab):
    east = Cluster(lab, "east", 1, founders=["east1", "east2"]).launch()
    (node,) = east.nodes
    eventually(lambda: "the founding waits for east2" in node.log)
    assert not node.answers("/readyz")
    node.cli("cluster", "remove", "east2", "--yes")
    assert east.call("SET", "k", "v")


def test_a_node_passes_over_members_of_etcd_that_refuse_or_hang(lab):
    east = Cluster(lab, "east", 1)
    (node,) = east.nodes
    gateway = lab.site("gateway")  # only something to cut off
    hanging = f"http://{LOOPBACK}:{lab.network.relay(lab.etcd.port, gateway)}"
    node.config["cluster"]["etcd"] = [f"http://{lab.address()}", hanging, lab.etcd.url + "/"]
    east.start().call("SET", "k", "v")

    def revision():
        return int(lab.etcd.post("kv/range", key=encoded("none"))["header"]["revision"])

    lab.network.cut_off(gateway)
    later = revision() + 5
    eventually(lambda: revision() > later)
    assert east.call("GET", "k") == b"v"


def test_old_revisions_are_compacted_and_a_name_is_taken_only_once(lab):
    east = Cluster(lab, "east", 2, etcd_prefix="/other/")
    node, twin = east.nodes
    leap = lab.folder / "leap"
    node.preload("leap", LEAP_SHIM_FILE=leap, LEAP_SHIM_SECONDS=600)
    node.start()
    key = encoded("/other/east/map")
    assert lab.etcd.post("kv/range", key=key)["count"] == "1"

    def first_revision_is_kept():
        return "compacted" not in lab.etcd.post("kv/range", key=key, revision=1).get("error", "")

    twin.config["node"]["name"] = node.name
    twin.launch()
    stays(first_revision_is_kept, until=lambda: "waits for a lease on the name" in twin.log)
    assert not twin.answers("/readyz")
    twin.stop()

    leap.touch()
    eventually(first_revision_is_kept, False)
    assert east.call("SET", "k", "v")


def guard(etcd):
    """Adds the user `node`, who may touch only Tombship's keys, and turns the login on."""
    keys = {"key": encoded("/tombship/"), "range_end": encoded("/tombship0")}
    steps = [("role/add", {"name": name}) for name in ("root", "node")]
    steps += [("user/add", {"name": name, "password": "sesame"}) for name in ("root", "node")]
    steps += [("user/grant", {"user": name, "role": name}) for name in ("root", "node")]
    steps += [("role/grant", {"name": "node", "perm": {"permType": "READWRITE", **keys}})]
    for path, request in [*steps, ("enable", {})]:
        assert "error" not in etcd.post(f"auth/{path}", **request)


def test_etcd_with_tls_and_a_login(lab):
    lab.etcd = etcd = lab.new_etcd()
    server, client = lab.authority.issue("etcd"), lab.authority.issue("client", has_name=False)
    etcd.url = etcd.url.replace("http:", "https:")
    etcd.context = lab.authority.context(client)
    etcd.flags = [f"--{kind}-client-urls={etcd.url}" for kind in ("listen", "advertise")]
    etcd.flags += [f"--cert-file={server.cert}", f"--key-file={server.key}", "--bcrypt-cost=4"]
    etcd.flags += [f"--trusted-ca-file={lab.authority.cert}", "--client-cert-auth"]
    guard(etcd.start())

    east = Cluster(lab, "east", 1)
    (node,) = east.nodes
    password = lab.folder / "password"
    password.write_text("a-wrong-secret\n")
    remedies = [
        ("certificate", {"etcd-ca": lab.authority.cert}),
        (f"etcd at {etcd.url}", {"etcd-cert": client.cert, "etcd-key": client.key}),
        ("it asks for a login", {"etcd-user": "node", "etcd-password-file": password}),
        ("authentication failed", {}),
    ]
    for problem, remedy in remedies:
        node.log_path.unlink(missing_ok=True)
        node.launch()
        eventually(lambda problem=problem: problem in node.log)
        assert not node.answers("/readyz")
        node.close()
        node.config["cluster"].update({key: str(value) for key, value in remedy.items()})
    assert "a-wrong-secret" not in node.log

    password.write_text("sesame\n")
    east.start().call("SET", "k", "v")

    etcd.kill()  # it forgets its tokens
    wait_until_none_serves(east)
    etcd.start()
    assert east.call("GET", "k") == b"v"
