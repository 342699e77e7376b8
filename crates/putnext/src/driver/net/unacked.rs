//! How much of a TCP socket's output its peer has yet to acknowledge.
//!
//! This is `SIOCOUTQ`, asked through sock_diag(7) because that needs no `unsafe`.

use socket2::SockRef;

/// A FIN counts as one byte. There is no answer if the system cannot tell.
#[cfg(target_os = "linux")]
pub(super) fn unacked(socket: &SockRef) -> Option<usize> {
    use std::net::SocketAddr;

    use rustix::net::{self, AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType};

    const SOCK_DIAG_BY_FAMILY: u16 = 20;
    const NLM_F_REQUEST: u16 = 1;
    const IPPROTO_TCP: u8 = 6;
    const TCP_LISTEN: u8 = 10;
    /// Offsets of `idiag_state` and `idiag_wqueue`, behind the netlink header.
    const STATE: usize = 17;
    const WQUEUE: usize = 76;

    let local = socket.local_addr().ok()?.as_socket()?;
    let peer = socket.peer_addr().ok()?.as_socket()?;
    let (family, interface) = match peer {
        SocketAddr::V4(_) => (AddressFamily::INET, 0),
        SocketAddr::V6(peer) => (AddressFamily::INET6, peer.scope_id()),
    };
    // An nlmsghdr, then an inet_diag_req_v2 for any state and any cookie.
    let mut request = [0; 72];
    request[..4].copy_from_slice(&72_u32.to_ne_bytes());
    request[4..6].copy_from_slice(&SOCK_DIAG_BY_FAMILY.to_ne_bytes());
    request[6..8].copy_from_slice(&NLM_F_REQUEST.to_ne_bytes());
    request[16..18].copy_from_slice(&[family.as_raw() as u8, IPPROTO_TCP]);
    request[20..24].fill(0xff);
    for (end, port_at, host_at) in [(local, 24, 28), (peer, 26, 44)] {
        request[port_at..][..2].copy_from_slice(&end.port().to_be_bytes());
        match end {
            SocketAddr::V4(end) => request[host_at..][..4].copy_from_slice(&end.ip().octets()),
            SocketAddr::V6(end) => request[host_at..][..16].copy_from_slice(&end.ip().octets()),
        }
    }
    request[60..64].copy_from_slice(&interface.to_ne_bytes());
    request[64..].fill(0xff);

    let (flags, protocol) = (SocketFlags::CLOEXEC, Some(net::netlink::SOCK_DIAG));
    let kernel = net::socket_with(AddressFamily::NETLINK, SocketType::DGRAM, flags, protocol);
    let kernel = kernel.ok()?;
    net::send(&kernel, &request, SendFlags::DONTWAIT).ok()?;
    let mut reply = [0; WQUEUE + 4];
    let (len, _) = net::recv(&kernel, &mut reply, RecvFlags::DONTWAIT).ok()?;
    let is_ours = len == reply.len() && reply[4..6] == request[4..6] && reply[STATE] != TCP_LISTEN;
    let count = u32::from_ne_bytes(*reply.last_chunk()?);
    is_ours.then_some(count as usize)
}

#[cfg(not(target_os = "linux"))]
pub(super) fn unacked(_: &SockRef) -> Option<usize> {
    None
}
