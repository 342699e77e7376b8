//! A relay's listeners, and lending them to a reload.

use putnext::stack::{Incoming, Listener};
use tokio::sync::{mpsc, oneshot};

use super::plan::Recipe;

/// One for each side that listens.
pub(super) type Listeners = [Option<Listening>; 2];

pub(super) struct Listening {
    pub listener: Listener,
    pub recipe: Recipe,
    /// The stack's name for its socket.
    pub socket: Option<String>,
    /// One that waits for a caller on the other side.
    pub caller: Option<Incoming>,
}

/// Listeners at which nobody is accepting. Whatever is left here goes back when this is dropped.
pub(super) struct Loan {
    pub listeners: Listeners,
    back: Option<oneshot::Sender<Listeners>>,
}

pub(super) type Request = oneshot::Sender<Loan>;

/// It gives nothing if the relay has stopped accepting.
pub(super) async fn borrow(relay: &mpsc::UnboundedSender<Request>) -> Option<Loan> {
    let (request, answer) = oneshot::channel();
    relay.send(request).ok()?;
    answer.await.ok()
}

pub(super) async fn lend(listeners: &mut Listeners, request: Request) {
    let (back, returned) = oneshot::channel();
    _ = request.send(Loan {
        listeners: std::mem::take(listeners),
        back: Some(back),
    });
    *listeners = returned.await.unwrap_or_default();
}

impl Drop for Loan {
    fn drop(&mut self) {
        let left = std::mem::take(&mut self.listeners);
        if let Some(back) = self.back.take() {
            _ = back.send(left);
        }
    }
}
