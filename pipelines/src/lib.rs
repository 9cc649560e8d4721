//! foreflow.
