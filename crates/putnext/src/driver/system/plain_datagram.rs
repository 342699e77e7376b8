//! A UDP listener's calls where the system is not asked for the details of a datagram. Replies
//! come from the address that the routing table gives, and a peer that has gone is found by its silence.

use std::io;
use std::net::{IpAddr, SocketAddr};

use socket2::SockRef;
use tokio::net::UdpSocket;

use super::{Received, may_be_notice};

pub(crate) async fn receive(socket: &UdpSocket, buf: &mut [u8]) -> io::Result<Received> {
    match socket.recv_from(buf).await {
        Ok((len, from)) => Ok(Received::Datagram {
            len,
            from,
            to: None,
        }),
        Err(error) if may_be_notice(&error) => Ok(Received::Nothing),
        Err(error) => Err(error),
    }
}

pub(crate) fn send_from(
    socket: &UdpSocket,
    bytes: &[u8],
    _: Option<IpAddr>,
    to: SocketAddr,
) -> io::Result<()> {
    SockRef::from(socket).send_to(bytes, &to.into()).map(drop)
}
