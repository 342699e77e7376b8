//! Making a stream of a device, and taking the device back.

use std::any::{Any, type_name};
use std::time::Duration;

use bytes::{BufMut, Bytes, BytesMut};
use putnext_core::host::Head;
use tokio::io::{AsyncRead, AsyncWrite, DuplexStream};

use super::{Stream, nested, wrapped};
use crate::driver::Io;
use crate::{Engine, ErrorKind, MessageList, Options, Result};

const LINGER: Duration = Duration::from_secs(1);

/// # From a device, and back to it
impl Stream {
    /// A stream on a socket, or on anything else that reads and writes bytes.
    ///
    /// | The device is | It is driven |
    /// |---|---|
    /// | tokio's `TcpStream` or `UnixStream` | By the real driver, with its defaults, if the feature `net` is on |
    /// | Another stream, or a wrapper that flushes one, such as hyper's `Upgraded` | By a task |
    /// | Anything else | By [`Io`], with a [linger](Io::linger) of 1 s unless it is a `DuplexStream` |
    ///
    /// Only the real drivers know what was delivered. With any other, a [`close`](Self::close)
    /// that succeeds says that the device took everything, and was flushed and shut down.
    ///
    /// # Panics
    /// Outside a tokio runtime.
    pub fn new(io: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) -> Self {
        Self::with_options(io, Options::new())
    }

    /// [`new`](Self::new), with options.
    ///
    /// ```
    /// # use putnext::{ErrorKind, Options, Stream};
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() {
    /// # let (socket, _peer) = tokio::io::duplex(64);
    /// let stream = Stream::with_options(socket, Options::new().max_message(4));
    /// assert_eq!(stream.send("hello").await.unwrap_err().kind(), ErrorKind::TooLarge);
    /// # let stream = Stream::with_options(Stream::pipe().0, Options::new().max_message(4));
    /// # assert_eq!(stream.send("hello").await.unwrap_err().kind(), ErrorKind::TooLarge);
    /// # }
    /// ```
    ///
    /// # Panics
    /// Outside a tokio runtime.
    pub fn with_options(
        io: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        options: Options,
    ) -> Self {
        let mut io = match cast::<_, Self>(io) {
            Ok(lower) => return nested::on(lower, options),
            Err(io) => io,
        };
        #[cfg(feature = "net")]
        {
            io = match sockets::driver(io) {
                Ok(driver) => return Engine::new().stream(driver, options),
                Err(io) => io,
            };
        }
        // A pipe in memory has no reset that could destroy output, so close need not wait.
        let linger = match (&io as &dyn Any).is::<DuplexStream>() {
            true => Duration::ZERO,
            false => LINGER,
        };
        match wrapped::stream_inside(&mut io) {
            Some(lower) => wrapped::on(io, lower, options),
            None => Engine::new().stream(Io::new(io).linger(linger), options),
        }
    }

    /// Gives back the device, once all output has been written to it, and the bytes that were read
    /// from it and not consumed. The stream is then closed, for every clone.
    ///
    /// ```
    /// # use putnext::{Stream, modules::Lines};
    /// # use tokio::io::{AsyncWriteExt, DuplexStream};
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> std::io::Result<()> {
    /// # let (socket, mut peer) = tokio::io::duplex(64);
    /// # peer.write_all(b"OK\nrest").await?;
    /// let stream = Stream::new(socket);
    /// stream.push(Lines::new()).await?;
    /// assert_eq!(stream.recv().await?.unwrap(), "OK");
    /// let (socket, unread) = stream.into_inner::<DuplexStream>().await?;
    /// assert_eq!(unread, "rest");
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// It [pops](Self::pop) every module first, and fails as that does. If the device is not a `T`,
    /// or is built on another stream, it fails with [`Unsupported`](ErrorKind::Unsupported) and
    /// changes nothing: keep a clone if you would then go on. It also fails if the device has
    /// reported a failure, such as a reset, since it would not report that again.
    pub async fn into_inner<T>(self) -> Result<(T, Bytes)>
    where
        T: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        #[cfg(feature = "net")]
        if let Some(taken) = sockets::take(&self).await? {
            return Ok(taken);
        }
        let taken = self.take_driver(Head::take_driver::<Io<T>>).await;
        let (driver, unread) = taken.map_err(|error| match error.kind() {
            ErrorKind::Unsupported => error.context(format!("no {} to give", type_name::<T>())),
            _ => error,
        })?;
        Ok((driver.into_inner(), unread))
    }

    /// The address of the peer of a TCP or UDP socket. It is short for the ioctl
    /// [`GetPeerAddr`](crate::driver::GetPeerAddr).
    #[cfg(feature = "net")]
    pub async fn peer_addr(&self) -> Result<std::net::SocketAddr> {
        self.ioctl(crate::driver::GetPeerAddr).await
    }

    /// Pops every module, and takes the driver with `take`, which is `Head::take_driver` for its type.
    async fn take_driver<T>(
        &self,
        take: impl Fn(&Head) -> Result<Option<(T, MessageList)>>,
    ) -> Result<(T, Bytes)> {
        let held = self.exclusive().await?;
        loop {
            if let Some((driver, input)) = take(&held.head)? {
                let mut unread = BytesMut::new();
                let data = input.into_iter().filter(|msg| msg.is_data());
                data.for_each(|msg| unread.put(msg));
                return Ok((driver, unread.freeze()));
            }
            match held.modules().is_empty() {
                true => held.drain().await?,
                false => drop(held.pop().await?),
            }
        }
    }
}

/// Gives `value` as a `U`, if that is its type.
fn cast<T: Any, U: Any>(value: T) -> Result<U, T> {
    let mut slot = Some(value);
    let same = (&mut slot as &mut dyn Any).downcast_mut::<Option<U>>();
    (same.and_then(Option::take)).ok_or_else(|| slot.expect("only a U is taken"))
}

#[cfg(feature = "net")]
mod sockets {
    use std::any::{Any, TypeId};
    use std::task::Poll;

