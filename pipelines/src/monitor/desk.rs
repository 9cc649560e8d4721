//! A worker's side of monitoring: it leaves figures with the monitor, and answers questions.
//!
//! Questions travel in a small dataflow of their own, so any process can show any key.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foreflow_operators::{Fleet, Forecasts, Layout};
use serde::{Deserialize, Serialize};
use timely::dataflow::operators::{Exchange, Inspect};
use timely::dataflow::{InputHandleVec, StreamVec};

use super::figures::Figures;
use super::ledger::{Ledger, Survey};
use super::questions::{Answer, Question};
use super::switchboard::PATIENCE;
use super::{Monitor, Phase, Report, locked};
use crate::Summary;

/// The least time between reports.
const REPORT_EVERY: Duration = Duration::from_millis(50);
/// The least time between visits to every key.
const SURVEY_EVERY: Duration = Duration::from_secs(1);
/// Such visits take one part in this many of a worker's time, at most.
const SURVEY_SHARE: u32 = 100;
/// So do answers, however many viewers there are.
const ANSWER_SHARE: u32 = 20;
/// How much of that share may be saved up, so that a page's few questions are answered together.
const SAVINGS: Duration = Duration::from_millis(500);

#[derive(Clone, Serialize, Deserialize)]
enum Letter {
    /// The sender has loaded its models.
    Started,
    /// With the worker that asks, and its number for the question.
    Question(usize, u64, Question),
    Answer(u64, Answer),
}

/// Where a worker stands.
pub(crate) struct Standing<'a> {
    pub(crate) summary: &'a Summary,
    /// One past the latest batch that is known to have been opened.
    pub(crate) opened: u64,
    /// One past the latest batch whose output is committed.
    pub(crate) committed: u64,
    pub(crate) replaying: bool,
    /// The messages that it has yet to read, if the input is on Kafka.
    pub(crate) lag: &'a dyn Fn() -> Option<u64>,
}

pub(crate) struct Desk {
    monitor: Arc<Monitor>,
    index: usize,
    /// Whether it sends this process's questions, and times its batches.
    is_first: bool,
    ledger: Rc<RefCell<Ledger>>,
    outbox: InputHandleVec<u64, (usize, Letter)>,
    inbox: Rc<RefCell<Vec<Letter>>>,
    /// The workers of the cluster that are still loading their models.
    absent: usize,
    /// Each with when it came, who asks, and its number.
    questions: VecDeque<(Instant, usize, u64, Question)>,
    /// One past each batch that waits for a commit, and when it was opened.
    batches: VecDeque<(u64, Instant)>,
    latency: Option<f64>,
    survey: Survey,
    report_at: Instant,
    survey_at: Instant,
    answer_at: Instant,
}

impl Desk {
    /// Builds the dataflow for questions, in a cluster with this many `workers` in each process.
    pub(crate) fn open(
        timely: &mut timely::worker::Worker,
        monitor: &Arc<Monitor>,
        layout: &Layout,
        workers: usize,
    ) -> Desk {
        let (mut outbox, inbox) = (InputHandleVec::new(), Rc::<RefCell<Vec<Letter>>>::default());
        timely.dataflow(|scope| {
            let inbox = inbox.clone();
            let letters = outbox.to_stream(scope).exchange(|(to, _): &(usize, Letter)| *to as u64);
            letters.inspect(move |(_, letter)| inbox.borrow_mut().push(letter.clone()));
        });
        let (index, peers, now) = (timely.index(), timely.peers(), Instant::now());
        let mut desk = Desk {
            monitor: monitor.clone(),
            index,
            is_first: index.is_multiple_of(workers),
            ledger: Rc::new(Ledger::new(layout, monitor.config.monitor.silent_after).into()),
            outbox,
            inbox,
            absent: peers,
            questions: VecDeque::new(),
            batches: VecDeque::new(),
            latency: None,
            survey: Survey::default(),
            report_at: now,
            survey_at: now,
            answer_at: now,
        };
        if desk.is_first {
            monitor.switchboard.connect(workers, peers);
        }
        (0..peers).for_each(|worker| desk.post(worker, Letter::Started));
        desk
    }

