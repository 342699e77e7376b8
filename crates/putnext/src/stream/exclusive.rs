//! Changing protocol in one step.

use std::future::poll_fn;
use std::ops::{Deref, DerefMut};

use putnext_core::host::Head;

use super::{Stream, cooperate};
use crate::{Result, Stage};

/// Sole use of a [`Stream`], from [`Stream::exclusive`]. Call the stream through this.
///
/// Dropped after a push, pop or finish with no [`commit`](Self::commit), it fails the stream, so
/// that nothing goes on in half a protocol. Dropped before any, it changes nothing.
#[derive(Debug)]
#[must_use = "other tasks wait only while this is held"]
pub struct Exclusive {
    stream: Stream,
    /// `None` inside another guard, which has the last word.
    turn: Option<Head>,
}

/// # Changing protocol in one step
impl Stream {
    /// Makes the calls of every other handle wait until the guard goes. Each of their messages is
    /// wholly before the change, in the old protocol, or wholly after it, in the new (G15).
    ///
    /// ```
    /// # use putnext::{Stream, modules::{Len, Lines}};
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> putnext::Result<()> {
    /// # let (stream, server) = Stream::pipe();
    /// # stream.push(Lines::new()).await?;
    /// # server.send(b"OK\n\0\0\0\x02hi").await?;
    /// let held = stream.exclusive().await?;
    /// held.send("BINARY").await?;
    /// if held.recv().await?.is_some_and(|reply| reply == "OK") {
    ///     held.pop().await?;
    ///     held.push(Len::new()).await?;
    /// }
    /// held.commit();
    /// # assert_eq!(stream.recv().await?.unwrap(), "hi");
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// - As with a lock, a task that holds the guard and calls `stream` itself waits for ever.
    /// - The time limit of another handle's push, pop or ioctl starts only once the guard has gone.
    /// - `try_send`, `try_recv` and `discard` fail with
    ///   [`WouldBlock`](crate::ErrorKind::WouldBlock). A splice pauses, both ways.
    /// - `close` does not wait, and counts as dropping the guard. Through the guard, `close` and
    ///   `shutdown` commit.
    ///
    /// Cancelling this changes nothing.
    pub async fn exclusive(&self) -> Result<Exclusive> {
        let turn = poll_fn(|cx| cooperate(cx, |cx| self.head.poll_exclusive(cx))).await?;
        let stream = turn.clone().map_or_else(|| self.clone(), Self::on_head);
        Ok(Exclusive { stream, turn })
    }

    /// Pops the top module and pushes another, as one [exclusive](Self::exclusive) step. It hands
    /// back the old one.
    ///
    /// If the [pop](Self::pop) fails or is cancelled, nothing has changed. If the
    /// [push](Self::push) does, the stream fails.
    pub fn replace<M: Into<Stage>>(
        &self,
        module: M,
    ) -> impl Future<Output = Result<Stage>> + Send + use<'_, M> {
        let module = module.into();
        async move {
            let held = self.exclusive().await?;
            let old = held.pop().await?;
            held.push(module).await?;
            held.commit();
            Ok(old)
        }
    }
}

impl Exclusive {
    /// Accepts the stack as it now is, and lets other tasks go on.
    pub fn commit(mut self) {
        if let Some(turn) = self.turn.take() {
            turn.end_exclusive(true);
        }
    }
}

impl Deref for Exclusive {
    type Target = Stream;

    fn deref(&self) -> &Stream {
        &self.stream
    }
}

impl DerefMut for Exclusive {
    fn deref_mut(&mut self) -> &mut Stream {
        &mut self.stream
    }
}

impl Drop for Exclusive {
    fn drop(&mut self) {
        if let Some(turn) = &self.turn {
            turn.end_exclusive(false);
        }
    }
}
