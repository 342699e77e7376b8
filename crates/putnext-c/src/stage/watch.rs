//! Noticing that a module keeps data from moving on.
//!
//! C has no notion of the end of data, so a module may hold some for ever, or free it as it closes.
//! Whoever names one in a stack string has no other way to learn of that.

use std::sync::atomic::Ordering::Relaxed;
use std::task::{Poll, ready};
use std::time::Duration;

use putnext_core::{Error, ErrorKind, Message, Queue, Result, Side, TimerId};

use crate::abi::Mblk;
use crate::host::{Host, ledger};
use crate::pair::{ViewPair, Watch, frame};

const INTERVAL: Duration = Duration::from_secs(2);
const HINT: &str = "if it waits for an ioctl, send one with the option ioctl=CMD:HEX";

fn with<R>(pair: &ViewPair, work: impl FnOnce(&mut Watch) -> R) -> Option<R> {
    pair.affairs.borrow_mut().watch.as_mut().map(work)
}

/// A message has joined `q`.
pub(crate) fn note_queued(q: &mut Queue) {
    if let Some(pair) = ViewPair::find(q) {
        with(pair, |watch| {
            watch.timer.get_or_insert_with(|| q.set_timer(INTERVAL));
        });
    }
}

/// Reports a queue that has stood still for a whole interval, with room ahead and no timer set.
pub(super) fn timer(q: &mut Queue, pair: &ViewPair, id: TimerId) {
    if with(pair, |watch| watch.timer.take_if(|it| *it == id))
        .flatten()
        .is_none()
    {
        return;
    }
    let has_timers = !pair.affairs.borrow().callouts.is_empty();
    for side in [Side::Read, Side::Write] {
        let q = &mut q.on(side);
        let front = q.front().map(Message::id);
        let stalled = front.filter(|_| !has_timers && q.can_put_next());
        let before = with(pair, |it| {
            std::mem::replace(&mut it.stalled[side as usize], stalled)
        });
        if stalled.is_some() && before == Some(stalled) {
            let queue = q.snapshot();
            let text = format!("it keeps {} bytes on its {side} queue: {HINT}", queue.bytes);
            if queue.ended {
                return q.fail(Error::new(ErrorKind::Truncated, text));
            }
            if with(pair, |it| std::mem::replace(&mut it.has_warned, true)) == Some(false) {
                q.warn(Error::new(ErrorKind::TimedOut, text));
            }
        }
        if front.is_some() {
            note_queued(q);
        }
    }
}

/// The module is freeing up to `blocks` of a chain.
#[inline]
pub(crate) fn note_freed(host: &'static Host, mp: Mblk, blocks: usize) {
    // A block that is not the module's may be gone, and must not be read.
    if host.watched_closes.load(Relaxed) != 0 && ledger::objection(host, mp).is_none() {
        count_freed(mp, blocks);
    }
}

#[cold]
fn count_freed(mp: Mblk, blocks: usize) {
    _ = frame::with_engine(|q, _| {
        with(ViewPair::find(q)?, |watch| {
            let discarded = watch.discarded.as_mut()?;
            *discarded += mp.data_len(blocks);
            Some(())
        })
    });
}

/// Runs a step of the module's close, which fails if the stream's data was freed in it.
pub(super) fn close(
    q: &mut Queue,
    host: &Host,
    step: impl FnOnce(&mut Queue) -> Poll<()>,
) -> Poll<Result<()>> {
    let (pair, is_closing) = (ViewPair::of(q), q.is_closing());
    // An error would call off a pop.
    with(pair, |watch| {
        watch.discarded = watch.discarded.or(is_closing.then_some(0))
    });
    let is_watched = usize::from(with(pair, |_| ()).is_some());
    host.watched_closes.fetch_add(is_watched, Relaxed);
    let outcome = step(q);
    host.watched_closes.fetch_sub(is_watched, Relaxed);
    ready!(outcome);
    let watch = pair.affairs.borrow_mut().watch.take().unwrap_or_default();
    watch.timer.map(|timer| q.cancel_timer(timer));
    Poll::Ready(match watch.discarded {
        None | Some(0) => Ok(()),
        Some(bytes) => {
            let text = format!("it still held {bytes} bytes at the end, and freed them");
            Err(Error::new(ErrorKind::Truncated, text))
        }
    })
}
