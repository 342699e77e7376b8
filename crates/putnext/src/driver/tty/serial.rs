use std::io;
use std::path::Path;

use rustix::fs::{Mode, OFlags};
use rustix::termios::{self, ControlModes, InputModes, SpecialCodeIndex, Termios};

use super::terminal::{Kind, Terminal, apply};
use crate::{Error, ErrorKind, Result};

/// Opens a serial port in raw mode.
///
/// ```no_run
/// # use putnext::{Stream, driver::{Serial, SetBaud}};
/// # async fn talk() -> putnext::Result<()> {
/// let port = Serial::new().baud(9600).open("/dev/ttyUSB0")?;
/// let stream = Stream::with_driver(port.driver()?);
/// stream.send("AT+IPR=115200\r").await?;
/// stream.ioctl(SetBaud(115_200)).await?;
/// # Ok(())
/// # }
/// ```
///
/// The defaults are 8 bits, no parity, one stop bit, no flow control and the port's present speed.
/// Its old settings are restored when the [`Terminal`] and its drivers are gone.
#[derive(Clone, Debug)]
#[must_use]
pub struct Serial {
    baud: Option<u32>,
    bits: u8,
    parity: Parity,
    stop_bits: u8,
    flow: FlowControl,
}

/// The check bit of each character. A character that fails the check is read as a zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Parity {
    /// There is none.
    #[default]
    None,
    /// It makes the number of ones even.
    Even,
    /// It makes the number of ones odd.
    Odd,
}

/// How each end of a serial line tells the other to wait.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum FlowControl {
    /// It cannot.
    #[default]
    None,
    /// By the RTS and CTS lines.
    RtsCts,
    /// By the bytes 0x11 and 0x13, which then cannot be data.
    XonXoff,
}

impl Serial {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            baud: None,
            bits: 8,
            parity: Parity::None,
            stop_bits: 1,
            flow: FlowControl::None,
        }
    }

    /// Bits per second: any that the port can do.
    pub fn baud(mut self, rate: u32) -> Self {
        self.baud = Some(rate);
        self
    }

    /// Bits in a character, from 5 to 8.
    pub fn bits(mut self, count: u8) -> Self {
        self.bits = count;
        self
    }

    /// The check bit.
    pub fn parity(mut self, parity: Parity) -> Self {
        self.parity = parity;
        self
    }

    /// Stop bits: 1 or 2.
    pub fn stop_bits(mut self, count: u8) -> Self {
        self.stop_bits = count;
        self
    }

    /// Flow control.
    pub fn flow(mut self, flow: FlowControl) -> Self {
        self.flow = flow;
        self
    }

    /// Opens and sets up the port, without waiting for a carrier. It fails if the port cannot do
    /// what is asked.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Terminal> {
        let path = path.as_ref();
        let opened = self.try_open(path);
        opened.map_err(|error| error.context(format_args!("cannot open {}", path.display())))
    }

    fn try_open(&self, path: &Path) -> Result<Terminal> {
        if !(5..=8).contains(&self.bits) || !(1..=2).contains(&self.stop_bits) {
            let text = "a character has 5 to 8 bits, and 1 or 2 stop bits";
            return Err(Error::new(ErrorKind::Misuse, text));
        }
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let fd = rustix::fs::open(path, flags, Mode::empty()).map_err(io::Error::from)?;
        let not_a_port = |_| io::Error::new(io::ErrorKind::InvalidInput, "it is not a terminal");
        let before = termios::tcgetattr(&fd).map_err(not_a_port)?;
        let settings = self.settings(before.clone());
        // From here on, a failure restores the port.
        let terminal = Terminal::new(fd, path.into(), Kind::Serial { before });
        apply(&terminal.0.port, settings.clone(), self.baud)?;
        let actual = termios::tcgetattr(&terminal.0.port).map_err(io::Error::from)?;
        match self.ignored(&settings, &actual).filter(|_| has_wire(path)) {
            Some(what) => {
                let text = format!("the port cannot do {what}");
                Err(io::Error::new(io::ErrorKind::InvalidInput, text).into())
            }
            None => Ok(terminal),
        }
    }

    /// `tcsetattr` succeeds if it has made any one of the changes.
    fn ignored(&self, wanted: &Termios, actual: &Termios) -> Option<&'static str> {
        use ControlModes as C;
        let asked = [
            (self.bits != 8, C::CSIZE, "characters of that size"),
            (
                self.parity != Parity::None,
                C::PARENB | C::PARODD,
                "that parity",
            ),
            (self.stop_bits == 2, C::CSTOPB, "two stop bits"),
            (
                self.flow == FlowControl::RtsCts,
                C::CRTSCTS,
                "flow control by RTS and CTS",
            ),
        ];
        let changed = wanted.control_modes ^ actual.control_modes;
        let mut asked = asked.into_iter().filter(|&(is_asked, ..)| is_asked);
        asked.find_map(|(_, flags, what)| changed.intersects(flags).then_some(what))
    }

    fn settings(&self, mut settings: Termios) -> Termios {
        use ControlModes as C;
        settings.make_raw();
        settings.special_codes[SpecialCodeIndex::VSTART] = 0x11;
        settings.special_codes[SpecialCodeIndex::VSTOP] = 0x13;
        let (control, input) = (&mut settings.control_modes, &mut settings.input_modes);
        #[cfg(target_os = "linux")]
        control.remove(C::CMSPAR);
        control.remove(C::CSIZE);
        control.insert([C::CS5, C::CS6, C::CS7, C::CS8][usize::from(self.bits - 5)]);
        control.insert(C::CLOCAL | C::CREAD);
        control.set(C::PARENB, self.parity != Parity::None);
        control.set(C::PARODD, self.parity == Parity::Odd);
        control.set(C::CSTOPB, self.stop_bits == 2);
        control.set(C::CRTSCTS, self.flow == FlowControl::RtsCts);
        *input = InputModes::empty();
        input.set(InputModes::INPCK, self.parity != Parity::None);
        let software = InputModes::IXON | InputModes::IXOFF;
        input.set(software, self.flow == FlowControl::XonXoff);
        settings
    }
}

impl Default for Serial {
    fn default() -> Self {
        Self::new()
    }
}

/// A pseudo-terminal stands in for a port of any kind, though it keeps only some settings.
fn has_wire(path: &Path) -> bool {
    !(path.canonicalize()).is_ok_and(|path| path.starts_with("/dev/pts"))
}
