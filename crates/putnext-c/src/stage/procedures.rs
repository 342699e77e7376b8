//! Calling a C module's open, close, put and service procedures.

use std::ffi::c_int;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Poll, ready};
use std::time::Duration;
use std::{iter, mem, ptr};

use putnext_core::host::foreign;
use putnext_core::{End, Error, ErrorKind, Message, Queue, Result, Side, TimerId};
use putnext_msg::raw;

use super::{guard, links, timers, watch};
use crate::abi::{self, Mblk, Procedure, QInit, os_error};
use crate::host::{Host, Unit, ledger};
use crate::pair::coroutine::Coroutine;
use crate::pair::{Affairs, Life, Opening, ViewPair, frame, view};

/// How long the end of data waits for a module's timers, which may release data that it holds.
const END_GRACE: Duration = Duration::from_secs(1);

pub(crate) fn open(q: &mut Queue, unit: &'static Unit, opening: &Opening) -> Poll<Result<()>> {
    let pair = ViewPair::of(q);
    let is_first = pair.unit.get().is_none();
    if is_first {
        check_place(q, opening)?;
        let mut opening = opening.clone();
        if opening.kind == abi::MODOPEN {
            // Pushing such a module again succeeds and does nothing.
            if unit.flags & abi::_D_SINGLE_INSTANCE != 0 && is_below(q, unit) {
                q.leave();
                return Poll::Ready(Ok(()));
            }
            opening.device = driver_device(q);
        }
        claim(q, unit, unit.upper)?;
        pair.affairs.borrow_mut().opening = opening;
    }
    let outcome = call(q, pair, unit.upper[0].qi_qopen, true);
    if is_first {
        await_probes(q, pair);
    }
    match ready!(outcome)? {
        0 => {
            // System V had no qprocson.
            switch_on(q, pair);
            let opening = &mut pair.affairs.borrow_mut().opening;
            opening.kind &= !abi::CLONEOPEN;
            _ = opening.opened.take().map(|it| it.set(opening.device));
            Poll::Ready(Ok(()))
        }
        errno => {
            release(q, pair);
            Poll::Ready(Err(open_error(q, errno)))
        }
    }
}

/// Calls the open procedure again, for a further open of a stream that is open already (H4).
pub(crate) fn reopen(q: &mut Queue, unit: &'static Unit) -> Poll<Result<()>> {
    let pair = ViewPair::of(q);
    Poll::Ready(match ready!(call(q, pair, unit.upper[0].qi_qopen, true))? {
        0 => Ok(()),
        errno => Err(open_error(q, errno)),
    })
}

pub(crate) fn close(q: &mut Queue) -> Poll<()> {
    let pair = ViewPair::of(q);
    let unit = pair.unit.get();
    let Some(unit) = unit.filter(|_| pair.life() != Life::Unclaimed) else {
        return Poll::Ready(());
    };
    match ready!(call(q, pair, unit.upper[0].qi_qclose, false)) {
        Ok(_) => release(q, pair),
        // It may have freed what its other procedures need, so it leaves the stream all the same.
        Err(error) => {
            q.warn(error);
            abandon(q, pair, unit.host);
        }
    }
    Poll::Ready(())
}

#[inline(always)]
pub(crate) fn put(q: &mut Queue, pair: &ViewPair, side: Side, msg: Message) {
    let view = pair.view(side);
    match view.direct_put() {
        Some(put) if raw::is_private(&msg) && msg.is_data() && !foreign::has_changes(q) => {
            let mp = Mblk(raw::into_raw(msg));
            // SAFETY: it is this queue's put procedure.
            frame::enter_fresh(q, pair, view, || unsafe { put(view.as_c(), mp) });
        }
        _ => put_slowly(q, pair, msg),
    }
}

#[inline(never)]
fn put_slowly(q: &mut Queue, pair: &ViewPair, mut msg: Message) {
    let view = pair.view(q.side());
    if let (Life::On, Some(unit), Some(put)) = (pair.life(), pair.unit.get(), view.init().qi_putp)
        && guard::admit(q, pair, &mut msg)
    {
        let mp = unit.host.give(msg);
        // SAFETY: it is this queue's put procedure.
        frame::enter(q, pair, || unsafe { put(view.as_c(), mp) });
    } else {
        bypass(q, msg);
    }
}

/// Passes a message round a pair that is off: before `qprocson`, or after `qprocsoff` (Q53, Q54).
#[inline(never)]
pub(crate) fn bypass(q: &mut Queue, msg: Message) {
    q.put_next(msg);
}

