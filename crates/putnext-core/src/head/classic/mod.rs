//! The head as C programs know it, where G1-G4 and G9 give way to the H rules.
//!
//! Calls give error numbers. One that may wait takes a waker, and without one is only tried. The
//! caller's memory is reached through callbacks, so that a bad pointer loses no input.

mod control;
mod events;
mod input;
mod output;

use std::task::{Context, Poll};

pub use control::Setting;
pub use events::{Notice, poll, signal};
pub use input::{Part, Received};

use super::Head;
use crate::errno::{self, EINVAL, EIO, ENXIO, EPIPE, Errno};
use crate::state::{PairIx, Role, State, StreamIx};
use crate::{Flush, Kind, Message, MessageId, Options, Side};

const MARKS: (usize, usize) = (5120, 1024);
const PIPE_MARKS: (usize, usize) = (16384, 0);
const PIPE_BUF: usize = 4096;
const MAX_MESSAGE: usize = 262_144;

const SEND_ZERO: u32 = 1;
const SEND_PIPE: u32 = 2;

/// A [`Head`] that follows the classic rules. Its stream must have been opened with
/// [`Classic::options`].
#[derive(Clone, Debug)]
pub struct Classic(Head);

/// How closely a classic stream keeps to the H rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dialect {
    /// To the letter.
    Strict,
    /// Except that push and pop lose nothing (G1, G2). This suits a driver whose peer may send
    /// before the program has built its stack.
    Exact,
}

/// The columns of H2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// `read` and `getmsg`.
    Read,
    /// A `write` that has not yet waited.
    Write,
    /// `putmsg`, or a `write` that has waited.
    Put,
    /// An ioctl that only looks at input.
    InputIoctl,
    /// An ioctl that works after a hangup.
    Ioctl,
    /// An ioctl that does not.
    LiveIoctl,
}

#[derive(Default)]
pub(crate) struct ClassicState {
    /// For each side, the error and whether one report clears it.
    errors: [Option<Errno>; 2],
    fleeting: [bool; 2],
    hung_up: bool,
    write_bits: u32,
    /// How many modules, from the bottom, only a privileged caller may pop.
    anchor: usize,
    skips_drain: bool,
    /// Bands in which a caller found no room, and has not been told of any since.
    full_bands: Vec<u8>,
    pub(super) last_mark: Option<MessageId>,
    listener: Option<Box<dyn FnMut(Notice) + Send>>,
}

impl Classic {
    /// The options of a classic stream, with C's limits.
    pub fn options(dialect: Dialect) -> Options {
        let mut options = Options::new().max_message(MAX_MESSAGE).read_ahead(true);
        std::sync::Arc::make_mut(&mut options.0).dialect = Some(dialect);
        options
    }

    /// Takes over a head, if its stream is classic.
    pub fn new(head: Head) -> Result<Self, Errno> {
        let classic = Self(head);
        classic.enter(|state, s| state.classic(s).map(drop).ok_or(EINVAL))?;
        Ok(classic)
    }

    /// The head, for push, link and the other calls that need no classic form.
    pub fn head(&self) -> &Head {
        &self.0
    }

    /// Makes the checks of H2, which uses up an error that is not persistent.
    pub fn check(&self, access: Access) -> Result<(), Errno> {
        self.enter(|state, s| state.check_access(s, access))
    }

    /// Marks the stream as hung up, as an `M_HANGUP` would.
    pub fn hang_up(&self) -> Result<(), Errno> {
        self.enter(|state, s| {
            state.classic_hangup(s);
            Ok(())
        })
    }

    /// Begins the last close (H7, H8, H46). Without `drain`, queued output is thrown away: call
    /// this again so, to cut a close short. [`Head::poll_close`] waits for the end.
    pub fn begin_close(&self, drain: bool) -> Result<(), Errno> {
        self.enter(|state, s| {
            if !state[s].linked {
                if !drain || state.classic_state(s).skips_drain {
                    for p in state.pairs_of(s).collect::<Vec<_>>() {
                        state.flush(p.write(), |_| true);
                    }
                }
                state.classic_state(s).listener = None;
            }
            state.begin_close(s);
            Ok(())
        })
    }

    /// Waits for the close.
    pub fn poll_closed(&self, cx: &mut Context) -> Poll<()> {
        self.0.poll_close(cx).map(drop)
    }

    fn enter<T>(
        &self,
        call: impl FnOnce(&mut State, StreamIx) -> Result<T, Errno>,
    ) -> Result<T, Errno> {
        self.0.enter(call).map_err(errno::of)?
    }

    fn poll<T>(
        &self,
        call: impl FnOnce(&mut State, StreamIx) -> Poll<Result<T, Errno>>,
    ) -> Poll<Result<T, Errno>> {
        self.0.enter(call).map_err(errno::of)?
    }
}

impl State {
    pub(crate) fn classic(&self, s: StreamIx) -> Option<&ClassicState> {
        self[s].modes()?.classic.as_ref()
    }

    pub(super) fn classic_mut(&mut self, s: StreamIx) -> Option<&mut ClassicState> {
        self[s].modes_mut()?.classic.as_mut()
    }

    fn classic_state(&mut self, s: StreamIx) -> &mut ClassicState {
        self.modes(s).classic.get_or_insert_default()
    }

    /// Sets up a new stream's head (H1).
    pub(super) fn make_classic(&mut self, s: StreamIx) {
        self.classic_state(s);
        self.set_head_marks(s, MARKS);
    }

