//! Lending another process a stream whose modules or driver run in this one.
//!
//! That process gets one end of a new pipe, and the thread moves messages between the other end and
//! the stream. Nothing moves until the end is claimed, since it may be received here after all.

use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use libc::{EAGAIN, EPIPE, POLLIN, POLLOUT};
use putnext::{Kind, Message, Priority, Side};

use super::File;
use crate::Result;
use crate::pipe::{End, Held, Identity, Outgoing, Stall, quietly};
use crate::stock::priority_of;
use crate::system::alarm::Agenda;
use crate::system::real;
use crate::system::sleep::pause;

/// How many messages move each way before other work has its turn.
const BATCH: usize = 64;
/// Any kernel pipe holds this much, so each piece of a larger message goes whole or not at all.
const PIECE: usize = 4096;

pub(crate) struct Relay {
    pub file: Arc<File>,
    held: Held,
    /// A message from the pipe that the stream has no room for.
    waiting: Option<Message>,
}

impl Relay {
    /// Gives the end for the other process too.
    pub(crate) fn new(file: Arc<File>) -> Result<(Self, Held)> {
        let mut ends = End::pipe()?;
        if file.head_for(Side::Write).is_err() {
            ends.reverse();
        }
        let ([held, theirs], waiting) = (ends, None);
        Ok((
            Self {
                file,
                held,
                waiting,
            },
            theirs,
        ))
    }

    /// Whether it was offered as this pipe, and has not begun.
    pub(crate) fn is_unclaimed(&self, pipe: Identity) -> bool {
        self.held.end.identity == pipe && !self.held.end.is_claimed()
    }

    /// It is an error once either side has ended.
    pub(crate) fn attend(&mut self, agenda: &mut Agenda, waker: &Waker) -> Result<()> {
        let mut polled = self.held.wire().watches(POLLIN);
        real::look(&mut polled);
        let is_hung_up = self.held.wire().events(POLLIN, &polled) & libc::POLLHUP != 0;
        let is_claimed = self.held.end.is_claimed();
        let inward = if is_claimed {
            self.pipe_to_stream(waker)
        } else {
            Err(Stall::Input)
        };
        let outward = if is_claimed && !is_hung_up {
            self.stream_to_pipe(waker)
        } else {
            Ok(Poll::Pending)
        };
        if is_hung_up && inward == Err(Stall::Input) {
            return Err(EPIPE);
        }
        let mut events = 0;
        for outcome in [inward, outward] {
            match outcome {
                Ok(Poll::Ready(())) => agenda.again_in(Duration::ZERO),
                Ok(Poll::Pending) => {}
                Err(Stall::Input) => events |= POLLIN,
                Err(Stall::Room) => events |= POLLOUT,
                Err(Stall::Likely | Stall::Priority | Stall::Later) => agenda.again_in(pause(5)),
                // What the other process sent before it closed is still to be passed on.
                Err(Stall::Failed(EPIPE)) if inward != outcome => agenda.again_in(Duration::ZERO),
                Err(Stall::Failed(errno)) => return Err(errno),
            }
        }
        if !is_hung_up {
            agenda.fds.extend(self.held.wire().watches(events));
        }
        Ok(())
    }

    /// Ready if there may be more to move at once, and pending if the stream will wake the thread.
    fn pipe_to_stream(&mut self, waker: &Waker) -> Result<Poll<()>, Stall> {
        for _ in 0..BATCH {
            let Some(msg) = self
                .waiting
                .take()
                .map_or_else(|| self.held.wire().take(|_| true), |it| Ok(Some(it)))?
            else {
                continue;
            };
            if msg.kind() == Kind::PASS_FP {
                return Err(libc::EINVAL.into());
            }
            let (mut control, mut data) = msg.clone().into_parts();
            let parts =
                [control.as_mut(), data.as_mut()].map(|it| it.map(Message::make_contiguous));
            let head = self.file.head_for(Side::Write)?;
            if head
                .poll_put(Some(waker), priority_of(&msg), parts)?
                .is_pending()
            {
                self.waiting = Some(msg);
                return Ok(Poll::Pending);
            }
        }
        Ok(Poll::Ready(()))
    }

    fn stream_to_pipe(&mut self, waker: &Waker) -> Result<Poll<()>, Stall> {
        let Ok(head) = self.file.head_for(Side::Read) else {
            return Ok(Poll::Pending);
        };
        for _ in 0..BATCH {
            let mut stall = None;
            let polled = head.poll_get(
                Some(waker),
                Priority::Band(0),
                [Some(PIECE); 2],
                |received| {
                    let received = received.ok_or(libc::ENXIO)?;
                    let [control, data] = [&received.control, &received.data]
                        .map(|it| it.bytes.as_ref().map(Message::to_vec));
                    let msg = Outgoing {
                        control: control.as_deref(),
                        data: data.as_deref(),
                        priority: received.priority,
                        flags: 0,
                    };
                    stall = quietly(|| self.held.wire().send(&msg)).err();
                    stall.map_or(Ok(()), |_| Err(EAGAIN))
                },
            );
            match polled {
                Poll::Ready(Ok(())) => {}
                Poll::Ready(Err(errno)) => return Err(stall.unwrap_or(errno.into())),
                Poll::Pending => return Ok(Poll::Pending),
            }
        }
        Ok(Poll::Ready(()))
    }
}
