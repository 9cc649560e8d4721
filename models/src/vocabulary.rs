//! The user's names for variates and for spans of time, in which a model describes itself.

use std::time::Duration;

use crate::wording::significant;

/// Units of time and their nanoseconds, longest first.
const UNITS: [(&str, f64); 8] = [
    ("week", 604_800e9),
    ("day", 86_400e9),
    ("hour", 3600e9),
    ("minute", 60e9),
    ("second", 1e9),
    ("millisecond", 1e6),
    ("microsecond", 1e3),
    ("nanosecond", 1.0),
];

#[derive(Clone, Debug, PartialEq)]
enum Step {
    Fixed(Duration),
    /// So many of a unit that has no fixed length.
    Counted(u32, String),
}

/// The words for [`Model::describe_in`](crate::Model::describe_in). The default has "variate 1"
/// and "3 steps".
///
/// ```
/// use std::time::Duration;
///
/// use foreflow_models::Vocabulary;
///
/// let words = Vocabulary::default().with_names(["load"]).with_step(Duration::from_secs(900));
/// assert_eq!([words.name(0), words.name(1)], ["load", "variate 2"]);
/// assert_eq!([words.span(2), words.span(4), words.span(96)], ["30 minutes", "1 hour", "1 day"]);
/// assert_eq!(words.with_unit(1, "business day").span(2), "2 business days");
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Vocabulary {
    names: Vec<String>,
    step: Step,
}

impl Default for Vocabulary {
    fn default() -> Vocabulary {
        Vocabulary { names: Vec::new(), step: Step::Counted(1, "step".to_owned()) }
    }
}

impl Vocabulary {
    /// Names the variates, in the model's order.
    #[must_use]
    pub fn with_names(self, names: impl IntoIterator<Item: Into<String>>) -> Vocabulary {
        Vocabulary { names: names.into_iter().map(Into::into).collect(), ..self }
    }

    /// Says that each step takes this long. A step of no time changes nothing.
    #[must_use]
    pub fn with_step(self, step: Duration) -> Vocabulary {
        if step.is_zero() { self } else { Vocabulary { step: Step::Fixed(step), ..self } }
    }

    /// Says that each step is `count` of a `unit` such as "month", whose plural adds an "s".
    #[must_use]
    pub fn with_unit(self, count: u32, unit: impl Into<String>) -> Vocabulary {
        Vocabulary { step: Step::Counted(count, unit.into()), ..self }
    }

    /// The name of a `variate`, counted from 0.
    pub fn name(&self, variate: usize) -> String {
        let name = self.names.get(variate).filter(|name| !name.is_empty());
        name.cloned().unwrap_or_else(|| format!("variate {}", variate.saturating_add(1)))
    }

    /// The time that so many `steps` take.
    pub fn span(&self, steps: usize) -> String {
        let (count, unit) = match &self.step {
            Step::Fixed(step) => in_best_unit(step.as_nanos() as f64 * steps as f64),
            Step::Counted(count, unit) => (f64::from(*count) * steps as f64, unit.as_str()),
        };
        let count = significant(count, 3);
        format!("{count} {unit}{}", if count == "1" { "" } else { "s" })
    }

    /// When the value was that lies so many `steps` before the latest.
    pub(crate) fn ago(&self, steps: usize) -> String {
        if steps == 0 { "now".to_owned() } else { format!("{} ago", self.span(steps)) }
    }
}

/// A small whole number of some unit if there is one, or else a number of the longest that fits.
fn in_best_unit(nanos: f64) -> (f64, &'static str) {
    let counts = UNITS.map(|(unit, length)| (nanos / length, unit));
    let whole = counts.iter().find(|(count, _)| count.fract() == 0.0 && *count < 400.0);
    *whole.or(counts.iter().find(|(count, _)| *count >= 2.0)).unwrap_or(&(nanos, "nanosecond"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_span_is_in_the_unit_that_a_person_would_use() {
        for (millis, steps, wanted) in [
            (3_600_000, 36, "36 hours"),
            (3_600_000, 168, "1 week"),
            (300_000, 18, "90 minutes"),
            (86_400_000, 365, "365 days"),
            (250, 3, "750 milliseconds"),
            (60_000, 1000, "16.7 hours"),
            (301_700, 1, "5.03 minutes"),
            (0, 1234, "1234 steps"),
        ] {
            let words = Vocabulary::default().with_step(Duration::from_millis(millis));
            assert_eq!(words.span(steps), wanted);
        }
    }
}
