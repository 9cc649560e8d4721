//! Chooses the checkpoint that a run starts from: the one that was committed last, or, if that is
//! damaged, an earlier one from which the input can be read again.

use foreflow_connectors::{Error, Sink, Source};
use foreflow_operators::envelope::StateError;

use super::options::Options;
use crate::state::{CheckpointId, Folder, Log, Manifest, Replay, Unusable};

/// What a start has found.
#[derive(Default)]
pub(super) struct Recovery {
    /// The checkpoint to start from, and then the earlier ones that are kept.
    pub(super) checkpoints: Vec<Manifest>,
    /// What the sink has logged since that checkpoint.
    pub(super) replay: Option<Replay>,
    /// The most processes that the pipeline has had.
    pub(super) processes: usize,
}

pub(super) fn recover(
    options: &Options,
    source: &impl Source,
    sink: &mut impl Sink,
) -> Result<Recovery, Error> {
    let _span = tracing::debug_span!("recovery").entered();
    let Some(folder) = &options.state else { return Ok(Recovery::default()) };
    let can_follow = |earlier: &Manifest| source.follows(&earlier.start());
    let from_folder = |processes| {
        let newest = folder.newest_id().transpose();
        let checkpoints =
            newest.map_or(Ok(Vec::new()), |newest| load(folder, newest, &can_follow))?;
        Ok(Recovery { checkpoints, replay: None, processes })
    };
    if !options.exactly_once {
        return from_folder(0);
    }
    let progress = sink.recover()?;
    let (topic, processes) = (&progress.place, progress.processes);
    let damaged = |cause: &str| (format!("{topic} is damaged: {cause}"), "to continue,");
    let (cause, advice) = match Log::parse(&progress.records) {
        Err(StateError::Damaged(cause)) => damaged(&cause),
        Err(newer) => return Err(Error::Failed(format!("{topic} {newer}; upgrade foreflow"))),
        Ok(None) if progress.truncated => (
            format!("{topic} has lost its records, which retention or a person deleted"),
            "set its cleanup.policy to compact, and",
        ),
        Ok(None) if progress.records.is_empty() => return from_folder(processes),
        Ok(None) => damaged("it has records, but names no checkpoint"),
        Ok(Some(log)) => {
            let named = log.checkpoint();
            let is_other = |manifest: &Manifest| manifest.lineage != log.lineage();
            // A newer checkpoint of this lineage shows a lost commit. One of another is another run's.
            let newer = folder.newest().ok().flatten().filter(|newest| newest.id() > named);
            let lost_commit = newer.as_ref().is_some_and(|newer| !is_other(newer));
            if folder.holds(named)
                && (newer.is_none() || lost_commit)
                && !folder.manifest(named).as_ref().is_ok_and(is_other)
            {
                if lost_commit {
                    tracing::warn!(
                        "{topic} has lost the commit of the newest checkpoint, so the run goes on from the one before, and may repeat forecasts"
                    );
                }
                let is_usable = |earlier: &Manifest| {
                    can_follow(earlier) && !is_other(earlier) && log.since(earlier.batch).is_some()
                };
                let checkpoints = load(folder, Ok(named), &is_usable)?;
                let replay = checkpoints.first().and_then(|start| log.replay(start.batch));
                return Ok(Recovery { checkpoints, replay, processes });
            }
            match lost_commit {
                true => (
                    format!(
                        "{topic} has lost several commits, and names a checkpoint that has since been replaced"
                    ),
                    "give it more replicas, and",
                ),
                false => (
                    format!("{topic} names a checkpoint that is not in {}", folder.root()),
                    "restore the folder, or",
                ),
            }
        }
    };
    if !options.start_afresh {
        return Err(Error::Failed(format!(
            "{cause}; {advice} give --start-afresh once to drop that progress, which may repeat forecasts"
        )));
    }
    tracing::warn!("{cause}, so that progress is dropped");
    from_folder(processes)
}

/// The checkpoint to start from, and those before it. `is_usable` says whether the run could go
/// back to an earlier one.
fn load(
    folder: &Folder,
    newest: Result<CheckpointId, Unusable>,
    is_usable: &dyn Fn(&Manifest) -> bool,
) -> Result<Vec<Manifest>, Error> {
    let mut earlier = folder.before(newest.as_ref().ok().copied());
    let checked = |manifest: Manifest| folder.verify(&manifest).map(|()| manifest);
    let damage = match newest.and_then(|id| folder.manifest(id)).and_then(checked) {
        Ok(manifest) => return Ok([vec![manifest], earlier].concat()),
        Err(Unusable::Damaged(damage)) => damage,
        Err(Unusable::Other(error)) => return Err(error),
    };
    let mut usable = earlier.iter().take_while(|earlier| is_usable(earlier));
    let Some(place) = usable.position(|earlier| folder.verify(earlier).is_ok()) else {
        return Err(folder.beyond_repair(&damage));
    };
    tracing::warn!(
        "{damage}; going on from the checkpoint before, and reading the input again from there"
    );
    Ok(earlier.split_off(place))
}
