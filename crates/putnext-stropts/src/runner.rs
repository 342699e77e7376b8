//! The thread that runs the engine's timers and watches the descriptors below streams.

use std::ffi::c_int;
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};
use std::sync::{Arc, LazyLock, Mutex};
use std::task::{Wake, Waker};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use putnext_core::host::Turn;

use crate::descriptor::{self, Owned, watching};
use crate::stock::Port;
use crate::world::{Inside, World};
use crate::{Result, lock, real};

/// What wakes the thread, or -1.
static EVENT: AtomicI32 = AtomicI32::new(-1);
/// Each is woken once, when its port is ready for its events.
static WATCHES: Mutex<Vec<(Arc<Port>, i16, Waker)>> = Mutex::new(Vec::new());

pub(crate) struct Thread {
    handle: JoinHandle<()>,
    _event: Owned,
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

pub(crate) fn watch(port: &Arc<Port>, events: i16, waker: &Waker) {
    let mut watches = lock(&WATCHES);
    if !(watches.iter()).any(|watch| Arc::ptr_eq(&watch.0, port) && watch.1 == events) {
        watches.push((port.clone(), events, waker.clone()));
        wake();
    }
}

pub(crate) fn forget(port: &Arc<Port>) {
    lock(&WATCHES).retain(|watch| !Arc::ptr_eq(&watch.0, port));
    // The kernel keeps a descriptor open for as long as it is being polled.
    wake();
}

impl World {
    /// Starts the thread, if it is not running. It inherits the caller's blocked signals.
    pub(crate) fn start_runner(&mut self) -> Result<()> {
        if self.thread.is_none() {
            let event = Owned::private_copy(Owned::event()?.fd())?;
            let fd = event.fd();
            let builder = thread::Builder::new().name("putnext".into());
            let handle = builder.spawn(move || run(fd)).map_err(|_| libc::EAGAIN)?;
            EVENT.store(fd, SeqCst);
            self.thread = Some(Thread {
                handle,
                _event: event,
            });
        }
        Ok(())
    }

    /// A child has no such thread, until its next call starts one.
    pub(crate) fn forget_runner(&mut self) {
        EVENT.store(-1, SeqCst);
        if let Some(thread) = self.thread.take() {
            std::mem::forget(thread.handle);
        }
    }
}

impl Inside {
    pub(crate) fn stop_runner(&mut self) {
        if let Some(thread) = self.thread.take() {
            descriptor::ring(EVENT.swap(-1, SeqCst));
            _ = self.outside(|_| thread.handle.join());
        }
    }
}

fn run(event: c_int) {
    static ALARM: LazyLock<Arc<Alarm>> = LazyLock::new(|| Arc::new(Alarm(&EVENT)));
    let alarm = Waker::from(ALARM.clone());
    let mut inside = Inside::enter();
    while EVENT.load(SeqCst) == event {
        descriptor::silence(event);
        let limit = match inside.runner.turn(&alarm) {
            Turn::Busy => Some(Duration::ZERO),
            Turn::Idle(due) => due.map(|due| due.saturating_duration_since(Instant::now())),
            Turn::Finished => None,
        };
        let mut fds = vec![watching(event, libc::POLLIN)];
        let watches = lock(&WATCHES);
        let ours = watches.iter().filter(|watch| watch.0.is_ours());
        fds.extend(ours.map(|watch| watching(watch.0.fd(), watch.1)));
        drop(watches);
        inside.outside(|_| {
            _ = real::wait_for(&mut fds, limit, None);
            // The lock is not fair, and a busy engine must not keep callers out.
            if limit == Some(Duration::ZERO) {
                thread::yield_now();
            }
        });
        fds.retain(|fd| fd.revents != 0);
        lock(&WATCHES).retain(|(port, events, waker)| {
            let is_ready = (fds.iter()).any(|fd| (fd.fd, fd.events) == (port.fd(), *events));
            if is_ready {
                waker.wake_by_ref();
            }
            !is_ready
        });
    }
}
