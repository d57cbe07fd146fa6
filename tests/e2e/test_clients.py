"""Real Redis clients at their default settings. tests/clients/README.md has the steps."""

import pytest
from harness.clients import ENVIRONMENT, INSTALLED, PYTHON, SOURCES
from harness.project import JAVA, run

CLIENTS = {
    "redis-cli": [SOURCES / "redis-cli"],
    "redis-py": [PYTHON, SOURCES / "redis_py.py"],
    "ioredis": ["node", SOURCES / "ioredis.js"],
    "go-redis": [INSTALLED / "go-redis"],
    "jedis": [*JAVA, INSTALLED / "jars/*", SOURCES / "JedisSteps.java"],
}


@pytest.mark.parametrize("client", CLIENTS)
def test_a_client_runs_a_pipeline_a_transaction_a_scan_and_a_script(site, client):
    output = run(*CLIENTS[client], site.resp_port, env=ENVIRONMENT)

    # Jedis's logging library says that it has nowhere to log.
    assert [line for line in output.splitlines() if not line.startswith("SLF4J")] == [
        "pipeline 251 249",
        "transaction 5 1",
        "conflict aborted",
        "scan 250",
        "script 16",
    ]

    site.kill()
    site.start()
    assert site.redis.dbsize() == 251
    assert site.redis.mget("account:a", "item:0", "item:1") == [b"16", None, b"1"]
    assert site.redis.hgetall("account:b") == {b"name": b"Ada"}


def test_the_lock_of_redis_py_excludes_extends_and_expires(site):
    assert run(PYTHON, SOURCES / "redis_py_lock.py", site.resp_port).splitlines() == [
        "count 100",
        "acquired True False",
        "extended True True",
        "reacquired True True",
        "taken after its time True",
        "not released by its old owner True",
        "locked False",
    ]
