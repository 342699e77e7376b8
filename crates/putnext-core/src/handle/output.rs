//! A handle's calls that write.

use std::collections::VecDeque;
use std::ops::Deref;
use std::task::{Context, Poll, Waker, ready};

use super::{Head, at_once, hand_back, retry};
use crate::change::Changes;
use crate::head::StreamHead;
use crate::stack::{Post, Stack, Wait};
use crate::vocabulary::{End, Error, Flush, Message, Result, SendError, StreamIx};

impl Head {
    /// Sends the message in `slot` if there is room in its band. Unless this succeeds, the
    /// message stays in `slot`.
    #[inline]
    pub fn poll_send(&self, cx: &mut Context, slot: &mut Option<Message>) -> Poll<Result<()>> {
        self.send(Some(cx.waker()), slot)
    }

    /// Sends `msg`, or hands it back with [`WouldBlock`](crate::ErrorKind::WouldBlock).
    #[inline]
    pub fn try_send(&self, msg: Message) -> Result<(), SendError> {
        hand_back(msg, |slot| at_once(self.send(None, slot)))
    }

    fn send(&self, waker: Option<&Waker>, slot: &mut Option<Message>) -> Poll<Result<()>> {
        self.poll(waker, |head| head.send(slot), wait_to_write)
    }

    /// As [`poll_send`](Self::poll_send), but a framer on top passes the bytes on as they are.
    pub fn poll_send_raw(&self, cx: &mut Context, slot: &mut Option<Message>) -> Poll<Result<()>> {
        self.poll(Some(cx.waker()), |head| head.send_raw(slot), wait_to_write)
    }

    /// Sends messages from the front of `batch` while there is room, and removes them from it.
    pub fn poll_send_many(&self, cx: &mut Context, batch: &mut Vec<Message>) -> Poll<Result<()>> {
        let mut rest = VecDeque::from(std::mem::take(batch));
        let send = |head: &mut StreamHead| {
            while let mut slot @ Some(_) = rest.pop_front() {
                let outcome = head.send(&mut slot);
                slot.into_iter().for_each(|msg| rest.push_front(msg));
                ready!(outcome)?;
            }
            Poll::Ready(Ok(()))
        };
        let outcome = self.poll(Some(cx.waker()), send, wait_to_write);
        *batch = rest.into();
        outcome
    }

    /// Waits for room in a band. Scheduled work is done only if there is none.
    pub fn poll_writable(&self, cx: &mut Context, band: u8) -> Poll<Result<()>> {
        self.engine().enter(|stack, changes| {
            if self.must_wait(stack, Some(cx.waker())) {
                return Poll::Pending;
            }
            let room = retry(stack, changes, |stack, _| {
                StreamHead::new(self.ix(), stack).poll_room(band)
            });
            if room.is_pending() {
                wait_to_write(stack, self.ix(), cx.waker());
            }
            room
        })?
    }

    /// Sends `msg` after [`poll_writable`](Self::poll_writable), without testing for room again.
    /// Service procedures are left for a later call or the runner, so that a run of messages can
    /// be written together. If a change to the stack has begun since, `msg` waits for it.
    pub fn feed(&self, msg: Message) -> Result<(), SendError> {
        hand_back(msg, |slot| {
            self.engine().enter(|stack, _| {
                let must_wait = self.must_wait(stack, None);
                StreamHead::new(self.ix(), stack).feed(slot, must_wait)
            })?
        })
    }

    /// Sends a copy of the first bytes of `parts` as one message, and says how many.
    pub fn poll_write<B: Deref<Target = [u8]>>(
        &self,
        cx: &mut Context,
        parts: &[B],
    ) -> Poll<Result<usize>> {
        self.poll(Some(cx.waker()), |head| head.write(parts), wait_to_write)
    }

