//! Refuses a key's times that are out of order, counts the steps between the others, and finds the
//! schedule that they keep.

use foreflow_models::{ForecastSettings, Vocabulary, stored};

use crate::config::resampling::Resampling;
use crate::config::zone::Zone;
use crate::record::reason::Refusal;
use crate::record::time::DAY;
use crate::timeline::closures::Slots;
use crate::timeline::frequency::{Frequency, MEMORY, round_step, weekday_bit};
use crate::timeline::frozen::{Calendar1, Frequency1};
use crate::timeline::jump::{JUMP_STEPS, Jump};
use crate::timeline::opening_hours::{OpeningHours, SHORTEST};
use crate::timeline::schedule::{Clock, Schedule};
use crate::{Horizon, Period, Reason, Time};

const EVERY_DAY: u8 = 0x7f;

/// The recent times of one key.
#[derive(Clone, Debug, Default)]
pub(crate) struct Calendar {
    /// The latest accepted times, oldest first.
    times: Vec<Time>,
    /// The key's first instant, or the least if that is not known.
    since: i64,
    /// The [id](Zone::id) of the zone in which the rest was found.
    zone: u32,
    /// The weekdays ever seen, a bit each: in UTC, and in that zone.
    weekdays: [u8; 2],
    /// Whether the frequency is that of the times on the local clock, and not in UTC.
    is_local: bool,
    frequency: Option<Frequency>,
    /// Kept from the first gap that could be a closure.
    hours: Option<Box<OpeningHours>>,
    jump: Option<Jump>,
    /// The time of the next step, if that has been worked out.
    next: Option<Time>,
}

stored! {
    Calendar, version 2 {
        times: Vec<Time>, since: i64, zone: u32, weekdays: [u8; 2], is_local: bool,
        frequency: Option<Frequency>, hours: Option<Box<OpeningHours>>, jump: Option<Jump>,
    } scratch { next } steps { 1 => from_1 }
}

fn from_1(Calendar1 { times, weekdays, frequency, jump }: Calendar1) -> Calendar {
    let frequency = frequency.map(|frequency| match frequency {
        Frequency1::Fixed(span) => Frequency::Fixed(span),
        Frequency1::BusinessDays { first_weekday } => Frequency::BusinessDays { first_weekday },
        Frequency1::Months { months, day } => Frequency::Months { months, day },
    });
    let jump = jump.map(|(from, to, witnesses)| Jump { from, to, witnesses });
    let (since, weekdays) = (i64::MIN, [weekdays; 2]);
    Calendar { times, since, weekdays, frequency, jump, ..Calendar::default() }
}

impl Calendar {
    /// The time of the latest observation.
    #[inline]
    pub(crate) fn latest(&self) -> Option<Time> {
        self.times.last().copied()
    }

    /// The oldest of the recent times, once there are as many as are kept.
    pub(crate) fn oldest(&self) -> Option<Time> {
        self.times.first().copied().filter(|_| self.times.len() == MEMORY)
    }

    /// The time of the next step, if that has been worked out.
    #[inline(always)]
    pub(crate) fn next(&self) -> Option<Time> {
        self.next
    }

    /// The time of the step that lies `steps` after the latest, once that can be known.
    #[inline(always)]
    pub(crate) fn ahead(&self, zone: &Zone, steps: u32, is_resampled: bool) -> Option<Time> {
        self.schedule(zone, is_resampled)?.after(zone, self.latest()?, steps)
    }

    pub(crate) fn frequency(&self) -> Option<Frequency> {
        self.frequency
    }

    /// How many steps the `horizon` holds if nothing is closed.
    #[inline(always)]
    pub(crate) fn steps_in(&self, horizon: Horizon) -> usize {
        let steps = match (horizon, self.frequency, self.latest()) {
            (Horizon::Steps(steps), ..) => return steps,
            (Horizon::Span(span), Some(frequency), Some(Time::Instant(_))) => {
                span.div_duration_f64(frequency.usual_step())
            }
            (Horizon::Span(span), Some(frequency), _) => span.as_secs_f64() / frequency.span(),
            (Horizon::Span(_), None, _) => 1.0,
        };
        (steps.round() as usize).clamp(1, ForecastSettings::MAX_HORIZON)
    }

