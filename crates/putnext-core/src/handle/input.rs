//! A handle's calls that read.

use std::task::{Context, Poll, Waker, ready};

use bytes::BufMut;

use super::{Head, at_once, hand_back};
use crate::change::Changes;
use crate::head::StreamHead;
use crate::stack::{Stack, Wait};
use crate::vocabulary::{
    ControlMode, End, Error, ErrorKind, Message, Priority, ReadMode, Ready, Result, SendError,
    StreamIx, Unread,
};

impl Head {
    /// Takes the next message. `None` is the end of input.
    #[inline]
    pub fn poll_recv(&self, cx: &mut Context) -> Poll<Result<Option<Message>>> {
        self.recv(Some(cx.waker()))
    }

    /// Takes the next message, or fails with [`WouldBlock`](ErrorKind::WouldBlock).
    #[inline]
    pub fn try_recv(&self) -> Result<Option<Message>> {
        at_once(self.recv(None))
    }

    fn recv(&self, waker: Option<&Waker>) -> Poll<Result<Option<Message>>> {
        #[inline(never)]
        fn pull(
            head: &Head,
            stack: &mut Stack,
            changes: &mut Changes,
            waker: Option<&Waker>,
        ) -> Poll<Result<Option<Message>>> {
            head.poll_locked(stack, changes, waker, |head| head.recv(), wait_to_read)
        }
        self.enter(|stack, changes, s| {
            match (!self.must_wait(stack, None)).then(|| StreamHead::new(s, stack).recv_again()) {
                Some(Some(frame)) => Poll::Ready(Ok(Some(frame))),
                _ => pull(self, stack, changes, waker),
            }
        })?
    }

    /// Waits for a message, and adds it to `batch` with those that follow without waiting, up to
    /// `limit`. It gives their number, which is 0 at the end of input.
    pub fn poll_recv_many(
        &self,
        cx: &mut Context,
        batch: &mut Vec<Message>,
        limit: usize,
    ) -> Poll<Result<usize>> {
        if limit == 0 {
            return Poll::Ready(Err(Error::misuse("recv_many needs a limit of at least 1")));
        }
        self.poll(
            Some(cx.waker()),
            |head| head.recv_many(batch, limit),
            wait_to_read,
        )
    }

    /// Takes the next message once it is of at least this priority. `None` is the end of input.
    pub fn poll_recv_priority(
        &self,
        cx: &mut Context,
        least: Priority,
    ) -> Poll<Result<Option<Message>>> {
        self.poll(
            Some(cx.waker()),
            |head| head.recv_priority(least),
            wait_to_read,
        )
    }

    /// Gives a copy of the next message, and leaves it to be read.
    pub fn poll_peek(&self, cx: &mut Context) -> Poll<Result<Option<Message>>> {
        let peek = |head: &mut StreamHead| head.poll_input().map_ok(|()| head.front().cloned());
        self.poll(Some(cx.waker()), peek, wait_to_read)
    }

    /// Reads bytes, across messages. 0 is the end of input, or a `buf` with no room.
    pub fn poll_read(&self, cx: &mut Context, buf: &mut impl BufMut) -> Poll<Result<usize>> {
        let room = buf.remaining_mut();
        self.poll(
            Some(cx.waker()),
            |head| head.read(buf),
            |stack, s, waker| wait_for_bytes(stack, s, waker, room),
        )
    }

    /// Takes the next `len` bytes. A framer keeps them until it has them all. With no framer they
    /// gather at the head, and a caller that gives up must call [`return_gathered`](Self::return_gathered).
    pub fn poll_recv_exact(&self, cx: &mut Context, len: usize) -> Poll<Result<Message>> {
        self.poll(
            Some(cx.waker()),
            |head| head.recv_exact(len),
            |stack, s, waker| wait_for_bytes(stack, s, waker, len),
        )
    }

    /// Leaves what an unfinished [`poll_recv_exact`](Self::poll_recv_exact) has gathered to any read.
    pub fn return_gathered(&self) {
        _ = self.with_head(|head| head.return_gathered());
    }

    /// Takes the next message, which must be a passed stream. `None` is the end of input.
    pub fn poll_take_passed(&self, cx: &mut Context) -> Poll<Result<Option<Head>>> {
        let take = |head: &mut StreamHead| {
            ready!(head.poll_input())?;
            let passed = head.front().map(|msg| msg.value::<Head>().cloned());
            let text = "the next message is not a stream: take it with recv";
            let passed = passed
                .map(|passed| passed.ok_or_else(|| Error::misuse(text)))
                .transpose()?;
            Poll::Ready(head.take_input().map(|_| passed))
        };
        self.poll(Some(cx.waker()), take, wait_to_read)
    }

    /// Waits until the stream is ready for some of `asked`.
    pub fn poll_ready(&self, cx: &mut Context, asked: Ready) -> Poll<Result<Ready>> {
        let wait = |stack: &mut Stack, s, waker: &Waker| {
            for (side, wait) in [(Ready::READS, Wait::Input), (Ready::WRITES, Wait::Output)] {
                if !asked.and(side).is_empty() {
                    stack.wait_for(s, wait, waker);
                }
            }
        };
        self.poll(Some(cx.waker()), |head| head.poll_ready(asked), wait)
    }

    /// Takes the next signal that a module has raised. `None` once input has ended.
    pub fn poll_signal(&self, cx: &mut Context) -> Poll<Result<Option<u8>>> {
        self.poll_for(Wait::Input, cx, |stack, _, s| {
            StreamHead::new(s, stack).poll_signal()
        })
    }

    /// Returns input to the front of its band, to be read again or taken by the next push.
    pub fn put_back(&self, msg: Message) -> Result<(), SendError> {
        hand_back(msg, |slot| self.with_head(|head| head.put_back(slot))?)
    }

    /// What waits at the head.
    pub fn unread(&self) -> Unread {
        self.inspect(|head| head.unread_input())
    }

    /// How input ended, once it has all been read.
    pub fn input_end(&self) -> Option<End> {
        self.inspect(|head| head.input_end())
    }

    /// How a read of bytes treats boundaries and control parts.
    pub fn read_modes(&self) -> (ReadMode, ControlMode) {
        let modes = self.inspect(|head| head.modes());
        (modes.read, modes.control)
    }

    /// Sets the [`read_modes`](Self::read_modes).
    pub fn set_read_modes(&self, read: ReadMode, control: ControlMode) -> Result<()> {
        self.with_head(|head| {
            head.change_modes(|modes| (modes.read, modes.control) = (read, control))
        })
    }

    /// Has the driver read no more. What it has read still arrives, and then an error of kind
    /// [`Interrupted`](ErrorKind::Interrupted), unless input had already ended.
    pub fn stop_input(&self) -> Result<()> {
        let end = End::failed(Error::new(ErrorKind::Interrupted, "input was stopped"));
        self.enter(|stack, _, s| stack[s].check_usable().map(|()| stack.end_input(s, end)))?
    }
}

#[inline(never)]
fn wait_to_read(stack: &mut Stack, s: StreamIx, waker: &Waker) {
    stack.wait_for(s, Wait::Input, waker);
    stack.let_driver_wake(s);
}

fn wait_for_bytes(stack: &mut Stack, s: StreamIx, waker: &Waker, wanted: usize) {
    stack.wait_for(s, Wait::Input, waker);
    let mut head = StreamHead::new(s, stack);
    let modes = head.modes();
    head.announce_read(&modes, wanted);
    stack.let_driver_wake(s);
}
