//! An open or close, on a stack of its own so that it can wait while the stream runs (Q51).
//!
//! It runs on whichever thread holds the engine, and after a wait that may be another. So no
//! function that is under way across [`wait`] may touch a thread-local itself: the compiler could
//! keep the old thread's address. Those that they call to do so are never inlined.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;
use std::task::Poll;
use std::{io, ptr};

use corosensei::Yielder;
use corosensei::stack::{DefaultStack, Stack};

use super::frame::{self, Frame};
use crate::threads;

/// How often a wait returns at once, after an interruption, before its procedure is abandoned.
const PATIENCE: u32 = 100;
/// As for a thread, since the modules that it sends to run here too. Pages cost only once used.
const STACK_SIZE: usize = 2 << 20;

/// An open or close that has begun.
pub(crate) struct Coroutine {
    /// Until it has returned.
    inner: Option<corosensei::Coroutine<Waking, (), c_int>>,
    /// Its name as an owner of locks, which stays the same from thread to thread.
    owner: usize,
    fiber: sanitizer::Fiber,
}

/// Why a wait has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Waking {
    Woken,
    Interrupted,
    /// The procedure must not go on, and is to jump here.
    Abandoned(usize),
}

/// What the procedure needs in order to wait. It lies on the procedure's stack.
struct Exit<'a> {
    yielder: &'a Yielder<Waking, ()>,
    escape: usize,
}

thread_local! {
    /// The procedure that this thread is running, and its frame. Any other frame is a neighbour's.
    static RUNNING: Cell<(*const (), *const Frame)> = const { Cell::new((ptr::null(), ptr::null())) };
    /// Mapping a stack costs more than most procedures do.
    static SPARE: Cell<Option<DefaultStack>> = const { Cell::new(None) };
}

impl Coroutine {
    /// Prepares `call`, which is given the place for its `setjmp`. [`resume`](Self::resume) must
    /// follow at once.
    pub(crate) fn new(call: impl FnOnce(*mut c_void) -> c_int + 'static) -> io::Result<Self> {
        let spare = SPARE.try_with(Cell::take).ok().flatten();
        let stack = spare.map_or_else(|| DefaultStack::new(STACK_SIZE), Ok)?;
        let owner = stack.limit().get();
        let inner = corosensei::Coroutine::with_stack(stack, move |yielder, _| {
            // As large as a `putnext_label_t`.
            let mut label = MaybeUninit::<[u128; 64]>::uninit();
            let label = label.as_mut_ptr().cast::<c_void>();
            let escape = label.expose_provenance();
            let exit = Exit { yielder, escape };
            note_running(&exit);
            call(label)
        });
        Ok(Self {
            inner: Some(inner),
            owner,
            fiber: sanitizer::Fiber::new(),
        })
    }

    /// Runs the procedure until it waits or returns. There is no result if it must be abandoned.
    pub(crate) fn resume(&mut self, is_interrupted: bool) -> Poll<Option<c_int>> {
        if !is_interrupted {
            let outcome = self.switch(Waking::Woken);
            return outcome.map_or(Poll::Pending, |it| Poll::Ready(Some(it)));
        }
        Poll::Ready((0..PATIENCE).find_map(|_| self.switch(Waking::Interrupted)))
    }

    fn switch(&mut self, waking: Waking) -> Option<c_int> {
        let (inner, outer) = (self.inner.as_mut()?, RUNNING.get());
        let step = threads::on_behalf_of(self.owner, || self.fiber.run(|| inner.resume(waking)));
        RUNNING.set(outer);
        let outcome = step.as_return()?;
        let stack = self.inner.take().map(|inner| inner.into_stack());
        _ = SPARE.try_with(|spare| spare.set(stack));
        Some(outcome)
    }
}

impl Drop for Coroutine {
    fn drop(&mut self) {
        // One that is still waiting jumps out of the module. It knows where to.
        while self.inner.is_some() {
            frame::apart(|| self.switch(Waking::Abandoned(0)));
        }
    }
}

/// Whether the C that is calling is an open or a close.
#[inline(never)]
pub(crate) fn is_current() -> bool {
    let (exit, frame) = RUNNING.get();
    !exit.is_null() && frame == frame::current()
}

/// Leaves the engine until another of the module's procedures has run.
pub(crate) fn wait() -> Waking {
    // SAFETY: the exit outlives the procedure, which is what is calling.
    let exit = unsafe { running().as_ref() }.expect("only an open or close waits");
    let waking = exit.yielder.suspend(());
    note_running(exit);
    match waking {
        Waking::Abandoned(_) => Waking::Abandoned(exit.escape),
        _ => waking,
    }
}

#[inline(never)]
fn running<'a>() -> *const Exit<'a> {
    RUNNING.get().0.cast()
}

#[inline(never)]
fn note_running(exit: &Exit) {
    RUNNING.set((ptr::from_ref(exit).cast(), frame::current()));
}

/// ThreadSanitizer keeps its own record of each stack, so it must be told of a switch.
#[cfg(putnext_tsan)]
mod sanitizer {
    unsafe extern "C" {
        safe fn __tsan_get_current_fiber() -> usize;
        safe fn __tsan_create_fiber(flags: u32) -> usize;
        safe fn __tsan_switch_to_fiber(fiber: usize, flags: u32);
        safe fn __tsan_destroy_fiber(fiber: usize);
    }

    pub(super) struct Fiber(usize);

    impl Fiber {
        pub(super) fn new() -> Self {
            Self(__tsan_create_fiber(0))
        }

        pub(super) fn run<R>(&self, switch: impl FnOnce() -> R) -> R {
            let outer = __tsan_get_current_fiber();
            __tsan_switch_to_fiber(self.0, 0);
            let result = switch();
            __tsan_switch_to_fiber(outer, 0);
            result
        }
    }

    impl Drop for Fiber {
        fn drop(&mut self) {
            __tsan_destroy_fiber(self.0);
        }
    }
}

#[cfg(not(putnext_tsan))]
mod sanitizer {
    pub(super) struct Fiber;

    impl Fiber {
        pub(super) fn new() -> Self {
            Self
        }

        pub(super) fn run<R>(&self, switch: impl FnOnce() -> R) -> R {
            switch()
        }
    }
}
