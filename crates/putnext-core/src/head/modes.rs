//! How a head reads and writes bytes (H9, H11).

use std::collections::VecDeque;

use super::classic::ClassicState;
use super::waiters::Waiters;
use crate::Result;
use crate::state::{State, StreamIx};

/// How a read of bytes treats the boundaries between messages (H9).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReadMode {
    /// It ignores them.
    #[default]
    #[doc(alias = "RNORM")]
    Bytes,
    /// It stops at one. What does not fit is left for the next read.
    #[doc(alias = "RMSGN")]
    Message,
    /// It stops at one. What does not fit is thrown away.
    #[doc(alias = "RMSGD")]
    Datagram,
}

/// How a read of bytes treats a message with a control part (H11).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ControlMode {
    /// It fails, and leaves the message to be received.
    #[default]
    #[doc(alias = "RPROTNORM")]
    Refuse,
    /// It reads the control part, then the data.
    #[doc(alias = "RPROTDAT")]
    AsData,
    /// It reads only the data.
    #[doc(alias = "RPROTDIS")]
    Discard,
}

pub(super) const READ_MODES: [(ReadMode, u32); 3] = [
    (ReadMode::Bytes, 0),
    (ReadMode::Datagram, 1),
    (ReadMode::Message, 2),
];
pub(super) const CONTROL_MODES: [(ControlMode, u32); 3] = [
    (ControlMode::AsData, 4),
    (ControlMode::Discard, 8),
    (ControlMode::Refuse, 0x10),
];
pub(super) const READ_BITS: u32 = 0x3;
pub(super) const CONTROL_BITS: u32 = 0x1c;

pub(super) fn bits_of<M: PartialEq>(table: [(M, u32); 3], mode: M) -> u32 {
    let entry = table.into_iter().find(|entry| entry.0 == mode);
    entry.map_or(0, |entry| entry.1)
}

fn mode_of<M>(table: [(M, u32); 3], bits: u32) -> Option<M> {
    let entry = table.into_iter().find(|entry| entry.1 == bits);
    entry.map(|entry| entry.0)
}

/// What a head needs once it departs from the defaults.
#[derive(Default)]
pub(crate) struct Modes {
    pub read: ReadMode,
    pub control: ControlMode,
    pub spares_high_priority: bool,
    pub announces_reads: bool,
    pub delimits: bool,
    pub is_terminal: bool,
    pub headroom: usize,
    pub tailroom: usize,
    pub max_block: Option<usize>,
    /// Signals that have been delivered and not yet taken.
    pub signals: VecDeque<u8>,
    /// Those who wait for room to pass a stream to this head.
    pub passers: Waiters,
    pub classic: Option<ClassicState>,
}

impl Modes {
    /// As `I_GRDOPT` gives them.
    pub(super) fn read_bits(&self) -> u32 {
        bits_of(READ_MODES, self.read) | bits_of(CONTROL_MODES, self.control)
    }

    /// Says whether the bits were valid. If not, nothing is changed.
    pub(super) fn set_read_bits(&mut self, bits: u32) -> bool {
        let Some(read) = mode_of(READ_MODES, bits & !CONTROL_BITS) else {
            return false;
        };
        self.read = read;
        self.control = mode_of(CONTROL_MODES, bits & CONTROL_BITS).unwrap_or(self.control);
        true
    }
}

impl super::Head {
    /// How a read of bytes treats boundaries and control parts.
    pub fn read_modes(&self) -> (ReadMode, ControlMode) {
        self.inspect(|state, s| {
            let modes = state[s].modes();
            modes.map_or_else(Default::default, |modes| (modes.read, modes.control))
        })
    }

    /// Sets the [`read_modes`](Self::read_modes).
    pub fn set_read_modes(&self, read: ReadMode, control: ControlMode) -> Result<()> {
        self.enter(|state, s| {
            let modes = state.modes(s);
            (modes.read, modes.control) = (read, control);
        })
    }
}

impl super::StreamState {
    pub(super) fn modes(&self) -> Option<&Modes> {
        self.extra.as_ref()?.modes.as_deref()
    }

    pub(super) fn modes_mut(&mut self) -> Option<&mut Modes> {
        self.extra.as_mut()?.modes.as_deref_mut()
    }
}

impl State {
    pub(super) fn modes(&mut self, s: StreamIx) -> &mut Modes {
        self[s].has_modes = true;
        self[s].extra().modes.get_or_insert_default()
    }
}
