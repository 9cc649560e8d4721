//! The calibration of intervals and anomaly flags.

use serde::Deserialize;

#[derive(Deserialize)]
#[serde(rename = "Scorer")]
pub(crate) struct Scorer1<Settings, Calibration> {
    pub(crate) settings: Settings,
    pub(crate) clock: u64,
    pub(crate) targets: Vec<Calibration>,
}

#[derive(Deserialize)]
#[serde(rename = "Calibration")]
pub(crate) struct Calibration1 {
    pub(crate) near: Errors1,
    pub(crate) next: Option<Issued1>,
    pub(crate) recent: f64,
    pub(crate) anomaly_factor: f64,
    pub(crate) last: f64,
    pub(crate) gap: u64,
    pub(crate) far: Vec<(Errors1, Waiting1)>,
}

#[derive(Deserialize)]
#[serde(rename = "Calibration")]
pub(crate) struct Calibration2<Errors, Coverage, Issued, Distance> {
    pub(crate) errors: Errors,
    pub(crate) recent: f64,
    pub(crate) bias: f64,
    pub(crate) coverage: Coverage,
    pub(crate) next: Option<Issued>,
    pub(crate) detector: Detector2<Errors>,
    pub(crate) last: f64,
    pub(crate) has_been_negative: bool,
    pub(crate) gap: u64,
    pub(crate) far: Vec<Distance>,
}

#[derive(Deserialize)]
#[serde(rename = "Detector")]
#[expect(dead_code, reason = "its threshold has no counterpart now")]
pub(crate) struct Detector2<Errors> {
    pub(crate) errors: Errors,
    pub(crate) recent: f64,
    pub(crate) factor: f64,
}

#[derive(Deserialize)]
#[serde(rename = "Errors")]
pub(crate) struct Errors1 {
    pub(crate) typical: f64,
    pub(crate) factor: f64,
    pub(crate) previous: [f64; 2],
    pub(crate) count: u32,
    pub(crate) lull: (u8, f64),
}

#[derive(Deserialize)]
#[serde(rename = "Issued")]
pub(crate) struct Issued1 {
    pub(crate) value: f64,
    /// Half the interval's width, or NaN if its step had none of its own.
    pub(crate) width: f64,
}

#[derive(Deserialize)]
#[serde(rename = "Pending")]
pub(crate) struct Waiting1 {
    pub(crate) queue: Vec<(u64, Issued1)>,
}
