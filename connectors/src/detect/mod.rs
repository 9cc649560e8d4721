//! Decides which columns are the key, the time and the targets, and how they are written.
//!
//! A name only proposes a column. It is taken if the rows bear it out, and where they fit two
//! readings the error names the option that settles it.

mod behaviour;
mod columns;
mod decimal_separator;
mod files;
mod index;
mod key;
mod named;
mod recipes;
mod schema;
mod spellings;
mod suspects;
mod targets;
mod time;
mod time_choice;
mod zone;

use self::columns::Columns;
use self::index::{Given, Index, index};
use self::named::Named;
use self::recipes::Applied;
pub use self::schema::{NamedValues, Schema};
use crate::cell::quoted;
use crate::file::{FILE, FOLDER};
use crate::{Choices, Error, Recipe, Sample, Syntax, message, suggest};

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
        let lists = Vec::from_iter(lists.map(|it| &it.name));
        let advice =
            if lists.is_empty() { "leave it out".to_owned() } else { suggest(path, &lists) };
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

    let (suspects, watched) =
        suspects::find(columns, if is_keyless { &free } else { &[] }, !time.is_empty());
    let is_unused = |column: &usize| {
        ![&key, &time, &used].iter().any(|role| role.contains(column))
            && Some(*column) != zone.column
            && (free.contains(column) && columns.count(*column) != (0, 0)
                || !applied.allows(&columns.get(*column).name))
    };
    let composes_keys = spellings::check(columns, &key);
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
        suspects,
        watched,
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
        composes_keys: earlier.map_or(composes_keys, |earlier| earlier.composes_keys),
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
