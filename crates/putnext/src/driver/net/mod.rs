//! Sockets.

mod admission;
#[cfg(target_os = "linux")]
mod bulk;
mod parting;
#[cfg(target_os = "linux")]
mod pipes;
mod socket;
mod tcp;
mod udp;
#[cfg(unix)]
mod unix;
mod watch;

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

pub use admission::Admission;
pub use tcp::{Tcp, TcpListener};
pub use udp::{Udp, UdpListener};
#[cfg(unix)]
pub use unix::{Unix, UnixListener};

use putnext_core::host::Head;
use rustix::fd::OwnedFd;

use super::port::Port;
use super::system::socket::deregister;
use crate::{Ioctl, MessageList, Result};

const CONNECT_TIME: Duration = Duration::from_secs(15);

/// Asks a TCP or UDP driver for its own address.
#[derive(Clone, Copy, Debug)]
#[doc(alias = "getsockname", alias = "TI_GETMYNAME")]
pub struct GetLocalAddr;

impl Ioctl for GetLocalAddr {
    type Reply = SocketAddr;
}

/// Asks a TCP or UDP driver for its peer's address.
#[derive(Clone, Copy, Debug)]
#[doc(alias = "getpeername", alias = "TI_GETPEERNAME")]
pub struct GetPeerAddr;

impl Ioctl for GetPeerAddr {
    type Reply = SocketAddr;
}

async fn within<T>(limit: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    drop(crate::clock::timer(|| tokio::time::sleep(limit))?);
    let late = |_| io::Error::new(io::ErrorKind::TimedOut, format!("no answer in {limit:?}"));
    tokio::time::timeout(limit, work).await.map_err(late)?
}

/// Tries each address of a host in turn, and gives the first success or the last error.
async fn each_address<T, F: Future<Output = io::Result<T>>>(
    address: impl tokio::net::ToSocketAddrs,
    mut attempt: impl FnMut(SocketAddr) -> F,
) -> io::Result<T> {
    let mut last_error = None;
    for address in tokio::net::lookup_host(address).await? {
        match attempt(address).await {
            Err(error) => last_error = Some(error),
            success => return success,
        }
    }
    Err(last_error.unwrap_or_else(|| io::Error::other("the host has no address")))
}

/// Takes a TCP or Unix socket from its stream, with the unread input, as `Head::take_driver` does.
pub(crate) fn take_socket(head: &Head) -> Result<Option<(OwnedFd, MessageList)>> {
    let taken = head.take_driver::<Port<socket::Socket>>()?;
    let taken = taken.map(|(port, unread)| {
        port.device.check_not_lost()?;
        Ok((deregister(port.device.fd)?, unread))
    });
    taken.transpose()
}
