//! How nearly a series repeats itself at a lag, and the periods that clocks and calendars make.
//!
//! An autocorrelation peak of a smooth or noisy cycle is a step or two off, which adds up over a
//! long horizon. And a few days of a daily cycle may show no clear peak at all.

use super::trend::trend;

/// Common periods: a week of days, a year of months, weeks or days, an hour of minutes, a day in
/// steps from an hour down to a minute, and a week in hours, half hours or quarters.
const CALENDAR: [usize; 15] = [7, 12, 24, 48, 52, 60, 96, 144, 168, 288, 336, 365, 672, 720, 1440];
/// The share by which a period may be off.
const TOLERANCE: f64 = 0.04;
/// Two mismatches of `n` values may differ by this share over the root of `n` by chance.
const CHANCE: f64 = 3.0;
/// A multiple of a period is clearly better when its mismatch is under this share of the period's.
const CLEARLY: f64 = 0.72;
/// A period's mismatch is under this share of that at lags out of phase with it.
const IN_PHASE: f64 = 0.85;
/// A period is refuted when its mismatch is this many times that of its half. A random walk has 1.4.
const REFUTED: f64 = 1.15;
/// A shorter period gets enough cycles for a clear peak, and few cycles of it match by chance.
const LONG: usize = 96;
/// Lags that are nearly equal are compared over up to so many cycles, in which their difference adds up.
const CYCLES: usize = 4;

/// A series, to be compared with its own past.
pub(super) struct Recurrence<'a> {
    series: &'a [f64],
    trend: f64,
    longest: usize,
}

impl Recurrence<'_> {
    /// For periods up to `longest`, which is under half the length.
    pub(super) fn new(series: &[f64], longest: usize) -> Recurrence<'_> {
        Recurrence { series, trend: trend(series, 1), longest }
    }

    /// The summed error of repeating the value `lag` steps before, from index `first` on.
    fn mismatch(&self, lag: usize, first: usize) -> f64 {
        let (later, rise) = (self.series[first..].as_chunks::<8>().0, self.trend * lag as f64);
        let pairs = later.iter().zip(self.series[first - lag..].as_chunks::<8>().0);
        let parts = pairs.fold([0.0; 8], |parts, (later, earlier)| {
            std::array::from_fn(|at| parts[at] + (later[at] - earlier[at] - rise).abs())
        });
        parts.iter().sum()
    }

    fn calendar(&self) -> impl Iterator<Item = usize> {
        CALENDAR.into_iter().take_while(|period| *period <= self.longest)
    }

    /// Of the lags near a `peak` that are credible, that at which the series repeats best.
    fn sharpen(&self, peak: usize, is_credible: impl Fn(usize) -> bool) -> usize {
        let reach = slack(peak);
        let lags = (peak - reach).max(2)..=(peak + reach).min(self.longest);
        let (last, cycles) = (*lags.end(), self.cycles(*lags.end()));
        let scored = |lag: usize| (lag, self.mismatch(cycles * lag, cycles * last));
        least(lags.filter(|lag| is_credible(*lag)).map(scored)).unwrap_or(peak)
    }

    /// The cycles over which lags up to `lag` are compared.
    fn cycles(&self, lag: usize) -> usize {
        (self.longest / lag).clamp(1, CYCLES)
    }

    /// The mismatch at `rival`, as a share of that at `period`.
    fn ratio(&self, rival: usize, period: usize) -> f64 {
        let first = rival.max(period);
        self.mismatch(rival, first) / self.mismatch(period, first)
    }

    /// Whether the series repeats as well at `rival` as at `period`, but for chance.
    pub(super) fn is_as_good(&self, rival: usize, period: usize) -> bool {
        let is_near = rival.abs_diff(period) <= slack(period);
        let cycles = if is_near { self.cycles(rival.max(period)) } else { 1 };
        let chance = CHANCE / ((self.series.len() - cycles * period) as f64).sqrt();
        self.ratio(cycles * rival, cycles * period) <= 1.0 + chance
    }

    /// The period that a `peak` stands for: the `incumbent` or a calendar period of which it is
    /// about a multiple, if that `is_credible` and fits as well; and then a calendar multiple of
    /// that, if it fits clearly better.
    pub(super) fn settle(
        &self,
        peak: usize,
        incumbent: Option<usize>,
        is_credible: impl Fn(usize) -> bool,
    ) -> usize {
        let peak = self.sharpen(peak, &is_credible);
        let fits = |&rival: &usize| {
            let multiple = rival * ((peak + rival / 2) / rival);
            rival == peak
                || (multiple.abs_diff(peak) <= slack(peak)
                    && is_credible(rival)
                    && self.is_as_good(rival, peak))
        };
        let incumbent = incumbent.filter(|period| *period <= self.longest);
        let period = self.calendar().chain(incumbent).find(fits).unwrap_or(peak);
        let multiples = self.calendar().filter(|rival| *rival > period && rival % period == 0);
        let ratios = multiples.map(|rival| (rival, self.ratio(rival, period)));
        let bar = |rival: usize| if Some(rival) == incumbent { 1.0 } else { CLEARLY };
        least(ratios.filter(|(rival, ratio)| *ratio < bar(*rival))).unwrap_or(period)
    }

    /// Whether the series is clearly more like itself half a `period` before than a whole one.
    pub(super) fn refutes(&self, period: usize) -> bool {
        self.mismatch(period, period) > REFUTED * self.mismatch(period / 2, period)
    }

    /// The long calendar period at which the series repeats better than it does a quarter,
    /// a half and three quarters of the way through, if there is one that `is_credible`.
    pub(super) fn calendar_period(&self, is_credible: impl Fn(usize) -> bool) -> Option<usize> {
        let ratio = |period: usize| {
            let whole = self.mismatch(period, period);
            let ratios = (1..4).map(|part| whole / self.mismatch(part * period / 4, period));
            let clear = ratios.map(|ratio| (ratio < IN_PHASE).then_some(ratio));
            Some((period, clear.sum::<Option<f64>>()?))
        };
        least(
            self.calendar()
                .filter(|period| *period >= LONG && is_credible(*period))
                .filter_map(ratio),
        )
    }
}

/// The steps by which a `peak` may be off.
fn slack(peak: usize) -> usize {
    (TOLERANCE * peak as f64).round() as usize
}

/// The lag with the least score.
fn least(scores: impl Iterator<Item = (usize, f64)>) -> Option<usize> {
    scores.min_by(|a, b| a.1.total_cmp(&b.1)).map(|best| best.0)
}
