//! The cost of one correction, from its retraction to the probe, among few keys and among many.
//!
//!     cargo bench -p foreflow-operators --bench corrections

use differential_dataflow::input::InputSession;
use foreflow_models::ModelSpec;
use foreflow_operators::differential::{ForecastCollection, Views};
use foreflow_operators::{FleetConfig, Layout, Reading, Time};
use timely::dataflow::ProbeHandle;

/// The program's allocator. That of glibc slows down as the heap grows, whatever is allocated.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const STEPS: u32 = 64;
const HISTORY: u32 = 32;
/// The step that is corrected.
const MISREAD: u32 = STEPS - HISTORY / 2;

fn main() {
    divan::main();
}

fn reading(key: u32, step: u32, fault: u32) -> Reading<u32> {
    let value = (f64::from(step + key) / 3.0).sin() + f64::from(fault % 2);
    Reading::new(key, [value]).at(Time::Number(step.into()))
}

/// Corrects the first `corrected` of `keys` keys, one after another.
fn correct(bencher: divan::Bencher, keys: u32, corrected: u32, with_views: bool) {
    let config = FleetConfig::new(Layout::new(&["x"]).unwrap(), &ModelSpec::new("fancfis"));
    let allocator = timely::communication::Allocator::Thread(Default::default());
    let mut worker = timely::worker::Worker::new(Default::default(), allocator, None);
    let (mut input, probe) = (InputSession::new(), ProbeHandle::new());
    worker.dataflow::<u32, _, _>(|scope| {
        let predictions = input.to_collection(scope).forecast(config.unwrap(), HISTORY as usize).0;
        if with_views {
            let recent = predictions.keep_last(HISTORY as usize + 8);
            recent.clone().rolling_error(8).probe_with(&probe);
            recent.most_surprising(10).probe_with(&probe);
        } else {
            predictions.probe_with(&probe);
        }
    });
    let mut settle = |input: &mut InputSession<u32, _, isize>| {
        input.advance_to(input.time() + 1);
        input.flush();
        worker.step_while(|| probe.less_than(input.time()));
    };
    for step in 0..STEPS {
        (0..keys).for_each(|key| input.insert(reading(key, step, 0)));
        settle(&mut input);
    }
    let mut count = 0;
    bencher.bench_local(|| {
        let (key, faults) = (count % corrected, count / corrected);
        input.remove(reading(key, MISREAD, faults));
        input.insert(reading(key, MISREAD, faults + 1));
        settle(&mut input);
        count += 1;
    });
}

#[divan::bench(args = [100, 10_000], sample_count = 2000)]
fn one_of_a_hundred_keys(bencher: divan::Bencher, keys: u32) {
    correct(bencher, keys, 100, false);
}

/// A large fleet's keys are not in the cache, so this adds the fetching of one from memory.
#[divan::bench(args = [100, 10_000], sample_count = 2000)]
fn any_key(bencher: divan::Bencher, keys: u32) {
    correct(bencher, keys, keys, false);
}

#[divan::bench(args = [100, 10_000], sample_count = 2000)]
fn any_key_with_views(bencher: divan::Bencher, keys: u32) {
    correct(bencher, keys, keys, true);
}
