//! What users may expect of the forecasts, on seeded series.

mod adaptors;
mod anomalies;
mod blending;
mod conformance;
mod dated;
mod descriptions;
mod disturbances;
mod effects;
mod endurance;
mod field_cases;
mod history;
mod horizons;
mod inputs;
mod intervals;
mod levels;
mod real_data;
mod seasons;
mod support;
mod trends;
