//! Files and the standard streams.

mod file;
mod one_way;
mod stdio;

pub use file::File;
pub use stdio::Stdio;
