//! Serial ports.

mod settings;

use std::fs::File;
use std::io::{self, IoSlice};
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::{AsRawHandle, OwnedHandle};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use serial2::SerialPort;
use windows_sys::Win32::Devices::Communication::{
    COMMTIMEOUTS, COMSTAT, ClearCommError, DCB, PURGE_TXABORT, PURGE_TXCLEAR, PurgeComm,
    SetCommTimeouts, SetupComm,
};
use windows_sys::Win32::Foundation::{
    ERROR_ACCESS_DENIED, ERROR_INVALID_FUNCTION, ERROR_NOT_SUPPORTED, ERROR_SHARING_VIOLATION,
};
use windows_sys::Win32::Storage::FileSystem::FILE_FLAG_OVERLAPPED;
use windows_sys::Win32::System::IO::CancelIoEx;

use super::check;
use crate::driver::system::line;
use crate::driver::system::threaded::{Blocking, TERMINAL_WRITE, Threaded};
use crate::driver::{FlowControl, LineSettings};
use crate::{Message, Queue};

/// What the system is asked to hold, since input is lost while nothing reads it.
const INPUT_BUFFER: u32 = 64 * 1024;
/// How often a read that is waiting asks whether it is still wanted.
const READ_TIME_MS: u32 = 250;
/// How long a close waits for the threads to let go of the port.
const CLOSE_TIME: Duration = Duration::from_secs(1);

/// An open port, which its drivers share.
pub(crate) struct Tty {
    port: Arc<SerialPort>,
    path: PathBuf,
    before: DCB,
    /// What was last asked for, for the settings that cannot be read back.
    asked: Mutex<LineSettings>,
    /// It outlives a driver, so that a read that was under way goes to the next.
    input: Mutex<Option<Threaded<Shared>>>,
}

/// One driver's reads and writes.
pub(crate) struct Wire {
    /// First, so that it has let go of the port by the time that is closed.
    output: Threaded<Shared>,
    terminal: Arc<Tty>,
}

struct Shared(Arc<SerialPort>);

