//! The options of the model and its forecasts.

use foreflow_connectors::Error;
use foreflow_models::{ForecastSettings, ModelSpec, Shape};

use foreflow_operators::Horizon;

use super::errors::{model_error, usage};
use crate::Options;

/// The model called `name`, with the parameters of `--set` and then those after colons in the name.
pub(crate) fn model_spec(options: &Options, name: &str) -> Result<ModelSpec, Error> {
    let mut parts = name.split(':');
    let mut spec = ModelSpec::new(parts.next().unwrap_or_default().trim());
    for (name, value) in &options.set {
        spec = spec.set(name, value);
    }
    for part in parts {
        let Some((name, value)) = part.split_once('=') else {
            return usage(format!(
                "--model cannot be `{name}`; give NAME, or NAME:PARAMETER=VALUE"
            ));
        };
        spec = spec.set(name, value);
    }
    // Without inputs the shape is known, so a mistake is found before the input is opened.
    if options.inputs.is_empty() {
        spec.build(Shape::UNIVARIATE).map_err(model_error)?;
    }
    Ok(spec)
}

pub(crate) fn forecast_settings(options: &Options) -> Result<ForecastSettings, Error> {
    let named = |name: &str, error| Error::Usage(format!("{name}: {error}"));
    // Under a span, the fleet sets each key's number of steps.
    ForecastSettings::default()
        .with_horizon(if let Horizon::Steps(steps) = options.horizon { steps } else { 1 })
        .map_err(model_error)?
        .with_levels(&[&[options.level], &options.more_levels[..]].concat())
        .map_err(|error| named("--level", error))?
        .with_sensitivity(options.sensitivity)
        .map_err(|error| named("--sensitivity", error))?
        .with_bounds(options.min, options.max)
        .map_err(|error| named("--min and --max", error))
}
