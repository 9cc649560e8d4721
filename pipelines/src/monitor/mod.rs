//! `--listen`: health checks, metrics and the live page.
//!
//! ```text
//! server ─ routes ─ Monitor ─┬─ the Stats that each worker reports: the metrics
//!                            └─ QueryChannel ─ exchange ─ WorkerHandle ─ RecentHistory: the page
//! ```
//!
//! Health and metrics never wait for a worker, and a worker never waits for a client. Nothing here
//! is stored, and no output depends on it.

mod history;
mod metrics;
mod process;
mod queries;
mod query_channel;
mod routes;
mod stats;
mod trace;
mod worker;

use std::sync::Arc;

use foreflow_connectors::Error;

pub(crate) use self::process::Monitor;
pub(crate) use self::worker::WorkerHandle;
use crate::config::RunConfig;
use crate::http::{self, Server};
use crate::runtime::Handle;

impl Monitor {
    /// Makes a monitor, and serves it if there is an address to listen on.
    pub(crate) fn start(
        config: &Arc<RunConfig>,
        handle: &Handle,
    ) -> Result<(Arc<Monitor>, Option<Server>), Error> {
        let (reports, queries) = Default::default();
        let monitor =
            Arc::new(Monitor { config: config.clone(), handle: handle.clone(), reports, queries });
        let served = monitor.clone();
        let route = move |request| routes::route(served.clone(), request);
        let server = config
            .monitor
            .listen
            .as_ref()
            .map(|address| http::start(address, "the live page", route));
        Ok((monitor, server.transpose()?))
    }
}
