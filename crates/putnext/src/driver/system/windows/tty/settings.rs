//! Line settings as a port's DCB has them.

use std::io;
use std::os::windows::io::AsRawHandle;

use windows_sys::Win32::Devices::Communication::{
    DCB, EVENPARITY, GetCommState, MARKPARITY, NOPARITY, ODDPARITY, ONE5STOPBITS, ONESTOPBIT,
    SPACEPARITY, SetCommState, TWOSTOPBITS,
};

use crate::driver::system::line;
use crate::driver::system::windows::check;
use crate::driver::{FlowControl, LineSettings, Parity};

// The DCB's flags.
const BINARY: u32 = 1;
const CHECK_PARITY: u32 = 1 << 1;
const OBEY_CTS: u32 = 1 << 2;
const RAISE_DTR: u32 = 1 << 4;
const SEND_AFTER_XOFF: u32 = 1 << 7;
const OBEY_XOFF: u32 = 1 << 8;
const SEND_XOFF: u32 = 1 << 9;
const REPLACE_ERRORS: u32 = 1 << 10;
const RAISE_RTS: u32 = 1 << 12;
const RTS_HANDSHAKE: u32 = 2 << 12;

const PARITIES: [(Parity, u8); 5] = [
    (Parity::None, NOPARITY),
    (Parity::Even, EVENPARITY),
    (Parity::Odd, ODDPARITY),
    (Parity::Mark, MARKPARITY),
    (Parity::Space, SPACEPARITY),
];

pub(super) fn get(port: &impl AsRawHandle) -> io::Result<DCB> {
    let mut dcb = DCB {
        DCBlength: size_of::<DCB>() as u32,
        ..DCB::default()
    };
    // SAFETY: the handle is open, and it writes only `dcb`.
    check(unsafe { GetCommState(port.as_raw_handle(), &mut dcb) }).map(|()| dcb)
}

pub(super) fn set(port: &impl AsRawHandle, dcb: &DCB) -> io::Result<()> {
    // SAFETY: the handle is open, and it only reads `dcb`.
    check(unsafe { SetCommState(port.as_raw_handle(), dcb) })
}

/// All but the control lines, which the DCB has only as they were when it was set.
pub(super) fn read(dcb: &DCB) -> LineSettings {
    let has = |flag| dcb._bitfield & flag != 0;
    let parity = PARITIES.iter().find(|(_, code)| *code == dcb.Parity);
    LineSettings {
        baud: Some(dcb.BaudRate),
        bits: Some(dcb.ByteSize),
        parity: parity.map(|&(parity, _)| parity),
        stop_bits: Some(1 + u8::from(dcb.StopBits != ONESTOPBIT)),
        flow: Some(match (has(OBEY_CTS), has(OBEY_XOFF)) {
            (true, _) => FlowControl::RtsCts,
            (false, true) => FlowControl::XonXoff,
            (false, false) => FlowControl::None,
        }),
        ..LineSettings::default()
    }
}

/// Puts the port in raw mode, with all of `line`, and checks the result.
pub(super) fn apply(port: &impl AsRawHandle, line: LineSettings) -> io::Result<()> {
    let dcb = write(get(port)?, line);
    set(port, &dcb).map_err(|error| match error.kind() {
        io::ErrorKind::InvalidInput => line::refusal(format!("the port cannot do {}", read(&dcb))),
        _ => error,
    })?;
    line::verify(line, read(&get(port)?), true)
}

/// Every flag is set afresh, so that none is left from the port's last user.
fn write(mut dcb: DCB, line: LineSettings) -> DCB {
    let flag = |is_set: bool, flags| if is_set { flags } else { 0 };
    let parity = PARITIES.iter().find(|(it, _)| Some(*it) == line.parity);
    dcb.BaudRate = line.baud.unwrap_or(dcb.BaudRate);
    dcb.ByteSize = line.bits.unwrap_or(8);
    dcb.Parity = parity.map_or(NOPARITY, |&(_, code)| code);
    dcb.StopBits = match (line.stop_bits, dcb.ByteSize) {
        // That is what a UART makes of two, and Windows insists on calling it so.
        (Some(2), 5) => ONE5STOPBITS,
        (Some(2), _) => TWOSTOPBITS,
        _ => ONESTOPBIT,
    };
    let rts = flag(line.rts != Some(false), RAISE_RTS);
    dcb._bitfield = BINARY
        | flag(dcb.Parity != NOPARITY, CHECK_PARITY | REPLACE_ERRORS)
        | flag(line.dtr != Some(false), RAISE_DTR)
        | match line.flow.unwrap_or_default() {
            FlowControl::None => rts,
            FlowControl::RtsCts => OBEY_CTS | RTS_HANDSHAKE,
            FlowControl::XonXoff => rts | OBEY_XOFF | SEND_XOFF | SEND_AFTER_XOFF,
        };
    (dcb.XonChar, dcb.XoffChar, dcb.ErrorChar) = (0x11, 0x13, 0);
    dcb
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_format_reads_back_as_it_was_written() {
        let flows = [FlowControl::None, FlowControl::RtsCts, FlowControl::XonXoff];
        let sizes = (5..=8).flat_map(|bits| [(bits, 1), (bits, 2)]);
        for (bits, stop_bits) in sizes {
            for ((parity, _), flow) in PARITIES.into_iter().zip(flows.into_iter().cycle()) {
                let line = LineSettings {
                    baud: Some(250_000),
                    bits: Some(bits),
                    parity: Some(parity),
                    stop_bits: Some(stop_bits),
                    flow: Some(flow),
                    ..LineSettings::default()
                };
                let dirty = DCB {
                    _bitfield: u32::MAX,
                    ..DCB::default()
                };
                assert_eq!(read(&write(dirty, line)), line);
            }
        }
    }
}
