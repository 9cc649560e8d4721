//! Chooses between columns that could be the time, by how they behave.

use super::behaviour::beat;
use super::columns::Columns;
use super::key::Disorder;
use super::time::{self, has_dates, is_epoch, texts, with_clock};
use crate::column_names::{bare, hints_identifier, hints_time};
use crate::message::nested::PARENT;
use crate::timestamp::USUAL_EPOCHS;
use crate::{Calendar, DateOrder, Error};

/// In nanoseconds.
const SECOND: f64 = 1e9;
const DAY: f64 = 86_400.0 * SECOND;
/// The most columns that are tried besides the one that is proposed.
const MOST_TRIED: usize = 6;

/// Finds how much of the input some times would leave out of order, under the best key for them.
pub(super) type Judge<'a> = &'a dyn Fn(&[usize], &[Option<f64>]) -> Disorder;

/// Columns that could be the time.
struct Candidate {
    time: Vec<usize>,
    /// Each row's.
    times: Vec<Option<f64>>,
    /// Whether they are written as dates, and not as numbers.
    is_dated: bool,
}

impl Candidate {
    fn new(columns: &Columns<'_>, time: Vec<usize>) -> Candidate {
        let is_packed = time::is_packed(texts(columns.sample, &time));
        let read = |order| {
            let calendar =
                Calendar { order: Some(order), packed: is_packed, ..Calendar::default() };
            Vec::from_iter(texts(columns.sample, &time).map(|text| calendar.magnitude(&text)))
        };
        let mut times = read(columns.choices.order.unwrap_or(DateOrder::Dmy));
        if times.contains(&None) {
            times =
                std::cmp::max_by_key(read(DateOrder::Mdy), times, |it| it.iter().flatten().count());
        }
        let is_dated = is_packed || time.len() > 1 || columns.is_text(time[0]);
        Candidate { time, times, is_dated }
    }

    fn values(&self) -> impl Iterator<Item = f64> {
        self.times.iter().flatten().copied()
    }

    fn varies(&self) -> bool {
        self.values().zip(self.values().skip(1)).any(|(a, b)| a != b)
    }

    /// Whether its different times are mostly one round step apart.
    fn is_regular(&self) -> bool {
        let mut times = Vec::from_iter(self.values());
        times.sort_by(f64::total_cmp);
        times.dedup();
        let gaps = Vec::from_iter(times.windows(2).map(|pair| pair[1] - pair[0]));
        beat(&gaps).is_some_and(|(step, share)| {
            let step = (step / SECOND * 1000.0).round() / 1000.0 * SECOND;
            gaps.len() >= 4
                && share >= 0.6
                && step > 0.0
                && (DAY % step == 0.0 || step % DAY == 0.0)
        })
    }

    /// The least and the greatest that its time is after that of `other` in one row.
    fn offsets(&self, other: &Candidate) -> (f64, f64) {
        let gaps = self
            .times
            .iter()
            .zip(&other.times)
            .filter_map(|(own, other)| Some((*own)? - (*other)?));
        gaps.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), gap| {
            (low.min(gap), high.max(gap))
        })
    }
}

