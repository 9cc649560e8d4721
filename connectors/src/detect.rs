//! Decides which columns are the key, the time and the targets.

use std::collections::{HashMap, HashSet};

use foreflow_operators::Time;
use serde::{Deserialize, Serialize};

use crate::cell::{Cell, quoted};
use crate::sample::Column;
use crate::{Error, Missing, Sample, parse_time, suggest};

/// Names for a key column, best first, in lower case and without punctuation.
const KEY_NAMES: &[&str] = &[
    "key",
    "symbol",
    "ticker",
    "uniqueid",
    "seriesid",
    "sensorid",
    "deviceid",
    "entityid",
    "stationid",
    "meterid",
    "machineid",
    "itemid",
    "assetid",
    "series",
    "sensor",
    "device",
    "entity",
    "station",
    "host",
    "hostname",
    "field",
];

/// Names for a time column, in the same form.
const TIME_NAMES: &[&str] =
    &["time", "timestamp", "datetime", "eventtime", "date", "ts", "ds", "epoch"];

/// Names that mark a time column only if it counts upwards.
const COUNTER_NAMES: &[&str] =
    &["t", "step", "index", "year", "quarter", "month", "week", "day", "hour", "minute", "period"];

/// The columns that the user named. For the key or the time, `none` means that there is none.
#[derive(Clone, Debug, Default)]
pub struct Choices {
    /// `--key`.
    pub key: Option<String>,
    /// `--time`.
    pub time: Option<String>,
    /// `--targets`.
    pub targets: Vec<String>,
    /// `--inputs`.
    pub inputs: Vec<String>,
}

/// Where an input's records hold their key and time. Checkpoints store it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Schema {
    /// The key's column.
    pub key: Option<String>,
    /// The time's column.
    pub time: Option<String>,
    /// Whether a message's key stands in for a key column.
    pub message_key: bool,
    /// Whether a message's timestamp stands in for a time column.
    pub message_time: bool,
    /// Text columns that held one value in the sample, and may yet prove to be the key.
    pub suspects: Vec<String>,
    /// Columns that were seen, and left out on purpose.
    pub ignored: Vec<String>,
    /// Whether a new column with numbers in it is worth a warning.
    pub all_numeric: bool,
}

/// What an input holds.
#[derive(Clone, Debug)]
pub struct Detected {
    /// Its key and time.
    pub schema: Schema,
    /// The columns to forecast.
    pub targets: Vec<String>,
    /// The columns that every model also reads.
    pub inputs: Vec<String>,
}

