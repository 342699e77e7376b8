//! `read`, `getmsg`, `I_PEEK` and `I_RECVFD` (H9-H14, H22-H25).

use std::any::Any;
use std::task::{Poll, Waker, ready};

use libc::{EBADMSG, EFAULT, ENXIO};
use putnext_core::host::{Errno, Modes, ReadStep, StreamHead, errno_of};
use putnext_core::{Flags, Kind, Message, Priority, ReadMode, Side};

use super::{Access, Classic, ClassicHead};

/// What `getmsg` or `I_PEEK` found.
#[derive(Debug)]
pub(crate) struct Received {
    /// The control part.
    pub control: Part,
    /// The data part.
    pub data: Part,
    /// The message's priority.
    pub priority: Priority,
}

/// One part of a message, cut to the caller's buffer (H23).
#[derive(Debug)]
pub(crate) struct Part {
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
    pub(crate) fn poll_read(
        &self,
        waker: Option<&Waker>,
        room: usize,
        count: &mut usize,
        mut sink: impl FnMut(usize, &[u8]) -> bool,
    ) -> Poll<Result<(), Errno>> {
        // What the modules answer to an announced read arrives between one visit and the next.
        let mut announced = None;
        loop {
            let is_over = ready!(self.poll(|classic, head| {
                if classic.read(head, room, count, &mut sink)? {
                    return Poll::Ready(Ok(true));
                }
                if !classic.modes.announces_reads || announced.replace(*count) == Some(*count) {
                    return wait_for_input(head, waker);
                }
                head.announce_read(&classic.modes, room - *count);
                Poll::Ready(Ok(false))
            }))?;
            if is_over {
                return Poll::Ready(Ok(()));
            }
        }
    }

    /// `getpmsg`. `room` is the size of the control and data buffers. The message is taken only if
    /// `store` succeeds.
    pub(crate) fn poll_get<T>(
        &self,
        waker: Option<&Waker>,
        least: Priority,
        room: [Option<usize>; 2],
        store: impl FnOnce(Option<&Received>) -> Result<T, Errno>,
    ) -> Poll<Result<T, Errno>> {
        self.poll(|classic, head| {
            classic.check_access(head, Access::Read)?;
            let Some(received) = look(head, least, room)? else {
                return match classic.end_of_file(head) {
                    Some(ending) => Poll::Ready(ending.and_then(|()| store(None))),
                    None if room == [Some(0); 2] => Poll::Ready(store(None)),
                    None => wait_for_input(head, waker),
                };
            };
            let stored = store(Some(&received))?;
            let priority = received.priority;
            drop(received);
            classic.take_front(head, |msg| remainder(msg, room));
            classic.raise_uncovered(head, priority);
            Poll::Ready(Ok(stored))
        })
    }

    /// `I_PEEK`.
    pub(crate) fn peek(
        &self,
        least: Priority,
        room: [Option<usize>; 2],
    ) -> Result<Option<Received>, Errno> {
        self.enter(|_, head| look(head, least, room))
    }

    /// `I_RECVFD`. The value is taken only if `accept` succeeds.
    pub(crate) fn poll_take_passed<T: Any, R>(
        &self,
        waker: Option<&Waker>,
        accept: impl FnOnce(&T) -> Result<R, Errno>,
    ) -> Poll<Result<R, Errno>> {
        self.poll(|classic, head| {
            classic.check_access(head, Access::InputIoctl)?;
            let Some(front) = head.front() else {
                return match classic.end_of_file(head) {
                    Some(_) => Poll::Ready(Err(ENXIO)),
                    None => wait_for_input(head, waker),
                };
            };
            let accepted = accept(front.value().ok_or(EBADMSG)?)?;
            classic.take_front(head, |_| None);
            Poll::Ready(Ok(accepted))
        })
    }
}

impl ClassicHead {
    /// Moves input to `sink`, and says whether the read is over.
    fn read(
        &mut self,
        head: &mut StreamHead,
        room: usize,
        count: &mut usize,
        sink: &mut dyn FnMut(usize, &[u8]) -> bool,
    ) -> Result<bool, Errno> {
        self.check_access(head, Access::Read)?;
        while *count < room {
            let Some(front) = head.front() else {
                let goes_on = self.modes.delimits && self.modes.read == ReadMode::Bytes;
                return match self.end_of_file(head) {
                    Some(ending) if *count == 0 => ending.map(|()| true),
                    ending => Ok(ending.is_some() || (*count > 0 && !goes_on)),
                };
            };
            // Only the latest mark stops a read (H12).
            let is_marked =
                front.flags().contains(Flags::MARK) && self.last_mark == Some(front.id());
            match self
                .modes
                .read(front, [is_marked, true], (count, room), sink)
            {
                ReadStep::Take(kept, goes_on) => {
                    self.take_front(head, |msg| kept.map(|read| Modes::rest(msg, read)));
                    if !goes_on {
                        break;
                    }
                }
                ReadStep::Leave => break,
                ReadStep::NotData => return Err(EBADMSG),
                ReadStep::Fault => return Err(EFAULT),
            }
        }
        Ok(true)
    }

    /// Takes the front message, and returns to the queue whatever `rest` leaves of it.
    fn take_front(&mut self, head: &mut StreamHead, rest: impl FnOnce(Message) -> Option<Message>) {
        head.take_front(|msg| {
            let is_last_mark = self.last_mark == Some(msg.id());
            let rest = rest(msg);
            if is_last_mark {
                self.last_mark = rest.as_ref().map(Message::id);
            }
            rest
        });
        self.deliver_signals(head);
    }

    /// How input ended, once there is no more to wait for.
    fn end_of_file(&self, head: &StreamHead) -> Option<Result<(), Errno>> {
        let error = if self.hung_up {
            None
        } else {
            head.input_end()?.error().cloned()
        };
        Some(error.map(errno_of).map_or(Ok(()), Err))
    }
}

fn look(
    head: &StreamHead,
    least: Priority,
    room: [Option<usize>; 2],
) -> Result<Option<Received>, Errno> {
    let Some(front) = head.front().filter(|msg| Priority::of(msg) >= least) else {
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

fn wait_for_input<T>(head: &mut StreamHead, waker: Option<&Waker>) -> Poll<T> {
    waker
        .into_iter()
        .for_each(|waker| head.wait(Side::Read, waker));
    Poll::Pending
}

fn is_left(part: &Message, room: Option<usize>) -> bool {
    room.is_none_or(|room| part.len() > room)
}

/// What is left of a message after its parts have filled buffers of these sizes (H24).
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
