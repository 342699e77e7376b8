//! A connected TCP or Unix socket: reading, writing and ioctls. Its endings are in [`ending`].

mod ending;

use std::io::{self, IoSlice};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use rustix::fd::{AsFd, BorrowedFd};
use rustix::io::Errno;
use rustix::net::RecvFlags;
use socket2::{SockAddr, SockRef};

use super::admission::Ticket;
use super::parting::Parting;
use super::watch::Watch;
use super::{GetLocalAddr, GetPeerAddr};
use crate::driver::device::Device;
use crate::driver::port::Port;
use crate::driver::system::socket::{self as system, BROKEN_PIPE, Polled};
use crate::modules::LimitUnsent;
use crate::{End, Error, IoctlCall, Message, Queue, Result, Side, Stage, TimerId};

pub(super) const LINGER: Duration = Duration::from_secs(1);
/// Less output than this is not worth a timer to follow its acknowledgement.
const WORTH_WATCHING: u16 = 16 * 1024;

#[derive(Debug)]
pub(super) struct Socket {
    pub fd: Polled,
    kind: Kind,
    linger_ms: u32,
    input: Input,
    output: Output,
    /// How the connection was lost. The system says so only once, to whichever call comes first.
    lost: Option<Errno>,
    /// Whether anything has ever come, and gone.
    received: bool,
    sent: bool,
    /// Bytes written, or as many as this holds.
    written: u32,
    /// Bytes written since the peer was last heard from, or as many as this holds.
    unanswered: u16,
    /// Likewise since `watch` last looked.
    unwatched: u16,
    /// Input has come since `parting` last looked.
    heard: bool,
    /// The next write is tried even if the system has not reported room.
    retry: bool,
    last_read: u32,
    /// Output that came straight from another socket.
    #[cfg(target_os = "linux")]
    pub pipe: Option<super::pipes::Pipe>,
    watch: Option<Box<Watch>>,
    parting: Option<Box<Parting>>,
    _ticket: Option<Box<Ticket>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Unix,
    Tcp,
    /// See [`Tcp::strict`](super::Tcp::strict).
    StrictTcp,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Input {
    Open,
    /// Only this much more is read, which the system had accepted when input was stopped.
    Stopped(u32),
    /// Much more came after that, so the peer is due a reset.
    Refused,
    Ended,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Output {
    Open,
    /// The peer of a Unix socket closed it some time ago.
    Deserted,
    /// We sent a FIN.
    Ended,
    /// We reset the connection.
    Cut,
}

/// Otherwise a byte that the peer marks as urgent is left out of the input.
pub(super) fn keep_urgent_bytes(socket: &SockRef) -> io::Result<()> {
    socket.set_out_of_band_inline(true)
}

impl Socket {
    pub(super) fn driver(
        fd: Polled,
        kind: Kind,
        linger: Duration,
        ticket: Option<Box<Ticket>>,
    ) -> Stage {
        let socket = Self {
            fd,
            kind,
            linger_ms: linger.as_millis().try_into().unwrap_or(u32::MAX),
            input: Input::Open,
            output: Output::Open,
            lost: None,
            received: false,
            sent: false,
            written: 0,
            unanswered: 0,
            unwatched: 0,
            heard: false,
            retry: false,
            last_read: 0,
            #[cfg(target_os = "linux")]
            pipe: None,
            watch: None,
            parting: None,
            _ticket: ticket,
        };
        Port::new(if socket.is_tcp() { "tcp" } else { "unix" }, socket).into()
    }

    fn socket(&self) -> SockRef<'_> {
        SockRef::from(&self.fd)
    }

    fn is_tcp(&self) -> bool {
        self.kind != Kind::Unix
    }

    /// Input that waits in the system.
    fn unread(&self) -> u32 {
        rustix::io::ioctl_fionread(&self.fd).unwrap_or(0) as u32
    }

    /// Records that the peer has been heard from.
    pub(super) fn note_input(&mut self) {
        (self.received, self.heard, self.unanswered) = (true, true, 0);
    }

    /// Records an error of the connection, and gives the first, which is the cause of the others.
    fn note_loss(&mut self, error: &io::Error) -> io::Error {
        let mut errno = Errno::from_io_error(error).unwrap_or(Errno::CONNABORTED);
        if self.is_tcp() {
            errno = system::cause(errno, self.input == Input::Ended);
        }
        (*self.lost.get_or_insert(errno)).into()
    }

    /// Makes a call that writes, once there may be room, and records what it gave.
    #[inline]
    pub(super) fn poll_out(
        &mut self,
        cx: &mut Context,
        mut call: impl FnMut(BorrowedFd) -> io::Result<usize>,
    ) -> Poll<io::Result<usize>> {
        let outcome = match self.fd.poll_out(cx, &mut call) {
            Poll::Ready(outcome) => outcome,
            Poll::Pending if std::mem::take(&mut self.retry) => match call(self.fd.as_fd()) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Poll::Pending,
                outcome => outcome,
            },
            Poll::Pending => return Poll::Pending,
        };
        self.sent = true;
        let len = outcome.map_err(|error| self.note_loss(&error))?;
        self.written = self.written.saturating_add(len as u32);
        let short = len.try_into().unwrap_or(u16::MAX);
        self.unanswered = self.unanswered.saturating_add(short);
        self.unwatched = self.unwatched.saturating_add(short);
        self.watch.iter_mut().for_each(|watch| watch.unacked = 0);
        Poll::Ready(Ok(len))
    }

    fn limit_unsent(&self, bytes: usize) -> io::Result<()> {
        match self.is_tcp() {
            true => super::tcp::limit_unsent(&self.socket(), bytes),
            false => self.socket().set_send_buffer_size(bytes),
        }
    }
}

