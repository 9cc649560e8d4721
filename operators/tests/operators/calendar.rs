//! The times ahead, and the calendar that models are given. chrono and chrono-tz make the true times.

use std::time::Duration;

use chrono::{Datelike, NaiveDate, NaiveDateTime, TimeDelta, TimeZone, Timelike};
use chrono_tz::Tz;
use foreflow_models::Event;
use foreflow_operators::{Aggregate, Fleet, FleetConfig, Observations, Time};
use rand::{Rng, SeedableRng};

use crate::probe::{Probe, Row, Shows, at, learn, predict, probe, restart, shown};

const MADRID: &str = "Europe/Madrid";
const NEW_YORK: &str = "America/New_York";

/// The instants at which a zone's clock shows each multiple of some `minutes`, for so many `days`
/// from a date, at which it `is_open`.
fn times(
    zone: &str,
    (start, days): (&str, i64),
    minutes: i64,
    is_open: impl Fn(NaiveDateTime) -> bool,
) -> Vec<Time> {
    let (zone, start) = (zone.parse::<Tz>().unwrap(), start.parse::<NaiveDate>().unwrap());
    let local = (0..days * 1440 / minutes)
        .map(|n| NaiveDateTime::from(start) + TimeDelta::minutes(n * minutes));
    let instants = local.filter(|local| is_open(*local)).map(|local| {
        let after_change = || zone.from_local_datetime(&(local + TimeDelta::hours(1))).unwrap();
        zone.from_local_datetime(&local).earliest().unwrap_or_else(after_change)
    });
    instants.map(|time| Time::Instant(time.timestamp_nanos_opt().unwrap())).collect()
}

fn weekday(local: NaiveDateTime) -> u32 {
    local.weekday().num_days_from_monday()
}

fn nine_to_five(local: NaiveDateTime) -> bool {
    (9 * 60..=17 * 60).contains(&(local.hour() * 60 + local.minute()))
}

fn rows(times: &[Time]) -> Vec<Row> {
    times.iter().map(|time| (*time, vec![1.0])).collect()
}

fn config(shows: Shows, zone: &str, horizon: usize) -> FleetConfig<Probe> {
    probe(shows, &[], horizon).with_timezone(zone).unwrap()
}

/// Checks that after so many `days` the times ahead are those that then come, and none is skipped.
#[track_caller]
fn assert_foreseen(config: &FleetConfig<Probe>, times: &[Time], days: f64) {
    let first = times.partition_point(|it| it.magnitude() - times[0].magnitude() < days * 86_400e9);
    assert!(times.len() > first + 5);
    for (index, made) in predict(config, &rows(times)).iter().enumerate().skip(first) {
        for (ahead, time) in made.step_times.iter().zip(&times[index + 1..]) {
            assert_eq!(
                ahead.map(|it| it.to_string()),
                Some(time.to_string()),
                "after {}",
                made.time
            );
        }
    }
    let mut batch = Observations::new();
    times.iter().for_each(|time| batch.push("k", Some(*time), &[1.0]));
    let forecasts = Fleet::new(config.clone()).learn(&[batch]).0;
    let ticks = Vec::from_iter(forecasts.iter().skip(first).map(|record| record.tick));
    assert!(ticks.windows(2).all(|pair| pair[1] == pair[0] + 1), "a step was skipped");
}

#[test]
fn times_ahead_skip_closed_hours_after_two_nights() {
    for (minutes, horizon) in [(60, 30), (60, 1), (5, 3), (120, 9)] {
        let times = times(MADRID, ("2024-03-25", 10), minutes, nine_to_five);
        let days = if minutes > 60 { 4.0 } else { 2.0 };
        assert_foreseen(&config(Shows::Step, MADRID, horizon), &times, days);
    }
}

#[test]
fn times_ahead_skip_weekends_after_the_first() {
    for (minutes, weekend) in [(60, [5, 6]), (1440, [5, 6]), (60, [4, 5]), (1440, [4, 5])] {
        let times =
            times(MADRID, ("2024-04-01", 30), minutes, |it| !weekend.contains(&weekday(it)));
        assert_foreseen(&config(Shows::Step, MADRID, 50), &times, 7.0);
    }
}

#[test]
fn times_ahead_skip_closed_hours_and_days_whenever_the_key_starts() {
    let times = times(NEW_YORK, ("2024-02-26", 35), 60, |it| nine_to_five(it) && weekday(it) < 5);
    for start in 0..45 {
        assert_foreseen(&config(Shows::Step, NEW_YORK, 12), &times[start..], 11.0);
    }
    let made = predict(&config(Shows::Step, NEW_YORK, 1), &rows(&times));
    assert_eq!((shown(&made[5]), shown(&made[99])), (vec![1.0], vec![-1.0]));
}

