//! Streams for programs that use threads, and no async runtime.
//!
//! ```
//! # #[cfg(feature = "net")]
//! # fn main() -> std::io::Result<()> {
//! use putnext::{blocking::Stream, modules::Lines};
//! # use std::io::Write;
//! # let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
//! # let address = listener.local_addr()?;
//!
//! let stream = Stream::new(std::net::TcpStream::connect(address)?)?;
//! # listener.accept()?.0.write_all(b"SIZE 3\nabc")?;
//! stream.push(Lines::new())?;
//! assert_eq!(stream.recv()?.unwrap(), "SIZE 3");
//!
//! assert_eq!(stream.recv_exact(3)?, "abc");
//! # Ok(())
//! # }
//! # #[cfg(not(feature = "net"))] fn main() {}
//! ```
//!
//! Modules run on the thread that calls. One background thread, started by the first stream and
//! shared by all, watches devices and timers.

mod exclusive;
mod io;
mod typed;
mod wait;

use std::time::Duration;

pub use exclusive::Exclusive;
pub use io::Device;
pub use typed::Typed;
use wait::{at_once, runtime, wait};

use crate::{
    ControlMode, Engine, Error, Flush, Ioctl, Message, Options, Priority, ReadMode, Ready, Result,
    SendError, Snapshot, Stage, Unread,
};

/// A [`Stream`](crate::Stream) whose calls block. Each makes the promises of its async namesake,
/// and one that times out is as that one cancelled.
///
/// It also implements `Read` and `Write`, by reference too. Clones share one stream, and any
/// number of threads may use it at once. Dropping the last waits for the stream to close, so that
/// a program which then exits loses no output; [`close`](Self::close) says how that went.
#[derive(Clone, Debug)]
pub struct Stream {
    inner: crate::Stream,
    read_timeout: Option<Duration>,
    write_timeout: Option<Duration>,
}

/// # Opening and closing
impl Stream {
    /// A stream on a standard socket or file, or on a [`Stage`].
    pub fn new(device: impl Device) -> Result<Self> {
        Self::with_options(device, Options::new())
    }

    /// [`new`](Self::new), with options.
    pub fn with_options(device: impl Device, options: Options) -> Result<Self> {
        Self::open(async { Ok(Engine::new().stream(device.into_driver()?, options)) })
    }

    /// A stream on any [driver](crate::driver).
    pub fn with_driver(driver: impl Into<Stage>) -> Result<Self> {
        Self::new(driver.into())
    }

    /// Waits for any async way of opening a stream: a driver's `connect`, a stack string, a
    /// multiplexor's channel, a named device.
    ///
    /// ```
    /// # use putnext::{Devices, blocking, driver::Echo};
    /// let devices = Devices::new();
    /// devices.add("echo", |_| Ok(Echo))?;
    /// let stream = blocking::Stream::open(devices.open("echo", 0))?;
    /// # Ok::<(), putnext::Error>(())
    /// ```
    pub fn open(opening: impl Future<Output = Result<crate::Stream>>) -> Result<Self> {
        runtime()?;
        let inner = wait(None, opening)?;
        wait(None, inner.opened())?;
        Ok(inner.into())
    }

    /// Two streams, each of which reads what the other writes.
    pub fn pipe() -> Result<(Self, Self)> {
        let _entered = runtime()?.enter();
        let (a, b) = crate::Stream::pipe();
        Ok((a.into(), b.into()))
    }

    /// See [`crate::Stream::into_inner`]. It gives back a `TcpStream` or `UnixStream` of the
    /// standard library, in blocking mode.
    pub fn into_inner<T: Device>(self) -> Result<(T, bytes::Bytes)> {
        T::reclaim(self.inner.clone(), self.write_timeout)
    }

    /// See [`crate::Stream::peer_addr`].
    #[cfg(feature = "net")]
    pub fn peer_addr(&self) -> Result<std::net::SocketAddr> {
        wait(None, self.inner.peer_addr())
    }

    /// The same stream, for async code.
    pub fn as_async(&self) -> &crate::Stream {
        &self.inner
    }

    /// Limits each later call on this handle that waits for input. There is no limit at first.
    pub fn set_read_timeout(&mut self, limit: Option<Duration>) {
        self.read_timeout = limit;
    }

    /// Limits each later call on this handle that waits to send, drain or shut down. Pushes, pops,
    /// ioctls and closes have their limits in [`Options`].
    pub fn set_write_timeout(&mut self, limit: Option<Duration>) {
        self.write_timeout = limit;
    }
}

/// # Calls with a time limit of their own
impl Stream {
    /// See [`crate::Stream::send`].
    pub fn send(&self, msg: impl Into<Message>) -> Result<(), SendError> {
        self.send_within(msg.into(), self.write_timeout)
    }

    /// Sends a message, or hands it back with [`TimedOut`](crate::ErrorKind::TimedOut).
    pub fn send_timeout(&self, msg: impl Into<Message>, limit: Duration) -> Result<(), SendError> {
        self.send_within(msg.into(), Some(limit))
    }

    /// See [`crate::Stream::send_raw`].
    pub fn send_raw(&self, bytes: impl Into<Message>) -> Result<(), SendError> {
        let mut slot = Some(bytes.into());
        match (
            wait(self.write_timeout, self.inner.send_raw_from(&mut slot)),
            slot,
        ) {
            (Err(error), Some(msg)) => Err(SendError::new(msg, error)),
            _ => Ok(()),
        }
    }

    /// Receives the next message, or fails with [`TimedOut`](crate::ErrorKind::TimedOut).
    pub fn recv_timeout(&self, limit: Duration) -> Result<Option<Message>> {
        wait(Some(limit), self.inner.recv())
    }