pub(crate) fn service(q: &mut Queue) {
    let (pair, side) = (ViewPair::of(q), q.side());
    let view = pair.view(side);
    let Some(service) = pair.unit.get().and(view.init().qi_srvp) else {
        return foreign::decline_service(q);
    };
    let is_probe = mem::take(&mut pair.affairs.borrow_mut().is_probe_due[side as usize]);
    if !is_probe && pair.life() == Life::On {
        // SAFETY: it is this queue's service procedure.
        frame::enter(q, pair, || unsafe { service(view.as_c()) });
        links::note_output(q, pair);
        if q.other().is_enabled() {
            pair.affairs.borrow_mut().is_probe_due = [false; 2];
        }
        settle_end(q, pair);
    }
}

pub(crate) fn timer(q: &mut Queue, id: TimerId) {
    let pair = ViewPair::of(q);
    timers::fire(q, pair, id);
    watch::timer(q, pair, id);
    for side in [Side::Read, Side::Write] {
        settle_end(&mut q.on(side), pair);
    }
}

/// C has no notion of the end of data (G8).
pub(crate) fn end(q: &mut Queue, end: End) {
    // Close is the module's own chance to send what it holds.
    if q.is_closing() {
        return q.end_next(end);
    }
    let (pair, limit) = (ViewPair::of(q), q.now() + END_GRACE);
    pair.affairs.borrow_mut().ends[q.side() as usize] = Some((end, limit));
    // The timer that it waits for may be cancelled.
    if !settle_end(q, pair) {
        q.set_timer(END_GRACE);
    }
}

/// Passes on an end that has nothing left to wait for, and says whether it did.
fn settle_end(q: &mut Queue, pair: &ViewPair) -> bool {
    let mut affairs = pair.affairs.borrow_mut();
    let Affairs { ends, callouts, .. } = &mut *affairs;
    let end = ends[q.side() as usize].take_if(|(_, limit)| {
        let mut timers = callouts.iter().filter_map(|(_, timer)| *timer);
        q.is_empty() && !timers.any(|timer| timer.due() <= *limit)
    });
    drop(affairs);
    end.map(|(end, _)| q.end_next(end)).is_some()
}

/// Makes `q`'s pair C's, with the given tables.
pub(crate) fn claim(q: &mut Queue, unit: &'static Unit, tables: [&'static QInit; 2]) -> Result<()> {
    let pair = ViewPair::of(q);
    unit.begin_instance()?;
    foreign::claim(q);
    pair.unit.set(Some(unit));
    pair.set_life(Life::Off);
    for (side, table) in iter::zip([Side::Read, Side::Write], tables) {
        let q = &mut q.on(side);
        // A Rust module could reach the queue while its open waited at a perimeter.
        for _ in 0..q.len() {
            if let Some(msg) = q.get() {
                foreign::defer(q, msg);
            }
        }
        pair.view(side).c.q_qinfo.set(table);
        // SAFETY: a `qinit` leads to a static `module_info`, if to any.
        if let Some(info) = unsafe { table.qi_minfo.as_ref() } {
            view::set_packet_sizes(q, info.mi_minpsz);
            if !foreign::has_own_marks(q) {
                q.set_water_marks(0, info.mi_minpsz.high, info.mi_minpsz.low);
            }
        }
    }
    Ok(())
}

pub(crate) fn await_probes(q: &mut Queue, pair: &ViewPair) {
    let is_idle = [Side::Read, Side::Write].map(|side| !q.on(side).is_enabled());
    pair.affairs.borrow_mut().is_probe_due = is_idle;
}

/// `qprocson`.
pub(crate) fn switch_on(q: &mut Queue, pair: &ViewPair) {
    if pair.life() == Life::Off {
        pair.set_life(Life::On);
        for side in [Side::Read, Side::Write] {
            // Its service procedure may have been passed over meanwhile.
            let q = &mut q.on(side);
            if !q.is_empty() && q.auto_enables() {
                q.enable();
            }
        }
    }
}

/// `qprocsoff` (Q54, Q59).
pub(crate) fn switch_off(q: &mut Queue, pair: &ViewPair) {
    if pair.life() == Life::On {
        pair.set_life(Life::Off);
    }
    timers::cancel_bound(q, pair);
}

/// Ends C's claim on a pair.
pub(crate) fn release(q: &mut Queue, pair: &ViewPair) {
    switch_off(q, pair);
    if let Some(unit) = pair.unit.get()
        && pair.life() != Life::Unclaimed
    {
        pair.set_life(Life::Unclaimed);
        pair.hand_over_callouts(Some(q.now()));
        vet_queues(q, unit.host);
        unit.host.end_instance();
    }
}

/// Takes a pair out of use while C may still have pointers to it, so its view stays for good.
pub(crate) fn abandon(q: &mut Queue, pair: &ViewPair, host: &'static Host) {
    switch_off(q, pair);
    vet_queues(q, host);
}

