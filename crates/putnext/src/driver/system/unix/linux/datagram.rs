//! UDP on Linux, which tells where a datagram was sent to, and brings news of one that was lost.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::os::fd::AsRawFd;

use nix::libc;
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned as Detail, MsgFlags, SockaddrStorage, recvmsg, sendmsg,
    setsockopt, sockopt,
};
use rustix::io::Errno;
use socket2::Socket;
use tokio::io::Interest;
use tokio::net::UdpSocket;

use crate::driver::system::{Received, may_be_notice};

/// The errors that an ICMP message becomes, at whichever call comes next: see udp(7) and ip(7).
pub(crate) const NOTICES: &[Errno] = &[
    Errno::CONNREFUSED,
    Errno::HOSTUNREACH,
    Errno::NETUNREACH,
    Errno::HOSTDOWN,
    Errno::MSGSIZE,
    Errno::NOPROTOOPT,
    Errno::PROTO,
    Errno::ACCESS,
    Errno::OPNOTSUPP,
    Errno::NONET,
];

/// Room for the control messages of one datagram or notice.
#[repr(align(8))]
struct Details([u8; 256]);

pub(crate) fn prepare(_: &Socket) {}

/// Asks for the details of each datagram. An IPv6 socket also serves IPv4 peers, for which it needs
/// IPv4's options.
pub(crate) fn bind_listener(socket: &Socket, address: SocketAddr) -> io::Result<()> {
    setsockopt(socket, sockopt::Ipv4PacketInfo, &true)?;
    setsockopt(socket, sockopt::Ipv4RecvErr, &true)?;
    if address.is_ipv6() {
        setsockopt(socket, sockopt::Ipv6RecvPacketInfo, &true)?;
        setsockopt(socket, sockopt::Ipv6RecvErr, &true)?;
    }
    socket.bind(&address.into())
}

pub(crate) async fn receive(socket: &UdpSocket, buf: &mut [u8]) -> io::Result<Received> {
    let either = || match read(socket, buf, MsgFlags::empty()) {
        Err(error) if may_be_notice(&error) => {
            Ok(read(socket, buf, MsgFlags::MSG_ERRQUEUE).unwrap_or(Received::Nothing))
        }
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
            read(socket, buf, MsgFlags::MSG_ERRQUEUE)
        }
        received => received,
    };
    (socket.async_io(Interest::READABLE | Interest::ERROR, either)).await
}

pub(crate) fn send_from(
    socket: &UdpSocket,
    bytes: &[u8],
    from: Option<IpAddr>,
    to: SocketAddr,
) -> io::Result<()> {
    let (v4, v6);
    let source = match from {
        None => None,
        Some(IpAddr::V4(from)) => {
            v4 = libc::in_pktinfo {
                ipi_ifindex: 0,
                ipi_spec_dst: libc::in_addr {
                    s_addr: u32::from_ne_bytes(from.octets()),
                },
                ipi_addr: libc::in_addr { s_addr: 0 },
            };
            Some(ControlMessage::Ipv4PacketInfo(&v4))
        }
        Some(IpAddr::V6(from)) => {
            v6 = libc::in6_pktinfo {
                ipi6_ifindex: 0,
                ipi6_addr: libc::in6_addr {
                    s6_addr: from.octets(),
                },
            };
            Some(ControlMessage::Ipv6PacketInfo(&v6))
        }
    };
    let (data, to) = ([IoSlice::new(bytes)], SockaddrStorage::from(to));
    let fd = socket.as_raw_fd();
    sendmsg(fd, &data, source.as_slice(), MsgFlags::empty(), Some(&to))?;
    Ok(())
}

fn read(socket: &UdpSocket, buf: &mut [u8], flags: MsgFlags) -> io::Result<Received> {
    let (mut data, mut details) = ([IoSliceMut::new(buf)], Details([0; 256]));
    let fd = socket.as_raw_fd();
    let got = recvmsg::<SockaddrStorage>(fd, &mut data, Some(&mut details.0), flags)?;
    let peer = got.address.and_then(|peer| match peer.as_sockaddr_in() {
        Some(v4) => Some(SocketAddr::from(*v4)),
        None => Some(SocketAddr::from(*peer.as_sockaddr_in6()?)),
    });
    let Some(peer) = peer else {
        return Ok(Received::Nothing);
    };
    let mut to = None;
    for detail in got.cmsgs()? {
        match detail {
            Detail::Ipv4PacketInfo(info) => {
                to = Some(IpAddr::from(info.ipi_spec_dst.s_addr.to_ne_bytes()));
            }
            Detail::Ipv6PacketInfo(info) => {
                let address = Ipv6Addr::from(info.ipi6_addr.s6_addr);
                if !address.is_multicast() && address.to_ipv4_mapped().is_none() {
                    to = Some(address.into());
                }
            }
            // An error of this machine's own was given to the sender too.
            Detail::Ipv4RecvErr(error, _) | Detail::Ipv6RecvErr(error, _) => {
                let errno = Errno::from_raw_os_error(error.ee_errno.cast_signed());
                return Ok(match error.ee_origin {
                    libc::SO_EE_ORIGIN_LOCAL => Received::Nothing,
                    _ => Received::Notice(peer, errno),
                });
            }
            _ => {}
        }
    }
    Ok(Received::Datagram {
        len: got.bytes,
        from: peer,
        to,
    })
}