    use bytes::Bytes;
    use tokio::net::TcpStream;
    #[cfg(unix)]
    use tokio::net::UnixStream;

    use super::cast;
    use crate::driver::{Tcp, take_socket};
    use crate::{Error, Module, Queue, Result, Stage, Stream};

    /// The real driver, if `io` is a socket.
    pub(super) fn driver<T: Any>(io: T) -> Result<Stage, T> {
        let driver = match cast(io) {
            Ok(tcp) => Tcp::new().driver(tcp),
            #[cfg(unix)]
            Err(io) => crate::driver::Unix::new().driver(cast(io)?),
            #[cfg(windows)]
            Err(io) => return Err(io),
        };
        Ok(driver.unwrap_or_else(|error| Unusable(error).into()))
    }

    /// The socket, if a `T` is one and the stream has the real driver for it.
    pub(super) async fn take<T: Any>(stream: &Stream) -> Result<Option<(T, Bytes)>> {
        let is_tcp = TypeId::of::<T>() == TypeId::of::<TcpStream>();
        match stream.snapshot().stages.last().map(|driver| &*driver.name) {
            Some("tcp") if is_tcp => {}
            #[cfg(unix)]
            Some("unix") if TypeId::of::<T>() == TypeId::of::<UnixStream>() => {}
            _ => return Ok(None),
        }
        let (fd, unread) = match stream.take_driver(take_socket).await {
            Err(error) if error.kind() == crate::ErrorKind::Unsupported => return Ok(None),
            taken => taken?,
        };
        let socket = match is_tcp {
            #[cfg(unix)]
            false => cast(UnixStream::from_std(fd.into())?).ok(),
            _ => cast(TcpStream::from_std(fd.into())?).ok(),
        };
        Ok(socket.map(|socket| (socket, unread)))
    }

    /// Stands in for a driver that could not be made, so that the stream's first call says why.
    struct Unusable(Error);

    impl Module for Unusable {
        fn name(&self) -> std::borrow::Cow<'static, str> {
            "socket".into()
        }

        fn open(&mut self, _: &mut Queue) -> Poll<Result<()>> {
            Poll::Ready(Err(self.0.clone()))
        }
    }
}
