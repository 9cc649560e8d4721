import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.state.Stores;

/**
 * The peer from Kafka to Kafka: Kafka Streams with Holt-Winters, exactly once, on one thread.
 *
 * <pre>java Streams BROKERS INPUT COUNT COLUMN HORIZON SEASON,ALPHA,BETA,GAMMA,PHI</pre>
 *
 * Each line of stdin names an output topic. For each it forecasts the COUNT records of INPUT afresh,
 * and prints the seconds from the first of them to the last. So it pays nothing for starting or for
 * its last commit, and after the first line its code is compiled.
 */
public class Streams {
    private static final Map<String, String> SETTINGS = Map.of(
            "processing.guarantee", "exactly_once_v2",
            "num.stream.threads", "1",
            // As foreflow's `--commit-every`.
            "commit.interval.ms", "100",
            "statestore.cache.max.bytes", "268435456",
            "state.dir", "streams-state",
            "enable.metrics.push", "false",
            "producer.batch.size", "262144",
            "producer.buffer.memory", "134217728",
            "consumer.max.poll.records", "5000");

    public static void main(String[] arguments) throws Exception {
        BufferedReader outputs = new BufferedReader(new InputStreamReader(System.in));
        for (String output; (output = outputs.readLine()) != null; ) {
            System.out.println(time(arguments, output));
        }
    }

    private static double time(String[] arguments, String output) throws InterruptedException {
        CountDownLatch unread = new CountDownLatch(Integer.parseInt(arguments[2]));
        AtomicLong started = new AtomicLong();
        Runnable onRecord = () -> {
            if (started.get() == 0) {
                started.set(System.nanoTime());
            }
            unread.countDown();
        };
        HoltWinters model = HoltWinters.parse(arguments[5]);
        int horizon = Integer.parseInt(arguments[4]);
        var keys = Serdes.Bytes();
        var bodies = Serdes.ByteArray();
        var store = Stores.keyValueStoreBuilder(Stores.inMemoryKeyValueStore(Forecaster.STORE), keys, bodies);
        Topology topology = new Topology()
                .addSource("read", keys.deserializer(), bodies.deserializer(), arguments[1])
                .addProcessor("forecast", () -> new Forecaster(model, arguments[3], horizon, onRecord), "read")
                .addStateStore(store.withCachingEnabled(), "forecast")
                .addSink("write", output, keys.serializer(), bodies.serializer(), "forecast");
        Properties settings = new Properties();
        settings.putAll(SETTINGS);
        settings.putAll(Map.of("bootstrap.servers", arguments[0], "application.id", output));
        try (KafkaStreams streams = new KafkaStreams(topology, settings)) {
            streams.start();
            if (!unread.await(10, TimeUnit.MINUTES)) {
                throw new IllegalStateException(unread.getCount() + " records were never read");
            }
            return (System.nanoTime() - started.get()) / 1e9;
        }
    }
}
