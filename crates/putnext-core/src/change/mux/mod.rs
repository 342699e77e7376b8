//! The record of a multiplexor's channels and links (H49-H54).
//!
//! A channel is a stream whose driver is the multiplexor. A link is a push of the multiplexor on
//! to the lower stream, and an unlink is a pop, so both are exact (G1, G2).

mod adapter;

use std::any::Any;
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering};

use super::{Change, Changes, Pop};
use crate::head::StreamHead;
use crate::stack::{Occupant, Owner, Post, Role, Stack, discard};
use crate::vocabulary::{Error, Options, PairIx, Result, Stage, StreamIx};

#[derive(Default)]
pub(super) struct MuxRecord {
    channels: usize,
    links: BTreeSet<StreamIx>,
    /// The same, by the channel that owns each, without those that are being undone for good.
    standing: BTreeSet<(Option<StreamIx>, StreamIx)>,
    /// No handle is left.
    is_released: bool,
}

impl Changes {
    /// Gives the pair whose slot holds the multiplexor, by which it is known.
    pub(crate) fn add_mux(&mut self, stack: &mut Stack, mux: Stage) -> PairIx {
        let mux = stack.new_pair(StreamIx::NONE, Role::Mux, Occupant::Stage(mux));
        self.muxes.insert(mux, MuxRecord::default());
        mux
    }

    pub(crate) fn open_channel(
        &mut self,
        stack: &mut Stack,
        mux: PairIx,
        address: Box<dyn Any + Send>,
        options: Options,
    ) -> StreamIx {
        let s = self.new_stream(stack, Occupant::Mux(mux), options);
        let driver = stack.bottom(s);
        *stack[driver].address() = Some(address);
        self.mux(mux).channels += 1;
        self.open(stack, s);
        s
    }

    pub(super) fn end_channel(&mut self, stack: &mut Stack, mux: PairIx, channel: StreamIx) {
        self.mux(mux).channels -= 1;
        self.review_mux(stack, mux, Some(channel));
    }

    pub(crate) fn release_mux(&mut self, stack: &mut Stack, mux: PairIx) {
        self.mux(mux).is_released = true;
        self.review_mux(stack, mux, None);
    }

    /// Gives the multiplexor a pair for the top of `lower`.
    pub(super) fn begin_link(
        &mut self,
        stack: &mut Stack,
        lower: StreamIx,
        mux: PairIx,
        owner: Option<StreamIx>,
    ) -> Result<PairIx> {
        StreamHead::new(lower, stack).check_writable()?;
        if owner.is_some_and(|owner| stack[owner].is_closing() || driver_of(stack, owner) != mux) {
            return Err(Error::misuse(
                "a link's owner must be an open channel of that multiplexor",
            ));
        }
        if self.reaches(stack, driver_of(stack, lower), mux) {
            return Err(Error::misuse(
                "the link would put the multiplexor below itself",
            ));
        }
        self.mux(mux).links.insert(lower);
        self.mux(mux).standing.insert((owner, lower));
        if stack[lower].settings().count_traffic {
            static LINKS: AtomicU64 = AtomicU64::new(1);
            self.history(lower).link = Some(LINKS.fetch_add(1, Ordering::Relaxed));
        }
        stack.unsplice(lower);
        stack.set_owner(lower, Owner::Mux(owner));
        Ok(stack.new_pair(lower, Role::Lower, Occupant::Mux(mux)))
    }

    /// Takes a multiplexor's pair off the top of a lower stream.
    pub(super) fn end_link(&mut self, stack: &mut Stack, p: PairIx) {
        let (lower, mux) = (stack[p.read()].stream(), stack[p].holder());
        if let Owner::Mux(owner) = stack[lower].owner() {
            self.mux(mux).standing.remove(&(owner, lower));
        }
        self.mux(mux).links.remove(&lower);
        stack.set_owner(lower, Owner::Application);
        stack.detach(p);
        if self.stream(lower).closes_when_unlinked {
            stack
                .inbox()
                .post(Post::Close(stack.id(stack[lower].head().read())));
        }
        self.review_mux(stack, mux, None);
    }

    /// The streams below the multiplexor of which `p` is a channel, if it is one.
    pub(super) fn linked_below(&self, stack: &Stack, p: PairIx) -> impl Iterator<Item = StreamIx> {
        let mux = self
            .muxes
            .get(&stack[p].holder())
            .filter(|_| stack[p].role() != Role::Lower);
        mux.into_iter().flat_map(|mux| mux.links.iter().copied())
    }

    /// Undoes the links that nothing keeps any longer, and frees a multiplexor that has none.
    fn review_mux(&mut self, stack: &mut Stack, mux: PairIx, closed: Option<StreamIx>) {
        let record = self.mux(mux);
        let is_unused = record.is_released && record.channels == 0;
        if is_unused && record.links.is_empty() {
            self.muxes.remove(&mux);
            return discard(stack.free_pair(mux));
        }
        let doomed = match closed {
            _ if is_unused => Vec::from_iter(record.standing.iter().copied()),
            Some(_) => Vec::from_iter(
                record
                    .standing
                    .range((closed, StreamIx::FIRST)..(closed, StreamIx::NONE))
                    .copied(),
            ),
            None => return,
        };
        for link in doomed {
            self.mux(mux).standing.remove(&link);
            self.add_in_background(stack, link.1, Change::Pop(Pop::new(Some(mux), true)));
        }
    }

    /// Cycles are judged by driver, not by stream (H50).
    fn reaches(&self, stack: &Stack, from: PairIx, to: PairIx) -> bool {
        let (mut seen, mut next) = (vec![from], 0);
        while let Some(&at) = seen.get(next) {
            for driver in self
                .linked_below(stack, at)
                .map(|lower| driver_of(stack, lower))
            {
                if stack[driver].role() == Role::Mux && !seen.contains(&driver) {
                    seen.push(driver);
                }
            }
            next += 1;
        }
        seen.contains(&to)
    }

    fn mux(&mut self, mux: PairIx) -> &mut MuxRecord {
        self.muxes
            .get_mut(&mux)
            .expect("it lasts while it has a handle, a channel or a link")
    }
}

/// The pair that holds the stream's driver.
fn driver_of(stack: &Stack, s: StreamIx) -> PairIx {
    stack[stack.bottom(s)].holder()
}
