//! The system's paths, inside stack strings.
//!
//! A path need not be UTF-8. None can have a zero byte, so that and two hexadecimal digits stand for
//! each stray byte.

use std::ffi::OsStr;
use std::fmt::Write;
use std::path::PathBuf;

pub(super) const ESCAPE: char = '\0';

/// Makes a stack string, or part of one, from a program's argument or a path. Bytes that are not
/// UTF-8 are kept, in a form that [`to_path`] reads.
///
/// ```
/// use putnext::stack::{from_os, to_path};
///
/// let path = std::env::temp_dir();
/// assert_eq!(to_path(&from_os(path.as_os_str())), path);
/// ```
pub fn from_os(text: &OsStr) -> String {
    let mut escaped = String::with_capacity(text.len());
    for chunk in text.as_encoded_bytes().utf8_chunks() {
        escaped.push_str(chunk.valid());
        for byte in chunk.invalid() {
            _ = write!(escaped, "{ESCAPE}{byte:02x}");
        }
    }
    escaped
}

/// The path that a driver's [address](super::Args::address) names. An option that is read as a
/// `PathBuf` has been through this already.
#[cfg(unix)]
pub fn to_path(text: &str) -> PathBuf {
    use std::os::unix::ffi::OsStringExt;
    let mut pieces = text.split(ESCAPE);
    let mut bytes = Vec::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let digits = piece.split_at_checked(2);
        let escaped =
            digits.and_then(|(hex, rest)| Some((u8::from_str_radix(hex, 16).ok()?, rest)));
        // Only a stray byte is ever escaped, so that no `/` or `.` can be hidden from a check.
        let (byte, rest) = escaped
            .filter(|(byte, _)| !byte.is_ascii())
            .unwrap_or((0, piece));
        bytes.push(byte);
        bytes.extend_from_slice(rest.as_bytes());
    }
    std::ffi::OsString::from_vec(bytes).into()
}

/// The path that a driver's [address](super::Args::address) names.
#[cfg(not(unix))]
pub fn to_path(text: &str) -> PathBuf {
    text.into()
}

/// Whether two backslashes can begin a path, as in `\\server\share`, and so are not an escape there.
pub(super) const HAS_NETWORK_PATHS: bool = cfg!(windows);

/// Whether other systems have a stock driver of this name, which this one cannot.
pub(super) fn lacks(driver: &str) -> bool {
    let of_unix = ["fd", "pty", "unix", "unix-listen"];
    cfg!(windows) && of_unix.iter().any(|it| it.eq_ignore_ascii_case(driver))
}