    /// Puts a handle to `stream` on the queue of the pipe's other head, once that has room.
    pub fn poll_pass(&self, cx: &mut Context, stream: &Head) -> Poll<Result<()>> {
        let pass = |head: &mut StreamHead| {
            head.check_writable()?;
            if stream.engine() == self.engine() && head.far_end() == Some(stream.ix()) {
                // It would hold itself open for ever.
                return Poll::Ready(Err(Error::misuse(
                    "an end of a pipe cannot be passed to itself",
                )));
            }
            head.pass(|| stream.clone())
        };
        self.poll(Some(cx.waker()), pass, wait_to_write)
    }

    /// Sends a flush down the stream (H38).
    pub fn discard(&self, flush: Flush) -> Result<()> {
        let discard = |head: &mut StreamHead| {
            head.return_gathered();
            Poll::Ready(
                head.check_usable()
                    .map(|()| head.send_control(flush.into())),
            )
        };
        at_once(self.poll(None, discard, wait_to_write))
    }

    /// Waits until all that was sent has left the driver.
    pub fn poll_flush(&self, cx: &mut Context) -> Poll<Result<()>> {
        self.poll_backlog_below(cx, 1).map_ok(drop)
    }

    /// Waits until the backlog of output is below `limit`, and gives it. It is a measure for
    /// telling progress, roughly in bytes, and is 0 only once all has left the driver.
    pub fn poll_backlog_below(&self, cx: &mut Context, limit: usize) -> Poll<Result<usize>> {
        self.poll_output(cx, limit.saturating_sub(1), |stack, _, s| {
            Some(stack.backlog(s)).filter(|&backlog| backlog < limit)
        })
    }

    /// Ends output, behind all that was sent, and waits until the driver has told its device.
    pub fn poll_shutdown(&self, cx: &mut Context) -> Poll<Result<()>> {
        self.poll_output(cx, 0, |stack, changes, s| {
            // The holder of exclusive use who ends output has finished the change.
            changes.end_exclusive(stack, s, self.exclusive, true);
            stack.end_output(s, End::clean());
            changes.run(stack);
            stack[s].is_output_done().then_some(())
        })
    }

    /// Waits until writes are refused for good, and says why.
    pub fn poll_refusal(&self, cx: &mut Context) -> Poll<Error> {
        let refusal = self.enter(|stack, _, s| {
            StreamHead::new(s, stack)
                .check_writable()
                .map(|()| wait_to_write(stack, s, cx.waker()))
        });
        refusal
            .and_then(|refusal| refusal)
            .map_or_else(Poll::Ready, |()| Poll::Pending)
    }

    /// Ends output as [cut short](End::failed), behind all that was sent.
    pub fn abort(&self, error: Error) -> Result<()> {
        self.enter(|stack, _, s| {
            stack[s]
                .check_usable()
                .map(|()| stack.end_output(s, End::failed(error)))
        })?
    }

    /// Ends output without waiting. It takes no lock, so a destructor may call it anywhere.
    pub fn shutdown_in_background(&self) {
        self.engine().post(Post::Shutdown(self.ix()));
    }

    /// Waits until `outcome` gives something, or output fails. That is tried again when the backlog
    /// is down to `mark`, and on any change to output.
    fn poll_output<T>(
        &self,
        cx: &mut Context,
        mark: usize,
        outcome: impl FnOnce(&mut Stack, &mut Changes, StreamIx) -> Option<T>,
    ) -> Poll<Result<T>> {
        self.enter(|stack, changes, s| {
            if self.must_wait(stack, Some(cx.waker())) {
                return Poll::Pending;
            }
            stack[s].check_usable()?;
            changes.run(stack);
            let outcome = outcome(stack, changes, s);
            stack[s].output_failure().map_or(Ok(()), Err)?;
            if outcome.is_none() {
                stack.wait_for_drain(s, mark, cx.waker());
            }
            outcome.map_or(Poll::Pending, |outcome| Poll::Ready(Ok(outcome)))
        })?
    }
}

fn wait_to_write(stack: &mut Stack, s: StreamIx, waker: &Waker) {
    stack.wait_for(s, Wait::Output, waker);
}
