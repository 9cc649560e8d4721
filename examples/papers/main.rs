//! Runs the published experiments, and prints each paper's figure beside ours as CSV.
//!
//! ```text
//! cargo run --release --example papers -- DATA_DIR [--series NAME] [--scaling whole|parts]
//! ```
//!
//! `docs/papers.md` lists the files that `DATA_DIR` holds, and discusses the results.

mod data;
mod epl;
mod family;
mod linear;
mod report;

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use rayon::prelude::*;

use data::Failure;
use family::Scaling;
use report::Line;

const USAGE: &str = "usage: papers DATA_DIR [--series NAME] [--scaling whole|parts]";

enum Case {
    Family(family::Case),
    Epl(epl::Case),
}

impl Case {
    /// The names of the series and of its file.
    fn names(&self) -> [&str; 2] {
        match self {
            Case::Family(case) => [&case.series, &case.series],
            Case::Epl(case) => [&case.series, case.file()],
        }
    }

    fn is_in(&self, folder: &Path) -> bool {
        folder.join(format!("{}.csv", self.names()[1])).is_file()
    }

    fn run(&self, folder: &Path, scaling: Scaling) -> Result<Vec<Line>, Failure> {
        match self {
            Case::Family(case) => Ok(vec![case.run(folder, scaling)?]),
            Case::Epl(case) => case.run(folder),
        }
    }
}

/// The experiments that were asked for.
struct Plan {
    folder: PathBuf,
    cases: Vec<Case>,
    scaling: Scaling,
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    if arguments.iter().any(|word| word == "-h" || word == "--help") {
        println!("{USAGE}");
        return ExitCode::SUCCESS;
    }
    let (error, code) = match plan(&arguments).map(|plan| print(&plan)) {
        Ok(Ok(())) => return ExitCode::SUCCESS,
        Ok(Err(error)) => (error, 1),
        Err(error) => (error, 2),
    };
    eprintln!("{error}");
    ExitCode::from(code)
}

fn plan(arguments: &[String]) -> Result<Plan, Failure> {
    let (mut folder, mut series, mut scaling) = (None, None, Scaling::Whole);
    let mut words = arguments.iter().map(String::as_str);
    while let Some(word) = words.next() {
        if !word.starts_with("--") && folder.is_none() {
            folder = Some(Path::new(word));
            continue;
        }
        match word.split_once('=').or_else(|| Some((word, words.next()?))) {
            Some(("--series", name)) => series = Some(name),
            Some(("--scaling", "whole")) => scaling = Scaling::Whole,
            Some(("--scaling", "parts")) => scaling = Scaling::Parts,
            _ => return Err(format!("cannot use `{word}` like this; {USAGE}").into()),
        }
    }
    let (folder, cases) = select(folder.ok_or(USAGE)?, series)?;
    Ok(Plan { folder, cases, scaling })
}

/// The folder of the series, which is `given` or its `papers`, and the cases that it has data for.
fn select(given: &Path, series: Option<&str>) -> Result<(PathBuf, Vec<Case>), Failure> {
    let family = family::Case::all()?.into_iter().map(Case::Family);
    let mut cases: Vec<Case> = family.chain(epl::Case::all()?.into_iter().map(Case::Epl)).collect();
    let list = |cases: &[Case], name: usize| {
        Vec::from_iter(BTreeSet::from_iter(cases.iter().map(|case| case.names()[name]))).join(", ")
    };
    if let Some(series) = series {
        let known = list(&cases, 0);
        cases.retain(|case| case.names().contains(&series.trim_end_matches(".csv")));
        if cases.is_empty() {
            return Err(format!("no paper has a series `{series}`; give one of {known}").into());
        }
    }
    let folder = Some(given.join("papers")).filter(|inner| inner.is_dir()).unwrap_or(given.into());
    let (found, absent): (Vec<_>, Vec<_>) = cases.into_iter().partition(|case| case.is_in(&folder));
    let lack = format!("{} has no CSV file for {}", folder.display(), list(&absent, 1));
    if found.is_empty() {
        return Err(format!("{lack}; docs/papers.md says where the series come from").into());
    }
    if !absent.is_empty() {
        eprintln!("{lack}; those experiments are left out");
    }
    Ok((folder, found))
}

fn print(Plan { folder, cases, scaling }: &Plan) -> Result<(), Failure> {
    let results: Result<Vec<_>, _> =
        cases.par_iter().map(|case| case.run(folder, *scaling)).collect();
    let lines = results?.concat();
    let misses = lines.iter().filter(|line| line.ours > 1.15 * line.published).count();
    if misses > 0 {
        let all = lines.len();
        eprintln!("{misses} of {all} figures are over 15% above the paper's; see docs/papers.md");
    }
    let mut writer = csv::Writer::from_writer(Vec::new());
    lines.into_iter().try_for_each(|line| writer.serialize(line))?;
    match std::io::Write::write_all(&mut std::io::stdout(), &writer.into_inner()?) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}
