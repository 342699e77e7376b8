//! What differs between operating systems.

pub(crate) mod manager;
pub(crate) mod signals;
pub(crate) mod standard;
mod startup;
pub(crate) mod terminal;
