//! The learners whose complex fuzzy sets are sinusoids. All train the network of
//! [`crate::complex`], and differ in how they come by the sinusoids.
//!
//! | Model | Sinusoids | Consequents |
//! | --- | --- | --- |
//! | `ancfis` | Gradient descent, then chaotic annealing | Linear, by least squares |
//! | `ancfis-online` | Gradient descent, and a simplex step for each pattern | Linear, by RLS |
//! | `rancfis` | Random | Linear, by RLS |
//! | `ancfis-elm` | Random | Constant, by RLS |
//!
//! Equation numbers are those of the thesis "Neuro-fuzzy architecture based on complex fuzzy
//! logic".

mod annealing;
mod batch;
mod online;
mod random;
mod simplex;
mod sinusoid;
mod step_size;
#[cfg(test)]
mod tests;

pub(crate) use batch::Batch;
pub(crate) use online::Online;
pub(crate) use random::Random;
