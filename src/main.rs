//! The `foreflow` program.

mod cli;

use std::io::{ErrorKind, Write};
use std::sync::Arc;

use foreflow_pipelines::{Command, Error, Options, Summary};

use self::cli::arguments::{self, Call};
use self::cli::{console, exits};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() {
    let (call, level) = arguments::parse();
    console::start_logs(level);
    exits::exit_on_panic();
    match call.and_then(execute) {
        Ok(summary) => {
            console::clear_bar();
            summary.iter().for_each(|summary| tracing::info!("{summary}"));
            exits::exit(0)
        }
        Err(Error::Usage(message)) => exits::fail(2, &message),
        Err(error) => exits::fail(1, &error.to_string()),
    }
}

fn execute(call: Call) -> Result<Option<Summary>, Error> {
    let (command, flags) = match call {
        Call::Command(command, flags) => (command, flags),
        Call::Completions(shell) => return print(&arguments::completions(shell)).map(|()| None),
    };
    let (options, control) = (Options::read(command, flags)?, Arc::default());
    console::start_bar(command, &options, &control);
    // The other commands have nothing to drain.
    if matches!(command, Command::Run | Command::Replay | Command::Generate) {
        exits::stop_on_signals(&control);
    }
    let (text, summary) = match command {
        Command::Run => return foreflow_pipelines::run(&options, &control),
        Command::Forecast => return foreflow_pipelines::forecast(&options, &control),
        Command::Replay => return foreflow_pipelines::replay(&options, &control),
        Command::Generate => return foreflow_pipelines::generate(&options, &control),
        Command::Backtest => foreflow_pipelines::backtest(&options, &control)
            .map(|(text, summary)| (text, Some(summary)))?,
        Command::Inspect => (foreflow_pipelines::inspect(&options)?, None),
    };
    console::clear_bar();
    print(&text).map(|()| summary)
}

/// Writes to stdout. A closed pipe is not an error.
fn print(text: &str) -> Result<(), Error> {
    match std::io::stdout().write_all(text.as_bytes()).and_then(|()| std::io::stdout().flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(Error::Failed(format!(
            "cannot write stdout: {error}; make room, or write elsewhere"
        ))),
        _ => Ok(()),
    }
}
