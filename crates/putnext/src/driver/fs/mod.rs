//! Files and the standard streams.

mod file;
mod stdio;

pub use file::File;
pub use stdio::Stdio;
