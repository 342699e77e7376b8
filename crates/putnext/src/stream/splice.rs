//! Joining streams at their heads.

use std::future::poll_fn;
use std::pin::pin;
use std::task::{Context, Poll, ready};

use super::{Stream, cooperate};
use crate::{End, ErrorKind, Result};

/// Relays between two streams until both directions have ended, and gives the bytes that crossed
/// from `a` to `b` and from `b` to `a`.
///
/// This is [`Stream::forward_to`] both ways. A failure in one direction does not cut the other
/// short, since a reply may still be on its way; the first error is given once both are over.
/// Meanwhile input that has nowhere to go is thrown away, or its sender might never read the reply.
///
/// Cancelling this undoes the splice and loses nothing else. Another call goes on from there, and
/// counts from 0.
///
/// ```
/// # use putnext::{Stream, driver::Echo};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> putnext::Result<()> {
/// let (client, server) = Stream::pipe();
/// client.send("ping").await?;
/// client.shutdown().await?;
///
/// assert_eq!(putnext::splice(&server, &Stream::with_driver(Echo)).await?, (4, 4));
/// assert_eq!(client.recv().await?.unwrap(), "ping");
/// # Ok(())
/// # }
/// ```
pub async fn splice(a: &Stream, b: &Stream) -> Result<(u64, u64)> {
    let ways = [(a, b), (b, a)];
    let mut directions = [(pin!(a.forward_to(b)), None), (pin!(b.forward_to(a)), None)];
    let mut first_error = None;
    let mut discarding = [false; 2];
    poll_fn(|cx| {
        for (way, (direction, crossed)) in directions.iter_mut().enumerate() {
            if crossed.is_none()
                && let Poll::Ready(result) = direction.as_mut().poll(cx)
            {
                discarding[way] = result.is_err();
                *crossed = Some(match result {
                    Ok(crossed) => crossed,
                    Err(error) if error.kind() == ErrorKind::Linked => {
                        return Poll::Ready(Err(first_error.take().unwrap_or(error)));
                    }
                    Err(error) => {
                        first_error.get_or_insert(error);
                        0
                    }
                });
            }
        }
        if let Some(crossed) = directions[0].1.zip(directions[1].1) {
            return Poll::Ready(first_error.take().map_or(Ok(crossed), Err));
        }
        for ((from, _), discarding) in ways.iter().zip(&mut discarding) {
            *discarding = *discarding && from.poll_discard(cx).is_pending();
        }
        Poll::Pending
    })
    .await
}

impl Stream {
    /// Sends all of this stream's input to `to`, with its message boundaries, flow control and
    /// end. It gives the number of bytes that crossed, once `to` has written them all.
    ///
    /// Input that ends in an error is delivered up to there, `to` is [aborted](Self::abort), and
    /// the error is given. Modules can be pushed on either stream meanwhile, and popped.
    /// Cancelling this loses nothing, and calling it again goes on from there.
    ///
    /// Bytes are cut to fit the limits of `to`, as by a write. If `to` keeps messages apart, one that
    /// is too large for it fails this call, and stays to be read.
    ///
    /// Within one [`Engine`](crate::Engine) messages cross directly. Between two, this call moves
    /// them.
    pub async fn forward_to(&self, to: &Stream) -> Result<u64> {
        if self.head.engine() == to.head.engine() {
            // Named, so that the result that held it takes no room in this future.
            let forward = self.head.forward(&to.head)?;
            forward.await
        } else {
            // Boxed, so that the usual case pays nothing for this future's size.
            Box::pin(self.pump_to(to)).await
        }
    }

    /// Throws input away. Ready once there is no more.
    fn poll_discard(&self, cx: &mut Context) -> Poll<()> {
        loop {
            match ready!(cooperate(cx, |cx| self.head.poll_recv(cx))) {
                Ok(Some(_)) => {}
                Err(fault) if fault.kind() == ErrorKind::DamagedFrame => {}
                _ => return Poll::Ready(()),
            }
        }
    }

    /// Holds no message across an await, so that it can be cancelled.
    async fn pump_to(&self, to: &Stream) -> Result<u64> {
        let relayed = || poll_fn(|cx| to.head.poll_relayed(cx, &self.head));
        // An earlier call may have been cancelled after it had passed the end on.
        if let Some(outcome) = relayed().await {
            return outcome.map(|()| 0);
        }
        self.head.return_gathered();
        let (mut crossed, mut band) = (0, 0);
        loop {
            // Room is tested in the same poll as the read, since a push on `to` may begin meanwhile.
            let input = poll_fn(|cx| {
                ready!(cooperate(cx, |cx| to.head.poll_writable(cx, band)))?;
                match self.head.poll_recv(cx) {
                    Poll::Pending => to.head.poll_refusal(cx).map(Err),
                    ready => ready.map(Ok),
                }
            });
            let mut msg = match input.await? {
                Ok(Some(msg)) => msg,
                Err(error) if error.kind() == ErrorKind::DamagedFrame => continue,
                // Input has not ended, and can be forwarded again once it is unlinked.
                Err(error) if error.kind() == ErrorKind::Linked => return Err(error),
                end => {
                    let end = end.map_or_else(End::failed, |_| End::clean());
                    to.head.relay_end(&self.head, end)?;
                    return relayed().await.unwrap_or(Ok(())).map(|()| crossed);
                }
            };
            if let Some(size) = to.head.cut_size(&msg) {
                let first = msg.split_to(size);
                self.put_back(std::mem::replace(&mut msg, first))?;
            }
            let (len, tested) = (msg.weight() as u64, msg.band() == band);
            band = msg.band();
            let sent = if tested {
                to.head.feed(msg)
            } else {
                to.try_send(msg)
            };
            match sent {
                Ok(()) => crossed += len,
                Err(refused) => {
                    let error = refused.error().clone();
                    self.put_back(refused.into_message())?;
                    if error.kind() != ErrorKind::WouldBlock {
                        return Err(error);
                    }
                }
            }
        }
    }
}
