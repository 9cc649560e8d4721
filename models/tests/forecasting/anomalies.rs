//! What is flagged as an anomaly, and what is not. Each test plants its own incidents.

use std::ops::Range;

use foreflow_models::AnomalyKind::{self, Shift, Spike, Stuck};
use foreflow_models::{ForecastSettings, Forecaster, Shape};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{Rng, SeedableRng};
use rand_distr::Poisson;
use rand_pcg::Pcg64;

use crate::dated::{DAY, Dated, HOUR};
use crate::support::{Run, STREAM_MODELS, noise, noisy_sine, sine, spec, walk};

const MINUTE: i64 = 60;
/// One model that learns seasons, and one that learns nothing.
const MODELS: [&str; 2] = ["auto", "last-value"];

/// The time and the kind of each anomaly.
fn flags(run: &Run) -> Vec<(usize, AnomalyKind)> {
    let flag = |time: usize| (time, run.records[time].kind.unwrap());
    run.anomalies().into_iter().map(flag).collect()
}

fn flags_within(run: &Run, times: Range<usize>) -> Vec<usize> {
    run.anomalies().into_iter().filter(|time| times.contains(time)).collect()
}

/// Noise that is even between -1 and 1, so that it has no outliers of its own.
fn bounded(seed: u64, length: usize) -> Vec<f64> {
    let mut random = Pcg64::seed_from_u64(seed);
    (0..length).map(|_| random.random_range(-1.0..1.0)).collect()
}

fn raised(mut values: Vec<f64>, times: Range<usize>, height: f64) -> Vec<f64> {
    values[times].iter_mut().for_each(|value| *value += height);
    values
}

/// A load that is higher for ten minutes from each of the `starts`, which are in seconds.
fn load(step: i64, days: i64, starts: &[i64]) -> Dated {
    let noise = bounded(3, (days * DAY / step) as usize);
    Dated::regular(step, days * DAY / step, |at, time| {
        let runs = |start: &i64| (*start..start + (10 * MINUTE).max(step)).contains(&time);
        20.0 + noise[at] + if starts.iter().any(runs) { 40.0 } else { 0.0 }
    })
}

#[test]
fn a_nightly_job_is_flagged_only_at_another_hour() {
    for (step, jitter) in [(MINUTE, 0), (MINUTE, 1), (5 * MINUTE, 0), (5 * MINUTE, 1)] {
        let night = |day: i64| day * DAY + 3 * HOUR + jitter * (day * day * 7 % 17 - 8) * MINUTE;
        let stray = 9 * DAY + 14 * HOUR;
        let starts = Vec::from_iter((0..12).map(night).chain([stray]));
        for model in MODELS {
            let run = load(step, 12, &starts).run(model, 1).0;
            let flagged = flags_within(&run, (3 * DAY / step) as usize..usize::MAX);
            assert_eq!(flagged, [(stray / step) as usize], "{model}, {step} s, jitter {jitter}");
        }
    }
}

#[test]
fn a_nightly_job_in_hourly_data_is_flagged_only_at_another_hour() {
    let stray = 25 * DAY + 14 * HOUR;
    let starts = Vec::from_iter((0..30).map(|day| day * DAY + 3 * HOUR).chain([stray]));
    let run = load(HOUR, 30, &starts).run("auto", 1).0;
    assert_eq!(flags_within(&run, 72..720), [25 * 24 + 14]);
}

#[test]
fn a_nightly_job_is_flagged_when_it_is_far_larger() {
    let starts = Vec::from_iter((0..10).map(|day| day * DAY + 3 * HOUR));
    let mut series = load(5 * MINUTE, 10, &starts);
    let seventh = 7 * 288 + 36;
    series.values = raised(series.values, seventh..seventh + 2, 200.0);
    for model in MODELS {
        assert_eq!(flags_within(&series.run(model, 1).0, 3 * 288..2880), [seventh], "{model}");
    }
}

#[test]
fn a_weekly_job_is_flagged_only_on_another_day() {
    let (step, stray) = (5 * MINUTE, 31 * DAY + 3 * HOUR);
    let sundays = (0..6).map(|week| (7 * week + 6) * DAY + 3 * HOUR);
    let starts = Vec::from_iter(sundays.chain([stray]));
    for model in MODELS {
        let run = load(step, 42, &starts).run(model, 1).0;
        assert_eq!(flags_within(&run, 14 * 288..42 * 288), [(stray / step) as usize], "{model}");
    }
}

