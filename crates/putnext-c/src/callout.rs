//! Timeouts and bufcalls (Q56-Q59).
//!
//! A callout runs on a timer of the pair that asked for it, so on that engine's clock. A plain one
//! that has no pair, or outlives it, runs on a background thread.

use std::collections::{BTreeSet, HashMap};
use std::ffi::{c_long, c_void};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, PoisonError};
use std::task::{Wake, Waker};
use std::time::{Duration, Instant};
use std::{mem, ptr};

use putnext_core::host::foreign::Remote;
use putnext_core::{Queue, TimerId};
use putnext_msg::QuotaWait;

use crate::abi::{Callback, HZ};
use crate::host::Host;
use crate::shared::{CHANGED, shared};
use crate::view::{Life, Pair, View};
use crate::{frame, helper};

#[derive(Default)]
pub(crate) struct Callouts {
    pending: HashMap<usize, Callout>,
    /// Those in mid-call, and their threads.
    running: Vec<(usize, usize)>,
    last_id: usize,
    background: BTreeSet<(Instant, usize)>,
    has_thread: bool,
}

struct Callout {
    host: &'static Host,
    callback: Callback,
    arg: usize,
    home: Option<Remote>,
    /// It is of the `q` form, and so ends with its pair.
    is_bound: bool,
    /// Its place in the background thread's list.
    due: Option<Instant>,
    request: Option<QuotaWait>,
}

impl Drop for Callout {
    fn drop(&mut self) {
        self.host.callbacks.fetch_sub(1, SeqCst);
    }
}

#[derive(Clone, Copy)]
enum When {
    After(Duration),
    Available(usize),
}

pub(crate) fn ticks(count: c_long) -> Duration {
    Duration::from_secs(1) / HZ * count.clamp(0, u32::MAX.into()) as u32
}

pub(crate) fn timeout(
    host: &'static Host,
    view: Option<&View>,
    callback: Callback,
    arg: *mut c_void,
    delay: c_long,
) -> usize {
    add(host, view, callback, arg, When::After(ticks(delay.max(1))))
}

pub(crate) fn bufcall(
    host: &'static Host,
    view: Option<&View>,
    callback: Callback,
    arg: *mut c_void,
    size: usize,
) -> usize {
    add(host, view, callback, arg, When::Available(size))
}

/// Runs `callback` soon, outside any engine.
pub(crate) fn in_background(host: &'static Host, callback: Callback, arg: *mut c_void) {
    let id = record(host, None, false, callback, arg);
    shared().callouts.run_at(id, Instant::now());
}

/// Gives the ticks that were left, or -1 if it is too late (Q58).
pub(crate) fn cancel(id: usize) -> c_long {
    let mut guard = shared();
    let callout = guard.callouts.remove(id);
    let is_elsewhere = |&(running, thread): &(_, _)| running == id && thread != frame::thread();
    while guard.callouts.running.iter().any(is_elsewhere) {
        guard = CHANGED.wait(guard).unwrap_or_else(PoisonError::into_inner);
    }
    drop(guard);
    let Some(callout) = callout else {
        return -1;
    };
    // From another engine, the timer is left to find that it has nothing to do.
    let left = frame::with_engine(|q, _| {
        let mut q = q.at_any(callout.home.as_ref()?.id())?;
        let timer = forget(Pair::find(&q)?, |entry| entry.0 == id)?.1?;
        q.cancel_timer(timer);
        Some(timer.due().saturating_duration_since(q.now()))
    });
    let in_background = callout.due.map(|due| due - Instant::now());
    let left = in_background.or(left.ok().flatten()).unwrap_or_default();
    (left.as_nanos() / ticks(1).as_nanos()) as c_long
}

/// One of the pair's timers is due.
pub(crate) fn fire(q: &mut Queue, pair: &Pair, timer: TimerId) {
    if let Some((id, _)) = forget(pair, |entry| entry.1 == Some(timer)) {
        frame::enter(q, pair, || run(id));
    }
}

/// Cancels the pair's callouts of the `q` form (Q59).
pub(crate) fn cancel_bound(q: &mut Queue, pair: &Pair) {
    pair.affairs.borrow_mut().callouts.retain(|&(id, timer)| {
        let mut guard = shared();
        if (guard.callouts.pending.get(&id)).is_some_and(|callout| !callout.is_bound) {
            return true;
        }
        let callout = guard.callouts.remove(id);
        drop((guard, callout));
        timer.map(|timer| q.cancel_timer(timer));
        false
    });
}

