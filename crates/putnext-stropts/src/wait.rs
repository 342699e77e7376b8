//! Blocking a call, as the kernel would.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicI32, AtomicU32, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};

use libc::{EAGAIN, EINTR, FUTEX_PRIVATE_FLAG, FUTEX_WAIT, FUTEX_WAKE, SYS_futex};

use crate::exports::explain;
use crate::world::{Inside, World};
use crate::{Result, descriptor, real, signals};

/// What ends a wait early.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Patience {
    /// The call does not wait: `EAGAIN`.
    None,
    /// A handler without `SA_RESTART`: `EINTR`.
    UntilSignal,
    Endless,
}

/// Wakes one thread. It counts, so that a handler's wait cannot hide a wake-up from the wait that
/// it interrupted.
pub(crate) struct Bell {
    rings: AtomicU32,
    /// The event that the thread is polling, or -1. It is set and rung only under the lock.
    pub event: AtomicI32,
}

impl Bell {
    pub(crate) fn of_this_thread() -> Arc<Self> {
        let new = || {
            Arc::new(Self {
                rings: AtomicU32::new(0),
                event: AtomicI32::new(-1),
            })
        };
        thread_local! {
            static BELL: std::cell::OnceCell<Arc<Bell>> = const { std::cell::OnceCell::new() };
        }
        (BELL.try_with(|bell| bell.get_or_init(new).clone())).unwrap_or_else(|_| new())
    }

    /// Sleeps unless it has rung since `rings`, and says whether a signal came. The kernel restarts
    /// this wait for just the handlers that it would restart a `read` for.
    fn sleep(&self, rings: u32, mask: &libc::sigset_t) -> bool {
        let interrupted = signals::would_interrupt(mask);
        signals::set_mask(mask);
        let (word, wait) = (self.rings.as_ptr(), FUTEX_WAIT | FUTEX_PRIVATE_FLAG);
        // SAFETY: the word is live, and the null is for no time limit.
        let sleep = || unsafe { libc::syscall(SYS_futex, word, wait, rings, 0usize) };
        let interrupted = interrupted || real::checked(sleep()) == Err(EINTR);
        signals::block_all();
        interrupted
    }
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.rings.fetch_add(1, SeqCst);
        let (word, wake) = (self.rings.as_ptr(), FUTEX_WAKE | FUTEX_PRIVATE_FLAG);
        // SAFETY: the word is live.
        unsafe { libc::syscall(SYS_futex, word, wake, 1) };
        descriptor::ring(self.event.load(SeqCst));
    }
}

impl Inside {
    /// Calls `poll` until it is ready, and sleeps in between.
    pub(crate) fn wait<T>(
        &mut self,
        patience: Patience,
        mut poll: impl FnMut(&mut World, Option<&Waker>) -> Poll<Result<T>>,
    ) -> Result<T> {
        let bell = Bell::of_this_thread();
        let waker = (patience != Patience::None).then(|| Waker::from(bell.clone()));
        loop {
            let rings = bell.rings.load(SeqCst);
            match poll(self, waker.as_ref()) {
                Poll::Ready(result) => return result,
                Poll::Pending if patience == Patience::None => return Err(EAGAIN),
                Poll::Pending => {}
            }
            if self.outside(|mask| bell.sleep(rings, mask)) && patience == Patience::UntilSignal {
                return Err(EINTR);
            }
        }
    }

    /// Waits for one of the engine's calls. A signal cancels it, unless `patience` is endless.
    pub(crate) fn complete<T>(
        &mut self,
        patience: Patience,
        call: impl Future<Output = putnext::Result<T>>,
    ) -> Result<T> {
        let mut call = pin!(call);
        self.wait(patience, |_, waker| {
            let cx = &mut Context::from_waker(waker.unwrap_or(Waker::noop()));
            call.as_mut().poll(cx).map_err(explain)
        })
    }
}
