//! The commands of RFC 2217, which a client sends and a server echoes with the value now in force.

use crate::driver::{FlowControl, LineSettings, ModemLines, Parity};

pub(super) const SIGNATURE: u8 = 0;
const BAUD: u8 = 1;
const BITS: u8 = 2;
const PARITY: u8 = 3;
const STOP_BITS: u8 = 4;
pub(super) const CONTROL: u8 = 5;
pub(super) const MODEM_STATE: u8 = 7;
pub(super) const SUSPEND: u8 = 8;
pub(super) const RESUME: u8 = 9;
pub(super) const LINE_STATE_MASK: u8 = 10;
pub(super) const MODEM_STATE_MASK: u8 = 11;
pub(super) const PURGE: u8 = 12;
/// A server adds this to each command.
pub(super) const FROM_SERVER: u8 = 100;

/// Numbered from 1.
const PARITIES: [Parity; 5] = [
    Parity::None,
    Parity::Odd,
    Parity::Even,
    Parity::Mark,
    Parity::Space,
];
const FLOWS: [FlowControl; 3] = [FlowControl::None, FlowControl::XonXoff, FlowControl::RtsCts];

/// What one command sets, or asks about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Setting {
    Baud,
    Bits,
    Parity,
    StopBits,
    Flow,
    Break,
    Dtr,
    Rts,
    /// Flow control of input alone. A port has one kind for both ways, so this is only reported.
    InboundFlow,
}

impl Setting {
    /// The settings that a client can change.
    pub(super) const ALL: [Self; 8] = [
        Self::Baud,
        Self::Bits,
        Self::Parity,
        Self::StopBits,
        Self::Flow,
        Self::Break,
        Self::Dtr,
        Self::Rts,
    ];

    /// Reads a command. One that only asks, or wants what no port here can do, changes nothing.
    pub(super) fn parse(command: u8, value: &[u8]) -> Option<(Self, LineSettings)> {
        let mut line = LineSettings::default();
        let code = *value.first()?;
        let nth = |first: u8| usize::from(code.wrapping_sub(first));
        let switch = |ask: u8| (code != ask).then_some(code == ask + 1);
        let setting = match (command, code) {
            (BAUD, _) => {
                line.baud =
                    Some(u32::from_be_bytes(*value.first_chunk()?)).filter(|&baud| baud > 0);
                Self::Baud
            }
            (BITS, _) => {
                line.bits = Some(code).filter(|bits| (5..=8).contains(bits));
                Self::Bits
            }
            (PARITY, _) => {
                line.parity = PARITIES.get(nth(1)).copied();
                Self::Parity
            }
            (STOP_BITS, _) => {
                line.stop_bits = Some(code).filter(|bits| (1..=2).contains(bits));
                Self::StopBits
            }
            (CONTROL, 0..=3 | 17 | 19) => {
                line.flow = FLOWS.get(nth(1)).copied();
                Self::Flow
            }
            (CONTROL, 4..=6) => {
                line.breaking = switch(4);
                Self::Break
            }
            (CONTROL, 7..=9) => {
                line.dtr = switch(7);
                Self::Dtr
            }
            (CONTROL, 10..=12) => {
                line.rts = switch(10);
                Self::Rts
            }
            (CONTROL, 13..=16 | 18) => Self::InboundFlow,
            _ => return None,
        };
        Some((setting, line))
    }

    /// The command and value that give this part of `line`, or ask for it if `line` has none.
    pub(super) fn command(self, line: &LineSettings) -> Vec<u8> {
        fn number<T: PartialEq>(all: &[T], one: Option<T>) -> u8 {
            let place = one.and_then(|one| all.iter().position(|each| *each == one));
            place.map_or(0, |place| place as u8 + 1)
        }
        let switch = |ask: u8, on| vec![CONTROL, ask + number(&[true, false], on)];
        match self {
            Self::Baud => [&[BAUD][..], &line.baud.unwrap_or(0).to_be_bytes()].concat(),
            Self::Bits => vec![BITS, line.bits.unwrap_or(0)],
            Self::Parity => vec![PARITY, number(&PARITIES, line.parity)],
            Self::StopBits => vec![STOP_BITS, line.stop_bits.unwrap_or(0)],
            Self::Flow => vec![CONTROL, number(&FLOWS, line.flow)],
            Self::Break => switch(4, line.breaking),
            Self::Dtr => switch(7, line.dtr),
            Self::Rts => switch(10, line.rts),
            Self::InboundFlow => vec![CONTROL, 13 + number(&FLOWS, line.flow)],
        }
    }

    pub(super) fn is_in(self, line: &LineSettings) -> bool {
        self.command(line) != self.command(&LineSettings::default())
    }
}

/// The high half of a modem state has the lines. The low half says which have changed.
pub(super) fn modem_state(lines: ModemLines) -> u8 {
    let raised = [lines.cts, lines.dsr, lines.ri, lines.dcd];
    (4..).zip(raised).map(|(bit, on)| u8::from(on) << bit).sum()
}

pub(super) fn modem_lines(state: u8) -> ModemLines {
    let [cts, dsr, ri, dcd] = [4, 5, 6, 7].map(|bit| state >> bit & 1 == 1);
    ModemLines { cts, dsr, ri, dcd }
}
