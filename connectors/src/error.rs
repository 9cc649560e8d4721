//! The errors that end a run.

/// Why a run cannot start or go on. The message names the place, the cause and the way out.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The call or the configuration is wrong.
    #[error("{0}")]
    Usage(String),
    /// A sink has written none of a batch, and can still commit those before it.
    #[error("{0}")]
    Refused(String),
    /// Anything else.
    #[error("{0}")]
    Failed(String),
}

/// Advice for someone who wrote `word` in place of one of `known`.
pub fn suggest(word: &str, known: &[impl AsRef<str>]) -> String {
    let known: Vec<&str> = known.iter().map(AsRef::as_ref).collect();
    let distance =
        |name: &str| strsim::damerau_levenshtein(&word.to_lowercase(), &name.to_lowercase());
    match known.iter().min_by_key(|name| distance(name)) {
        Some(name) if distance(name) <= 2 && distance(name) < word.len() => {
            format!("did you mean `{name}`?")
        }
        None => "there are none".to_owned(),
        _ if known.len() > 40 => format!("the choices are {}, …", known[..40].join(", ")),
        _ => format!("the choices are {}", known.join(", ")),
    }
}
