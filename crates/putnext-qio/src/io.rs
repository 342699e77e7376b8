//! The I/O traits of `std` and tokio.

use core::task::{Poll, Waker};
use std::io::{self, BufRead, ErrorKind, Read, Write};

use crate::blocking::keep_waiting;
use crate::{Error, MAX_BLOCK, Mode, Reader, WriteError, Writer};

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error {
            Error::Full | Error::Empty => ErrorKind::WouldBlock,
            Error::HungUp(_) => ErrorKind::BrokenPipe,
            Error::TimedOut => ErrorKind::TimedOut,
            Error::OutOfMemory => ErrorKind::OutOfMemory,
        };
        Self::new(kind, error)
    }
}

impl From<WriteError> for io::Error {
    fn from(failure: WriteError) -> Self {
        failure.error.into()
    }
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        block(self, |reader, waker| reader.read_bytes(waker, buffer))
    }
}

impl BufRead for Reader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        block(self, Self::fill)?;
        Ok(self.held())
    }

    fn consume(&mut self, n: usize) {
        self.skip(n);
    }
}

impl Write for Writer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if bytes.is_empty() {
            return Ok(0);
        }
        Ok(self.queue().write(&bytes[..bytes.len().min(MAX_BLOCK)])?)
    }

    /// Other waiting writers cannot come between the bytes, except in message mode.
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        let most = if self.queue().mode() == Mode::Message {
            MAX_BLOCK
        } else {
            usize::MAX
        };
        for piece in bytes.chunks(most) {
            self.queue().write(piece)?;
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn block<T>(
    reader: &mut Reader,
    mut poll: impl FnMut(&mut Reader, Option<&Waker>) -> Poll<T>,
) -> io::Result<T> {
    if let Poll::Ready(value) = poll(reader, None) {
        return Ok(value);
    }
    let shared = reader.queue().shared.clone();
    Ok(keep_waiting(None, Some(&shared.ring), |waker| {
        poll(reader, waker).map(Ok)
    })?)
}

#[cfg(feature = "tokio")]
mod with_tokio {
    use core::pin::Pin;
    use core::task::{Context, Poll, ready};
    use std::io;

    use tokio::io::{AsyncBufRead, AsyncRead, AsyncWrite, ReadBuf};

    use crate::{MAX_BLOCK, Reader, Reason, Writer};

    /// A thread at the other end may keep the queue ready for ever, and other tasks must still run.
    fn cooperate<T>(
        cx: &mut Context<'_>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        let budget = ready!(tokio::task::coop::poll_proceed(cx));
        poll(cx).map(|result| {
            budget.made_progress();
            result
        })
    }

    impl AsyncRead for Reader {
        fn poll_read(
            self: Pin<&mut Self>,
            cx: &mut Context<'_>,
            buffer: &mut ReadBuf<'_>,
        ) -> Poll<io::Result<()>> {
            // Bounded, because a huge uninitialised buffer would be zeroed for every read.
            let room = buffer.initialize_unfilled_to(buffer.remaining().min(MAX_BLOCK));
            let n = ready!(cooperate(cx, |cx| self.get_mut().poll_read(cx, room)));
            buffer.advance(n);
            Poll::Ready(Ok(()))
        }
    }

    impl AsyncBufRead for Reader {
        fn poll_fill_buf(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<&[u8]>> {
            let reader = self.get_mut();
            ready!(cooperate(cx, |cx| reader.fill(Some(cx.waker()))));
            Poll::Ready(Ok(reader.held()))
        }

        fn consume(self: Pin<&mut Self>, n: usize) {
            self.get_mut().skip(n);
        }
    }

    impl AsyncWrite for Writer {
        fn poll_write(
            self: Pin<&mut Self>,
            cx: &mut Context<'_>,
            bytes: &[u8],
        ) -> Poll<io::Result<usize>> {
            cooperate(cx, |cx| self.get_mut().poll_write(cx, bytes)).map_err(io::Error::from)
        }

        fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
            Poll::Ready(Ok(()))
        }

        fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
            self.queue().hang_up_if_open(Reason::default());
            Poll::Ready(Ok(()))
        }
    }
}
