//! Linux, macOS and their kin.

#[cfg(all(target_os = "linux", target_pointer_width = "64", feature = "c"))]
pub(crate) mod c;
pub(crate) mod control;
pub(crate) mod files;
pub(crate) mod manager;
pub(crate) mod memory;
pub(crate) mod process;
pub(crate) mod signals;
pub(crate) mod standard;
mod startup;
pub(crate) mod terminal;
pub(crate) mod user;
