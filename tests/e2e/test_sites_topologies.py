"""Any shape of links works with no setting."""

import itertools

import pytest
from harness import stays
from harness.streams import (
    after_requests,
    all_hold,
    contents,
    reap_all,
    share,
    some_records,
    stream,
    wait_shipped,
)

# Each link is two letters: from, and to.
TOPOLOGIES = {
    "one-way": "ab",
    "pair": "ab ba",
    "chain": "ab bc",
    "two-way-chain": "ab ba bc cb",
    "ring": "ab bc ca",
    "star": "ab ba ac ca ad da",
    "mesh": "ab ba ac ca bc cb",
}


def start(lab, links: list[str]) -> dict:
    sites = {name: lab.site(name) for name in sorted(set("".join(links)))}
    for source, target in links:
        lab.link(sites[source], sites[target])
    lab.start(*sites.values())
    return sites


def upstream(name: str, links: list[str]) -> set[str]:
    """The sites with a path to this one, and itself."""
    found = {name}
    for _ in links:
        found |= {source for source, target in links if target in found}
    return found


def records_of(names) -> dict[str, bytes]:
    return dict(itertools.chain.from_iterable(some_records(name).items() for name in names))


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_changes_follow_every_path_once_and_tombstones_go(lab, topology):
    links = TOPOLOGIES[topology].split()
    sites = start(lab, links)
    wait_shipped(*sites.values())
    for name, site in sites.items():
        site.write(some_records(name))
    for name, site in sites.items():
        all_hold(records_of(upstream(name, links)), site)

    wait_shipped(*sites.values())
    for source, target in links:
        owed = records_of(upstream(source, links) - {target})
        assert stream(sites[source], target)["shipped_records_total"] <= len(owed)

    for name, site in sites.items():
        site.delete(some_records(name))
    all_hold({}, *sites.values())
    reap_all(*sites.values())


@pytest.mark.parametrize("topology", ["ring", "mesh"])
def test_links_fall_quiet_when_the_writes_stop(lab, topology):
    links = TOPOLOGIES[topology].split()
    sites = start(lab, links)
    share(some_records("user"), *sites.values())
    wait_shipped(*sites.values())

    def shipped() -> list[int]:
        return [stream(sites[source], target)["shipped_records_total"] for source, target in links]

    stays(shipped, shipped(), until=after_requests(sites["a"].links["b"], 3))


def test_a_third_site_relays_around_a_broken_link(lab):
    east, west, north = sites = lab.mesh("east", "west", "north")
    share({"doomed": b"value"}, east, west, north)
    east.links["west"].cut()
    west.links["east"].cut()

    east.batch([("SET", "from-east", 1), ("DEL", "doomed")])
    west.redis.set("from-west", 2)
    all_hold({"from-east": b"1", "from-west": b"2"}, *sites)


def test_a_destination_added_to_a_full_site_is_filled(lab):
    east, west = lab.mesh("east", "west")
    share(some_records("east", 500), east, west)
    share(some_records("west", 500), west, east)

    north = lab.site("north").start()
    lab.link(east, north)
    all_hold(contents(east.restart()), north)


def test_each_namespace_ships_to_its_namesake(lab):
    east, west = lab.site("east"), lab.site("west")
    for site, names in ((east, ("one", "two")), (west, ("two", "one"))):
        for name in names:
            site.add_namespace(name)
    lab.link(east, west)
    lab.start(east, west)

    client = east.client(db=1)
    client.set("key", "of one")
    assert client.execute_command("WAITSHIP", 20000) == 1
    assert [west.client(db).get("key") for db in range(3)] == [None, None, b"of one"]
