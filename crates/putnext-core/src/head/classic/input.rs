//! `read`, `getmsg`, `I_PEEK` and `I_RECVFD` (H9-H14, H22-H25).

use std::any::Any;
use std::task::{Poll, Waker};

use super::{Access, Classic};
use crate::errno::{self, EBADMSG, EFAULT, ENXIO, Errno};
use crate::head::bytes::Stop;
use crate::head::{Priority, ReadMode};
use crate::state::{State, StreamIx};
use crate::{Kind, Message};

/// What `getmsg` or `I_PEEK` found.
#[derive(Debug)]
#[non_exhaustive]
pub struct Received {
    /// The control part.
    pub control: Part,
    /// The data part.
    pub data: Part,
    /// The message's priority.
    pub priority: Priority,
}

/// One part of a message, cut to the caller's buffer (H23).
#[derive(Debug)]
#[non_exhaustive]
pub struct Part {
    /// `None` if the message has no such part, or the caller gave no buffer.
    pub bytes: Option<Message>,
    /// Whether any of the part is left.
    pub more: bool,
}

impl Classic {
    /// Reads until `count`, which starts at 0, reaches `room` or a rule ends the read. `sink`
    /// stores bytes at an offset in the caller's buffer, and says whether it could.
    ///
    /// The read may be pending with some bytes counted (H12).
    pub fn poll_read(
        &self,
        waker: Option<&Waker>,
        room: usize,
        count: &mut usize,
        mut sink: impl FnMut(usize, &[u8]) -> bool,
    ) -> Poll<Result<(), Errno>> {
        self.poll(|state, s| {
            let mut announced = None;
            loop {
                state.check_access(s, Access::Read)?;
                match state.copy_input(s, room, count, &mut sink) {
                    Stop::Done => return Poll::Ready(Ok(())),
                    Stop::NotData => return Poll::Ready(Err(EBADMSG)),
                    Stop::Fault => return Poll::Ready(Err(EFAULT)),
                    Stop::Empty => {}
                }
                let modes = state.modes(s);
                let goes_on = modes.delimits && modes.read == ReadMode::Bytes;
                match state.end_of_file(s) {
                    Some(ending) if *count == 0 => return Poll::Ready(ending),
                    ending if ending.is_some() || (*count > 0 && !goes_on) => {
                        return Poll::Ready(Ok(()));
                    }
                    _ if announced == Some(*count) => return state.wait_for_input(s, waker),
                    _ => state.announce_read(s, room - *count),
                }
                announced = Some(*count);
            }
        })
    }

    /// `getpmsg`. `room` is the size of the control and data buffers. The message is taken only if
    /// `store` succeeds.
    pub fn poll_get<T>(
        &self,
        waker: Option<&Waker>,
        least: Priority,
        room: [Option<usize>; 2],
        store: impl FnOnce(Option<&Received>) -> Result<T, Errno>,
    ) -> Poll<Result<T, Errno>> {
        self.poll(|state, s| {
            state.check_access(s, Access::Read)?;
            let Some(received) = state.look(s, least, room)? else {
                return match state.end_of_file(s) {
                    Some(ending) => Poll::Ready(ending.and_then(|()| store(None))),
                    None if room == [Some(0); 2] => Poll::Ready(store(None)),
                    None => state.wait_for_input(s, waker),
                };
            };
            let stored = store(Some(&received))?;
            let priority = received.priority;
            drop(received);
            state.take_front(s, |msg| remainder(msg, room));
            state.raise_uncovered(s, priority);
            Poll::Ready(Ok(stored))
        })
    }

    /// `I_PEEK`.
    pub fn peek(
        &self,
        least: Priority,
        room: [Option<usize>; 2],
    ) -> Result<Option<Received>, Errno> {
        self.enter(|state, s| state.look(s, least, room))
    }

    /// `I_RECVFD`. The value is taken only if `accept` succeeds.
    pub fn poll_take_passed<T: Any, R>(
        &self,
        waker: Option<&Waker>,
        accept: impl FnOnce(&T) -> Result<R, Errno>,
    ) -> Poll<Result<R, Errno>> {
        self.poll(|state, s| {
            state.check_access(s, Access::InputIoctl)?;
            let Some(front) = state[state[s].head.read()].list.front() else {
                return match state.end_of_file(s) {
                    Some(_) => Poll::Ready(Err(ENXIO)),
                    None => state.wait_for_input(s, waker),
                };
            };
            let accepted = accept(front.value().ok_or(EBADMSG)?)?;
            state.take_front(s, |_| None);
            Poll::Ready(Ok(accepted))
        })
    }
}

impl State {
    fn look(
        &self,
        s: StreamIx,
        least: Priority,
        room: [Option<usize>; 2],
    ) -> Result<Option<Received>, Errno> {
        let front = self[self[s].head.read()].list.front();
        let Some(front) = front.filter(|msg| Priority::of(msg) >= least) else {
            return Ok(None);
        };
        if front.kind() == Kind::PASS_FP {
            return Err(EBADMSG);
        }
        let cut = |part: Option<Message>, room: Option<usize>| Part {
            more: part.as_ref().is_some_and(|part| is_left(part, room)),
            bytes: part.zip(room).map(|(mut part, room)| {
                part.truncate(room);
                part
            }),
        };
        let (control, data) = front.clone().into_parts();
        Ok(Some(Received {
            control: cut(control, room[0]),
            data: cut(data, room[1]),
            priority: Priority::of(front),
        }))
    }

    /// How input ended, once it has all been read.
    pub(super) fn input_ending(&self, s: StreamIx) -> Option<Result<(), Errno>> {
        let queue = &self[self[s].head.read()];
        let end = queue.end.as_ref().filter(|_| queue.is_idle())?;
        Some(end.error().cloned().map(errno::of).map_or(Ok(()), Err))
    }

    fn end_of_file(&mut self, s: StreamIx) -> Option<Result<(), Errno>> {
        if self.classic_state(s).hung_up {
            Some(Ok(()))
        } else {
            self.input_ending(s)
        }
    }

    fn wait_for_input<T>(&mut self, s: StreamIx, waker: Option<&Waker>) -> Poll<T> {
        if let Some(waker) = waker {
            self.await_input(s, waker);
        }
        Poll::Pending
    }
}

fn is_left(part: &Message, room: Option<usize>) -> bool {
    room.is_none_or(|room| part.len() > room)
}

/// H24.
fn remainder(msg: Message, room: [Option<usize>; 2]) -> Option<Message> {
    let (kind, band, flags) = (msg.kind(), msg.band(), msg.flags());
    let leave = |part: Option<Message>, room: Option<usize>| {
        let mut part = part.filter(|part| is_left(part, room))?;
        part.advance(room.unwrap_or(0));
        Some(part)
    };
    let (control, data) = msg.into_parts();
    let rest = match (leave(control, room[0]), leave(data, room[1])) {
        (Some(control), data) => Message::from_parts(control, data).with_kind(kind),
        (None, data) => data?,
    };
    Some(rest.with_band(band).with_flags(flags))
}
