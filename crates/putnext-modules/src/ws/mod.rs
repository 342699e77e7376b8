//! WebSocket (RFC 6455), with permessage-deflate (RFC 7692).

mod close;
mod closing;
mod connection;
mod decode;
mod deflate;
mod encode;
mod frame;
mod handshake;
mod lookout;
mod options;
mod text;

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;
use std::task::{Poll, ready};

pub use close::{SetWebSocketClose, WebSocketClose};
use connection::Connection;
use handshake::{Agreed, Handshake};
use options::Settings;
pub use options::WebSocketOptions;
use putnext_core::{Demand, End, Error, ErrorKind, Ioctl, Message, Module, Queue, Result, TimerId};

/// One end of a WebSocket. One message on the stream is one message on the wire. Make it with
/// [`client`](Self::client), [`server`](Self::server) or [`WebSocketOptions`].
///
/// The push completes with the handshake. Each message received is marked
/// [`TEXT`](putnext_core::Flags::TEXT) or [`BINARY`](putnext_core::Flags::BINARY), and one that is
/// sent with such a mark keeps it. Messages are decoded only as they are read, so the module can be
/// popped after any of them (G3), but pings are answered as they arrive.
///
/// Input ends cleanly only at a Close with the code 1000, 1001 or none. The end of output sends
/// Close, and closing the stream waits for the peer's.
///
/// ```
/// # use putnext_modules::WebSocket;
/// let module = WebSocket::client("example.org", "/chat")?;
/// # Ok::<(), putnext_core::Error>(())
/// ```
#[doc(alias = "ws")]
pub struct WebSocket {
    settings: Arc<Settings>,
    state: State,
}

enum State {
    Opening(Box<Handshake>),
    /// The handshake was done elsewhere.
    Agreed(Agreed),
    Open(Box<Connection>),
}

/// Asks the topmost [`WebSocket`] of a stream for its [`WebSocketInfo`].
#[derive(Clone, Copy, Debug)]
pub struct GetWebSocketInfo;

impl Ioctl for GetWebSocketInfo {
    type Reply = WebSocketInfo;
}

/// What the handshake agreed, and how the peer took its leave.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WebSocketInfo {
    /// The path and query of the request, if this module did the handshake.
    pub path: Option<String>,
    /// The subprotocol, if both ends named one.
    pub protocol: Option<String>,
    /// Whether messages may be compressed.
    pub deflate: bool,
    /// The peer's Close, once input has got that far.
    pub close: Option<WebSocketClose>,
}

impl WebSocket {
    /// A client with the default options: see [`WebSocketOptions::client`].
    pub fn client(host: &str, path: &str) -> Result<Self> {
        WebSocketOptions::new().client(host, path)
    }

    /// A server with the default options. It serves any path, and refuses every web page.
    pub fn server() -> Self {
        Self {
            settings: Arc::default(),
            state: State::Opening(Handshake::server(None).into()),
        }
    }

    fn connection(&mut self) -> Option<&mut Connection> {
        match &mut self.state {
            State::Open(connection) => Some(connection),
            _ => None,
        }
    }
}

impl Module for WebSocket {
    fn name(&self) -> Cow<'static, str> {
        "ws".into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        let misuse = |text: String| Poll::Ready(Err(Error::new(ErrorKind::Misuse, text)));
        let limit = q.max_message();
        if let Some(max) = self.settings.max.filter(|&max| max > limit) {
            return misuse(format!(
                "messages of {max} bytes are over the stream's limit of {limit}"
            ));
        }
        let (agreed, rest, end) = match &mut self.state {
            State::Open(_) => {
                return misuse("a module serves one connection: make a new one".into());
            }
            State::Agreed(agreed) => (std::mem::take(agreed), None, None),
            State::Opening(handshake) => {
                let outcome = ready!(handshake.poll(q, &self.settings));
                let rest = handshake.take_rest();
                q.set_held(0, 0);
                match outcome {
                    Ok(agreed) => (agreed, rest, handshake.end.take()),
                    Err(error) => {
                        // Or what another task is waiting to send would go out bare.
                        q.fail(error.clone());
                        return Poll::Ready(Err(error));
                    }
                }
            }
        };
        q.set_framed();
        q.set_demand(Demand::WhenRoom);
        self.state = State::Open(Connection::new(q, &self.settings, agreed).into());
        rest.into_iter().for_each(|rest| self.read_put(q, rest));
        end.into_iter().for_each(|end| self.read_end(q, end));
        Poll::Ready(Ok(()))
    }

    #[inline]
    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        match &mut self.state {
            State::Open(connection) => connection.read_put(q, msg),
            State::Opening(handshake) if msg.is_data() => handshake.add(q, &msg),
            _ => q.put_next(msg),
        }
    }

    fn read_service(&mut self, q: &mut Queue) {
        if let Some(connection) = self.connection() {
            connection.read(q);
        }
    }

    fn read_end(&mut self, q: &mut Queue, end: End) {
        match &mut self.state {
            State::Open(connection) => connection.read_end(q, end),
            State::Opening(handshake) => handshake.end = Some(end),
            State::Agreed(_) => q.end_next(end),
        }
    }

    #[inline]
    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        match self.connection() {
            Some(connection) => connection.write_put(q, msg),
            None => q.put_next(msg),
        }
    }

    fn write_service(&mut self, q: &mut Queue) {
        if let Some(connection) = self.connection() {
            connection.write(q);
        }
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        match self.connection() {
            Some(connection) => connection.write_end(q, end),
            None => q.end_next(end),
        }
    }

    fn timer(&mut self, q: &mut Queue, id: TimerId) {
        if let Some(connection) = self.connection() {
            connection.timer(q, id);
        }
    }

    fn finish(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        Poll::Ready(self.connection().map_or(Ok(()), |open| open.finish(q)))
    }

    fn check_pop(&mut self, q: &mut Queue) -> Result<()> {
        self.connection().map_or(Ok(()), |open| open.check_pop(q))
    }

    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        match self.connection() {
            Some(connection) if q.is_closing() => connection.close(q),
            Some(connection) => Poll::Ready(connection.leave(q)),
            None => Poll::Ready(Ok(())),
        }
    }
}

impl fmt::Debug for WebSocket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WebSocket").finish_non_exhaustive()
    }
}
