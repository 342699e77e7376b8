//! Timeouts and bufcalls (Q56-Q59).
//!
//! A callout runs on a timer of the pair that asked for it, so on that engine's clock. A plain one
//! that has no pair, or outlives it, runs on a background thread.

use std::ffi::{c_long, c_void};
use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::{Duration, Instant};

use putnext_core::host::foreign::Remote;
use putnext_core::{Queue, TimerId};

use crate::abi::Callback;
use crate::host::Host;
use crate::host::callouts::{self, CalloutTimer, ticks};
use crate::pair::{Life, View, ViewPair, frame};

#[derive(Clone, Copy)]
enum When {
    After(Duration),
    Available(usize),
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

/// Gives the ticks that were left, or -1 if it is too late (Q58).
pub(crate) fn cancel(id: usize) -> c_long {
    let Some(callout) = callouts::remove(id) else {
        return -1;
    };
    // From another engine, the timer is left to find that it has nothing to do.
    let left = frame::with_engine(|q, _| {
        let mut q = q.at_any(callout.home.as_ref()?.id())?;
        let timer = forget(ViewPair::find(&q)?, |entry| entry.0 == id)?.1?;
        q.cancel_timer(timer);
        Some(timer.due().saturating_duration_since(q.now()))
    });
    let in_background = callout.due.map(|due| due - Instant::now());
    let left = in_background.or(left.ok().flatten()).unwrap_or_default();
    (left.as_nanos() / ticks(1).as_nanos()) as c_long
}

/// One of the pair's timers is due.
pub(crate) fn fire(q: &mut Queue, pair: &ViewPair, timer: TimerId) {
    if let Some((id, _)) = forget(pair, |entry| entry.1 == Some(timer)) {
        frame::enter(q, pair, || callouts::run(id));
    }
}

/// Cancels the pair's callouts of the `q` form (Q59).
pub(crate) fn cancel_bound(q: &mut Queue, pair: &ViewPair) {
    pair.affairs.borrow_mut().callouts.retain(|&(id, timer)| {
        let is_gone = callouts::remove_if_bound(id);
        timer.filter(|_| is_gone).map(|it| q.cancel_timer(it));
        !is_gone
    });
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
    let id = callouts::record(host, home.clone(), view.is_some(), callback, arg);
    let Some(home) = home else {
        let delay = match when {
            When::After(delay) => delay,
            When::Available(_) => Duration::ZERO,
        };
        callouts::run_after(id, delay);
        return id;
    };
    let is_armed =
        frame::with_engine(|q, _| q.at_any(home.id()).map(|mut q| arm(&mut q, id, when)));
    if !matches!(is_armed, Ok(Some(()))) {
        home.post(move |q| arm(q, id, when));
    }
    id
}

fn arm(q: &mut Queue, id: usize, when: When) {
    let pair = ViewPair::of(q);
    let timer = match (when, q.quota()) {
        (When::Available(size), Some(quota)) => {
            let waker = Waker::from(Arc::new(Available(Remote::new(q), id)));
            callouts::keep_request(id, quota.wake_when_available(size, waker));
            None
        }
        (When::Available(_), None) => Some(q.set_timer(Duration::ZERO)),
        (When::After(delay), _) => Some(q.set_timer(delay)),
    };
    pair.affairs.borrow_mut().callouts.push((id, timer));
    if pair.life() == Life::Unclaimed {
        pair.hand_over_callouts(Some(q.now()));
    }
}

/// Turns a bufcall into a timeout, once there is memory.
struct Available(Remote, usize);

impl Wake for Available {
    fn wake(self: Arc<Self>) {
        let id = self.1;
        self.0.post(move |q| {
            if forget(ViewPair::of(q), |entry| entry.0 == id).is_some() {
                arm(q, id, When::After(Duration::ZERO));
            }
        });
    }
}

fn forget(pair: &ViewPair, is_it: impl Fn(&CalloutTimer) -> bool) -> Option<CalloutTimer> {
    let entries = &mut pair.affairs.borrow_mut().callouts;
    let at = entries.iter().position(is_it)?;
    Some(entries.swap_remove(at))
}
