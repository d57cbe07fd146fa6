"""Clusters that ship to each other, and to lone nodes."""

import os

import pytest
from harness import eventually
from harness.cluster import Cluster
from harness.load import Load
from harness.streams import some_records

pytestmark = pytest.mark.slow


def bytes_between(lab, sources, targets):
    return sum(lab.network.bytes_sent[source, target] for source in sources for target in targets)


def check_that_records_cross_once(lab, source, target, prefix):
    records = {f"{prefix}:{number}": os.urandom(4000) for number in range(250)}
    ends = [getattr(site, "nodes", [site]) for site in (source, target)]
    before = bytes_between(lab, *ends) + bytes_between(lab, *reversed(ends))

    source.write(records | {f"{prefix}:last": "v"})
    eventually(lambda: target.read(records) == records)
    source.delete([f"{prefix}:last"])
    source.reap()  # so every stream has passed them

    crossed = bytes_between(lab, *ends) + bytes_between(lab, *reversed(ends)) - before
    assert 1 <= crossed / sum(map(len, records.values())) < 1.5


def test_three_nodes_and_a_lone_one_ship_to_each_other(lab):
    east, west = Cluster(lab, "east", 3, relayed=True), lab.site("west")
    east.add_destination("west", lab.network.url_to(west))
    west.add_destination("east", east.urls[:1])
    west.launch()
    east.start()
    west.wait_ready()

    check_that_records_cross_once(lab, east, west, "from-east")
    check_that_records_cross_once(lab, west, east, "from-west")

    kept, deleted = some_records("kept"), some_records("deleted")
    west.write(deleted)
    eventually(lambda: east.read(deleted), deleted)
    east.nodes[0].kill()  # the only one that west was told of
    west.restart()
    west.write(kept)
    west.delete(deleted)
    eventually(lambda: east.read(kept | deleted), kept)

    east.start().reap()
    west.reap()
    assert east.read(kept | deleted) == kept
    assert east.total("records") == 2 * west.metric("records")


def test_three_nodes_and_two_are_both_written_to_through_failovers(lab):
    east, west = Cluster(lab, "east", 3, relayed=True), Cluster(lab, "west", 2, relayed=True)
    east.add_destination("west", west.urls)
    west.add_destination("east", east.urls[1:])
    west.launch()
    east.start()
    west.wait_balanced()

    check_that_records_cross_once(lab, east, west, "from-east")
    check_that_records_cross_once(lab, west, east, "from-west")

    with Load(east) as east_load, Load(west) as west_load:
        for load in (east_load, west_load):
            load.go_on()
        for site in (east, west):
            site.nodes[0].kill()
        for site in (east, west):
            eventually(
                lambda site=site: site.share(site.nodes[0], seen_by=site.nodes[1]).mastered, 0
            )
        for load in (east_load, west_load):
            load.go_on()
    east_load.check(west)
    west_load.check(east)

    gone = list(east.read(east_load.allowed))[:100]
    assert west.delete(gone) == len(gone)
    eventually(lambda: east.read(gone), {})
    east_load.allowed.update({key: {None} for key in gone})

    west.launch()
    east.start()
    west.wait_balanced()
    east.reap()
    west.reap()
    east_load.check(west)
    west_load.check(east)
    assert east.total("records") == west.total("records")


@pytest.mark.parametrize("by_certificate", [False, True])
def test_a_cluster_with_users_and_tls_replicates_and_ships(lab, by_certificate):
    east, west = Cluster(lab, "east", 2), lab.site("west")
    west.use_tls(lab.authority)
    west.add_user("from-east", "ship", site="east")
    login = {"user": "from-east", "password_file": str(west.password_file("from-east"))}
    east.add_destination("west", west.url, **login)
    for node in east.nodes:
        node.use_tls(lab.authority)
        if by_certificate:
            for peer in east.nodes:
                node.add_user(peer.name, "ship", site="east", certificate_name=peer.name)
        else:
            node.add_user("peer", "ship", site="east")
            password = str(node.password_file("peer"))
            node.config["cluster"].update({"user": "peer", "password-file": password})
    west.launch()
    east.start()

    records = some_records("kept")
    east.write(records)
    eventually(lambda: west.read(records), records)
    east.nodes[0].stop()
    assert east.read(records) == records
