//! Line settings as termios(3) has them.

use std::io;
use std::os::fd::AsFd;

use rustix::termios::{self, ControlModes as C, InputModes, Termios};

use super::STICKY;
use crate::driver::system::line::{check, refusal, verify, wrong_speed};
use crate::driver::{FlowControl, LineSettings, Parity};

const SIZES: [C; 4] = [C::CS5, C::CS6, C::CS7, C::CS8];
const SOFTWARE_FLOW: InputModes = InputModes::IXON.union(InputModes::IXOFF);

/// All but the control lines, which termios does not have.
pub(super) fn read(termios: &Termios) -> LineSettings {
    let has = |flag| termios.control_modes.intersects(flag);
    let size = SIZES
        .iter()
        .position(|&size| termios.control_modes & C::CSIZE == size);
    LineSettings {
        baud: Some(termios.output_speed()),
        bits: size.map(|size| 5 + size as u8),
        parity: Some(match (has(C::PARENB), has(STICKY), has(C::PARODD)) {
            (false, ..) => Parity::None,
            (true, false, false) => Parity::Even,
            (true, false, true) => Parity::Odd,
            (true, true, true) => Parity::Mark,
            (true, true, false) => Parity::Space,
        }),
        stop_bits: Some(1 + u8::from(has(C::CSTOPB))),
        flow: Some(
            match (has(C::CRTSCTS), termios.input_modes.contains(SOFTWARE_FLOW)) {
                (true, _) => FlowControl::RtsCts,
                (false, true) => FlowControl::XonXoff,
                (false, false) => FlowControl::None,
            },
        ),
        ..LineSettings::default()
    }
}

/// Changes a terminal whose settings are `termios`, and checks the result.
pub(super) fn apply(
    fd: impl AsFd,
    mut termios: Termios,
    change: LineSettings,
    has_wire: bool,
) -> io::Result<()> {
    write(&mut termios, change)?;
    super::set_termios(fd.as_fd(), &termios)?;
    let actual = read(&termios::tcgetattr(&fd)?);
    verify(change, actual, has_wire)
}

fn write(termios: &mut Termios, change: LineSettings) -> io::Result<()> {
    check(change).map_err(|text| refusal(text.into()))?;
    match change.baud {
        // That would hang up.
        Some(0) => return Err(wrong_speed(0)),
        Some(baud) => termios.set_speed(baud).map_err(|_| wrong_speed(baud))?,
        None => {}
    }
    let (control, input) = (&mut termios.control_modes, &mut termios.input_modes);
    if let Some(bits) = change.bits {
        *control = *control & !C::CSIZE | SIZES[usize::from(bits - 5)];
    }
    if let Some(parity) = change.parity {
        control.set(C::PARENB, parity != Parity::None);
        control.set(C::PARODD, matches!(parity, Parity::Odd | Parity::Mark));
        control.set(STICKY, matches!(parity, Parity::Mark | Parity::Space));
        input.set(InputModes::INPCK, parity != Parity::None);
    }
    if let Some(bits) = change.stop_bits {
        control.set(C::CSTOPB, bits == 2);
    }
    if let Some(flow) = change.flow {
        control.set(C::CRTSCTS, flow == FlowControl::RtsCts);
        input.set(SOFTWARE_FLOW, flow == FlowControl::XonXoff);
    }
    Ok(())
}
