//! Tests of the public API. Rule numbers refer to docs/spec/qio.md.

#[cfg(not(putnext_loom))]
mod blocks;
#[cfg(not(putnext_loom))]
mod memory;
#[cfg(not(putnext_loom))]
mod model;
#[cfg(not(putnext_loom))]
mod support;
#[cfg(not(putnext_loom))]
mod tasks;

#[cfg(all(feature = "std", not(putnext_loom)))]
mod handles;
#[cfg(all(feature = "std", not(putnext_loom)))]
mod past_bugs;
#[cfg(all(feature = "std", not(putnext_loom)))]
mod rules;
#[cfg(all(feature = "std", not(putnext_loom)))]
mod threads;

#[cfg(not(feature = "std"))]
mod interrupts;

#[cfg(putnext_loom)]
mod loom_models;
