//! The default model: FANCFIS, ePL-KRLS-FSM+ and the baselines, blended by their recent errors.
//!
//! ```text
//!                       ┌─ FANCFIS ────────┐
//! value ─ cleaned past ─┼─ ePL-KRLS-FSM+ ──┼─ a blend for steps 1, 2–3, 4–7, … ─ forecasts
//!                       ├─ last value ─────┤
//!                       └─ seasonal naive ─┘
//! ```

mod blend;
mod kernel;
mod members;

use self::blend::{Blend, PerMember, mix};
use self::kernel::Kernel;
use self::members::{EPL_KRLS, FANCFIS, MEMBERS, NAMES, SEASONAL_NAIVE};
use crate::baselines::repeat_season;
use crate::cache::prefetch;
use crate::cleaned::Latest;
use crate::fancfis::StreamFancfis;
use crate::fuzzy::Measure;
use crate::parameters::Parameters;
use crate::pending::Pending;
use crate::stored;
use crate::{Description, Model, ModelError, Shape};

/// The dictionary entries that a target's evolving rules share.
const BUDGET: usize = 72;
/// The steps between two reviews of how much of that they may keep.
const REWARD_EVERY: u64 = 128;
/// The blends learn from the step after a gap of up to this many, or a stream that is mostly gaps
/// would teach them nothing.
const SHORT_GAP: u64 = 16;

#[derive(Clone, Debug)]
pub(crate) struct Auto {
    /// It also keeps each variate's past and each target's season, for all the members.
    fancfis: StreamFancfis,
    take_part: [bool; MEMBERS],
    horizon: usize,
    clock: u64,
    targets: Vec<Target>,
    /// The members' forecasts, target by target and then member by member.
    paths: Vec<f64>,
}

stored! {
    Auto, version 1 {
        fancfis: StreamFancfis, take_part: [bool; MEMBERS], horizon: usize, clock: u64,
        targets: Vec<Target>,
    } scratch { paths }
}

#[derive(Clone, Debug)]
struct Target {
    kernel: Option<Kernel>,
    /// The blend at index `i` learns from step `2^i`, and serves up to the next power of two.
    blends: Vec<Blend>,
    /// The period under which the blends beyond the first have learned.
    period: Option<usize>,
}

stored! { Target, version 1 { kernel: Option<Kernel>, blends: Vec<Blend>, period: Option<usize> } }

impl Auto {
    /// Reads `members`, `measure` and `budget`, and the parameters of the stream form of FANCFIS.
    pub(crate) fn read(parameters: &mut Parameters, shape: Shape) -> Result<Auto, ModelError> {
        let take_part = read_members(parameters)?;
        let measure = parameters.choice("measure", Measure::ALL)?.unwrap_or(Measure::Ralescu2);
        let budget = parameters.number("budget", 1..=1024)?.unwrap_or(BUDGET);
        let kernel = take_part[EPL_KRLS].then(|| Kernel::new(measure, budget));
        let target = Target { kernel, blends: vec![Blend::new(take_part)], period: None };
        Ok(Auto {
            fancfis: StreamFancfis::read(parameters, shape)?,
            take_part,
            horizon: 1,
            clock: 0,
            targets: vec![target; shape.targets()],
            paths: Vec::new(),
        })
    }

    /// Gives each blend the members' forecasts of its step.
    #[inline]
    fn offer(&mut self) {
        self.trace(self.horizon);
        let paths = self.paths.chunks_exact(MEMBERS * self.horizon);
        for (index, (target, paths)) in self.targets.iter_mut().zip(paths).enumerate() {
            let missing = u64::from(self.fancfis.cleaned(index).missing);
            if missing <= SHORT_GAP && !self.fancfis.is_target_warming(index) {
                for (rung, blend) in target.blends.iter_mut().enumerate() {
                    blend.pending.offer(self.clock, 1 << rung, at_step(paths, (1 << rung) - 1));
                }
            }
        }
    }

    /// Writes each member's forecasts of the next `horizon` steps into `paths`.
    fn trace(&mut self, horizon: usize) {
        self.paths.resize(self.targets.len() * MEMBERS * horizon, 0.0);
        let paths = self.paths.chunks_exact_mut(MEMBERS * horizon);
        for (index, (target, paths)) in self.targets.iter_mut().zip(paths).enumerate() {
            let steps = |member: usize| member * horizon..(member + 1) * horizon;
            paths.fill(self.fancfis.cleaned(index).last_seen);
            if self.fancfis.is_target_warming(index) {
                continue;
            }
            self.fancfis.forecast_target(index, &mut paths[steps(FANCFIS)]);
            if let Some(kernel) = &mut target.kernel {
                kernel.forecast(&mut paths[steps(EPL_KRLS)]);
            }
            let values = self.fancfis.cleaned(index).history.values();
            if let Some(period) =
                self.fancfis.period(index).filter(|period| *period <= values.len())
            {
                let steps = &mut paths[steps(SEASONAL_NAIVE)];
                repeat_season(values, period, steps);
                let rise = self.fancfis.trend(index) * period as f64;
                for (season, count) in steps.chunks_mut(period).zip(1..) {
                    season.iter_mut().for_each(|step| *step += rise * f64::from(count));
                }
            }
        }
    }
}

/// The members' forecasts of one `step`, counted from 0, out of one target's `paths`.
#[inline]
fn at_step(paths: &[f64], step: usize) -> PerMember {
    std::array::from_fn(|member| paths[member * (paths.len() / MEMBERS) + step])
}

