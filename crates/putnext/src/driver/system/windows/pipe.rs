//! One direction of a pipe, or of a device that is no console.

use std::fs::File;
use std::io::{self, IoSlice, Read, Write};
use std::os::windows::io::{AsRawHandle, OwnedHandle};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use windows_sys::Win32::System::IO::CancelIoEx;

use crate::driver::system::threaded::{Blocking, Threaded};

/// What an anonymous pipe holds. A write returns only once all of it is in the pipe, so a larger
/// one would hide a slow reader's progress.
const PIPE_WRITE: usize = 4096;

pub(crate) struct Pipe {
    threaded: Threaded<File>,
    is_reading: bool,
}

impl Pipe {
    pub(super) fn new(handle: impl Into<OwnedHandle>) -> Self {
        Self {
            threaded: Threaded::new(handle.into().into()),
            is_reading: false,
        }
    }

    pub(super) fn poll_in(&mut self, cx: &mut Context, buf: &mut [u8]) -> Poll<io::Result<usize>> {
        let outcome = self.threaded.poll_read(cx, buf);
        self.is_reading = outcome.is_pending();
        outcome
    }

    pub(super) fn poll_out(
        &mut self,
        cx: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        self.threaded.poll_write(cx, parts)
    }
}

impl Drop for Pipe {
    /// A read that was left waiting would keep the pipe open, and take the next reader's input.
    fn drop(&mut self) {
        if self.is_reading {
            // SAFETY: the handle is open, and no pointer is given.
            unsafe { CancelIoEx(self.threaded.device.as_raw_handle(), std::ptr::null()) };
        }
    }
}

impl Blocking for File {
    fn read(self: &Arc<Self>, buf: &mut [u8]) -> io::Result<usize> {
        match Arc::strong_count(self) {
            1 => Ok(0),
            _ => Read::read(&mut &**self, buf),
        }
    }

    fn write(self: &Arc<Self>, bytes: &[u8]) -> io::Result<usize> {
        Write::write(&mut &**self, bytes)
    }

    fn largest_write(&self) -> usize {
        PIPE_WRITE
    }
}

impl AsyncRead for Pipe {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buf: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let read = self.poll_in(cx, buf.initialize_unfilled());
        read.map_ok(|len| buf.advance(len))
    }
}

/// After `Pending`, it must be offered the same bytes again.
impl AsyncWrite for Pipe {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context, buf: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(buf)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        self.poll_out(cx, parts)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
