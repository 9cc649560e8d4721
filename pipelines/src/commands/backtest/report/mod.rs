//! The report: one HTML page.
//!
//! Only the best and the worst series get a chart, which keeps the page small for any fleet.

mod trace;

use std::collections::BTreeMap;

use foreflow_connectors::percent;
use rayon::prelude::*;

use super::history::History;
use super::results::{Results, SeriesScores};
use super::score::Scores;
use super::tables::{self, Table};
use super::trial::Trial;
use crate::page::{Chart, document, escape, significant};
use crate::summary::grouped;

/// The number of the best series, and of the worst, that get a chart.
const CHARTED: usize = 10;
/// The most rows in the list of all series.
const LISTED: usize = 10_000;
/// The number of colours for models in the style sheet.
const COLOURS: usize = 8;
const HALF_WIDTH: (f64, f64) = (510.0, 220.0);

/// A score that is charted by steps ahead.
struct Measure {
    title: &'static str,
    meaning: &'static str,
    score: fn(&Scores) -> Option<f64>,
}

const BY_STEP: [Measure; 3] = [
    Measure { title: "Error by horizon", meaning: "Mean MASE", score: |it| it.mase },
    Measure {
        title: "Against the seasonal naive forecast",
        meaning: "Relative MAE",
        score: |it| it.seasonal_relative_mae,
    },
    Measure {
        title: "Intervals by horizon",
        meaning: "Scaled pinball loss",
        score: |it| it.scaled_pinball,
    },
];

pub(super) fn page(
    results: &Results,
    trial: &Trial,
    histories: &BTreeMap<String, History>,
) -> String {
    let [best, worst] = results.extremes(CHARTED);
    let title = if worst.is_empty() { "Series" } else { "Best keys" };
    let sections = [
        headline(results),
        format!(
            "<div class=pair>{}{}</div>",
            String::from_iter(BY_STEP.iter().map(|measure| by_step(results, measure))),
            rule_counts(results, trial.stride)
        ),
        charts(title, &best, results, (trial, histories)),
        charts("Worst keys", &worst, results, (trial, histories)),
        [
            Some(tables::overall(results)),
            tables::by_distance(results),
            tables::by_step(results),
            tables::comparison(results),
        ]
        .iter()
        .flatten()
        .map(|table| card(&table.title, "", &html_table(table)))
        .collect(),
        all_series(results),
    ];
    document(
        ("backtest", "Backtest"),
        &results.input,
        &tables::scope(results),
        &sections.join("\n"),
    )
}

fn card(title: &str, note: &str, body: &str) -> String {
    format!("<section><h2>{}</h2><p class=note>{note}</p>{body}</section>", escape(title))
}

fn html_table(table: &Table) -> String {
    let rows = table.rows.iter().enumerate().map(|(index, row)| {
        let tag = if index == 0 { "th" } else { "td" };
        let class = |column: usize| if column < table.names { " class=name" } else { "" };
        let cells = row
            .iter()
            .enumerate()
            .map(|(column, cell)| format!("<{tag}{}>{}", class(column), escape(cell)));
        format!(
            "<tr{}>{}",
            if row[0].is_empty() { "" } else { " class=first" },
            String::from_iter(cells)
        )
    });
    format!("<div class=scroll><table>{}</table></div>", String::from_iter(rows))
}

fn headline(results: &Results) -> String {
    let (scores, model) = (&results.overall.scores[0], escape(&results.models[0]));
    let [.., mase, relative, seasonal, pinball, _] = scores.cells();
    let coverage = scores.coverage.map_or("-".to_owned(), |share| format!("{:.1}%", 100.0 * share));
    let ahead = results
        .by_key
        .iter()
        .filter(|series| series.scores[0].relative_mae.is_some_and(|ratio| ratio < 1.0))
        .count();
    let figures = [
        (relative, format!("error of {model} against the last value")),
        (seasonal, "against the seasonal naive forecast".to_owned()),
        (
            format!("{} of {}", grouped(ahead as u64), grouped(results.by_key.len() as u64)),
            "series beat the last value".to_owned(),
        ),
        (mase, "mean MASE".to_owned()),
        (pinball, "scaled pinball loss".to_owned()),
        (coverage, format!("of values inside their {}% interval", percent(results.level))),
        (
            grouped(results.by_key.iter().map(|series| series.anomalies).sum()),
            "anomalies".to_owned(),
        ),
    ];
    let figures = figures.map(|(figure, meaning)| {
        format!("<section><b>{figure}</b><span class=note>{meaning}</span></section>")
    });
    format!("<div class=figures>{}</div>", figures.concat())
}

