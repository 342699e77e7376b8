//! The routines that work on queues (Q19-Q55).
//!
//! C may name any queue that it has ever been given. One in the caller's engine is reached at once.
//! For one in another, a routine that needs no answer is posted, and the others are faults.

use std::ffi::{c_int, c_long, c_void};
use std::sync::atomic::Ordering::Relaxed;
use std::{mem, ptr};

use putnext_core::host::foreign;
use putnext_core::{Kind, Message, MessageId, Queue, Side};
use putnext_msg::raw;

use super::guarded;
use crate::abi::{D_MTOUTPERIM, Mblk, Put};
use crate::host::Host;
use crate::host::ledger::{self, Custody};
use crate::pair::{Life, View, ViewPair, frame, view};
use crate::stage::{guard, links, procedures, watch};

const QHIWAT: c_int = 0;
const QLOWAT: c_int = 1;
const QMAXPSZ: c_int = 2;
const QMINPSZ: c_int = 3;
const QCOUNT: c_int = 4;
const QFIRST: c_int = 5;
const QLAST: c_int = 6;
const QFLAG: c_int = 7;
const PERIM_OUTER: c_int = 2;

/// Plain data from a queue's own procedure needs no more checks. The three ways on cannot unwind, so
/// that each is reached by a jump, and this saves no register.
#[inline(always)]
pub(super) fn putnext(host: &'static Host, view: &View, mp: Mblk) {
    // SAFETY: nothing else below reaches the engine.
    match unsafe { frame::own_queue(view) } {
        Some(q) if view.is_direct.get() && mp.is_plain_data() => {
            match view
                .next()
                .and_then(|next| Some((next, next.direct_put()?)))
            {
                Some((next, put)) => putnext_to_c(q, next, mp, put),
                None => putnext_to_engine(q, mp),
            }
        }
        _ => putnext_checked(host, view, mp),
    }
}

/// Calls the next C module from here, so that the message need not be checked on its way in too.
#[inline(never)]
extern "C" fn putnext_to_c(q: &mut Queue, next: &View, mp: Mblk, put: Put) {
    let is_left = guarded("putnext", || {
        let is_done = foreign::put_next_with(q, |q| {
            // SAFETY: it is valid, and C has given it up. This only clears its links.
            let mp = Mblk(raw::into_raw(unsafe { raw::from_raw(mp.0) }));
            // SAFETY: it is that queue's put procedure.
            frame::enter_fresh(q, next.pair(), next, || unsafe { put(next.as_c(), mp) });
        });
        view::refresh(q);
        !is_done
    });
    if is_left {
        putnext_to_engine(q, mp);
    }
}

#[inline(never)]
extern "C" fn putnext_to_engine(q: &mut Queue, mp: Mblk) {
    guarded("putnext", || {
        // SAFETY: it is valid, and C has given it up.
        q.put_next(unsafe { raw::from_raw(mp.0) });
        view::refresh(q);
    });
}

#[inline(never)]
extern "C" fn putnext_checked(host: &'static Host, view: &View, mp: Mblk) {
    guarded("putnext", || putnext_slowly(host, view, mp));
}

fn putnext_slowly(host: &'static Host, view: &View, mp: Mblk) {
    mp.cover_ioctl();
    let Some(msg) = host.take(mp, "putnext") else {
        return;
    };
    let is_frozen = is_frozen();
    tell(view, move |q| {
        let pair = ViewPair::of(q);
        if matches!(msg.kind(), Kind::IOC_ACK | Kind::IOC_NAK) && links::is_answer(q, pair, &msg) {
            return;
        }
        guard::note_request(pair, &msg);
        links::note_output(q, pair);
        match q
            .next_id()
            .filter(|_| is_frozen)
            .and_then(|id| q.at_any(id))
        {
            Some(mut next) => foreign::defer(&mut next, msg),
            None => q.put_next(msg),
        }
    });
}

