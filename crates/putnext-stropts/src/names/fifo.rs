//! `/dev/streams/fifo/N`: a kernel FIFO, and the memory and sockets that all its openers share.

use std::sync::{Arc, Weak};

use super::Names;
use crate::Result;
use crate::pipe::{End, Identity};
use crate::system::descriptor::Owned;
use crate::system::{alarm, process};

/// Each process that has the FIFO open has all of this, so any can serve the next opener.
pub(crate) struct Fifo {
    pub minor: u32,
    pub listener: Owned,
    pub parts: Arc<[Owned; 3]>,
    pub opens: Vec<Weak<End>>,
}

impl Fifo {
    pub(crate) fn new(minor: u32, listener: Owned, parts: [Owned; 3]) -> Self {
        Self {
            minor,
            listener,
            parts: Arc::new(parts),
            opens: Vec::new(),
        }
    }
}

impl Names {
    pub(crate) fn answer_join(
        &self,
        name: Identity,
        user: libc::uid_t,
    ) -> Option<Result<Vec<Owned>>> {
        let fifo = self.fifos.get(&name)?;
        if user != 0 && user != process::user() {
            return Some(Err(libc::EACCES));
        }
        let fds = fifo.parts.iter().chain([&fifo.listener]);
        Some(fds.map(|it| Owned::private_copy(it.fd())).collect())
    }

    pub(crate) fn drop_closed_fifos(&mut self) {
        self.fifos.retain(|_, fifo| {
            fifo.opens.retain(|end| end.strong_count() > 0);
            let is_used = !fifo.opens.is_empty() || Arc::strong_count(&fifo.parts) > 1;
            if !is_used {
                // The thread is polling the listener, which keeps that open.
                alarm::wake();
            }
            is_used
        });
    }
}
