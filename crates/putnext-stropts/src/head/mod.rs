//! The head as C programs know it, where G1-G4 and G9 give way to the H rules.
//!
//! Calls give error numbers. One that may wait takes a waker, and without one is only tried. The
//! caller's memory is reached through callbacks, so that a bad pointer loses no input.

mod arrival;
pub(crate) mod command;
mod control;
mod events;
mod input;
mod output;
mod subscribers;

use std::task::{Context, Poll};

use libc::{EINVAL, EIO, ENXIO, EPIPE};
use putnext_core::host::{Errno, Head, Modes, StreamHead, errno_of};
use putnext_core::{MessageId, Module, Options, Side};

pub(crate) use control::Setting;
pub(crate) use events::{Notice, poll, signal};
pub(crate) use input::{Part, Received};
pub(crate) use subscribers::Subscribers;

const MAX_MESSAGE: usize = 262_144;

const SEND_ZERO: u32 = 1;
const SEND_PIPE: u32 = 2;

/// A [`Head`] that follows the classic rules. Its stream must have been opened with
/// [`Classic::options`].
#[derive(Clone, Debug)]
pub(crate) struct Classic(Head);

/// How closely a classic stream keeps to the H rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dialect {
    /// To the letter.
    Strict,
    /// Except that push and pop lose nothing (G1, G2). This suits a driver whose peer may send
    /// before the program has built its stack.
    Exact,
}

/// The columns of H2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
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

/// The module in the head's slot.
#[derive(Default)]
struct ClassicHead {
    modes: Modes,
    /// For each side, the error and whether one report clears it.
    errors: [Option<Errno>; 2],
    fleeting: [bool; 2],
    hung_up: bool,
    write_bits: u32,
    /// How many modules, from the bottom, only a privileged caller may pop.
    anchor: usize,
    /// What a module holds is freed when it is popped.
    is_strict: bool,
    skips_drain: bool,
    /// Bands in which a caller found no room, and has not been told of any since.
    full_bands: Vec<u8>,
    last_mark: Option<MessageId>,
    listener: Option<Box<dyn FnMut(Notice) + Send>>,
}

impl Classic {
    /// The options of a classic stream, with C's limits.
    pub(crate) fn options(dialect: Dialect) -> Options {
        fn head<const IS_STRICT: bool>() -> Box<dyn Module> {
            Box::new(ClassicHead {
                is_strict: IS_STRICT,
                ..ClassicHead::default()
            })
        }
        let options = Options::new().max_message(MAX_MESSAGE).read_ahead(true);
        match dialect {
            Dialect::Strict => options.head(head::<true>, true),
            Dialect::Exact => options.head(head::<false>, false),
        }
    }

    /// Takes over a head, if its stream is classic.
    pub(crate) fn new(head: Head) -> Result<Self, Errno> {
        head.with_module(|_: &mut ClassicHead, _| ())
            .map_err(|_| EINVAL)?;
        Ok(Self(head))
    }

    /// The head, for push, link and the other calls that need no classic form.
    pub(crate) fn head(&self) -> &Head {
        &self.0
    }

    /// Makes the checks of H2, which uses up an error that is not persistent.
    pub(crate) fn check(&self, access: Access) -> Result<(), Errno> {
        self.enter(|classic, head| classic.check_access(head, access))
    }

    /// Begins the last close (H7, H8, H46). Without `drain`, queued output is thrown away: call
    /// this again so, to cut a close short. [`Head::poll_close`] waits for the end.
    pub(crate) fn begin_close(&self, drain: bool) -> Result<(), Errno> {
        self.with(|classic, head| {
            if !head.is_linked() {
                if !drain || classic.skips_drain {
                    head.for_each_stage(Side::Write, |q| q.flush_all(None));
                }
                classic.listener = None;
            }
        })?;
        self.0.begin_close().map_err(errno_of)
    }

    /// Waits for the close.
    pub(crate) fn poll_closed(&self, cx: &mut Context) -> Poll<()> {
        self.0.poll_close(cx).map(drop)
    }

    /// What comes up during `call` reaches the head afterwards, before this returns.
    fn with<T>(
        &self,
        call: impl FnOnce(&mut ClassicHead, &mut StreamHead) -> T,
    ) -> Result<T, Errno> {
        self.0.with_module(call).map_err(errno_of)
    }

    fn enter<T>(
        &self,
        call: impl FnOnce(&mut ClassicHead, &mut StreamHead) -> Result<T, Errno>,
    ) -> Result<T, Errno> {
        self.with(call)?
    }

    fn poll<T>(
        &self,
        call: impl FnOnce(&mut ClassicHead, &mut StreamHead) -> Poll<Result<T, Errno>>,
    ) -> Poll<Result<T, Errno>> {
        self.with(call)?
    }
}

impl ClassicHead {
    /// Says which error, if any, the stream's state gives this kind of call (H2).
    fn check_access(&mut self, head: &mut StreamHead, access: Access) -> Result<(), Errno> {
        head.check_usable().map_err(errno_of)?;
        let writes = matches!(access, Access::Write | Access::Put);
        if !writes {
            self.report(Side::Read)?;
        }
        if matches!(access, Access::Read | Access::InputIoctl) {
            return Ok(());
        }
        let error = self.report(Side::Write).err().or(self.stage_failure(head));
        let refusal = match (self.hung_up, access) {
            (true, Access::Write) => Some(EIO),
            (true, Access::Put | Access::LiveIoctl) => Some(ENXIO),
            _ => error,
        };
        match refusal {
            Some(_) if writes && self.write_bits & SEND_PIPE != 0 => {
                self.notify(Notice::BrokenPipe);
                Err(EPIPE)
            }
            Some(errno) => Err(errno),
            None if writes && head.has_ended_output() => Err(EPIPE),
            None => Ok(()),
        }
    }

    /// The write error of a stage that failed in Rust's way, and not by `M_ERROR`.
    fn stage_failure(&self, head: &mut StreamHead) -> Option<Errno> {
        let error = head.queue(Side::Write).write_error().cloned();
        error.filter(|_| !self.hung_up).map(errno_of)
    }

    fn report(&mut self, side: Side) -> Result<(), Errno> {
        let error = self.errors[side as usize];
        if self.fleeting[side as usize] {
            self.errors[side as usize] = None;
        }
        error.map_or(Ok(()), Err)
    }
}

#[cfg(test)]
mod tests {
    use putnext_core::host::Engine;
    use putnext_core::{Kind, Message};

    use super::*;

    // H28, H30
    #[test]
    fn a_classic_head_recovers_from_errors_and_hangups() {
        let (engine, _runner) = Engine::new(std::time::Instant::now);
        let (far, near) = engine.pipe(Classic::options(Dialect::Strict)).unwrap();
        let near = Classic::new(near).unwrap();
        for (kind, bytes, expected) in [
            (Kind::ERROR, &[0, 9][..], Err(9)),
            (Kind::ERROR, &[255, 0], Ok(())),
            (Kind::HANGUP, &[], Err(ENXIO)),
            (Kind::UNHANGUP, &[], Ok(())),
        ] {
            far.try_send(Message::from(bytes).with_kind(kind)).unwrap();
            assert_eq!(near.check(Access::LiveIoctl), expected);
        }
    }
}
