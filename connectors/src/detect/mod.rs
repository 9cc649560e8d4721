//! Decides which columns are the key, the time and the targets, and how they are written.
//!
//! A name only proposes a column. It is taken if the rows bear it out, and where they fit two
//! readings the error names the option that settles it.

mod behaviour;
mod columns;
mod decimal_separator;
mod files;
mod key;
mod named;
mod recipes;
mod schema;
mod targets;
mod time;
mod time_choice;
mod zone;

use self::columns::Columns;
use self::key::Disorder;
use self::named::Named;
use self::recipes::Applied;
pub use self::schema::{NamedValues, Schema};
use crate::cell::{Cell, quoted};
use crate::column_names::{KEY_NAMES, hints_key};
use crate::file::{FILE, FOLDER};
use crate::{Calendar, Choices, Decimal, Error, Recipe, Sample, Syntax, message, suggest};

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
    /// Its shape in words, unless it is a plain table or plain records.
    pub shape: Option<String>,
}

/// Gives more of the input.
type Further<'a> = &'a mut dyn FnMut() -> Option<Sample>;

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
    further: Further<'_>,
) -> Result<Detected, Error> {
    if let (Some(path), None) =
        (choices.records.as_ref().filter(|it| *it != "none"), &sample.nesting)
    {
        let lists = sample.columns.iter().filter(|it| it.label && it.cell(0).starts_with('['));
        let advice = suggest(path, &Vec::from_iter(lists.map(|it| &it.name)));
        return Err(Error::Usage(format!(
            "--records: {name} is no JSON with a list in `{path}`; {advice}"
        )));
    }
    let applied = recipes::apply(name, &mut sample, choices, earlier);
    if applied.choices.name_column.is_none() {
        expect_absent_fields(name, &mut sample, choices);
    }
    let columns = Columns::new(name, &sample, &applied.choices, applied.trusts_message_keys);
    let mut detected = settle(&columns, &applied, earlier, further)?;
    let nested = sample.nesting.as_ref().map(|nesting| match &*nesting.path {
        "" => "the records in its arrays".to_owned(),
        path => format!("the records in {}", quoted(path)),
    });
    let named = applied.recipe.map(Recipe::name).or(sample.shape).map(str::to_owned);
    detected.shape = named.or(nested);
    Ok(detected)
}

/// The key and the time of the rows.
struct Index {
    key: Vec<usize>,
    time: Vec<usize>,
    zone: zone::Stated,
    calendar: Calendar,
    disorder: Disorder,
}

