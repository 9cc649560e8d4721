//! Fuzzy sets made from samples of numbers, and the measures that compare them.
//!
//! These are the antecedents of ePL-KRLS-FSM+: an input vector and a rule's centre each become a
//! [`FuzzySet`], and a [`Measure`], or a [`Compatibility`] of your own, says how alike they are.
//!
//! ```
//! use foreflow_models::fuzzy::{Measure, SetBuilder};
//!
//! let sets = SetBuilder::default();
//! let (a, b) = (sets.build(&[1.0, 3.0]), sets.build(&[1.0, 3.0, 1.0, 3.0]));
//! assert_eq!(Measure::Jaccard.between(&a, &b), 1.0);
//! assert!(Measure::Jaccard.between(&a, &sets.build(&[2.0, 4.0])) < 0.5);
//! ```

mod builder;
mod centroid;
mod grid;
#[doc(hidden)]
pub mod kernels;
mod measure;
mod set;
#[cfg(test)]
mod tests;

pub(crate) use builder::Bell;
pub use builder::{SetBuilder, SetKind};
pub use centroid::karnik_mendel;
pub use grid::Grid;
pub use measure::{Compatibility, Measure, Reads};
pub use set::{FuzzySet, SetType};
