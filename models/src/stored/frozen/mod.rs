//! Layouts that earlier releases stored, each named for its part and version. They never change,
//! and nor do the fixtures beside them, which those releases wrote.
//!
//! A nested part is a type parameter, as it has versions of its own. Version 1 held matrices as the
//! kernels do, padded to blocks of eight numbers.

pub(crate) mod calibration;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use super::packing::Numbers;

#[derive(Serialize, Deserialize)]
#[serde(rename = "History")]
pub(crate) struct History1 {
    pub(crate) length: usize,
    /// It may have more than `length`, of which the last count.
    pub(crate) values: Vec<f64>,
}

#[derive(Deserialize)]
#[serde(rename = "Packed")]
pub(crate) struct History2 {
    pub(crate) length: usize,
    pub(crate) values: Numbers,
}

#[derive(Deserialize)]
#[serde(rename = "Table")]
pub(crate) struct Table1<Period> {
    pub(crate) period: Period,
    pub(crate) origin: f64,
    pub(crate) scale: f64,
    pub(crate) is_coarse: bool,
    /// Those of every bin, which are 0 until it has been visited.
    pub(crate) means: Vec<f32>,
    pub(crate) visits: Vec<u8>,
    pub(crate) open: (u32, u32, [f32; 4]),
}

#[derive(Deserialize)]
#[serde(rename = "Rls")]
pub(crate) struct Rls1 {
    pub(crate) size: usize,
    pub(crate) outputs: usize,
    pub(crate) prior_variance: f64,
    pub(crate) inflation: f64,
    pub(crate) updates: u32,
    /// The regressor, the gain, the downdate, the weights of each output, and the covariance.
    pub(crate) rows: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Columns")]
pub(crate) struct Columns1 {
    pub(crate) width: usize,
    pub(crate) rows: usize,
    pub(crate) filler: f64,
    pub(crate) cells: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Symmetric")]
pub(crate) struct Symmetric1 {
    pub(crate) size: usize,
    pub(crate) elements: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Expansion")]
pub(crate) struct Expansion1<Columns> {
    pub(crate) dictionary: Columns,
    pub(crate) gram: Vec<Vec<f64>>,
    pub(crate) precisions: Vec<f64>,
    pub(crate) normal: Vec<Vec<f64>>,
    pub(crate) variances: Vec<f64>,
    pub(crate) coefficients: Columns,
    pub(crate) waiting: Waiting1,
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Waiting")]
pub(crate) struct Waiting1 {
    pub(crate) samples: Vec<(usize, bool)>,
    pub(crate) similarities: Vec<f64>,
    pub(crate) targets: Vec<f64>,
}

#[derive(Deserialize)]
#[serde(rename = "Auto")]
pub(crate) struct Auto1<StreamFancfis, Target> {
    pub(crate) fancfis: StreamFancfis,
    pub(crate) take_part: [bool; 4],
    pub(crate) horizon: usize,
    pub(crate) clock: u64,
    pub(crate) targets: Vec<Target>,
}

#[derive(Deserialize)]
#[serde(rename = "Target")]
pub(crate) struct Target1<Kernel, Blend> {
    pub(crate) kernel: Option<Kernel>,
    pub(crate) blends: Vec<Blend>,
    #[serde(rename = "period")]
    _period: Option<usize>,
}

#[derive(Deserialize)]
#[serde(rename = "Target")]
pub(crate) struct Target2<Kernel, Blend, Seasonal, Zeros, Events, Known> {
    pub(crate) kernel: Option<Kernel>,
    pub(crate) blends: Vec<Blend>,
    pub(crate) seasonal: Option<Seasonal>,
    pub(crate) zeros: Zeros,
    pub(crate) events: Events,
    pub(crate) known: Option<Known>,
}