fn legend<'a>(models: impl Iterator<Item = (usize, &'a String)>) -> String {
    models
        .map(|(index, name)| {
            format!(r#"<span class="key m{}">{}</span>"#, index % COLOURS, escape(name))
        })
        .collect()
}

fn by_step(results: &Results, &Measure { title, meaning, score }: &Measure) -> String {
    let steps = &results.overall.by_step;
    let all = steps.iter().flat_map(|step| &step.scores).filter_map(score);
    let mut chart = Chart::new(HALF_WIDTH, (1.0, steps.len() as f64), all.chain([0.0]));
    for (model, name) in results.models.iter().enumerate().rev() {
        let points = || {
            steps.iter().filter_map(|step| Some((step.step as f64, score(&step.scores[model])?)))
        };
        chart.line(&format!("line m{}", model % COLOURS), points());
        for point in points().filter(|_| steps.len() <= 24) {
            chart.dot(
                &format!("dot m{}", model % COLOURS),
                point,
                &format!("{name}: {}", significant(point.1)),
            );
        }
    }
    if steps.len() > 1 {
        chart.label_counts()
    } else {
        chart.label(1.0, "1")
    }
    let note = format!("{meaning} by steps ahead {}", legend(results.models.iter().enumerate()));
    card(title, &note, &chart.finish(&format!("{meaning} of each model, by steps ahead")))
}

fn rule_counts(results: &Results, stride: usize) -> String {
    let has_rules =
        |(model, _): &(usize, &String)| results.rules[*model].iter().any(|count| *count > 0.0);
    let fuzzy = || results.models.iter().enumerate().filter(has_rules);
    if fuzzy().next().is_none() {
        return card("Rule count over time", "None of these models has made a fuzzy rule.", "");
    }
    let length = results.rules[0].len() * stride;
    let mut chart =
        Chart::new(HALF_WIDTH, (0.0, length as f64), results.rules.iter().flatten().copied());
    for (model, _) in fuzzy() {
        let counts = [0.0].iter().chain(&results.rules[model]).enumerate();
        chart.line(
            &format!("line m{}", model % COLOURS),
            counts.map(|(index, count)| ((index * stride) as f64, *count)),
        );
    }
    chart.label_counts();
    let note = format!("Mean rules a series, by observations learned {}", legend(fuzzy()));
    card(
        "Rule count over time",
        &note,
        &chart.finish("The mean number of rules as observations are learned"),
    )
}

fn charts(
    title: &str,
    chosen: &[&SeriesScores],
    results: &Results,
    (trial, histories): (&Trial, &BTreeMap<String, History>),
) -> String {
    if chosen.is_empty() {
        return String::new();
    }
    let drawn = chosen.par_iter().enumerate().map(|(place, series)| {
        let [mae, .., relative, _, _, coverage] = series.scores[0].cells();
        let (open, label) = (if place == 0 { " open" } else { "" }, escape(&results.label(series)));
        let facts = format!("{relative} of the last value's error · MAE {mae} · coverage {coverage} · anomalies {}", grouped(series.anomalies));
        let (chart, table) = (trace::draw(trial, series, &histories[&series.key]), tables::by_key(results, String::new(), &[series]));
        format!("<details{open}><summary><b>{label}</b><span class=note>{facts}</span></summary>{chart}{}</details>", html_table(&table))
    });
    let note = format!(
        r#"Up to {} latest values, then the steps to come <span class="key value">value</span><span class="key m0">{}</span><span class="key band">interval</span><span class="key anomaly">anomaly</span>"#,
        trace::SHOWN,
        escape(&results.models[0])
    );
    card(title, &note, &drawn.collect::<String>())
}

fn all_series(results: &Results) -> String {
    let ranked = results.ranked();
    let mut rows = vec![Vec::from_iter(
        ["series", "values", "anomalies"].into_iter().chain(Scores::HEADINGS).map(str::to_owned),
    )];
    for series in &ranked[ranked.len().saturating_sub(LISTED)..] {
        let facts =
            [results.label(series), grouped(series.values as u64), grouped(series.anomalies)];
        rows.push(facts.into_iter().chain(series.scores[0].cells()).collect());
    }
    let (which, count) =
        (if ranked.len() > LISTED { "The worst" } else { "All" }, grouped(rows.len() as u64 - 1));
    let table = html_table(&Table { title: String::new(), names: 1, rows });
    let note = format!("The scores of {}, from best to worst", escape(&results.models[0]));
    card(
        "By key",
        &note,
        &format!("<details><summary><b>{which} {count} series</b></summary>{table}</details>"),
    )
}
