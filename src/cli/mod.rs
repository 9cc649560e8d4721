//! The parts of the program that a library should not have: arguments, the terminal and signals.

pub mod arguments;
pub mod console;
pub mod exits;
