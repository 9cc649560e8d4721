//! The ways out that do not pass through `main`: signals, and panics.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{panic, thread};

use foreflow_pipelines::{Control, PARQUET_THREAD, is_lost_connection};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use super::console;

/// How long a run that has been asked to stop may go without getting anything done.
const DEADLINE: Duration = Duration::from_secs(10);

/// Ends the process without the C libraries' exit handlers, which would free what librdkafka's
/// threads are still using. Everything that is written has been flushed by then.
pub fn exit(code: i32) -> ! {
    signal_hook::low_level::exit(code)
}

/// Reports the first of any number of threads' failures, and ends the process.
pub fn fail(code: i32, message: &str) -> ! {
    static FIRST: Mutex<()> = Mutex::new(());
    let _only = FIRST.lock();
    console::clear_bar();
    tracing::error!("{message}");
    exit(code)
}

/// Makes a panic in any thread end the process, as a bug. The runtime itself reports those with
/// which Timely tells of a lost connection, and the reader of Parquet those of a damaged file.
pub fn exit_on_panic() {
    panic::set_hook(Box::new(|panic| {
        let is_reported = thread::current().name() == Some(PARQUET_THREAD);
        if !is_reported && !panic.payload_as_str().is_some_and(is_lost_connection) {
            fail(1, &format!("this is a bug in foreflow, so please report it: {panic}"));
        }
    }));
}

/// Makes SIGINT and SIGTERM stop the command. If it then hangs, or on a second SIGINT, the process ends.
pub fn stop_on_signals(control: &Arc<Control>) {
    let (Ok(mut signals), control) = (Signals::new([SIGINT, SIGTERM]), control.clone()) else {
        return tracing::warn!(
            "cannot watch for signals, so one will end the run with no checkpoint"
        );
    };
    thread::spawn(move || {
        signals.forever().next();
        control.stop();
        let (asked, mut latest) = (Instant::now(), (control.heartbeat(), Instant::now()));
        while latest.1.elapsed() < DEADLINE {
            thread::sleep(Duration::from_millis(100));
            // Some programs send one signal twice, to the process and to its group.
            if signals.pending().any(|signal| signal == SIGINT)
                && asked.elapsed() > Duration::from_millis(500)
            {
                fail(
                    1,
                    "interrupted again, so stopping at once; a restart with --state resumes from the last commit",
                );
            }
            if control.heartbeat() > latest.0 {
                latest = (control.heartbeat(), Instant::now());
            }
        }
        fail(
            1,
            "gave up draining, as an output or the broker has not answered for 10 s; a restart with --state resumes from the last commit",
        );
    });
}
