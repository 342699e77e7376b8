//! The debug setting: which blocks each library has, so that leaks and double frees can be named.

use std::collections::{HashMap, VecDeque};
use std::ptr;

use putnext_core::Message;

use crate::blocks::Mblk;
use crate::host::Host;
use crate::shared::shared;

/// Freed blocks are kept this long, so that a second free does not find the address in use again.
const QUARANTINE: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Custody {
    /// The module must free it or pass it on.
    Held,
    /// It is on one of the module's queues, where the module may still edit it.
    Queued,
    Freed,
}

#[derive(Default)]
pub(crate) struct Ledger {
    blocks: HashMap<usize, (&'static Host, Custody)>,
    quarantine: VecDeque<Message>,
}

/// Changes the custody of every block of a chain, and returns that of the first.
#[inline]
pub(crate) fn record(host: &'static Host, mp: Mblk, custody: Option<Custody>) -> Option<Custody> {
    #[cold]
    fn record(host: &'static Host, mp: Mblk, custody: Option<Custody>) -> Option<Custody> {
        let blocks = &mut shared().ledger.blocks;
        let old = blocks.get(&mp.address()).map(|entry| entry.1);
        for block in mp.blocks() {
            match custody {
                Some(custody) => blocks.insert(block.address(), (host, custody)),
                None => blocks.remove(&block.address()),
            };
        }
        old
    }
    host.is_checking().then(|| record(host, mp, custody))?
}

/// Whether the module may give up this chain. If not, its stream fails.
pub(crate) fn check(host: &'static Host, mp: Mblk, routine: &str) -> bool {
    if !host.is_checking() {
        return true;
    }
    // The bound ends a chain that is a loop, which validation then reports.
    let limit = shared().ledger.blocks.len() + 1;
    let mut blocks = mp.blocks().take(limit);
    blocks.all(|block| check_block(host, block, routine))
}

pub(crate) fn check_block(host: &'static Host, bp: Mblk, routine: &str) -> bool {
    if !host.is_checking() {
        return true;
    }
    let entry = shared().ledger.blocks.get(&bp.address()).copied();
    let fault = match entry {
        Some((_, Custody::Freed)) => "had already been freed",
        Some((owner, _)) if ptr::eq(owner, host) => return true,
        _ => "was no longer the module's",
    };
    let text = format!("{routine} was given a block that {fault}");
    host.complain(&text);
    crate::frame::fail(putnext_core::ErrorKind::Misuse, &text);
    false
}

/// Frees one block.
pub(crate) fn bury(host: &'static Host, block: Message) {
    if !host.is_checking() {
        return;
    }
    let bp = Mblk::peek(Some(&block));
    // Keeping a buffer that is shared, lent or charged to a quota would change what the module sees.
    if !bp.is_plain() || crate::routines::quota().is_some() {
        record(host, bp, Some(Custody::Freed));
        return;
    }
    let mut guard = shared();
    let ledger = &mut guard.ledger;
    ledger.blocks.insert(bp.address(), (host, Custody::Freed));
    ledger.quarantine.push_back(block);
    let is_over = ledger.quarantine.len() > QUARANTINE;
    let oldest = is_over.then(|| ledger.quarantine.pop_front()).flatten();
    ledger.blocks.remove(&Mblk::peek(oldest.as_ref()).address());
    // The block is freed outside the lock.
    drop(guard);
}

/// How many blocks the library must still free or pass on.
pub(crate) fn held(host: &Host) -> usize {
    let is_held = |entry: &&(&Host, Custody)| ptr::eq(entry.0, host) && entry.1 == Custody::Held;
    shared().ledger.blocks.values().filter(is_held).count()
}
