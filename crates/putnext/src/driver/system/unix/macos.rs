//! macOS. Any other Unix but Linux gets this too, less the calls that are Apple's own.

use std::os::fd::OwnedFd;

use tokio::io::unix::AsyncFd;

/// `poll` reports this as soon as the peer has ended its output.
#[cfg(any(feature = "net", feature = "fs"))]
pub(super) const PEER_ENDED: rustix::event::PollFlags = rustix::event::PollFlags::HUP;

pub(super) fn may_have_had_urgent_data(_: &AsyncFd<OwnedFd>) -> bool {
    true
}

/// Opening `/dev/fd/N` gives only a duplicate, which shares its flags.
#[cfg(feature = "fs")]
pub(super) fn path_of(_: &OwnedFd) -> Option<String> {
    None
}

#[cfg(feature = "net")]
pub(crate) mod socket {
    use std::io;

    use rustix::io::Errno;
    use rustix::net::SendFlags;
    use socket2::{Domain, SockRef, Socket, Type};
    use tokio::io::Interest;

    use crate::driver::system::unix::polled::Polled;

    pub(crate) const URGENT: Interest = Interest::READABLE;
    /// On macOS that is an option of the socket, which the runtime sets.
    #[cfg(target_vendor = "apple")]
    pub(crate) const NO_SIGNAL: SendFlags = SendFlags::empty();
    #[cfg(not(target_vendor = "apple"))]
    pub(crate) const NO_SIGNAL: SendFlags = SendFlags::NOSIGNAL;

    /// Output stays in the send buffer until it is acknowledged, or the connection is lost.
    pub(crate) fn unacked(socket: SockRef, _has_sent_fin: bool) -> Option<usize> {
        apple::send_buffer_len(&socket).filter(|_| !is_over(socket))
    }

    /// `getpeername` fails as soon as both ends have shut down, though output may be on its way.
    pub(crate) fn is_over(socket: SockRef) -> bool {
        socket.peer_addr().is_err() && !apple::is_still_sending(&socket)
    }

    pub(crate) fn has_hung_up(socket: SockRef) -> bool {
        is_over(socket)
    }

    /// After any reset, a write gives a broken pipe.
    pub(crate) fn cause(errno: Errno, has_peer_ended: bool) -> Errno {
        match errno {
            Errno::PIPE | Errno::CONNRESET if has_peer_ended => Errno::PIPE,
            Errno::PIPE => Errno::CONNRESET,
            _ => errno,
        }
    }

    /// `setsockopt` refuses a socket that has been shut down, which may still have input.
    pub(crate) fn unless_over(outcome: io::Result<()>) -> io::Result<()> {
        match outcome {
            Err(error) if Errno::from_io_error(&error) == Some(Errno::INVAL) => Ok(()),
            outcome => outcome,
        }
    }

    /// Resets a connection whose linger is zero. Only closing its socket does that, so one with no
    /// connection takes its descriptor.
    pub(crate) fn reset(socket: &mut Polled) {
        if let Ok(idle) = Socket::new(Domain::IPV4, Type::STREAM, None) {
            _ = rustix::io::dup2(idle, socket.0.get_mut());
            _ = rustix::io::fcntl_setfd(&*socket, rustix::io::FdFlags::CLOEXEC);
        }
    }

    /// `SO_ACCEPTCONN` cannot be read, so any socket with no peer passes.
    #[cfg(feature = "stack")]
    pub(crate) fn is_listening(socket: &Socket) -> io::Result<bool> {
        Ok(socket.peer_addr().is_err())
    }

    pub(crate) fn limit_unsent(socket: &SockRef, bytes: u32) -> io::Result<()> {
        socket.set_send_buffer_size(bytes as usize)
    }

    pub(crate) fn has_unsent_limit(_: SockRef) -> bool {
        false
    }

    #[cfg(target_vendor = "apple")]
    mod apple {
        use std::os::fd::AsRawFd;

        use libc::c_int;
        use socket2::Socket;

        /// FIN_WAIT_1, CLOSING and LAST_ACK, in `<netinet/tcp_fsm.h>`.
        const FIN_UNACKED: std::ops::RangeInclusive<u8> = 6..=8;

