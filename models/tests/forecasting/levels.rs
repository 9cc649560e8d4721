//! Intervals at several levels at once.

use foreflow_models::{Forecast, ForecastSettings, Forecaster, Shape};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::{Run, mean, noise, spec, walk};

fn settings(levels: &[f64]) -> ForecastSettings {
    ForecastSettings::default().with_horizon(20).unwrap().with_levels(levels).unwrap()
}

fn last_value(levels: &[f64]) -> Forecaster {
    Forecaster::new(spec("last-value").build(Shape::UNIVARIATE).unwrap(), settings(levels))
}

fn run(forecaster: &mut Forecaster, series: impl IntoIterator<Item = f64>) -> Run {
    Run::on(forecaster, series.into_iter().map(|value| [value]))
}

#[test]
fn each_level_covers_its_share_under_heavy_tails() {
    let levels = [0.8, 0.5, 0.95];
    let cubes = noise(1).map(|noise| noise.powi(3)).take(12_000);
    let Run { values, records } = run(&mut last_value(&levels), cubes);
    for (place, level) in levels.into_iter().enumerate() {
        for step in [0, 5, 19] {
            let coverage =
                mean(records.iter().zip(&values[step + 1..]).skip(4000).map(|(made, value)| {
                    let (lower, upper) = made.intervals(step)[place].ends.unwrap();
                    (lower..=upper).contains(value).into()
                }));
            assert!((coverage - level).abs() < 0.04, "{level}, step {step}: {coverage}");
        }
    }
}

#[test]
fn a_level_keeps_what_it_learned_when_the_levels_change() {
    let mut series = noise(2).map(|noise| noise.powi(3));
    let mut both = last_value(&[0.9, 0.5]);
    run(&mut both, series.by_ref().take(2000));
    let (mut changed, later) = (both.clone(), Vec::from_iter(series.take(30)));
    changed.reconfigure(settings(&[0.5, 0.99, 0.9]));
    let [both, changed] = [both, changed].map(|mut it| run(&mut it, later.clone()).records);
    for (both, changed, step) in
        both.iter().zip(&changed).flat_map(|it| [0, 9].map(|at| (it.0, it.1, at)))
    {
        let width = |made: &Forecast, place: usize| {
            made.intervals(step)[place].ends.map(|(lower, upper)| upper - lower).unwrap()
        };
        assert!((width(changed, 0) / width(both, 1) - 1.0).abs() < 0.05);
        assert!((width(changed, 2) / width(both, 0) - 1.0).abs() < 0.05);
        assert!(width(changed, 1) > 1.3 * width(changed, 2));
    }
}

#[test]
fn settings_of_one_level_keep_the_serde_form_of_the_first_release() {
    let released = bincode::serialize(&(20_usize, 0.8, f64::MIN, f64::MAX)).unwrap();
    assert_eq!(bincode::serialize(&settings(&[0.8])).unwrap(), released);
    let all = [settings(&[0.8]), settings(&[0.5, 0.9, 0.7]), settings(&[0.6])];
    let (bytes, text) = (bincode::serialize(&all).unwrap(), serde_json::to_string(&all).unwrap());
    assert_eq!(bincode::deserialize::<[ForecastSettings; 3]>(&bytes).unwrap(), all);
    assert_eq!(serde_json::from_str::<[ForecastSettings; 3]>(&text).unwrap(), all);
}

#[test]
fn levels_that_cannot_work_are_refused_with_the_way_out() {
    let refusals: [(&[f64], _); 4] = [
        (&[], "from 1 to 6"),
        (&[0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7], "from 1 to 6"),
        (&[0.5, 90.0], "cannot be 90; give a share"),
        (&[0.5, 0.9, 0.5], "0.5 is repeated; give it once"),
    ];
    for (levels, advice) in refusals {
        let error = ForecastSettings::default().with_levels(levels).unwrap_err();
        assert!(error.to_string().contains(advice), "{error}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn intervals_nest_and_depend_on_no_later_level_or_restart(
        levels in prop::sample::subsequence(vec![0.01, 0.5, 0.51, 0.89, 0.9, 0.999], 2..=6).prop_shuffle(),
        (seed, power, restart) in (0..1000_u64, -300..308, 0..200_usize),
    ) {
        let value = |(level, lot): (f64, f64)| match lot {
            1.5.. => f64::NAN,
            ..-1.5 => level * 10_f64.powi(power),
            _ => level.round(),
        };
        let series = Vec::from_iter(walk(seed).zip(noise(seed + 1)).map(value).take(200));
        let alone = run(&mut last_value(&levels[..1]), series.clone());
        alone.assert_sound("alone");
        let mut forecaster = last_value(&levels);
        let whole = run(&mut forecaster.clone(), series.clone()).records;
        run(&mut forecaster, series[..restart].to_vec());
        forecaster = bincode::deserialize(&bincode::serialize(&forecaster).unwrap()).unwrap();
        prop_assert_eq!(&run(&mut forecaster, series[restart..].to_vec()).records, &whole[restart..]);
        for (made, alone) in whole.iter().zip(&alone.records) {
            prop_assert_eq!((&made.steps, made.anomaly), (&alone.steps, alone.anomaly));
            prop_assert!(alone.intervals(0).is_empty());
            for (step, own) in made.steps.iter().enumerate() {
                let mut all = made.intervals(step).to_vec();
                prop_assert_eq!(&Vec::from_iter(all.iter().map(|it| it.level)), &levels);
                prop_assert_eq!(all[0].ends, own.interval);
                all.sort_by(|a, b| a.level.total_cmp(&b.level));
                let ends = || all.iter().filter_map(|it| it.ends);
                let (lower, upper) = (ends().rev().map(|it| it.0), ends().map(|it| it.1));
                let rising = [f64::MIN].into_iter().chain(lower).chain([own.value]).chain(upper);
                prop_assert!(rising.chain([f64::MAX]).is_sorted(), "{all:?}");
            }
        }
    }
}
