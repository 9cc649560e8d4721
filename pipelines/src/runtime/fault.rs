//! Faults that the tests ask for, through `FOREFLOW_FAULT`. Without the `fault-injection`
//! feature, which only they turn on, these functions do nothing.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

static FAULT: LazyLock<String> =
    LazyLock::new(|| std::env::var("FOREFLOW_FAULT").unwrap_or_default());

/// Whether the fault called `name` was asked for.
pub(super) fn is_on(name: &str) -> bool {
    cfg!(feature = "fault-injection") && FAULT.split(',').any(|fault| fault == name)
}

/// Lets every other thread get ahead of this one, if the fault called `name` was asked for.
pub(super) fn stall_point(name: &str) {
    if is_on(name) {
        std::thread::sleep(Duration::from_millis(500));
    }
}

/// Ends the process with no clean-up, if the fault is `step:N` and this is the Nth call for `step`.
pub(super) fn crash_point(step: &str) {
    static CALLS: AtomicU64 = AtomicU64::new(0);
    if cfg!(feature = "fault-injection")
        && let Some(call) = FAULT
            .split(',')
            .find_map(|fault| fault.strip_prefix(step)?.strip_prefix(':')?.parse::<u64>().ok())
        && CALLS.fetch_add(1, Ordering::Relaxed) + 1 == call
    {
        std::process::abort();
    }
}
