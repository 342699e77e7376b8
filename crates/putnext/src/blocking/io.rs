//! The standard library's I/O: its sockets and files below a stream, and its traits above.

use std::future::poll_fn;
use std::io::{self, IoSlice, Read, Write};

use super::Stream;
use super::wait::wait;
use crate::{Result, Stage};

/// What [`Stream::new`] takes: a `TcpStream`, `UnixStream` or `File` of the standard library, or
/// a driver's [`Stage`].
pub trait Device: sealed::IntoDriver {}

impl<T: sealed::IntoDriver> Device for T {}

pub(super) mod sealed {
    use std::time::Duration;

    use crate::{Error, ErrorKind, Result, Stream};

    pub trait IntoDriver: Sized {
        fn into_driver(self) -> Result<crate::Stage>;

        fn reclaim(_: Stream, _: Option<Duration>) -> Result<(Self, bytes::Bytes)> {
            let text = "only a TcpStream or a UnixStream can be taken back";
            Err(Error::new(ErrorKind::Unsupported, text))
        }
    }
}

impl sealed::IntoDriver for Stage {
    fn into_driver(self) -> Result<Stage> {
        Ok(self)
    }
}

#[cfg(feature = "net")]
macro_rules! socket {
    ($ours:ty, $tokios:ty, $driver:ident) => {
        impl sealed::IntoDriver for $ours {
            fn into_driver(self) -> Result<Stage> {
                self.set_nonblocking(true)?;
                crate::driver::$driver::new().driver(self.try_into()?)
            }

            fn reclaim(
                stream: crate::Stream,
                limit: Option<std::time::Duration>,
            ) -> Result<(Self, bytes::Bytes)> {
                super::wait::runtime()?;
                let (socket, unread) = wait(limit, stream.into_inner::<$tokios>())?;
                let socket = socket.into_std()?;
                socket.set_nonblocking(false)?;
                Ok((socket, unread))
            }
        }
    };
}

#[cfg(feature = "net")]
socket!(std::net::TcpStream, tokio::net::TcpStream, Tcp);
#[cfg(all(unix, feature = "net"))]
socket!(std::os::unix::net::UnixStream, tokio::net::UnixStream, Unix);

#[cfg(feature = "fs")]
impl sealed::IntoDriver for std::fs::File {
    fn into_driver(self) -> Result<Stage> {
        crate::driver::File::driver(self)
    }
}

macro_rules! bytes {
    ($stream:ty) => {
        /// Reads by the stream's [modes](Stream::set_read_modes), and skips empty messages.
        impl Read for $stream {
            fn read(&mut self, mut buf: &mut [u8]) -> io::Result<usize> {
                let read = poll_fn(|cx| self.inner.head.poll_read(cx, &mut buf));
                Ok(wait(self.read_timeout, read)?)
            }
        }

        /// Each write is one message, of at most 64 KiB. `flush` is [`Stream::drain`].
        impl Write for $stream {
            fn write(&mut self, buf: &[u8]) -> io::Result<usize> {
                self.write_vectored(&[IoSlice::new(buf)])
            }

            fn write_vectored(&mut self, bufs: &[IoSlice]) -> io::Result<usize> {
                let write = poll_fn(|cx| self.inner.head.poll_write(cx, bufs));
                Ok(wait(self.write_timeout, write)?)
            }

            fn flush(&mut self) -> io::Result<()> {
                Ok(self.drain()?)
            }
        }
    };
}

bytes!(Stream);
bytes!(&Stream);