impl Tty {
    /// Opens a port in raw mode. Windows always keeps others out.
    pub(crate) fn open(path: &Path, line: LineSettings, _is_locked: bool) -> io::Result<Self> {
        // A bare name would do only up to COM9.
        let mut device = std::ffi::OsString::from(if path.has_root() { "" } else { r"\\.\" });
        device.push(path);
        let mut options = File::options();
        options.read(true).write(true).share_mode(0);
        let file = options.custom_flags(FILE_FLAG_OVERLAPPED).open(device);
        let file = file.map_err(|error| match code(&error) {
            Some(ERROR_ACCESS_DENIED | ERROR_SHARING_VIOLATION) => {
                io::Error::new(io::ErrorKind::ResourceBusy, "another program has it open")
            }
            _ => error,
        })?;
        let not_a_port = |_| line::refusal("it is not a serial port".into());
        let before = settings::get(&file).map_err(not_a_port)?;
        let port = Arc::new(SerialPort::from(OwnedHandle::from(file)));
        let mut asked = LineSettings {
            baud: Some(before.BaudRate),
            ..LineSettings::USUAL
        };
        asked.merge(line);
        // From here on, a failure restores the port.
        let tty = Self {
            input: Mutex::new(Some(Threaded::new(Shared(port.clone())))),
            port,
            path: path.into(),
            before,
            asked: Mutex::new(asked),
        };
        // A read returns with the first bytes that come, and a write waits as long as it must.
        let times = COMMTIMEOUTS {
            ReadIntervalTimeout: u32::MAX,
            ReadTotalTimeoutMultiplier: u32::MAX,
            ReadTotalTimeoutConstant: READ_TIME_MS,
            ..COMMTIMEOUTS::default()
        };
        // SAFETY: the handle is open, and `times` is only read. The sizes are no more than a wish.
        unsafe {
            SetupComm(tty.port.as_raw_handle(), INPUT_BUFFER, 4096);
            check(SetCommTimeouts(tty.port.as_raw_handle(), &times))?;
        }
        settings::apply(&*tty.port, asked)?;
        Ok(tty)
    }

    pub(crate) fn name(&self) -> &'static str {
        "serial"
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn port(&self) -> &SerialPort {
        &self.port
    }

    pub(crate) fn has_wire(&self) -> bool {
        true
    }

    pub(crate) fn is_gone(&self) -> bool {
        settings::get(&*self.port).is_err()
    }

    /// No event tells of that without a window, so it looks once a second.
    #[cfg(feature = "stack")]
    pub(crate) fn hangup(
        self: &Arc<Self>,
    ) -> io::Result<impl Future<Output = io::Result<()>> + use<>> {
        let tty = Arc::downgrade(self);
        Ok(async move {
            while tty.upgrade().is_some_and(|tty| !tty.is_gone()) {
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
            Ok(())
        })
    }

    /// Only a pseudo-terminal can tell. A serial port is drained instead.
    pub(crate) fn unread(&self) -> io::Result<Option<usize>> {
        Ok(None)
    }

    /// Blocks until all output has left. Some drivers cannot tell, and have finished each write.
    pub(crate) fn drain(&self) -> io::Result<()> {
        match self.port.flush() {
            Err(error) if lacks_modem_lines(&error) => Ok(()),
            outcome => outcome.map_err(|error| explain(&self.port, error)),
        }
    }

    pub(crate) fn discard_output(&self) {
        // SAFETY: the handle is open.
        unsafe { PurgeComm(self.port.as_raw_handle(), PURGE_TXABORT | PURGE_TXCLEAR) };
    }

    /// The settings that are in force.
    pub(crate) fn line(&self) -> io::Result<LineSettings> {
        let mut line = *lock(&self.asked);
        line.merge(settings::read(&settings::get(&*self.port)?));
        Ok(line)
    }

    /// Makes a change, or if the port cannot, leaves its speed and format as they were.
    pub(crate) fn set_line(&self, change: LineSettings) -> io::Result<()> {
        line::check(change).map_err(|text| line::refusal(text.into()))?;
        if change.baud == Some(0) {
            return Err(line::wrong_speed(0));
        }
        let format = LineSettings {
            dtr: None,
            rts: None,
            breaking: None,
            ..change
        };
        if format != LineSettings::default() {
            // Setting the DCB sets the control lines too, so it must have them as they now are.
            let before = self.line()?;
            let mut after = before;
            after.merge(format);
            let applied = settings::apply(&*self.port, after);
            applied.inspect_err(|_| _ = settings::apply(&*self.port, before))?;
            lock(&self.asked).merge(format);
        }
        self.set_controls(change)
    }

    /// The rest of [`set_line`](Self::set_line), once the speed and format are in force.
    pub(crate) fn set_controls(&self, change: LineSettings) -> io::Result<()> {
        let mut asked = lock(&self.asked);
        let owns_rts = asked.flow != Some(FlowControl::RtsCts);
        let rts = change.rts.filter(|_| owns_rts);
        rts.map_or(Ok(()), |on| self.port.set_rts(on))?;
        // The driver for USB modems passes on a change of RTS only along with one of DTR.
        let dtr = change.dtr.or(rts.and(asked.dtr));
        dtr.map_or(Ok(()), |on| self.port.set_dtr(on))?;
        (change.breaking).map_or(Ok(()), |on| self.port.set_break(on))?;
        asked.merge(change);
        Ok(())
    }
}

impl Drop for Tty {
    /// Nobody can open the port again until the threads have let go of it.
    fn drop(&mut self) {
        let since = Instant::now();
        *lock(&self.input) = None;
        while Arc::strong_count(&self.port) > 1 && since.elapsed() < CLOSE_TIME {
            // SAFETY: the handle is open, and no pointer is given.
            unsafe { CancelIoEx(self.port.as_raw_handle(), std::ptr::null()) };
            std::thread::sleep(Duration::from_millis(1));
        }
        _ = settings::set(&*self.port, &self.before);
    }
}

impl std::fmt::Debug for Tty {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Tty").field(&self.path).finish()
    }
}

impl Wire {
    pub(crate) fn new(terminal: Arc<Tty>) -> io::Result<Self> {
        let output = Threaded::new(Shared(terminal.port.clone()));
        Ok(Self { output, terminal })
    }

    pub(crate) fn poll_read(
        &mut self,
        cx: &mut Context,
        buf: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let mut input = lock(&self.terminal.input);
        input.as_mut().ok_or_else(line::gone)?.poll_read(cx, buf)
    }

    pub(crate) fn poll_write(
        &mut self,
        cx: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        self.output.poll_write(cx, parts)
    }

    // The rest is for pseudo-terminals.

    pub(crate) fn may_read(&mut self, _: &mut Queue) -> bool {
        true
    }

    pub(crate) fn drained(&self, _: &mut Queue) {}

    pub(crate) fn report(&self, _: &mut Queue) {}

    pub(crate) fn control(&mut self, _: &mut Queue, msg: Message) -> Option<Message> {
        Some(msg)
    }
}

impl Blocking for Shared {
    fn read(self: &Arc<Self>, buf: &mut [u8]) -> io::Result<usize> {
        while Arc::strong_count(self) > 1 {
            // Not every driver returns with the first bytes, so it is asked only for what it has.
            let mut status = COMSTAT::default();
            // SAFETY: the handle is open, and it writes only the two values that it is given.
            unsafe { ClearCommError(self.0.as_raw_handle(), &mut 0, &mut status) };
            let len = (status.cbInQue as usize).clamp(1, buf.len());
            match self.0.read(&mut buf[..len]) {
                Ok(0) => break,
                Err(error) if error.kind() == io::ErrorKind::TimedOut && code(&error).is_none() => {
                    settings::get(&*self.0).map_err(|_| line::gone())?;
                }
                outcome => return outcome.map_err(|error| explain(&self.0, error)),
            }
        }
        Err(line::gone())
    }

    fn write(self: &Arc<Self>, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).map_err(|error| explain(&self.0, error))
    }

    fn largest_write(&self) -> usize {
        TERMINAL_WRITE
    }
}

pub(crate) fn lacks_modem_lines(error: &io::Error) -> bool {
    matches!(
        code(error),
        Some(ERROR_NOT_SUPPORTED | ERROR_INVALID_FUNCTION)
    )
}

/// Each driver has its own error for an adapter that has been unplugged.
fn explain(port: &SerialPort, error: io::Error) -> io::Error {
    settings::get(port).map_or_else(|_| line::gone(), |_| error)
}

fn code(error: &io::Error) -> Option<u32> {
    error.raw_os_error().map(i32::cast_unsigned)
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
