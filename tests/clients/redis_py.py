import sys

import redis

ITEMS = 250
SCRIPT = "redis.call('DEL', KEYS[2]) return redis.call('INCRBY', KEYS[1], ARGV[1])"

client = redis.Redis("127.0.0.1", int(sys.argv[1]))

with client.pipeline(transaction=False) as pipeline:
    for number in range(ITEMS):
        pipeline.set(f"item:{number}", number)
    replies = pipeline.get(f"item:{ITEMS - 1}").execute()
print("pipeline", len(replies), replies[-1].decode())

replies = client.pipeline().incrby("account:a", 5).hset("account:b", "name", "Ada").execute()
print("transaction", *replies)

with client.pipeline() as transaction:
    transaction.watch("account:a")
    client.incr("account:a")
    transaction.multi()
    try:
        print("conflict", transaction.delete("account:a").execute())
    except redis.WatchError:
        print("conflict aborted")

print("scan", len(set(client.scan_iter("item:*"))))
print("script", client.register_script(SCRIPT)(keys=["account:a", "item:0"], args=[10]))
