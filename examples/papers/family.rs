//! The experiments of the four papers on the ANCFIS family.
//!
//! Each trains once on the first part of a series, and forecasts the rest one step ahead, frozen.
//! What a paper does not state is chosen within the training part.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use foreflow_models::{Model, ModelError, ModelSpec, Shape};
use serde::Deserialize;

use super::data::{Failure, range, read_rows};
use super::linear::Regression;
use super::report::{Line, Metric, variance};

/// No paper states its ridge.
const RIDGES: &str = "ridge=1e-9|1e-6|1e-4|1e-2|1e-1";
/// The linear baseline reads this many consecutive values of the variate that it forecasts.
const LAGS: usize = 13;

/// One published figure, and the experiment behind it.
#[derive(Clone, Debug, Deserialize)]
pub struct Case {
    paper: String,
    /// The name of the file, without `.csv`.
    pub series: String,
    model: String,
    variant: String,
    metric: Metric,
    published: f64,
    /// How many of the file's variates are used, if not all.
    variates: Option<usize>,
    /// The number of rows in the training part.
    train: usize,
    scoring: Scoring,
    layout: Layout,
    /// `NAME=VALUE` parted by `;`. Values parted by `|` are candidates.
    settings: String,
}

/// How a series is brought to [0, 1].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scaling {
    /// By the range of the whole series.
    Whole,
    /// As in the FANCFIS authors' data files: the training and test parts each by their own range,
    /// with the first test rows serving only as inputs. Errors in raw units keep the whole range.
    Parts,
}

/// Which test rows a paper scores, and in what units.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Scoring {
    /// Every row, in the units of the scaled series.
    Scaled,
    /// Every row, in the units of the file.
    Raw,
    /// The rows whose delay vectors lie within the test part, as the thesis counts its test pairs.
    Windows,
    /// The same rows, with an NMSE over the variance of all rows of all variates. That is what the
    /// tables of the thesis's chapter 6 imply, though its Eq. 4.6 has the test part's variance.
    Pooled,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Layout {
    /// A model for each variate, which reads that variate.
    Siso,
    /// A model for each variate, which reads them all.
    Miso,
    /// One model.
    Mimo,
}

type Settings<'a> = BTreeMap<&'a str, &'a str>;

/// A series in [0, 1], variate by variate.
type Columns = Vec<Vec<f64>>;

impl Case {
    /// Every case.
    pub fn all() -> csv::Result<Vec<Case>> {
        let table = &include_bytes!("published/family.csv")[..];
        csv::Reader::from_reader(table).deserialize().collect()
    }

    /// Runs the experiment on the data in `folder`.
    pub fn run(&self, folder: &Path, scaling: Scaling) -> Result<Line, Failure> {
        let path = folder.join(format!("{}.csv", self.series));
        let rows = read_rows(&path, 1)?;
        let (train, end) = (self.train, rows.len());
        let variates = self.variates.unwrap_or(rows[0].len());
        if end <= train || variates > rows[0].len() {
            let place = path.display();
            let wanted = format!("over {train} rows of a time and {variates} values");
            return Err(format!("{place} is too small; the paper has {wanted}").into());
        }
        let raw = self.scoring == Scoring::Raw;
        let ranges = |part: Range<usize>| -> Vec<(f64, f64)> {
            let part = if scaling == Scaling::Parts && !raw { part } else { 0..end };
            (0..variates).map(|at| range(rows[part.clone()].iter().map(|row| &row[at]))).collect()
        };
        let scaled = |part: Range<usize>| -> Columns {
            let column = |(at, (low, span)): (usize, (f64, f64))| {
                rows.iter().map(|row| (row[at] - low) / span).collect()
            };
            ranges(part).into_iter().enumerate().map(column).collect()
        };
        let (learned, tested) = (scaled(0..train), scaled(train..end));

        let settings = self.choose(&learned)?;
        let windows = matches!(self.scoring, Scoring::Windows | Scoring::Pooled);
        let skips = windows || scaling == Scaling::Parts;
        let first = train + if skips { span(&settings, variates) } else { 0 };
        if end < first + 2 {
            return Err(format!("{} has too few rows after the {train}th", path.display()).into());
        }
        let units = ranges(0..end);
        let error = |forecast: &dyn Fn(usize, usize) -> f64| {
            let pair = |at: usize, step: usize| {
                let unit = if raw { units[at].1 } else { 1.0 };
                (tested[at][step] * unit, forecast(at, step) * unit)
            };
            let pairs = (0..variates).flat_map(|at| (first..end).map(move |step| pair(at, step)));
            let pairs: Vec<_> = pairs.collect();
            match self.scoring {
                Scoring::Pooled => Metric::Rmse.of(&pairs).powi(2) / variance(&tested.concat()),
                _ => self.metric.of(&pairs),
            }
        };
        let ours = self.forecast(&settings, &learned, &tested, train..end)?;
        let fit = |column: &Vec<f64>| {
            let windows = column[..train].windows(LAGS + 1);
            Regression::fit(windows.map(|window| (window[..LAGS].to_vec(), window[LAGS])))
        };
        let lines: Vec<Regression> = learned.iter().map(fit).collect();
        Ok(Line {
            paper: self.paper.clone(),
            series: self.series.clone(),
            model: self.model.clone(),
            variant: self.variant.clone(),
            metric: self.metric,
            published: self.published,
            ours: error(&|at, step| ours[at][step - train]),
            last_value: Some(error(&|at, step| tested[at][step - 1])),
            linear: Some(error(&|at, step| lines[at].predict(&tested[at][step - LAGS..step]))),
        })
    }

