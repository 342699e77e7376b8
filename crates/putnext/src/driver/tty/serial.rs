use std::path::{Path, PathBuf};

use super::terminal::Terminal;
use crate::driver::system::line;
use crate::driver::system::tty::Tty;
use crate::driver::{FlowControl, LineSettings, Parity};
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
    line: LineSettings,
    lock: bool,
}

impl Serial {
    /// The defaults.
    pub fn new() -> Self {
        let line = LineSettings {
            baud: None,
            dtr: None,
            rts: None,
            breaking: None,
            ..LineSettings::USUAL
        };
        Self { line, lock: false }
    }

    /// The serial ports that the system has.
    pub fn ports() -> Result<Vec<PathBuf>> {
        Ok(serial2::SerialPort::available_ports()?)
    }

    /// Bits per second: any that the port can do.
    pub fn baud(mut self, rate: u32) -> Self {
        self.line.baud = Some(rate);
        self
    }

    /// Bits in a character, from 5 to 8.
    pub fn bits(mut self, count: u8) -> Self {
        self.line.bits = Some(count);
        self
    }

    /// The check bit.
    pub fn parity(mut self, parity: Parity) -> Self {
        self.line.parity = Some(parity);
        self
    }

    /// Stop bits: 1 or 2.
    pub fn stop_bits(mut self, count: u8) -> Self {
        self.line.stop_bits = Some(count);
        self
    }

    /// Flow control.
    pub fn flow(mut self, flow: FlowControl) -> Self {
        self.line.flow = Some(flow);
        self
    }

    /// Sets Data Terminal Ready. Opening a port raises it for a moment, whatever this says.
    pub fn dtr(mut self, on: bool) -> Self {
        self.line.dtr = Some(on);
        self
    }

    /// Sets Request To Send, which opening also raises.
    pub fn rts(mut self, on: bool) -> Self {
        self.line.rts = Some(on);
        self
    }

    /// Takes an advisory `flock` on the port, and fails to open it if another holds one. That keeps
    /// out only programs that also ask. It is off by default here, and on in stack strings.
    /// Windows lets only one program open a port, whatever this says.
    pub fn lock(mut self, on: bool) -> Self {
        self.lock = on;
        self
    }

    /// Opens and sets up the port, without waiting for a carrier. It fails if the port cannot do
    /// what is asked. On Windows, `path` is a name such as `COM3`.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Terminal> {
        let path = path.as_ref();
        let opened = self.try_open(path);
        opened.map_err(|error| error.context(format_args!("cannot open {}", path.display())))
    }

    fn try_open(&self, path: &Path) -> Result<Terminal> {
        line::check(self.line).map_err(|text| Error::new(ErrorKind::Misuse, text))?;
        Ok(Terminal(Tty::open(path, self.line, self.lock)?.into()))
    }
}

impl Default for Serial {
    fn default() -> Self {
        Self::new()
    }
}
