//! Linear algebra on SIMD chosen at run time, and the least squares built on it.

mod aligned;
mod factored;
pub(crate) mod factors;
pub(crate) mod kernels;
mod rls;

pub use aligned::Aligned;
pub(crate) use factored::FactoredRls;
pub(crate) use kernels::dot;
pub(crate) use rls::Rls;
