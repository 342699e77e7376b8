//! Conversations that come before a connection's real protocol: proxies, dialling, STARTTLS, and
//! telling protocols apart.
//!
//! Each is an async function that has [sole use](crate::Stream::exclusive) of a stream while it
//! runs. It consumes exactly its own bytes, so the next read, or the next module pushed, gets the
//! very next one.
//!
//! ```no_run
//! use putnext::preamble::{self, Chat};
//!
//! # async fn example(stream: putnext::Stream) -> putnext::Result<()> {
//! preamble::socks(&stream, "modems.example.org", 2001, None).await?;
//! Chat::new().send("ATD123\r").expect("CONNECT\r\n").abort("BUSY").run(&stream).await?;
//! stream.push(putnext::modules::Hdlc::new()).await?;
//! # Ok(())
//! # }
//! ```
//!
//! Those that take no time limit wait for as long as the peer does, so give them one with
//! `tokio::time::timeout`. In a stack string they have the stream's
//! [`open_time`](crate::Options::open_time). If a proxy or STARTTLS fails or is cancelled, the
//! stream refuses output, and is fit only to be closed. After a [`Chat`], another may be tried.

mod chat;
#[cfg(feature = "connect")]
mod connect;
mod route;
mod socks;
#[cfg(feature = "tls")]
mod starttls;
mod talk;

use std::fmt;

pub use chat::Chat;
#[cfg(feature = "connect")]
pub use connect::connect;
pub use route::{Match, route};
pub use socks::socks;
#[cfg(feature = "tls")]
pub use starttls::StartTls;

use crate::{Error, ErrorKind};

/// A user's name and password, for a proxy.
#[derive(Clone)]
pub struct Login {
    user: String,
    password: Vec<u8>,
}

impl Login {
    /// Both go to the proxy in the clear, unless there is TLS below.
    pub fn new(user: impl Into<String>, password: impl Into<Vec<u8>>) -> Self {
        let (user, password) = (user.into(), password.into());
        Self { user, password }
    }
}

/// Never shows the password.
impl fmt::Debug for Login {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Login").field(&self.user).finish()
    }
}

/// Whether `host` could be a name or an address, and so cannot add anything to a request.
pub(crate) fn is_host(host: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
    let is_name = (1..=255).contains(&host.len()) && host.bytes().all(is_allowed);
    is_name || host.parse::<std::net::Ipv6Addr>().is_ok()
}

fn check_host(host: &str) -> crate::Result<()> {
    match is_host(host) {
        true => Ok(()),
        false => Err(misuse(format!("{host:?} is not a host name or an address"))),
    }
}

fn misuse(text: impl Into<std::borrow::Cow<'static, str>>) -> Error {
    Error::new(ErrorKind::Misuse, text)
}
