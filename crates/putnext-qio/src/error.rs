//! Why a call failed.

use alloc::string::String;
use alloc::sync::Arc;
use core::fmt;

use crate::Message;

/// Why a call on a queue failed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The queue is full, and the call may not wait.
    Full,
    /// The queue is empty, and the call may not wait.
    Empty,
    /// The queue has been hung up.
    #[doc(alias = "Ehungup")]
    HungUp(Reason),
    /// The time ran out.
    TimedOut,
    /// The queue's quota or its preallocated blocks are spent.
    OutOfMemory,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Full => "the queue is full",
            Self::Empty => "the queue is empty",
            Self::HungUp(reason) => reason.as_str(),
            Self::TimedOut => "timed out waiting on the queue",
            Self::OutOfMemory => "no memory for a block",
        })
    }
}

impl core::error::Error for Error {}

/// A write of bytes that stopped short.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WriteError {
    /// Why it stopped.
    pub error: Error,
    /// How many bytes were queued first. Resuming from here loses and repeats nothing.
    pub written: usize,
}

impl fmt::Display for WriteError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.written {
            0 => self.error.fmt(f),
            written => write!(f, "{} after {written} bytes", self.error),
        }
    }
}

impl core::error::Error for WriteError {}

impl From<WriteError> for Error {
    fn from(failure: WriteError) -> Self {
        failure.error
    }
}

/// A message, or a list of them, that was not queued.
#[derive(Debug)]
#[non_exhaustive]
pub struct Refused<T = Message> {
    /// Why it was not.
    pub error: Error,
    /// What was offered, whole.
    pub item: T,
}

impl<T> fmt::Display for Refused<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error.fmt(f)
    }
}

impl<T: fmt::Debug> core::error::Error for Refused<T> {}

impl<T> From<Refused<T>> for Error {
    fn from(refused: Refused<T>) -> Self {
        refused.error
    }
}

/// Why a queue was hung up. Cloning one, or making one from a `&'static str`, does not allocate.
#[derive(Clone)]
pub struct Reason(Text);

#[derive(Clone)]
enum Text {
    Static(&'static str),
    Shared(Arc<str>),
}

impl Reason {
    /// The text, which is `hung up` if none was given.
    pub fn as_str(&self) -> &str {
        let text = match &self.0 {
            Text::Static(text) => text,
            Text::Shared(text) => &**text,
        };
        if text.is_empty() { "hung up" } else { text }
    }
}

impl Default for Reason {
    fn default() -> Self {
        Self::from("")
    }
}

impl From<&'static str> for Reason {
    fn from(text: &'static str) -> Self {
        Self(Text::Static(text))
    }
}

impl From<String> for Reason {
    fn from(text: String) -> Self {
        Self(Text::Shared(text.into()))
    }
}

impl PartialEq for Reason {
    fn eq(&self, other: &Self) -> bool {
        self.as_str() == other.as_str()
    }
}

impl Eq for Reason {}

impl fmt::Debug for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}
