//! What must hold after every step: the engine's invariants, the bound on memory, no leak, and no byte unaccounted for.

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use putnext_core::host::Holding;

use super::World;
use super::actors::Conversation;
use super::ledger::BANDS;
use super::stages::HIGHEST_MARK;

/// The most that a record pins, or a buffer that a driver or a layer makes of records.
pub(super) const MESSAGE: usize = 24 * 1024;

pub(super) struct Audit<'a> {
    world: &'a World,
    conversations: &'a [Rc<Conversation>],
    /// For each engine, the most queues that each side has had while it held anything.
    most_queues: [Vec<usize>; 2],
}

impl<'a> Audit<'a> {
    pub(super) fn new(world: &'a World, conversations: &'a [Rc<Conversation>]) -> Self {
        Self {
            world,
            conversations,
            most_queues: Default::default(),
        }
    }

    pub(super) fn check(&mut self) {
        let world = self.world;
        let (mut bytes, mut memory) = (world.in_sockets.load(Relaxed), world.in_hand.get());
        let mut is_exact = true;
        for (engine, most_queues) in world.engines.iter().zip(&mut self.most_queues) {
            engine.check(&mut |side| {
                check_side(world, side, most_queues);
                bytes += side.bytes;
                memory += side.queued + side.held;
                is_exact &= !side.is_gathering;
            });
        }
        // The driver of a stream that the budget has failed keeps its buffer until it is closed.
        if !is_exact || world.budget.failures() > 0 {
            return;
        }

        let allocated = world.messages.used() + world.quota.used();
        assert!(
            allocated <= memory,
            "a message leaked: {allocated} bytes are allocated, and {memory} are held"
        );

        // Framing only adds bytes. What a fault takes is settled at the end, when it is reported.
        if !world.has_faulted() && !world.compresses.get() {
            let due: usize = self.conversations.iter().map(|it| it.on_the_way()).sum();
            assert!(due <= bytes, "{due} bytes are due, and {bytes} are held");
        }
    }
}

/// G5. A pop leaves one queue with the load of two, so queues count for as long as the run.
fn check_side(world: &World, side: Holding, most_queues: &mut Vec<usize>) {
    if most_queues.len() <= side.key {
        most_queues.resize(side.key + 1, 0);
    }
    let queues = &mut most_queues[side.key];
    *queues = side.queues.max(*queues);
    let bands = if world.plan.bands { BANDS.len() } else { 1 };
    let (overrun, message) = (4 * HIGHEST_MARK + 64 * 1024, world.plan.ballast + MESSAGE);
    let bound = (*queues * bands * (overrun + message)).min(side.ceiling / 2 + message);
    assert!(side.queued <= bound, "over {bound}: {side:?}");
}

/// Memory that a task holds while it waits to send.
pub(super) struct InHand<'a>(&'a World, usize);

impl<'a> InHand<'a> {
    pub(super) fn new(world: &'a World, memory: usize) -> Self {
        world.in_hand.set(world.in_hand.get() + memory);
        Self(world, memory)
    }
}

impl Drop for InHand<'_> {
    fn drop(&mut self) {
        self.0.in_hand.set(self.0.in_hand.get() - self.1);
    }
}
