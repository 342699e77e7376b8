//! A connected TCP or Unix socket.

use std::io::{self, IoSlice};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use rustix::io::Errno;
use rustix::net::{RecvFlags, SendFlags};
use socket2::{SockAddr, SockRef};
use tokio::io::Interest;

use super::parting::Parting;
use super::unacked::unacked;
use super::{GetLocalAddr, GetPeerAddr};
use crate::driver::device::Device;
use crate::driver::polled::Polled;
use crate::driver::port::Port;
use crate::modules::LimitUnsent;
use crate::{End, Error, IoctlCall, Message, Queue, Result, Side, Stage};

pub(super) const LINGER: Duration = Duration::from_secs(1);

#[cfg(target_os = "linux")]
const URGENT: Interest = Interest::PRIORITY;
#[cfg(not(target_os = "linux"))]
const URGENT: Interest = Interest::READABLE;

#[cfg(not(target_vendor = "apple"))]
const NO_SIGNAL: SendFlags = SendFlags::NOSIGNAL;
#[cfg(target_vendor = "apple")]
const NO_SIGNAL: SendFlags = SendFlags::empty();

#[derive(Debug)]
pub(super) struct Socket {
    pub fd: Polled,
    is_tcp: bool,
    linger_ms: u32,
    input: Input,
    /// Whether anything has ever come, and gone.
    received: bool,
    sent: bool,
    /// Bytes written since the peer was last heard from, or as many as this holds.
    pub unanswered: u16,
    /// Input has come since `parting` last looked.
    pub heard: bool,
    last_read: u32,
    /// Output that came straight from another socket.
    #[cfg(target_os = "linux")]
    pub pipe: Option<super::pipes::Pipe>,
    parting: Option<Box<Parting>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Input {
    Open,
    Ended,
    Failed(Errno),
    /// We reset the connection.
    Cut,
}

impl Socket {
    /// `fd` must be non-blocking.
    pub(super) fn driver(fd: OwnedFd, is_tcp: bool, linger: Duration) -> io::Result<Stage> {
        // Otherwise a byte that the peer marks as urgent is left out of the input.
        SockRef::from(&fd).set_out_of_band_inline(true)?;
        let socket = Self {
            fd: Polled::new(fd, Interest::READABLE | Interest::WRITABLE | URGENT)?,
            is_tcp,
            linger_ms: linger.as_millis().try_into().unwrap_or(u32::MAX),
            input: Input::Open,
            received: false,
            sent: false,
            unanswered: 0,
            heard: false,
            last_read: 0,
            #[cfg(target_os = "linux")]
            pipe: None,
            parting: None,
        };
        Ok(Port::new(if is_tcp { "tcp" } else { "unix" }, socket).into())
    }

    fn socket(&self) -> SockRef<'_> {
        SockRef::from(&self.fd)
    }

    /// Records what a read gave.
    fn note(&mut self, outcome: &io::Result<usize>) {
        match outcome {
            &Ok(len @ 1..) => {
                self.unanswered = 0;
                (self.received, self.heard, self.last_read) = (true, true, len as u32)
            }
            Ok(0) => self.input = Input::Ended,
            Err(error) => {
                self.input = Input::Failed(Errno::from_io_error(error).unwrap_or(Errno::IO));
            }
        }
    }

    /// Records what a write gave.
    #[inline]
    pub(super) fn note_write(&mut self, outcome: io::Result<usize>) -> io::Result<usize> {
        self.sent = true;
        if let Ok(len) = outcome {
            let len = len.try_into().unwrap_or(u16::MAX);
            self.unanswered = self.unanswered.saturating_add(len);
        }
        // The system reports a reset once, so a read would now take it for a clean end.
        if let Err(error) = &outcome
            && error.kind() != io::ErrorKind::BrokenPipe
            && self.input == Input::Open
        {
            self.input = Input::Failed(Errno::from_io_error(error).unwrap_or(Errno::IO));
        }
        outcome
    }

    /// Waits until letting go would lose nothing. If the connection is lost first, it says why.
    fn poll_parting(&mut self, q: &mut Queue, linger: bool, fin: usize) -> Poll<io::Result<()>> {
        let socket = SockRef::from(&self.fd);
        // With no peer, the connection is over: by a reset, or by both ends agreeing.
        if socket.peer_addr().is_err() {
            return Poll::Ready(self.outcome(q));
        }
        let linger = match linger && self.input == Input::Open {
            true => Duration::from_millis(self.linger_ms.into()),
            false => Duration::ZERO,
        };
        let look = || match self.is_tcp {
            true => unacked(&socket).map(|count| count.saturating_sub(fin)),
            false => Some(0),
        };
        let parting = (self.parting).get_or_insert_with(|| Box::new(Parting::new(q.now())));
        let heard = std::mem::take(&mut self.heard);
        ready!(parting.poll(q, heard, linger, look));
        Poll::Ready(self.outcome(q))
    }

