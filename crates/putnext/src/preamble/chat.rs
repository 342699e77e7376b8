//! Sending a command and waiting for its answer, as to a modem or at a login prompt.

use std::fmt;
use std::time::Duration;

use super::talk::{Talk, quote};
use crate::{Error, ErrorKind, Result, Stream};

/// Long enough for a modem to dial and connect.
const TIME: Duration = Duration::from_secs(45);
/// How much of what was heard last an error quotes.
const QUOTED: usize = 80;

/// One step of a dialogue: it sends, and then consumes input up to the end of what it expects.
///
/// ```
/// # use putnext::preamble::Chat;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> putnext::Result<()> {
/// # let (stream, modem) = putnext::Stream::pipe();
/// # modem.send("ATD123\r\r\nCONNECT\r\n~").await?;
/// let dial = Chat::new().send("ATD123\r").expect("CONNECT\r\n").abort("BUSY");
/// dial.run(&stream).await?;
/// assert_eq!(stream.recv().await?.unwrap(), "~");
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
#[must_use]
pub struct Chat {
    send: Vec<u8>,
    is_secret: bool,
    expect: Vec<u8>,
    aborts: Vec<Vec<u8>>,
    time: Duration,
}

impl Chat {
    /// A step that sends nothing and expects nothing.
    pub fn new() -> Self {
        Self {
            send: Vec::new(),
            is_secret: false,
            expect: Vec::new(),
            aborts: Vec::new(),
            time: TIME,
        }
    }

    /// Adds to what is sent.
    pub fn send(mut self, bytes: impl AsRef<[u8]>) -> Self {
        self.send.extend(bytes.as_ref());
        self
    }

    /// [`send`](Self::send), after which no error quotes the peer, who may have echoed it.
    pub fn send_secret(mut self, bytes: impl AsRef<[u8]>) -> Self {
        self.is_secret = true;
        self.send(bytes)
    }

    /// Sets what to wait for.
    pub fn expect(mut self, bytes: impl AsRef<[u8]>) -> Self {
        self.expect = bytes.as_ref().into();
        self
    }

    /// Adds an answer that fails the step, if it comes first.
    pub fn abort(mut self, bytes: impl AsRef<[u8]>) -> Self {
        let bytes = Some(bytes.as_ref()).filter(|bytes| !bytes.is_empty());
        self.aborts.extend(bytes.map(Vec::from));
        self
    }

    /// Sets how long the step may take, from sending to the end of the reply. The default is 45 s.
    pub fn reply_time(mut self, time: Duration) -> Self {
        self.time = time;
        self
    }

    /// Takes the step.
    pub async fn run(&self, stream: &Stream) -> Result<()> {
        let held = stream.exclusive().await?;
        let (mut talk, mut heard) = (Talk::new(&held, "the peer"), Vec::new());
        let stepping = tokio::time::timeout(self.time, self.step(&mut talk, &mut heard));
        let (kind, why) = match stepping.await {
            Ok(Ok(true)) => return Ok(()),
            Ok(Err(error)) => return Err(error),
            Ok(Ok(false)) => (ErrorKind::Truncated, "input ended".into()),
            Err(_) => (ErrorKind::TimedOut, format!("{:?} passed", self.time)),
        };
        let last = match heard[heard.len().saturating_sub(QUOTED)..] {
            [] => "; nothing came".into(),
            _ if self.is_secret => String::new(),
            ref last => format!("; the last that came was \"{}\"", last.escape_ascii()),
        };
        let text = format!("{why} with no \"{}\"{last}", self.expect.escape_ascii());
        Err(Error::new(kind, text))
    }

    /// Says whether the answer came before the end. `heard` keeps the last of the input.
    async fn step(&self, talk: &mut Talk<'_>, heard: &mut Vec<u8>) -> Result<bool> {
        if !self.send.is_empty() {
            talk.say(&self.send).await?;
        }
        let lengths = self.aborts.iter().map(Vec::len);
        let keep = lengths.fold(self.expect.len().max(QUOTED), usize::max);
        while !heard.ends_with(&self.expect) {
            let Some(byte) = talk.next().await? else {
                return Ok(false);
            };
            if heard.len() == 2 * keep {
                heard.drain(..keep);
            }
            heard.push(byte);
            if let Some(abort) = self.aborts.iter().find(|abort| heard.ends_with(abort)) {
                return Err(Error::protocol(format!("the peer said {}", quote(abort))));
            }
        }
        Ok(true)
    }
}

impl Default for Chat {
    fn default() -> Self {
        Self::new()
    }
}

/// Never shows what is sent, which may be a password.
impl fmt::Debug for Chat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let expect = self.expect.escape_ascii().to_string();
        let mut fields = f.debug_struct("Chat");
        fields.field("expect", &expect).finish_non_exhaustive()
    }
}
