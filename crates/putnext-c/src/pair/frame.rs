//! How a routine that C calls finds the engine that called C.

use std::cell::Cell;
use std::ptr::{self, NonNull};

use putnext_core::{Error, ErrorKind, Queue};
use putnext_msg::Quota;

use super::view::{self, View, ViewPair};

/// One call into C, on the stack of the thread that holds the engine.
pub(crate) struct Frame {
    queue: NonNull<Queue<'static>>,
    /// The view of `queue`, but null between `freezestr` and `unfreezestr`.
    view: Cell<*const View>,
}

impl Frame {
    pub(crate) fn is_frozen(&self) -> bool {
        self.view.get().is_null()
    }

    /// Freezes or thaws the stream. `q` is the frame's queue.
    pub(crate) fn set_frozen(&self, q: &mut Queue, on: bool) {
        let view = ViewPair::of(q).view(q.side());
        self.view.set(if on { ptr::null() } else { view });
    }
}

thread_local! {
    static FRAME: Cell<*const Frame> = const { Cell::new(ptr::null()) };
}

struct Restore(*const Frame);

impl Drop for Restore {
    #[inline(always)]
    fn drop(&mut self) {
        FRAME.set(self.0);
    }
}

/// Runs `call`, which is C, with every view up to date and with `q` as the way back in.
#[inline(always)]
pub(crate) fn enter<R>(q: &mut Queue, pair: &ViewPair, call: impl FnOnce() -> R) -> R {
    view::refresh(q);
    enter_fresh(q, pair, pair.view(q.side()), call)
}

/// [`enter`], for a caller who has `q`'s view, and knows that all views are up to date.
#[inline(always)]
pub(crate) fn enter_fresh<R>(
    q: &mut Queue,
    pair: &ViewPair,
    view: &View,
    call: impl FnOnce() -> R,
) -> R {
    let frame = Frame {
        queue: NonNull::from(&mut *q).cast(),
        view: Cell::new(view),
    };
    let outer = Restore(FRAME.replace(&frame));
    let result = call();
    drop(outer);
    pair.absorb(q);
    result
}

/// Tells the call into C that is under way from those further up the stack.
pub(super) fn current() -> *const Frame {
    FRAME.get()
}

/// Runs `work`, which may reach routines, as if no procedure were under way. One further up the
/// stack may be using its queue.
pub(crate) fn apart<R>(work: impl FnOnce() -> R) -> R {
    let _outer = Restore(FRAME.replace(ptr::null()));
    work()
}

/// Runs `work` with the queue that the current procedure was called with, and then brings the views
/// up to date. Outside any procedure, `work` is handed back.
#[inline(always)]
pub(crate) fn with_engine<R, F: FnOnce(&mut Queue, &Frame) -> R>(work: F) -> Result<R, F> {
    // SAFETY: `enter` keeps the frame alive for as long as it is current.
    let Some(frame) = (unsafe { FRAME.get().as_ref() }) else {
        return Err(work);
    };
    // SAFETY: `enter` lent us the queue. Only C calls routines, and C that runs inside `work` has a
    // frame of its own or is `apart`, so this is the only use of this one.
    let q = unsafe { &mut *frame.queue.as_ptr() };
    let result = work(q, frame);
    view::refresh(q);
    Ok(result)
}

/// The queue that the current procedure was called with, if `view` is its view and it is not frozen.
///
/// # Safety
///
/// The caller is a routine, which uses no other way into the engine while it has this one.
#[inline(always)]
pub(crate) unsafe fn own_queue<'a>(view: &View) -> Option<&'a mut Queue<'static>> {
    // SAFETY: as in `with_engine`.
    unsafe {
        let frame = FRAME.get().as_ref()?;
        ptr::eq(frame.view.get(), view).then(|| &mut *frame.queue.as_ptr())
    }
}

/// Fails the stream whose procedure is running, and says whether there is one.
pub(crate) fn fail(kind: ErrorKind, text: &str) -> bool {
    with_engine(|q, _| q.fail(Error::new(kind, text.to_owned()))).is_ok()
}

/// The quota of the stream whose procedure is running.
#[inline]
pub(crate) fn quota() -> Option<Quota> {
    with_engine(|q, _| q.quota().cloned()).ok()?
}
