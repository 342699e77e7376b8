//! A test bench for modules, drivers and multiplexors.
//!
//! It is the real engine on a virtual clock. It needs no runtime, never sleeps, and gives the same
//! result on every run.
//!
//! [`check`] looks for the classic [`Mistake`]s in one call:
//!
//! ```
//! use putnext::{modules::Lines, testing};
//!
//! testing::check(Lines::new).unwrap();
//! ```
//!
//! A [`Bench`] is for testing what a module is meant to do. Write in at either end, and read what
//! comes out of the other:
//!
//! ```
//! use putnext::{modules::Lines, testing::Bench};
//!
//! let bench = Bench::new(Lines::new());
//! bench.feed("one\ntw");
//! assert_eq!(bench.recv_all(), ["one"]);
//!
//! bench.send("hello");
//! assert_eq!(bench.output_bytes(), b"hello\n");
//! ```
//!
//! For a driver, a multiplexor or several streams, use the parts: a [`Sim`] runs any async call,
//! a [`Wire`] stands in for a device, and a [`Probe`] records what passes a point in the stack.
//! To try a protocol against itself on a bad line, push it on both ends of a [`Sim::pipe`], with a
//! [`Fault`](crate::modules::Fault) below one of them.

mod bench;
mod check;
mod probe;
mod sim;
mod wire;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use bench::{Bench, every_split};
pub use check::{Check, Findings, Mistake, check};
pub use probe::Probe;
pub use sim::Sim;
pub use wire::Wire;

/// A test that has already panicked should not panic again while it unwinds.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
