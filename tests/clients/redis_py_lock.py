"""Threads that count under redis-py's own Lock, and each of its scripts."""

import sys
from concurrent.futures import ThreadPoolExecutor

import redis

THREADS = 4
ROUNDS = 25

client = redis.Redis("127.0.0.1", int(sys.argv[1]))


def count(_round):
    with client.lock("lock:count", timeout=600, sleep=0.001):
        client.set("count", int(client.get("count") or 0) + 1)


with ThreadPoolExecutor(THREADS) as pool:
    list(pool.map(count, range(THREADS * ROUNDS)))
print("count", client.get("count").decode())

lock, rival = client.lock("lock:one", timeout=600), client.lock("lock:one", timeout=600)
print("acquired", lock.acquire(), rival.acquire(blocking=False))
print("extended", lock.extend(600), client.ttl("lock:one") > 600)
print("reacquired", lock.reacquire(), client.ttl("lock:one") <= 600)

client.pexpire("lock:one", 1)
print("taken after its time", rival.acquire())
try:
    lock.release()
except redis.exceptions.LockNotOwnedError:
    print("not released by its old owner", rival.owned())
rival.release()
print("locked", rival.locked())
