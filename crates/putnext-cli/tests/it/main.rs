//! Runs the built command, as a user would.

// Those that run on every system are in `../portable.rs`.
#![cfg(target_os = "linux")]

#[cfg(all(target_pointer_width = "64", feature = "c"))]
mod c_modules;
mod children;
mod control;
mod converting;
mod crowds;
mod cuts;
mod devices;
mod endings;
mod figures;
mod help;
mod kernel;
mod listeners;
mod logs;
mod memory;
mod outside;
mod protocols;
mod reloading;
mod service;
mod service_file;
mod sharing;
mod signals;
mod standard_streams;
mod support;
#[cfg(target_os = "linux")]
mod terminals;
mod tunnel;
mod upgrades;
mod usage;
mod watching;
