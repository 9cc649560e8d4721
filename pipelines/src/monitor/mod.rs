//! `--listen`: health checks, metrics, the query API and the live page.
//!
//! ```text
//! server ─ routes ─┬─ metrics ─ the Stats that each worker reports
//!                  └─ api, scrape ─ QueryChannel ─ exchange ─ WorkerHandle ─ Backlog ─ answers
//! answers read:  Fleet, RecentHistory, OpenAlerts
//! ```
//!
//! Health and metrics never wait for a worker, and a worker never waits for a client. Nothing here
//! is stored, and no output depends on it.

mod alerts;
mod answers;
mod api;
mod backlog;
mod failure;
mod history;
mod json;
mod key_view;
mod metrics;
mod paging;
mod parameters;
mod process;
mod queries;
mod query_channel;
mod routes;
mod scrape;
mod stats;
mod trace;
mod unversioned;
mod worker;

use std::sync::Arc;

use foreflow_connectors::Error;

pub(crate) use self::process::Monitor;
use self::query_channel::QueryChannel;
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
        let ((reports, targets), queries) = (Default::default(), QueryChannel::new(config.horizon));
        let monitor = Arc::new(Monitor {
            config: config.clone(),
            handle: handle.clone(),
            reports,
            queries,
            targets,
        });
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
