"""The same commands go to a real Redis 7.0 and to a node, and must get the same replies.

TOMBSHIP_SEEDS=N tries N seeds in place of the usual few.
"""

import contextlib
import os
import random
from pathlib import Path

import pytest
from harness.random_commands import KEYS, LONE_SHAPES, RandomCommands
from harness.real_redis import real_redis
from harness.wire import Wire, parse_reply, request

SEEDS = range(int(os.environ.get("TOMBSHIP_SEEDS", "2")))
STEPS = 2500
DATABASES = 2
SCRIPTS = (Path(__file__).parent / "scripts_like_redis.txt").read_text()

# How far apart two servers' readings of one deadline may be.
SLACK = {b"TTL": 120, b"EXPIRETIME": 120, b"PTTL": 120_000, b"PEXPIRETIME": 120_000}

IN_TRANSACTION = "WATCH <key> \n MULTI|UNWATCH \n SELECT <database> \n FLUSHDB"
RELAYS = [
    b"return redis.call(unpack(ARGV))",
    b"return redis.pcall(unpack(ARGV))",
    b"redis.setresp(3) return redis.pcall(unpack(ARGV))",
]


def outline(reply):
    """Its types and sizes."""
    kind, content = reply
    if isinstance(content, list):
        return kind, [outline(element) for element in content]
    return reply if kind == b"-" else kind


def in_order(reply, width=1):
    kind, elements = reply
    if not isinstance(elements, list):
        return reply
    return kind, sorted(elements[n : n + width] for n in range(0, len(elements), width))


def agree(words, ours, theirs):
    """Leaves aside only what two servers of Redis would not agree on either."""
    name = words[0].upper()
    if ours == theirs:
        return True
    if ours[0] != theirs[0] or ours[0] == b"-":
        return False

    if name.startswith(b"EVAL") and words[1] in RELAYS:
        is_table = words[1] == RELAYS[-1] and words[3].upper() == b"HGETALL"
        return (
            in_order(ours, 2) == in_order(theirs, 2) if is_table else agree(words[3:], ours, theirs)
        )
    if name in SLACK:
        times = int(ours[1]), int(theirs[1])
        return min(times) > 0 and abs(times[0] - times[1]) <= SLACK[name]
    if name == b"KEYS":
        return in_order(ours) == in_order(theirs)
    if name == b"SCAN":
        return list(map(in_order, ours[1])) == list(map(in_order, theirs[1]))
    return name in (b"RANDOMKEY", b"HRANDFIELD", b"HELLO") and outline(ours) == outline(theirs)


class Pair:
    """A connection to each server."""

    def __init__(self, wires, history):
        self.wires = wires
        self.history = history

    def exchange(self, words):
        self.history.append(words)
        for wire in self.wires:
            wire.send(request(*words))
        return [parse_reply(wire.reply()) for wire in self.wires]

    def expect_agreement(self, words, ours, theirs):
        story = "\n".join(map(repr, self.history[-20:]))
        assert agree(words, ours, theirs), f"{story}\n\n{words}\nnode:  {ours}\nRedis: {theirs}"

    def __call__(self, *words):
        words = [word if isinstance(word, bytes) else str(word).encode() for word in words]
        ours, theirs = self.exchange(words)
        self.expect_agreement(words, ours, theirs)
        return ours

    def transaction(self, commands):
        self("MULTI")
        queued = [words for words in commands if self(*words) == (b"+", b"QUEUED")]
        ours, theirs = self.exchange([b"EXEC"])
        if not isinstance(ours[1], list) or not isinstance(theirs[1], list):
            self.expect_agreement([b"EXEC"], ours, theirs)
            return
        for replies in zip(queued, ours[1], theirs[1], strict=True):
            self.expect_agreement(*replies)


@pytest.fixture
def pairs(lab):
    site = lab.site("east", commit="async", segment_size="32KiB", max_record_size="16KiB")
    site.add_namespace("second", storage="memory")
    site.start()

    history = []
    with contextlib.ExitStack() as stack:
        ports = site.resp_port, stack.enter_context(real_redis(lab, DATABASES))
        yield [Pair([stack.enter_context(Wire(port)) for port in ports], history) for _ in range(2)]


def command_or_script(commands):
    words = commands.command()
    if commands.random.random() < 0.8:
        return words
    name = commands.random.choice([b"EVAL", b"EVAL", b"EVAL_RO"])
    return [name, commands.random.choice(RELAYS), b"0", *words]


@pytest.mark.parametrize("seed", SEEDS)
def test_random_commands_get_the_replies_of_redis(pairs, seed):
    commands = RandomCommands(seed, DATABASES)
    for _ in range(STEPS):
        pair = commands.random.choice(pairs)
        roll = commands.random.random()
        if roll < 0.1:
            pair(*commands.command(LONE_SHAPES))
        elif roll < 0.2:
            queued = [command_or_script(commands) for _ in range(commands.random.randrange(5))]
            if roll < 0.12:
                queued.insert(0, commands.command(IN_TRANSACTION))
            pair.transaction(queued)
        else:
            pair(*command_or_script(commands))

    for database in range(DATABASES):
        pairs[0]("SELECT", database)
        for key in KEYS:
            for name in ("GET", "HGETALL", "PEXPIRETIME"):
                pairs[0](name, key)


