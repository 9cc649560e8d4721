//! The input of `run`: a file, which worker 0 reads, or topics. Its columns are detected before the
//! run starts, and must fit what the checkpoint has learned.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use foreflow_connectors::{
    Catalog, Chunk, Decoded, Decoder, Detected, Endpoint, KafkaInput, Poll, Reader, Syntax, Topics,
    detect,
};
use foreflow_operators::Horizon;

use super::batch_size::BatchSize;
use super::compatibility;
use super::outcome::Outcome;
use crate::config::{RunConfig, full_path};
use crate::input::{announce, detect_file, layout_of, no_records};
use crate::runtime::{Batch, Error, Offsets, Place, Source, SourceReader, Start, Supply};
use crate::setup::{self, FileId, Setup};
use crate::{Control, locked};

#[derive(Clone)]
pub(super) enum Input {
    /// Lines of a file, which any worker can decode.
    Lines(Chunk),
    Messages(Decoded),
}

impl From<Decoded> for Input {
    fn from(decoded: Decoded) -> Input {
        Input::Messages(decoded)
    }
}

pub(super) struct RunSource {
    config: Arc<RunConfig>,
    control: Arc<Control>,
    outcome: Arc<Mutex<Outcome>>,
    /// On process 0, until worker 0 takes it.
    file: Option<Reader>,
    kafka: Option<KafkaInput>,
    /// On process 0, until the start is settled.
    catalog: Option<Catalog>,
}

impl RunSource {
    /// Checks, on process 0, that the input exists.
    pub(super) fn open(
        config: &Arc<RunConfig>,
        control: &Arc<Control>,
        outcome: &Arc<Mutex<Outcome>>,
    ) -> Result<RunSource, Error> {
        let (mut file, mut catalog) = (None, None);
        let kafka = config.input.endpoint.topics().map(|topics| {
            let mut kafka = KafkaInput::new(config.kafka.clone(), topics.clone());
            (kafka.from, kafka.until_end, kafka.skip_lost) =
                (config.input.from, config.until_end, config.skip_lost);
            kafka
        });
        match &kafka {
            _ if config.process > 0 => {}
            Some(kafka) => drop(catalog.insert(kafka.catalog()?).partitions()?),
            None => {
                let reader = Reader::open(&config.input.endpoint, &config.input.choices)?;
                control.watch(file.insert(reader).progress());
            }
        }
        let (config, control, outcome) = (config.clone(), control.clone(), outcome.clone());
        Ok(RunSource { config, control, outcome, file, kafka, catalog })
    }

    fn file_id(&self) -> Option<FileId> {
        FileId::new(&self.config.input.endpoint)
    }

    /// Settles the offsets, and detects the columns unless those that were `learned` will do.
    fn prepare_topics(
        &self,
        (kafka, catalog, topics): (&KafkaInput, &Catalog, &Topics),
        start: &mut Start,
        learned: Option<&Setup>,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<Option<Detected>, Error> {
        let (input, spans) = (&self.config.input, catalog.spans()?);
        kafka.prepare(catalog, &spans, start)?;
        let on_kafka = learned.filter(|learned| !learned.topics.is_empty());
        if let Some(detected) = on_kafka.and_then(|it| compatibility::unchanged(&input.choices, it))
        {
            return Ok(Some(detected));
        }
        // A pipeline that has caught up is judged by the messages just behind it.
        let (back, positions) =
            (if on_kafka.is_some() { 1000 } else { 0 }, topics.by_source(&start.offsets));
        let from =
            spans.iter().map(|(source, span)| (*source, (positions[source] - back).max(span.low)));
        let (name, earlier) = (input.endpoint.to_string(), learned.map(|learned| &learned.schema));
        match catalog.sample(
            &from.collect(),
            !self.config.until_end,
            &input.choices,
            is_cancelled,
        )? {
            Some(sample) => detect(&name, sample, &input.choices, earlier, &mut || None).map(Some),
            None if is_cancelled() => Ok(None),
            None => Err(no_records(input)),
        }
    }
}

impl Source for RunSource {
    type Record = Input;

