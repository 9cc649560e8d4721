//! The numbers of forecast records, which are split into digits before the records are written.

use foreflow_operators::Record;

use super::decimal::{Decimal, FILLER};

/// Those of one record. One that the record lacks is the [`FILLER`].
#[derive(Clone, Copy, Debug)]
pub(super) struct Numbers<'a> {
    pub(super) value: &'a Decimal,
    pub(super) expected: &'a Decimal,
    /// Each step's value, lower bound and upper bound.
    pub(super) steps: &'a [[Decimal; 3]],
}

impl<'a> Numbers<'a> {
    /// Adds those of a `record` to the `values` that are to be split.
    #[inline(always)]
    pub(super) fn list(record: &Record<'_>, values: &mut Vec<f64>) {
        values.extend_from_slice(&[record.value, record.expected.unwrap_or(FILLER)]);
        values.extend(record.steps.iter().flat_map(|step| {
            let (lower, upper) = step.interval.unwrap_or((FILLER, FILLER));
            [step.value, lower, upper]
        }));
    }

    /// Takes those of a `record` from the front of the `decimals`.
    #[inline(always)]
    pub(super) fn take(record: &Record<'_>, decimals: &mut &'a [Decimal]) -> Numbers<'a> {
        let own = decimals.split_off(..2 + 3 * record.steps.len());
        let Some([value, expected, steps @ ..]) = own else {
            unreachable!("the record's numbers have been listed")
        };
        Numbers { value, expected, steps: steps.as_chunks().0 }
    }
}

#[cfg(test)]
mod tests {
    use foreflow_models::{ForecastSettings, ModelSpec};
    use foreflow_operators::{Emit, Fleet, FleetConfig, Forecasts, Layout, Observations, Record};
    use serde_json::Value;

    use crate::{Encoder, Format};

    /// Records of several sizes of number, of which only some are emitted.
    fn forecasts(horizon: usize) -> Forecasts {
        let config =
            FleetConfig::new(Layout::new(&["v"]).unwrap(), &ModelSpec::new("last-value")).unwrap();
        let settings = ForecastSettings::default().with_horizon(horizon).unwrap();
        let emit = Emit::Every(std::time::Duration::from_secs(3));
        let fleet = Fleet::new(config.with_settings(settings)).with_emit(emit).unwrap();
        let mut batch = Observations::new();
        for step in 0..100 {
            for power in [-9, -2, 0, 7, 20] {
                batch.push(&power.to_string(), None, &[f64::from(step).sin() * 10_f64.powi(power)]);
            }
        }
        fleet.with_every_record(true).learn(&[batch]).0
    }

    /// For each step: the record's value and what was expected, the forecast and its bounds.
    fn rows(record: Record<'_>) -> impl Iterator<Item = [Option<f64>; 5]> {
        record.steps.iter().map(move |step| {
            let (lower, upper) = step.interval.unzip();
            [Some(record.value), record.expected, Some(step.value), lower, upper]
        })
    }

    fn written(format: Format, forecasts: &Forecasts) -> String {
        let (mut encoder, mut bytes) = (Encoder::new(format, &["v".to_owned()]), Vec::new());
        encoder.each_emitted(forecasts, |_, unwritten| unwritten.write(&mut bytes));
        String::from_utf8(bytes).unwrap()
    }

    #[test]
    fn each_emitted_record_reads_back_with_its_own_numbers() {
        for forecasts in [1, 7, 100].map(forecasts) {
            let emitted = || forecasts.iter().filter(|record| record.is_emitted);
            assert!((100..400).contains(&emitted().count()) && forecasts.len() == 500);
            let wanted = Vec::from_iter(emitted().flat_map(rows));

            let mut from_json = Vec::new();
            for line in written(Format::JsonLines, &forecasts).lines() {
                let record: Value = serde_json::from_str(line).unwrap();
                from_json.extend(record["forecasts"].as_array().unwrap().iter().map(|step| {
                    [
                        &record["value"],
                        &record["expected"],
                        &step["value"],
                        &step["lower"],
                        &step["upper"],
                    ]
                    .map(Value::as_f64)
                }));
            }
            assert_eq!(from_json, wanted);

            let csv = written(Format::Csv, &forecasts);
            let from_csv = csv.lines().map(|line| {
                let cells = Vec::from_iter(line.split(','));
                [3, 4, 9, 10, 11].map(|column| cells[column].parse().ok())
            });
            assert_eq!(Vec::from_iter(from_csv), wanted);
        }
    }
}
