//! The settings from which modules are made.

use std::sync::Arc;
use std::time::Duration;

use putnext_core::{Error, ErrorKind, Result};

use super::handshake::{self, Agreed, Handshake};
use super::{State, WebSocket};

/// Headers that the handshake writes itself, or that would give it a body.
const RESERVED: [&str; 9] = [
    "connection",
    "content-length",
    "sec-websocket-accept",
    "sec-websocket-extensions",
    "sec-websocket-key",
    "sec-websocket-protocol",
    "sec-websocket-version",
    "transfer-encoding",
    "upgrade",
];

/// The settings of a [`WebSocket`], which many connections can share.
///
/// ```
/// # use putnext_modules::WebSocketOptions;
/// let options = WebSocketOptions::new().protocols(["chat"]).text(true).deflate(true);
/// let client = options.client("example.org", "/chat")?;
/// let server = options.origin("https://example.org").server()?;
/// # Ok::<(), putnext_core::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct WebSocketOptions(Arc<Settings>);

#[derive(Clone, Default)]
pub(super) struct Settings {
    pub path: Option<String>,
    pub protocols: Vec<String>,
    pub headers: Vec<(String, String)>,
    pub origins: Vec<String>,
    pub text: bool,
    pub deflate: bool,
    pub max: Option<usize>,
    pub ping: Option<Duration>,
    pub linger: Duration,
    pub answer_time: Option<Duration>,
}

/// # Settings
impl WebSocketOptions {
    /// The defaults: binary messages, and no compression, pings or subprotocol.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets whether a message is sent as text, unless it is marked
    /// [`TEXT`](putnext_core::Flags::TEXT) or [`BINARY`](putnext_core::Flags::BINARY) itself. If an
    /// unmarked one ends inside a character, that character goes with the next.
    pub fn text(self, on: bool) -> Self {
        self.with(|settings| settings.text = on)
    }

    /// Sets whether messages are compressed (RFC 7692), if the peer agrees.
    pub fn deflate(self, on: bool) -> Self {
        self.with(|settings| settings.deflate = on)
    }

    /// Sets the subprotocols, best first. If the two ends have none in common, they go on without.
    pub fn protocols<P: Into<String>>(self, protocols: impl IntoIterator<Item = P>) -> Self {
        self.with(|settings| settings.protocols = protocols.into_iter().map(P::into).collect())
    }

    /// Adds a header to a client's request, or to a server's answer.
    pub fn header(self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.with(|settings| settings.headers.push((name.into(), value.into())))
    }

    /// Lets web pages from `origin`, such as `https://example.org`, call a server; `*` is any.
    /// Otherwise it refuses every request with an `Origin`, since any page that its user visits
    /// could send one. A client sends the first as its own.
    pub fn origin(self, origin: impl Into<String>) -> Self {
        self.with(|settings| settings.origins.push(origin.into()))
    }

    /// Makes a server refuse every other path, whatever the query.
    pub fn path(self, path: impl Into<String>) -> Self {
        self.with(|settings| settings.path = Some(path.into()))
    }

    /// Sets the largest message received, once inflated. The default, and the most that it can be,
    /// is the stream's [`max_message`](putnext_core::Options::max_message).
    pub fn max(self, bytes: usize) -> Self {
        self.with(|settings| settings.max = Some(bytes))
    }

    /// Sends a ping this often, and fails the stream if three in a row bring no input.
    pub fn ping(self, period: Option<Duration>) -> Self {
        self.with(|settings| settings.ping = period.filter(|period| !period.is_zero()))
    }

    /// Sets how long the peer must be silent, after a shutdown, before Close is sent. Most servers
    /// drop their replies on Close. The default is no wait. With one, read while shutting down.
    pub fn linger(self, time: Duration) -> Self {
        self.with(|settings| settings.linger = time)
    }

    /// Sets how long output may pause, once the peer has sent Close, before that is answered with
    /// ours. Output that goes on for five times as long is cut. The default is 1 s.
    pub fn answer_time(self, time: Duration) -> Self {
        self.with(|settings| settings.answer_time = Some(time))
    }

    fn with(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(Arc::make_mut(&mut self.0));
        self
    }
}