/// What a module leaves on its queues moves on to Rust (G2), and C may have edited it there.
fn vet_queues(q: &mut Queue, host: &'static Host) {
    for side in [Side::Read, Side::Write] {
        let q = &mut q.on(side);
        let left: Vec<_> = iter::from_fn(|| q.get()).collect();
        for msg in left {
            let mp = Mblk::peek(Some(&msg));
            if let Err(fault) = mp.validate() {
                mem::forget(msg);
                let text = format!("it left a bad message on its {side} queue: {fault}");
                q.fail(Error::new(ErrorKind::Misuse, text));
            } else {
                ledger::record(host, mp, None);
                q.enqueue(msg);
            }
        }
    }
}

/// Starts or resumes open or close. It is an error if that could not be run to its end.
fn call(
    q: &mut Queue,
    pair: &ViewPair,
    procedure: Option<Procedure>,
    is_open: bool,
) -> Poll<Result<c_int>> {
    let (Some(procedure), Some(unit)) = (procedure, pair.unit.get()) else {
        return Poll::Ready(Ok(0));
    };
    let is_interrupted = q.interruption().is_some();
    let begun = pair.affairs.borrow_mut().call.take();
    let (mut call, device) = match begun {
        Some(call) => call,
        None => start(pair, unit, procedure, is_open)?,
    };
    let Poll::Ready(outcome) = frame::enter(q, pair, || call.resume(is_interrupted)) else {
        pair.affairs.borrow_mut().call = Some((call, device));
        return Poll::Pending;
    };
    pair.affairs.borrow_mut().opening.device = device.load(Relaxed);
    Poll::Ready(outcome.ok_or_else(|| {
        switch_off(q, pair);
        let why = q.interruption().cloned();
        let why = why.expect("only an interrupted routine is abandoned");
        let which = if is_open { "open" } else { "close" };
        why.context(format!("its {which} routine was abandoned while it waited"))
    }))
}

fn start(
    pair: &ViewPair,
    unit: &Unit,
    procedure: Procedure,
    is_open: bool,
) -> Result<(Coroutine, Arc<AtomicU64>)> {
    let Opening {
        device,
        flags,
        kind,
        ..
    } = pair.affairs.borrow().opening;
    let device = Arc::new(AtomicU64::new(device));
    let (enter, number) = (unit.host.hooks.enter, is_open.then(|| device.clone()));
    let view = pair.view(Side::Read).as_c();
    let call = Coroutine::new(move |escape| {
        let number = number.as_ref().map_or(ptr::null_mut(), |it| it.as_ptr());
        // SAFETY: it is this pair's procedure, and the pair outlives the call.
        unsafe { enter(escape, procedure, view, number, flags, kind) }
    });
    let call = call.map_err(|error| Error::from(error).context("cannot map a stack"))?;
    Ok((call, device))
}

/// A module follows `q_next` without a test, and a driver expects none.
fn check_place(q: &mut Queue, opening: &Opening) -> Result<()> {
    let is_foot = q.on(Side::Write).next_id().is_none();
    let text = match (opening.kind == abi::MODOPEN, is_foot) {
        (true, true) => "it is a module, so push it on to a stream",
        (false, false) => "it is a driver, so open a stream on it",
        _ => return Ok(()),
    };
    Err(Error::new(ErrorKind::Misuse, text).with_errno(libc::EINVAL))
}

fn open_error(q: &Queue, errno: c_int) -> Error {
    match q.interruption() {
        Some(why) if errno == libc::EINTR => why.clone().with_errno(errno),
        // OPENFAIL, from before open returned an errno.
        _ if errno < 0 => os_error(libc::ENXIO, "open failed"),
        _ => os_error(errno, "open failed"),
    }
}

/// The number of the C device at the foot of this stream, or 0.
fn driver_device(q: &mut Queue) -> u64 {
    let foot = q
        .at_any(foreign::driver(q))
        .and_then(|foot| ViewPair::find(&foot));
    foot.map_or(0, |foot| foot.affairs.borrow().opening.device)
}

fn is_below(q: &mut Queue, unit: &'static Unit) -> bool {
    let (foot, mut at) = (foreign::driver(q).on(Side::Write), q.id().on(Side::Write));
    while at != foot
        && let Some(next) = q.at_any(at).and_then(|at| at.next_id())
    {
        let below = q
            .at_any(next)
            .and_then(|below| ViewPair::find(&below)?.unit.get());
        if below.is_some_and(|below| ptr::eq(below, unit)) {
            return true;
        }
        at = next;
    }
    false
}