fn settle(
    columns: &Columns<'_>,
    applied: &Applied,
    earlier: Option<&Schema>,
    further: Further<'_>,
) -> Result<Detected, Error> {
    let (sample, choices) = (columns.sample, columns.choices);
    let from_kafka = sample.message_keys.is_some();
    let named = Named::find(columns, applied.recipe.is_some())?;
    let find_all = |option: &str, names: &[String]| {
        let names = names.iter().filter(|_| !named.picks);
        names.map(|name| columns.find(option, name)).collect::<Result<Vec<_>, _>>()
    };
    let mut targets = [find_all("targets", &choices.targets)?, named.values.clone()].concat();
    let (inputs, known) =
        (find_all("inputs", &choices.inputs)?, find_all("known", &choices.known)?);
    let (mut chosen_key, key_names) = columns.choose_key(applied.gives_key)?.unzip();
    chosen_key.iter_mut().for_each(|key| key.retain(|column| Some(*column) != named.name));
    let chosen_time = columns.choose("time", choices.time.as_deref())?;
    let mut taken = [&targets[..], &inputs, &known, named.name.as_slice()].concat();
    for column in chosen_key.iter().chain(&chosen_time).flatten() {
        if taken.contains(column) {
            let cause =
                "one column has two jobs; give --key, --time and --targets different columns";
            return Err(Error::Usage(cause.to_owned()));
        }
        taken.push(*column);
    }
    let untaken = Vec::from_iter((0..sample.columns.len()).filter(|at| !taken.contains(at)));
    let mut free = untaken.clone();
    free.retain(|column| applied.allows(&columns.get(*column).name));

    let given = Given {
        key: chosen_key.as_deref(),
        time: chosen_time.as_deref(),
        name: named.name,
        targets: &targets,
    };
    let Index { key, time, zone, calendar, disorder } =
        index(columns, (&given, earlier), &mut free, further)?;
    let is_keyless = key.is_empty() && named.name.is_none() && chosen_key.is_none();

    let all_numeric = targets.is_empty();
    if all_numeric {
        targets = targets::find(columns, &free, &inputs, (&time, calendar))?;
    }
    let used = [&targets[..], &inputs, &known].concat();
    let booleans = targets::check(columns, if named.values.len() > 1 { &[] } else { &used })?;
    free.retain(|column| !targets.contains(column));
    let (decimal, decimals) = decimal_separator::detect(columns, &used, earlier)?;

    let has_message_keys = columns.message_keys().iter().any(|key| !key.is_empty());
    let may_be_key = |column: &usize| {
        is_keyless && !has_message_keys && columns.is_text(*column) && !columns.is_truth(*column)
    };
    let is_watched = |column: &usize| {
        let is_unproven =
            columns.distinct(*column) == 1 || sample.live && sample.rows < behaviour::FEWEST_ROWS;
        may_be_key(column) && is_unproven && hints_key(&columns.get(*column).name)
    };
    let is_suspect = |column: &usize| {
        let is_single = columns.distinct(*column) == 1 || Some(*column) == sample.position(FILE);
        let must_rise = !from_kafka && !choices.disorderly && !time.is_empty();
        is_watched(column)
            || must_rise
                && is_single
                && is_keyless
                && (columns.is_text(*column) || !sample.files.is_empty())
    };
    let first_value = |at: &usize| {
        let column = columns.get(*at);
        (column.name.clone(), column.filled().next().unwrap_or_default().to_owned())
    };
    let is_unused = |column: &usize| {
        ![&key, &time, &used].iter().any(|role| role.contains(column))
            && Some(*column) != zone.column
            && (free.contains(column) && columns.count(*column) != (0, 0)
                || !applied.allows(&columns.get(*column).name))
    };
    let key_format_before =
        earlier.filter(|before| before.message_key).map(|before| before.key_format);
    let mut schema = Schema {
        key: key_names.unwrap_or_else(|| columns.names(&key)),
        time: columns.names(&time),
        message_key: from_kafka
            && applied.trusts_message_keys
            && choices.key.as_deref() != Some("none"),
        key_format: choices.key_format.or(key_format_before).unwrap_or_else(|| {
            let keys = sample.message_keys.as_deref().unwrap_or_default();
            message::key::detect(keys, choices.registry.is_some())
        }),
        message_time: from_kafka && time.is_empty() && chosen_time.is_none(),
        order: calendar.order,
        packed: calendar.packed,
        decimal,
        decimals,
        suspects: columns.names(&Vec::from_iter(free.iter().copied().filter(is_suspect))),
        watched: free.iter().filter(|at| is_watched(at)).map(first_value).collect(),
        ignored: columns.names(&Vec::from_iter(untaken.into_iter().filter(is_unused))),
        all_numeric,
        recipe: applied.recipe,
        nesting: sample.nesting.clone().filter(|_| from_kafka),
        named_values: None,
        picks: applied.picks,
        zone: zone.zone,
        zone_column: zone.column.map(|column| columns.get(column).name.clone()),
        booleans: columns.names(&booleans),
        trims_keys: earlier.is_none_or(|earlier| earlier.trims_keys),
    };
    schema.ignored.retain(|column| ![FILE, FOLDER].contains(&column.as_str()));
    let mut detected = Detected {
        schema,
        targets: columns.names(&targets),
        inputs: columns.names(&inputs),
        known: columns.names(&known),
        newest_first: !from_kafka && disorder.runs_backwards(sample.live),
        shape: None,
    };
    named.complete(columns, &mut detected).map(|()| detected)
}

