//! Which columns each of a key's models reads and forecasts.

use serde::{Deserialize, Serialize};

/// The columns of one model. It forecasts the first `targets` of them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Group {
    /// Positions in [`Layout::columns`].
    pub columns: Vec<usize>,
    /// How many of them are targets.
    pub targets: usize,
}

/// Why there is no such [`Layout`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LayoutError {
    /// There is nothing to forecast.
    #[error("there is no target; name at least one column to forecast")]
    NoTarget,
    /// A list names a column twice.
    #[error("the column `{0}` is named twice; name it once")]
    Repeated(String),
    /// A known input is also a target or an ordinary input.
    #[error("the column `{0}` cannot be a known input and also a target or input; name it once")]
    KnownAndRead(String),
}

/// The columns that observations carry, and the models that read them.
///
/// Each target has a model of its own, which also reads every input. Targets that are themselves
/// inputs share one model, with an output for each.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Layout {
    columns: Vec<String>,
    inputs: Vec<String>,
    groups: Vec<Group>,
}

impl Layout {
    /// Forecasts each of `targets` from its own past alone.
    ///
    /// # Errors
    /// If there is no target, or one is named twice.
    pub fn new(targets: &[impl AsRef<str>]) -> Result<Layout, LayoutError> {
        Layout::with_inputs(targets, &[] as &[&str])
    }

    /// Forecasts each of `targets` from its own past and that of the `inputs`.
    ///
    /// # Errors
    /// If there is no target, or a list names a column twice.
    pub fn with_inputs(
        targets: &[impl AsRef<str>],
        inputs: &[impl AsRef<str>],
    ) -> Result<Layout, LayoutError> {
        let (targets, inputs) = (distinct(targets)?, distinct(inputs)?);
        if targets.is_empty() {
            return Err(LayoutError::NoTarget);
        }
        let mut layout = Layout { columns: targets.clone(), inputs, groups: Vec::new() };
        layout.add_models(targets);
        Ok(layout)
    }

    /// Adds columns for inputs whose future is `known`, such as a weather forecast or a planned
    /// price. Models get them in their [`Context`](foreflow_models::Context), and not as variates.
    ///
    /// An observation that has some of them and no target is not a step: it gives their values
    /// ahead, for its time. A step waits until they reach its horizon, until its key's next step,
    /// or until it is flushed.
    ///
    /// ```
    /// use foreflow_operators::Layout;
    ///
    /// let layout = Layout::new(&["demand"])?.with_known(&["temperature"])?;
    /// assert_eq!(layout.columns(), ["demand", "temperature"]);
    /// # Ok::<(), foreflow_operators::LayoutError>(())
    /// ```
    ///
    /// # Errors
    /// If one is named twice, or is a target or an input.
    pub fn with_known(mut self, known: &[impl AsRef<str>]) -> Result<Layout, LayoutError> {
        for name in distinct(known)? {
            if self.known().any(|other| other == name) {
                return Err(LayoutError::Repeated(name));
            } else if self.columns.contains(&name) {
                return Err(LayoutError::KnownAndRead(name));
            }
            self.columns.push(name);
        }
        Ok(self)
    }

    /// The names of an observation's values, in order: the targets, the other inputs, and then the
    /// known inputs.
    #[inline]
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// The names of the targets.
    pub fn targets(&self) -> impl Iterator<Item = &str> {
        let columns = self.groups.iter().flat_map(|group| &group.columns[..group.targets]);
        columns.map(|column| self.columns[*column].as_str())
    }

    /// The position of each target among the columns.
    pub(crate) fn target_columns(&self) -> impl Iterator<Item = usize> {
        self.groups.iter().flat_map(|group| &group.columns[..group.targets]).copied()
    }

    /// The names of the inputs.
    pub fn inputs(&self) -> &[String] {
        &self.inputs
    }

    /// The names of the known inputs.
    pub fn known(&self) -> impl Iterator<Item = &str> {
        self.known_columns().map(|column| self.columns[column].as_str())
    }

    /// The known inputs are the columns that no model has as variates.
    pub(crate) fn known_columns(&self) -> impl Iterator<Item = usize> {
        let mut is_read = vec![false; self.columns.len()];
        self.groups.iter().flat_map(|group| &group.columns).for_each(|at| is_read[*at] = true);
        (0..self.columns.len()).filter(move |column| !is_read[*column])
    }

    /// Whether an observation's `values` have one for some target.
    #[inline(always)]
    pub(crate) fn has_target(&self, values: &[f64]) -> bool {
        let is_present = |column: &usize| !values[*column].is_nan();
        self.groups.iter().any(|group| group.columns[..group.targets].iter().any(is_present))
    }

    /// The columns of each model.
    #[inline]
    pub fn groups(&self) -> &[Group] {
        &self.groups
    }

    /// Adds models for those of `targets` that have none, and are not known inputs. The existing
    /// models keep their places.
    pub fn add_targets(&mut self, targets: &[String]) {
        let taken = Vec::from_iter(self.targets().chain(self.known()));
        let new = targets.iter().filter(|target| !taken.contains(&target.as_str()));
        self.add_models(new.cloned().collect());
    }

    fn add_models(&mut self, targets: Vec<String>) {
        let (joint, alone): (Vec<_>, Vec<_>) =
            targets.into_iter().partition(|t| self.inputs.contains(t));
        for target in alone {
            self.add_group(vec![target]);
        }
        if !joint.is_empty() {
            self.add_group(joint);
        }
    }

    fn add_group(&mut self, targets: Vec<String>) {
        let others = self.inputs.iter().filter(|input| !targets.contains(input));
        let columns = targets.iter().chain(others).map(|name| {
            self.columns.iter().position(|column| column == name).unwrap_or_else(|| {
                self.columns.push(name.clone());
                self.columns.len() - 1
            })
        });
        self.groups.push(Group { columns: columns.collect(), targets: targets.len() });
    }
}

fn distinct(names: &[impl AsRef<str>]) -> Result<Vec<String>, LayoutError> {
    let mut seen: Vec<String> = Vec::new();
    for name in names.iter().map(|name| name.as_ref().to_owned()) {
        if seen.contains(&name) {
            return Err(LayoutError::Repeated(name));
        }
        seen.push(name);
    }
    Ok(seen)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn groups(layout: &Layout) -> Vec<(Vec<usize>, usize)> {
        layout.groups.iter().map(|group| (group.columns.clone(), group.targets)).collect()
    }

    #[test]
    fn targets_that_are_inputs_share_a_model() {
        let layout = Layout::with_inputs(&["a", "b", "c"], &["d", "c", "b"]).unwrap();
        assert_eq!(layout.columns(), ["a", "b", "c", "d"]);
        assert_eq!(groups(&layout), [(vec![0, 3, 2, 1], 1), (vec![1, 2, 3], 2)]);
    }

    #[test]
    fn an_added_target_leaves_the_other_models_alone() {
        let mut layout = Layout::with_inputs(&["b"], &["b", "c"]).unwrap();
        layout.add_targets(&["a", "b", "c"].map(String::from));
        assert_eq!(layout.columns(), ["b", "c", "a"]);
        assert_eq!(groups(&layout), [(vec![0, 1], 1), (vec![2, 0, 1], 1), (vec![1, 0], 1)]);
    }

    #[test]
    fn mistakes_are_refused() {
        assert_eq!(Layout::new(&[] as &[&str]), Err(LayoutError::NoTarget));
        assert_eq!(Layout::new(&["a", "a"]), Err(LayoutError::Repeated("a".into())));
    }
}
