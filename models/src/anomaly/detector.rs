//! Joins the signals of one target into a verdict.

use super::incident::{Incident, Symptom};
use super::level::Level;
use super::schedule::{Familiarity, Schedule};
use super::stuck::Runs;
use super::surprise::{Miss, Surprise};
use super::threshold::TINY;
use super::{AnomalyKind, Evidence, Verdict};
use crate::extremes::Extremes;
use crate::{Context, stored};

/// The means start from the medians of this many observations, of which some may be outliers.
const FIRST: usize = 7;
/// The observations that are needed to judge another by.
const SETTLED: u32 = 24;
/// If a day has at most this many steps, the first day is needed too, or every key would flag its
/// first morning.
const SHORT_DAY: u32 = 96;
/// The steps in a block, of which a threshold learns one peak. A young key's blocks are shorter.
const BLOCK: u32 = 32;
/// A signal at this share of its threshold is looked up in the schedule.
const NOTABLE: f64 = 0.7;
/// An error below this share of the forecast change is no anomaly, however exact the others were.
const SLIGHT: f64 = 0.02;
/// Differences below this share of a value are rounding.
const ROUNDING: f64 = 1e-12;
/// Values and ratios are held under these, so that all that is made of them is finite.
const LARGEST_VALUE: f64 = 1e300;
const LARGEST_RATIO: f64 = 1e100;
/// The peaks that a key from an earlier release is taken to have had, in typical errors.
const PRESUMED_PEAK: f64 = 10.0;

#[derive(Clone, Debug, Default)]
pub(crate) struct Detector {
    surprise: Surprise,
    level: Level,
    runs: Runs,
    incident: Incident,
    schedule: Schedule,
    /// The observations so far, and those in the present block.
    count: u32,
    block: u8,
    /// The first values and their jumps, until `level` starts.
    first: Vec<[f64; 2]>,
}

stored! {
    Detector, version 1 {
        surprise: Surprise, level: Level, runs: Runs, incident: Incident, schedule: Schedule,
        count: u32, block: u8, first: Vec<[f64; 2]>,
    }
}

impl Detector {
    /// That of a key from an earlier release, which has seen `count` errors of a `typical` size and
    /// whose `last` value is known.
    pub(crate) fn resumed(count: u32, typical: f64, last: f64) -> Detector {
        if count < SETTLED {
            return Detector::default();
        }
        let surprise = Surprise::new(count, typical.within(LARGEST_VALUE), PRESUMED_PEAK);
        let runs = Runs::new(last.within(LARGEST_VALUE));
        Detector { surprise, runs, count, ..Detector::default() }
    }

    /// Judges and learns an observation. It is unusual if its score is over `1 - sensitivity`.
    #[inline]
    pub(crate) fn observe(&mut self, evidence: Evidence<'_>, sensitivity: f64) -> Verdict {
        let value = evidence.value.within(LARGEST_VALUE);
        let expected = evidence.expected.within(LARGEST_VALUE);
        if self.count == 0 {
            self.runs = Runs::new(value);
        }
        self.count = self.count.saturating_add(1);
        let (last, rounding) = (self.runs.last(), (ROUNDING * value.abs()).at_least(TINY));
        let slight = rounding.at_least(SLIGHT * (expected - last).abs());
        let error = (value - expected).abs();
        let miss = Miss { error, jump: error.at_most((value - last).abs()), slight };
        let miss = in_average_steps(miss, &evidence);
        let stuck = self.runs.observe(value);
        if self.level.count() == 0 {
            self.start(value, miss.jump);
            if self.count <= SETTLED {
                return Verdict::default();
            }
        }

        let position = self.level.place(value, rounding);
        let [far, shift] = if self.level.count() < SETTLED { [0.0; 2] } else { position.ratios };
        let far = if self.surprise.is_foreseen(miss) { 0.0 } else { far };
        let spike = self.surprise.ratio(miss).at_least(far);
        let mut ratio = spike.at_least(shift).at_least(stuck).at_most(LARGEST_RATIO);
        let mut familiarity = Familiarity::New;
        if ratio > NOTABLE && ratio > stuck && self.level.count() > 0 {
            let is_memorable = score(ratio) > (1.0 - sensitivity).at_most(0.5);
            let values = (value, self.level.recent());
            familiarity = self.schedule.observe(evidence.context, values, is_memorable);
        }
        // A routine must not raise the thresholds, or it would hide its like at other times.
        if familiarity == Familiarity::New {
            if value != last {
                self.surprise.learn(miss);
            }
            if self.level.count() > 0 {
                self.level.learn(&position);
            }
        }
        self.advance_block();
        if familiarity == Familiarity::Established || self.is_young(evidence.context) {
            ratio = 0.0;
        }

        let (score, kind) = match ratio {
            ratio if ratio == stuck => (score(ratio), AnomalyKind::Stuck),
            ratio if ratio == shift && spike <= 1.0 => (score(ratio), AnomalyKind::Shift),
            ratio => (score(ratio), AnomalyKind::Spike),
        };
        let is_unusual = score > 1.0 - sensitivity;
        let anomaly = self.incident.observe(Symptom { value, usual: expected, ratio, is_unusual });
        Verdict { anomaly, score, kind: anomaly.then_some(kind) }
    }