@pytest.mark.parametrize("protocol", [2, 3])
def test_scripts_get_the_replies_of_redis(pairs, protocol):
    pair = pairs[0]
    pair("HELLO", protocol)
    pair("HSET", "h", "f", 1)
    for line in SCRIPTS.splitlines():
        script = line.replace("¶", "\n")
        for name in ("EVAL", "EVAL_RO"):
            pair(name, script, 1, "k", "one", b"\0\xff")

        kind, sha = pair("SCRIPT", "LOAD", script)
        if kind == b"$":
            pair("EVALSHA", sha, 0)
            pair("EVALSHA_RO", sha, 2, "k", "h")
            pair("SCRIPT", "EXISTS", sha.upper(), "x")

    for count in ("x", -1, 1, 0):
        for words in (("EVAL", "return 1"), ("EVALSHA", "a"), ("EVALSHA", "a" * 40)):
            pair(*words, count)
    for words in (("KILL",), ("FLUSH", "x"), ("FLUSH", "ASYNC"), ("EXISTS", sha), ("LOAD",)):
        pair("SCRIPT", *words)


PATTERN_PARTS = r"""
    a a b 1 . . %a %d %s %W %z %. %% * * + - ? ( ( ) ) () ^ $ [ab] [^a] [a-c] [%d-] []] [ ] %
    %1 %2 %0 %bab %b() %b %f[a] %f[%W] %f
"""
SEARCHES = [
    "return {string.find(ARGV[1], ARGV[2], ARGV[3])}",
    "return {string.find(ARGV[1], ARGV[2], ARGV[3], true)}",
    "return {string.match(ARGV[1], ARGV[2], ARGV[3])}",
    "local all = {} for a, b in ARGV[1]:gmatch(ARGV[2]) do all[#all + 1] = {a, b} end return all",
    "return {string.gsub(ARGV[1], ARGV[2], '<%0%1%%>')}",
    "return {string.gsub(ARGV[1], ARGV[2], '%2%', ARGV[3])}",
    "return {string.gsub(ARGV[1], ARGV[2], {a = 1, b = true, [2] = 'two'})}",
    "return {string.gsub(ARGV[1], ARGV[2], function(a, b) return b end)}",
]


@pytest.mark.parametrize("seed", SEEDS)
def test_random_lua_patterns_match_as_in_redis(pairs, seed):
    rng = random.Random(seed)
    for _ in range(STEPS // 2):
        text = "".join(rng.choices("aaabb1 .()]\0", k=rng.randrange(10)))
        pattern = "".join(rng.choices(PATTERN_PARTS.split(), k=rng.randrange(6)))
        pairs[0]("EVAL", rng.choice(SEARCHES), 0, text, pattern, rng.randint(-4, 6))


def random_lua_value(rng, depth=0):
    roll = rng.random()
    if roll < 0.4:
        return f"{rng.choice('- ')}2^{rng.choice([0, 5, 7, 8, 15, 16, 31, 32, 52, 70])} + " + str(
            rng.choice([-1, 0, 1, 0.5, 0.1])
        )
    if roll < 0.6 or depth == 2:
        return rng.choice(["true", "false", *(f"('x'):rep({n})" for n in (0, 31, 32, 255, 256))])
    if roll < 0.7:
        return f"{{[{rng.choice(['2', '1.5', repr('key')])}] = {random_lua_value(rng, depth + 1)}}}"
    items = (random_lua_value(rng, depth + 1) for _ in range(rng.choice([0, 1, 2, 15, 16])))
    return f"{{{', '.join(items)}}}"


@pytest.mark.parametrize("seed", SEEDS)
def test_random_values_are_packed_as_in_redis(pairs, seed):
    rng = random.Random(seed)
    for _ in range(STEPS // 10):
        value = random_lua_value(rng)
        pairs[0]("EVAL", f"return cjson.encode(cjson.decode(cjson.encode({value})))", 0)
        _, packed = pairs[0]("EVAL", f"return cmsgpack.pack({value})", 0)
        cut = packed[: rng.choice([len(packed), rng.randrange(len(packed))])]
        pairs[0]("EVAL", "return cjson.encode({cmsgpack.unpack(ARGV[1])})", 0, cut)

        fields = "b B h H i I2 i3 l L T f d x c1 s < > ! !2"
        layout = " ".join(rng.choices(fields.split(), k=4))
        numbers = ", ".join(str(rng.choice([1, -2, 300, 70000, 2**40, 1.5])) for _ in range(4))
        script = f"""
            local packed = struct.pack('{layout}', {numbers})
            return {{packed, cjson.encode({{struct.unpack('{layout}', packed)}})}}"""
        pairs[0]("EVAL", script, 0)
