import java.nio.ByteBuffer;
import java.nio.ByteOrder;

/**
 * Additive Holt-Winters with a damped trend, and the intervals of ETS(A,Ad,A). A key's state is
 * updated in its stored form, so that a state store has nothing to serialise.
 */
record HoltWinters(int season, double alpha, double beta, double gamma, double phi) {
    /** Where each field of a state starts. The seasonal terms are floats, to halve the changelog. */
    private static final int COUNT = 0, TIME = 8, LEVEL = 16, TREND = 24, VARIANCE = 32, SEASONS = 40;
    /** The normal quantile of a 90% interval. */
    private static final double Z = 1.6448536269514722;
    private static final double VARIANCE_RATE = 0.02, ANOMALY_DEVIATIONS = 4;

    /** What one observation gives. It is filled in again for each. */
    static final class Result {
        final double[] points, margins;
        double expected, score;
        boolean isAnomaly, isWarming;
        long timeStep;

        Result(int horizon) {
            points = new double[horizon];
            margins = new double[horizon];
        }
    }

    /** Reads `SEASON,ALPHA,BETA,GAMMA,PHI`. */
    static HoltWinters parse(String text) {
        String[] parts = text.split(",");
        return new HoltWinters(
                Integer.parseInt(parts[0]),
                Double.parseDouble(parts[1]),
                Double.parseDouble(parts[2]),
                Double.parseDouble(parts[3]),
                Double.parseDouble(parts[4]));
    }

    /** The state after `value`, from the one `before` it, which is null for a new key. */
    byte[] learn(byte[] before, long time, double value, Result result) {
        byte[] after = before == null ? new byte[SEASONS + 4 * season] : before.clone();
        ByteBuffer state = ByteBuffer.wrap(after).order(ByteOrder.LITTLE_ENDIAN);
        long count = state.getLong(COUNT);
        int slot = (int) (count % season);
        double trend = phi * state.getDouble(TREND);
        double level = count == 0 ? value : state.getDouble(LEVEL) + trend;
        double seasonal = state.getFloat(SEASONS + 4 * slot);
        double error = value - level - seasonal, variance = state.getDouble(VARIANCE);

        double deviations = variance > 0 ? Math.abs(error) / Math.sqrt(variance) : 0;
        result.expected = level + seasonal;
        result.score = deviations / (deviations + ANOMALY_DEVIATIONS);
        result.isWarming = count < Math.max(season, 10);
        result.isAnomaly = !result.isWarming && deviations > ANOMALY_DEVIATIONS;
        result.timeStep = count == 0 ? 0 : time - state.getLong(TIME);

        level += alpha * error;
        trend += beta * error;
        variance += Math.max(VARIANCE_RATE, 1.0 / (count + 1)) * (error * error - variance);
        state.putLong(COUNT, count + 1).putLong(TIME, time);
        state.putDouble(LEVEL, level).putDouble(TREND, trend).putDouble(VARIANCE, variance);
        state.putFloat(SEASONS + 4 * slot, (float) (seasonal + gamma * error));

        double damping = 1, damped = 0, growth = 1;
        for (int step = 1; step <= result.points.length; step++) {
            damping *= phi;
            damped += damping;
            float term = state.getFloat(SEASONS + 4 * ((slot + step) % season));
            result.points[step - 1] = level + damped * trend + term;
            result.margins[step - 1] = Z * Math.sqrt(variance * growth);
            double carried = alpha + beta * damped + (step % season == 0 ? gamma : 0);
            growth += carried * carried;
        }
        return after;
    }
}