    /// Whether too little has been seen to flag anything.
    #[inline]
    fn is_young(&self, context: &Context<'_>) -> bool {
        let day = || 86_400_u64.checked_div(context.step().as_secs()).unwrap_or(0);
        self.count <= SETTLED
            || self.count <= SHORT_DAY && (self.count.into()..=SHORT_DAY.into()).contains(&day())
    }

    /// Collects the first observations, and starts the means once there are enough.
    #[cold]
    fn start(&mut self, value: f64, jump: f64) {
        self.first.push([value, jump]);
        if self.first.len() < FIRST {
            return;
        }
        let first = std::mem::take(&mut self.first);
        let centre = median(first.iter().map(|it| it[0]));
        let typical = median(first.iter().map(|it| (it[0] - centre).abs()));
        self.level = Level::new(FIRST as u32, centre, typical);
        if self.surprise.count() == 0 {
            self.surprise = Surprise::new(FIRST as u32, median(first.iter().map(|it| it[1])), 0.0);
        }
    }

    #[inline]
    fn advance_block(&mut self) {
        self.block = self.block.saturating_add(1);
        if u32::from(self.block) >= BLOCK.min(self.level.count() / 4) {
            let steps = std::mem::take(&mut self.block);
            self.surprise.end_block(steps);
            self.level.end_block(steps);
            if self.level.is_outdated() {
                self.level = Level::default();
            }
        }
    }
}

/// A `miss`, less what a gap before it or a noisy step accounts for.
#[inline]
fn in_average_steps(miss: Miss, evidence: &Evidence<'_>) -> Miss {
    let mut noise = evidence.spread.at_least(1.0);
    if evidence.gap > 0 {
        noise *= (1.0 + evidence.gap as f64).sqrt();
    }
    let factor = noise.recip();
    Miss { error: factor * miss.error, jump: factor * miss.jump, ..miss }
}

/// The score of a signal that is `ratio` times its threshold.
#[inline]
fn score(ratio: f64) -> f64 {
    let cube = ratio * ratio * ratio;
    cube / (1.0 + cube)
}

fn median(numbers: impl Iterator<Item = f64>) -> f64 {
    let mut numbers = Vec::from_iter(numbers);
    numbers.sort_by(f64::total_cmp);
    numbers.get(numbers.len() / 2).copied().unwrap_or(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_resumed_key_flags_a_spike_at_once_and_nothing_else() {
        let mut detector = Detector::resumed(5000, 0.5, 100.0);
        let flagged = (0..2000).filter(|&step| {
            let noise = 2.0 * (f64::from(step).powi(2) * 0.618_033_988_7).fract() - 1.0;
            let expected = 100.0 + 10.0 * (f64::from(step) / 40.0).sin();
            let value = expected + noise + if step == 2 { 20.0 } else { 0.0 };
            let context = &Context::default();
            detector
                .observe(Evidence { value, expected, spread: 1.0, gap: 0, context }, 0.5)
                .anomaly
        });
        assert_eq!(Vec::from_iter(flagged), [2]);
    }
}