#[test]
fn the_morning_rise_of_counts_is_not_flagged() {
    for (model, seed) in MODELS.into_iter().flat_map(|model| (0..4).map(move |seed| (model, seed)))
    {
        let mut random = Pcg64::seed_from_u64(seed);
        let counts = Dated::regular(15 * MINUTE, 28 * 96, |at, _| {
            // It rises from 5 to 200 between 06:00 and 08:00, and falls from 18:00 to 22:00.
            let hour = (at % 96) as f64 / 4.0;
            let busy = ((hour - 6.0) / 2.0).min((22.0 - hour) / 4.0).clamp(0.0, 1.0);
            random.sample(Poisson::new(5.0 + 195.0 * busy).unwrap())
        });
        let mut flagged = flags_within(&counts.run(model, 1).0, 0..28 * 96);
        flagged.retain(|at| (24..36).contains(&(at % 96)));
        assert_eq!(flagged, [0; 0], "{model}, seed {seed}");
    }
}

#[test]
fn sparse_counts_are_hardly_flagged_but_a_count_of_thirty_is() {
    for (model, mean) in MODELS.into_iter().flat_map(|it| [0.01, 0.05, 0.2].map(|mean| (it, mean)))
    {
        let counts = Pcg64::seed_from_u64(5).sample_iter(Poisson::<f64>::new(mean).unwrap());
        let mut counts = Vec::from_iter(counts.take(5000).map(|count| count.min(2.0)));
        counts[4000] = 30.0;
        let flags = flags(&Run::of(model, 1, counts));
        assert!(flags.contains(&(4000, Spike)), "{model}, {mean}: {flags:?}");
        assert!(flags.len() < 10, "{model}, {mean}: {flags:?}");
        assert!(flags.iter().all(|flag| flag.1 != Stuck), "{model}, {mean}: {flags:?}");
    }
}

#[test]
fn a_noisy_sensor_that_sticks_is_flagged_once_each_time() {
    for (model, precision) in MODELS.into_iter().flat_map(|it| [(it, 1e6), (it, 10.0)]) {
        let reading = |noise: f64| ((21.0 + noise) * precision).round() / precision;
        let mut values = Vec::from_iter(bounded(6, 3000).into_iter().map(reading));
        values[1000..1400].fill(21.3);
        values[2000..2100].fill(20.8);
        let flags = flags(&Run::of(model, 1, values));
        let is_right = matches!(flags[..], [(1001..1015, Stuck), (2001..2040, Stuck)]);
        assert!(is_right, "{model}, {precision}: {flags:?}");
    }
}

#[test]
fn resting_and_coarse_values_are_not_stuck() {
    let sun = |(time, noise): (usize, f64)| (sine(96.0, time) * (100.0 + 5.0 * noise)).max(0.0);
    let solar = || noise(7).enumerate().map(sun);
    let cases: [(&str, Box<dyn Iterator<Item = f64>>); 4] = [
        ("solar", Box::new(solar())),
        ("solar with a standby draw", Box::new(solar().map(|power| power - 3.0))),
        ("saturated", Box::new(noisy_sine(200.0, 8).map(|value| value.min(55.0)))),
        ("coarse", Box::new(noisy_sine(288.0, 9).map(|value| (value / 4.0).round()))),
    ];
    for (case, values) in cases {
        let flags = flags(&Run::of("last-value", 1, values.take(10_000)));
        assert!(flags.iter().all(|flag| flag.1 != Stuck), "{case}: {flags:?}");
    }
}

#[test]
fn an_incident_is_flagged_once_however_long_it_lasts() {
    for model in STREAM_MODELS.into_iter().chain(["last-value", "seasonal-naive period=50"]) {
        for (length, height) in [(1, 15.0), (10, -15.0), (100, 15.0), (300, -1e6), (1000, 50.0)] {
            let run = Run::of(model, 1, raised(bounded(10, 2000), 1000..1000 + length, height));
            assert_eq!(flags(&run), [(1000, Spike)], "{model}: {height} for {length} steps");
        }
    }
}

#[test]
fn a_shift_that_is_too_small_for_a_spike_is_flagged_as_a_shift() {
    for model in MODELS {
        let flags = flags(&Run::of(model, 1, raised(bounded(11, 2000), 1000..2000, 1.2)));
        assert!(matches!(flags[..], [(1000..1024, Shift)]), "{model}: {flags:?}");
    }
}

#[test]
fn one_huge_value_hides_no_later_spike() {
    for (model, first) in MODELS.into_iter().flat_map(|it| [2, 12, 500].map(|first| (it, first))) {
        let values = raised(raised(bounded(12, 900), first..first + 1, 1e9), 700..701, 10.0);
        assert_eq!(flags_within(&Run::of(model, 1, values), 600..900), [700], "{model}, {first}");
    }
}

#[test]
fn a_far_worse_spike_is_flagged_within_an_incident() {
    let values = raised(raised(bounded(13, 600), 500..501, 8.0), 510..511, 200.0);
    assert_eq!(Run::of("auto", 1, values).anomalies(), [500, 510]);
}

