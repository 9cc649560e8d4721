//! Filter, forecast, alert: foreflow among Timely's own operators, on two workers.

use std::error::Error;
use std::sync::mpsc;

use foreflow::operators::ForecastReadings;
use foreflow::timely::dataflow::InputHandleVec;
use foreflow::timely::dataflow::operators::vec::{Filter, Map};
use foreflow::timely::dataflow::operators::{Inspect, Probe};
use foreflow::{FleetConfig, Layout, ModelSpec, Reading, Time, timely};

/// A rack, and a fan in it.
type Fan = (u8, u8);

/// A fan's speed. Fan (1, 2) stalls once, and at times every sensor reports −1 for a fault.
fn speed(fan: Fan, minute: u32) -> f64 {
    match (fan, minute) {
        ((1, 2), 450) => 300.0,
        _ if minute % 97 == 96 => -1.0,
        _ => 3000.0 + 200.0 * (f64::from(minute) / 8.0 + f64::from(fan.0 + fan.1)).sin(),
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let config = FleetConfig::new(Layout::new(&["rpm"])?, &ModelSpec::new("auto"))?;
    let (alert, alerts) = mpsc::channel();

    timely::execute(timely::Config::process(2), move |worker| {
        let (mut input, alert) = (InputHandleVec::new(), alert.clone());
        let probe = worker.dataflow(|scope| {
            let (predictions, rejects) = input
                .to_stream(scope)
                .filter(|(_, _, rpm): &(Fan, u32, f64)| *rpm >= 0.0)
                .map(|(fan, minute, rpm)| Reading::new(fan, [rpm]).at(Time::Number(minute.into())))
                .forecast(config.clone());
            rejects.inspect(|rejected| eprintln!("rejected: {}", rejected.message));
            predictions
                .filter(|made| made.anomaly && made.error() > Some(500.0))
                .inspect(move |made| drop(alert.send(made.clone())))
                .probe()
                .0
        });

        // Each worker reads one rack. The probe keeps it from running ahead.
        for minute in 0..500 {
            for fan in (0..4).map(|fan| (worker.index() as u8, fan)) {
                input.send((fan, minute, speed(fan, minute)));
            }
            input.advance_to(minute + 1);
            worker.step_or_park_while(None, || probe.less_than(input.time()));
        }
    })?;

    let alerts = Vec::from_iter(alerts);
    for made in &alerts {
        let expected = made.expected.unwrap_or_default();
        println!("fan {:?}, minute {}: {} rpm, not {expected:.0}", made.key, made.time, made.value);
    }
    let places = Vec::from_iter(alerts.iter().map(|made| (made.key, made.time)));
    assert_eq!(places, [((1, 2), Time::Number(450.0))], "the stall, and nothing else");
    Ok(())
}
