"""The sandbox of scripts, and its limits. `test_resp_differential.py` has their replies."""

import concurrent.futures

import pytest
import redis
from harness import eventually
from harness.wire import Wire, request

WRITES = "redis.call('del', 'kept') redis.call('set', 'new', 1) "
DOUBLING = "local t = {('x'):rep(2^20)} for i = 1, 60 do t = {t, t} end "

ENDLESS = [
    "while true do pcall(function() while true do end end) end",
    "local function spin() while true do end end while true do xpcall(spin, spin) end",
    "while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
    "return ('a'):rep(100):find(('a*'):rep(100) .. 'b')",
    "local t, s = {}, ('x'):rep(2^24) for i = 1, 1e6 do t[i] = s end table.sort(t)",
    "while true do redis.call('incr', 'n') end",
]


def expect_untouched(site):
    assert site.redis.keys() == [b"kept"]
    assert site.redis.eval("return redis.call('get', 'kept')", 0) == b"1"


@pytest.mark.slow
def test_a_script_that_never_ends_is_stopped_and_undone(lab):
    def run(site, script):
        site.redis.set("kept", 1)
        with pytest.raises(redis.ResponseError, match="may run for 5s at most"):
            site.redis.eval(WRITES + script, 0)
        expect_untouched(site)

    sites = lab.start(*(lab.site(f"site{n}") for n in range(len(ENDLESS))))
    with concurrent.futures.ThreadPoolExecutor(len(sites)) as pool:
        list(pool.map(run, sites, ENDLESS))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "limit"),
    [
        ("local s = 'x' while true do pcall(function() s = s .. s end) end", "256MiB of memory"),
        (DOUBLING + "return t", "reply would be larger"),
        ("local s = ('x'):rep(2^20) for i = 1, 300 do redis.pcall('set', i, s) end", "256MiB"),
    ],
)
def test_a_script_that_takes_too_much_is_undone(site, script, limit):
    site.redis.set("kept", 1)

    # On a slow machine its time can be up first.
    with pytest.raises(redis.ResponseError, match=f"{limit}|may run for"):
        site.redis.eval(WRITES + script, 0)
    expect_untouched(site)


def test_awkward_scripts_get_an_error(site):
    sparse = "local t = {1, 2, 3, 4, [5] = 5} for i = 28, 0, -1 do t[5 * 2^i] = 1 end "
    for script, problem in (
        (b"\x1bLua\x51\x00\x01\x04\x08\x04\x08\x00", "not bytecode"),
        ("assert(loadstring('\\27Lua'))", "not bytecode"),
        ("return string.dump(function() end)", "attempt to call field 'dump'"),
        ("error({})", "unknown error"),
        ("return unpack({1}, -2^31, 2^31 - 1)", "too many results"),
        ("table.insert({}, -2^31, 1)", "out of bounds"),
        (sparse + "assert(#t > 2^26, 'table too sparse') table.remove(t, 1)", "too sparse"),
        ("return ('a'):rep(3e5):find(('.?'):rep(3e5))", "too complex"),
        ("return " + "{" * 1000 + "}" * 1000, "too many syntax levels"),
        (DOUBLING + "return cjson.encode(t)", "more than 32MiB"),
        ("return cjson.decode(('['):rep(1e5))", "too many nested"),
        ("local s = ('x'):rep(2^25) return cmsgpack.pack(s, s, s)", "too large"),
        ("return cmsgpack.unpack(('\\145'):rep(1e5))", "nested too deeply"),
        ("return cmsgpack.unpack('\\221\\255\\255\\255\\255')", "Missing bytes"),
        ("return struct.unpack('bc0', '\\255')", "too short"),
        ("return struct.pack('i99999999999', 1)", "overflow"),
        ("redis.set_repl(redis.REPL_NONE)", "every write ships"),
    ):
        with pytest.raises(redis.ResponseError, match=problem):
            site.redis.eval(script, 0)
    assert site.redis.eval("return bit.tohex(255, -2^31)", 0) == b"000000FF"
    assert site.redis.eval("return (''):rep(2^31 - 1)", 0) == b""


def test_nothing_that_reaches_outside_the_script_is_there(site):
    names = "io os debug package require module dofile loadfile load print getfenv setfenv newproxy"
    for name in names.split():
        with pytest.raises(redis.ResponseError, match=f"nonexistent global variable '{name}'"):
            site.redis.eval(f"return {name}", 0)


def test_a_script_leaves_nothing_behind_for_the_next(site):
    for script in (
        "tostring = nil",
        "loadstring('tostring = nil')()",
        "coroutine.wrap(function() tostring = nil end)()",
        "rawset(redis, 'call', 1)",
        "setmetatable(cjson, nil)",
        "getmetatable(_G).__index = {}",
        "getmetatable('').__index = {}",
        "getmetatable('').__index.upper = nil",
        "table.insert(_G, 1)",
    ):
        with pytest.raises(redis.ResponseError, match=r"readonly table|attempt to index"):
            site.redis.eval(script, 0)

    site.redis.eval("redis.setresp(3) KEYS[1] = 'left' collectgarbage('stop')", 0)
    check = "return {tostring(redis.call('get', 'none')):upper(), #KEYS}"
    assert site.redis.eval(check, 0) == [b"FALSE", 0]

    litter = "for i = 1, 300 do local s = ARGV[1] .. i end return 1"
    assert site.redis.eval(litter, 0, bytes(1 << 20)) == 1


def test_a_deep_reply_ends_in_an_error(site):
    with Wire(site.resp_port) as wire:
        wire.send(b'EVAL "local t = {} t[1] = t return t" 0\r\nQUIT\r\n')
        assert wire.rest() == b"*1\r\n" * 1000 + b"-ERR reached lua stack limit\r\n+OK\r\n"


def test_the_oldest_scripts_are_forgotten_and_clients_load_them_again(site):
    first = site.redis.register_script("return 'first'")
    assert first() == b"first"

    names = [site.redis.script_load(f"return {n} --" + "x" * (8 << 20)) for n in range(9)]
    assert site.redis.script_exists(first.sha, names[0], names[-1]) == [False, False, True]
    assert site.redis.evalsha(names[-1], 0) == 8
    assert first() == b"first"


def test_what_a_script_logs_is_bounded_and_stays_on_its_line(site):
    site.redis.eval("for i = 1, 500 do redis.log(redis.LOG_WARNING, 'a\\nb', i) end", 0)
    site.stop()
    assert site.log.count("a script says: a\\x0ab ") == 100


def test_others_are_served_between_the_slow_scripts_of_a_pipeline(site):
    slow = "for i = 1, 2e6 do end return redis.call('incr', 'n')"
    with Wire(site.resp_port) as wire, Wire(site.resp_port) as other:
        other("PING")
        wire.send(request("EVAL", slow, 0) * 20)
        seen = set()
        eventually(lambda: seen.add(other("GET", "n")) or b"$2\r\n20\r\n" in seen)
    assert seen - {b"$-1\r\n", b"$2\r\n20\r\n"}
