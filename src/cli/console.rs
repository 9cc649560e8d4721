//! Logs and the progress bar, both on stderr.

use std::fmt;
use std::io::{self, IsTerminal, Write};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use foreflow_pipelines::{Command, Control, Options};
use indicatif::{HumanCount, ProgressBar, ProgressStyle};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::FmtContext;
use tracing_subscriber::fmt::format::{FmtSpan, FormatEvent, FormatFields, Writer};
use tracing_subscriber::registry::LookupSpan;

static BAR: OnceLock<ProgressBar> = OnceLock::new();

/// Starts logging at `level`.
pub fn start_logs(level: Level) {
    tracing_subscriber::fmt()
        .with_max_level(level)
        .with_writer(|| Stderr)
        .with_span_events(FmtSpan::CLOSE)
        .event_format(Plain)
        .init();
}

/// Shows progress, if stderr is a terminal that the records do not also go to.
pub fn start_bar(command: Command, options: &Options, control: &Arc<Control>) {
    let prints = command != Command::Backtest && options.writes_to_stdout();
    let wanted = command != Command::Inspect && tracing::enabled!(Level::INFO);
    if !wanted || !io::stderr().is_terminal() || prints && io::stdout().is_terminal() {
        return;
    }
    let (bar, control) = (BAR.get_or_init(ProgressBar::new_spinner), control.clone());
    thread::spawn(move || {
        loop {
            thread::sleep(Duration::from_millis(100));
            if bar.is_finished() {
                break;
            }
            let mut template = "{spinner} {elapsed_precise} {msg}";
            if let Some((done, total)) = control.progress() {
                template = "{bar:30} {percent:>3}% {msg}, {eta} left";
                bar.set_length(total);
                bar.set_position(done);
            }
            ProgressStyle::with_template(template)
                .into_iter()
                .for_each(|style| bar.set_style(style));
            bar.set_message(format!("{} records", HumanCount(control.records())));
        }
    });
}

/// Takes the progress bar away for good.
pub fn clear_bar() {
    BAR.get().into_iter().for_each(ProgressBar::finish_and_clear);
}

/// Writes around the progress bar. A stderr that has been closed is no reason to stop.
struct Stderr;

impl Write for Stderr {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let write = || drop(io::stderr().write_all(bytes));
        BAR.get().map_or_else(write, |bar| bar.suspend(write));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A message on its own, after `error:` or `warning:` if it is one. The end of a span is
/// logged with its name and its times.
struct Plain;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static>
    FormatEvent<S, N> for Plain
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        match *event.metadata().level() {
            Level::ERROR => writer.write_str("error: ")?,
            Level::WARN => writer.write_str("warning: ")?,
            _ => {}
        }
        if event.metadata().is_span() {
            write!(writer, "{}: ", event.metadata().name())?;
        }
        context.format_fields(writer.by_ref(), event)?;
        writeln!(writer)
    }
}