/// Gives the plain callouts of a pair that is going to the background thread. `now` is the time by
/// the pair's clock, if that is still known.
pub(crate) fn hand_over(pair: &Pair, now: Option<Instant>) {
    for (id, timer) in mem::take(&mut pair.affairs.borrow_mut().callouts) {
        let mut guard = shared();
        if guard
            .callouts
            .pending
            .get(&id)
            .is_some_and(|it| it.is_bound)
        {
            let callout = guard.callouts.remove(id);
            drop((guard, callout));
        } else {
            let left = timer.map(|timer| timer.due() - now.unwrap_or_else(Instant::now));
            (guard.callouts).run_at(id, Instant::now() + left.unwrap_or_default());
        }
    }
}

fn add(
    host: &'static Host,
    view: Option<&View>,
    callback: Callback,
    arg: *mut c_void,
    when: When,
) -> usize {
    let here = || frame::with_engine(|q, _| Remote::new(q)).ok();
    let home = view.map(|view| view.remote.clone()).or_else(here);
    let id = record(host, home.clone(), view.is_some(), callback, arg);
    let Some(home) = home else {
        let delay = match when {
            When::After(delay) => delay,
            When::Available(_) => Duration::ZERO,
        };
        shared().callouts.run_at(id, Instant::now() + delay);
        return id;
    };
    let is_armed =
        frame::with_engine(|q, _| q.at_any(home.id()).map(|mut q| arm(&mut q, id, when)));
    if !matches!(is_armed, Ok(Some(()))) {
        home.post(move |q| arm(q, id, when));
    }
    id
}

fn record(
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
    let callouts = &mut shared().callouts;
    loop {
        // Old code keeps ids in an int.
        callouts.last_id = callouts.last_id % i32::MAX as usize + 1;
        if !callouts.pending.contains_key(&callouts.last_id) {
            callouts.pending.insert(callouts.last_id, callout);
            return callouts.last_id;
        }
    }
}

fn arm(q: &mut Queue, id: usize, when: When) {
    let pair = Pair::of(q);
    let timer = match (when, q.quota()) {
        (When::Available(size), Some(quota)) => {
            let waker = Waker::from(Arc::new(Available(Remote::new(q), id)));
            let mut request = Some(quota.wake_when_available(size, waker));
            if let Some(callout) = shared().callouts.pending.get_mut(&id) {
                callout.request = request.take();
            }
            None
        }
        (When::Available(_), None) => Some(q.set_timer(Duration::ZERO)),
        (When::After(delay), _) => Some(q.set_timer(delay)),
    };
    pair.affairs.borrow_mut().callouts.push((id, timer));
    if pair.life.get() == Life::Unclaimed {
        hand_over(pair, Some(q.now()));
    }
}

/// Turns a bufcall into a timeout, once there is memory.
struct Available(Remote, usize);

impl Wake for Available {
    fn wake(self: Arc<Self>) {
        let id = self.1;
        self.0.post(move |q| {
            if forget(Pair::of(q), |entry| entry.0 == id).is_some() {
                arm(q, id, When::After(Duration::ZERO));
            }
        });
    }
}

type Entry = (usize, Option<TimerId>);

fn forget(pair: &Pair, is_it: impl Fn(&Entry) -> bool) -> Option<Entry> {
    let entries = &mut pair.affairs.borrow_mut().callouts;
    let at = entries.iter().position(is_it)?;
    Some(entries.swap_remove(at))
}

fn run(id: usize) {
    let mut guard = shared();
    let Some(callout) = guard.callouts.remove(id) else {
        return;
    };
    guard.callouts.running.push((id, frame::thread()));
    drop(guard);
    // SAFETY: the module gave this function for this argument.
    unsafe { (callout.callback)(ptr::with_exposed_provenance_mut(callout.arg)) };
    drop(callout);
    shared().callouts.running.retain(|entry| entry.0 != id);
    CHANGED.notify_all();
}

impl Callouts {
    pub(crate) fn after_fork(&mut self) {
        self.running.retain(|entry| entry.1 == frame::thread());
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
            self.has_thread = helper::spawn_without_signals("putnext-callout", serve).is_ok();
        }
    }
}

/// The background thread, which ends once it has been idle for a while.
fn serve() {
    const LINGER: Duration = Duration::from_secs(1);
    let (mut guard, mut last_busy) = (shared(), Instant::now());
    loop {
        let now = Instant::now();
        let until = match guard.callouts.background.first().copied() {
            Some((due, id)) if due <= now => {
                drop(guard);
                run(id);
                (guard, last_busy) = (shared(), now);
                continue;
            }
            Some((due, _)) => due,
            None if now < last_busy + LINGER => last_busy + LINGER,
            None => return guard.callouts.has_thread = false,
        };
        let waited = CHANGED.wait_timeout(guard, until - now);
        guard = waited.unwrap_or_else(PoisonError::into_inner).0;
    }
}
