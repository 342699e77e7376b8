//! Keeping users' release functions out of a critical section (Q5).

use core::cell::{Cell, RefCell};
use core::marker::PhantomData;
use std::boxed::Box;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::vec::Vec;

type Lent = Box<dyn AsMut<[u8]> + Send>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Direct,
    Postponing,
    Postponed,
}

std::thread_local! {
    static MODE: Cell<Mode> = const { Cell::new(Mode::Direct) };
    static POSTPONED: RefCell<Vec<Lent>> = const { RefCell::new(Vec::new()) };
}

/// While this lasts, the [lent buffers](crate::Message::with_buffer) that its thread frees are
/// kept, and they are dropped with it. Hold one round a lock that their destructors might want.
#[derive(Debug)]
#[must_use]
pub struct Postponement(PhantomData<*const ()>);

impl Postponement {
    /// `None` if this thread already has one.
    #[inline]
    pub fn begin() -> Option<Self> {
        (MODE.get() == Mode::Direct).then(|| {
            MODE.set(Mode::Postponing);
            Self(PhantomData)
        })
    }
}

impl Drop for Postponement {
    #[inline]
    fn drop(&mut self) {
        if MODE.replace(Mode::Direct) == Mode::Postponed {
            release_postponed();
        }
    }
}

pub(crate) fn release(buffer: Lent) {
    if MODE.get() != Mode::Direct {
        MODE.set(Mode::Postponed);
        _ = POSTPONED.try_with(|list| list.borrow_mut().push(buffer));
    }
}

#[cold]
fn release_postponed() {
    let Ok(mut buffers) = POSTPONED.try_with(RefCell::take) else {
        return;
    };
    for buffer in buffers.drain(..) {
        // This thread may have nothing to do with the buffer's owner, so it must go on.
        _ = catch_unwind(AssertUnwindSafe(|| drop(buffer)));
    }
    _ = POSTPONED.try_with(|list| list.replace(buffers));
}
