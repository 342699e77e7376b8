//! Reading a conversation to the byte.

use crate::{Error, ErrorKind, Message, Result, Stream};

/// The most that a peer may say in one preamble.
const MAX_HEARD: usize = 32 * 1024;
/// How much of the peer's text an error quotes.
const QUOTED: usize = 200;

/// Reads from a stream, and when dropped returns to it whatever was received and not consumed.
pub(super) struct Talk<'a> {
    stream: &'a Stream,
    /// What errors call the other end, such as "the proxy".
    peer: &'static str,
    rest: Option<Message>,
    heard: usize,
}

impl<'a> Talk<'a> {
    pub(super) fn new(stream: &'a Stream, peer: &'static str) -> Self {
        Self {
            stream,
            peer,
            rest: None,
            heard: 0,
        }
    }

    pub(super) async fn say(&self, bytes: impl AsRef<[u8]>) -> Result<()> {
        Ok(self.stream.send(bytes.as_ref()).await?)
    }

    /// The next byte, without consuming it. `None` is the end of input.
    pub(super) async fn peek(&mut self) -> Result<Option<u8>> {
        loop {
            if let Some(&byte) = self.rest.as_ref().and_then(|rest| rest.chunk().first()) {
                return Ok(Some(byte));
            }
            match self.stream.recv().await? {
                Some(msg) => self.rest = Some(msg).filter(|msg| msg.is_data() && !msg.is_empty()),
                None => return Ok(None),
            }
        }
    }

    /// The next byte, with no limit on how many there may be.
    pub(super) async fn next(&mut self) -> Result<Option<u8>> {
        let byte = self.peek().await?;
        if let (Some(_), Some(rest)) = (byte, &mut self.rest) {
            rest.advance(1);
        }
        // A spent message would pin its buffer for as long as the peer takes.
        self.rest.take_if(|rest| rest.is_empty());
        Ok(byte)
    }

    /// Bytes up to the first with which `is_whole` accepts them.
    pub(super) async fn until(&mut self, is_whole: impl Fn(&[u8]) -> bool) -> Result<Vec<u8>> {
        let (peer, mut bytes) = (self.peer, Vec::new());
        while !is_whole(&bytes) {
            if self.heard == MAX_HEARD {
                let text = format!("{peer} has sent over {MAX_HEARD} bytes, and is not done");
                return Err(Error::new(ErrorKind::TooLarge, text));
            }
            self.heard += 1;
            let Some(byte) = self.next().await? else {
                let text = match bytes.is_empty() {
                    true => format!("{peer} closed the connection"),
                    false => format!("{peer} closed the connection after {}", quote(&bytes)),
                };
                return Err(Error::new(ErrorKind::Truncated, text));
            };
            bytes.push(byte);
        }
        Ok(bytes)
    }

    pub(super) async fn exactly(&mut self, len: usize) -> Result<Vec<u8>> {
        self.until(|bytes| bytes.len() == len).await
    }

    /// An error that quotes `consumed` and what came with it, as not being `protocol`.
    pub(super) fn is_not(&self, protocol: &str, consumed: &[u8]) -> Error {
        let rest = self.rest.as_ref().map_or(&[][..], Message::chunk);
        let sample = quote(&[consumed, &rest[..rest.len().min(QUOTED)]].concat());
        Error::protocol(format!(
            "{} sent {sample}, which is not {protocol}",
            self.peer
        ))
    }
}

impl Drop for Talk<'_> {
    fn drop(&mut self) {
        if let Some(rest) = self.rest.take() {
            // It came from this stream, which refuses it only once nobody can read.
            _ = self.stream.put_back(rest);
        }
    }
}

/// Runs a conversation without which the stream must not be used. If it fails or is cancelled,
/// output is cut off, or what another task is waiting to send would go to the wrong ears.
pub(super) async fn or_abort(held: &Stream, talk: impl Future<Output = Result<()>>) -> Result<()> {
    struct Abort<'a>(&'a Stream, Result<()>);

    impl Drop for Abort<'_> {
        fn drop(&mut self) {
            if let Err(error) = &self.1 {
                _ = self.0.abort(error.clone());
            }
        }
    }

    let cancelled = Error::new(ErrorKind::Interrupted, "the preamble was cancelled");
    let mut abort = Abort(held, Err(cancelled));
    abort.1 = talk.await;
    abort.1.clone()
}

/// The start of the peer's words, made safe for a log.
pub(super) fn quote(text: &[u8]) -> String {
    let text = text.trim_ascii_end();
    format!("\"{}\"", text[..text.len().min(QUOTED)].escape_ascii())
}
