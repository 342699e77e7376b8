//! Refusing line settings, in the same words on every system.

use std::io;

use crate::driver::LineSettings;

pub(crate) fn check(line: LineSettings) -> Result<(), &'static str> {
    let is_possible = line.bits.is_none_or(|bits| (5..=8).contains(&bits))
        && line.stop_bits.is_none_or(|bits| (1..=2).contains(&bits));
    is_possible
        .then_some(())
        .ok_or("a character has 5 to 8 bits, and 1 or 2 stop bits")
}

/// A port that cannot do something may pick something else without complaint, so this compares
/// what it has with what was asked. With no wire, only the speed must hold.
pub(super) fn verify(change: LineSettings, actual: LineSettings, has_wire: bool) -> io::Result<()> {
    if let Some((baud, actual)) = change.baud.zip(actual.baud)
        && actual.abs_diff(baud) > baud / 32
    {
        return Err(wrong_speed(baud));
    }
    // Some ports report nonsense for settings that they do not have.
    let ignored = change
        .changes_from(actual)
        .changes_from(LineSettings::USUAL);
    let what = match ignored {
        _ if !has_wire => return Ok(()),
        LineSettings { bits: Some(_), .. } => "characters of that size",
        LineSettings {
            parity: Some(_), ..
        } => "that parity",
        LineSettings {
            stop_bits: Some(_), ..
        } => "two stop bits",
        LineSettings { flow: Some(_), .. } => "flow control by RTS and CTS",
        _ => return Ok(()),
    };
    Err(refusal(format!("the port cannot do {what}")))
}

pub(super) fn wrong_speed(baud: u32) -> io::Error {
    refusal(format!("the port cannot run at {baud} baud"))
}

pub(super) fn refusal(text: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, text)
}

pub(super) fn gone() -> io::Error {
    io::Error::new(io::ErrorKind::NotConnected, "the terminal has gone")
}
