//! Small charts of the first series, for a terminal.

use foreflow_connectors::{printable, rounded};

use super::answers::{Answers, Series};
use super::plot::short;
use crate::summary::grouped;

pub(super) const MOST_CHARTS: usize = 4;
/// In characters. With its axis, a chart is under 80 wide.
const WIDTH: usize = 66;
const HEIGHT: usize = 9;
/// A chart shows this many horizons of the past, or else enough to fill it.
const HORIZONS: usize = 3;

const HISTORY: char = '•';
const FORECAST: char = '●';
const INTERVAL: char = '░';

pub(super) fn charts(answers: &Answers) -> String {
    let series = answers.series(|steps| (HORIZONS * steps).max((WIDTH - 1).saturating_sub(steps)));
    let charts = Vec::from_iter(series.take(MOST_CHARTS).map(|series| chart(&series)));
    let mut text =
        format!("{}\n{HISTORY} history  {FORECAST} forecast  {INTERVAL} interval", charts.concat());
    let all = answers.records().count();
    if charts.len() < all {
        text += &format!(
            "; the first {} of {} series, and --plot draws more",
            charts.len(),
            grouped(all as u64)
        );
    }
    text + "\n"
}

fn chart(Series { record, title, past }: &Series<'_>) -> String {
    let future = Vec::from_iter((1..).map(f64::from).zip(record.steps));
    let bounds = future.iter().filter_map(|(_, step)| step.interval).flat_map(<[f64; 2]>::from);
    let values = past.iter().map(|it| it.1.value).chain(future.iter().map(|it| it.1.value));
    let (low, high) = values
        .chain(bounds)
        .fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
    // Halving keeps the differences finite.
    let share = |value: f64| {
        if high > low { (high / 2.0 - value / 2.0) / (high / 2.0 - low / 2.0) } else { 0.5 }
    };
    let row = |value: f64| (share(value) * (HEIGHT - 1) as f64).round() as usize;
    let first = past.first().map_or(0.0, |(place, _)| *place);
    let scale = ((WIDTH - 1) as f64 / (future.len() as f64 - first)).min(1.0);
    let column = |place: f64| ((place - first) * scale).round() as usize;

    let mut cells = [[' '; WIDTH]; HEIGHT];
    for (place, (lower, upper)) in future.iter().filter_map(|(x, step)| Some((*x, step.interval?)))
    {
        (row(upper)..=row(lower)).for_each(|row| cells[row][column(place)] = INTERVAL);
    }
    past.iter().for_each(|(place, point)| cells[row(point.value)][column(*place)] = HISTORY);
    future.iter().for_each(|(place, step)| cells[row(step.value)][column(*place)] = FORECAST);

    let end = record.step_times.last().copied().flatten();
    let until = end.map_or(String::new(), |time| format!(", to {}", short(time)));
    let mut text = format!("\n{}{until}\n", printable(title));
    for (index, line) in cells.iter().enumerate() {
        let value = [high, low].into_iter().find(|value| row(*value) == index);
        let (label, tick) = value.map_or((String::new(), '│'), |it| (rounded(Some(it)), '┤'));
        text += &format!("{label:>11} {tick}{}\n", String::from_iter(line).trim_end());
    }
    text
}
