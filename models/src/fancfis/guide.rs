//! What another model tells FANCFIS of the steps ahead.

/// Another model's forecasts, which the rules read and correct.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Guide<'a> {
    /// From the next step on. It is empty if there is no such model.
    pub(crate) forecasts: &'a [f64],
    /// Whether they have a season. If so, the rules give way to them and not to the plain path.
    pub(crate) is_seasonal: bool,
    /// Whether they are blended with the rules' own, which then need not be run as far.
    pub(crate) is_blended: bool,
}

impl Guide<'_> {
    /// The forecast that the rules give way to, at a step `ahead` of the next.
    #[inline]
    pub(super) fn path(&self, ahead: usize) -> Option<f64> {
        self.forecasts.get(ahead).copied().filter(|_| self.is_seasonal)
    }
}
