//! A pipeline with a source, a sink and operators of the user's own.

mod memory;

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use foreflow::differential::{ForecastCollection, Views};
use foreflow::differential_dataflow::AsCollection;
use foreflow::operators::{FlatMapWithState, ForecastReadings};
use foreflow::runtime::{Context, Error, Handle, Pipeline};
use foreflow::timely::dataflow::StreamVec;
use foreflow::timely::dataflow::channels::pact;
use foreflow::timely::dataflow::operators::vec::Map;
use foreflow::timely::dataflow::operators::{Inspect, Operator};
use foreflow::{Fleet, Observations, Prediction, Reading, Time};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use self::memory::{Counter, PARTITIONS, Table};
use crate::{config, value};

type Input<'s> = StreamVec<'s, u64, (u32, u32)>;
type Output<'s> = Result<StreamVec<'s, u64, (String, String)>, Error>;

fn pipeline(source: Counter, table: &Table, state: &Path) -> Pipeline<Counter, Table> {
    let pipeline = Pipeline::new("test", source, table.clone()).with_state(state);
    pipeline.with_workers(2).with_commit_interval(Duration::ZERO)
}

/// Forecasts each partition's running total, and numbers the predictions. The first operators have
/// keys that are numbers, and the last has text.
fn totals<'s>(input: Input<'s>, _: &mut Context<'_>) -> Output<'s> {
    let totals = input.flat_map_with_state("total", |total: &mut Option<f64>, (key, step)| {
        [Reading::new(key, [*total.insert(total.unwrap_or(0.0) + value(key, step))])]
    });
    let forecasts =
        totals.forecast(config("auto")).0.map(|made| (made.key.to_string(), made.steps[0].value));
    Ok(forecasts.flat_map_with_state("count", |count: &mut Option<u32>, (key, forecast)| {
        [(key, format!("{} {forecast}", count.insert(count.unwrap_or(0) + 1)))]
    }))
}

/// What [`totals`] must give, from a plain loop.
fn expected(end: u32) -> BTreeMap<String, Vec<String>> {
    let rows = |key: u32| {
        let (mut batch, mut total) = (Observations::new(), 0.0);
        for step in 0..end {
            total += value(key, step);
            batch.push("", None, &[total]);
        }
        let (forecasts, _) = Fleet::new(config("auto")).learn(&[batch]);
        forecasts
            .iter()
            .zip(1..)
            .map(|(it, count)| format!("{count} {}", it.steps[0].value))
            .collect()
    };
    (0..PARTITIONS as u32).map(|key| (key.to_string(), rows(key))).collect()
}

#[track_caller]
fn assert_fails(result: Result<(), Error>, words: &str) {
    assert!(result.as_ref().is_err_and(|error| error.to_string().contains(words)), "{result:?}");
}

#[track_caller]
fn wait_for(mut done: impl FnMut() -> bool) {
    let started = Instant::now();
    while !done() {
        assert!(started.elapsed() < Duration::from_secs(120), "this is taken for a hang");
        thread::sleep(Duration::from_millis(5));
    }
}

fn free_address() -> String {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string()
}

#[test]
fn failures_of_any_thread_with_rescaling_change_no_record_and_leave_no_thread() {
    let (state, table, mut rng) =
        (tempfile::tempdir().unwrap(), Table::default(), Pcg64Mcg::seed_from_u64(1));
    for round in 0..24 {
        let (mut source, mut sink) =
            (Counter { stride: rng.random_range(1..5), ..Counter::to(2000) }, table.clone());
        let (at, alive) = (30 + 40 * round, source.alive.clone());
        match round % 4 {
            0 => source.fails_at = Some(at),
            1 => sink.fuse = Some(rng.random_range(0..4)),
            _ => {}
        }
        sink.alive = alive.clone();
        let interval = Duration::from_millis([0, 5, 60_000][rng.random_range(0..3)]);
        let run = pipeline(source, &sink, state.path()).with_workers(rng.random_range(1..=4));
        drop(sink);
        let result = run.with_checkpoint_interval(interval).run(move |input, context| {
            let is_bad = move |record: &(u32, u32)| *record == (2, at as u32);
            let input = input.inspect(move |record| {
                assert!(round % 4 != 2 || !is_bad(record), "the operator broke")
            });
            let refuse = move |record| match round % 4 == 3 && is_bad(&record) {
                true => Err(Error::Failed("the record broke".to_owned())),
                false => Ok(record),
            };
            totals(context.ok_or_fail(input.map(refuse)), context)
        });
        assert_fails(
            result,
            ["source broke", "sink broke", "operator broke", "record broke"][round as usize % 4],
        );
        wait_for(|| Arc::strong_count(&alive) == 1);
    }
    assert!(table.len() > 500 * PARTITIONS as usize);
    pipeline(Counter::to(1100), &table, state.path()).run(totals).unwrap();
    assert!(table.rows() == expected(1100));
}

