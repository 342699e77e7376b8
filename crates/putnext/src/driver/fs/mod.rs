//! Files and the standard streams.

mod file;
mod one_way;
mod stdio;
pub(super) mod worker;

pub use file::File;
pub use stdio::Stdio;
