import sys
import time

import redis

ITEMS = 50
PAUSE_SECONDS = 0.02
SCRIPT = "return redis.call('INCRBY', KEYS[1], ARGV[1])"
ACCOUNT = "{redis-py}:account"

client = redis.RedisCluster("127.0.0.1", int(sys.argv[1]))
errors = 0


def insist(command, *arguments):
    global errors
    while True:
        try:
            return command(*arguments)
        except (redis.RedisError, redis.exceptions.RedisClusterException):
            errors += 1
            time.sleep(PAUSE_SECONDS)


items = [f"redis-py:item:{number}" for number in range(ITEMS)]
pipeline = client.pipeline()
for item in items:
    pipeline.set(item, "x")
print("spread", sum(pipeline.execute()))

transaction = client.pipeline(transaction=True)
transaction.incrby(ACCOUNT, 5).hset("{redis-py}:owner", "name", "Ada")
print("transaction", *transaction.execute())
print("scan", len(set(client.scan_iter("redis-py:item:*", count=1000))))
print("script", client.register_script(SCRIPT)(keys=[ACCOUNT], args=[10]), flush=True)

written = 0
while not insist(client.get, "stop"):
    insist(client.set, f"redis-py:load:{written}", written)
    written += 1
    time.sleep(PAUSE_SECONDS)
print("found", sum(insist(client.get, item) == b"x" for item in items))
print("wrote", written, "errors", errors)