fn read_members(parameters: &mut Parameters) -> Result<[bool; MEMBERS], ModelError> {
    let Some(text) = parameters.text("members") else {
        return Ok([true; MEMBERS]);
    };
    let words: Vec<&str> = text.split([',', ' ', '+']).filter(|word| !word.is_empty()).collect();
    if words.is_empty() || !words.iter().all(|word| NAMES.contains(word)) {
        return Err(parameters.invalid("members", &format!("one or more of {}", NAMES.join(", "))));
    }
    Ok(NAMES.map(|name| words.contains(&name)))
}

impl Model for Auto {
    #[inline]
    fn shape(&self) -> Shape {
        self.fancfis.shape()
    }

    fn learn(&mut self, values: &[f64]) {
        self.clock += 1;
        self.fancfis.learn(values);
        for (index, target) in self.targets.iter_mut().enumerate() {
            let cleaned = self.fancfis.cleaned(index);
            if let Some(kernel) = &mut target.kernel {
                kernel.learn(cleaned);
                if self.clock.is_multiple_of(REWARD_EVERY) {
                    kernel.reward(target.blends[0].weights[EPL_KRLS]);
                }
            }
            if target.period != self.fancfis.period(index) {
                target.period = self.fancfis.period(index);
                target.blends[1..].fill(Blend::new(self.take_part));
            }
            for (rung, blend) in target.blends.iter_mut().enumerate() {
                match cleaned.latest {
                    Latest::Observed | Latest::Resumed => {
                        blend.learn(self.clock, cleaned.last, 1 << rung, self.take_part)
                    }
                    Latest::StandIn => {}
                    // No member could have foreseen it, and their shared error would blur the rest.
                    Latest::Shifted => blend.pending = Pending::new(),
                    Latest::Restarted => *blend = Blend::new(self.take_part),
                }
            }
        }
        self.offer();
    }

    fn forecast(&mut self, forecasts: &mut [f64]) {
        let horizon = forecasts.len() / self.targets.len();
        if horizon == 0 {
            return;
        }
        if self.paths.len() < self.targets.len() * MEMBERS * horizon {
            self.trace(horizon);
        }
        let paths = self.paths.chunks_exact(self.paths.len() / self.targets.len());
        for (index, ((target, paths), steps)) in
            self.targets.iter().zip(paths).zip(forecasts.chunks_mut(horizon)).enumerate()
        {
            let mut weights = target.blends[0].weights;
            for (forecast, distance) in steps.iter_mut().zip(1_usize..) {
                if distance > 1
                    && distance.is_power_of_two()
                    && let Some(blend) = target.blends.get(distance.ilog2() as usize)
                {
                    weights = blend.weights_after(weights, distance);
                }
                *forecast = mix(weights, at_step(paths, distance - 1));
            }
            self.fancfis.anticipate(index, steps);
        }
    }

    fn skip(&mut self, steps: u64) {
        if steps == 0 {
            return;
        }
        self.clock += steps.min(1 << 20);
        self.fancfis.skip(steps);
        for (index, target) in self.targets.iter_mut().enumerate() {
            if let Some(kernel) = &mut target.kernel {
                kernel.follow(self.fancfis.cleaned(index));
            }
        }
        self.offer();
    }

    fn set_horizon(&mut self, horizon: usize) {
        self.horizon = horizon.max(1);
        let rungs = self.horizon.ilog2() as usize + 1;
        for target in &mut self.targets {
            target.blends.resize(rungs, Blend::new(self.take_part));
        }
    }

    #[inline]
    fn is_warming(&self) -> bool {
        self.fancfis.is_warming()
    }

    fn rule_count(&self) -> usize {
        let kernels = self.targets.iter().flat_map(|target| &target.kernel);
        let complex = if self.take_part[FANCFIS] { self.fancfis.rule_count() } else { 0 };
        complex + kernels.map(|kernel| kernel.learner.rule_count()).sum::<usize>()
    }

    fn prefetch(&self, depth: usize) {
        if depth == 0 {
            return prefetch(self);
        }
        self.fancfis.prefetch(depth);
        if depth == 1 {
            prefetch(&self.paths[..]);
            return prefetch(&self.targets[..]);
        }
        for Target { kernel, blends, .. } in &self.targets {
            kernel.iter().for_each(|kernel| kernel.learner.prefetch(depth - 2));
            if depth == 2 {
                prefetch(&blends[..])
            } else {
                blends.iter().for_each(|blend| blend.pending.prefetch())
            }
        }
    }

    fn history(&self) -> Vec<f64> {
        self.fancfis.history()
    }

    fn describe(&self) -> Description {
        let Description { embedding, rules, .. } = self.fancfis.describe();
        let complex = rules.iter().filter(|_| self.take_part[FANCFIS]);
        let mut rules: Vec<String> = complex.map(|rule| format!("fancfis: {rule}")).collect();
        let mut blend = Vec::new();
        for (target, variate) in self.targets.iter().zip(1..) {
            let evolved = target.kernel.iter().flat_map(|kernel| kernel.learner.describe());
            rules.extend(evolved.map(|rule| format!("epl-krls, variate {variate}: {rule}")));
            let Blend { weights, losses, .. } = &target.blends[0];
            blend.extend((0..MEMBERS).filter(|member| self.take_part[*member]).map(|member| {
                let (name, percent, loss) = (NAMES[member], 100.0 * weights[member], losses[member]);
                format!("variate {variate}: {name} has {percent:.0}% of the next step, and a recent loss of {loss:.3e}")
            }));
        }
        Description { embedding, rules, blend }
    }
}
