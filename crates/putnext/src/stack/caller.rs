//! Whom a connection is opened for.

use std::net::SocketAddr;

use crate::modules::GetProxyHeader;
use crate::{Ioctl, Result, Stream};

/// A caller's address, and the one that it called.
pub(super) type Caller = [SocketAddr; 2];

/// Asks a channel who called to start its session.
pub(super) struct GetCaller;

impl Ioctl for GetCaller {
    type Reply = Option<Caller>;
}

/// Who is calling on `stream`, if that has IP addresses. A load balancer's word for it comes first.
///
/// A caller that has gone is an error. Passed on as unknown, it would be taken for this host.
pub(super) async fn of(stream: &Stream) -> Result<Option<Caller>> {
    let header = stream.ioctl(GetProxyHeader).await.ok();
    let claimed = header.and_then(|header| Some([header.client()?, header.server()?]));
    let both = match claimed {
        Some(both) => Some(both),
        None => match stream.ioctl(GetCaller).await {
            Ok(of_session) => of_session,
            Err(_) => {
                (of_socket(stream).await).map_err(|e| e.context("cannot tell who is calling"))?
            }
        },
    };
    // A socket that takes both families shows an IPv4 caller as IPv6.
    let plain = |address: SocketAddr| SocketAddr::new(address.ip().to_canonical(), address.port());
    Ok(both.map(|both| both.map(plain)))
}

#[cfg(feature = "net")]
async fn of_socket(stream: &Stream) -> Result<Option<Caller>> {
    use crate::driver::{GetLocalAddr, GetPeerAddr};
    let other_family = Some(rustix::io::Errno::AFNOSUPPORT.raw_os_error());
    match stream.ioctl(GetLocalAddr).await {
        Err(error) if error.kind() == crate::ErrorKind::Unsupported => Ok(None),
        Err(error) if error.errno() == other_family => Ok(None),
        own => Ok(Some([stream.ioctl(GetPeerAddr).await?, own?])),
    }
}

#[cfg(not(feature = "net"))]
async fn of_socket(_: &Stream) -> Result<Option<Caller>> {
    Ok(None)
}