/// Settles what `choices` leave open, from the `sample` of the input called `name`. The columns
/// of an `earlier` run are preferred where the input has them.
///
/// # Errors
/// If a choice names no column, nothing can be forecast, or the times do not fit any key.
pub fn detect(
    name: &str,
    sample: &Sample,
    choices: &Choices,
    missing: &Missing,
    earlier: Option<&Schema>,
) -> Result<Detected, Error> {
    let table = Table { name, sample, missing };
    let find_all = |option: &str, names: &[String]| -> Result<Vec<usize>, Error> {
        names.iter().map(|name| table.find(option, name)).collect()
    };
    let (mut targets, inputs) =
        (find_all("targets", &choices.targets)?, find_all("inputs", &choices.inputs)?);
    let (chosen_key, chosen_time) =
        (table.choose("key", &choices.key)?, table.choose("time", &choices.time)?);
    let chosen = chosen_key.flatten().into_iter().chain(chosen_time.flatten());
    let mut free: Vec<usize> = (0..sample.columns.len()).collect();
    for column in chosen.chain(targets.iter().chain(&inputs).copied()) {
        free.retain(|other| *other != column);
    }
    let as_before = |name: Option<&String>, free: &[usize]| {
        free.iter().copied().find(|column| Some(&sample.columns[*column].name) == name)
    };

    let time =
        match chosen_time.or(as_before(earlier.and_then(|e| e.time.as_ref()), &free).map(Some)) {
            Some(time) => time,
            None => table.find_time(&free)?,
        };
    free.retain(|column| Some(*column) != time);
    let times = time.map(|time| table.times(time)).transpose()?;
    let key = chosen_key
        .or(as_before(earlier.and_then(|e| e.key.as_ref()), &free).map(Some))
        .unwrap_or_else(|| table.find_key(&free, times.as_deref()));
    free.retain(|column| Some(*column) != key);
    if key.is_some() && key == time
        || targets.iter().chain(&inputs).any(|c| [key, time].contains(&Some(*c)))
    {
        return Err(Error::Usage(
            "one column has two jobs; give --key, --time and --targets different columns".into(),
        ));
    }
    let from_kafka = sample.message_keys.is_some();
    if let (Some(time), Some(times), false) = (time, &times, from_kafka && chosen_key.is_some()) {
        table.check_order(time, times, key, chosen_key.is_some() && chosen_time.is_some())?;
    }

    let all_numeric = targets.is_empty();
    if all_numeric {
        let candidates =
            (0..sample.columns.len()).filter(|c| free.contains(c) || inputs.contains(c));
        targets =
            candidates.filter(|c| !sample.columns[*c].unnamed && table.is_numeric(*c)).collect();
    }
    if targets.is_empty() {
        let example = free.iter().find_map(|column| table.example(*column));
        let example = example.map_or(String::new(), |example| format!(" ({example})"));
        return Err(Error::Failed(format!(
            "{name} has no column of numbers to forecast{example}; write values as plain numbers such as 1234.5, or name the column with --targets"
        )));
    }
    if let Some(example) = targets
        .iter()
        .chain(&inputs)
        .find_map(|c| table.example(*c).filter(|_| table.count(*c).0 == 0))
    {
        return Err(Error::Failed(format!(
            "{name}: {example}, which is not a number; choose other columns, or declare it with --missing"
        )));
    }
    free.retain(|column| !targets.contains(column));
    let names = |columns: &mut dyn Iterator<Item = &usize>| {
        Vec::from_iter(columns.map(|c| sample.columns[*c].name.clone()))
    };
    let keyless = key.is_none() && chosen_key.is_none() && time.is_some() && !from_kafka;
    let schema = Schema {
        key: names(&mut key.iter()).pop(),
        time: names(&mut time.iter()).pop(),
        message_key: from_kafka && chosen_key != Some(None),
        message_time: from_kafka && time.is_none() && chosen_time.is_none(),
        suspects: names(
            &mut free.iter().filter(|c| keyless && table.is_text(**c) && table.distinct(**c) == 1),
        ),
        ignored: names(&mut free.iter().filter(|c| table.count(**c) != (0, 0))),
        all_numeric,
    };
    Ok(Detected { schema, targets: names(&mut targets.iter()), inputs: names(&mut inputs.iter()) })
}

struct Table<'a> {
    name: &'a str,
    sample: &'a Sample,
    missing: &'a Missing,
}

