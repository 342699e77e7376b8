//! The library's lock: entering, leaving, and sleeping in between.

use std::cell::Cell;
use std::ops::{Deref, DerefMut};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::{LazyLock, Mutex, MutexGuard};
use std::task::{Context, Poll, Waker};

use libc::{EAGAIN, EINTR};

use super::World;
use crate::system::descriptor::{Use, has_use};
use crate::system::reason::{self, explain};
use crate::system::sleep::{Bell, Patience};
use crate::system::{real, signals};
use crate::{Result, lock};

static WORLD: LazyLock<Mutex<World>> = LazyLock::new(|| Mutex::new(World::new()));

thread_local! {
    static IS_INSIDE: Cell<bool> = const { Cell::new(false) };
}

/// A thread's stay in the library: it holds the lock, its signals are blocked, and it cannot be
/// cancelled.
pub(crate) struct Inside {
    world: Option<MutexGuard<'static, World>>,
    /// The signal mask to go back to.
    pub mask: libc::sigset_t,
    was_uncancellable: bool,
}

pub(crate) fn is_inside() -> bool {
    IS_INSIDE.get()
}

/// Runs a call inside the library, and gives its result in C's way.
pub(crate) fn serve<T: From<i8>>(call: impl FnOnce(&mut Inside) -> Result<T>) -> T {
    serve_with(true, call)
}

/// [`serve`], without starting the thread. A program that only uses pipes never has one.
pub(crate) fn serve_quietly<T: From<i8>>(call: impl FnOnce(&mut Inside) -> Result<T>) -> T {
    serve_with(false, call)
}

/// [`serve`], for a call on `fd`.
pub(crate) fn serve_for<T: From<i8>>(fd: i32, call: impl FnOnce(&mut Inside) -> Result<T>) -> T {
    serve_with(has_use(fd, Use::Stream), call)
}

pub(crate) fn enter(needs_thread: bool) -> Result<Inside> {
    if is_inside() {
        return Err(libc::EDEADLK);
    }
    let mut inside = Inside::enter();
    if needs_thread {
        reason::clear();
        inside.start_runner()?;
    }
    Ok(inside)
}

fn serve_with<T: From<i8>>(needs_thread: bool, call: impl FnOnce(&mut Inside) -> Result<T>) -> T {
    let errno = real::errno();
    let result = catch_unwind(AssertUnwindSafe(|| call(&mut enter(needs_thread)?)));
    let result = result.unwrap_or(Err(libc::EIO));
    real::set_errno(result.as_ref().err().copied().unwrap_or(errno));
    result.unwrap_or(T::from(-1))
}

impl Inside {
    pub(crate) fn enter() -> Self {
        let mask = signals::block_all();
        let mut inside = Self {
            world: None,
            mask,
            was_uncancellable: real::set_uncancellable(true),
        };
        inside.take_lock();
        inside
    }

    /// Gives the mask to go back to, so that no signal is missed before a sleep.
    pub(crate) fn leave_with_signals_blocked(self) -> libc::sigset_t {
        let mut inside = std::mem::ManuallyDrop::new(self);
        inside.drop_lock();
        real::set_uncancellable(inside.was_uncancellable);
        inside.mask
    }

    /// Runs `call` without the lock. Signals are still blocked.
    pub(crate) fn outside<T>(&mut self, call: impl FnOnce(&libc::sigset_t) -> T) -> T {
        self.drop_lock();
        let result = call(&self.mask);
        self.take_lock();
        result
    }

    fn take_lock(&mut self) {
        IS_INSIDE.set(true);
        self.world = Some(lock(&WORLD));
    }

    fn drop_lock(&mut self) {
        if let Some(mut world) = self.world.take() {
            world.tidy();
            // Under the lock, so that a call which the thread has beaten to its work does not return
            // before the signal. No handler runs here, since signals are blocked.
            signals::take_due().into_iter().for_each(signals::raise);
        }
        IS_INSIDE.set(false);
    }

    /// Calls `poll` until it is ready, and sleeps in between.
    pub(crate) fn wait<T>(
        &mut self,
        patience: Patience,
        mut poll: impl FnMut(&mut World, Option<&Waker>) -> Poll<Result<T>>,
    ) -> Result<T> {
        let bell = Bell::of_this_thread();
        let waker = (patience != Patience::None).then(|| Waker::from(bell.clone()));
        loop {
            let rings = bell.rings();
            match poll(self, waker.as_ref()) {
                Poll::Ready(result) => return result,
                Poll::Pending if patience == Patience::None => return Err(EAGAIN),
                Poll::Pending => {}
            }
            let is_interrupted =
                self.outside(|mask| (bell.sleep(rings, mask), signals::block_all()).0);
            if is_interrupted && patience == Patience::UntilSignal {
                return Err(EINTR);
            }
        }
    }

    /// Waits for one of the engine's calls. A signal cancels it, unless `patience` is endless.
    pub(crate) fn complete<T>(
        &mut self,
        patience: Patience,
        call: impl Future<Output = putnext::Result<T>>,
    ) -> Result<T> {
        let mut call = pin!(call);
        self.wait(patience, |_, waker| {
            let cx = &mut Context::from_waker(waker.unwrap_or(Waker::noop()));
            call.as_mut().poll(cx).map_err(explain)
        })
    }

    /// Runs something that may wait in the kernel, without the lock and with the program's signal mask.
    pub(crate) fn interruptibly<T>(&mut self, call: impl FnOnce() -> T) -> T {
        self.outside(|mask| {
            signals::set_mask(mask);
            (call(), signals::block_all()).0
        })
    }
}

impl Drop for Inside {
    fn drop(&mut self) {
        self.drop_lock();
        real::set_uncancellable(self.was_uncancellable);
        signals::set_mask(&self.mask);
    }
}

const HELD: &str = "only `outside`, which borrows this, lets go of the lock";

impl Deref for Inside {
    type Target = World;

    fn deref(&self) -> &World {
        self.world.as_ref().expect(HELD)
    }
}

impl DerefMut for Inside {
    fn deref_mut(&mut self) -> &mut World {
        self.world.as_mut().expect(HELD)
    }
}
