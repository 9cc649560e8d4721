//! A model of your own, Holt's linear trend, in the `forecast` operator. The operator adds the
//! keys, the order, the gaps, the intervals and the anomaly flag.

use std::error::Error;

use foreflow::operators::ForecastReadings;
use foreflow::timely::dataflow::operators::{Capture, capture::Extract, vec::ToStream};
use foreflow::{FleetConfig, ForecastSettings, Layout, Model, ModelError, Reading, Shape, timely};
use serde::{Deserialize, Serialize};

#[derive(Clone, Default, Serialize, Deserialize)]
struct Holt {
    level: Option<f64>,
    trend: f64,
}

impl Model for Holt {
    fn shape(&self) -> Shape {
        Shape::UNIVARIATE
    }

    fn learn(&mut self, values: &[f64]) {
        let value = Some(values[0]).filter(|value| !value.is_nan());
        let expected = self.level.map(|level| level + self.trend);
        let error = value.zip(expected).map_or(0.0, |(value, expected)| value - expected);
        self.level = expected.map(|expected| expected + 0.5 * error).or(value);
        self.trend += 0.1 * error;
    }

    fn forecast(&mut self, forecasts: &mut [f64]) {
        for (forecast, ahead) in forecasts.iter_mut().zip(1..) {
            *forecast = self.level.map_or(f64::NAN, |level| level + f64::from(ahead) * self.trend);
        }
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let holt = |_| Ok::<_, ModelError>(Holt::default());
    let config = FleetConfig::with_model(Layout::new(&["gigabytes"])?, holt)?
        .with_settings(ForecastSettings::default().with_horizon(10)?);

    // Disk 1 fills by a gigabyte a day, disk 2 by two, and disk 3 by three.
    let used = |disk: u32, day: u32| f64::from(disk * day) + 0.2 * f64::from(day).sin();
    let day = move |day| (1..=3).map(move |disk| Reading::new(disk, [used(disk, day)]));

    let captured = timely::example(move |scope| {
        let (predictions, _rejects) = (0..100).flat_map(day).to_stream(scope).forecast(config);
        predictions.capture()
    });
    let predictions = captured.extract().remove(0).1;
    assert_eq!(predictions.len(), 300);
    for last in predictions.iter().skip(99).step_by(100) {
        let (step, truth) = (last.steps[9], used(last.key, 109));
        let (lower, upper) = step.interval.ok_or("there is no interval")?;
        println!(
            "disk {} in ten days: {:.1} GB, from {lower:.1} to {upper:.1}",
            last.key, step.value
        );
        assert!((step.value - truth).abs() < 1.0, "it will be {truth}");
    }
    Ok(())
}