    /// Fails if a reset may have cost output. A peer that has had its say often closes without
    /// reading a farewell such as TLS's close_notify, so that alone is forgiven.
    fn outcome(&mut self, q: &Queue) -> io::Result<()> {
        let error = match self.input {
            Input::Failed(errno) => Some(errno.into()),
            _ => self.socket().take_error()?,
        };
        let Some(error) = error else {
            self.parting
                .iter_mut()
                .for_each(|p| p.unacked = p.unacked.map(|_| 0));
            return Ok(());
        };
        // Taking the error has hidden it from the next read.
        if self.input == Input::Open && error.kind() != io::ErrorKind::BrokenPipe {
            self.input = Input::Failed(Errno::from_io_error(&error).unwrap_or(Errno::IO));
        }
        if rustix::io::ioctl_fionread(&self.fd).is_ok_and(|unread| unread > 0) {
            (self.received, self.unanswered) = (true, 0);
        }
        let in_doubt = self.in_flight().max(self.unanswered.into()).max(1);
        if self.sent && (!self.received || in_doubt > q.farewell()) {
            return Err(error);
        }
        self.parting = None;
        Ok(())
    }

    /// Resets the connection, if all that was sent is known to have arrived.
    fn reset(&mut self) -> bool {
        let is_safe = self.parting.take().is_some_and(|p| p.unacked == Some(0));
        #[cfg(target_os = "linux")]
        if is_safe && rustix::net::connect_unspec(&self.fd).is_ok() {
            self.input = Input::Cut;
        }
        is_safe && self.input == Input::Cut
    }

    fn limit_unsent(&self, bytes: usize) -> io::Result<()> {
        match self.is_tcp {
            true => super::tcp::limit_unsent(&self.socket(), bytes),
            false => self.socket().set_send_buffer_size(bytes),
        }
    }
}

impl Device for Socket {
    const RARELY_BLOCKS: bool = true;

    #[inline]
    fn poll_read(&mut self, cx: &mut Context, buf: &mut [u8]) -> Poll<io::Result<usize>> {
        if self.input == Input::Cut {
            let text = "the connection was reset, because its output was cut short";
            return Poll::Ready(Err(io::Error::new(io::ErrorKind::ConnectionAborted, text)));
        }
        // A Unix socket's read also stops short where the peer attached descriptors.
        let drained_below = if self.is_tcp { buf.len() } else { 0 };
        let outcome = ready!(self.fd.poll_in(cx, drained_below, |fd| {
            Ok(rustix::net::recv(fd, &mut *buf, RecvFlags::empty())?.0)
        }));
        if let (Ok(0), Input::Failed(errno)) = (&outcome, self.input) {
            return Poll::Ready(Err(errno.into()));
        }
        self.note(&outcome);
        Poll::Ready(outcome)
    }

    #[inline]
    fn may_have_more(&mut self, cx: &mut Context) -> bool {
        self.fd.0.poll_read_ready(cx).is_ready()
    }

    #[inline]
    fn poll_write(&mut self, cx: &mut Context, parts: &[IoSlice]) -> Poll<io::Result<usize>> {
        let outcome = ready!(self.fd.poll_out(cx, |fd| match parts {
            [only] => Ok(rustix::net::send(fd, only, NO_SIGNAL)?),
            _ => Ok(rustix::net::sendmsg(
                fd,
                parts,
                &mut Default::default(),
                NO_SIGNAL
            )?),
        }));
        Poll::Ready(self.note_write(outcome))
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
        // A FIN would pass a part off as the whole.
        if let Some(cause) = end.error().filter(|_| self.is_tcp) {
            // Replies get time to come, unless it is plain that nobody is left to hear them.
            let linger = self.sent && cause.io_kind() != io::ErrorKind::ConnectionReset;
            // Input that waits for room is not silence.
            self.heard |= rustix::io::ioctl_fionread(&self.fd).is_ok_and(|unread| unread > 0);
            ready!(self.poll_parting(q, linger, 0))?;
            if self.reset() {
                q.on(Side::Read).enable();
                return Poll::Ready(Ok(()));
            }
        }
        Poll::Ready(match self.socket().shutdown(Shutdown::Write) {
            Err(error) if error.kind() == io::ErrorKind::NotConnected => self.outcome(q),
            outcome => outcome,
        })
    }

    fn in_flight(&self) -> usize {
        #[cfg(target_os = "linux")]
        if let Some(pipe) = &self.pipe {
            return pipe.len();
        }
        self.parting.as_ref().and_then(|p| p.unacked).unwrap_or(0)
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
                #[cfg(target_os = "linux")]
                Some(_) if self.socket().tcp_notsent_lowat().is_ok_and(|set| set > 0) => {}
                Some(limit) => _ = self.limit_unsent(limit.0),
                None => q.put_next(msg),
            },
        }
    }

    fn poll_close(&mut self, q: &mut Queue, cx: &mut Context) -> Poll<Result<()>> {
        if !self.sent || self.input == Input::Cut || q.write_error().is_some() {
            return Poll::Ready(Ok(()));
        }
        if self.input == Input::Open {
            let mut unwanted = Message::with_capacity(64 * 1024);
            if self.poll_read(cx, unwanted.spare_mut()).is_ready() {
                cx.waker().wake_by_ref();
            }
        }
        let outcome = self.poll_parting(q, true, 1);
        q.on(Side::Write).set_held(self.in_flight(), 0);
        match (outcome, q.interruption()) {
            (Poll::Pending, Some(why)) if self.in_flight() > 0 => Poll::Ready(Err(why.clone())),
            (Poll::Pending, Some(_)) => Poll::Ready(Ok(())),
            (outcome, _) => outcome.map_err(Error::from),
        }
    }
}
