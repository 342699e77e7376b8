//! Who is at the other end of a connection, as a child process is told.

use std::net::SocketAddr;
use std::task::Poll;
use std::time::Duration;

use super::caller::{self, Caller, GetCaller};
use crate::modules::GetProxyHeader;
use crate::{Ioctl, Module, Queue, Result, Stream};

/// Answers come at once, but a careless module may swallow the question.
const ANSWER_TIME: Duration = Duration::from_secs(2);

#[derive(Clone, Debug, Default)]
pub(super) struct Identity {
    /// A load balancer's word for it comes first.
    pub address: Option<SocketAddr>,
    /// The name in its certificate.
    pub name: Option<String>,
    /// Both addresses, for a `proxy,send` that serves one of its channels.
    caller: Option<Caller>,
}

/// Asks a channel for the identity of its session's peer.
struct GetIdentity;

impl Ioctl for GetIdentity {
    type Reply = Identity;
}

impl Identity {
    /// Whatever cannot be learnt is left out.
    pub(super) async fn of(stream: &Stream) -> Self {
        let asking = tokio::time::timeout(ANSWER_TIME, Self::ask(stream));
        // Boxed, so that other connections pay nothing for this future's size.
        Box::pin(asking).await.unwrap_or_default()
    }

    async fn ask(stream: &Stream) -> Self {
        let mut identity = stream.ioctl(GetIdentity).await.unwrap_or_default();
        let header = stream.ioctl(GetProxyHeader).await.ok();
        identity.address = header.and_then(|it| it.client()).or(identity.address);
        #[cfg(feature = "net")]
        if identity.address.is_none() {
            identity.address = stream.peer_addr().await.ok();
        }
        if let Some(address) = &mut identity.address {
            // A socket that takes both families shows an IPv4 caller as IPv6.
            address.set_ip(address.ip().to_canonical());
        }
        identity.caller = caller::of(stream).await.ok().flatten();
        #[cfg(feature = "tls")]
        if let Ok(info) = stream.ioctl(crate::modules::GetTlsInfo).await {
            identity.name = info.peer_name.or(identity.name);
        }
        identity
    }

    /// Has a channel's head answer for it, since ioctls do not cross a multiplexor.
    pub(super) async fn leave_on(&self, channel: &Stream) -> Result<()> {
        match (self.address, &self.name) {
            (None, None) => Ok(()),
            _ => channel.push(self.clone()).await,
        }
    }
}

impl Module for Identity {
    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        q.leave_answer::<GetIdentity>(self.clone());
        q.leave_answer::<GetCaller>(self.caller);
        q.leave();
        Poll::Ready(Ok(()))
    }
}
