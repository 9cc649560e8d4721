//! What another model tells FANCFIS of the steps ahead.

/// Another model's forecasts, which the rules read and correct.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Guide<'a> {
    /// From the next step on. It is empty if there is no such model.
    pub(crate) forecasts: &'a [f64],
    /// Whether they have a season. If so, the rules give way to them and not to the plain path.
    pub(crate) is_seasonal: bool,
    /// Whether the rules' forecasts are blended with any others.
    pub(crate) is_blended: bool,
}

impl Guide<'_> {
    /// The steps for which rules are run on their own forecasts, if their one-step `error` is this
    /// share of the last value's. The noisier a series is, the sooner they add nothing to a blend.
    #[inline]
    pub(crate) fn useful_steps(&self, error: f64) -> usize {
        if self.is_blended { ((1.0 + 1.5 / (error * error)) as usize).max(1) } else { usize::MAX }
    }

    /// The forecast that the rules give way to, at a step `ahead` of the next.
    #[inline]
    pub(super) fn path(&self, ahead: usize) -> Option<f64> {
        self.forecasts.get(ahead).copied().filter(|_| self.is_seasonal)
    }
}
