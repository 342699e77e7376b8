//! Sending and receiving something other than one message: many, or so many bytes.

use std::future::poll_fn;

use super::{Stream, cooperate};
use crate::{Message, Result, SendError};

/// # Many messages, or so many bytes
impl Stream {
    /// Receives the next `len` bytes as they are, past the framer on top, which stays. It suits a
    /// body whose length a line or header has given.
    ///
    /// ```
    /// # use putnext::{Stream, modules::Lines};
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> putnext::Result<()> {
    /// # let (stream, peer) = Stream::pipe();
    /// stream.push(Lines::new()).await?;
    /// peer.send("PUT 3\na\nbQUIT\n").await?;
    /// assert_eq!(stream.recv().await?.unwrap(), "PUT 3");
    /// assert_eq!(stream.recv_exact(3).await?, "a\nb");
    /// assert_eq!(stream.recv().await?.unwrap(), "QUIT");
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// It touches input only, so it works while output is backed up. The framer's limit does not
    /// apply, but [the stream's](crate::Options::max_message) does: read a longer body in parts.
    /// It fails with [`Truncated`](crate::ErrorKind::Truncated) if input ends first, and with
    /// [`Inexact`](crate::ErrorKind::Inexact) where a pop would. Cancelling this loses nothing.
    pub async fn recv_exact(&self, len: usize) -> Result<Message> {
        let mut unfinished = Unfinished(Some(self));
        let bytes = poll_fn(|cx| cooperate(cx, |cx| self.head.poll_recv_exact(cx, len))).await?;
        unfinished.0 = None;
        Ok(bytes)
    }

    /// Sends bytes as they are, in their turn, past the framer on top, whose limit does not apply.
    /// It is otherwise as [`send`](Self::send). To keep a header and its body together while other
    /// tasks send, make the stream [exclusive](Self::exclusive) for both.
    pub async fn send_raw(&self, bytes: impl Into<Message>) -> Result<(), SendError> {
        let mut slot = Some(bytes.into());
        match (self.send_raw_from(&mut slot).await, slot) {
            (Err(error), Some(msg)) => Err(SendError::new(msg, error)),
            _ => Ok(()),
        }
    }

    pub(crate) async fn send_raw_from(&self, slot: &mut Option<Message>) -> Result<()> {
        poll_fn(|cx| cooperate(cx, |cx| self.head.poll_send_raw(cx, slot))).await
    }

    /// Waits for a message, and adds it to `batch` with those that can follow at once: at most
    /// `limit`, and about 256 KiB. It gives their number, which is 0 at the end of input.
    ///
    /// It is quicker than as many calls of [`recv`](Self::recv). Nothing is decoded beyond the
    /// last message, so a pop is as exact. An error waits for the next call if messages came
    /// before it. Cancelling this loses nothing.
    pub async fn recv_many(&self, batch: &mut Vec<Message>, limit: usize) -> Result<usize> {
        poll_fn(|cx| cooperate(cx, |cx| self.head.poll_recv_many(cx, batch, limit))).await
    }

    /// Sends every message of `batch`, in order, and in as few writes as it can.
    ///
    /// Each leaves `batch` at the moment that it is sent, so after an error or a cancellation the
    /// rest are still there, and a refused one is first (G12).
    pub async fn send_many(&self, batch: &mut Vec<Message>) -> Result<()> {
        poll_fn(|cx| cooperate(cx, |cx| self.head.poll_send_many(cx, batch))).await
    }
}

/// A stream whose read of so many bytes has not finished, and so must give them back.
struct Unfinished<'a>(Option<&'a Stream>);

impl Drop for Unfinished<'_> {
    fn drop(&mut self) {
        self.0.inspect(|stream| stream.head.return_gathered());
    }
}
