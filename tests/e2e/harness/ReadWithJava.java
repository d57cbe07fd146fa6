import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.util.HexFormat;
import java.util.Map;
import org.apache.kafka.clients.producer.internals.BuiltInPartitioner;
import org.apache.kafka.connect.data.SchemaAndValue;
import org.apache.kafka.connect.data.Struct;
import org.apache.kafka.connect.json.JsonConverter;

/**
 * Shows messages to Kafka's own code. For each line "KEY VALUE" of the input, both in hex, it prints
 * the partition that the Java client chooses among as many as the argument says, the name of the
 * schema that Kafka Connect finds, and the value as Connect has understood it.
 */
public class ReadWithJava {
    public static void main(String[] arguments) throws Exception {
        int partitions = Integer.parseInt(arguments[0]);
        JsonConverter reader = new JsonConverter();
        reader.configure(Map.of(), false);
        JsonConverter writer = new JsonConverter();
        writer.configure(Map.of("schemas.enable", "false"), false);

        BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
        for (String line : input.lines().toList()) {
            String[] fields = line.split(" ");
            byte[] key = HexFormat.of().parseHex(fields[0]);
            SchemaAndValue value = reader.toConnectData("topic", HexFormat.of().parseHex(fields[1]));
            ((Struct) value.value()).validate();

            String head = BuiltInPartitioner.partitionForKey(key, partitions) + " "
                    + value.schema().name() + " ";
            System.out.write(head.getBytes(StandardCharsets.UTF_8));
            System.out.write(writer.fromConnectData("topic", value.schema(), value.value()));
            System.out.println();
        }
    }
}