/// # Making modules
impl WebSocketOptions {
    /// The module for one connection to `host`, which has its `:PORT` unless that is the usual one.
    /// `path` may have a query. It fails if any text could not stand in a request.
    pub fn client(&self, host: &str, path: &str) -> Result<WebSocket> {
        self.check()?;
        if host.is_empty() || !host.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(misuse(format!("{host:?} is not a host")));
        }
        let handshake = Handshake::client(&self.0, host, encode_path(path)?)?;
        Ok(self.module(State::Opening(handshake.into())))
    }

    /// The module for one connection from a client.
    pub fn server(&self) -> Result<WebSocket> {
        self.check()?;
        let path = self.0.path.as_deref().map(encode_path).transpose()?;
        Ok(self.module(State::Opening(Handshake::server(path).into())))
    }

    /// For a program whose HTTP server, such as hyper, has read the request. From the request's
    /// headers, it gives those of a `101` response, and the module to push once that has been sent.
    /// After an error, answer `400`.
    ///
    /// ```
    /// # use putnext_modules::WebSocketOptions;
    /// let request = [
    ///     ("Connection", "Upgrade"),
    ///     ("Upgrade", "websocket"),
    ///     ("Sec-WebSocket-Version", "13"),
    ///     ("Sec-WebSocket-Key", "AAECAwQFBgcICQoLDA0ODw=="),
    /// ];
    /// let (response, module) = WebSocketOptions::new().upgraded_server(request)?;
    /// assert!(response.iter().any(|(name, _)| name == "Sec-WebSocket-Accept"));
    /// # Ok::<(), putnext_core::Error>(())
    /// ```
    pub fn upgraded_server<N: AsRef<str>, V: AsRef<[u8]>>(
        &self,
        request: impl IntoIterator<Item = (N, V)>,
    ) -> Result<(Vec<(String, String)>, WebSocket)> {
        self.check()?;
        let request: Vec<_> = request.into_iter().collect();
        let headers = request.iter().map(|(name, value)| httparse::Header {
            name: name.as_ref(),
            value: value.as_ref(),
        });
        let answered = handshake::answer(&self.0, &headers.collect::<Vec<_>>());
        let (response, agreed) = answered.map_err(|refusal| refusal.error())?;
        Ok((response, self.module(State::Agreed(agreed))))
    }

    /// The module for a client whose handshake an HTTP library has done, with no extension.
    pub fn upgraded_client(&self) -> WebSocket {
        self.module(State::Agreed(Agreed {
            is_client: true,
            ..Agreed::default()
        }))
    }

    fn module(&self, state: State) -> WebSocket {
        let settings = self.0.clone();
        WebSocket { settings, state }
    }

    /// No text of the user's may add a line to a request.
    fn check(&self) -> Result<()> {
        let is_token = |text: &str| {
            let allowed =
                |byte: u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte);
            !text.is_empty() && text.bytes().all(allowed)
        };
        let is_line = |text: &str| !text.contains(|c: char| c.is_control() && c != '\t');
        if let Some(protocol) = self.0.protocols.iter().find(|one| !is_token(one)) {
            return Err(misuse(format!("{protocol:?} is not a subprotocol's name")));
        }
        if let Some(origin) = self.0.origins.iter().find(|one| !is_line(one)) {
            return Err(misuse(format!("{origin:?} is not an origin")));
        }
        for (name, value) in &self.0.headers {
            let why = if !is_token(name) {
                "is not a header's name"
            } else if RESERVED.iter().any(|own| own.eq_ignore_ascii_case(name)) {
                "is a header that the handshake decides"
            } else if !is_line(value) {
                "has a control character in its value"
            } else {
                continue;
            };
            return Err(misuse(format!("{name:?} {why}")));
        }
        Ok(())
    }
}

/// Leaves out the headers, which may hold a secret.
impl std::fmt::Debug for Settings {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = f.debug_struct("Settings");
        fields.field("protocols", &self.protocols);
        fields.field("origins", &self.origins);
        fields.finish_non_exhaustive()
    }
}

/// Encodes what may not stand in a URL, as a browser would. A `%` is taken to be encoding already.
fn encode_path(path: &str) -> Result<String> {
    if !path.starts_with('/') || path.contains(char::is_control) {
        let text = format!("{path:?} is not a path: it starts with /, and is one line");
        return Err(misuse(text));
    }
    let encode = |byte: u8| match byte.is_ascii_graphic() && !b"\"#<>".contains(&byte) {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    Ok(path.bytes().map(encode).collect())
}

fn misuse(text: String) -> Error {
    Error::new(ErrorKind::Misuse, text)
}
