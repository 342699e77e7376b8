//! Drivers: the stages at the foot of a stream.
//!
//! A driver is an ordinary [`Module`](crate::Module), so you can write your own.

mod batch;
mod echo;
mod io;
mod null;

pub use echo::Echo;
pub use io::Io;
pub use null::Null;