#[test]
fn a_failure_in_one_process_ends_the_cluster_which_then_resumes_smaller() {
    let (state, table) = (tempfile::tempdir().unwrap(), Table::default());
    let run = |processes: usize, source: Counter| {
        let hosts = Vec::from_iter((0..processes).map(|_| free_address()));
        let pipelines = (0..processes).map(|process| {
            let pipeline =
                pipeline(source.clone(), &table, state.path()).with_cluster(&hosts, process);
            thread::spawn(move || pipeline.with_workers(1).run(totals))
        });
        Vec::from_iter(Vec::from_iter(pipelines).into_iter().map(|thread| thread.join().unwrap()))
    };
    assert_eq!(run(2, Counter::to(50)), [Ok(()), Ok(())]);
    let failed = run(3, Counter { fails_at: Some(150), ..Counter::to(200) });
    for (result, words) in
        failed.into_iter().zip(["another process", "source broke", "another process"])
    {
        assert_fails(result, words);
    }
    assert_eq!(run(2, Counter::to(200)), [Ok(()), Ok(())]);
    assert!(table.rows() == expected(200));
}

/// The folder holds what [`totals`] saved after 30 steps. It is never made again.
#[test]
fn the_operators_of_a_stored_pipeline_resume() {
    let (state, table) = (tempfile::tempdir().unwrap(), Table::default());
    let stored = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/library/version-4/pipeline/.");
    assert!(Command::new("cp").args(["-R", stored]).arg(state.path()).status().unwrap().success());
    pipeline(Counter::to(40), &table, state.path()).with_workers(3).run(totals).unwrap();
    // `auto` may forecast otherwise than it did, but no worse than a fresh start.
    let (mut error, mut afresh) = (0.0, 0.0);
    for key in 0..PARTITIONS as u32 {
        let total = |step: u32| (0..=step).map(|step| value(key, step)).sum::<f64>();
        let (rows, mut later) = (&table.rows()[&key.to_string()], Observations::new());
        (30..40).for_each(|step| later.push("", None, &[total(step)]));
        let (fresh, _) = Fleet::new(config("auto")).learn(&[later]);
        assert_eq!(rows.len(), 10);
        for ((row, fresh), next) in rows.iter().zip(fresh.iter()).zip(31..) {
            let (count, forecast) = row.split_once(' ').unwrap();
            assert_eq!(count, next.to_string());
            error += (forecast.parse::<f64>().unwrap() - total(next)).abs();
            afresh += (fresh.steps[0].value - total(next)).abs();
        }
    }
    assert!(error <= afresh + 1e-9, "{error} against {afresh}");
}

#[test]
fn the_state_of_an_operator_that_is_gone_is_dropped_only_when_asked() {
    fn renamed<'s>(input: Input<'s>, _: &mut Context<'_>) -> Output<'s> {
        Ok(input.flat_map_with_state("total", |total: &mut Option<f64>, (key, _)| {
            [(key.to_string(), format!("{total:?}"))]
        }))
    }
    let (state, table) = (tempfile::tempdir().unwrap(), Table::default());
    let to = |end| pipeline(Counter::to(end), &table, state.path());
    to(2).run(totals).unwrap();
    assert_fails(
        to(3).run(renamed),
        "holds the operator `forecast of x`, and this dataflow has only [\"total\"]",
    );
    to(3).with_dropped_state("forecast of x").with_dropped_state("count").run(renamed).unwrap();
    assert_eq!(table.rows()["1"][2], format!("{:?}", Some(value(1, 0) + value(1, 1))));
    to(4).run(totals).unwrap();
    assert!(table.rows()["1"][3].starts_with("1 "), "an operator that is added starts empty");
}

/// Each partition has a reading at each offset before 20, and then corrects that of offset 15.
fn corrections<'s>(input: Input<'s>) -> StreamVec<'s, u64, (Reading<u32>, u64, isize)> {
    let reading = |key, step: u32, value| Reading::new(key, [value]).at(Time::Number(step.into()));
    input.unary(pact::Pipeline, "Changes", move |_, _| {
        move |input, output| {
            input.for_each(|capability, records: &mut Vec<(u32, u32)>| {
                let (mut session, batch) =
                    (output.session(&capability), *capability.least().unwrap());
                for (key, step) in records.drain(..) {
                    let changes = match step {
                        ..20 => vec![(reading(key, step, step.into()), 1)],
                        _ => vec![(reading(key, 15, 15.0), -1), (reading(key, 15, 99.0), 1)],
                    };
                    session.give_iterator(
                        changes.into_iter().map(|(reading, by)| (reading, batch, by)),
                    );
                }
            });
        }
    })
}

