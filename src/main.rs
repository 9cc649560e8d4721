//! foreflow.
fn main() {}
