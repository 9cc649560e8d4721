//! The Timely operators.

pub(crate) mod balancer;
pub(crate) mod forecast;
pub(crate) mod in_order;
pub mod stages;
pub(crate) mod with_state;
