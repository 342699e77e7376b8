//! The timeouts and bufcalls that are pending, and the thread for those that have no pair (Q56-Q59).

use std::collections::{BTreeSet, HashMap};
use std::ffi::{c_long, c_void};
use std::ptr;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Condvar, LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use putnext_core::TimerId;
use putnext_core::host::foreign::Remote;
use putnext_msg::QuotaWait;

use super::Host;
use crate::abi::{Callback, HZ};
use crate::threads;

/// Signalled when a callout is added for the background thread, or any finishes.
static CHANGED: Condvar = Condvar::new();

/// How a pair lists a callout: its id, and its timer once that is set.
pub(crate) type CalloutTimer = (usize, Option<TimerId>);

#[derive(Default)]
pub(crate) struct Callouts {
    pending: HashMap<usize, Callout>,
    /// Those in mid-call, and their threads.
    running: Vec<(usize, usize)>,
    last_id: usize,
    background: BTreeSet<(Instant, usize)>,
    has_thread: bool,
}

pub(crate) struct Callout {
    host: &'static Host,
    callback: Callback,
    arg: usize,
    pub home: Option<Remote>,
    /// It is of the `q` form, and so ends with its pair.
    is_bound: bool,
    /// Its place in the background thread's list.
    pub due: Option<Instant>,
    request: Option<QuotaWait>,
}

impl Drop for Callout {
    fn drop(&mut self) {
        self.host.callbacks.fetch_sub(1, SeqCst);
    }
}

/// Nothing that may run C, wake a task or free a message is done under this lock.
pub(crate) fn lock() -> MutexGuard<'static, Callouts> {
    static CALLOUTS: LazyLock<Mutex<Callouts>> = LazyLock::new(Mutex::default);
    threads::lock(&CALLOUTS)
}

pub(crate) fn ticks(count: c_long) -> Duration {
    Duration::from_secs(1) / HZ * count.clamp(0, u32::MAX.into()) as u32
}

/// Runs `callback` soon, outside any engine.
pub(crate) fn in_background(host: &'static Host, callback: Callback, arg: *mut c_void) {
    let id = record(host, None, false, callback, arg);
    run_after(id, Duration::ZERO);
}

/// Forgets a callout, and waits for it if another thread is running it (Q58).
pub(crate) fn remove(id: usize) -> Option<Callout> {
    let mut guard = lock();
    let callout = guard.remove(id);
    let is_elsewhere = |&(running, thread): &(_, _)| running == id && thread != threads::thread();
    while guard.running.iter().any(is_elsewhere) {
        guard = CHANGED.wait(guard).unwrap_or_else(PoisonError::into_inner);
    }
    callout
}

/// Forgets a callout unless it is a plain one, and says whether it has gone.
pub(crate) fn remove_if_bound(id: usize) -> bool {
    let mut guard = lock();
    let is_plain = guard.pending.get(&id).is_some_and(|it| !it.is_bound);
    let callout = (!is_plain).then(|| guard.remove(id));
    drop((guard, callout));
    !is_plain
}

/// Gives the plain callouts of a pair that is going to the background thread. `now` is the time by
/// the pair's clock, if that is still known.
pub(crate) fn hand_over(entries: Vec<CalloutTimer>, now: Option<Instant>) {
    for (id, timer) in entries {
        if !remove_if_bound(id) {
            let left = timer.map(|timer| timer.due() - now.unwrap_or_else(Instant::now));
            run_after(id, left.unwrap_or_default());
        }
    }
}

/// Has the background thread run a callout.
pub(crate) fn run_after(id: usize, delay: Duration) {
    lock().run_at(id, Instant::now() + delay);
}

/// Keeps a bufcall's request for memory for as long as the bufcall lasts.
pub(crate) fn keep_request(id: usize, request: QuotaWait) {
    let mut request = Some(request);
    if let Some(callout) = lock().pending.get_mut(&id) {
        callout.request = request.take();
    }
}

/// Adds a callout that nothing will run yet, and gives its id.
pub(crate) fn record(
    host: &'static Host,
    home: Option<Remote>,
    is_bound: bool,
    callback: Callback,
    arg: *mut c_void,
) -> usize {
    host.callbacks.fetch_add(1, SeqCst);
    let callout = Callout {
        host,
        callback,
        arg: arg.expose_provenance(),
        home,
        is_bound,
        due: None,
        request: None,
    };
    let callouts = &mut *lock();
    loop {
        // Old code keeps ids in an int.
        callouts.last_id = callouts.last_id % i32::MAX as usize + 1;
        if !callouts.pending.contains_key(&callouts.last_id) {
            callouts.pending.insert(callouts.last_id, callout);
            return callouts.last_id;
        }
    }
}

pub(crate) fn run(id: usize) {
    let mut guard = lock();
    let Some(callout) = guard.remove(id) else {
        return;
    };
    guard.running.push((id, threads::thread()));
    drop(guard);
    // SAFETY: the module gave this function for this argument.
    unsafe { (callout.callback)(ptr::with_exposed_provenance_mut(callout.arg)) };
    drop(callout);
    lock().running.retain(|entry| entry.0 != id);
    CHANGED.notify_all();
}

impl Callouts {
    pub(crate) fn after_fork(&mut self) {
        self.running.retain(|entry| entry.1 == threads::thread());
        self.has_thread = false;
        self.start_thread();
    }

    fn remove(&mut self, id: usize) -> Option<Callout> {
        let callout = self.pending.remove(&id)?;
        callout.due.map(|due| self.background.remove(&(due, id)));
        Some(callout)
    }

    fn run_at(&mut self, id: usize, due: Instant) {
        if let Some(callout) = self.pending.get_mut(&id) {
            callout.due = Some(due);
            self.background.insert((due, id));
            self.start_thread();
            CHANGED.notify_all();
        }
    }

    /// If no thread can be had, the next callout tries again.
    fn start_thread(&mut self) {
        if !self.has_thread && !self.background.is_empty() {
            self.has_thread = threads::spawn_without_signals("putnext-callout", serve).is_ok();
        }
    }
}

/// The background thread, which ends once it has been idle for a while.
fn serve() {
    const LINGER: Duration = Duration::from_secs(1);
    let (mut guard, mut last_busy) = (lock(), Instant::now());
    loop {
        let now = Instant::now();
        let until = match guard.background.first().copied() {
            Some((due, id)) if due <= now => {
                drop(guard);
                run(id);
                (guard, last_busy) = (lock(), now);
                continue;
            }
            Some((due, _)) => due,
            None if now < last_busy + LINGER => last_busy + LINGER,
            None => return guard.has_thread = false,
        };
        let waited = CHANGED.wait_timeout(guard, until - now);
        guard = waited.unwrap_or_else(PoisonError::into_inner).0;
    }
}