#[test]
fn a_reading_from_before_a_restart_can_be_corrected_after_it() {
    let (state, table) = (tempfile::tempdir().unwrap(), Table::default());
    for (end, workers) in [(20, 2), (21, 3)] {
        let run = pipeline(Counter::to(end), &table, state.path()).with_workers(workers);
        let row = |(made, _, by): (Prediction<u32>, _, isize)| {
            (
                made.key.to_string(),
                format!("{by:+} {} {:?}; {:?}", made.value, made.expected, made.steps),
            )
        };
        run.run(move |input, _| {
            let (predictions, _) =
                corrections(input).as_collection().forecast(config("last-value"), 10);
            Ok(predictions.keep_last(30).inner.map(row))
        })
        .unwrap();
    }
    // What stands once each retraction has cancelled its prediction is what a fresh run gives.
    let mut batch = Observations::new();
    (0..20).for_each(|step| batch.push("", None, &[if step == 15 { 99.0 } else { step.into() }]));
    let (fresh, _) = Fleet::new(config("last-value")).learn(&[batch]);
    let fresh = BTreeMap::from_iter(
        fresh.iter().map(|it| (format!("{} {:?}; {:?}", it.value, it.expected, it.steps), 1)),
    );
    assert_eq!(table.rows().len(), PARTITIONS as usize);
    for rows in table.rows().values() {
        let mut standing = BTreeMap::new();
        for (by, row) in rows.iter().map(|row| row.split_once(' ').unwrap()) {
            *standing.entry(row.to_owned()).or_default() += by.parse::<i32>().unwrap();
        }
        standing.retain(|_, copies| *copies != 0);
        assert_eq!(standing, fresh);
    }
}

#[test]
fn what_a_checkpoint_could_not_restore_is_refused() {
    let state = tempfile::tempdir().unwrap();
    let new = || pipeline(Counter::to(3), &Table::default(), state.path());
    let view = new().run(|input, _| {
        let (predictions, _) =
            corrections(input).as_collection().forecast(config("last-value"), 10);
        Ok(predictions.latest().inner.map(|_| Default::default()))
    });
    assert_fails(view, "cannot hold a view of a differential collection");
    let delayed = new().run(|input, _| {
        Ok(input.unary(pact::Pipeline, "Delay", |_, _| {
            |input, output| {
                input.for_each(|time, _| {
                    let later = time.delayed(&(time.least().unwrap() + 1000), 0);
                    output.session(&later).give_container(&mut vec![Default::default()]);
                });
            }
        }))
    });
    assert_fails(delayed, "after the last batch");
    assert_fails(new().with_workers(0).run(totals), "give from 1 to 256");
    assert_fails(new().with_cluster(&["a:1"], 1).run(totals), "no process 1");
}

#[test]
fn a_running_pipeline_flushes_idle_keys_serves_metrics_and_stops_when_asked() {
    let (state, table, handle, address) =
        (tempfile::tempdir().unwrap(), Table::default(), Handle::default(), free_address());
    let run = pipeline(Counter { waits: true, ..Counter::to(10) }, &table, state.path())
        .with_flush_after(Some(Duration::from_millis(50)))
        .with_handle(&handle)
        .with_listen(&address);
    let running = thread::spawn(|| {
        run.run(|input, _| {
            let readings =
                input.map(|(key, step)| Reading::new(key, [1.0]).at(Time::Number(step.into())));
            let (predictions, _) =
                readings.forecast(config("last-value").with_lateness(Duration::from_secs(100)));
            Ok(predictions.map(|made| (made.key.to_string(), made.time.to_string())))
        })
    });
    wait_for(|| {
        table.len() == 50 && handle.status().keys == 5 && handle.status().not_ready.is_none()
    });
    let get = |path: &str| {
        let (mut socket, mut response) = (TcpStream::connect(&address)?, String::new());
        write!(socket, "GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n")?;
        socket.read_to_string(&mut response).map(|_| response)
    };
    let metrics = get("/metrics").unwrap();
    for line in [
        "foreflow_records_read_total 50",
        "foreflow_keys 5",
        "foreflow_ready 1",
        "foreflow_latency_seconds_count",
    ] {
        assert!(metrics.contains(line), "{metrics}");
    }
    assert!(get("/healthz").unwrap().starts_with("HTTP/1.1 200"));
    handle.stop();
    assert_eq!(running.join().unwrap(), Ok(()));
    assert!(get("/healthz").is_err(), "the server ends with the run");
}
