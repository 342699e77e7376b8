//! The process round the relays.

mod children;
mod progress;
pub(crate) mod supervise;
pub(crate) mod tls;
