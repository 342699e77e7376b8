//! UDP.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use rustix::io::Errno;
use socket2::Socket;

pub(crate) use crate::driver::system::plain_datagram::{receive, send_from};

/// The errors that an ICMP message becomes. A reset says that nothing listens at the port, and a
/// network reset that the datagram's time to live ran out.
pub(crate) const NOTICES: &[Errno] = &[
    Errno::CONNRESET,
    Errno::NETRESET,
    Errno::CONNREFUSED,
    Errno::HOSTUNREACH,
    Errno::NETUNREACH,
    Errno::HOSTDOWN,
    Errno::MSGSIZE,
];

pub(crate) fn prepare(_: &Socket) {}

/// Windows cannot bind to a group's address, so a member listens on all of its own.
pub(crate) fn bind_listener(socket: &Socket, mut address: SocketAddr) -> io::Result<()> {
    match address {
        SocketAddr::V4(_) if address.ip().is_multicast() => {
            address.set_ip(Ipv4Addr::UNSPECIFIED.into());
        }
        SocketAddr::V6(_) if address.ip().is_multicast() => {
            address = (Ipv6Addr::UNSPECIFIED, address.port()).into();
        }
        SocketAddr::V6(_) => socket.set_only_v6(false)?,
        SocketAddr::V4(_) => {}
    }
    socket.bind(&address.into())
}
