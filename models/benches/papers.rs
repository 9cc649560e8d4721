//! Times the papers' own timed experiments, as CSV. `benches/papers/compare.py` runs this.

use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::time::Instant;

use foreflow_models::fuzzy::Measure;
use foreflow_models::{Model, ModelSpec, Shape};

#[path = "../../examples/papers"]
#[expect(dead_code, reason = "the example's report is not timed")]
mod example {
    pub mod data;
    pub mod epl;
    pub mod linear;
    pub mod report;
}

use example::data::{Failure, read_rows};
use example::epl::Case;
use example::report::Metric;

/// Every experiment is run once in each round, so that a busy spell falls on all of them alike.
const ROUNDS: usize = 15;
/// The training part of the solar series.
const SOLAR_TRAIN: usize = 12_960;

fn timed<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let start = Instant::now();
    let result = work();
    (start.elapsed().as_secs_f64(), result)
}

/// Learns and scores TAIEX with every measure, in the published form and then in the stream form.
fn taiex(folder: &Path) -> Result<(), Failure> {
    let case = Case::all()?.into_iter().find(|case| case.series == "taiex");
    let experiment = case.ok_or("the table has no TAIEX row")?.experiment(folder)?;
    for (name, _) in Measure::ALL {
        let (seconds, result) = timed(|| experiment.run(name));
        let (pairs, rules) = result?;
        println!("published,{name},{seconds:.6},{rules},{:.9}", Metric::Ndei.of(&pairs));
    }
    let closes = read_rows(&folder.join("taiex.csv"), 1)?;
    for (name, _) in Measure::ALL {
        let mut model = ModelSpec::new("epl-krls").set("measure", name).build(Shape::UNIVARIATE)?;
        let (seconds, ()) = timed(|| {
            for close in &closes {
                model.learn(close);
                model.forecast(black_box(&mut [0.0]));
            }
        });
        println!("stream,{name},{seconds:.6},{},", model.rule_count());
    }
    Ok(())
}

/// Table 7 of the FANCFIS paper: the embedding, two sets and the first weights, all from the data.
fn solar(folder: &Path) -> Result<(), Failure> {
    let rows = read_rows(&folder.join("solar_power.csv"), 1)?;
    let fancfis = ModelSpec::new("fancfis").set("form", "published").set("init_share", 0.1);
    for spec in [fancfis, ModelSpec::new("rancfis")] {
        let mut model =
            spec.clone().set("sets", 2).set("warmup", SOLAR_TRAIN).build(Shape::UNIVARIATE)?;
        let (seconds, ()) =
            timed(|| rows.iter().take(SOLAR_TRAIN).for_each(|row| model.learn(row)));
        if model.is_warming() {
            return Err(format!("the solar series has fewer than {SOLAR_TRAIN} rows").into());
        }
        println!("solar,{},{seconds:.6},{},", spec.name(), model.rule_count());
    }
    Ok(())
}

fn main() -> Result<(), Failure> {
    let Some(folder) = std::env::var_os("FOREFLOW_PAPERS").map(PathBuf::from) else {
        eprintln!("nothing to time: set FOREFLOW_PAPERS to the folder of the papers' series");
        return Ok(());
    };
    println!("experiment,variant,seconds,rules,ndei");
    (0..ROUNDS).try_for_each(|_| taiex(&folder).and_then(|()| solar(&folder)))
}
