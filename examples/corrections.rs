//! Forecasts that are put right: a misread meter is corrected, and then moves to another region.
//! The regions' totals follow.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::error::Error;
use std::rc::Rc;

use foreflow::differential::{ForecastCollection, Views};
use foreflow::differential_dataflow::input::InputSession;
use foreflow::{FleetConfig, Layout, ModelSpec, Reading, Time, timely};

const HISTORY: usize = 48;

fn reading(meter: u32, hour: u32, load: f64) -> Reading<u32> {
    Reading::new(meter, [load]).at(Time::Number(hour.into()))
}

/// The load on a meter, which repeats every four hours.
fn load(meter: u32, hour: u32) -> f64 {
    f64::from(10 * meter + hour % 4)
}

fn main() -> Result<(), Box<dyn Error>> {
    let model = ModelSpec::new("seasonal-naive").set("period", 4);
    let config = FleetConfig::new(Layout::new(&["load"])?, &model)?;

    timely::execute_directly(move |worker| {
        let (mut readings, mut regions) = (InputSession::new(), InputSession::new());
        let totals = Rc::new(RefCell::new(BTreeMap::new()));
        let (probe, seen) = (timely::dataflow::ProbeHandle::new(), totals.clone());
        worker.dataflow::<u32, _, _>(|scope| {
            let (predictions, _rejects) = readings.to_collection(scope).forecast(config, HISTORY);
            predictions
                .keep_last(HISTORY + 1)
                .group_totals(regions.to_collection(scope))
                .inspect(move |(total, _, by)| {
                    *seen.borrow_mut().entry(total.clone()).or_insert(0) += by
                })
                .probe_with(&probe);
        });
        // Ends a round of changes, and returns each region's forecast of the next hour.
        let mut settle = |news: &str,
                          readings: &mut InputSession<_, _, _>,
                          regions: &mut InputSession<_, _, _>| {
            let next = readings.time() + 1;
            readings.advance_to(next);
            regions.advance_to(next);
            readings.flush();
            regions.flush();
            worker.step_while(|| probe.less_than(&next));
            totals.borrow_mut().retain(|_, copies| *copies != 0);
            let totals = Vec::from_iter(
                totals.borrow().keys().map(|it| (it.group, it.forecasts[0].round())),
            );
            println!("{news}: {totals:?}");
            totals
        };

        for (meter, region) in [(1, 'N'), (2, 'N'), (3, 'S')] {
            regions.insert((meter, region));
            for hour in 0..100 {
                let is_misread = (meter, hour) == (2, 96);
                readings.insert(reading(
                    meter,
                    hour,
                    if is_misread { 23.0 } else { load(meter, hour) },
                ));
            }
        }
        assert_eq!(settle("as read", &mut readings, &mut regions), [('N', 33.0), ('S', 30.0)]);

        readings.remove(reading(2, 96, 23.0));
        readings.insert(reading(2, 96, load(2, 96)));
        assert_eq!(settle("corrected", &mut readings, &mut regions), [('N', 30.0), ('S', 30.0)]);

        regions.remove((2, 'N'));
        regions.insert((2, 'S'));
        assert_eq!(settle("moved", &mut readings, &mut regions), [('N', 10.0), ('S', 50.0)]);
    });
    Ok(())
}
