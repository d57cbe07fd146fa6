import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.function.Supplier;
import java.util.stream.IntStream;
import redis.clients.jedis.HostAndPort;
import redis.clients.jedis.RedisClusterClient;
import redis.clients.jedis.exceptions.JedisException;

public class JedisSteps {
    static final int ITEMS = 50;
    static final int PAUSE_MS = 20;
    static final String SCRIPT = "return redis.call('INCRBY', KEYS[1], ARGV[1])";
    static final String ACCOUNT = "{jedis}:account";

    static int errors = 0;

    static String insist(Supplier<String> command) throws InterruptedException {
        while (true) {
            try {
                return command.get();
            } catch (JedisException error) {
                errors++;
                Thread.sleep(PAUSE_MS);
            }
        }
    }

    public static void main(String[] arguments) throws InterruptedException {
        var address = new HostAndPort("127.0.0.1", Integer.parseInt(arguments[0]));
        try (var client = RedisClusterClient.create(address)) {
            var items = IntStream.range(0, ITEMS).mapToObj(number -> "jedis:item:" + number).toList();
            try (var pipeline = client.pipelined()) {
                var replies = items.stream().map(item -> pipeline.set(item, "x")).toList();
                pipeline.sync();
                System.out.println(
                        "spread " + replies.stream().filter(reply -> reply.get().equals("OK")).count());
            }

            var keys = client.scanIteration(1000, "jedis:item:*").collect(new ArrayList<>());
            System.out.println("scan " + new HashSet<>(keys).size());

            client.set(ACCOUNT, "5");
            String hash = client.scriptLoad(SCRIPT);
            System.out.println("script " + client.evalsha(hash, List.of(ACCOUNT), List.of("10")));

            int written = 0;
            for (; insist(() -> client.get("stop")) == null; written++) {
                String number = String.valueOf(written);
                insist(() -> client.set("jedis:load:" + number, number));
                Thread.sleep(PAUSE_MS);
            }
            int found = 0;
            for (String item : items) {
                found += "x".equals(insist(() -> client.get(item))) ? 1 : 0;
            }
            System.out.println("found " + found);
            System.out.println("wrote " + written + " errors " + errors);
        }
    }
}
