//! What the library's thread sleeps on, and how it is woken.

use std::ffi::c_int;
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};
use std::task::{Wake, Waker};
use std::time::Duration;

use libc::pollfd;

use super::descriptor;

/// What wakes the thread, or -1.
static EVENT: AtomicI32 = AtomicI32::new(-1);

/// What the thread sleeps on next.
pub(crate) struct Agenda {
    pub fds: Vec<pollfd>,
    pub limit: Option<Duration>,
}

impl Agenda {
    pub(crate) fn again_in(&mut self, time: Duration) {
        self.limit = Some(self.limit.map_or(time, |limit| limit.min(time)));
    }
}

struct Alarm(&'static AtomicI32);

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        descriptor::ring(self.0.load(SeqCst));
    }
}

pub(crate) fn wake() {
    descriptor::ring(EVENT.load(SeqCst));
}

pub(crate) fn waker() -> Waker {
    static ALARM: LazyLock<Arc<Alarm>> = LazyLock::new(|| Arc::new(Alarm(&EVENT)));
    Waker::from(ALARM.clone())
}

/// The event that wakes the thread, or -1 if none is to run.
pub(crate) fn event() -> c_int {
    EVENT.load(SeqCst)
}

/// Gives the event that this replaces.
pub(crate) fn set_event(fd: c_int) -> c_int {
    EVENT.swap(fd, SeqCst)
}
