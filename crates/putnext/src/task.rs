//! Async work that a module waits for.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::task::JoinHandle;

use crate::{Error, ErrorKind, Queue, Result};

/// Async work that a module has started. It runs outside the engine, so it may call any stream.
/// Dropping this cancels it.
///
/// ```
/// use std::task::Poll;
/// use putnext::{Message, Module, Queue, Stream, Task};
///
/// /// Replaces each message with what another stream answers to it.
/// struct Lookup(Stream, Option<Task<Option<Message>>>);
///
/// impl Module for Lookup {
///     fn write_put(&mut self, q: &mut Queue, msg: Message) {
///         // The task is for the first message, so no band or flush may put another there.
///         q.enqueue(msg.with_band(0));
///     }
///
///     fn write_service(&mut self, q: &mut Queue) {
///         while let Some(msg) = q.get_sendable() {
///             if !msg.is_data() {
///                 q.put_next(msg);
///                 continue;
///             }
///             let (server, key) = (self.0.clone(), msg.clone());
///             let task = self.1.get_or_insert_with(|| Task::spawn(async move {
///                 server.send(key).await?;
///                 server.recv().await
///             }));
///             match task.poll(q) {
///                 // While the message is on the queue, a pop or the end waits for it.
///                 Poll::Pending => return q.put_back(msg),
///                 Poll::Ready(Ok(answer)) => q.put_next(answer.unwrap_or(msg)),
///                 Poll::Ready(Err(error)) => q.fail(error),
///             }
///             self.1 = None;
///         }
///     }
/// }
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> putnext::Result<()> {
/// # let ((stream, peer), (client, server)) = (Stream::pipe(), Stream::pipe());
/// # stream.push(Lookup(client, None)).await?;
/// # stream.send("key").await?;
/// # assert_eq!(server.recv().await?.unwrap(), "key");
/// # server.send("value").await?;
/// # assert_eq!(peer.recv().await?.unwrap(), "value");
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
#[must_use = "dropping this cancels the work"]
pub struct Task<T>(JoinHandle<Result<T>>);

impl<T: Send + 'static> Task<T> {
    /// Starts `work` on the current runtime.
    ///
    /// # Panics
    /// Outside a tokio runtime, which inside a module fails that stream.
    pub fn spawn(work: impl Future<Output = Result<T>> + Send + 'static) -> Self {
        Self(tokio::spawn(work))
    }

    /// Gives the outcome, once. Until then it has `q` [enabled](Queue::enable) when the work is
    /// done, which also calls a waiting `open` or `close` again.
    pub fn poll(&mut self, q: &mut Queue) -> Poll<Result<T>> {
        let waker = q.waker();
        let joined = ready!(Pin::new(&mut self.0).poll(&mut Context::from_waker(&waker)));
        Poll::Ready(joined.unwrap_or_else(|error| {
            let kind = match error.is_panic() {
                true => ErrorKind::Panicked,
                false => ErrorKind::Interrupted,
            };
            Err(Error::new(kind, error.to_string()))
        }))
    }
}

impl<T> Drop for Task<T> {
    fn drop(&mut self) {
        self.0.abort();
    }
}