pub(super) fn put(host: &'static Host, view: &View, mp: Mblk) {
    mp.cover_ioctl();
    let Some(msg) = host.take(mp, "put") else {
        return;
    };
    // Old code passes messages on in this way.
    _ = frame::with_engine(|q, _| {
        if q.on(Side::Read).next_id() == Some(view.remote.id()) {
            guard::note_request(ViewPair::of(q), &msg);
        }
    });
    match is_frozen() {
        true => tell(view, |q| foreign::defer(q, msg)),
        false => tell(view, |q| q.put(msg)),
    }
}

pub(super) fn putq(host: &'static Host, view: &View, mp: Mblk) -> c_int {
    if let Some(msg) = take_for(host, view, mp, "putq") {
        tell(view, |q| match foreign::is_head(q) {
            // Only the head's put procedure wakes its readers.
            true => q.put(msg),
            false => {
                q.enqueue(msg);
                watch::note_queued(q);
            }
        });
    }
    // Even a bad message is gone, so the caller must not free it.
    1
}

pub(super) fn putbq(host: &'static Host, view: &View, mp: Mblk) -> c_int {
    if let Some(msg) = take_for(host, view, mp, "putbq") {
        tell(view, |q| q.put_back(msg));
    }
    1
}

pub(super) fn insq(host: &'static Host, view: &View, before: Mblk, mp: Mblk) -> c_int {
    let Some(mut msg) = host.take_as_it_is(mp, "insq", custody_on(view)) else {
        return 1;
    };
    if custody_on(view).is_none() {
        raw::make_writable_in_place(&mut msg);
    }
    let mut slot = Some(msg);
    ask(host, view, "insq", |q| {
        let place = find(q, before);
        if place.is_some() || before.is_null() {
            slot = slot.take().and_then(|msg| q.insert(place, msg).err());
        }
    });
    slot.map(|msg| host.give_as_it_is(msg)).is_none().into()
}

pub(super) fn getq(host: &'static Host, view: &View) -> Mblk {
    let msg = ask(host, view, "getq", |q| {
        foreign::touch(q);
        q.get()
    });
    (msg.flatten()).map_or_else(Mblk::default, |msg| give_from(host, view, msg))
}

pub(super) fn rmvq(host: &'static Host, view: &View, mp: Mblk) {
    match ask(host, view, "rmvq", |q| q.remove(find(q, mp)?)) {
        Some(Some(msg)) => _ = give_from(host, view, msg),
        Some(None) => host.fault("rmvq was given a message that is not on the queue"),
        None => {}
    }
}

/// A negative `band` is every band.
pub(super) fn flush(host: &'static Host, view: &View, band: c_int, all: c_int) {
    let band = u8::try_from(band).ok();
    tell(view, move |q| {
        // Blocks may have been linked to these while they were queued.
        let record = |q: &Queue, custody| {
            let messages = q.iter().take_while(|_| host.is_checking());
            messages.for_each(|msg| _ = ledger::record(host, Mblk::peek(Some(msg)), custody));
        };
        record(q, None);
        match all {
            0 => q.flush_data(band),
            _ => q.flush_all(band),
        }
        record(q, Some(Custody::Queued));
    });
}

#[inline]
pub(super) fn bcanput(view: &View, band: u8) -> c_int {
    let room = near(view, |q| q.can_put_in(band));
    room.unwrap_or_else(|_| guess_room(view, false, band))
        .into()
}

#[inline]
pub(super) fn bcanputnext(view: &View, band: u8) -> c_int {
    let room = near(view, |q| q.can_put_next_in(band));
    room.unwrap_or_else(|_| guess_room(view, true, band)).into()
}

pub(super) fn qenable(view: &View) {
    tell(view, |q| q.enable());
}

pub(super) fn auto_enable(view: &View, on: c_int) {
    tell(view, move |q| {
        q.set_auto_enable(on != 0);
        foreign::touch(q);
    });
}

pub(super) fn backq(host: &'static Host, view: &View) -> *const View {
    let behind = ask(host, view, "backq", |q| {
        let mut behind = q.at_any(q.back_id()?)?;
        Some(ptr::from_ref(ViewPair::of(&mut behind).view(behind.side())))
    });
    behind.flatten().unwrap_or_default()
}

