//! Decides which columns are the key, the time and the targets, and how they are written.

mod columns;
mod decimal_separator;
mod key;
mod schema;
mod time;

use self::columns::Columns;
pub use self::schema::Schema;
use crate::cell::{Cell, quoted};
use crate::column_names::KEY_NAMES;
use crate::{Choices, Decimal, Error, Sample, Syntax, message, suggest};

/// What an input holds.
#[derive(Clone, Debug)]
pub struct Detected {
    /// Its key and time.
    pub schema: Schema,
    /// The columns to forecast.
    pub targets: Vec<String>,
    /// The columns that every model also reads.
    pub inputs: Vec<String>,
    /// The inputs whose future is known.
    pub known: Vec<String>,
    /// Whether it runs newest first.
    pub newest_first: bool,
}

/// Detects what `choices` leave open, from the `sample` of the input called `name`. What an
/// `earlier` run found is preferred where the input allows. `further` gives more of the input.
///
/// # Errors
/// If a choice names no column, nothing can be forecast, or the input can be read in two ways.
pub fn detect(
    name: &str,
    mut sample: Sample,
    choices: &Choices,
    earlier: Option<&Schema>,
    further: &mut dyn FnMut() -> Option<Sample>,
) -> Result<Detected, Error> {
    expect_absent_fields(name, &mut sample, choices);
    let (sample, from_kafka) = (&sample, sample.message_keys.is_some());
    let columns = Columns::new(name, sample, choices);
    let find_all = |option: &str, names: &[String]| {
        names.iter().map(|name| columns.find(option, name)).collect::<Result<Vec<_>, _>>()
    };
    let mut targets = find_all("targets", &choices.targets)?;
    let inputs = find_all("inputs", &choices.inputs)?;
    let known = find_all("known", &choices.known)?;
    let chosen_key = columns.choose("key", choices.key.as_deref())?;
    let chosen_time = columns.choose("time", choices.time.as_deref())?;
    let mut taken = [&targets[..], &inputs, &known].concat();
    for column in chosen_key.iter().chain(&chosen_time).flatten() {
        if taken.contains(column) {
            let cause =
                "one column has two jobs; give --key, --time and --targets different columns";
            return Err(Error::Usage(cause.to_owned()));
        }
        taken.push(*column);
    }
    let mut free = Vec::from_iter((0..sample.columns.len()).filter(|at| !taken.contains(at)));
    let as_before = |names: Option<&Vec<String>>, free: &[usize]| -> Option<Vec<usize>> {
        let find = |name: &String| sample.position(name).filter(|column| free.contains(column));
        names.filter(|names| !names.is_empty())?.iter().map(find).collect()
    };

    let time = chosen_time
        .clone()
        .or(as_before(earlier.map(|earlier| &earlier.time), &free))
        .map_or_else(|| time::find(&columns, &free), Ok)?;
    free.retain(|column| !time.contains(column));
    let (calendar, mut times) = time::detect_calendar(&columns, &time, earlier, further)?;
    if !known.is_empty() {
        if time.is_empty() && (!from_kafka || chosen_time.is_some()) {
            return Err(Error::Usage(format!(
                "--known finds a value by its time, and {name} has none; name its column with --time"
            )));
        }
        hide_rows_ahead(&columns, (&targets, &free), &mut times);
    }
    let key = chosen_key
        .clone()
        .or(as_before(earlier.map(|earlier| &earlier.key), &free))
        .unwrap_or_else(|| key::find(&columns, &free, &times));
    free.retain(|column| !key.contains(column));
    let disorder = key::Disorder::of(sample, &times, &key);
    // Unless something says otherwise, the input is one series in order of time.
    let is_one_series = key.is_empty() && !from_kafka && !choices.disorderly;
    if is_one_series && (chosen_key.is_none() || chosen_time.is_none()) && disorder.is_severe() {
        return Err(Error::Failed(format!(
            "{name}: the times in {} repeat, and no column tells the series apart; name it with --key, resample with --every, or count the rows with --time none",
            columns.quoted(&time)
        )));
    }

    let all_numeric = targets.is_empty();
    if all_numeric {
        targets = numeric(&columns, &free, &inputs)?;
    }
    let used = [&targets[..], &inputs, &known].concat();
    let mut numberless = used.iter().filter(|column| columns.count(**column).0 == 0);
    let example = numberless.find_map(|at| columns.example(*at, Cell::Text, Decimal::Plain));
    if let Some(example) = example {
        return Err(Error::Failed(format!(
            "{name}: {example}, which is not a number; choose other columns, or declare it with --missing"
        )));
    }
    free.retain(|column| !targets.contains(column));
    let (decimal, decimals) = decimal_separator::detect(&columns, &used, earlier)?;
    let keyless = is_one_series && chosen_key.is_none() && !time.is_empty();
    let among_free = |wanted: &dyn Fn(usize) -> bool| {
        columns.names(&Vec::from_iter(free.iter().copied().filter(|column| wanted(*column))))
    };
    let key_format_before =
        earlier.filter(|before| before.message_key).map(|before| before.key_format);
    let schema = Schema {
        key: columns.names(&key),
        time: columns.names(&time),
        message_key: from_kafka && chosen_key.is_none_or(|key| !key.is_empty()),
        key_format: choices.key_format.or(key_format_before).unwrap_or_else(|| {
            let keys = sample.message_keys.as_deref().unwrap_or_default();
            message::key::detect(keys, choices.registry.is_some())
        }),
        message_time: from_kafka && time.is_empty() && chosen_time.is_none(),
        order: calendar.order,
        packed: calendar.packed,
        decimal,
        decimals,
        suspects: among_free(&|column| {
            keyless && columns.is_text(column) && columns.distinct(column) == 1
        }),
        ignored: among_free(&|column| columns.count(column) != (0, 0)),
        all_numeric,
    };
    let newest_first = !from_kafka && disorder.runs_backwards(sample.live);
    let (targets, inputs) = (columns.names(&targets), columns.names(&inputs));
    Ok(Detected { schema, targets, inputs, known: columns.names(&known), newest_first })
}