    /// Passes `forecasts` on, and remembers them for the page.
    pub(crate) fn watch<'scope>(
        &self,
        forecasts: StreamVec<'scope, u64, Forecasts>,
    ) -> StreamVec<'scope, u64, Forecasts> {
        let ledger = self.ledger.clone();
        forecasts.inspect(move |forecasts| ledger.borrow_mut().note(forecasts))
    }

    /// Does what is due. The worker calls this at least ten times a second.
    pub(crate) fn turn(&mut self, fleet: &Fleet, standing: &Standing<'_>) {
        let now = Instant::now();
        if now >= self.survey_at {
            self.survey = self.ledger.borrow_mut().survey(fleet);
            self.survey_at = now + SURVEY_EVERY.max(now.elapsed() * SURVEY_SHARE);
        }
        for letter in self.inbox.take() {
            match letter {
                Letter::Started => self.absent -= 1,
                Letter::Question(from, id, asked) => {
                    self.questions.push_back((now, from, id, asked))
                }
                Letter::Answer(id, answer) => self.monitor.switchboard.deliver(id, answer),
            }
        }
        if self.is_first {
            self.time_batches(standing, now);
            for (id, (question, asked)) in self.monitor.switchboard.take() {
                for worker in asked {
                    self.post(worker, Letter::Question(self.index, id, question.clone()));
                }
            }
        }
        if now >= self.report_at {
            self.report(fleet, standing);
            self.report_at = now + REPORT_EVERY;
        }
        self.answer(fleet);
    }

    fn post(&mut self, worker: usize, letter: Letter) {
        self.outbox.send((worker, letter));
        // An exchange holds a message back until its timestamp closes.
        self.outbox.advance_to(self.outbox.time() + 1);
    }

    fn time_batches(&mut self, standing: &Standing<'_>, now: Instant) {
        let known = self.batches.back().map_or(standing.committed, |(next, _)| *next);
        self.batches.extend((known..standing.opened).map(|batch| (batch + 1, now)));
        if self.absent > 0 {
            self.batches.iter_mut().for_each(|(_, opened)| *opened = now);
        }
        while let Some((_, opened)) = self.batches.pop_front_if(|(n, _)| *n <= standing.committed) {
            let latency = (now - opened).as_secs_f64();
            self.monitor.latency.observe(latency);
            self.latency = Some(latency);
        }
    }

    fn report(&self, fleet: &Fleet, standing: &Standing<'_>) {
        let Survey { silent, rules, skill } = self.survey;
        let (keys, counts) = (fleet.keys() as u64, fleet.counts());
        let figures = Figures {
            summary: Summary { keys, counts, skill, ..standing.summary.clone() },
            anomalies: self.ledger.borrow().anomalies,
            silent,
            rules,
            lag: (standing.lag)(),
            latency: self.latency,
            checkpoint: None,
        };
        let phase = match (self.absent, standing.replaying) {
            (1.., _) => Phase::Restoring,
            (0, true) => Phase::Replaying,
            (0, false) => Phase::Running,
        };
        let waiting_since = self.batches.front().map(|(_, opened)| *opened);
        let report = Report { at: Instant::now(), phase, waiting_since, figures };
        locked(&self.monitor.reports).insert(self.index, report);
    }

    /// Answers as many questions as its share of time allows. Those that nobody waits for go.
    fn answer(&mut self, fleet: &Fleet) {
        self.questions.retain(|(came, ..)| came.elapsed() < PATIENCE);
        while let Some((_, from, id, question)) =
            self.questions.pop_front_if(|_| self.answer_at <= Instant::now() + SAVINGS)
        {
            let (started, ledger) = (Instant::now(), self.ledger.borrow());
            let answer = match question {
                Question::Figures => Answer::Figures(Box::new(self.monitor.figures())),
                Question::Keys { search, order } => Answer::Keys(ledger.list(&search, order)),
                Question::Key { key, target } => {
                    Answer::Key(ledger.detail(fleet, &key, target.as_deref()).map(Box::new))
                }
            };
            drop(ledger);
            self.post(from, Letter::Answer(id, answer));
            self.answer_at = self.answer_at.max(started) + started.elapsed() * ANSWER_SHARE;
        }
    }
}