impl Device for Socket {
    const RARELY_BLOCKS: bool = true;

    #[inline]
    fn poll_read(&mut self, cx: &mut Context, buf: &mut [u8]) -> Poll<io::Result<usize>> {
        if self.output == Output::Cut {
            let text = "the connection was reset, because its output was cut short";
            return Poll::Ready(Err(io::Error::new(io::ErrorKind::ConnectionAborted, text)));
        }
        // A Unix socket's read also stops short where the peer attached descriptors.
        let drained_below = if self.is_tcp() { buf.len() } else { 0 };
        let outcome = ready!(self.fd.poll_in(cx, drained_below, |fd| {
            Ok(rustix::net::recv(fd, &mut *buf, RecvFlags::empty())?.0)
        }));
        Poll::Ready(match outcome {
            Ok(len @ 1..) => {
                self.note_input();
                self.last_read = len as u32;
                if let Input::Stopped(rest) = &mut self.input {
                    *rest = rest.saturating_sub(len as u32);
                }
                Ok(len)
            }
            Ok(0) => {
                self.input = Input::Ended;
                // A broken pipe is a reset that came behind the peer's own end.
                let lost = self.lost.filter(|&errno| errno != BROKEN_PIPE);
                lost.map_or(Ok(0), |errno| Err(errno.into()))
            }
            Err(error) => {
                let cause = self.note_loss(&error);
                self.input = Input::Ended;
                Err(cause)
            }
        })
    }

    fn input_stopped(&mut self) {
        if self.input == Input::Open {
            self.input = Input::Stopped(self.unread());
        }
    }

    fn has_rest(&mut self) -> bool {
        matches!(self.input, Input::Stopped(rest) if rest > 0 || self.has_peer_ended())
    }

    #[inline]
    fn left_unread(&mut self, q: &mut Queue) {
        if self.lost.is_some() {
            q.on(Side::Write).enable();
        } else if self.watch.is_none() && self.output == Output::Open {
            self.watch = Some(Watch::start(q));
        }
    }

    #[inline]
    fn may_have_more(&mut self, cx: &mut Context) -> bool {
        self.fd.may_have_input(cx)
    }

    #[inline]
    fn poll_write(&mut self, cx: &mut Context, parts: &[IoSlice]) -> Poll<io::Result<usize>> {
        self.poll_out(cx, |fd| system::send(fd, parts))
    }

    #[inline]
    fn wrote(&mut self, q: &mut Queue, is_blocked: bool) -> Result<()> {
        let follows_acks = self.kind == Kind::StrictTcp && self.unwatched >= WORTH_WATCHING;
        if (is_blocked || follows_acks) && self.watch.is_none() {
            self.watch = Some(Watch::start(q));
        }
        match (self.output, self.lost) {
            (Output::Open, Some(_)) | (Output::Deserted, _) => Err(self.refusal(q)),
            _ => Ok(()),
        }
    }

    fn timer(&mut self, q: &mut Queue, id: TimerId, is_blocked: bool) {
        if let Some(watch) = self.watch.take_if(|watch| watch.timer == id) {
            self.watch = self.look(q, watch, is_blocked);
        }
    }

    #[cfg(target_os = "linux")]
    #[inline]
    fn next(port: &mut Port<Self>, q: &mut Queue, cx: &mut Context) -> crate::driver::device::Next {
        match port.device.input == Input::Open
            && port.device.last_read as usize >= super::bulk::BULK
        {
            true => super::bulk::next(port, q, cx),
            false => crate::driver::device::Next::Read,
        }
    }

    #[cfg(target_os = "linux")]
    #[inline]
    fn poll_backlog(&mut self, cx: &mut Context) -> Poll<io::Result<()>> {
        super::bulk::poll_drain(self, cx)
    }

    fn poll_end(&mut self, q: &mut Queue, _: &mut Context, end: &End) -> Poll<io::Result<()>> {
        match end.error() {
            Some(cause) if self.is_tcp() => self.poll_cut(q, cause),
            _ => Poll::Ready(self.end_output(q)),
        }
    }

    fn in_flight(&self) -> usize {
        #[cfg(target_os = "linux")]
        if let Some(pipe) = &self.pipe {
            return pipe.len();
        }
        match (&self.parting, &self.watch) {
            (Some(parting), _) => parting.unacked.unwrap_or(0),
            (_, Some(watch)) => watch.unacked,
            _ => 0,
        }
    }

    fn control(&mut self, q: &mut Queue, msg: Message) {
        let inet = |address: io::Result<SockAddr>| {
            let unsupported = || Error::from(io::Error::from(Errno::AFNOSUPPORT));
            address?.as_socket().ok_or_else(unsupported)
        };
        let msg = match IoctlCall::<GetLocalAddr>::try_from(msg) {
            Ok(call) => return call.answer(q, inet(self.socket().local_addr())),
            Err(msg) => msg,
        };
        let msg = match IoctlCall::<GetPeerAddr>::try_from(msg) {
            Ok(call) => return call.answer(q, inet(self.socket().peer_addr())),
            Err(msg) => msg,
        };
        match IoctlCall::<LimitUnsent>::try_from(msg) {
            Ok(call) => {
                let outcome = self.limit_unsent(call.0);
                call.answer(q, outcome.map_err(Error::from));
            }
            Err(msg) => match msg.value::<LimitUnsent>() {
                // A module's wish gives way to a limit that has already been set.
                Some(_) if system::has_unsent_limit(self.socket()) => {}
                Some(limit) => _ = self.limit_unsent(limit.0),
                None => q.put_next(msg),
            },
        }
    }

    fn poll_close(&mut self, q: &mut Queue, cx: &mut Context) -> Poll<Result<()>> {
        self.poll_let_go(q, cx)
    }
}
