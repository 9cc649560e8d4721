//! Views of a collection of predictions, kept up by differential's `reduce` and `join`.
//!
//! A sum of floating-point numbers depends on their order, so none is kept as a running total: each
//! is made afresh from sorted parts. The views over many keys reduce in rounds, by a hash of the
//! key and then whole, so that one key's change does not visit all the others.

use std::rc::Rc;

use differential_dataflow::lattice::Lattice;
use differential_dataflow::{AsCollection, Hashable, VecCollection};
use serde::{Deserialize, Serialize};
use timely::order::TotalOrder;
use timely::progress::Timestamp;

use super::keep_last::KeepLast;
use crate::record::rank::{rank, rank_time, ranked, unrank};
use crate::sealed::Sealed;
use crate::state::parts::with_parts;
use crate::stream::in_order::in_order;
use crate::{Key, Prediction};

/// Differential keeps the state of `reduce` and `join` itself, where no checkpoint reaches.
const UNSAVED: &str = "a view of a differential collection";
/// The number of parts in the first of two rounds of a sum.
const BUCKETS: u64 = 128;
/// The parts in each round of a ranking. A part hands on several keys, so the rounds narrow slowly.
const HEATS: [u64; 3] = [256, 16, 1];

/// The recent one-step error of one target of one key.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RollingError<K> {
    /// The series.
    pub key: K,
    /// The target, as a position in [`Layout::columns`](crate::Layout::columns).
    pub target: usize,
    /// The mean absolute error.
    pub mean: f64,
    /// The number of errors in the mean.
    pub count: usize,
}

/// The sum of the latest predictions of one target, over the keys of a group.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Total<G> {
    /// The group.
    pub group: G,
    /// The target, as a position in [`Layout::columns`](crate::Layout::columns).
    pub target: usize,
    /// The number of its keys that have a prediction.
    pub keys: usize,
    /// The sum of their latest values.
    pub value: f64,
    /// The sum of their forecasts of each step, nearest first.
    pub forecasts: Vec<f64>,
}

impl<K> RollingError<K> {
    fn ranks(&self) -> impl Iterator<Item = i64> {
        [self.target as i64, rank(self.mean), self.count as i64].into_iter()
    }
}

impl<G> Total<G> {
    fn ranks(&self) -> impl Iterator<Item = i64> {
        let forecasts = self.forecasts.iter().map(|forecast| rank(*forecast));
        [self.target as i64, self.keys as i64, rank(self.value)].into_iter().chain(forecasts)
    }
}

ranked!(RollingError.key);
ranked!(Total.group);

/// Views of a collection of predictions. Each follows retractions, and gives the same numbers on
/// any number of workers.
///
/// A view stores all of its input, and reads all of a key's when that changes. On an endless
/// stream, put [`keep_last`](Views::keep_last) before it. That is also the only view that a
/// checkpoint can hold.
///
/// ```
/// use differential_dataflow::input::Input;
/// use foreflow_models::ModelSpec;
/// use foreflow_operators::differential::{ForecastCollection, Views};
/// use foreflow_operators::{FleetConfig, Layout, Reading, Time};
/// use timely::dataflow::operators::{Capture, capture::Extract};
///
/// let config = FleetConfig::new(Layout::new(&["x"])?, &ModelSpec::new("last-value"))?;
/// let readings = [(1.0, 0.0), (2.0, 90.0), (3.0, 94.0), (4.0, 92.0)];
/// let readings = readings.map(|(time, x)| Reading::new('A', [x]).at(Time::Number(time)));
///
/// let captured = timely::example(move |scope| {
///     let (predictions, _rejects) = scope.new_collection_from(readings).1.forecast(config, 10);
///     predictions.keep_last(12).rolling_error(2).inner.capture()
/// });
/// assert_eq!(captured.extract()[0].1[0].0.mean, 3.0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Views<'scope, T: Timestamp, K: Key>: Sealed {
    /// Keeps the newest `count` predictions of each key and target, and retracts older ones for
    /// good: they do not come back when newer ones are retracted.
    ///
    /// The views after it are unchanged by it if `count` is at least the `history` of `forecast`
    /// plus the longest window, or plus 1 if there is none. With resampling, a history counts as
    /// `(history + 1) × (fill + 1)`.
    fn keep_last(self, count: usize) -> VecCollection<'scope, T, Prediction<K>>;

    /// The latest prediction of each key and target.
    fn latest(self) -> VecCollection<'scope, T, Prediction<K>>;

    /// The mean of the last `window` [errors](Prediction::error) of each key and target that has
    /// any.
    fn rolling_error(self, window: usize) -> VecCollection<'scope, T, RollingError<K>>;

    /// The latest predictions of the `count` keys with the greatest
    /// [surprise](Prediction::surprise) in them. A key enters with its most surprising target, and
    /// a tie goes to the lesser key.
    fn most_surprising(self, count: usize) -> VecCollection<'scope, T, Prediction<K>>;

    /// Sums the latest predictions of each group's keys, for each target. `groups` pairs keys with
    /// groups, and may change. A key counts once in each of its groups, and in none if it has none.
    ///
    /// Each key gives its own latest prediction, whatever the time of that.
    fn group_totals<G: Key>(
        self,
        groups: VecCollection<'scope, T, (K, G)>,
    ) -> VecCollection<'scope, T, Total<G>>;
}

