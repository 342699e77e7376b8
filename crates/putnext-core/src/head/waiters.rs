//! The tasks that wait on one side of a head.

use std::mem;
use std::task::Waker;

use crate::state::Errand;

/// A cancelled call leaves its waker behind, so the list has a cap. Past it the oldest is woken,
/// and comes back if it still cares.
const CAP: usize = 4096;

/// There is usually one at most, which takes no allocation.
#[allow(clippy::box_collection, reason = "it keeps this to two words")]
pub(crate) enum Waiters {
    One(Waker),
    Any(Option<Box<Vec<Waker>>>),
}

impl Default for Waiters {
    fn default() -> Self {
        Self::Any(None)
    }
}

impl Waiters {
    pub(crate) fn add(&mut self, waker: &Waker, errands: &mut Vec<Errand>) {
        match self {
            Self::Any(None) => *self = Self::One(waker.clone()),
            Self::One(known) if known.will_wake(waker) => {}
            Self::One(known) => {
                *self = Self::Any(Some(Box::new(vec![known.clone(), waker.clone()])));
            }
            Self::Any(Some(all)) if all.iter().any(|known| known.will_wake(waker)) => {}
            Self::Any(Some(all)) => {
                if all.len() == CAP {
                    errands.push(Errand::Wake(all.remove(0)));
                }
                all.push(waker.clone());
            }
        }
    }

    #[inline]
    pub(crate) fn wake(&mut self, errands: &mut Vec<Errand>) {
        match self {
            Self::Any(None) => {}
            Self::Any(Some(all)) => errands.extend(all.drain(..).map(Errand::Wake)),
            Self::One(_) => {
                if let Self::One(waker) = mem::take(self) {
                    errands.push(Errand::Wake(waker));
                }
            }
        }
    }
}
