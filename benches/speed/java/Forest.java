import com.amazon.randomcutforest.config.TransformMethod;
import com.amazon.randomcutforest.parkservices.RCFCaster;
import com.amazon.randomcutforest.parkservices.config.Calibration;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.Arrays;

/**
 * The peer at a long horizon: Random Cut Forest's forecaster, which OpenSearch's forecasting runs.
 *
 * <pre>java Forest HORIZON TREES SHINGLE</pre>
 *
 * Each line of stdin is one key's values, with spaces between them. The answer is a line of JSON
 * with the seconds that a new forest took, and its forecasts after each value.
 */
public class Forest {
    public static void main(String[] arguments) throws Exception {
        int[] sizes = Arrays.stream(arguments).mapToInt(Integer::parseInt).toArray();
        BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
        for (String line; (line = input.readLine()) != null; ) {
            double[] values = Arrays.stream(line.split(" ")).mapToDouble(Double::parseDouble).toArray();
            float[][] forecasts = new float[values.length][];
            long started = System.nanoTime();
            RCFCaster forest = forest(sizes[0], sizes[1], sizes[2]);
            for (int time = 0; time < values.length; time++) {
                double[] point = {values[time]};
                forecasts[time] = forest.process(point, time).getTimedForecast().rangeVector.values;
            }
            double seconds = (System.nanoTime() - started) / 1e9;
            System.out.println("[" + seconds + "," + Arrays.deepToString(forecasts) + "]");
        }
    }

    /** Unlike OpenSearch's, it keeps every bounding box, which trades memory for speed. */
    private static RCFCaster forest(int horizon, int trees, int shingle) {
        RCFCaster.Builder builder = RCFCaster.builder().forecastHorizon(horizon).calibration(Calibration.MINIMAL);
        builder.numberOfTrees(trees).sampleSize(256).outputAfter(32).randomSeed(1);
        builder.shingleSize(shingle).dimensions(shingle).internalShinglingEnabled(true);
        builder.transformMethod(TransformMethod.NORMALIZE).boundingBoxCacheFraction(1);
        return builder.build();
    }
}
