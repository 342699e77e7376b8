//! The lock on a part of a queue's state. It is held briefly, and never while waiting.

pub(crate) use self::imp::Lock;

/// Locking is most of what a small block costs, and this unlocks with a plain store where `Mutex`
/// needs a second atomic exchange. The price is that nobody is woken: contenders back off instead.
#[cfg(all(feature = "std", not(putnext_loom)))]
mod imp {
    use core::time::Duration;
    use std::thread;

    use spin::mutex::{SpinMutex, SpinMutexGuard};

    /// Aligned so that the readers' lock and the writers' share no cache line, nor a prefetched pair.
    #[repr(align(128))]
    pub(crate) struct Lock<T>(SpinMutex<T>);

    impl<T> Lock<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(SpinMutex::new(value))
        }

        #[inline(always)]
        pub(crate) fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
            work(&mut self.0.try_lock().unwrap_or_else(|| self.contended()))
        }

        #[cold]
        fn contended(&self) -> SpinMutexGuard<'_, T> {
            let mut round = 0u32;
            loop {
                match round {
                    0..32 => (0..=round / 4).for_each(|_| core::hint::spin_loop()),
                    32..64 => thread::yield_now(),
                    // Only sleeping lets a holder of lower priority run.
                    _ => thread::sleep(Duration::from_micros(round.min(500).into())),
                }
                if let Some(guard) = self.0.try_lock() {
                    return guard;
                }
                round = round.saturating_add(1);
            }
        }
    }
}

/// Masks interrupts, so that a handler never finds the lock held by the code it interrupted (P34).
#[cfg(not(feature = "std"))]
mod imp {
    use core::cell::RefCell;

    pub(crate) struct Lock<T>(critical_section::Mutex<RefCell<T>>);

    impl<T> Lock<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(critical_section::Mutex::new(RefCell::new(value)))
        }

        #[inline]
        pub(crate) fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
            critical_section::with(|section| work(&mut self.0.borrow_ref_mut(section)))
        }
    }
}

#[cfg(all(feature = "std", putnext_loom))]
mod imp {
    pub(crate) struct Lock<T>(loom::sync::Mutex<T>);

    impl<T> Lock<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub(crate) fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
            work(&mut self.0.lock().unwrap())
        }
    }
}