    /// Gives one end of a new pipe its classic limits (H1, H45).
    pub(crate) fn make_classic_pipe(&mut self, foot: PairIx) {
        let s = self[foot].stream;
        if let Some(classic) = self.classic_mut(s) {
            classic.write_bits = SEND_PIPE;
            self.set_head_marks(s, PIPE_MARKS);
            self[foot.write()].extra().packet_sizes = (0, Some(PIPE_BUF));
        }
    }

    /// Whether input at the head stays there when `p` is pushed, and what `p` holds is freed when
    /// it is popped.
    pub(crate) fn is_strict_module(&self, p: PairIx) -> bool {
        self[p].role == Role::Module
            && self[self[p].stream].options.0.dialect == Some(Dialect::Strict)
    }

    /// A stream is about to close. If it is one end of a classic pipe, the other hears (H46).
    pub(crate) fn announce_close(&mut self, s: StreamIx) {
        if self.classic(s).is_some() && self.far_end(s).is_some_and(|far| far != s) {
            let hangup = Message::new().with_kind(Kind::HANGUP);
            self.put_next(self[s].head.write(), hangup);
        }
    }

    /// Why an ioctl that is out must stop waiting (H36).
    pub(crate) fn ioctl_failure(&mut self, s: StreamIx) -> Option<crate::Error> {
        if self.classic(s).is_none() {
            return self[s].write_error.clone();
        }
        let failure = self.check_access(s, Access::LiveIoctl).err();
        failure.map(errno::error)
    }

    /// A reopen clears a hangup, and is refused by a stream in error (H4).
    pub(crate) fn begin_reopen(&mut self, s: StreamIx) -> crate::Result<()> {
        let Some(classic) = self.classic_mut(s) else {
            return self[s].write_error.clone().map_or(Ok(()), Err);
        };
        if classic.errors != [None; 2] {
            return Err(errno::error(EIO));
        }
        classic.hung_up = false;
        Ok(())
    }

    fn set_head_marks(&mut self, s: StreamIx, (high, low): (usize, usize)) {
        let q = self[s].head.read();
        let counts = self[q].band_mut(0);
        (counts.high, counts.low) = (high, low);
    }

    /// H2.
    fn check_access(&mut self, s: StreamIx, access: Access) -> Result<(), Errno> {
        self[s].check_usable().map_err(errno::of)?;
        let writes = matches!(access, Access::Write | Access::Put);
        if !writes {
            self.classic_state(s).report(Side::Read)?;
        }
        if matches!(access, Access::Read | Access::InputIoctl) {
            return Ok(());
        }
        let failure = self.stage_failure(s);
        let classic = self.classic_state(s);
        let error = classic.report(Side::Write).err().or(failure);
        let refusal = match (classic.hung_up, access) {
            (true, Access::Write) => Some(EIO),
            (true, Access::Put | Access::LiveIoctl) => Some(ENXIO),
            _ => error,
        };
        match refusal {
            Some(_) if writes && classic.write_bits & SEND_PIPE != 0 => {
                classic.notify(Notice::BrokenPipe);
                Err(EPIPE)
            }
            Some(errno) => Err(errno),
            None if writes && self.output_ended(s) => Err(EPIPE),
            None => Ok(()),
        }
    }

    /// The write error of a stage that failed in Rust's way, and not by `M_ERROR`.
    fn stage_failure(&self, s: StreamIx) -> Option<Errno> {
        let hung_up = self.classic(s).is_some_and(|classic| classic.hung_up);
        let error = self[s].write_error.clone();
        error.filter(|_| !hung_up).map(errno::of)
    }

    /// H27, H28.
    pub(super) fn classic_error(&mut self, s: StreamIx, codes: [Option<u8>; 2]) {
        let classic = self.classic_state(s);
        let was_clear = classic.errors.map(|error| error.is_none());
        let is_set = codes.map(|code| code.is_some_and(|code| code != 0));
        for (error, code) in classic.errors.iter_mut().zip(codes) {
            *error = code.map_or(*error, |code| (code != 0).then_some(code.into()));
        }
        let flush = match is_set {
            [false, false] => return,
            [true, false] => Flush::READ,
            [false, true] => Flush::WRITE,
            [true, true] => Flush::BOTH,
        };
        classic.notify(Notice::Events(signal::ERROR));
        self.wake_everyone(s);
        if (0..2).any(|side| is_set[side] && was_clear[side]) {
            self.put_next(self[s].head.write(), flush.into());
        }
    }

    /// H27: one error for both sides, which flushes only if neither had one.
    pub(super) fn classic_total_error(&mut self, s: StreamIx, code: u8) {
        let errors = &mut self.classic_state(s).errors;
        if *errors != [None; 2] {
            *errors = [Some(code.into()); 2];
        }
        self.classic_error(s, [Some(code); 2]);
    }

    /// H30.
    pub(super) fn classic_hangup(&mut self, s: StreamIx) {
        let classic = self.classic_state(s);
        classic.hung_up = true;
        let write_error = &mut classic.errors[Side::Write as usize];
        *write_error = write_error.and(Some(ENXIO));
        classic.notify(Notice::Events(signal::HANGUP));
        self.wake_everyone(s);
    }

    pub(super) fn classic_unhangup(&mut self, s: StreamIx) {
        if let Some(classic) = self.classic_mut(s) {
            classic.hung_up = false;
            classic.errors[Side::Write as usize] = None;
        }
    }

    fn wake_everyone(&mut self, s: StreamIx) {
        self.wake_readers(s);
        self.output_changed(s);
    }
}

impl ClassicState {
    fn report(&mut self, side: Side) -> Result<(), Errno> {
        let error = self.errors[side as usize];
        if self.fleeting[side as usize] {
            self.errors[side as usize] = None;
        }
        error.map_or(Ok(()), Err)
    }
}
