//! Runs the built command, as a user would.

mod c_modules;
mod control;
mod converting;
mod devices;
mod endings;
mod figures;
mod help;
mod listeners;
mod memory;
mod outside;
mod protocols;
mod signals;
mod standard_streams;
mod support;
mod tunnel;
mod usage;