#[test]
fn rare_spikes_are_all_flagged_and_frequent_ones_become_normal() {
    let spiked = |every: usize| {
        let times = Vec::from_iter((1..=12).map(|nth| nth * every + nth.pow(3) % 41));
        let spike = |values, time: &usize| raised(values, *time..time + 1, 10.0);
        let values = times.iter().fold(noise(8).take(13 * every).collect(), spike);
        let run = Run::of("auto", 1, values);
        Vec::from_iter(times.iter().map(|time| run.records[*time].anomaly))
    };
    assert_eq!(spiked(2000), [true; 12]);
    let frequent = spiked(150);
    assert!(frequent[0] && frequent[1] && frequent[6..].iter().filter(|it| **it).count() <= 1);
}

#[test]
fn gaussian_noise_is_hardly_ever_flagged() {
    for model in STREAM_MODELS.into_iter().chain(["last-value"]) {
        for length in [100, 10_000] {
            let flags = |seed| Run::of(model, 1, noise(seed).take(length)).anomalies().len();
            let flagged: usize = (0..(20_000 / length) as u64).map(flags).sum();
            assert!(flagged < 20, "{model}, {length} long: {flagged} of 20,000");
        }
    }
}

#[test]
fn steady_growth_and_random_walks_are_hardly_flagged() {
    for model in MODELS {
        let counter = bounded(14, 10_000).into_iter().zip(0..).map(|(a, b)| a + 5.0 * f64::from(b));
        assert_eq!(Run::of(model, 1, counter).anomalies(), [0; 0], "{model}");
        let flagged = Run::of(model, 1, walk(15).take(20_000)).anomalies().len();
        assert!(flagged < 20, "{model}: {flagged} of 20,000");
    }
}

fn last_value(sensitivity: f64) -> Forecaster {
    let settings = ForecastSettings::default().with_sensitivity(sensitivity).unwrap();
    Forecaster::new(spec("last-value").build(Shape::UNIVARIATE).unwrap(), settings)
}

fn run(sensitivity: f64, values: &[f64]) -> Run {
    Run::on(&mut last_value(sensitivity), values.iter().map(|value| [*value]))
}

/// Noise with a few incidents of any length and height.
fn troubled() -> impl Strategy<Value = Vec<f64>> {
    let incidents = prop::collection::vec((0..500_usize, 1..100_usize, -20.0..20.0), 1..5);
    (any::<u64>(), incidents).prop_map(|(seed, incidents)| {
        let add = |values, (start, length, height)| raised(values, start..start + length, height);
        incidents.into_iter().fold(noise(seed).take(600).collect(), add)
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64, rng_seed: RngSeed::Fixed(17), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn units_and_sign_change_nothing(
        values in troubled(), power in -100..100, is_negated: bool, offset in -1e3..1e3,
    ) {
        let scale = 10_f64.powi(power) * if is_negated { -1.0 } else { 1.0 };
        let converted = Vec::from_iter(values.iter().map(|value| scale * (value + offset)));
        let (plain, converted) = (run(0.5, &values), run(0.5, &converted));
        prop_assert_eq!(flags(&plain), flags(&converted));
        for (plain, converted) in plain.records.iter().zip(&converted.records) {
            prop_assert!((plain.score - converted.score).abs() < 0.0011);
        }
    }

    #[test]
    fn a_higher_sensitivity_flags_no_later(values in troubled(), a in 0.0..=1.0, b in 0.0..=1.0) {
        let first = |it| run(it, &values).anomalies().first().copied().unwrap_or(usize::MAX);
        prop_assert!(first(f64::max(a, b)) <= first(f64::min(a, b)));
        prop_assert!(first(1.0) < 600 && first(0.0) == usize::MAX);
    }

    #[test]
    fn any_values_have_scores_in_range_that_agree_with_the_flags(
        stretches in prop::collection::vec((prop::num::f64::ANY, 1..12_usize), 1..150),
        sensitivity in 0.0..=1.0,
    ) {
        let values = stretches.into_iter().flat_map(|(value, count)| vec![value; count]);
        for record in run(sensitivity, &Vec::from_iter(values)).records {
            prop_assert!((0.0..=1.0).contains(&record.score));
            prop_assert!(!record.anomaly || record.score > 0.999 - sensitivity);
            prop_assert_eq!(record.anomaly, record.kind.is_some());
        }
    }

    #[test]
    fn a_restart_changes_nothing(values in troubled(), restart in 0..600_usize) {
        // With 48 steps a day, some of the incidents fall at one time of day.
        let whole = Dated::regular(30 * MINUTE, 600, |at, _| values[at]);
        let part = |range: Range<usize>| {
            Dated::at(whole.step, whole.times[range.clone()].to_vec(), |at, _| values[range.start + at])
        };
        let mut forecaster = last_value(0.7);
        let unbroken = whole.run_on(&mut forecaster.clone(), 1).records;
        part(0..restart).run_on(&mut forecaster, 1);
        forecaster = bincode::deserialize(&bincode::serialize(&forecaster).unwrap()).unwrap();
        prop_assert_eq!(&part(restart..600).run_on(&mut forecaster, 1).records, &unbroken[restart..]);
    }
}
