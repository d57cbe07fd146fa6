import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.SQLException;
import java.time.Duration;
import java.util.Map;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;

/**
 * Keeps an SQLite table in step with a topic in the format `json`, until it is stopped.
 *
 * <pre>
 * mvn dependency:copy-dependencies
 * java -classpath 'target/dependency/*' Table.java 127.0.0.1:9092 changes records.db
 * </pre>
 *
 * The offsets are saved in the same transaction as the rows, so it may be killed at any time. After
 * an absence longer than the topic's delete.retention.ms, remove the file: it may have missed deletes.
 */
public class Table {
    static final ObjectMapper JSON = new ObjectMapper();
    static final String SCHEMA = """
            PRAGMA journal_mode = WAL;
            CREATE TABLE IF NOT EXISTS records (key BLOB PRIMARY KEY, bins TEXT NOT NULL);
            CREATE TABLE IF NOT EXISTS offsets (part INTEGER PRIMARY KEY, next INTEGER NOT NULL);
            """;

    static void execute(Connection table, String sql, Object... values) throws SQLException {
        try (var statement = table.prepareStatement(sql)) {
            for (int i = 0; i < values.length; i++) {
                statement.setObject(i + 1, values[i]);
            }
            statement.execute();
        }
    }

    /** A write replaces the row. A delete removes it, and so does the null that follows. */
    static void apply(Connection table, byte[] key, byte[] value) throws Exception {
        JsonNode change = value == null ? null : JSON.readTree(value);
        if (change != null && change.get("op").asText().equals("write")) {
            execute(table, "REPLACE INTO records VALUES (?, ?)", key, change.get("bins").toString());
        } else {
            execute(table, "DELETE FROM records WHERE key = ?", key);
        }
    }

    static void resume(KafkaConsumer<?, ?> consumer, String topic, Connection table)
            throws SQLException {
        var parts = consumer.partitionsFor(topic).stream()
                .map(part -> new TopicPartition(topic, part.partition()))
                .toList();
        if (parts.isEmpty()) {
            throw new IllegalArgumentException("there is no topic " + topic);
        }
        consumer.assign(parts);
        consumer.seekToBeginning(parts);

        try (var saved = table.createStatement().executeQuery("SELECT part, next FROM offsets")) {
            while (saved.next()) {
                consumer.seek(new TopicPartition(topic, saved.getInt(1)), saved.getLong(2));
            }
        }
    }

    public static void main(String[] arguments) throws Exception {
        if (arguments.length != 3) {
            System.err.println("usage: Table.java BROKERS TOPIC FILE");
            System.exit(1);
        }
        Map<String, Object> settings = Map.of(
                "bootstrap.servers", arguments[0],
                "allow.auto.create.topics", false,
                "auto.offset.reset", "none");
        var bytes = new ByteArrayDeserializer();

        try (var table = DriverManager.getConnection("jdbc:sqlite:" + arguments[2]);
                var consumer = new KafkaConsumer<>(settings, bytes, bytes)) {
            table.createStatement().executeUpdate(SCHEMA);
            resume(consumer, arguments[1], table);
            table.setAutoCommit(false);

            while (true) {
                for (var message : consumer.poll(Duration.ofSeconds(1))) {
                    apply(table, message.key(), message.value());
                    execute(table, "REPLACE INTO offsets VALUES (?, ?)",
                            message.partition(), message.offset() + 1);
                }
                table.commit();
            }
        }
    }
}