    fn prepare(&mut self, start: &mut Start, is_cancelled: &dyn Fn() -> bool) -> Result<(), Error> {
        let (config, file) = (self.config.clone(), self.file_id());
        // A checkpoint with no key, and nothing published since, has learned nothing to fit.
        let learned =
            (start.keys > 0 || start.replay.is_some()).then(|| Setup::of(start)).transpose()?;
        let (learned, stored) = (learned.as_ref(), Setup::stored(start)?);
        learned.map(|learned| compatibility::check_model(&config, learned)).transpose()?;
        locked(&self.outcome).resumed = start.keys > 0;
        let next_line = forget_last_input(start, stored.as_ref(), file.as_ref());

        let mut syntax = Syntax::Messages;
        let detected = match (
            &self.kafka,
            self.catalog.take(),
            config.input.endpoint.topics(),
            &mut self.file,
        ) {
            (Some(kafka), Some(catalog), Some(topics), _) => {
                self.prepare_topics((kafka, &catalog, topics), start, learned, is_cancelled)?
            }
            (.., Some(reader)) => {
                let earlier = learned.map(|learned| &learned.schema);
                let Some(found) = detect_file(&config.input, reader, earlier, is_cancelled)? else {
                    return Ok(());
                };
                next_line.map(|line| skip_to(reader, line, &config.input.endpoint)).transpose()?;
                file.iter().for_each(|file| start.offsets.set(&file.path, 0, reader.line() as i64));
                syntax = found.0;
                Some(found.1)
            }
            _ => None,
        };
        let Some(detected) = detected else { return Ok(()) };
        let layout = learned.map_or_else(
            || layout_of(&detected),
            |learned| compatibility::layout(&config, &detected, learned),
        )?;
        config.fleet(&layout)?;
        let resampling = config.input.timing.resampling(&layout)?;
        learned
            .map(|it| compatibility::check_resampling(&config, resampling.as_ref(), it))
            .transpose()?;
        compatibility::check_corrections(&config, &detected.schema)?;
        let csv = compatibility::csv_columns(&config, learned, &start.outputs)?;
        learned.inspect(|learned| compatibility::note_calendar(&config, learned));
        announce(&detected, &layout);

        // The output is continued only if the input is.
        let continues = stored.as_ref().is_some_and(|stored| match (&stored.file, &file) {
            (Some(before), Some(now)) => before.path == now.path,
            _ => !stored.topics.is_empty() && self.kafka.is_some(),
        });
        start.outputs.retain(|_, _| continues);
        let is_begun = matches!(&config.output.endpoint, Endpoint::File(path)
            if start.outputs.get(&full_path(path).display().to_string()) > Some(&0));
        let setup = Setup {
            model: config.model.clone(),
            span: if let Horizon::Span(span) = config.horizon { Some(span) } else { None },
            bounds: config.bounds,
            csv: stored.filter(|_| is_begun).map_or(csv, |stored| stored.csv),
            layout,
            resampling,
            corrections: config.input.timing.corrections,
            timezone: Some(config.input.calendar.zone.to_owned()),
            holidays: config.input.calendar.holidays.clone(),
            horizon: config.settings.horizon(),
            level: config.settings.level(),
            more_levels: config.settings.levels()[1..].to_vec(),
            schema: detected.schema,
            file,
            topics: Vec::new(),
        };
        start.set("syntax", &syntax)?;
        start.set(setup::PROPERTY, &setup)?;
        // Until the rebuilt models are saved, the checkpoint must name those that it holds.
        if let Some(learned) = learned.filter(|learned| learned.model != config.model) {
            tracing::info!("rebuilding the models, which were {}", learned.model_flags());
            start.deferred.extend(start.properties.remove_entry(setup::PROPERTY));
            start.set(setup::PROPERTY, &Setup { model: learned.model.clone(), ..setup })?;
        }
        Ok(())
    }

    fn follows(&self, earlier: &Start) -> bool {
        let file = Setup::stored(earlier).ok().flatten().and_then(|setup| setup.file);
        self.kafka
            .as_ref()
            .map_or(file.is_some() && file == self.file_id(), |kafka| kafka.follows(earlier))
    }