/// The columns whose jobs the options have settled.
struct Given<'a> {
    key: Option<&'a [usize]>,
    time: Option<&'a [usize]>,
    /// The column that names a record's values, and so is part of any key.
    name: Option<usize>,
    targets: &'a [usize],
}

/// Finds the time and the key, and takes them out of the `free` columns.
fn index(
    columns: &Columns<'_>,
    (given, earlier): (&Given<'_>, Option<&Schema>),
    free: &mut Vec<usize>,
    further: Further<'_>,
) -> Result<Index, Error> {
    let (sample, choices, name) = (columns.sample, columns.choices, columns.name);
    let from_kafka = sample.message_keys.is_some();
    let as_before = |names: Option<&Vec<String>>, free: &[usize]| -> Option<Vec<usize>> {
        let find = |name: &String| sample.position(name).filter(|column| free.contains(column));
        names.filter(|names| !names.is_empty())?.iter().map(find).collect()
    };
    let find_key = |free: &[usize], times: &[Option<f64>]| {
        let of_format = Some(sample.key.clone())
            .filter(|key| !key.is_empty() && key.iter().all(|at| free.contains(at)));
        let settled = given
            .key
            .map(<[usize]>::to_vec)
            .or(as_before(earlier.map(|it| &it.key), free))
            .or(of_format);
        let search = key::Search {
            columns,
            times,
            fixed: given.name.as_slice(),
            has_targets: !given.targets.is_empty(),
            is_new: earlier.is_none(),
        };
        settled.map_or_else(|| search.find(free), Ok)
    };
    let disorder = |key: &[usize], times: &[Option<f64>]| {
        Disorder::of(columns, times, &[key, given.name.as_slice()].concat())
    };

    let settled = given.time.map(<[usize]>::to_vec).or(as_before(earlier.map(|it| &it.time), free));
    let judge = |time: &[usize], times: &[Option<f64>]| {
        let free = Vec::from_iter(free.iter().copied().filter(|column| !time.contains(column)));
        disorder(&find_key(&free, times).unwrap_or_default(), times)
    };
    let time = match settled {
        Some(time) => time,
        // What has been learned by the row count or the message's timestamp goes on so.
        None if earlier.is_some_and(|earlier| earlier.time.is_empty()) => {
            time::find(columns, free)?
        }
        None => time_choice::choose(columns, free, &judge)?,
    };
    free.retain(|column| !time.contains(column));
    let zone = zone::find(columns, free, &time)?;
    free.retain(|column| Some(*column) != zone.column);
    let with_zone = [&time[..], zone.column.as_slice()].concat();
    let (calendar, mut times) =
        time::detect_calendar(columns, (&with_zone, zone.zone.as_deref()), earlier, further)?;
    if !choices.known.is_empty() {
        if time.is_empty() && (!from_kafka || given.time.is_some()) {
            return Err(Error::Usage(format!(
                "--known finds a value by its time, and {name} has none; name its column with --time"
            )));
        }
        hide_rows_ahead(columns, (given.targets, free), &mut times);
    }
    let key = find_key(free, &times)?;
    free.retain(|column| !key.contains(column));
    let disorder = disorder(&key, &times);
    // Unless something says otherwise, the input is one series in order of time.
    let is_one_series =
        key.is_empty() && given.name.is_none() && !from_kafka && !choices.disorderly;
    if is_one_series && (given.key.is_none() || given.time.is_none()) && disorder.is_severe() {
        return Err(Error::Failed(format!(
            "{name}: the times in {} repeat or are out of order, and no column tells the series apart; name it with --key, resample with --every, sort with --lateness, or count the rows with --time none",
            columns.quoted(&time)
        )));
    }
    Ok(Index { key, time, zone, calendar, disorder })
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
    let columns = Columns::new(name, sample, choices, true);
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
