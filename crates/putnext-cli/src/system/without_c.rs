//! In the place of `c`, where modules written in C cannot be hosted.

use std::io;
use std::path::Path;

use putnext::stack::Registry;

const WHY: &str = match cfg!(all(target_os = "linux", target_pointer_width = "64")) {
    true => "needs the feature `c`, which this build lacks",
    false => "needs 64-bit Linux",
};

pub(crate) fn load(_: &Path, _: &mut Registry) -> Result<(), String> {
    Err(format!("--load {WHY}"))
}

pub(crate) fn write_headers(_: &Path) -> io::Result<()> {
    Err(io::Error::other(format!("`headers` {WHY}")))
}
