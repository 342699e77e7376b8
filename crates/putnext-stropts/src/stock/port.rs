//! A socket, terminal or other descriptor below a stream.

use std::ffi::c_int;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};
use std::task::{Context, Poll};

use libc::{EAGAIN, F_SETFL, MSG_DONTWAIT, MSG_NOSIGNAL, O_ACCMODE, POLLIN, POLLOUT};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::terminal::Line;
use super::watches;
use crate::Result;
use crate::system::descriptor::{Owned, watching};
use crate::system::{alarm, process, real};

pub(crate) struct Port {
    fd: Owned,
    is_socket: bool,
    /// It has been made non-blocking, for as long as the port lasts.
    has_new_flags: bool,
    pub line: Line,
    /// The status flags as they were.
    flags: c_int,
    /// The process that uses it. A child's copy lies still until the child makes a call on it.
    user: AtomicI32,
}

/// The driver's hold on a port.
pub(crate) struct PortIo(pub Arc<Port>);

impl Port {
    pub(crate) fn new(fd: c_int, flags: c_int) -> Result<Arc<Self>> {
        let (mut kind, mut len) = (0, size_of::<c_int>() as libc::socklen_t);
        let at = std::ptr::from_mut(&mut kind).cast();
        // SAFETY: the option is an `int`, and there is room for one.
        let asked =
            unsafe { libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_TYPE, at, &raw mut len) };
        if asked == 0 && kind != libc::SOCK_STREAM {
            return Err(libc::EPROTOTYPE);
        }
        let fd = Owned::private_copy(fd)?;
        if asked != 0 {
            real::control(fd.fd(), F_SETFL, flags | libc::O_NONBLOCK)?;
        }
        Ok(Arc::new(Self {
            fd,
            is_socket: asked == 0,
            has_new_flags: asked != 0,
            line: Line::default(),
            flags,
            user: AtomicI32::new(process::id()),
        }))
    }

    /// A pipe's driver does its own reading and writing, and leaves the flags alone.
    pub(crate) fn of_pipe(fd: c_int) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            fd: Owned::private_copy(fd)?,
            is_socket: false,
            has_new_flags: false,
            line: Line::default(),
            flags: 0,
            user: AtomicI32::new(process::id()),
        }))
    }

    pub(crate) fn fd(&self) -> c_int {
        self.fd.fd()
    }

    pub(crate) fn is_ours(&self) -> bool {
        self.user.load(Relaxed) == process::id()
    }

    pub(crate) fn adopt(&self) {
        if self.user.swap(process::id(), Relaxed) != process::id() {
            alarm::wake();
        }
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        if self.has_new_flags && self.is_ours() {
            self.end_discipline();
            _ = real::control(self.fd(), F_SETFL, self.flags);
        }
    }
}

impl PortIo {
    fn outcome(&self, cx: &Context, events: i16, result: Result<isize>) -> Poll<io::Result<usize>> {
        match result {
            Err(EAGAIN) => {
                watches::watch(&self.0, watching(self.0.fd(), events), cx.waker());
                Poll::Pending
            }
            Err(errno) => Poll::Ready(Err(io::Error::from_raw_os_error(errno))),
            Ok(len) => Poll::Ready(Ok(len as usize)),
        }
    }
}

impl AsyncRead for PortIo {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context,
        buf: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let (port, room) = (&self.0, buf.initialize_unfilled());
        let (at, len) = (room.as_mut_ptr().cast(), room.len());
        let result = match port.is_socket {
            _ if !port.is_ours() => Err(EAGAIN),
            _ if port.flags & O_ACCMODE == libc::O_WRONLY => Ok(0),
            // SAFETY: the buffer has that much room.
            true => real::checked(unsafe { libc::recv(port.fd(), at, len, MSG_DONTWAIT) }),
            // SAFETY: as above.
            false => real::checked(unsafe { real::read(port.fd(), at, len) }),
        };
        self.outcome(cx, POLLIN, result)
            .map_ok(|len| buf.advance(len))
    }
}

impl AsyncWrite for PortIo {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context, buf: &[u8]) -> Poll<io::Result<usize>> {
        let (port, at, len) = (&self.0, buf.as_ptr().cast(), buf.len());
        let flags = MSG_DONTWAIT | MSG_NOSIGNAL;
        let result = match port.is_socket {
            // This is the parent's output, which the parent will write.
            _ if !port.is_ours() => Ok(len as isize),
            // SAFETY: the buffer has that many bytes.
            true => real::checked(unsafe { libc::send(port.fd(), at, len, flags) }),
            // SAFETY: as above.
            false => real::checked(unsafe { real::write(port.fd(), at, len) }),
        };
        self.outcome(cx, POLLOUT, result)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    /// Other descriptors may share the socket, so only the program's own `shutdown` ends it.
    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

impl Drop for PortIo {
    fn drop(&mut self) {
        watches::forget(&self.0);
    }
}