        pub(super) fn send_buffer_len(socket: &Socket) -> Option<usize> {
            let len = option(socket, libc::SOL_SOCKET, libc::SO_NWRITE)?;
            c_int::from_ne_bytes(len).try_into().ok()
        }

        pub(super) fn is_still_sending(socket: &Socket) -> bool {
            const LEN: usize = size_of::<libc::tcp_connection_info>();
            let info = option::<LEN>(socket, libc::IPPROTO_TCP, libc::TCP_CONNECTION_INFO);
            info.is_some_and(|[state, ..]| FIN_UNACKED.contains(&state))
        }

        fn option<const N: usize>(socket: &Socket, level: c_int, name: c_int) -> Option<[u8; N]> {
            let (fd, mut value, mut len) = (socket.as_raw_fd(), [0; N], N as libc::socklen_t);
            #[allow(unsafe_code)]
            // SAFETY: it writes at most `len` bytes, which `value` has room for.
            let status =
                unsafe { libc::getsockopt(fd, level, name, value.as_mut_ptr().cast(), &mut len) };
            (status == 0).then_some(value)
        }
    }

    #[cfg(not(target_vendor = "apple"))]
    mod apple {
        pub(super) fn send_buffer_len(_: &socket2::Socket) -> Option<usize> {
            None
        }

        pub(super) fn is_still_sending(_: &socket2::Socket) -> bool {
            false
        }
    }
}

#[cfg(feature = "net")]
pub(crate) mod datagram {
    use std::io;
    use std::net::SocketAddr;

    use rustix::io::Errno;
    use socket2::Socket;

    pub(crate) use crate::driver::system::plain_datagram::{receive, send_from};

    /// The errors that an ICMP message becomes.
    pub(crate) const NOTICES: &[Errno] = &[
        Errno::CONNREFUSED,
        Errno::HOSTUNREACH,
        Errno::NETUNREACH,
        Errno::HOSTDOWN,
        Errno::MSGSIZE,
        Errno::NOPROTOOPT,
        Errno::ACCESS,
    ];

    /// No datagram can be larger than the send buffer, which starts at 9 KiB.
    pub(crate) fn prepare(socket: &Socket) {
        _ = socket.set_send_buffer_size(64 * 1024);
    }

    /// Members of a group can share its port only with `SO_REUSEPORT`, which the system implies
    /// for a multicast address.
    pub(crate) fn bind_listener(socket: &Socket, address: SocketAddr) -> io::Result<()> {
        socket.bind(&address.into())
    }
}

#[cfg(feature = "tty")]
pub(crate) mod tty {
    use std::io;
    use std::os::fd::{BorrowedFd, OwnedFd};
    use std::path::Path;

    use rustix::io::Errno;
    use rustix::termios::{self, ControlModes, OptionalActions, Termios};

    /// There is no flag for a constant parity bit, so those parities are refused.
    pub(crate) const STICKY: ControlModes = ControlModes::empty();

    pub(crate) fn is_pty(path: &Path) -> bool {
        let number = path
            .to_str()
            .and_then(|path| path.strip_prefix("/dev/ttys"));
        number.is_some_and(|number| number.parse::<u32>().is_ok()) || path.starts_with("/dev/pts")
    }

    /// termios refuses a speed that POSIX does not list. serial2 has the ioctl for those.
    pub(crate) fn set_termios(fd: BorrowedFd, settings: &Termios) -> io::Result<()> {
        match termios::tcsetattr(fd, OptionalActions::Now, settings) {
            Err(Errno::INVAL) => {}
            outcome => return Ok(outcome?),
        }
        let mut slow = settings.clone();
        slow.set_speed(9600)?;
        termios::tcsetattr(fd, OptionalActions::Now, &slow)?;
        let port = serial2::SerialPort::from(fd.try_clone_to_owned()?);
        let mut wanted = port.get_configuration()?;
        wanted.set_baud_rate(settings.output_speed())?;
        port.set_configuration(&wanted)
    }

    pub(crate) fn watch_reads(_: &Path) -> io::Result<OwnedFd> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(crate) fn watch_closes(_: &Path) -> io::Result<OwnedFd> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(crate) fn set_packet_mode(_: BorrowedFd) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