impl Table<'_> {
    fn column(&self, column: usize) -> &Column {
        &self.sample.columns[column]
    }

    /// The column with this name, in any letter case, or at this position from 1.
    fn find(&self, option: &str, wanted: &str) -> Result<usize, Error> {
        let names: Vec<&str> =
            self.sample.columns.iter().map(|column| column.name.as_str()).collect();
        let by_position =
            wanted.parse::<usize>().ok().filter(|place| (1..=names.len()).contains(place));
        let found = names.iter().position(|name| *name == wanted);
        let found =
            found.or(names.iter().position(|name| name.to_lowercase() == wanted.to_lowercase()));
        found.or(by_position.map(|place| place - 1)).ok_or_else(|| {
            Error::Usage(format!(
                "--{option}: {} has no column `{wanted}`; {}",
                self.name,
                suggest(wanted, &names)
            ))
        })
    }

    /// `None` if the option was not given, and `Some(None)` for `none`.
    fn choose(
        &self,
        option: &str,
        wanted: &Option<String>,
    ) -> Result<Option<Option<usize>>, Error> {
        let Some(wanted) = wanted else { return Ok(None) };
        match self.find(option, wanted) {
            Err(_) if wanted == "none" => Ok(Some(None)),
            found => Ok(Some(Some(found?))),
        }
    }

    /// The numbers of cells that hold numbers and text.
    fn count(&self, column: usize) -> (usize, usize) {
        self.column(column).filled().fold((0, 0), |(numbers, texts), cell| {
            match self.missing.read(cell) {
                Cell::Number(_) | Cell::Infinite => (numbers + 1, texts),
                Cell::Text => (numbers, texts + 1),
                Cell::Missing => (numbers, texts),
            }
        })
    }

    fn is_numeric(&self, column: usize) -> bool {
        let (numbers, texts) = self.count(column);
        numbers > 0 && numbers >= texts
    }

    fn is_text(&self, column: usize) -> bool {
        let (numbers, texts) = self.count(column);
        texts > numbers
    }

    fn distinct(&self, column: usize) -> usize {
        self.column(column).filled().collect::<HashSet<_>>().len()
    }

    fn example(&self, column: usize) -> Option<String> {
        let cell =
            self.column(column).filled().find(|cell| self.missing.read(cell) == Cell::Text)?;
        Some(format!("the column {} holds {}", quoted(&self.column(column).name), quoted(cell)))
    }

    /// Those of `columns` that have one of `names`, best first. A path is judged by its last part.
    fn named(&self, columns: &[usize], names: &[&str]) -> Vec<usize> {
        let rank = |column: &usize| {
            let name = self.column(*column).name.rsplit('.').next()?.to_lowercase();
            let name: String = name.chars().filter(|letter| letter.is_alphanumeric()).collect();
            Some((names.iter().position(|known| *known == name)?, *column))
        };
        let mut ranked: Vec<(usize, usize)> = columns.iter().filter_map(rank).collect();
        ranked.sort_unstable();
        ranked.into_iter().map(|(_, column)| column).collect()
    }

    fn times(&self, column: usize) -> Result<Vec<Option<f64>>, Error> {
        let Column { name, .. } = self.column(column);
        let times = (0..self.sample.rows).map(|row| parse_time(self.column(column).cell(row)));
        let times: Vec<Option<f64>> = times.map(|time| time.ok().map(magnitude)).collect();
        if times.iter().any(Option::is_some) {
            return Ok(times);
        }
        let cell = self.column(column).filled().next().unwrap_or("");
        Err(Error::Failed(format!(
            "{}: in the column {}, {} {}. Or name another column with --time, or count the rows with --time none",
            self.name,
            quoted(name),
            quoted(cell),
            parse_time(cell).err().unwrap_or_default()
        )))
    }

    fn find_time(&self, free: &[usize]) -> Result<Option<usize>, Error> {
        let has_dates = |column: &usize| {
            let cells = || self.column(*column).filled().take(100);
            self.is_text(*column)
                && 2 * cells().filter(|cell| parse_time(cell).is_ok()).count() > cells().count()
        };
        let named = self.named(free, TIME_NAMES);
        let readable = named.iter().copied().find(|column| self.times(*column).is_ok());
        if let Some(time) = readable.or(free.iter().copied().find(has_dates)) {
            return Ok(Some(time));
        }
        if let Some(unreadable) = named.iter().find(|column| self.is_text(**column)) {
            self.times(*unreadable)?;
        }
        // A counter leaves something else to forecast, and seldom falls.
        let steps = |column: usize| {
            let times: Vec<f64> = self.times(column).ok()?.into_iter().flatten().collect();
            let steps: Vec<f64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
            let numeric = (0..self.sample.columns.len()).filter(|other| self.is_numeric(*other));
            (numeric.count() > 1).then_some((times, steps))
        };
        let counts = |column: &usize| {
            steps(*column).is_some_and(|(times, steps)| {
                let whole = times.iter().all(|time| time.fract() == 0.0);
                let falls = steps.iter().filter(|step| **step < 0.0).count();
                let keyed = !self.named(free, KEY_NAMES).is_empty();
                falls == 0 && (whole || steps.iter().all(|step| *step > 0.0))
                    || whole && keyed && 4 * falls < steps.len()
            })
        };
        let leads = |column: &usize| {
            steps(*column).is_some_and(|(times, steps)| {
                let epoch = times[0] > 1e17 && steps.iter().all(|step| *step >= 0.0);
                *column == 0 && steps.len() > 1 && (epoch || steps.iter().all(|step| *step == 1.0))
            })
        };
        Ok(self
            .named(free, COUNTER_NAMES)
            .into_iter()
            .find(counts)
            .or(free.first().copied().filter(leads)))
    }

    fn find_key(&self, free: &[usize], times: Option<&[Option<f64>]>) -> Option<usize> {
        let filled = |column: &usize| self.column(*column).filled().next().is_some();
        let whole = |column: &usize| {
            self.is_text(*column)
                || self.column(*column).filled().all(|cell| cell.parse::<i128>().is_ok())
        };
        let repeats = |column: &usize| 2 * self.distinct(*column) <= self.sample.rows;
        let mut named = self.named(free, KEY_NAMES);
        named.retain(|column| {
            filled(column) && whole(column) && (self.is_text(*column) || self.is_label(*column))
        });
        let weak = self.named(free, &["id", "name"]).into_iter().filter(|c| filled(c) && whole(c));
        let Some(times) = times else {
            return named.first().copied().or(weak.into_iter().find(repeats));
        };
        let disorder = |key: Option<usize>| self.disorder(times, key).0;
        let without = disorder(None);
        if let Some(best) = named.iter().copied().min_by_key(|column| disorder(Some(*column))) {
            return Some(best);
        }
        let has_message_keys = self.sample.message_keys.iter().flatten().any(|key| !key.is_empty());
        if has_message_keys && 10 * without < self.sample.rows {
            return None;
        }
        let weak: Vec<usize> = weak.collect();
        // A column that differs in every row would settle any times, so it must recur itself.
        let settles = |column: &usize| {
            let recurs = repeats(column) || 2 * without >= self.sample.rows;
            without > 0 && recurs && 10 * disorder(Some(*column)) <= without
        };
        let texts = free.iter().copied().filter(|column| self.is_text(*column));
        let settling = weak
            .iter()
            .copied()
            .chain(texts)
            .filter(settles)
            .min_by_key(|column| self.distinct(*column));
        settling.or(weak.into_iter().find(|column| repeats(column) && !has_message_keys))
    }

    /// Whether a column of whole numbers that is named like a key holds labels, and not readings.
    fn is_label(&self, column: usize) -> bool {
        let name = self.column(column).name.to_lowercase();
        let others = (0..self.sample.columns.len())
            .filter(|other| *other != column && self.is_numeric(*other));
        name.ends_with("id")
            || name.ends_with("key")
            || others.count() > 1
            || self.distinct(column) <= 10
    }

    /// With this key, the numbers of rows that are not after their key's previous one, that are
    /// before it, and that have a previous one.
    fn disorder(&self, times: &[Option<f64>], key: Option<usize>) -> (usize, usize, usize) {
        let (mut previous, mut counts) = (HashMap::new(), (0, 0, 0));
        for (row, time) in times.iter().enumerate().filter_map(|(row, time)| Some((row, (*time)?)))
        {
            let message_key = self.sample.message_keys.as_ref().map_or("", |keys| &keys[row]);
            if let Some(before) =
                previous.insert(key.map_or(message_key, |key| self.column(key).cell(row)), time)
            {
                counts = (
                    counts.0 + usize::from(time <= before),
                    counts.1 + usize::from(time < before),
                    counts.2 + 1,
                );
            }
        }
        counts
    }

    /// Refuses an input of which most rows would be rejected as late.
    fn check_order(
        &self,
        time: usize,
        times: &[Option<f64>],
        key: Option<usize>,
        chosen: bool,
    ) -> Result<(), Error> {
        let (late, backwards, pairs) = self.disorder(times, key);
        let (name, column) = (self.name, quoted(&self.column(time).name));
        if self.sample.message_keys.is_none() && pairs >= 2 && 10 * backwards >= 9 * pairs {
            return Err(Error::Failed(format!(
                "{name} runs newest first by {column}; sort it oldest first"
            )));
        }
        if !chosen
            && key.is_none()
            && self.sample.message_keys.is_none()
            && pairs >= 5
            && 5 * late > 2 * pairs
        {
            return Err(Error::Failed(format!(
                "{name}: the times in {column} repeat, and no column tells the series apart; name it with --key, or count the rows with --time none"
            )));
        }
        Ok(())
    }
}

fn magnitude(time: Time) -> f64 {
    match time {
        Time::Instant(nanos) => nanos as f64,
        Time::Number(number) => number,
        _ => f64::NAN,
    }
}