impl<'scope, T: Timestamp + TotalOrder + Lattice, K: Key> Views<'scope, T, K>
    for VecCollection<'scope, T, Prediction<K>>
{
    fn keep_last(self, count: usize) -> Self {
        in_order(
            self.inner,
            "collection of the last predictions",
            Rc::new(KeepLast::new(count).into()),
        )
        .0
        .as_collection()
    }

    fn latest(self) -> Self {
        with_parts(|parts| parts.unsaved = Some(UNSAVED));
        self.map(|prediction| ((prediction.key.clone(), prediction.target), prediction))
            .reduce_named("Latest", |_, predictions, latest| {
                latest.extend(present(predictions).next_back().map(|last| (last.clone(), 1)));
            })
            .map(|(_, prediction)| prediction)
    }

    fn rolling_error(self, window: usize) -> VecCollection<'scope, T, RollingError<K>> {
        with_parts(|parts| parts.unsaved = Some(UNSAVED));
        self.flat_map(|prediction| {
            let error = (rank_time(Some(prediction.time)), rank(prediction.error()?));
            Some(((prediction.key, prediction.target), error))
        })
        .reduce_named("RollingError", move |_, errors, mean| {
            let recent = || present(errors).rev().take(window).map(|(_, error)| unrank(*error));
            let count = recent().count();
            if count > 0 {
                mean.push(((rank(recent().sum::<f64>() / count as f64), count), 1));
            }
        })
        .map(|((key, target), (mean, count))| RollingError {
            key,
            target,
            mean: unrank(mean),
            count,
        })
    }

    fn most_surprising(self, count: usize) -> Self {
        let mut contenders = self.latest().flat_map(|prediction| {
            Some((prediction.key.hashed(), (-rank(prediction.surprise()?), prediction)))
        });
        for heats in HEATS {
            contenders = contenders
                .map(move |(hash, contender)| (hash % heats, contender))
                .reduce_named("MostSurprising", move |_, all, top| top_keys(all, count, top));
        }
        contenders.map(|(_, (_, prediction))| prediction)
    }

    fn group_totals<G: Key>(
        self,
        groups: VecCollection<'scope, T, (K, G)>,
    ) -> VecCollection<'scope, T, Total<G>> {
        let shares = self.latest().map(|Prediction { key, target, value, steps, .. }| {
            let forecasts = steps.iter().map(|step| step.value).collect();
            (key, Total { group: (), target, keys: 1, value, forecasts })
        });
        shares
            .join_map(
                groups.threshold(|_, copies| isize::from(*copies > 0)),
                |key, share, group| {
                    ((group.clone(), share.target, key.hashed() % BUCKETS), share.clone())
                },
            )
            .reduce_named("BucketTotals", |_, shares, total| total.push((sum(shares), 1_isize)))
            .map(|((group, target, _), total)| ((group, target, 0_u64), total))
            .reduce_named("GroupTotals", |_, totals, total| total.push((sum(totals), 1)))
            .map(|((group, ..), Total { target, keys, value, forecasts, .. })| Total {
                group,
                target,
                keys,
                value,
                forecasts,
            })
    }
}

/// Those of a key's values that it has copies of, in order.
fn present<'a, V>(values: &[(&'a V, isize)]) -> impl DoubleEndedIterator<Item = &'a V> {
    values.iter().filter(|(_, copies)| *copies > 0).map(|(value, _)| *value)
}

/// A prediction, after a number that puts the most surprising first.
type Contender<K> = (i64, Prediction<K>);

/// Picks the first contender of each of the first `count` keys.
fn top_keys<K: Key>(
    contenders: &[(&Contender<K>, isize)],
    count: usize,
    top: &mut Vec<(Contender<K>, isize)>,
) {
    let mut seen = std::collections::HashSet::new();
    let firsts = present(contenders).filter(|(_, prediction)| seen.insert(&prediction.key));
    top.extend(firsts.take(count).map(|contender| (contender.clone(), 1)));
}

fn sum(parts: &[(&Total<()>, isize)]) -> Total<()> {
    let mut total = Total { group: (), target: 0, keys: 0, value: 0.0, forecasts: Vec::new() };
    for &(part, copies) in parts {
        total.target = part.target;
        total.keys += copies.unsigned_abs() * part.keys;
        total.value += copies as f64 * part.value;
        total.forecasts.resize(total.forecasts.len().max(part.forecasts.len()), 0.0);
        let steps = total.forecasts.iter_mut().zip(&part.forecasts);
        steps.for_each(|(total, forecast)| *total += copies as f64 * forecast);
    }
    total
}