/// The time's columns among the `free` ones. The one that names propose stands, unless it does not
/// behave like a time and another does.
///
/// # Errors
/// If two could each be the time, or one could be a time or a value.
pub(super) fn choose(
    columns: &Columns<'_>,
    free: &[usize],
    judge: Judge<'_>,
) -> Result<Vec<usize>, Error> {
    // A record's own time comes before that of the document around it.
    let is_own = |column: &usize| {
        columns.sample.nesting.is_none() || !columns.get(*column).name.starts_with(PARENT)
    };
    let own = Vec::from_iter(free.iter().copied().filter(is_own));
    if own.len() < free.len()
        && let Ok(time @ [_, ..]) = choose(columns, &own, judge).as_deref()
    {
        return Ok(time.to_vec());
    }
    let proposed = time::find(columns, free);
    let first = proposed.as_deref().unwrap_or_default();
    let others = || free.iter().copied().filter(|column| !first.contains(column));
    let dates = others()
        .filter(|column| has_dates(columns, *column))
        .map(|date| with_clock(columns, free, date));
    let epochs =
        others().filter(|at| is_epoch(columns, *at) && !hints_identifier(&columns.get(*at).name));
    let others = dates.chain(epochs.map(|column| vec![column])).take(MOST_TRIED);
    let others = Vec::from_iter(others.map(|time| Candidate::new(columns, time)));
    let may_be_far_off = matches!(first, [only] if columns.number(*only, 0) >= Some(1e8) && !is_epoch(columns, *only));
    if others.is_empty() && !may_be_far_off {
        return proposed;
    }

    let is_ordered = |it: &Candidate| {
        let disorder = judge(&it.time, &it.times);
        it.varies()
            && (!disorder.is_severe() || disorder.goes_one_way() && !disorder.stands_still())
    };
    let leaves_values = |it: &Candidate| {
        it.is_dated
            || columns.numeric() > 1
            || (0..columns.sample.columns.len()).any(|at| columns.is_truth(at))
    };
    let is_convincing = |it: &Candidate| {
        it.is_dated || hints_time(&columns.get(it.time[0]).name) || it.is_regular()
    };
    // These are judged only if the proposed one is in doubt, as each takes a search for the key.
    let plausible = || others.iter().filter(|it| leaves_values(it) && is_ordered(it));
    let best = || settle(columns, &Vec::from_iter(plausible().filter(|it| is_convincing(it))));
    let ask = |column: &[usize], cause: &str, otherwise: &str| {
        let column = columns.quoted(column);
        Err(columns.error(format!("the column {column} {cause}; give --time {column} if it is the time, or else {otherwise}")))
    };

    if first.is_empty() {
        let is_file = columns.sample.message_keys.is_none() && proposed.is_ok();
        return match (
            best()?,
            plausible().find(|it| {
                is_file && columns.sample.rows >= 5 && judge(&it.time, &it.times).goes_one_way()
            }),
        ) {
            (Some(best), _) => Ok(best.time.clone()),
            (None, Some(open)) => ask(&open.time, "may hold times or values", "--time none"),
            (None, None) => proposed,
        };
    }
    let first = Candidate::new(columns, first.to_vec());
    let is_counter = !first.is_dated && first.values().all(|value| value.abs() < 1e8);
    if !first.is_dated && !is_counter && !is_epoch(columns, first.time[0]) {
        let is_far_off =
            first.values().next().is_some() && first.values().all(|it| it > USUAL_EPOCHS.end);
        let only = || settle(columns, &Vec::from_iter(plausible().filter(|_| is_far_off)));
        return match best()?.map_or_else(only, |best| Ok(Some(best)))? {
            Some(best) => Ok(best.time.clone()),
            None if is_far_off => ask(
                &first.time,
                "holds identifiers, or times after 2045",
                "another column, or --time none",
            ),
            None => Ok(first.time),
        };
    } else if others.is_empty() {
        return Ok(first.time);
    }
    // A number that only counts may be a trade's or a row's.
    let name = &columns.get(first.time[0]).name;
    let may_be_identifier = !first.is_dated
        && (["t", "index", ""].contains(&&*bare(name))
            && (is_counter
                || !first.is_regular()
                || first.times.windows(2).all(|it| it[0].map(|it| it + SECOND) == it[1]))
            || hints_identifier(name)
            || columns.get(first.time[0]).label);
    let disorder = judge(&first.time, &first.times);
    let is_expected =
        columns.choices.disorderly && !disorder.stands_still() || !columns.choices.known.is_empty();
    let is_doubtful = disorder.is_severe() || is_counter && !disorder.goes_one_way();
    if !may_be_identifier && (!is_doubtful || is_expected) {
        return Ok(first.time);
    }
    let Some(best) = best()? else { return Ok(first.time) };
    let (least, most) = best.offsets(&first);
    let refines = first.values().all(|time| time % DAY == 0.0) && least > -DAY && most < 2.0 * DAY;
    if is_counter
        || disorder.stands_still()
        || refines
        || may_be_identifier && least.abs().max(most.abs()) > DAY
    {
        Ok(best.time.clone())
    } else if !disorder.is_severe() || judge(&best.time, &best.times).is_severe() {
        Ok(first.time)
    } else {
        let cause =
            format!("repeats or is out of order, and {} is not", columns.quoted(&best.time));
        ask(&first.time, &cause, &format!("--time {}", columns.quoted(&best.time)))
    }
}

/// The first of some `candidates`, if the others tell the same time, or one a fixed step from it.
fn settle<'a>(
    columns: &Columns<'_>,
    candidates: &[&'a Candidate],
) -> Result<Option<&'a Candidate>, Error> {
    let [first, rest @ ..] = candidates else { return Ok(None) };
    let differs = |other: &&&Candidate| {
        let (least, most) = other.offsets(first);
        other.is_dated == first.is_dated && most - least > SECOND
    };
    let Some(other) = rest.iter().find(differs) else { return Ok(Some(first)) };
    let (first, other) = (columns.quoted(&first.time), columns.quoted(&other.time));
    Err(columns.error(format!("both {first} and {other} could be the time; name one with --time")))
}