#[test]
fn other_weekly_hours_are_learned_in_some_weeks() {
    let shop = |local: NaiveDateTime| match weekday(local) {
        6 => false,
        5 => (10..14).contains(&local.hour()),
        _ => (9..14).contains(&local.hour()) || (17..20).contains(&local.hour()),
    };
    let bar = |local: NaiveDateTime| !(2..18).contains(&local.hour());
    let config = config(Shows::Step, MADRID, 20);
    assert_foreseen(&config, &times(MADRID, ("2024-09-02", 63), 30, shop), 28.0);
    assert_foreseen(&config, &times(MADRID, ("2024-09-02", 9), 60, bar), 3.0);
    assert_foreseen(&config, &times(MADRID, ("2024-09-02", 99), 1440, |it| weekday(it) < 6), 56.0);
}

#[test]
fn resampled_steps_skip_closures_and_stay_on_their_grid() {
    let resampled = |minutes| {
        let every = Duration::from_mins(minutes);
        config(Shows::Step, MADRID, 9).with_resampling(every, &[Aggregate::Mean], 0).unwrap()
    };
    let open = times(MADRID, ("2024-03-18", 21), 60, |it| nine_to_five(it) && weekday(it) < 5);
    assert_foreseen(&resampled(60), &open, 7.0);
    for made in predict(&resampled(120), &rows(&open)) {
        assert!(made.step_times.iter().all(|it| it.unwrap().magnitude() % 7200e9 == 0.0));
    }
}

#[test]
fn a_holiday_or_a_lost_reading_is_a_gap_and_keeps_the_hours() {
    let is_open = |it: NaiveDateTime| {
        nine_to_five(it) && weekday(it) < 5 && it.day() != 17 && (it.day(), it.hour()) != (19, 17)
    };
    let times = times("UTC", ("2024-04-01", 30), 60, is_open);
    let mut batch = Observations::new();
    times.iter().for_each(|time| batch.push("k", Some(*time), &[1.0]));
    let forecasts = Fleet::new(config(Shows::Step, "UTC", 1)).learn(&[batch]).0;
    let after = |time| forecasts.iter().find(|record| record.time == at(time)).unwrap();
    assert_eq!(after("2024-04-18T09:00:00Z").tick - after("2024-04-16T17:00:00Z").tick, 10);
    assert_eq!(after("2024-04-22T09:00:00Z").tick - after("2024-04-19T16:00:00Z").tick, 2);
    assert_eq!(after("2024-04-23T16:00:00Z").step_times, [Some(at("2024-04-23T17:00:00Z"))]);
    assert_eq!(after("2024-04-23T17:00:00Z").step_times, [Some(at("2024-04-24T09:00:00Z"))]);
}

#[test]
fn hours_that_change_are_learned_again() {
    let config = config(Shows::Step, "UTC", 12);
    let changing = |after: fn(u32) -> bool| {
        let is_open =
            move |it: NaiveDateTime| if it.day() < 8 { nine_to_five(it) } else { after(it.hour()) };
        times("UTC", ("2024-05-01", 30), 60, is_open)
    };
    assert_foreseen(&config, &changing(|_| true), 8.0);
    assert_foreseen(&config, &changing(|hour| (9..=20).contains(&hour)), 8.0);
    assert_foreseen(&config, &changing(|hour| (9..=13).contains(&hour)), 15.0);
}

#[test]
fn jitter_and_losses_do_not_hide_closed_hours() {
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    let exact = times("UTC", ("2024-05-01", 20), 10, nine_to_five);
    let kept = exact.iter().filter_map(|time| {
        let Time::Instant(nanos) = time else { return None };
        let jitter = random.random_range(-3_000_000_000..3_000_000_000);
        random.random_bool(0.95).then_some(Time::Instant(nanos + jitter))
    });
    let made = predict(&config(Shows::Step, "UTC", 20), &rows(&Vec::from_iter(kept)));
    for made in &made[300..] {
        let hours = made.step_times.iter().map(|it| it.unwrap().magnitude() / 3600e9 % 24.0);
        assert!(hours.clone().all(|hour| (8.99..17.01).contains(&hour)), "after {}", made.time);
        assert_eq!(made.steps[0].value, -1.0 / 6.0);
    }
}

