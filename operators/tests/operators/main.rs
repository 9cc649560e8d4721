//! The operators, each against a plain loop.

mod calendar;
mod corrections;
mod emit;
mod forecast;
mod known;
mod probe;
mod stages;
mod support;
mod together;
mod views;
