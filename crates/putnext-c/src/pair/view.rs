//! Queues as C sees them.
//!
//! Every pair that C can reach through `q_next` has a [`ViewPair`] at a stable address. [`refresh`]
//! copies the engine's changes into the views before C runs, and [`View::absorb`] carries C's own
//! assignments back. The engine's lock guards them all.

use std::cell::{Cell, RefCell};
use std::ffi::{CString, c_uint};
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, OnceLock};
use std::time::Instant;

use putnext_core::host::foreign::{self, Remote};
use putnext_core::{Queue, Side};

use super::affairs::Affairs;
use crate::abi::{self, CQueue, Limits, Mblk, ModuleInfo, Put, QInit, Service};
use crate::host::{Unit, callouts};
use crate::threads::lock;

/// The put and service procedures that C sees for a stage that is not C. They are routines, so the
/// loader supplies them.
pub(crate) static NEIGHBOUR: OnceLock<(Put, Service)> = OnceLock::new();

/// The addresses of views that have outlived their streams, because C may still use them.
static STRAYS: Mutex<Vec<usize>> = Mutex::new(Vec::new());

/// A `queue_t`, and what we keep behind it.
#[repr(C, align(16))]
pub(crate) struct View {
    pub c: CQueue,
    seen: Cell<Seen>,
    /// Its put procedure takes plain data with no more ado: it is on, and its blocks are not checked.
    pub is_direct: Cell<bool>,
    /// `q_next`, where C cannot change it.
    next: Cell<*const View>,
    pub remote: Remote,
    /// Whether `canput` and `canputnext` would say no, for those who do not hold the engine.
    pub blocked: [AtomicBool; 2],
    pair: Cell<*const ViewPair>,
    /// The tables of a stage that has none of its own.
    facade: (Cell<QInit>, Cell<ModuleInfo>),
}

/// What `q_flag` and the limits were when we last looked. They are aligned for comparing as vectors.
#[derive(Clone, Copy, Default)]
#[repr(C, align(16))]
struct Seen(Limits, c_uint);

pub(crate) struct ViewPair {
    views: [View; 2],
    life: Cell<Life>,
    /// The C module or driver, if the pair is one's.
    pub unit: Cell<Option<&'static Unit>>,
    pub affairs: RefCell<Affairs>,
    name: CString,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Life {
    /// C has no claim on the pair: it is a neighbour's, or closed.
    Unclaimed,
    /// Before `qprocson` or after `qprocsoff`.
    Off,
    On,
}

/// The engine's hold on a pair.
struct Owner(NonNull<ViewPair>);

// SAFETY: a pair is used only under the lock of the engine that owns it.
unsafe impl Send for Owner {}

impl ViewPair {
    /// The view of `q`'s pair, made if need be.
    ///
    /// It lasts as long as that pair, so at least until the current procedure returns.
    #[inline]
    pub(crate) fn of<'a>(q: &mut Queue) -> &'a Self {
        Self::find(q).unwrap_or_else(|| Self::create(q))
    }

    #[inline]
    pub(crate) fn find<'a>(q: &Queue) -> Option<&'a Self> {
        let owner: &Owner = foreign::view(q)?.downcast_ref()?;
        // SAFETY: the engine frees no pair while a procedure runs.
        Some(unsafe { owner.0.as_ref() })
    }

    #[inline]
    pub(crate) fn view(&self, side: Side) -> &View {
        &self.views[side as usize]
    }

    #[inline]
    pub(crate) fn life(&self) -> Life {
        self.life.get()
    }

    pub(crate) fn set_life(&self, life: Life) {
        let is_unchecked = self.unit.get().is_some_and(|unit| !unit.host.is_checking());
        self.life.set(life);
        for view in &self.views {
            view.is_direct.set(life == Life::On && is_unchecked);
        }
    }

    /// Gives the pair's plain callouts to the background thread, and cancels the rest.
    pub(crate) fn hand_over_callouts(&self, now: Option<Instant>) {
        let entries = std::mem::take(&mut self.affairs.borrow_mut().callouts);
        callouts::hand_over(entries, now);
    }

    /// Carries out what C has assigned to either queue.
    #[inline(always)]
    pub(crate) fn absorb(&self, q: &mut Queue) {
        let [read, write] = &self.views;
        if !(abi::are_same([read.limits(), write.limits()])
            && read.has_same_flags()
            && write.has_same_flags())
        {
            self.absorb_both(q);
        }
    }

