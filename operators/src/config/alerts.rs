//! When to alert, and for which keys and targets.

use std::time::Duration;

use wildmatch::WildMatch;

use super::ConfigError;
use super::horizon::compact;
use crate::Layout;

/// When to raise an [`Alert`](crate::Alert), and for which keys and targets.
///
/// ```
/// use foreflow_operators::AlertRule;
///
/// let rule = AlertRule::above(90.0).on_bound().for_target("disk").for_keys("db-*");
/// assert_eq!(rule.name(), "upper above 90");
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct AlertRule {
    condition: Condition,
    name: Option<String>,
    target: Option<String>,
    keys: Option<WildMatch>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Condition {
    Beyond(Limit),
    Silent(Duration),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Limit {
    pub(crate) value: f64,
    pub(crate) is_upper: bool,
    /// Whether the end of the interval is compared with it, and not the forecast itself.
    pub(crate) on_bound: bool,
}

impl AlertRule {
    fn new(condition: Condition) -> AlertRule {
        AlertRule { condition, name: None, target: None, keys: None }
    }

    /// Alerts when a forecast within the horizon is greater than `limit`.
    pub fn above(limit: f64) -> AlertRule {
        AlertRule::new(Condition::Beyond(Limit { value: limit, is_upper: true, on_bound: false }))
    }

    /// Alerts when a forecast within the horizon is less than `limit`.
    pub fn below(limit: f64) -> AlertRule {
        AlertRule::new(Condition::Beyond(Limit { value: limit, is_upper: false, on_bound: false }))
    }

    /// Alerts when a key has had no value for longer than this. That is judged by a pipeline's
    /// clock, by the key's own times, and at the end of the input by the other keys' times. The alert
    /// names the first target.
    pub fn silent(after: Duration) -> AlertRule {
        AlertRule::new(Condition::Silent(after))
    }

    /// Compares the limit with the nearer end of the interval, which alerts sooner.
    #[must_use]
    pub fn on_bound(mut self) -> AlertRule {
        if let Condition::Beyond(limit) = &mut self.condition {
            limit.on_bound = true;
        }
        self
    }

    /// Applies it to one target, in any letter case, in place of all.
    #[must_use]
    pub fn for_target(self, target: &str) -> AlertRule {
        AlertRule { target: Some(target.to_owned()), ..self }
    }

    /// Applies it to the keys that match a `pattern`, in place of all. There `*` stands for any text,
    /// and `?` for one character.
    #[must_use]
    pub fn for_keys(self, pattern: &str) -> AlertRule {
        AlertRule { keys: Some(WildMatch::new(pattern)), ..self }
    }

    /// Gives its alerts a `name`. Of the rules with one name, a key and target follow the first that
    /// applies to them.
    #[must_use]
    pub fn named(self, name: &str) -> AlertRule {
        AlertRule { name: Some(name.to_owned()), ..self }
    }

    /// What its alerts call it: the name that was given, or else its condition. Stored alerts are
    /// matched to rules by this.
    pub fn name(&self) -> String {
        self.name.clone().unwrap_or_else(|| match self.condition {
            Condition::Silent(after) => format!("silent for {}", compact(after)),
            Condition::Beyond(Limit { value, is_upper, on_bound }) => {
                let (end, side) = if is_upper { ("upper ", "above") } else { ("lower ", "below") };
                format!("{}{side} {value}", if on_bound { end } else { "" })
            }
        })
    }

    /// For how long a key must be silent, if it is a rule of silence.
    pub fn silence(&self) -> Option<Duration> {
        if let Condition::Silent(after) = self.condition { Some(after) } else { None }
    }

    /// The columns of `layout` that it applies to.
    fn columns(&self, layout: &Layout) -> Result<Vec<usize>, String> {
        let mut columns = Vec::from_iter(layout.target_columns());
        match (self.condition, &self.target) {
            (Condition::Beyond(limit), _) if !limit.value.is_finite() => {
                return Err("has no finite limit; give a number".to_owned());
            }
            (Condition::Silent(Duration::ZERO), _) => {
                return Err("would always fire; give a time over zero".to_owned());
            }
            (Condition::Silent(_), Some(_)) => {
                return Err("is about a whole key; leave out its target".to_owned());
            }
            (Condition::Silent(_), None) => columns.truncate(1),
            (_, Some(name)) => {
                columns.retain(|it| layout.columns()[*it].eq_ignore_ascii_case(name))
            }
            (_, None) => {}
        }
        if let (Some(name), []) = (&self.target, &columns[..]) {
            let targets = Vec::from_iter(layout.targets()).join(", ");
            return Err(format!("is for `{name}`, which is no target; give one of {targets}"));
        }
        Ok(columns)
    }
}

/// A rule for one column.
#[derive(Clone, Debug)]
pub(crate) struct ColumnRule {
    pub(crate) name: String,
    pub(crate) column: usize,
    pub(crate) condition: Condition,
    keys: Option<WildMatch>,
}

impl ColumnRule {
    /// Each of the `rules`, for each column of `layout` that it applies to.
    pub(crate) fn all(rules: &[AlertRule], layout: &Layout) -> Result<Vec<Self>, ConfigError> {
        let mut all = Vec::new();
        for rule in rules {
            let (name, condition, keys) = (rule.name(), rule.condition, &rule.keys);
            let refuse = |cause| ConfigError(format!("the alert `{name}` {cause}"));
            for column in rule.columns(layout).map_err(refuse)? {
                all.push(ColumnRule { name: name.clone(), column, condition, keys: keys.clone() });
            }
        }
        Ok(all)
    }

    pub(crate) fn applies_to(&self, key: &str) -> bool {
        self.keys.as_ref().is_none_or(|pattern| pattern.matches(key))
    }

    pub(crate) fn is_about_silence(&self) -> bool {
        matches!(self.condition, Condition::Silent(_))
    }
}