    /// The candidate that best forecasts each of the last three eighths of the training part, when
    /// trained on what comes before it.
    fn choose(&self, series: &Columns) -> Result<Settings<'_>, ModelError> {
        let mut candidates = vec![Settings::new()];
        let settings = self.settings.split(';').chain([RIDGES]);
        for (name, values) in settings.filter_map(|setting| setting.split_once('=')) {
            for candidate in std::mem::take(&mut candidates) {
                for value in values.split('|') {
                    candidates.push(candidate.clone().into_iter().chain([(name, value)]).collect());
                }
            }
        }
        let eighth = self.train / 8;
        let mut best = (f64::INFINITY, candidates[0].clone());
        for settings in candidates {
            // The search for sinusoids is too slow at its published effort to run for every candidate.
            let mut quick = settings.clone();
            quick.retain(|name, _| !["candidates", "cooling"].contains(name));
            let mut pairs = Vec::new();
            for end in (0..3).map(|fold| self.train - fold * eighth) {
                let forecasts = self.forecast(&quick, series, series, end - eighth..end)?;
                let targets = series.iter().flat_map(|column| &column[end - eighth..end]);
                pairs.extend(targets.copied().zip(forecasts.concat()));
            }
            let error = self.metric.of(&pairs);
            if error < best.0 {
                best = (error, settings);
            }
        }
        Ok(best.1)
    }

    /// Trains on the steps of `learned` before `steps`, and forecasts those `steps` of `tested`.
    fn forecast(
        &self,
        settings: &Settings,
        learned: &Columns,
        tested: &Columns,
        steps: Range<usize>,
    ) -> Result<Columns, ModelError> {
        let all = learned.len();
        let (variates, targets) = match self.layout {
            Layout::Siso => (1, 1),
            Layout::Miso => (all, 1),
            Layout::Mimo => (all, all),
        };
        let mut forecasts = vec![Vec::new(); all];
        for first in (0..all).step_by(targets) {
            let order = || (first..first + variates).map(|at| at % all);
            let mut spec = ModelSpec::new(&self.model)
                .set("warmup", steps.start)
                .set("frozen", true)
                .set("retrain", 0)
                .set("scale_min", 0)
                .set("scale_max", 1);
            for (&name, &value) in settings {
                spec = match name {
                    "delay" | "dimension" => {
                        let words: Vec<&str> = order().map(|at| entry(value, at)).collect();
                        spec.set(name, words.join(","))
                    }
                    _ => spec.set(name, value),
                };
            }
            let mut model = spec.build(Shape::new(variates, targets)?)?;
            let row = |series: &Columns, step: usize| -> Vec<f64> {
                order().map(|at| series[at][step]).collect()
            };
            (0..steps.start).for_each(|step| model.learn(&row(learned, step)));
            let mut next = vec![0.0; targets];
            for step in steps.clone() {
                model.forecast(&mut next);
                forecasts[first..].iter_mut().zip(&next).for_each(|(past, next)| past.push(*next));
                model.learn(&row(tested, step));
            }
        }
        Ok(forecasts)
    }
}

/// One variate's entry in a list, or the one entry that stands for all.
fn entry(list: &str, variate: usize) -> &str {
    list.split(' ').nth(variate).unwrap_or(list)
}

/// The number of steps that the longest delay vector covers.
fn span(settings: &Settings, variates: usize) -> usize {
    let number = |name: &str, at: usize| entry(settings[name], at).parse().unwrap_or(1);
    let spans = (0..variates).map(|at| (number("dimension", at) - 1) * number("delay", at) + 1);
    spans.max().unwrap_or(1)
}
