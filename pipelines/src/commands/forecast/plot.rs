//! `--plot`: a page with a chart of each series' history, forecast and intervals.

use foreflow_connectors::{percent, rounded};
use foreflow_operators::Time;

use super::answers::{Answers, Series};
use crate::page::{Chart, document, escape};
use crate::summary::grouped;

pub(super) const MOST_CHARTS: usize = 250;
/// A chart shows this many horizons of the past, and at least so many steps.
const HORIZONS: usize = 4;
const LEAST_STEPS: usize = 150;
/// The most labels on the axis of time.
const LABELS: usize = 6;

pub(super) fn page(answers: &Answers, subject: &str) -> String {
    let series = answers.series(|steps| (HORIZONS * steps).max(LEAST_STEPS)).take(MOST_CHARTS);
    let sections = Vec::from_iter(series.map(|series| section(&series)));
    let (shown, all) = (sections.len(), answers.records().count());
    let scope = match shown < all {
        true => format!(
            "The first {shown} of {} series; --only PATTERN chooses others.",
            grouped(all as u64)
        ),
        false => format!("{shown} series."),
    };
    let levels =
        Vec::from_iter(answers.levels.iter().map(|level| percent(*level) + "%")).join(", ");
    let legend = [
        ("value", "history"),
        ("m0", "forecast"),
        ("band", &format!("{levels} interval")),
        ("anomaly", "anomaly"),
    ]
    .map(|(class, name)| format!(r#"<span class="key {class}">{name}</span>"#));
    document(("forecast", "Forecast"), subject, &(scope + &legend.concat()), &sections.join("\n"))
}

fn section(series @ Series { record, title, past }: &Series<'_>) -> String {
    let future = Vec::from_iter((1..).map(f64::from).zip(record.steps));
    let bounds = future.iter().filter_map(|(_, step)| step.interval).flat_map(<[f64; 2]>::from);
    let more = (0..future.len()).flat_map(|step| record.intervals(step)).filter_map(|it| it.ends);
    let values =
        past.iter().map(|(_, point)| point.value).chain(future.iter().map(|it| it.1.value));
    let span = (past.first().map_or(0.0, |(place, _)| *place), future.len() as f64);
    let mut chart = Chart::new(
        (1040.0, 260.0),
        span,
        values.chain(bounds).chain(more.flat_map(<[f64; 2]>::from)),
    );

    let last = (0.0, record.value);
    for level in 0..record.intervals(0).len().max(1) {
        let ends = future.iter().enumerate().filter_map(|(index, (place, step))| {
            Some((*place, record.intervals(index).get(level).map_or(step.interval, |it| it.ends)?))
        });
        let lower = ends.clone().map(|(place, ends)| (place, ends.0));
        let upper = ends.map(|(place, ends)| (place, ends.1)).rev();
        chart.line("band", [last].into_iter().chain(lower).chain(upper));
    }
    chart.line("value", past.iter().map(|(place, point)| (*place, point.value)));
    chart
        .line("forecast m0", [last].into_iter().chain(future.iter().map(|(x, it)| (*x, it.value))));
    for (place, point) in past.iter().filter(|(_, point)| point.anomaly) {
        chart.dot("anomaly", (*place, point.value), &at(point.value, point.time));
    }
    let end = future.last().zip(record.step_times.last()).map(|(&(place, step), time)| {
        chart.dot("m0", (place, step.value), &at(step.value, *time));
        let range =
            |(lower, upper)| format!(" ({} to {})", rounded(Some(lower)), rounded(Some(upper)));
        format!(
            " Forecast {}{}.",
            at(step.value, *time),
            step.interval.map(range).unwrap_or_default()
        )
    });
    label(&mut chart, series, span);

    let warming = if record.warming { " It is a baseline's, as the history is short." } else { "" };
    format!(
        "<section><h2>{}</h2><p class=note>Last value {}.{}{warming}</p>{}</section>",
        escape(title),
        at(record.value, Some(record.time)),
        end.unwrap_or_default(),
        chart.finish(&format!("The history and the forecast of {title}"))
    )
}

fn at(value: f64, time: Option<Time>) -> String {
    rounded(Some(value)) + &time.map_or(String::new(), |time| format!(" at {}", short(time)))
}

/// A `time` without the parts that are zero.
pub(super) fn short(time: Time) -> String {
    let text = time.to_string();
    match text.strip_suffix("T00:00:00Z") {
        Some(date) => date.to_owned(),
        None => text.replace(":00Z", "Z").replace('T', " ").replace('Z', " UTC"),
    }
}

/// Labels evenly spaced steps: by their times, where those are known.
fn label(chart: &mut Chart, Series { record, past, .. }: &Series<'_>, (first, last): (f64, f64)) {
    let spaced = (0..LABELS).map(|at| first + (last - first) * at as f64 / (LABELS - 1) as f64);
    let mut places = Vec::from_iter(spaced.map(f64::round));
    places.dedup();
    for place in places {
        let time = match place > 0.0 {
            true => record.step_times[place as usize - 1],
            false => past.iter().find(|(own, _)| *own == place).and_then(|(_, point)| point.time),
        };
        chart.label(place, &time.map_or(format!("step {place:+}"), short));
    }
}
