//! Runs the built command, as a user would.

mod converting;
mod endings;
mod listeners;
mod memory;
mod signals;
mod support;
mod usage;