/// Takes the `times` from the rows with no target, which give known inputs ahead in any order. If no
/// `targets` are chosen, they are the numbers among the `free` columns.
fn hide_rows_ahead(
    columns: &Columns<'_>,
    (targets, free): (&[usize], &[usize]),
    times: &mut [Option<f64>],
) {
    let keys = columns.named(free, KEY_NAMES);
    let numeric = free.iter().copied().filter(|at| columns.is_numeric(*at) && !keys.contains(at));
    let targets = if targets.is_empty() { numeric.collect() } else { targets.to_vec() };
    for (row, time) in times.iter_mut().enumerate() {
        let read =
            |at: &usize| columns.choices.missing.read(columns.get(*at).cell(row), Decimal::Plain);
        time.take_if(|_| targets.iter().all(|target| read(target) == Cell::Missing));
    }
}

/// The first messages of a live input may lack a field that later ones have.
fn expect_absent_fields(name: &str, sample: &mut Sample, choices: &Choices) {
    let columns = Columns::new(name, sample, choices);
    let wanted = choices.targets.iter().chain(&choices.inputs).chain(&choices.known);
    let (present, absent): (Vec<_>, Vec<_>) =
        wanted.partition(|name| columns.find("", name).is_ok());
    let is_plausible = !present.is_empty() || absent.len() == choices.known.len();
    if sample.live && sample.syntax == Syntax::Messages && is_plausible {
        let known = Vec::from_iter(sample.columns.iter().map(|column| column.name.clone()));
        for wanted in absent {
            tracing::warn!(
                "{name} has had no field `{wanted}` so far, which counts as missing until it comes; {}",
                suggest(wanted, &known)
            );
            sample.add_column(wanted);
        }
    }
}

/// The default targets.
fn numeric(columns: &Columns<'_>, free: &[usize], inputs: &[usize]) -> Result<Vec<usize>, Error> {
    let sample = columns.sample;
    let candidates =
        (0..sample.columns.len()).filter(|column| free.contains(column) || inputs.contains(column));
    let mut targets = Vec::from_iter(
        candidates.filter(|column| !sample.columns[*column].label && columns.is_numeric(*column)),
    );
    // In InfluxDB's exports, the other numbers are tags and the numbers of tables.
    if let Some(value) = sample.position("_value").filter(|value| targets.contains(value)) {
        targets = vec![value];
    }
    let is_list = |column: &&crate::sample::Column| column.label && column.cell(0).starts_with('[');
    if let Some(list) =
        sample.columns.iter().find(is_list).filter(|_| sample.rows == 1 && !sample.live)
    {
        return Err(Error::Failed(format!(
            "{} is one object, with a list in {}; make that list the whole input, as jq can, with an object for each time",
            columns.name,
            quoted(&list.name)
        )));
    }
    if targets.is_empty() {
        let example = free.iter().find_map(|at| columns.example(*at, Cell::Text, Decimal::Plain));
        let example = example.map_or(String::new(), |example| format!(" ({example})"));
        return Err(Error::Failed(format!(
            "{} has no column of numbers to forecast{example}; write values as numbers such as 1234.5, or name the column with --targets",
            columns.name
        )));
    }
    Ok(targets)
}
