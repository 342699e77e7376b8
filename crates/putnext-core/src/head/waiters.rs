//! The tasks that wait on one side of a head.

use std::task::Waker;

use crate::state::Errand;

/// A cancelled call leaves its waker behind, so the list has a cap. Past it the oldest is woken,
/// and comes back if it still cares.
const CAP: usize = 4096;

#[derive(Default)]
pub(crate) struct Waiters(Vec<Waker>);

impl Waiters {
    pub(crate) fn add(&mut self, waker: &Waker, errands: &mut Vec<Errand>) {
        if self.0.iter().any(|known| known.will_wake(waker)) {
            return;
        }
        if self.0.len() == CAP {
            errands.push(Errand::Wake(self.0.remove(0)));
        }
        crate::state::push_tightly(&mut self.0, waker.clone());
    }

    #[inline]
    pub(crate) fn wake(&mut self, errands: &mut Vec<Errand>) {
        if !self.0.is_empty() {
            errands.extend(self.0.drain(..).map(Errand::Wake));
        }
    }
}
