"""WAITSHIP, with which a client waits for another datacenter."""

from harness import eventually
from harness.wire import Wire, request


def test_waitship_returns_once_the_destination_has_the_write(lab):
    east, west = lab.mesh("east", "west")
    with Wire(east.resp_port) as wire:
        for n in range(20):
            wire("SET", "k", n)
            assert wire("WAITSHIP", 0) == b":1\r\n"
            assert west.redis.get("k") == b"%d" % n

        wire("FLUSHALL")
        assert wire("WAITSHIP", 0, "west") == b":1\r\n"
        assert west.redis.get("k") is None


def test_waitship_counts_the_destinations_that_have_the_writes(lab):
    east, west, north = (lab.site(name) for name in ("east", "west", "north"))
    lab.link(east, west)
    lab.link(east, north)
    lab.start(east, west, north)
    east.links["north"].cut()

    with Wire(east.resp_port) as wire, Wire(east.resp_port) as idle:
        wire("SET", "k", "v")
        assert wire("WAITSHIP", 0, "west", "west") == b":1\r\n"
        assert west.redis.get("k") == b"v"
        assert wire("WAITSHIP", 20_000, "west") == b":1\r\n"
        assert wire("WAITSHIP", 50) == b":1\r\n"
        assert wire("WAITSHIP", 50, "north") == b":0\r\n"
        assert idle("WAITSHIP", 0) == b":2\r\n"

        wire.send(request("PING") + request("WAITSHIP", 0) + request("SET", "later", "v"))
        assert wire.reply() == b"+PONG\r\n"
        assert east.redis.get("later") is None

        east.links["north"].heal()
        assert [wire.reply(), wire.reply()] == [b":2\r\n", b"+OK\r\n"]
        assert north.redis.get("k") == b"v"
        assert wire("WAITSHIP", 20_000) == b":2\r\n"


def test_waitship_does_not_count_a_destination_that_lacks_the_namespace(lab):
    east, west = lab.site("east"), lab.site("west")
    east.add_namespace("local")
    lab.link(east, west, namespaces=["default"])
    lab.start(east, west)

    with Wire(east.resp_port) as wire:
        wire("SET", "k", "v")
        wire("SELECT", 1)
        assert wire("WAITSHIP", 0) == b":1\r\n"
        assert west.redis.get("k") == b"v"

        wire("SET", "k", "v")
        assert wire("WAITSHIP", 0) == b":0\r\n"


def test_a_waiting_client_can_leave_and_does_not_delay_a_stop(lab):
    east, _ = lab.mesh("east", "west")
    east.links["west"].cut()

    with Wire(east.resp_port) as staying:
        with Wire(east.resp_port) as leaving:
            for wire in (staying, leaving):
                wire.send(request("SET", "k", "v") + request("WAITSHIP", 0))
                assert wire.reply() == b"+OK\r\n"

        eventually(lambda: east.redis.info()["connected_clients"], 2)
        east.stop()
        assert staying.rest() == b""


def test_waitship_checks_its_arguments(site):
    with Wire(site.resp_port) as wire:
        assert wire("WAITSHIP", 0) == b":0\r\n"
        assert wire("WAITSHIP", -1) == b"-ERR timeout is negative\r\n"
        assert wire("WAITSHIP", "x") == b"-ERR timeout is not an integer or out of range\r\n"
        assert wire("WAITSHIP", 0, "west") == b"-ERR no destination is named 'west'\r\n"
