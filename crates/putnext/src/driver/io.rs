use std::borrow::Cow;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::device::Device;
use super::port::Port;
use crate::{End, Message, Module, Queue};

/// The driver for anything that reads and writes bytes: a socket, a pipe, a terminal.
///
/// It reads only while the stream has room, and holds no buffer while idle. It writes all that is
/// queued in as few calls as it can, without copying large messages, and flushes whenever it has
/// written everything.
///
/// ```no_run
/// # use putnext::{Engine, Options, driver::Io};
/// # async fn connect() -> std::io::Result<()> {
/// let socket = tokio::net::TcpStream::connect("127.0.0.1:7000").await?;
/// let stream = Engine::new().stream(Io::new(socket).named("tcp"), Options::new());
/// # Ok(())
/// # }
/// ```
///
/// The device is polled inside the engine, so it must not itself be built on a
/// [`Stream`](crate::Stream). [`Stream::new`](crate::Stream::new) takes a bare one.
#[derive(Debug)]
pub struct Io<T>(Port<Plain<T>>);

#[derive(Debug)]
struct Plain<T>(T);

impl<T> Io<T> {
    /// A driver for `device`.
    pub fn new(device: T) -> Self {
        Self(Port::new("io", Plain(device)))
    }

    /// Sets what errors and statistics call the driver.
    #[must_use]
    pub fn named(mut self, name: &'static str) -> Self {
        self.0.name = name;
        self
    }

    /// The device, for a driver that wraps this one to add ioctls.
    pub fn get_ref(&self) -> &T {
        &self.0.device.0
    }

    /// The device. Reading or writing it directly puts bytes out of order.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.0.device.0
    }
}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Module for Io<T> {
    fn name(&self) -> Cow<'static, str> {
        self.0.name()
    }

    fn read_service(&mut self, q: &mut Queue) {
        self.0.read_service(q);
    }

    #[inline]
    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        self.0.write_put(q, msg);
    }

    fn write_service(&mut self, q: &mut Queue) {
        self.0.write_service(q);
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        self.0.write_end(q, end);
    }
}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Device for Plain<T> {
    fn poll_read(&mut self, cx: &mut Context, buf: &mut [u8]) -> Poll<io::Result<usize>> {
        let mut buf = ReadBuf::new(buf);
        let outcome = Pin::new(&mut self.0).poll_read(cx, &mut buf);
        outcome.map_ok(|()| buf.filled().len())
    }

    fn poll_write(&mut self, cx: &mut Context, parts: &[IoSlice]) -> Poll<io::Result<usize>> {
        match parts {
            [only] => Pin::new(&mut self.0).poll_write(cx, only),
            _ => Pin::new(&mut self.0).poll_write_vectored(cx, parts),
        }
    }

    fn poll_flush(&mut self, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_end(&mut self, _: &mut Queue, cx: &mut Context, _: &End) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}
