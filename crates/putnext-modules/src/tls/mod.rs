//! TLS 1.2 and 1.3, on rustls.

mod certificate;
mod connection;
mod explain;
mod identity;
mod info;
mod options;
mod pem;
mod prepared;
mod records;
mod session;
mod trust;

use std::fmt;
use std::task::Poll;

use putnext_core::{Error, ErrorKind, IoctlCall, Message, Module, Queue, Result, Side};

pub use info::{GetTlsInfo, TlsInfo};
pub use options::TlsOptions;
pub use prepared::{TlsClient, TlsServer};

use crate::filter::{Filter, Transform, delegate_to_filter};
use connection::Connection;
use session::Session;

/// One end of a TLS connection. Make it with [`Tls::client`], [`TlsClient::module`] or
/// [`TlsServer::module`].
///
/// The push completes with the handshake, for which it has the stream's
/// [`open_time`](putnext_core::Options::open_time). It may come at any point in a connection, and
/// takes all unread input as TLS (G1). A handshake that fails, or is cancelled, fails the whole
/// stream, so that nothing can go on in the clear by mistake.
///
/// Input ends cleanly only at the peer's close_notify. To go back to plain bytes, `finish`, read
/// to the end, and pop: the next byte read is the first after that alert (G2).
///
/// ```no_run
/// # use putnext_modules::Tls;
/// let module = Tls::client("example.org")?;
/// # Ok::<(), putnext_core::Error>(())
/// ```
pub struct Tls {
    filter: Filter<Session>,
    warning: Option<Error>,
}

impl Tls {
    /// A client that checks the server against `name` and the system's roots, which are read once.
    pub fn client(name: &str) -> Result<Self> {
        TlsClient::shared()?.module(name)
    }

    /// Sets whether input may end with no close_notify, as it does with many servers. **Anyone on
    /// the path can then cut the data short unnoticed**, so the protocol above should mark its own
    /// end. An end inside a record is still an error.
    #[must_use]
    pub fn allow_eof(mut self, on: bool) -> Self {
        self.filter.transform.allows_eof = on;
        self
    }

    fn new(connection: Connection, warning: Option<Error>) -> Self {
        Self {
            filter: Filter::new("tls", Session::new(connection)),
            warning,
        }
    }
}

impl Module for Tls {
    delegate_to_filter!();

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        if let Some(warning) = self.warning.take() {
            q.warn(warning);
        }
        let session = &mut self.filter.transform;
        if session.is_open {
            let text = "a module serves one connection: make a new one";
            return Poll::Ready(Err(Error::new(ErrorKind::Misuse, text)));
        }
        let outcome = session.handshake(q);
        let (bytes, memory) = session.held(Side::Read);
        q.set_held(bytes, memory);
        let failure = match (outcome, q.interruption()) {
            (Ok(true), _) => {
                session.is_open = true;
                return Poll::Ready(Ok(()));
            }
            (Ok(false), None) => return Poll::Pending,
            (Ok(false), Some(why)) => explain::interrupted(why, session.has_heard()),
            (Err(error), _) => error,
        };
        q.fail(failure.clone());
        Poll::Ready(Err(failure))
    }

    #[inline]
    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        match IoctlCall::<GetTlsInfo>::try_from(msg) {
            Ok(call) => call.answer(q, Ok(self.filter.transform.info())),
            Err(msg) => self.filter.write_put(q, msg),
        }
    }
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls").finish_non_exhaustive()
    }
}

fn misuse(why: impl ToString) -> Error {
    Error::new(ErrorKind::Misuse, why.to_string())
}
