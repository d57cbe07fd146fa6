const Redis = require("ioredis");

const ITEMS = 250;
const SCRIPT = "redis.call('DEL', KEYS[2]) return redis.call('INCRBY', KEYS[1], ARGV[1])";

function values(replies) {
  return replies.map(([error, value]) => error ?? value);
}

async function main(client, other) {
  const pipeline = client.pipeline();
  for (let number = 0; number < ITEMS; number++) {
    pipeline.set(`item:${number}`, number);
  }
  const replies = values(await pipeline.get(`item:${ITEMS - 1}`).exec());
  console.log(`pipeline ${replies.length} ${replies.at(-1)}`);

  const transaction = client.multi().incrby("account:a", 5).hset("account:b", "name", "Ada");
  console.log(`transaction ${values(await transaction.exec()).join(" ")}`);

  await client.watch("account:a");
  await other.incr("account:a");
  console.log(`conflict ${(await client.multi().del("account:a").exec()) ?? "aborted"}`);

  const keys = new Set();
  for await (const page of client.scanStream({ match: "item:*" })) {
    page.forEach((key) => keys.add(key));
  }
  console.log(`scan ${keys.size}`);

  client.defineCommand("move", { numberOfKeys: 2, lua: SCRIPT });
  console.log(`script ${await client.move("account:a", "item:0", 10)}`);

  await Promise.all([client.quit(), other.quit()]);
}

const port = Number(process.argv[2]);
main(new Redis(port, "127.0.0.1"), new Redis(port, "127.0.0.1"));
