//! Changing protocol in one step, from a thread.

use std::ops::{Deref, DerefMut};

use super::Stream;
use super::wait::wait;
use crate::Result;

/// Sole use of a [`Stream`]. See [`crate::Exclusive`].
#[derive(Debug)]
#[must_use = "other threads wait only while this is held"]
pub struct Exclusive {
    /// It goes first, so that `stream` can tell whether it is the last handle.
    guard: crate::Exclusive,
    stream: Stream,
}

impl Stream {
    /// See [`crate::Stream::exclusive`]. The wait has the write timeout, and the guard has this
    /// handle's time limits.
    pub fn exclusive(&self) -> Result<Exclusive> {
        let guard = wait(self.write_timeout, self.inner.exclusive())?;
        let mut stream = self.clone();
        stream.inner = guard.clone();
        Ok(Exclusive { guard, stream })
    }
}

impl Exclusive {
    /// See [`crate::Exclusive::commit`].
    pub fn commit(self) {
        self.guard.commit();
    }
}

impl Deref for Exclusive {
    type Target = Stream;

    fn deref(&self) -> &Stream {
        &self.stream
    }
}

impl DerefMut for Exclusive {
    fn deref_mut(&mut self) -> &mut Stream {
        &mut self.stream
    }
}