pub(super) fn qsize(host: &'static Host, view: &View) -> c_int {
    let count = ask(host, view, "qsize", |q| q.len());
    count.map_or(0, |count| count.try_into().unwrap_or(c_int::MAX))
}

/// Reads one field of a queue, or of one of its bands (Q25).
pub(super) fn strqget(
    host: &'static Host,
    view: &View,
    what: c_int,
    band: u8,
    value: *mut c_void,
) -> c_int {
    let word = ask(host, view, "strqget", |q| {
        let ((high, low), limits) = (q.water_marks(band), view::limits(q));
        let mut in_band = q.iter().filter(|msg| band == 0 || msg.band() == band);
        Some(match what {
            QHIWAT => high,
            QLOWAT => low,
            QMAXPSZ if band == 0 => limits.max_packet as usize,
            QMINPSZ if band == 0 => limits.min_packet as usize,
            QCOUNT => q.bytes(band),
            QFIRST => Mblk::peek(in_band.next()).address(),
            QLAST => Mblk::peek(in_band.last()).address(),
            QFLAG if band == 0 => view::flags(q) as usize,
            QFLAG => {
                let flags = [
                    q.is_full(band),
                    q.writer_waits(band),
                    q.was_back_enabled(band),
                ];
                (0..3).map(|bit| usize::from(flags[bit]) << bit).sum()
            }
            _ => return None,
        })
    });
    let Some(word) = word.flatten() else {
        return libc::EINVAL;
    };
    // SAFETY: C passes a `uint_t` for the flags, and a word for anything else.
    unsafe {
        match what {
            QFLAG => value.cast::<u32>().write_unaligned(word as u32),
            _ => value.cast::<usize>().write_unaligned(word),
        }
    }
    0
}

pub(super) fn strqset(view: &View, what: c_int, band: u8, value: c_long) -> c_int {
    match what {
        QHIWAT | QLOWAT => {}
        QMAXPSZ | QMINPSZ if band == 0 => {}
        QCOUNT..=QFLAG => return libc::EPERM,
        _ => return libc::EINVAL,
    }
    tell(view, move |q| {
        let ((high, low), mut limits) = (q.water_marks(band), view::limits(q));
        match what {
            QHIWAT => return q.set_water_marks(band, value as usize, low),
            QLOWAT => return q.set_water_marks(band, high, value as usize),
            QMAXPSZ => limits.max_packet = value as isize,
            _ => limits.min_packet = value as isize,
        }
        view::set_packet_sizes(q, limits);
    });
    0
}

pub(super) fn qprocs(view: &View, on: c_int) {
    tell(view, move |q| {
        let pair = ViewPair::of(q);
        match on {
            0 => procedures::switch_off(q, pair),
            _ => procedures::switch_on(q, pair),
        }
    });
}

/// The engine's lock keeps other threads out already, so this only holds back deliveries (Q55).
pub(super) fn freeze(host: &'static Host, on: c_int) {
    let was_frozen = frame::with_engine(|q, frame| {
        let was_frozen = frame.is_frozen();
        frame.set_frozen(q, on != 0);
        was_frozen
    });
    match was_frozen {
        Ok(true) if on != 0 => host.fault("freezestr was called on a frozen stream"),
        Ok(false) if on == 0 => host.fault("unfreezestr was called on a stream that is not frozen"),
        Ok(_) => {}
        Err(_) => host.fault("only a stream's own procedures can freeze it"),
    }
}

