//! The descriptors through which a stream head reaches its pipe.

use std::ffi::c_int;
use std::sync::{Arc, Mutex, Weak};

use putnext::Side;

use super::{Port, watches};
use crate::pipe::{End, Wire};
use crate::system::descriptor::Owned;
use crate::{Result, lock};

/// An end of a pipe, with a descriptor for it that is the library's own.
pub(crate) struct PipePort {
    pub end: Arc<End>,
    pub port: Arc<Port>,
    /// In a FIFO's stream: one for each of its files.
    opens: Mutex<Vec<Weak<Self>>>,
}

impl PipePort {
    /// The one that lasts as long as the stream. A FIFO must have a reader or a writer only while
    /// the program does, so there this is open for neither.
    pub(crate) fn for_stream(end: &Arc<End>, fd: c_int) -> Result<Arc<Self>> {
        let path = end.is_fifo().then(|| Owned::reopen(fd, libc::O_PATH));
        let path = path.transpose()?;
        Self::new(end, path.as_ref().map_or(fd, Owned::fd))
    }

    /// The one that a file of this stream holds, which is open on `fd`.
    pub(crate) fn for_file(self: &Arc<Self>, end: &Arc<End>, fd: c_int) -> Result<Arc<Self>> {
        if !end.is_fifo() {
            return Ok(self.clone());
        }
        let (new, mut opens) = (Self::new(end, fd)?, lock(&self.opens));
        opens.retain(|open| open.strong_count() > 0);
        opens.push(Arc::downgrade(&new));
        Ok(new)
    }

    /// The newest that this process can use for `side`. So a new open clears a hangup (H4).
    pub(super) fn for_side(self: &Arc<Self>, side: Side) -> Option<Arc<Self>> {
        let suits = |it: &Arc<Self>| it.port.is_ours() && it.end.check_access(side).is_ok();
        match self.end.is_fifo() {
            true => lock(&self.opens)
                .iter()
                .rev()
                .filter_map(Weak::upgrade)
                .find(suits),
            false => Some(self.clone()).filter(suits),
        }
    }

    /// One for output, even if no file is open for writing. A module may send at any time.
    pub(super) fn writer(self: &Arc<Self>) -> Option<Arc<Self>> {
        match self.for_side(Side::Write) {
            // A child's copy of its parent's output is the parent's to send.
            None if !self.port.is_ours() => None,
            None if self.end.is_fifo() => {
                let fd = Owned::reopen(self.port.fd(), libc::O_WRONLY).ok()?;
                Self::new(&self.end, fd.fd()).ok()
            }
            found => found.or(Some(self.clone())),
        }
    }

    /// Whether this is a FIFO that has had no writer since its newest reader opened it.
    pub(crate) fn awaits_writer(self: &Arc<Self>) -> bool {
        self.for_side(Side::Read)
            .is_some_and(|it| it.wire().awaits_first_writer())
    }

    pub(crate) fn wire(&self) -> Wire<'_> {
        self.end.with(self.port.fd())
    }

    fn new(end: &Arc<End>, fd: c_int) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            end: end.clone(),
            port: Port::of_pipe(fd)?,
            opens: Mutex::default(),
        }))
    }
}

impl Drop for PipePort {
    fn drop(&mut self) {
        watches::forget(&self.port);
    }
}
