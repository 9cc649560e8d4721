import com.fasterxml.jackson.core.*;
import com.fasterxml.jackson.core.io.SerializedString;
import com.fasterxml.jackson.core.util.ByteArrayBuilder;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.charset.StandardCharsets;
import java.time.Instant;
import java.util.HashMap;
import java.util.Map;
import org.apache.kafka.common.utils.Bytes;
import org.apache.kafka.streams.processor.api.*;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;

/** Turns an observation's JSON into a forecast record with foreflow's fields. */
final class Forecaster implements Processor<Bytes, byte[], Bytes, byte[]> {
    static final String STORE = "models";
    private static final JsonFactory JSON = JsonFactory.builder()
            .enable(StreamReadFeature.USE_FAST_DOUBLE_PARSER)
            .enable(StreamWriteFeature.USE_FAST_DOUBLE_WRITER)
            .build();
    private static final SerializableString STEP = new SerializedString("step"),
            TIME = new SerializedString("time"),
            VALUE = new SerializedString("value"),
            LOWER = new SerializedString("lower"),
            UPPER = new SerializedString("upper");

    private final HoltWinters model;
    private final String column;
    private final HoltWinters.Result result;
    private final Runnable onRecord;
    private final ByteArrayBuilder body = new ByteArrayBuilder(4096);
    /** The keys of a fleet share their times, so each is parsed and formatted once. */
    private final Map<String, Long> seconds = new HashMap<>();
    private final Map<Long, SerializableString> texts = new HashMap<>();
    private ProcessorContext<Bytes, byte[]> context;
    private KeyValueStore<Bytes, byte[]> store;
    /** Whether times are dates, and not plain numbers. */
    private boolean isDated;

    Forecaster(HoltWinters model, String column, int horizon, Runnable onRecord) {
        this.model = model;
        this.column = column;
        this.result = new HoltWinters.Result(horizon);
        this.onRecord = onRecord;
    }

    @Override
    public void init(ProcessorContext<Bytes, byte[]> context) {
        this.context = context;
        store = context.getStateStore(STORE);
    }

    @Override
    public void process(Record<Bytes, byte[]> record) {
        try (JsonParser input = JSON.createParser(record.value())) {
            long time = 0;
            double value = Double.NaN;
            input.nextToken();
            for (String name; (name = input.nextFieldName()) != null; ) {
                input.nextToken();
                if (name.equals("time")) {
                    time = readTime(input);
                } else if (name.equals(column)) {
                    value = input.getDoubleValue();
                }
            }
            store.put(record.key(), model.learn(store.get(record.key()), time, value, result));
            context.forward(record.withValue(write(record.key(), time, value)));
        } catch (IOException failure) {
            throw new UncheckedIOException(failure);
        }
        onRecord.run();
    }

    private long readTime(JsonParser input) throws IOException {
        isDated = input.currentToken() == JsonToken.VALUE_STRING;
        return isDated
                ? seconds.computeIfAbsent(input.getText(), text -> Instant.parse(text).getEpochSecond())
                : input.getLongValue();
    }

    private byte[] write(Bytes key, long time, double value) throws IOException {
        body.reset();
        try (JsonGenerator output = JSON.createGenerator(body)) {
            output.writeStartObject();
            output.writeStringField("key", new String(key.get(), StandardCharsets.UTF_8));
            output.writeStringField("target", column);
            writeTime(output, time);
            writeNumber(output, VALUE, value);
            output.writeNumberField("expected", result.expected);
            output.writeBooleanField("anomaly", result.isAnomaly);
            output.writeBooleanField("warming", result.isWarming);
            output.writeNumberField("score", Math.round(1000 * result.score) / 1000.0);
            output.writeStringField("kind", result.isAnomaly ? "spike" : null);
            output.writeArrayFieldStart("forecasts");
            for (int step = 1; step <= result.points.length; step++) {
                double point = result.points[step - 1], margin = result.margins[step - 1];
                output.writeStartObject();
                output.writeFieldName(STEP);
                output.writeNumber(step);
                writeTime(output, time + step * result.timeStep);
                writeNumber(output, VALUE, point);
                writeNumber(output, LOWER, point - margin);
                writeNumber(output, UPPER, point + margin);
                output.writeEndObject();
            }
            output.writeEndArray();
            output.writeEndObject();
        }
        return body.toByteArray();
    }

    private void writeTime(JsonGenerator output, long time) throws IOException {
        output.writeFieldName(TIME);
        if (isDated) {
            output.writeString(
                    texts.computeIfAbsent(time, it -> new SerializedString(Instant.ofEpochSecond(it).toString())));
        } else {
            output.writeNumber(time);
        }
    }

    private static void writeNumber(JsonGenerator output, SerializableString name, double value) throws IOException {
        output.writeFieldName(name);
        output.writeNumber(value);
    }
}
