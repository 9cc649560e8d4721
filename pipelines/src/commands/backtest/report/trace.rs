//! The chart of one series: its latest values, their one-step forecasts, and what comes next.

use std::collections::VecDeque;

use foreflow_models::Step;
use foreflow_operators::{Record, Time};

use crate::commands::backtest::history::History;
use crate::commands::backtest::results::SeriesScores;
use crate::commands::backtest::trial::Trial;
use crate::page::{Chart, significant};

/// The number of values shown.
pub(super) const SHOWN: usize = 300;

struct Point {
    time: Time,
    value: f64,
    anomaly: bool,
    /// What was forecast for it.
    forecast: Option<Step>,
}

/// Runs the first model over the series again, and draws the end of it.
pub(super) fn draw(trial: &Trial, series: &SeriesScores, history: &History) -> String {
    let (mut points, mut ahead, mut latest) = (VecDeque::new(), Vec::new(), 0);
    let note = |record: Record<'_>| {
        if record.target == series.column {
            let forecast =
                ahead.get(record.tick.wrapping_sub(latest).wrapping_sub(1) as usize).copied();
            points.push_back(Point {
                time: record.time,
                value: record.value,
                anomaly: record.anomaly,
                forecast,
            });
            points.drain(..points.len().saturating_sub(SHOWN));
            record.steps[..record.steps.len().min(SHOWN)].clone_into(&mut ahead);
            latest = record.tick;
        }
    };
    trial.play(0, (&series.key, history), note, |_| {});

    let placed = || points.iter().enumerate().map(|(place, point)| (place as f64, point));
    let past = Vec::from_iter(placed().filter_map(|(x, point)| Some((x, point.forecast?))));
    let future = Vec::from_iter((points.len()..).map(|place| place as f64).zip(ahead));
    // An interval that a spike has blown up must not flatten the rest.
    let values =
        placed().map(|(_, point)| point.value).chain(future.iter().map(|(_, step)| step.value));
    let mut chart = Chart::new(
        (1040.0, 230.0),
        (0.0, (points.len() + future.len()).saturating_sub(1) as f64),
        values,
    );
    let joined = Vec::from_iter(past.last().into_iter().chain(&future).copied());
    for (class, steps) in [("band", &past), ("band next", &joined)] {
        let edges = Vec::from_iter(steps.iter().filter_map(|(x, step)| Some((*x, step.interval?))));
        let (lower, upper) = (
            edges.iter().map(|(x, ends)| (*x, ends.0)),
            edges.iter().map(|(x, ends)| (*x, ends.1)),
        );
        chart.line(class, lower.chain(upper.rev()));
    }
    chart.line("value", placed().map(|(x, point)| (x, point.value)));
    chart.line("line m0 thin", past.iter().chain(&future).map(|(x, step)| (*x, step.value)));
    for (x, point) in placed().filter(|(_, point)| point.anomaly) {
        chart.dot(
            "anomaly",
            (x, point.value),
            &format!("{} at {}", significant(point.value), point.time),
        );
    }
    for (x, point) in placed().step_by(points.len().div_ceil(5).max(1)) {
        chart.label(x, &point.time.to_string().replace(":00Z", "").replace('T', " "));
    }
    chart.finish("The latest values, with their forecasts, intervals and anomalies")
}
