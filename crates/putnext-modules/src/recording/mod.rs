//! What the modules that record traffic share: a thread that writes, and flow control to match.

pub(crate) mod files;
mod spool;
mod tap;

pub(crate) use spool::Spool;
pub(crate) use tap::{Recorder, Tap, delegate_to_tap};
