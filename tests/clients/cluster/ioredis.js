const { setTimeout: sleep } = require("node:timers/promises");
const Redis = require("ioredis");

const ITEMS = 50;
const PAUSE_MS = 20;
const SCRIPT = "return redis.call('INCRBY', KEYS[1], ARGV[1])";
const ACCOUNT = "{ioredis}:account";

let errors = 0;

async function insist(command) {
  for (;;) {
    try {
      return await command();
    } catch {
      errors++;
      await sleep(PAUSE_MS);
    }
  }
}

function count(replies, wanted) {
  return replies.filter((reply) => reply === wanted).length;
}

async function main(client) {
  const items = Array.from({ length: ITEMS }, (_, number) => `ioredis:item:${number}`);
  console.log(`spread ${count(await Promise.all(items.map((key) => client.set(key, "x"))), "OK")}`);

  const transaction = client.multi().incrby(ACCOUNT, 5).hset("{ioredis}:owner", "name", "Ada");
  const replies = await transaction.exec();
  console.log(`transaction ${replies.map(([error, value]) => error ?? value).join(" ")}`);

  const keys = new Set();
  for (const master of client.nodes("master")) {
    for await (const page of master.scanStream({ match: "ioredis:item:*", count: 1000 })) {
      page.forEach((key) => keys.add(key));
    }
  }
  console.log(`scan ${keys.size}`);

  client.defineCommand("add", { numberOfKeys: 1, lua: SCRIPT });
  console.log(`script ${await client.add(ACCOUNT, 10)}`);

  let written = 0;
  for (; !(await insist(() => client.get("stop"))); written++) {
    await insist(() => client.set(`ioredis:load:${written}`, written));
    await sleep(PAUSE_MS);
  }
  const values = await Promise.all(items.map((key) => insist(() => client.get(key))));
  console.log(`found ${count(values, "x")}`);
  console.log(`wrote ${written} errors ${errors}`);
  client.disconnect();
}

main(new Redis.Cluster([{ host: "127.0.0.1", port: Number(process.argv[2]) }]));
