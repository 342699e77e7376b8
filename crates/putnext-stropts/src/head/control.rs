//! The ioctls of H39 that read or change the head itself.

use std::time::Duration;

use libc::{EINVAL, EPERM};
use putnext_core::host::{Errno, Operation, errno_of};
use putnext_core::{Message, Side, Stage, Unread};

use super::{Classic, ClassicHead, SEND_PIPE, SEND_ZERO};

/// Accepted and remembered. The head never holds small writes back.
const SEND_HOLD: u32 = 4;
/// For each side, the bits that make its errors persistent, and not.
const ERROR_BITS: [[u32; 2]; 2] = [[1, 2], [4, 8]];

/// A number that an ioctl reads or replaces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Setting {
    /// The bits of `I_SRDOPT`.
    Read,
    /// The bits of `I_SWROPT`.
    #[doc(alias = "I_SWROPT", alias = "I_GWROPT")]
    Write,
    /// The bits of `I_SERROPT`.
    #[doc(alias = "I_SERROPT", alias = "I_GERROPT")]
    Error,
    /// The close time, in milliseconds.
    #[doc(alias = "I_SETCLTIME", alias = "I_GETCLTIME")]
    CloseTime,
}

impl Classic {
    /// Reads a setting.
    pub(crate) fn get(&self, setting: Setting) -> Result<i32, Errno> {
        self.with(|classic, head| {
            let error_bit = |side: usize| ERROR_BITS[side][usize::from(classic.fleeting[side])];
            (match setting {
                Setting::Read => classic.modes.read_bits(),
                Setting::Write => classic.write_bits,
                Setting::Error => error_bit(0) | error_bit(1),
                Setting::CloseTime if classic.skips_drain => 0,
                Setting::CloseTime => head.options().time_to_close().as_millis() as u32,
            }) as i32
        })
    }

    /// Replaces a setting.
    pub(crate) fn set(&self, setting: Setting, value: i32) -> Result<(), Errno> {
        let value = u32::try_from(value).map_err(|_| EINVAL)?;
        // With no time to drain, the close procedures still need theirs.
        if setting == Setting::CloseTime && value > 0 {
            self.0
                .set_close_time(Duration::from_millis(value.into()))
                .map_err(errno_of)?;
        }
        self.enter(|classic, _| {
            match setting {
                Setting::Read if classic.modes.set_read_bits(value) => {}
                Setting::Write if value & !(SEND_ZERO | SEND_PIPE | SEND_HOLD) == 0 => {
                    classic.write_bits = value
                }
                Setting::Error if value & !0xf == 0 => classic.set_error_bits(value),
                Setting::CloseTime => classic.skips_drain = value == 0,
                _ => return Err(EINVAL),
            }
            Ok(())
        })
    }

    /// The names of the modules from the top, and then the driver's.
    pub(crate) fn stages(&self) -> Result<Vec<String>, Errno> {
        self.with(|_, head| {
            let mut names = Vec::new();
            head.for_each_stage(Side::Read, |q| names.push(q.name().into()));
            names
        })
    }

    /// What waits at the head. Only the mark that came last is the last mark.
    pub(crate) fn unread(&self) -> Unread {
        let unread = self.with(|classic, head| {
            let mut unread = head.unread_input();
            unread.at_last_mark =
                unread.at_mark && classic.last_mark == head.front().map(Message::id);
            unread
        });
        unread.unwrap_or_default()
    }

    /// Whether a module has said that the stream is a terminal.
    pub(crate) fn is_terminal(&self) -> bool {
        self.with(|classic, _| classic.modes.is_terminal)
            .unwrap_or(false)
    }

    /// Whether an open, push, pop or close is under way, which another would wait for (H4).
    pub(crate) fn is_changing(&self) -> bool {
        self.with(|_, head| head.is_changing()).unwrap_or(false)
    }

    /// `I_ANCHOR`.
    #[doc(alias = "I_ANCHOR")]
    pub(crate) fn anchor(&self) -> Result<(), Errno> {
        self.enter(|classic, head| {
            classic.anchor = head.modules().len();
            Ok(())
        })
    }

    /// `I_POP`.
    pub(crate) fn pop(&self, privileged: bool) -> Result<Operation<Stage>, Errno> {
        self.enter(|classic, head| {
            let left = head.modules().len().checked_sub(1).ok_or(EINVAL)?;
            match classic.anchor > left {
                true if !privileged => return Err(EPERM),
                true => classic.anchor = 0,
                false => {}
            }
            let frees_held = classic.is_strict && !head.is_linked();
            let mut q = head.queue(Side::Write);
            if let Some(mut top) = q
                .next_id()
                .filter(|_| frees_held)
                .and_then(|top| q.at_any(top))
            {
                top.other().flush_all(None);
                top.flush_all(None);
            }
            Ok(())
        })?;
        Ok(self.0.force_pop())
    }

    /// Empties the write queues, and tells no module.
    pub(crate) fn clear_output(&self) -> Result<(), Errno> {
        self.with(|_, head| head.for_each_stage(Side::Write, |q| q.flush_all(None)))
    }

    /// Empties the head's read queue, as an unlink does (H53).
    pub(crate) fn clear_input(&self) -> Result<(), Errno> {
        self.with(|_, head| head.queue(Side::Read).flush_all(None))
    }
}

impl ClassicHead {
    pub(super) fn set_error_bits(&mut self, bits: u32) {
        for (fleeting, [persistent, not]) in self.fleeting.iter_mut().zip(ERROR_BITS) {
            match bits & (persistent | not) {
                chosen if chosen == persistent => *fleeting = false,
                chosen if chosen == not => *fleeting = true,
                _ => {}
            }
        }
    }
}