    #[cold]
    fn absorb_both(&self, q: &mut Queue) {
        for side in [Side::Read, Side::Write] {
            self.view(side).absorb(&mut q.on(side));
        }
    }

    #[cold]
    fn create<'a>(q: &mut Queue) -> &'a Self {
        let name = CString::new(q.name()).unwrap_or_default();
        let views = [Side::Read, Side::Write].map(|side| View::new(&q.on(side)));
        let owned = NonNull::from(Box::leak(Box::new(Self {
            views,
            life: Cell::new(Life::Unclaimed),
            unit: Cell::new(None),
            affairs: RefCell::default(),
            name,
        })));
        // SAFETY: it lives until the engine drops its owner.
        let pair = unsafe { owned.as_ref() };
        for (view, other) in pair.views.iter().zip(pair.views.iter().rev()) {
            view.pair.set(pair);
            view.c.q_other.set(other.as_c());
            view.c.q_qinfo.set(view.facade.0.as_ptr());
        }
        foreign::set_view(q, Box::new(Owner(owned)));
        pair
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        // SAFETY: the pair lives until the end of this function.
        let pair = unsafe { self.0.as_ref() };
        pair.hand_over_callouts(None);
        drop(pair.affairs.take());
        if pair.life() == Life::Unclaimed {
            // SAFETY: it came from `Box::leak`, and C has given it up.
            return drop(unsafe { Box::from_raw(self.0.as_ptr()) });
        }
        // The module never finished closing, so its own lists may still lead here.
        for view in &pair.views {
            view.next.take();
            view.c.q_next.take();
            view.c.q_first.take();
            view.c.q_last.take();
            view.c.q_count.take();
        }
        lock(&STRAYS).push(self.0.as_ptr().expose_provenance());
    }
}

impl View {
    /// What C is given. It leads to the whole view, which is how routines take it.
    #[inline(always)]
    pub(crate) fn as_c(&self) -> *const CQueue {
        ptr::from_ref(self).cast()
    }

    #[inline]
    pub(crate) fn pair(&self) -> &ViewPair {
        // SAFETY: a view is part of its pair.
        unsafe { &*self.pair.get() }
    }

    #[inline]
    pub(crate) fn init(&self) -> &QInit {
        // SAFETY: it leads to our facade, or to a table of the module's.
        unsafe { &*self.c.q_qinfo.get() }
    }

    /// The next queue. It is current only while C runs in this engine.
    #[inline(always)]
    pub(crate) fn next(&self) -> Option<&Self> {
        // SAFETY: the engine frees no pair while a procedure runs.
        unsafe { self.next.get().as_ref() }
    }

    /// Its put procedure, if it [is direct](Self::is_direct).
    #[inline(always)]
    pub(crate) fn direct_put(&self) -> Option<Put> {
        self.is_direct.get().then(|| self.init().qi_putp)?
    }

    /// Carries out what C has assigned to this queue, which is `q`.
    #[inline]
    pub(crate) fn absorb(&self, q: &mut Queue) {
        if !(abi::are_same([self.limits()]) && self.has_same_flags()) {
            self.apply_edits(q);
        }
    }

    /// The queue's limits as C has them now, and as they were when we last looked.
    #[inline(always)]
    fn limits(&self) -> [Limits; 2] {
        [self.c.q_minpsz.get(), self.seen.get().0]
    }

    #[inline(always)]
    fn has_same_flags(&self) -> bool {
        self.c.q_flag.get() == self.seen.get().1
    }

    #[cold]
    fn apply_edits(&self, q: &mut Queue) {
        let (flags, limits) = (self.c.q_flag.get(), self.c.q_minpsz.get());
        let Seen(old, old_flags) = self.seen.replace(Seen(limits, flags));
        if (limits.high, limits.low) != (old.high, old.low) {
            q.set_water_marks(0, limits.high, limits.low);
        }
        if (limits.min_packet, limits.max_packet) != (old.min_packet, old.max_packet) {
            set_packet_sizes(q, limits);
        }
        if (flags ^ old_flags) & abi::QNOENB != 0 {
            q.set_auto_enable(flags & abi::QNOENB == 0);
        }
        if flags & !old_flags & abi::QWANTW != 0 {
            foreign::set_writer_waits(q);
        }
        foreign::touch(q);
    }

