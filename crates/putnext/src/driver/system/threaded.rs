//! Reading and writing what can only block, on a thread.

use std::io::{self, IoSlice, Read};
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use super::worker::Worker;

/// The most that a terminal is given at once, so that a slow one is seen to make progress.
pub(super) const TERMINAL_WRITE: usize = 1024;

/// A call that holds the only reference has been given up, and may return at once.
pub(crate) trait Blocking: Send + Sync + 'static {
    fn read(self: &Arc<Self>, buf: &mut [u8]) -> io::Result<usize>;

    fn write(self: &Arc<Self>, bytes: &[u8]) -> io::Result<usize>;

    fn largest_write(&self) -> usize;
}

/// One direction of a device.
pub(crate) struct Threaded<T> {
    pub device: Arc<T>,
    /// Gives the bytes that it read or wrote.
    pub worker: Worker<Vec<u8>>,
    unread: io::Cursor<Vec<u8>>,
}

impl<T: Blocking> Threaded<T> {
    pub(super) fn new(device: T) -> Self {
        Self {
            device: Arc::new(device),
            worker: Worker::new(),
            unread: io::Cursor::default(),
        }
    }

    pub(super) fn poll_read(
        &mut self,
        cx: &mut Context,
        buf: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        if self.unread.position() == self.unread.get_ref().len() as u64 {
            let (device, size) = (self.device.clone(), buf.len());
            let read = move || {
                let mut bytes = vec![0; size];
                let len = device.read(&mut bytes)?;
                bytes.truncate(len);
                Ok(bytes)
            };
            self.unread = io::Cursor::new(ready!(self.worker.poll(cx, || read))?);
        }
        Poll::Ready(self.unread.read(buf))
    }

    /// After `Pending`, it must be offered the same bytes again.
    pub(super) fn poll_write(
        &mut self,
        cx: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let make = || {
            let (device, mut bytes) = (self.device.clone(), Vec::new());
            let limit = device.largest_write();
            for part in parts {
                bytes.extend_from_slice(&part[..part.len().min(limit - bytes.len())]);
            }
            move || {
                let len = device.write(&bytes)?;
                bytes.truncate(len);
                Ok(bytes)
            }
        };
        self.worker.poll(cx, make).map_ok(|written| written.len())
    }
}
