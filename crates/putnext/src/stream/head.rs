//! The rest of the classic head: priorities, read modes, readiness, flushing and passing streams.

use std::future::poll_fn;
use std::time::Duration;

use super::{Stream, cooperate};
use crate::{ControlMode, End, Flush, Ioctl, Message, Priority, ReadMode, Ready, Result, Unread};

/// # Priorities, modes and events
impl Stream {
    /// Receives the next message, once that is of at least this priority (H22). `None` is the end
    /// of input, after which no such message can come. Cancelling this loses nothing.
    ///
    /// ```
    /// # use putnext::{Message, Priority, Stream};
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> putnext::Result<()> {
    /// let (a, b) = Stream::pipe();
    /// a.send("bulk").await?;
    /// a.send(Message::from("stop!").with_band(2)).await?;
    /// assert_eq!(b.recv_priority(Priority::Band(1)).await?.unwrap(), "stop!");
    /// # Ok(())
    /// # }
    /// ```
    #[doc(alias = "getpmsg")]
    pub async fn recv_priority(&self, least: Priority) -> Result<Option<Message>> {
        poll_fn(|cx| cooperate(cx, |cx| self.head.poll_recv_priority(cx, least))).await
    }

    /// Waits until the stream is ready for some of `asked`, or a direction in it has ended, and
    /// says which (H41-H43). Asking about input has a framer decode a frame, as
    /// [`peek`](Self::peek) does. Cancelling this changes nothing.
    #[doc(alias = "poll", alias = "I_SETSIG", alias = "I_GETSIG")]
    pub async fn ready(&self, asked: Ready) -> Result<Ready> {
        poll_fn(|cx| cooperate(cx, |cx| self.head.poll_ready(cx, asked))).await
    }

    /// Takes the next signal that a module has raised: the first byte of a
    /// [`PC_SIG`](crate::Kind::PC_SIG) message at once, or of a [`SIG`](crate::Kind::SIG) once the
    /// input before it has been read (H31). `None` is the end of input.
    ///
    /// Up to 64 are kept until they are taken. Cancelling this loses nothing.
    #[doc(alias = "S_MSG", alias = "SIGPOLL")]
    pub async fn recv_signal(&self) -> Result<Option<u8>> {
        poll_fn(|cx| cooperate(cx, |cx| self.head.poll_signal(cx))).await
    }

    /// What waits at the head: how much, in which bands, and whether the next message is marked.
    /// It takes time in proportion to the number of messages.
    pub fn unread(&self) -> Unread {
        self.head.unread()
    }

    /// How input ended, once all that came before that has been read. Unlike a read, this works
    /// while input is spliced, and it decodes nothing.
    pub fn input_end(&self) -> Option<End> {
        self.head.input_end()
    }

    /// How `AsyncRead` treats message boundaries and control parts.
    #[doc(alias = "I_GRDOPT")]
    pub fn read_modes(&self) -> (ReadMode, ControlMode) {
        self.head.read_modes()
    }

    /// Sets the [`read_modes`](Self::read_modes), for every clone.
    #[doc(alias = "I_SRDOPT")]
    pub fn set_read_modes(&self, read: ReadMode, control: ControlMode) -> Result<()> {
        self.head.set_read_modes(read, control)
    }

    /// Has each stage throw away the queued data that `flush` names (H38). On a pipe, this end's
    /// output is the other's input.
    #[doc(alias = "I_FLUSH", alias = "I_FLUSHBAND")]
    pub fn discard(&self, flush: Flush) -> Result<()> {
        self.head.discard(flush)
    }

    /// [`ioctl`](Self::ioctl), with this limit in place of [the stream's](crate::Options::ioctl_time).
    pub async fn ioctl_timeout<R: Ioctl>(&self, request: R, limit: Duration) -> Result<R::Reply> {
        self.head.ioctl_within(request, Some(limit)).await
    }
}

/// # Passing streams through a pipe
impl Stream {
    /// Gives the other end of this [pipe](Self::pipe) a clone of `stream`, waiting for room there.
    ///
    /// It goes straight to that head, past any modules and the data that they hold. If it is never
    /// received, the clone is dropped. If this is cancelled, nothing was sent.
    ///
    /// ```
    /// # use putnext::{Stream, driver::Echo};
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> putnext::Result<()> {
    /// let (acceptor, worker) = Stream::pipe();
    /// acceptor.send_stream(&Stream::with_driver(Echo)).await?;
    ///
    /// let connection = worker.recv_stream().await?.unwrap();
    /// connection.send("hello").await?;
    /// # Ok(())
    /// # }
    /// ```
    #[doc(alias = "I_SENDFD", alias = "I_FDINSERT")]
    pub async fn send_stream(&self, stream: &Stream) -> Result<()> {
        poll_fn(|cx| cooperate(cx, |cx| self.head.poll_pass(cx, &stream.head))).await
    }

    /// Receives a stream that was [sent](Self::send_stream). `None` is the end of input. If the
    /// next message is anything else, this fails and leaves it. Cancelling this loses nothing.
    #[doc(alias = "I_RECVFD")]
    pub async fn recv_stream(&self) -> Result<Option<Stream>> {
        let head = poll_fn(|cx| cooperate(cx, |cx| self.head.poll_take_passed(cx))).await?;
        Ok(head.map(Self::from_head))
    }
}
