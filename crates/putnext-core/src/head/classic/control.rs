//! The ioctls of H39 that read or change the head itself.

use std::sync::Arc;
use std::time::Duration;

use super::{Classic, ClassicState, SEND_PIPE, SEND_ZERO};
use crate::Stage;
use crate::errno::{EINVAL, EPERM, Errno};
use crate::ops::Operation;
use crate::state::{Role, State, StreamIx};

/// Accepted and remembered. The head never holds small writes back.
const SEND_HOLD: u32 = 4;
/// For each side, the bits that make its errors persistent, and not.
const ERROR_BITS: [[u32; 2]; 2] = [[1, 2], [4, 8]];

/// A number that an ioctl reads or replaces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Setting {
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
    pub fn get(&self, setting: Setting) -> Result<i32, Errno> {
        self.enter(|state, s| {
            let close_time = state[s].options.0.close_time.as_millis() as u32;
            let read_bits = state.modes(s).read_bits();
            let classic = state.classic_state(s);
            let error_bit = |side: usize| ERROR_BITS[side][usize::from(classic.fleeting[side])];
            Ok(match setting {
                Setting::Read => read_bits,
                Setting::Write => classic.write_bits,
                Setting::Error => error_bit(0) | error_bit(1),
                Setting::CloseTime if classic.skips_drain => 0,
                Setting::CloseTime => close_time,
            } as i32)
        })
    }

    /// Replaces a setting.
    pub fn set(&self, setting: Setting, value: i32) -> Result<(), Errno> {
        let value = u32::try_from(value).map_err(|_| EINVAL)?;
        self.enter(|state, s| {
            match setting {
                Setting::Read if state.modes(s).set_read_bits(value) => {}
                Setting::Write if value & !(SEND_ZERO | SEND_PIPE | SEND_HOLD) == 0 => {
                    state.classic_state(s).write_bits = value;
                }
                Setting::Error if value & !0xf == 0 => state.classic_state(s).set_error_bits(value),
                Setting::CloseTime => {
                    // With no time to drain, the close procedures still need theirs.
                    state.classic_state(s).skips_drain = value == 0;
                    if value > 0 {
                        Arc::make_mut(&mut state[s].options.0).close_time =
                            Duration::from_millis(value.into());
                    }
                }
                _ => return Err(EINVAL),
            }
            Ok(())
        })
    }

    /// The names of the modules from the top, and then the driver's. A pipe has no driver.
    pub fn stages(&self) -> Result<Vec<String>, Errno> {
        self.enter(|state, s| {
            let stages = state.pairs_of(s).skip(1);
            let listed = stages.filter(|&p| !state.is_pipe_foot(p));
            Ok(listed.map(|p| state[p].name.to_string()).collect())
        })
    }

    /// Whether a module has said that the stream is a terminal.
    pub fn is_terminal(&self) -> bool {
        (self.enter(|state, s| Ok(state.modes(s).is_terminal))).unwrap_or(false)
    }

    /// Whether an open, push, pop or close is under way, which another would wait for (H4).
    pub fn is_changing(&self) -> bool {
        self.enter(|state, s| Ok(state[s].paused)).unwrap_or(false)
    }

    /// `I_ANCHOR`.
    #[doc(alias = "I_ANCHOR")]
    pub fn anchor(&self) -> Result<(), Errno> {
        self.enter(|state, s| {
            if state.pairs_of(s).any(|p| state.is_pipe_foot(p)) {
                return Err(EINVAL);
            }
            state.classic_state(s).anchor = state.module_count(s);
            Ok(())
        })
    }

    /// `I_POP`.
    pub fn pop(&self, privileged: bool) -> Result<Operation<Stage>, Errno> {
        self.enter(|state, s| {
            let left = state.module_count(s).checked_sub(1).ok_or(EINVAL)?;
            let anchor = &mut state.classic_state(s).anchor;
            match *anchor > left {
                true if !privileged => return Err(EPERM),
                true => *anchor = 0,
                false => {}
            }
            if let Some(top) = state.top(s).filter(|&top| state.is_strict_module(top)) {
                top.both()
                    .into_iter()
                    .for_each(|q| state.flush(q, |_| true));
            }
            Ok(())
        })?;
        Ok(self.0.force_pop())
    }

    /// Empties the head's read queue, as an unlink does (H53).
    pub fn clear_input(&self) -> Result<(), Errno> {
        self.enter(|state, s| {
            state.flush(state[s].head.read(), |_| true);
            Ok(())
        })
    }
}

impl ClassicState {
    pub(in crate::head) fn set_error_bits(&mut self, bits: u32) {
        for (fleeting, [persistent, not]) in self.fleeting.iter_mut().zip(ERROR_BITS) {
            match bits & (persistent | not) {
                chosen if chosen == persistent => *fleeting = false,
                chosen if chosen == not => *fleeting = true,
                _ => {}
            }
        }
    }
}

impl State {
    fn module_count(&self, s: StreamIx) -> usize {
        let modules = self.pairs_of(s).filter(|&p| self[p].role == Role::Module);
        modules.count()
    }
}