    fn new(q: &Queue) -> Self {
        let mut c = CQueue::default();
        c.q_lock.m_in_queue = 1;
        Self {
            c,
            seen: Cell::default(),
            is_direct: Cell::new(false),
            next: Cell::default(),
            remote: Remote::new(q),
            blocked: Default::default(),
            pair: Cell::default(),
            facade: Default::default(),
        }
    }

    fn update(&self, q: &mut Queue) {
        self.absorb(q);
        let (flags, limits) = (flags(q), limits(q));
        if (self.seen.replace(Seen(limits, flags)).1 ^ flags) & abi::QFULL != 0 {
            publish_fullness(q);
        }
        self.c.q_flag.set(flags);
        self.c.q_minpsz.set(limits);
        self.c.q_first.set(Mblk::peek(q.front()));
        self.c.q_last.set(Mblk::peek(q.back()));
        self.c.q_count.set(q.bytes(0));
        let next = q.next_id().and_then(|id| q.at_any(id));
        let next = next.map(|mut next| ViewPair::of(&mut next).view(next.side()));
        self.next.set(next.map_or(ptr::null(), ptr::from_ref));
        self.c.q_next.set(self.next.get().cast());
        if self.pair().unit.get().is_none() {
            self.facade.1.set(ModuleInfo {
                mi_idnum: 0,
                mi_idname: self.pair().name.as_ptr(),
                mi_minpsz: limits,
            });
            self.facade.0.set(QInit {
                qi_putp: NEIGHBOUR.get().map(|it| it.0),
                qi_srvp: (NEIGHBOUR.get().map(|it| it.1)).filter(|_| foreign::has_service(q)),
                qi_minfo: self.facade.1.as_ptr(),
                ..QInit::default()
            });
        }
    }
}

/// Tells the views of all the queues whose flow control tests `q` (Q29).
#[inline(never)]
fn publish_fullness(q: &mut Queue) {
    if !foreign::has_service(q) && q.next_id().is_some() {
        return;
    }
    let is_full = q.is_full(0);
    let publish = |at: &Queue, ahead: bool| {
        if let Some(pair) = ViewPair::find(at) {
            pair.view(at.side()).blocked[usize::from(ahead)].store(is_full, Relaxed);
        }
    };
    publish(q, false);
    let mut behind = q.back_id();
    while let Some(at) = behind.and_then(|id| q.at_any(id)) {
        publish(&at, true);
        if foreign::has_service(&at) {
            return;
        }
        publish(&at, false);
        behind = at.back_id();
    }
}

/// Brings every view in `q`'s engine up to date.
#[inline(always)]
pub(crate) fn refresh(q: &mut Queue) {
    if foreign::has_changes(q) {
        refresh_changed(q);
    }
}

#[inline(never)]
fn refresh_changed(q: &mut Queue) {
    while let Some(mut changed) = foreign::next_change(q) {
        if let Some(pair) = ViewPair::find(&changed) {
            pair.view(changed.side()).update(&mut changed);
        }
    }
}

pub(crate) fn set_packet_sizes(q: &mut Queue, limits: Limits) {
    let min = usize::try_from(limits.min_packet).unwrap_or(0);
    q.set_packet_sizes(min, usize::try_from(limits.max_packet).ok());
}

pub(crate) fn limits(q: &mut Queue) -> Limits {
    let ((min, max), (high, low)) = (q.packet_sizes(), q.water_marks(0));
    Limits {
        min_packet: min as isize,
        max_packet: max.map_or(-1, |max| max as isize),
        high,
        low,
    }
}

pub(crate) fn flags(q: &Queue) -> c_uint {
    let flag = |is_set: bool, flag| if is_set { flag } else { 0 };
    abi::QUSE
        | flag(q.side() == Side::Read, abi::QREADR)
        | flag(q.is_enabled(), abi::QENAB)
        | flag(q.wants_message(), abi::QWANTR)
        | flag(q.writer_waits(0), abi::QWANTW)
        | flag(q.is_full(0), abi::QFULL)
        | flag(!q.auto_enables(), abi::QNOENB)
        | flag(q.was_back_enabled(0), abi::QBACK)
}
