//! The operators, each against a plain loop.

mod corrections;
mod forecast;
mod stages;
mod support;
mod views;
