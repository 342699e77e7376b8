//! One direction of a descriptor that other processes may share, and whose flags must stay as
//! they are.

use std::fs::{File, OpenOptions};
use std::io::{self, IoSlice, IsTerminal};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;
use std::task::{Context, Poll};

use rustix::event::{PollFd, PollFlags};
use rustix::fs::{FileType, Mode, OFlags};
use rustix::io::Errno;
use rustix::net::{RecvFlags, SendFlags};
use tokio::io::Interest;

use super::polled::Polled;
use crate::driver::system::threaded::{Blocking, TERMINAL_WRITE, Threaded};

/// The cheapest way to use a descriptor without holding up the engine.
pub(crate) enum OneWay {
    /// It never waits for another process: a regular file, or `/dev/null` and its kin.
    Direct(OwnedFd),
    /// A pipe, opened again so that it can be non-blocking for us alone.
    Pipe(Polled),
    /// A socket, on which each call can be told not to wait.
    Socket(Polled),
    Threaded(Box<Threaded<OwnedFd>>),
}

impl OneWay {
    pub(crate) fn new(file: File, interest: Interest) -> io::Result<Self> {
        let fd = OwnedFd::from(file);
        let stat = rustix::fs::fstat(&fd)?;
        match FileType::from_raw_mode(stat.st_mode) {
            FileType::Directory => return Err(Errno::ISDIR.into()),
            FileType::RegularFile | FileType::BlockDevice => return Ok(Self::Direct(fd)),
            FileType::CharacterDevice if never_waits(&stat) => return Ok(Self::Direct(fd)),
            FileType::Socket => return Polled::new(fd, interest).map(Self::Socket),
            FileType::Fifo => {
                if let Some(own) = reopen(&fd, interest) {
                    return Polled::new(own, interest).map(Self::Pipe);
                }
            }
            _ => {}
        }
        Ok(Self::Threaded(Box::new(Threaded::new(fd))))
    }

    pub(crate) fn is_socket(&self) -> bool {
        matches!(self, Self::Socket(_))
    }

    pub(crate) fn poll_read(
        &mut self,
        cx: &mut Context,
        buf: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        match self {
            Self::Direct(fd) => Poll::Ready(Ok(rustix::io::read(fd, buf)?)),
            // Read before waiting: no event tells of a writer that left before we opened the pipe.
            Self::Pipe(pipe) => match rustix::io::read(&*pipe, &mut *buf) {
                Err(Errno::AGAIN) => pipe.poll_in(cx, 0, |fd| Ok(rustix::io::read(fd, &mut *buf)?)),
                outcome => Poll::Ready(Ok(outcome?)),
            },
            Self::Socket(socket) => socket.poll_in(cx, 0, |fd| {
                Ok(rustix::net::recv(fd, &mut *buf, RecvFlags::DONTWAIT)?.0)
            }),
            Self::Threaded(threaded) => threaded.poll_read(cx, buf),
        }
    }

    pub(crate) fn poll_write(
        &mut self,
        cx: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        match self {
            Self::Direct(fd) => Poll::Ready(Ok(rustix::io::writev(fd, parts)?)),
            Self::Pipe(pipe) => pipe.poll_out(cx, |fd| Ok(rustix::io::writev(fd, parts)?)),
            // Write before waiting: a socket reports room only once it has a great deal.
            Self::Socket(socket) => {
                let send = |fd: BorrowedFd| {
                    rustix::net::sendmsg(fd, parts, &mut Default::default(), SendFlags::DONTWAIT)
                };
                match send(socket.as_fd()) {
                    Err(Errno::AGAIN) => socket.poll_out(cx, |fd| Ok(send(fd)?)),
                    outcome => Poll::Ready(Ok(outcome?)),
                }
            }
            Self::Threaded(threaded) => threaded.poll_write(cx, parts),
        }
    }

    /// Whether this is a regular file that has been read to its end.
    pub(crate) fn is_exhausted(&self) -> bool {
        let Self::Direct(fd) = self else {
            return false;
        };
        let (Ok(stat), Ok(offset)) = (rustix::fs::fstat(fd), rustix::fs::tell(fd)) else {
            return false;
        };
        FileType::from_raw_mode(stat.st_mode).is_file() && offset == stat.st_size as u64
    }

    /// Waits until a terminal has sent what was written to it.
    pub(crate) fn poll_drain(&mut self, cx: &mut Context) -> Poll<io::Result<()>> {
        match self {
            Self::Threaded(threaded) if threaded.device.is_terminal() => {
                let fd = threaded.device.clone();
                let drain = move || Ok(rustix::termios::tcdrain(fd).map(|()| Vec::new())?);
                threaded.worker.poll(cx, || drain).map_ok(drop)
            }
            _ => Poll::Ready(Ok(())),
        }
    }
}

impl Blocking for OwnedFd {
    fn read(self: &Arc<Self>, buf: &mut [u8]) -> io::Result<usize> {
        when_ready(self, PollFlags::IN, || rustix::io::read(self, &mut *buf))
    }

    fn write(self: &Arc<Self>, bytes: &[u8]) -> io::Result<usize> {
        when_ready(self, PollFlags::OUT, || rustix::io::write(self, bytes))
    }

    fn largest_write(&self) -> usize {
        match self.is_terminal() {
            true => TERMINAL_WRITE,
            false => 64 * 1024,
        }
    }
}

/// Options with which opening a terminal does not make it the controlling one.
pub(crate) fn options() -> OpenOptions {
    let mut options = File::options();
    options.custom_flags(OFlags::NOCTTY.bits().cast_signed());
    options
}

/// Whether opening `path` may wait for another process.
pub(crate) fn may_wait(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| !found.is_file())
}

/// Whether a file was opened for reading, and whether for writing.
pub(crate) fn access(file: &File) -> io::Result<(bool, bool)> {
    let mode = rustix::fs::fcntl_getfl(file)? & OFlags::ACCMODE;
    Ok((mode != OFlags::WRONLY, mode != OFlags::RDONLY))
}

/// Waiting first copes with a descriptor that someone else left non-blocking, and lets a stream
/// that has closed meanwhile leave the input for the next reader.
fn when_ready(
    fd: &Arc<OwnedFd>,
    events: PollFlags,
    mut call: impl FnMut() -> rustix::io::Result<usize>,
) -> io::Result<usize> {
    loop {
        let waited = rustix::event::poll(&mut [PollFd::new(fd, events)], None);
        if Arc::strong_count(fd) == 1 {
            return Ok(0);
        }
        match waited.and_then(|_| call()) {
            Err(Errno::AGAIN | Errno::INTR) => {}
            outcome => return Ok(outcome?),
        }
    }
}

fn never_waits(stat: &rustix::fs::Stat) -> bool {
    let is_same = |path| rustix::fs::stat(path).is_ok_and(|known| known.st_rdev == stat.st_rdev);
    ["/dev/null", "/dev/zero", "/dev/full", "/dev/urandom"]
        .into_iter()
        .any(is_same)
}

/// Opens a pipe again, with flags of our own, where the system can.
fn reopen(pipe: &OwnedFd, interest: Interest) -> Option<OwnedFd> {
    let access = match interest.is_readable() {
        true => OFlags::RDONLY,
        false => OFlags::WRONLY,
    };
    let held = rustix::fs::fcntl_getfl(pipe).ok()? & OFlags::RWMODE;
    if held != access && held != OFlags::RDWR {
        return None;
    }
    let path = super::kernel::path_of(pipe)?;
    let flags = access | OFlags::NONBLOCK | OFlags::CLOEXEC;
    rustix::fs::open(path, flags, Mode::empty()).ok()
}