#[test]
fn random_gaps_and_outages_are_not_closures() {
    for seed in 0..60 {
        let mut random = rand_pcg::Pcg64::seed_from_u64(seed);
        let (minutes, days) = [(60, 60), (15, 25), (1440, 500)][seed as usize % 3];
        let (rate, longest) =
            [(0.02, 1), (0.1, 1), (0.3, 1), (0.01, 40), (0.05, 6)][seed as usize % 5];
        let (mut all, mut down) = (times("UTC", ("2024-01-06", days), minutes, |_| true), 0);
        // The first weekend is kept, as a key that misses just that is taken to close on weekends.
        let mut kept = Vec::from_iter(all.drain(..2880 / minutes as usize));
        kept.extend(all.into_iter().filter(|_| {
            if down == 0 && random.random_bool(rate) {
                down = random.random_range(1..=longest);
            }
            let is_up = down == 0;
            down -= u32::from(!is_up);
            is_up
        }));
        let made = learn(&mut Fleet::new(config(Shows::Step, "UTC", 1)), &rows(&kept)).0;
        let closed = made[1..].iter().find(|made| made.steps[0].value < 0.0);
        assert_eq!(closed.map(|made| made.time.to_string()), None, "seed {seed}");
    }
}

#[test]
fn times_ahead_are_business_month_ends_or_starts() {
    let is_edge = |towards: i64, months: u32| {
        move |local: NaiveDateTime| {
            let mut others = (1..5).map(|days| local + TimeDelta::days(days * towards));
            let next = others.find(|other| weekday(*other) < 5).unwrap();
            weekday(local) < 5
                && next.month() != local.month()
                && local.month().is_multiple_of(months)
        }
    };
    for (zone, towards, months) in
        [("UTC", 1, 1), (MADRID, 1, 1), (MADRID, -1, 1), (NEW_YORK, 1, 3)]
    {
        let times = times(zone, ("2023-01-01", 2000), 1440, is_edge(towards, months));
        assert_foreseen(&config(Shows::Step, zone, 14), &times, 240.0);
    }
    // The New York Stock Exchange was closed on 29 March 2024, which was Good Friday.
    let closes = ["01-31", "02-29", "03-28", "04-30", "05-31", "06-28"];
    let closes = closes.map(|day| at(&format!("2024-{day}T00:00:00Z")));
    let made = predict(&config(Shows::Step, "UTC", 2), &rows(&closes)).remove(5);
    assert_eq!(
        made.step_times,
        ["2024-07-31T00:00:00Z", "2024-08-30T00:00:00Z"].map(|it| Some(at(it)))
    );
    assert_eq!(shown(&made), [730.0; 2]);
}

#[test]
fn steps_of_a_day_or_more_follow_the_local_clock() {
    // Santiago's clocks go forward at midnight.
    for zone in [MADRID, NEW_YORK, "Europe/London", "Australia/Lord_Howe", "America/Santiago"] {
        let config = config(Shows::Step, zone, 10);
        assert_foreseen(&config, &times(zone, ("2024-01-01", 366), 1440, |_| true), 1.0);
        assert_foreseen(
            &config,
            &times(zone, ("2024-01-01", 366), 30, |it| it.hour() == 9 && it.minute() == 30),
            1.0,
        );
        assert_foreseen(&config, &times(zone, ("2024-01-01", 366), 7 * 1440, |_| true), 7.0);
        assert_foreseen(
            &config,
            &times(zone, ("2024-01-01", 366), 1440, |it| weekday(it) < 5),
            7.0,
        );
        assert_foreseen(&config, &times(zone, ("2024-01-01", 900), 1440, |it| it.day() == 1), 31.0);
    }
    let from_the_change = times(MADRID, ("2024-03-31", 9), 1440, |_| true);
    assert_foreseen(&config(Shows::Step, MADRID, 3), &from_the_change, 0.5);
}

#[test]
fn a_key_shows_which_clock_it_keeps() {
    let config = config(Shows::Step, NEW_YORK, 10);
    assert_foreseen(&config, &times("UTC", ("2024-01-01", 366), 1440, |_| true), 1.0);
    assert_foreseen(&config, &times("UTC", ("2024-03-01", 300), 60, |it| it.hour() == 6), 11.0);
    assert_foreseen(&config, &times("UTC", ("2024-03-01", 20), 60, |_| true), 0.01);
    assert_foreseen(&config, &times(NEW_YORK, ("2024-03-01", 300), 360, |_| true), 10.0);
}

#[test]
fn models_read_the_local_clock_through_a_change() {
    let hours = times("UTC", ("2024-10-26", 2), 60, |_| true);
    let made = predict(&config(Shows::LocalTime, MADRID, 4), &rows(&hours));
    let of_day = Vec::from_iter(shown(&made[22]).iter().map(|hours| hours % 24.0));
    assert_eq!(of_day, [1.0, 2.0, 2.0, 3.0], "after midnight in Madrid, on 27 October");
    assert_eq!(shown(&made[0]), [-1.0; 4], "the step is not yet known");
    let numbered = [1.0, 2.0, 3.0].map(Time::Number);
    assert_eq!(shown(&predict(&config(Shows::LocalTime, MADRID, 1), &rows(&numbered))[2]), [-1.0]);
}