/// Has `writer` called with the message once the perimeter can be entered alone (Q50).
pub(super) fn qwriter(host: &'static Host, view: &View, mp: Mblk, writer: Put, perimeter: c_int) {
    let unit = view.pair().unit.get().filter(|_| perimeter == PERIM_OUTER);
    if unit.is_some_and(|unit| unit.flags & D_MTOUTPERIM == 0) {
        host.fault("qwriter was asked for an outer perimeter, but D_MTOUTPERIM is not set");
        return host.free(mp);
    }
    let ask_for_turn = |q: &mut Queue| {
        let parcel = Parcel(host, mp);
        foreign::write(q, move |q| {
            let pair = ViewPair::of(q);
            if pair.life() == Life::On {
                let (view, mp) = (pair.view(q.side()), parcel.open());
                // SAFETY: the module gave this function for this queue and message.
                frame::enter(q, pair, || unsafe { writer(view.as_c(), mp) });
            }
        });
    };
    // The inner perimeter is always exclusive.
    if unit.is_none() || near(view, ask_for_turn).is_err() {
        // SAFETY: the module gave this function for this queue and message.
        unsafe { writer(view.as_c(), mp) };
    }
}

/// The message of a `qwriter` call, which is freed if the call never runs.
struct Parcel(&'static Host, Mblk);

// SAFETY: the module has given up the message until its writer is called.
unsafe impl Send for Parcel {}

impl Parcel {
    fn open(mut self) -> Mblk {
        mem::take(&mut self.1)
    }
}

impl Drop for Parcel {
    fn drop(&mut self) {
        frame::apart(|| self.0.free(self.1));
    }
}

/// Runs `work` on the queue if it is in the caller's engine, and otherwise hands it back.
#[inline(always)]
pub(super) fn near<R, F: FnOnce(&mut Queue) -> R>(view: &View, work: F) -> Result<R, Option<F>> {
    let mut work = Some(work);
    let result = frame::with_engine(|q, _| {
        let mut q = q.at_any(view.remote.id())?;
        view.absorb(&mut q);
        work.take().map(|work| work(&mut q))
    });
    result.ok().flatten().ok_or(work)
}

#[inline(always)]
fn tell(view: &View, work: impl FnOnce(&mut Queue) + Send + 'static) {
    if let Err(Some(work)) = near(view, work) {
        view.remote.post(work);
    }
}

#[inline(always)]
fn ask<R>(
    host: &Host,
    view: &View,
    routine: &str,
    work: impl FnOnce(&mut Queue) -> R,
) -> Option<R> {
    let result = near(view, work).ok();
    if result.is_none() {
        let text = "was called from outside the queue's engine: open the streams in one";
        host.fault(&format!("{routine} {text}"));
    }
    result
}

/// Flow control from outside the engine, which may be changing or freeing the queues ahead, so this
/// looks at none of them. The engine then makes the real test, so that a back-enable follows a "no".
#[cold]
fn guess_room(asker: &View, is_next: bool, band: u8) -> bool {
    let is_full = band == 0 && asker.blocked[usize::from(is_next)].load(Relaxed);
    asker.remote.post(move |q| {
        let room = if is_next {
            q.can_put_next()
        } else {
            q.can_put_in(0)
        };
        ViewPair::of(q).view(q.side()).blocked[usize::from(is_next)].store(!room, Relaxed);
        if is_full && room {
            q.enable();
        }
        view::refresh(q);
    });
    !is_full
}

fn is_frozen() -> bool {
    frame::with_engine(|_, frame| frame.is_frozen()).unwrap_or(false)
}

fn find(q: &Queue, mp: Mblk) -> Option<MessageId> {
    let found = q.iter().find(|msg| Mblk::peek(Some(msg)) == mp);
    found.map(Message::id)
}

/// On C's own queues a message stays C's to edit. Any other queue's owner may be Rust.
fn custody_on(view: &View) -> Option<Custody> {
    view.pair().unit.get().map(|_| Custody::Queued)
}

#[inline]
fn take_for(host: &'static Host, view: &View, mp: Mblk, routine: &str) -> Option<Message> {
    match custody_on(view) {
        custody @ Some(_) if host.is_checking() || !mp.is_plain() => {
            host.take_as_it_is(mp, routine, custody)
        }
        _ => host.take(mp, routine),
    }
}

#[inline]
fn give_from(host: &'static Host, view: &View, mut msg: Message) -> Mblk {
    if custody_on(view).is_none() {
        raw::make_writable_in_place(&mut msg);
    }
    host.give_as_it_is(msg)
}