    /// See [`crate::Stream::ready`]. It has the read or the write timeout, by what is asked, or the
    /// shorter of the two.
    pub fn ready(&self, asked: Ready) -> Result<Ready> {
        let (read, write) = (self.read_timeout, self.write_timeout);
        let limits = [
            (Ready::READ, read),
            (Ready::READ_BAND, read),
            (Ready::READ_HIGH, read),
            (Ready::WRITE, write),
            (Ready::WRITE_BAND, write),
        ];
        let limits = limits.into_iter().filter(|&(it, _)| asked.contains(it));
        let limit = limits.filter_map(|(_, limit)| limit).min();
        wait(limit, self.inner.ready(asked))
    }

    /// [`ready`](Self::ready), or [`TimedOut`](crate::ErrorKind::TimedOut).
    pub fn ready_timeout(&self, asked: Ready, limit: Duration) -> Result<Ready> {
        wait(Some(limit), self.inner.ready(asked))
    }

    /// See [`crate::Stream::ioctl`].
    pub fn ioctl<R: Ioctl>(&self, request: R) -> Result<R::Reply> {
        wait(None, self.inner.ioctl(request))
    }

    /// See [`crate::Stream::ioctl_timeout`].
    pub fn ioctl_timeout<R: Ioctl>(&self, request: R, limit: Duration) -> Result<R::Reply> {
        wait(None, self.inner.ioctl_timeout(request, limit))
    }

    fn send_within(&self, msg: Message, limit: Option<Duration>) -> Result<(), SendError> {
        let mut slot = Some(msg);
        match (wait(limit, self.inner.send_from(&mut slot)), slot) {
            (Err(error), Some(msg)) => Err(SendError::new(msg, error)),
            _ => Ok(()),
        }
    }
}

/// Mirrors async calls. Each names the field that holds its time limit, if it has one.
macro_rules! waiting {
    ($($name:ident($($arg:ident: $ty:ty),*) -> $output:ty $(, $limit:ident)?;)*) => {$(
        #[doc = concat!("See [`crate::Stream::", stringify!($name), "`].")]
        pub fn $name(&self, $($arg: $ty),*) -> Result<$output> {
            wait(None$(.or(self.$limit))?, self.inner.$name($($arg),*))
        }
    )*};
}

/// Mirrors calls that never wait.
macro_rules! immediate {
    ($($name:ident($($arg:ident: $ty:ty),*) -> $output:ty;)*) => {$(
        #[doc = concat!("See [`crate::Stream::", stringify!($name), "`].")]
        pub fn $name(&self, $($arg: $ty),*) -> $output {
            at_once(|| self.inner.$name($($arg),*))
        }
    )*};
}

/// # The other calls
impl Stream {
    waiting! {
        recv() -> Option<Message>, read_timeout;
        recv_exact(len: usize) -> Message, read_timeout;
        recv_many(batch: &mut Vec<Message>, limit: usize) -> usize, read_timeout;
        send_many(batch: &mut Vec<Message>) -> (), write_timeout;
        recv_priority(least: Priority) -> Option<Message>, read_timeout;
        peek() -> Option<Message>, read_timeout;
        recv_signal() -> Option<u8>, read_timeout;
        writable(band: u8) -> (), write_timeout;
        drain() -> (), write_timeout;
        shutdown() -> (), write_timeout;
        push(module: impl Into<Stage>) -> ();
        replace(module: impl Into<Stage>) -> Stage;
        pop() -> Stage;
        force_pop() -> Stage;
        finish() -> ();
        close() -> ();
        force_close() -> ();
    }

    immediate! {
        try_send(msg: impl Into<Message>) -> Result<(), SendError>;
        try_recv() -> Result<Option<Message>>;
        put_back(msg: impl Into<Message>) -> Result<(), SendError>;
        discard(flush: Flush) -> Result<()>;
        abort(error: impl Into<Error>) -> Result<()>;
        stop_input() -> Result<()>;
        set_close_time(time: Duration) -> Result<()>;
        raise_max_message(bytes: usize) -> Result<()>;
        read_modes() -> (ReadMode, ControlMode);
        set_read_modes(read: ReadMode, control: ControlMode) -> Result<()>;
        unread() -> Unread;
        input_end() -> Option<crate::End>;
        modules() -> Vec<String>;
        snapshot() -> Snapshot;
    }

    /// See [`crate::Stream::send_stream`].
    pub fn send_stream(&self, stream: &Self) -> Result<()> {
        wait(self.write_timeout, self.inner.send_stream(&stream.inner))
    }

    /// See [`crate::Stream::recv_stream`].
    pub fn recv_stream(&self) -> Result<Option<Self>> {
        Ok(wait(self.read_timeout, self.inner.recv_stream())?.map(Self::from))
    }

    /// See [`crate::Stream::forward_to`].
    pub fn forward_to(&self, to: &Self) -> Result<u64> {
        wait(None, self.inner.forward_to(&to.inner))
    }
}

/// See [`crate::splice`].
pub fn splice(a: &Stream, b: &Stream) -> Result<(u64, u64)> {
    wait(None, crate::splice(&a.inner, &b.inner))
}

/// The stream stays on the runtime that opened it, so that must be running on another thread.
impl From<crate::Stream> for Stream {
    fn from(inner: crate::Stream) -> Self {
        Self {
            inner,
            read_timeout: None,
            write_timeout: None,
        }
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        if self.inner.head.is_last_handle() && !std::thread::panicking() {
            _ = self.close();
        }
    }
}
