//! Sleeping, as the kernel would.

use std::cell::Cell;
use std::ffi::c_int;
use std::sync::atomic::{AtomicI32, AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::task::Wake;
use std::time::Duration;

use libc::{EINTR, FUTEX_PRIVATE_FLAG, FUTEX_WAKE, SYS_futex, pollfd, sigset_t};

use super::descriptor::{self, Owned, watching};
use super::{process, real, signals};
use crate::lock;

/// How long a sleep holds back signals, which is cheaper than finding out how each is handled.
pub(crate) const BRIEF: Duration = Duration::from_millis(5);
/// Another thread may give the end a stream head meanwhile, of which the kernel says nothing.
pub(crate) const LONG: Duration = Duration::from_secs(1);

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
    /// The event that the thread is polling, or -1.
    polled: AtomicI32,
    /// That event, and the process that made it.
    event: Mutex<Option<(Owned, libc::pid_t)>>,
}

impl Bell {
    pub(crate) fn of_this_thread() -> Arc<Self> {
        let new = || {
            Arc::new(Self {
                rings: AtomicU32::new(0),
                polled: AtomicI32::new(-1),
                event: Mutex::new(None),
            })
        };
        thread_local! {
            static BELL: std::cell::OnceCell<Arc<Bell>> = const { std::cell::OnceCell::new() };
        }
        (BELL.try_with(|bell| bell.get_or_init(new).clone())).unwrap_or_else(|_| new())
    }

    pub(crate) fn rings(&self) -> u32 {
        self.rings.load(SeqCst)
    }

    /// Gives a descriptor that each ring makes readable from now on, or -1 if there is none to spare.
    pub(crate) fn begin_polling(&self) -> c_int {
        let mut event = lock(&self.event);
        if event.as_ref().is_none_or(|it| it.1 != process::id()) {
            *event = Owned::event().ok().map(|it| (it, process::id()));
        }
        let fd = event.as_ref().map_or(-1, |it| it.0.fd());
        self.polled.store(fd, SeqCst);
        fd
    }

    pub(crate) fn end_polling(&self) {
        descriptor::silence(self.polled.swap(-1, SeqCst));
    }

    /// Goes back to `mask`, sleeps unless it has rung since `rings`, and says whether a signal came.
    /// The kernel restarts this wait for just the handlers that it would restart a `read` for.
    pub(crate) fn sleep(&self, rings: u32, mask: &sigset_t) -> bool {
        let is_interrupted = signals::would_interrupt(mask);
        signals::set_mask(mask);
        is_interrupted || real::sleep_while(&self.rings, rings) == Err(EINTR)
    }
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.rings.fetch_add(1, SeqCst);
        let (word, wake) = (self.rings.as_ptr(), FUTEX_WAKE | FUTEX_PRIVATE_FLAG);
        // SAFETY: the word is live.
        unsafe { libc::syscall(SYS_futex, word, wake, 1) };
        descriptor::ring(self.polled.load(SeqCst));
    }
}

/// How long to leave before looking again at something that wakes nobody, after so many looks.
pub(crate) fn pause(looks: u32) -> Duration {
    Duration::from_micros(40 << looks.min(9))
}

/// Polls, for a while at most, and says whether a handler without `SA_RESTART` has run.
///
/// The kernel never restarts a poll, and does not say which signal ended one. So the signals that
/// should restart the call are held back, and only end the sleep.
pub(crate) fn sleep_on(watches: &mut [pollfd; 3], limit: Option<Duration>) -> bool {
    let mask = signals::block_all();
    let is_over = real::sleep_for(watches, Some(limit.unwrap_or(BRIEF)), None) != Ok(0);
    let is_interrupted = !is_over
        && (signals::would_interrupt(&mask) || (limit.is_none() && sleep_long(watches, &mask)));
    signals::set_mask(&mask);
    is_interrupted
}

fn sleep_long(watches: &mut [pollfd; 3], mask: &sigset_t) -> bool {
    thread_local! {
        /// A handler may jump out of the sleep, so the next one closes what that left.
        static PENDING: Cell<c_int> = const { Cell::new(-1) };
    }
    let handlers = signals::Handlers::outside(mask);
    let pending = handlers.watch_restarting().map_or(-1, Owned::release);
    let limit = if pending < 0 && handlers.restarts_any {
        BRIEF
    } else {
        LONG
    };
    drop(Owned::new(PENDING.replace(pending)));
    let mut all = [
        watches[0],
        watches[1],
        watches[2],
        watching(pending, libc::POLLIN),
    ];
    let outcome = real::sleep_for(&mut all, Some(limit), Some(&handlers.mask));
    drop(Owned::new(PENDING.replace(-1)));
    watches.copy_from_slice(&all[..3]);
    outcome == Err(EINTR) && handlers.interrupts_any
}
