//! `write`, `putmsg` and `I_SENDFD` (H15-H21).

use std::any::Any;
use std::task::{Poll, Waker, ready};

use super::{Access, Classic, SEND_ZERO};
use crate::errno::{self, EAGAIN, EINVAL, ERANGE, Errno};
use crate::head::Priority;
use crate::state::{State, StreamIx};
use crate::{Kind, Message};

impl Classic {
    /// Writes `bytes` from `sent` on, and counts them there. `access` is [`Access::Write`] at
    /// first, and [`Access::Put`] after a wait.
    pub fn poll_write(
        &self,
        waker: Option<&Waker>,
        access: Access,
        bytes: &[u8],
        sent: &mut usize,
    ) -> Poll<Result<(), Errno>> {
        self.poll(|state, s| {
            state.check_access(s, access)?;
            let (min, max) = state.data_sizes(s);
            let sends_zero =
                state.far_end(s).is_none() || state.classic_state(s).write_bits & SEND_ZERO != 0;
            if max == 0 || (bytes.is_empty() && !sends_zero) {
                return Poll::Ready(Ok(()));
            }
            if min > 0 && *sent == 0 && !(min..=max).contains(&bytes.len()) {
                return Poll::Ready(Err(ERANGE));
            }
            loop {
                ready!(state.poll_classic_room(s, 0, waker));
                let rest = &bytes[*sent..];
                let size = rest.len().min(max);
                let msg = state.shape(s, &rest[..size], size == rest.len());
                state.send_down(s, msg);
                *sent += size;
                if size == rest.len() {
                    return Poll::Ready(Ok(()));
                }
                state.check_access(s, Access::Put)?;
            }
        })
    }

    /// The checks that `putmsg` makes before it touches the parts, given their lengths (H21).
    pub fn check_put(&self, [control, data]: [Option<usize>; 2]) -> Result<(), Errno> {
        self.enter(|state, s| {
            state.check_access(s, Access::Put)?;
            let (min, max) = state.data_sizes(s);
            let fits = max > 0
                && data.is_none_or(|len| (min..=max).contains(&len))
                && control.is_none_or(|len| len <= state[s].options.0.max_control);
            if fits { Ok(()) } else { Err(ERANGE) }
        })
    }

    /// `putpmsg`, with the control and data parts.
    pub fn poll_put(
        &self,
        waker: Option<&Waker>,
        priority: Priority,
        parts: [Option<&[u8]>; 2],
    ) -> Poll<Result<(), Errno>> {
        if priority == Priority::High && parts[0].is_none() {
            return Poll::Ready(Err(EINVAL));
        }
        self.check_put(parts.map(|part| part.map(<[u8]>::len)))?;
        if parts == [None; 2] {
            return Poll::Ready(Ok(()));
        }
        self.poll(|state, s| {
            let (kind, band) = match priority {
                Priority::High => (Kind::PC_PROTO, 0),
                Priority::Band(band) => {
                    ready!(state.poll_classic_room(s, band, waker));
                    (Kind::PROTO, band)
                }
            };
            let data = parts[1].map(|data| state.shape(s, data, false));
            let msg = match parts[0] {
                Some(control) => Some(Message::from_parts(control, data).with_kind(kind)),
                None => data,
            };
            if let Some(msg) = msg {
                state.send_down(s, msg.with_band(band));
            }
            Poll::Ready(Ok(()))
        })
    }

    /// `I_CANPUT`.
    pub fn can_put(&self, band: u8) -> Result<bool, Errno> {
        self.enter(|state, s| Ok(state.test_room(s, band)))
    }

    /// `I_SENDFD`. If `value` is never received, it is dropped inside the engine.
    pub fn pass<T: Any + Send + Sync>(&self, value: T) -> Result<(), Errno> {
        self.enter(|state, s| match state.pass(s, None, || value) {
            Poll::Ready(result) => result.map_err(errno::of),
            Poll::Pending => Err(EAGAIN),
        })
    }
}

impl State {
    fn poll_classic_room(&mut self, s: StreamIx, band: u8, waker: Option<&Waker>) -> Poll<()> {
        if !self.has_room(s, band) {
            self.run();
            if !self.test_room(s, band) {
                waker
                    .into_iter()
                    .for_each(|waker| self.await_room(s, waker));
                return Poll::Pending;
            }
        }
        Poll::Ready(())
    }
}