    fn reader(
        &mut self,
        start: &Start,
        place: Place,
    ) -> Result<Box<dyn SourceReader<Input>>, Error> {
        let setup = Setup::of(start)?;
        let RunConfig { horizon, emit, input, .. } = &*self.config;
        let sizes = BatchSize::new(setup.layout.targets().count(), *horizon, emit, input.is_live());
        if let Some(kafka) = &mut self.kafka {
            let decoder = decoder(&self.config, start)?;
            return Ok(Box::new(kafka.reader((start, place), decoder, move |_| sizes.of_topic())?));
        }
        Ok(Box::new(FileReader {
            reader: self.file.take_if(|_| place.worker == 0),
            path: setup.file.map(|file| file.path),
            batch_size: Box::new(move |keys| sizes.of_file(keys * place.workers)),
            control: self.control.clone(),
            outcome: self.outcome.clone(),
        }))
    }
}

/// A decoder of the input, as process 0 has detected it.
pub(super) fn decoder(config: &RunConfig, start: &Start) -> Result<Decoder, Error> {
    let (Setup { schema, layout, .. }, input) = (Setup::of(start)?, &config.input);
    let syntax = start.get("syntax")?.unwrap_or(Syntax::Messages);
    Ok(Decoder::new(&input.endpoint.to_string(), syntax, schema, layout.columns(), &input.choices))
}

/// Takes out of `start` what concerns only the run before. Returns the line at which that stopped,
/// if it was in this very `file`.
fn forget_last_input(
    start: &mut Start,
    stored: Option<&Setup>,
    file: Option<&FileId>,
) -> Option<u64> {
    let line =
        stored.and_then(|stored| stored.file.as_ref()).filter(|before| Some(*before) == file);
    let line = line.and_then(|before| start.offsets.get(&before.path, 0));
    // No path is a legal name for a topic.
    let names = Vec::from_iter(start.offsets.iter().map(|(name, ..)| name.to_owned()));
    names.iter().filter(|name| !Topics::is_legal(name)).for_each(|path| start.offsets.remove(path));
    start.outputs.retain(|_, _| !start.finished);
    start.properties.remove("topics");
    line.map(|line| line as u64)
}

/// Passes over the lines that an unfinished run has learned.
fn skip_to(reader: &mut Reader, line: u64, input: &Endpoint) -> Result<(), Error> {
    while reader.line() < line {
        match reader.poll((line - reader.line()).min(1 << 16) as usize)? {
            Poll::Ready(_) => {}
            Poll::Pending => std::thread::park_timeout(Duration::from_millis(100)),
            Poll::End => break,
        }
    }
    tracing::info!("going on from line {} of {input}", reader.line());
    Ok(())
}

struct FileReader {
    /// Only worker 0 has one.
    reader: Option<Reader>,
    /// None for a pipe, which has no offset to go back to.
    path: Option<String>,
    batch_size: Box<dyn Fn(usize) -> usize>,
    control: Arc<Control>,
    outcome: Arc<Mutex<Outcome>>,
}

impl SourceReader<Input> for FileReader {
    fn read(&mut self, batch: &mut Batch<Input>) -> Result<Supply, Error> {
        let Some(reader) = &mut self.reader else { return Ok(Supply::Ended) };
        Ok(match reader.poll((self.batch_size)(batch.keys)) {
            Ok(Poll::Ready(chunk)) => {
                batch.push(Input::Lines(chunk), 0);
                self.path.iter().for_each(|path| batch.ends.set(path, 0, reader.line() as i64));
                Supply::Full
            }
            Ok(Poll::End) => Supply::Ended,
            Ok(Poll::Pending) => Supply::Waiting,
            Err(error) => {
                locked(&self.outcome).unreadable.get_or_insert(error);
                self.control.stop();
                Supply::Waiting
            }
        })
    }

    fn replay(&mut self, _: &Offsets, _: &mut Batch<Input>) -> Result<bool, Error> {
        Err(Error::Usage("only topics are read exactly once; leave out --guarantee".to_owned()))
    }
}