#[test]
fn each_step_has_the_event_of_its_local_date_or_the_first_within_it() {
    let last = |zone, times: &[Time], horizon| {
        let events = [
            (Event::named("fair"), (2024, 4, 30)..=(2024, 5, 3)),
            (Event::HOLIDAY, (2024, 5, 1)..=(2024, 5, 1)),
            (Event::HOLIDAY, (2024, 7, 4)..=(2024, 7, 4)),
        ];
        let config = config(Shows::Event, zone, horizon).with_events(events).unwrap();
        shown(&predict(&config, &rows(times)).pop().unwrap())
    };
    let days = |zone| times(zone, ("2024-04-26", 3), 1440, |_| true);
    for (data, zone) in [(MADRID, MADRID), (NEW_YORK, NEW_YORK), ("UTC", NEW_YORK)] {
        assert_eq!(last(zone, &days(data), 6), [0.0, 2.0, 1.0, 2.0, 2.0, 0.0]);
    }
    let evening = ["19", "20"].map(|hour| at(&format!("2024-04-30T{hour}:00:00Z")));
    assert_eq!(last(MADRID, &evening, 2), [2.0, 1.0]);
    let weeks = times(MADRID, ("2024-04-08", 14), 7 * 1440, |_| true);
    assert_eq!(last(MADRID, &weeks, 3), [0.0, 2.0, 0.0]);
    let ends = ["01-31", "02-29"].map(|day| at(&format!("2024-{day}T00:00:00Z")));
    assert_eq!(last("UTC", &ends, 5), [0.0, 2.0, 1.0, 0.0, 1.0]);
}

#[test]
fn a_zone_or_a_date_that_does_not_exist_is_refused() {
    let config = || probe(Shows::Event, &[], 1);
    assert!(config().with_timezone("Madrid").unwrap_err().to_string().contains("`Madrid`"));
    let refusal = |dates| config().with_events([(Event::HOLIDAY, dates)]).unwrap_err().to_string();
    assert!(refusal((2023, 2, 29)..=(2023, 3, 1)).starts_with("2023-02-29 is no date"));
    assert!(refusal((2023, 3, 2)..=(2023, 3, 1)).contains("swap its dates"));
}

#[test]
fn a_restart_in_another_zone_follows_that() {
    let days = times(MADRID, ("2024-03-04", 26), 1440, |it| weekday(it) < 5);
    let (before, last) = days.split_at(days.len() - 1);
    let mut fleet = Fleet::new(config(Shows::Step, "UTC", 1));
    learn(&mut fleet, &rows(before));
    let made = learn(&mut restart(fleet, &config(Shows::Step, MADRID, 1)), &rows(last)).0;
    assert_eq!(made[0].step_times, [Some(at("2024-04-01T00:00:00+02:00"))]);
}

#[test]
fn no_times_cause_a_panic_or_a_time_ahead_that_goes_back() {
    for seed in 0..300 {
        let mut random = rand_pcg::Pcg64::seed_from_u64(seed);
        let step = [1, 1_000_000_000, 900_000_000_000, 7_200_000_000_000, 86_400_000_000_000];
        let step: i64 = step[seed as usize % 5];
        let mut now =
            [i64::MIN, 0, i64::MAX - 300 * step, 8_999_900_000_000_000_000][seed as usize % 4];
        let times = (0..300).map(|index| {
            now = now.saturating_add(match random.random_range(0..400) {
                0 => random.random::<i64>() >> random.random_range(0..30),
                _ if index % 5 == 0 => 8 * step,
                _ => step,
            });
            Time::Instant(now)
        });
        let config = config(Shows::Everything, ["UTC", NEW_YORK][seed as usize / 20 % 2], 12);
        let config = config.with_events([(Event::HOLIDAY, (1970, 1, 1)..=(1970, 1, 9))]).unwrap();
        for made in learn(&mut Fleet::new(config), &rows(&Vec::from_iter(times))).0 {
            let nanos = |time: &Time| if let Time::Instant(nanos) = time { *nanos } else { 0 };
            let times = [&made.time].into_iter().chain(made.step_times.iter().flatten());
            assert!(times.map(nanos).is_sorted_by(|a, b| a < b), "seed {seed}: {made:?}");
        }
    }
}
