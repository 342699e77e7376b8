//! What the fuzz targets do. Each is a function here, so that one build serves them all.
//!
//! Besides not panicking, a parser must give the same result however its input is cut up, and
//! must read back what it writes.

mod framers;
mod layers;
mod messages;
mod rig;
mod telnet;
#[cfg(feature = "command")]
mod text;
mod upgrades;

pub use framers::{cobs, crc, gap, hdlc, len, lines, slip, tokio_codec};
pub use layers::{compression, proxy, tls, yamux};
pub use messages::messages;
pub use telnet::telnet;
#[cfg(feature = "command")]
pub use text::{control, stack_string};
pub use upgrades::{preambles, ws};