    /// The distance between its steps, if that is always the same.
    #[inline(always)]
    pub(crate) fn even_span(&self) -> Option<f64> {
        let is_open = self.hours.as_ref().is_none_or(|hours| hours.closures.is_empty());
        match self.frequency {
            Some(Frequency::Fixed(span)) if is_open && !self.is_local => Some(span),
            _ => None,
        }
    }

    /// What gives the times of the steps after the latest.
    #[inline(always)]
    pub(crate) fn schedule(&self, zone: &Zone, is_resampled: bool) -> Option<Schedule<'_>> {
        let closures = self.hours.as_ref().map(|hours| &hours.closures).filter(|it| !it.is_empty());
        let clock = match (is_resampled, self.is_local) {
            (_, true) => Clock::Local { late: self.lateness(zone) },
            (true, _) => Clock::Resampled,
            _ => Clock::Utc,
        };
        Some(Schedule { frequency: self.frequency?, clock, closures })
    }

    /// How far the clocks went forward over the usual local time of the latest step, if they did.
    fn lateness(&self, zone: &Zone) -> i64 {
        let [.., Time::Instant(before), Time::Instant(latest)] = self.times[..] else { return 0 };
        let shift = zone.offset(latest) - zone.offset(before);
        let was_skipped = shift > 0
            && zone.instant(zone.local(latest).saturating_sub(shift)) == Some(latest)
            && self.frequency.is_some_and(|it| it.distance(latest.saturating_sub(before)) == 0);
        if was_skipped { shift } else { 0 }
    }

    #[inline]
    pub(crate) fn prefetch(&self) {
        foreflow_models::cache::prefetch(&self.times[..]);
    }

    pub(crate) fn describe(&self) -> Option<String> {
        let is_closed = self.hours.as_ref().is_some_and(|hours| !hours.closures.is_empty());
        let hours = if is_closed { " while open" } else { "" };
        Some(format!("{}{hours}", self.frequency?.describe(self.latest()?)))
    }

    /// The words for its steps. Steps that pass over closed hours are only counted.
    pub(crate) fn vocabulary(&self) -> Vocabulary {
        let is_closed = self.hours.as_ref().is_some_and(|hours| !hours.closures.is_empty());
        match (self.frequency, self.latest()) {
            (Some(frequency), Some(Time::Instant(_))) if !is_closed => frequency.vocabulary(),
            _ => Vocabulary::default(),
        }
    }

    /// Moves on to `time`, and returns the number of steps that were skipped on the way.
    #[inline(always)]
    pub(crate) fn advance(&mut self, zone: &Zone, time: Time) -> Result<u64, Refusal> {
        let is_plain = !self.is_local && self.hours.is_none() || self.even_span().is_some();
        match self.frequency {
            Some(frequency)
                if is_plain && self.next == Some(time) && self.latest() != Some(time) =>
            {
                self.remember(zone, time);
                self.next = frequency.after(time, 1);
                Ok(0)
            }
            _ => self.advance_slowly(zone, time),
        }
    }

    /// Moves on to a resampled step, and returns the number of steps skipped. Such a step goes
    /// back only when the resampler has found a clock error.
    pub(crate) fn advance_on(&mut self, rules: &Resampling, time: Time) -> u64 {
        let (zone, span) = (&rules.zone, time.span(rules.every));
        let period = rules.period.filter(|_| matches!(time, Time::Instant(_)));
        self.move_to(zone);
        let latest = self.latest();
        let gap = latest.and_then(|latest| time.since(latest)).unwrap_or(0.0);
        if gap <= 0.0 {
            self.begin(time);
        }
        self.remember(zone, time);
        self.frequency = Some(match period {
            Some(Period::Months(months)) => Frequency::Months { months, day: 1 },
            _ => Frequency::Fixed(span),
        });
        (self.is_local, self.next) = (period.is_some() && !zone.is_utc(), None);
        let open = self.pass(zone, latest.filter(|_| gap > 0.0), span as i64);
        open.unwrap_or(((gap / span).round() as u64).saturating_sub(1))
    }

    #[inline(never)]
    fn advance_slowly(&mut self, zone: &Zone, time: Time) -> Result<u64, Refusal> {
        if self.next.is_none() {
            self.move_to(zone);
            self.next = self.ahead(zone, 1, false);
        }
        let latest = self.latest();
        let skipped = match latest {
            Some(latest) if time.after(latest)? <= 0.0 => self.go_back(zone, time, latest)?,
            _ if self.next == Some(time) => {
                self.remember(zone, time);
                self.pass(zone, latest, self.hours.as_ref().map_or(0, |hours| hours.step()));
                0
            }
            _ => self.advance_off_beat(zone, time),
        };
        self.next = self.ahead(zone, 1, false);
        Ok(skipped)
    }

    fn advance_off_beat(&mut self, zone: &Zone, time: Time) -> u64 {
        let latest = self.latest();
        let steps = |calendar: &Calendar| {
            let [from, to] = [latest?, time].map(|time| calendar.on_own_clock(zone, time));
            calendar.frequency?.steps(from, to)
        };
        if steps(self).is_none_or(|steps| steps > JUMP_STEPS) {
            self.jump = Some(Jump { from: latest, to: time, witnesses: Vec::new() });
        }
        if latest.is_none() {
            self.begin(time);
        }
        self.remember(zone, time);
        self.infer(zone, 2);
        let is_regular = self.is_regular(zone);
        let steps = steps(self).filter(|_| is_regular).unwrap_or(1.0);
        let open = match (self.frequency, &self.hours) {
            (Some(Frequency::Fixed(span)), hours) if steps > 1.5 || hours.is_some() => {
                let step = round_step(span);
                self.hours.take_if(|hours| hours.step() != step);
                self.pass(zone, latest.filter(|_| is_regular || self.hours.is_some()), step)
            }
            _ => self.hours.take().and(None),
        };
        open.unwrap_or((steps.round() as u64).saturating_sub(1))
    }

    /// Learns opening hours from the move from `before` to the latest time, in steps of this length.
    /// If there are closures, it returns the number of open steps between the two.
    fn pass(&mut self, zone: &Zone, before: Option<Time>, step: i64) -> Option<u64> {
        let (Time::Instant(from), Time::Instant(to)) = (before?, self.latest()?) else {
            return None;
        };
        let missed = to.saturating_sub(from).saturating_sub(step);
        let (is_gap, is_long) = (missed > step / 2, missed > SHORTEST.max(step) - step / 2);
        if self.hours.is_none() && !(is_long && step > 0 && DAY % step == 0) {
            return None;
        }
        let clock = if self.is_local { Clock::Local { late: 0 } } else { Clock::Utc };
        let zone = clock.zone_of_closures(zone, step);
        let between = zone.local(from)..zone.local(to);
        if !Slots::RANGE.contains(&between.start) || !Slots::RANGE.contains(&between.end) {
            return self.hours.take().and(None);
        }
        let age = from.saturating_sub(self.since).max(0);
        let weekdays = self.weekdays[usize::from(!zone.is_utc())];
        let is_new = age < 7 * DAY && weekdays.count_ones() <= 3;
        let hours = self.hours.get_or_insert_with(|| {
            Box::new(OpeningHours::new(step, between.start - age.min(7 * DAY)))
        });
        match is_long {
            true => hours.note_gap(between.clone(), weekdays, is_new),
            false => hours.note_reading(between.end, weekdays),
        }
        let closures = Some(&hours.closures).filter(|closures| !closures.is_empty())?;
        let slots = || closures.slots.of(between.start) + 1..closures.slots.of(between.end);
        Some(if is_gap { closures.open_among(slots()) } else { 0 })
    }

    /// Finds the frequency, and its clock. A clock change among the `recent` times settles that.
    fn infer(&mut self, zone: &Zone, recent: usize) {
        let was_daily = self.frequency.map(Frequency::is_daily);
        self.frequency = self.fitting_frequency(zone);
        let (Some(frequency), Some(Time::Instant(latest))) = (self.frequency, self.latest()) else {
            return;
        };
        if zone.is_utc() {
            return;
        }
        let mut is_local = self.is_local;
        if was_daily != Some(frequency.is_daily()) {
            let is_utc_date = latest % DAY == 0 && zone.offset(latest) != 0;
            is_local = frequency.is_whole_days() && !is_utc_date;
        }
        for pair in self.times[self.times.len().saturating_sub(recent)..].windows(2) {
            let [Time::Instant(from), Time::Instant(to)] = *pair else { continue };
            let (gap, shift) = (to.saturating_sub(from), zone.offset(to) - zone.offset(from));
            let fits = |gap: i64| shift != 0 && frequency.distance(gap) < shift.abs() / 4;
            if fits(gap) != fits(gap.saturating_add(shift)) {
                is_local = !fits(gap);
            }
        }
        // Shorter steps would repeat, or fall together, when the clocks change.
        is_local &= frequency.span() > (DAY / 13) as f64;
        if is_local != self.is_local {
            self.is_local = is_local;
            self.hours.take_if(|_| frequency.is_daily());
            self.frequency = self.fitting_frequency(zone);
        }
    }

    fn fitting_frequency(&self, zone: &Zone) -> Option<Frequency> {
        let times = self.times_on_own_clock(zone);
        let times = &times[..self.times.len().min(MEMORY)];
        let frequency = Frequency::infer(times, self.weekdays[usize::from(self.is_local)])?;
        // A few lost readings can make the usual gap longer, and must not undo the opening hours.
        if let (Frequency::Fixed(span), Some(hours)) = (frequency, &self.hours) {
            let step = hours.step() as f64;
            let gaps = times.windows(2).filter_map(|pair| pair[1].since(pair[0]));
            let single = gaps.filter(|gap| (gap / step - 1.0).abs() <= 0.1).count();
            if !hours.closures.is_empty() && single >= 1 && span > 1.05 * step {
                return Some(Frequency::Fixed(step));
            }
        }
        Some(frequency)
    }

    #[inline]
    fn on_own_clock(&self, zone: &Zone, time: Time) -> Time {
        match time {
            Time::Instant(instant) if self.is_local => Time::Instant(zone.local(instant)),
            _ => time,
        }
    }

    /// The recent times on the clock of the frequency, and then padding.
    fn times_on_own_clock(&self, zone: &Zone) -> [Time; MEMORY] {
        let time = |at: usize| self.times.get(at).map(|time| self.on_own_clock(zone, *time));
        std::array::from_fn(|at| time(at).unwrap_or(Time::Number(0.0)))
    }

    /// Takes up `zone`, if the key was in another. Its opening hours are then learned again.
    fn move_to(&mut self, zone: &Zone) {
        if self.zone == zone.id() {
            return;
        }
        (self.zone, self.hours, self.frequency, self.is_local) = (zone.id(), None, None, false);
        let recent = self.times.iter().fold(0, |seen, time| seen | weekday_bit(zone, *time));
        self.weekdays[1] = if self.weekdays[0] == EVERY_DAY { EVERY_DAY } else { recent };
        self.infer(zone, MEMORY);
    }

    /// Counts the key as new from `time`.
    fn begin(&mut self, time: Time) {
        self.hours = None;
        self.since = if let Time::Instant(instant) = time { instant } else { i64::MIN };
    }

    /// Refuses a time that is not after the latest, unless it proves the last jump a clock error.
    fn go_back(&mut self, zone: &Zone, time: Time, latest: Time) -> Result<u64, Refusal> {
        if let Some(jump) = &mut self.jump
            && jump.is_disproved_by(time)
        {
            self.times = std::mem::take(&mut jump.witnesses);
            (self.jump, self.frequency) = (None, None);
            self.begin(time);
            self.infer(zone, MEMORY);
            return Ok(0);
        }
        let cause = format!("the time {time} is not after this key's latest, {latest}");
        Err((
            Reason::Late,
            format!("{cause}; send each record once, and oldest first or within --lateness"),
        ))
    }

    #[inline(always)]
    fn remember(&mut self, zone: &Zone, time: Time) {
        if let Some(times) = self.times.first_chunk_mut::<MEMORY>() {
            let [_, later @ ..] = *times;
            let [earlier @ .., last] = times;
            (*earlier, *last) = (later, time);
        } else {
            self.times.reserve_exact(MEMORY - self.times.len());
            self.times.push(time);
        }
        if self.weekdays != [EVERY_DAY; 2] {
            let in_utc = weekday_bit(Zone::UTC, time);
            self.weekdays[0] |= in_utc;
            self.weekdays[1] |= if zone.is_utc() { in_utc } else { weekday_bit(zone, time) };
        }
        if let Some(jump) = &mut self.jump {
            jump.witnesses.clear();
        }
    }

    /// Whether gaps mean missed steps. On a stream of irregular events they do not.
    fn is_regular(&self, zone: &Zone) -> bool {
        let Some(frequency) = self.frequency else { return false };
        let times = self.times_on_own_clock(zone);
        let pairs = || times[..self.times.len().min(MEMORY)].windows(2);
        let steps = || pairs().filter_map(|pair| frequency.steps(pair[0], pair[1]));
        let single = steps().filter(|steps| (steps - 1.0).abs() <= 0.1).count();
        let off_beat = steps().filter(|steps| (steps - steps.round()).abs() > 0.2).count();
        single >= 2 && 2 * single >= self.times.len() - 1 && off_beat <= 2
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn day(text: &str) -> Time {
        let date: chrono::NaiveDate = text.parse().unwrap();
        Time::Instant(date.and_hms_opt(0, 0, 0).unwrap().and_utc().timestamp_nanos_opt().unwrap())
    }

    /// The steps skipped before each date, and the dates of the next three steps.
    fn follow(dates: &str) -> (Vec<u64>, String) {
        let mut calendar = Calendar::default();
        let skipped =
            dates.split(' ').map(|date| calendar.advance(Zone::UTC, day(date)).unwrap()).collect();
        let ahead = (1..=3).map(|step| {
            calendar.ahead(Zone::UTC, step, false).unwrap().to_string()[..10].to_owned()
        });
        (skipped, ahead.collect::<Vec<_>>().join(" "))
    }

    fn numbers(times: &[f64]) -> Vec<Option<u64>> {
        let mut calendar = Calendar::default();
        times.iter().map(|time| calendar.advance(Zone::UTC, Time::Number(*time)).ok()).collect()
    }

    /// Midnights in Madrid up to Thursday 28 March 2024, as version 1 held them: in UTC.
    #[test]
    fn version_1_keeps_its_times_and_takes_up_a_zone() {
        let evening = |date: &str| Time::Instant(day(date).magnitude() as i64 + 23 * DAY / 24);
        let times = [20, 21, 24, 25, 26, 27].map(|day| evening(&format!("2024-03-{day}")));
        let (business_days, jump) = ((1_u32, 6_i64), (None::<Time>, times[0], Vec::<Time>::new()));
        let mut bytes = Vec::new();
        let stored = (1_u16, times.to_vec(), 0b100_1111_u8, Some(business_days), Some(jump));
        crate::envelope::encode(&stored, &mut bytes).unwrap();
        for (zone, next) in
            [("UTC", "2024-03-31T23:00:00Z"), ("Europe/Madrid", "2024-03-31T22:00:00Z")]
        {
            let mut calendar: Calendar = crate::envelope::decode(4, &mut &bytes[..]).unwrap();
            let zone = Zone::named(zone).unwrap();
            assert!(calendar.advance(&zone, times[5]).is_err());
            assert_eq!(calendar.advance(&zone, evening("2024-03-28")), Ok(0));
            assert_eq!(calendar.next().unwrap().to_string(), next);
        }
    }

    #[test]
    fn a_weekend_is_not_invented_and_a_holiday_is_a_skipped_step() {
        let (skipped, ahead) =
            follow("2024-01-03 2024-01-04 2024-01-05 2024-01-08 2024-01-09 2024-01-11");
        assert_eq!(skipped, [0, 0, 0, 0, 0, 1]);
        assert_eq!(ahead, "2024-01-12 2024-01-15 2024-01-16");
    }

    #[test]
    fn a_week_may_run_from_sunday_to_thursday() {
        let (skipped, ahead) =
            follow("2024-01-03 2024-01-04 2024-01-07 2024-01-08 2024-01-09 2024-01-10");
        assert_eq!(skipped, [0; 6]);
        assert_eq!(ahead, "2024-01-11 2024-01-14 2024-01-15");
    }

    #[test]
    fn a_daily_series_that_misses_a_weekend_skips_it() {
        let (skipped, ahead) =
            follow("2024-01-06 2024-01-07 2024-01-08 2024-01-09 2024-01-12 2024-01-15");
        assert_eq!(skipped, [0, 0, 0, 0, 2, 2]);
        assert_eq!(ahead, "2024-01-16 2024-01-17 2024-01-18");
    }

    #[test]
    fn months_follow_the_calendar() {
        let (skipped, ahead) = follow("2023-08-01 2023-09-01 2023-10-01 2024-01-01");
        assert_eq!(
            (skipped, ahead.as_str()),
            (vec![0, 0, 0, 2], "2024-02-01 2024-03-01 2024-04-01")
        );
        assert_eq!(
            follow("2023-11-30 2023-12-31 2024-01-31").1,
            "2024-02-29 2024-03-31 2024-04-30"
        );
        assert_eq!(
            follow("2023-03-31 2023-06-30 2023-09-30").1,
            "2023-12-31 2024-03-31 2024-06-30"
        );
        assert_eq!(follow("2021-07-15 2022-07-15").1, "2023-07-15 2024-07-15 2025-07-15");
    }

    #[test]
    fn weeks_are_not_business_days() {
        assert_eq!(
            follow("2024-01-05 2024-01-12 2024-01-19").1,
            "2024-01-26 2024-02-02 2024-02-09"
        );
    }

    #[test]
    fn jitter_skips_nothing_and_hides_no_gap() {
        let skipped = numbers(&[0.0, 60.4, 119.8, 180.1, 240.9, 419.7, 480.2]);
        assert_eq!(skipped, [0, 0, 0, 0, 0, 2, 0].map(Some));
    }

    #[test]
    fn irregular_events_skip_nothing() {
        assert_eq!(numbers(&[0.0, 3.0, 4.0, 11.0, 11.5, 30.0, 32.0, 75.0]), [Some(0); 8]);
    }

    #[test]
    fn a_repeat_or_an_earlier_time_is_refused() {
        assert_eq!(numbers(&[1.0, 2.0, 2.0, 1.5, 3.0]), [Some(0), Some(0), None, None, Some(0)]);
    }

    #[test]
    fn a_clock_error_costs_two_records() {
        let accepted =
            |times: &[f64]| numbers(times).iter().map(Option::is_some).collect::<Vec<_>>();
        assert_eq!(
            accepted(&[1.0, 2.0, 3.0, 9e6, 4.0, 5.0, 6.0, 7.0]),
            [true, true, true, true, false, false, true, true]
        );
        assert_eq!(accepted(&[9e6, 4.0, 5.0, 6.0, 7.0]), [true, false, false, true, true]);
    }

    #[test]
    fn history_sent_again_is_no_clock_error() {
        let history = [1.0, 2.0, 3.0, 4.0, 500.0, 501.0, 502.0];
        assert_eq!(numbers(&[history, history].concat())[7..], [None; 7]);
    }
}
