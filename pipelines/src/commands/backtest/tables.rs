//! The tables of a backtest, which both the terminal and the report show.

use foreflow_connectors::{percent, printable};

use super::results::{DistanceScores, Results, SeriesScores};
use super::score::Scores;
use crate::page::significant;
use crate::summary::{counted, grouped};

/// The most steps or targets in a table. The JSON has all.
const GROUPS: usize = 12;

pub(super) struct Table {
    pub(super) title: String,
    /// The number of columns, from the left, that hold names. The rest hold numbers.
    pub(super) names: usize,
    /// The headings, then the body.
    pub(super) rows: Vec<Vec<String>>,
}

impl Table {
    /// A row for each model in each of `groups`.
    fn of_scores<'a>(
        title: String,
        heading: &str,
        groups: impl Iterator<Item = (String, &'a Vec<Scores>)>,
    ) -> Table {
        let mut rows = vec![Vec::from_iter(
            [heading, "model"].into_iter().chain(Scores::HEADINGS).map(str::to_owned),
        )];
        for (mut name, all) in groups {
            for scores in all {
                rows.push(
                    [std::mem::take(&mut name), scores.model.clone()]
                        .into_iter()
                        .chain(scores.cells())
                        .collect(),
                );
            }
        }
        Table { title, names: 2, rows }
    }

    /// The table as aligned text with no control characters.
    fn text(&self) -> String {
        let width = |column: usize| {
            self.rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0).min(60)
        };
        let widths = Vec::from_iter((0..self.rows[0].len()).map(width));
        let lines = self.rows.iter().map(|row| {
            let cells = row.iter().zip(&widths).enumerate().map(|(column, (cell, width))| {
                if column < self.names {
                    format!("{cell:width$}")
                } else {
                    format!("{cell:>width$}")
                }
            });
            printable(&Vec::from_iter(cells).join("  ")) + "\n"
        });
        format!("\n{}\n{}", self.title, String::from_iter(lines))
    }
}

/// What was tested, in a line.
pub(super) fn scope(results: &Results) -> String {
    let forecasts = counted(results.overall.scores[0].forecasts, "forecast");
    let skipped = if results.skip > 0 {
        format!(", after the first {} values", grouped(results.skip as u64))
    } else {
        String::new()
    };
    let (series, steps) =
        (grouped(results.overall.series as u64), counted(results.horizon as u64, "step"));
    let levels =
        Vec::from_iter(results.levels.iter().map(|level| percent(*level) + "%")).join(" / ");
    format!("{forecasts} of {series} series, up to {steps} ahead{skipped}, with {levels} intervals")
}

fn part(title: &str, shown: usize, all: usize) -> String {
    if shown < all {
        format!("{title} ({shown} of {}; --json has all)", grouped(all as u64))
    } else {
        title.to_owned()
    }
}

/// The scores over all series, and for each target if there are several.
pub(super) fn overall(results: &Results) -> Table {
    let several =
        results.by_target.iter().take(if results.overall.target.is_some() { 0 } else { GROUPS });
    let groups = [&results.overall]
        .into_iter()
        .chain(several)
        .map(|section| (section.target.clone().unwrap_or("(all)".to_owned()), &section.scores));
    Table::of_scores(part("By target", GROUPS, results.by_target.len()), "target", groups)
}

/// The scores at evenly spaced steps, from the first to the last.
pub(super) fn by_step(results: &Results) -> Option<Table> {
    let (steps, shown) = (&results.overall.by_step, results.horizon.min(GROUPS));
    let chosen = (0..shown).map(|place| &steps[place * (steps.len() - 1) / (shown - 1).max(1)]);
    let groups = chosen.map(|step| (step.step.to_string(), &step.scores));
    (steps.len() > 1).then(|| Table::of_scores(part("By step", shown, steps.len()), "step", groups))
}

/// Each model's error beside the seasonal naive forecast's, over ranges of steps that double.
pub(super) fn by_distance(results: &Results) -> Option<Table> {
    let mut rows = vec![[&["steps".to_owned()], &results.models[..]].concat()];
    for DistanceScores { first_step, last_step, scores } in &results.overall.by_distance {
        let steps = match first_step == last_step {
            true => first_step.to_string(),
            false => format!("{first_step}-{last_step}"),
        };
        let ratios =
            scores.iter().map(|it| it.seasonal_relative_mae.map_or("-".to_owned(), significant));
        rows.push([steps].into_iter().chain(ratios).collect());
    }
    let title = "By distance, as a share of the seasonal naive error".to_owned();
    (results.horizon > 1).then_some(Table { title, names: 1, rows })
}

pub(super) fn by_key(results: &Results, title: String, series: &[&SeriesScores]) -> Table {
    Table::of_scores(
        title,
        "series",
        series.iter().map(|series| (results.label(series), &series.scores)),
    )
}

/// Formats a p-value. A very small one is given as a bound, as it is only approximate.
fn chance(p_value: f64) -> String {
    if p_value < 1e-12 { "< 1e-12".to_owned() } else { significant(p_value) }
}

/// The first model against each other one, if there are series to compare across.
pub(super) fn comparison(results: &Results) -> Option<Table> {
    let (section, first) = (&results.overall, &results.models[0]);
    let (friedman, number) = (section.friedman.as_ref()?, |number: Option<f64>| {
        number.map_or("-".to_owned(), significant)
    });
    let mut rows = vec![
        ["model", "mean rank", "first model wins", "Wilcoxon p", "Cohen's d"]
            .map(str::to_owned)
            .to_vec(),
    ];
    rows.push(vec![
        first.clone(),
        significant(friedman.mean_ranks[0]),
        "-".to_owned(),
        "-".to_owned(),
        "-".to_owned(),
    ]);
    for (pair, rank) in section.pairs.iter().zip(&friedman.mean_ranks[1..]) {
        let wins = format!("{} of {}", grouped(pair.wins as u64), grouped(pair.series as u64));
        let p_value = pair.wilcoxon.as_ref().map_or("-".to_owned(), |test| chance(test.p_value));
        rows.push(vec![
            pair.against.clone(),
            significant(*rank),
            wins,
            p_value,
            number(pair.cohens_d),
        ]);
    }
    let title = format!(
        "MASE across series (Friedman χ² {}, p {})",
        significant(friedman.statistic),
        chance(friedman.p_value)
    );
    Some(Table { title, names: 1, rows })
}

/// Every table, for a terminal.
pub(super) fn text(results: &Results) -> String {
    let [best, worst] = results.extremes(3);
    let series = Vec::from_iter(best.into_iter().chain(worst.into_iter().rev()));
    let title = part("By key, from best to worst", series.len(), results.by_key.len());
    let keys = (series.len() > 1).then(|| by_key(results, title, &series));
    let tables =
        [Some(overall(results)), by_distance(results), by_step(results), keys, comparison(results)];
    format!("{}\n{}", scope(results), String::from_iter(tables.iter().flatten().map(Table::text)))
}
