import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import redis.clients.jedis.Jedis;
import redis.clients.jedis.RedisClient;

public class JedisSteps {
    static final int ITEMS = 250;
    static final String SCRIPT =
            "redis.call('DEL', KEYS[2]) return redis.call('INCRBY', KEYS[1], ARGV[1])";

    /** Uses both of the library's clients: the single connection, and the pool. */
    public static void main(String[] arguments) {
        int port = Integer.parseInt(arguments[0]);
        try (var client = new Jedis("127.0.0.1", port);
                var pool = RedisClient.create("127.0.0.1", port)) {
            var pipeline = client.pipelined();
            for (int number = 0; number < ITEMS; number++) {
                pipeline.set("item:" + number, String.valueOf(number));
            }
            pipeline.get("item:" + (ITEMS - 1));
            var replies = pipeline.syncAndReturnAll();
            System.out.println("pipeline " + replies.size() + " " + replies.get(ITEMS));

            try (var transaction = pool.multi()) {
                transaction.incrBy("account:a", 5);
                transaction.hset("account:b", "name", "Ada");
                replies = transaction.exec();
                System.out.println("transaction " + replies.get(0) + " " + replies.get(1));
            }

            client.watch("account:a");
            pool.incr("account:a");
            var doomed = client.multi();
            doomed.del("account:a");
            replies = doomed.exec();
            System.out.println("conflict " + (replies == null ? "aborted" : replies));

            var keys = new HashSet<>(pool.scanIteration(10, "item:*").collect(new ArrayList<>()));
            System.out.println("scan " + keys.size());

            String hash = pool.scriptLoad(SCRIPT);
            Object sum = pool.evalsha(hash, List.of("account:a", "item:0"), List.of("10"));
            System.out.println("script " + sum);
        }
    }
}
