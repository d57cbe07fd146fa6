"""Random Redis commands, with awkward arguments, on a few keys."""

import itertools
import random
import re

KEYS = [b"a", b"b", b"c", b"set:d", b"set:e", b"\x00\xff\r\n", b"A", b""]
FIELDS = [b"f", b"g", b"h", b"value", b"\x00", b"1", b""]
LIMITS = [2**63 - 1, -(2**63), 2**63, -(2**63) + 1, 2**62, 2**32, -(2**32)]
NOT_INTEGERS = ["", " 1", "1 ", "+1", "01", "-0", "1.0", "x", "0x10", "1\0"]
FLOATS = "1.5 -0.1 .5 5. 1e3 1e-20 -0.0 0x1p4 1e300 1e4000 1e5000 inf -inf nan 1e 3.0e0"
PATTERNS = ["*", "?", "a", "[a-c]", "[^a]", "set:*", "*:?", "\\a", "[", "[c-a]", "*\0*", "", "*e*"]

# In a shape, <name> is an argument of that kind, [...] may be left out, and {...} comes 1 to 3
# times. a|b is either word.
SHAPES = """
    SET <key> <value> [NX|XX] [GET] [<expiry>] [KEEPTTL|GET|NX|XX]
    SET <key> <value> [<expiry>] [<expiry>]
    SET <key> <value>
    SET <key> <integer>
    GET|GETDEL|STRLEN|INCR|DECR <key>
    GETEX <key> [<expiry>] [PERSIST]
    GETSET|SETNX|APPEND <key> <value>
    SETEX <key> <seconds> <value>
    PSETEX <key> <milliseconds> <value>
    MGET|EXISTS|TOUCH|DEL|UNLINK {<key>}
    MSET|MSETNX {<key> <value>}
    GETRANGE|SUBSTR <key> <integer> <integer>
    SETRANGE <key> <offset> <value>
    SETBIT <key> <offset> 0|1|1|2|01
    GETBIT <key> <offset>
    BITCOUNT <key> [<integer> <integer> [BYTE|BIT|bit|x]]
    INCRBY|DECRBY <key> <integer>
    INCRBYFLOAT <key> <float>
    HSET|HMSET <key> {<field> <value>}
    HSET|HSETNX <key> <field> <value>
    HGET|HEXISTS|HSTRLEN <key> <field>
    HMGET|HDEL <key> {<field>}
    HGETALL|HKEYS|HVALS|HLEN <key>
    HINCRBY <key> <field> <integer>
    HINCRBYFLOAT <key> <field> <float>
    HRANDFIELD <key> [<draws> [WITHVALUES|x]]
    HSCAN <key> 0|7|x|-1 [MATCH <pattern>] [COUNT <integer>] [TYPE hash]
    TYPE|PERSIST|TTL|PTTL|EXPIRETIME|PEXPIRETIME <key>
    RENAME|RENAMENX <key> <key>
    COPY <key> <key> [REPLACE]
    RANDOMKEY
    KEYS <pattern>
    SCAN 0|0|0|x COUNT 1000|1000|0 [MATCH <pattern>] [TYPE string|HASH|list]
    EXPIRE <key> <seconds> [NX|XX|GT|LT] [XX|GT|LT|x]
    PEXPIRE <key> <milliseconds> [NX|XX|GT|LT]
    EXPIREAT <key> <moment> [NX|XX|GT|LT]
    PEXPIREAT <key> <moment_ms> [NX|XX|GT|LT]
    ECHO|PING [<value>]
"""

# These would write to a second namespace, or change the protocol, in a transaction or a script.
LONE_SHAPES = """
    MOVE <key> <database>
    COPY <key> <key> DB <database> [REPLACE]
    SELECT <database>
    HELLO 2|3|4|x [SETNAME app|<value>]
    CLIENT SETNAME|GETNAME [<value>]
    WATCH {<key>}
    WATCH <key>
    UNWATCH|DISCARD|EXEC|RESET
    FLUSHDB [SYNC|ASYNC|x]
    COMMAND GETKEYS GET|MSET|RENAME|DEL|EVAL|PING|x {<key> <database>}
"""


def lines_of(text: str) -> list[str]:
    return [line.strip() for line in text.strip().splitlines()]


class RandomCommands:
    def __init__(self, seed: int, databases: int) -> None:
        self.random = random.Random(seed)
        self._databases = databases

        # No two lifetimes are close, so that GT and LT do not depend on the servers' timing.
        self._lifetimes = (
            (n * 7919 % 1_000_003) * 1000 for n in itertools.count(self.random.randint(1, 1000))
        )

    def command(self, shapes: str = SHAPES) -> list[bytes]:
        words = self._expand(self.random.choice(lines_of(shapes)))
        slip = self.random.random()
        if slip < 0.02 and len(words) > 1:
            words.pop()
        elif slip < 0.04:
            words.append(b"extra")
        elif slip < 0.1:
            words[0] = words[0].lower()
        return words

    def _expand(self, shape: str) -> list[bytes]:
        while "[" in shape:
            shape = re.sub(r"\[([^][]*)\]", lambda m: m[1] * (self.random.random() < 0.4), shape)
        shape = re.sub(r"\{(.*?)\}", lambda m: f"{m[1]} " * self.random.randint(1, 3), shape)

        words = []
        for choices in shape.split():
            word = self.random.choice(choices.split("|"))
            value = getattr(self, f"_{word[1:-1]}")() if word.startswith("<") else word
            words += value if isinstance(value, list) else [value]
        return [word if isinstance(word, bytes) else str(word).encode() for word in words]

    def _usually(self, usual: object, *odd: object) -> object:
        return usual if self.random.random() < 0.8 else self.random.choice(odd)

    def _key(self) -> bytes:
        return self.random.choice(KEYS)

    def _field(self) -> bytes:
        return self.random.choice(FIELDS)

    def _pattern(self) -> str:
        return self.random.choice(PATTERNS)

    def _integer(self) -> object:
        return self._usually(self.random.randint(-20, 20), *LIMITS, *NOT_INTEGERS)

    def _float(self) -> object:
        return self._usually(self.random.choice(FLOATS.split()), self._integer())

    def _value(self) -> object:
        text = self.random.randbytes(self.random.choice([0, 1, 3, 20, 100]))
        return self.random.choice([text, text, self._integer(), self._float()])

    def _offset(self) -> object:
        return self._usually(self.random.randint(0, 200), -1, 2**32, 2**63 - 1, *NOT_INTEGERS)

    def _draws(self) -> object:
        return self._usually(self.random.randint(-9, 9), 2**63 - 1, -(2**63), 2**62, "x")

    def _database(self) -> object:
        return self._usually(self.random.randrange(self._databases), -1, 16, 2**32, "x")

    def _seconds(self) -> object:
        return self._usually(next(self._lifetimes), 0, -1, 2**63 - 1, -(2**63), 2**62, "x", "1.5")

    def _milliseconds(self) -> object:
        return self._usually(next(self._lifetimes) * 1000, 0, -1, 2**63 - 1, -(2**63), "x")

    def _moment(self) -> object:
        return self._usually(5 * 10**9 + self.random.randrange(3), 0, 1, -1, 2**62, -(2**62), "")

    def _moment_ms(self) -> object:
        return self._usually(5 * 10**12 + self.random.randrange(2000), 0, 1, -1, 2**62, "")

    def _expiry(self) -> list[object]:
        forms = {
            "EX": self._seconds,
            "px": self._milliseconds,
            "EXAT": self._moment,
            "PXAT": self._moment_ms,
        }
        name = self.random.choice(list(forms))
        return [name, forms[name]()]
