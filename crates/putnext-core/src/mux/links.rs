//! The engine's record of a multiplexor's channels and links.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicU64, Ordering};

use crate::inbox::Post;
use crate::ops::Job;
use crate::state::{Owner, PairIx, Role, State, StreamIx};
use crate::{Error, Result, Snapshot};

#[derive(Default)]
pub(crate) struct MuxState {
    pub(super) channels: usize,
    /// Each linked stream, and the channel that owns the link.
    links: BTreeMap<u32, Option<u32>>,
    /// The same by owner, without those for which an unlink that cannot fail is under way.
    standing: BTreeSet<(Option<u32>, u32)>,
    released: bool,
}

impl State {
    pub(crate) fn begin_link(
        &mut self,
        lower: StreamIx,
        slot: PairIx,
        owner: Option<StreamIx>,
    ) -> Result<PairIx> {
        self.check_writable(lower)?;
        if owner
            .is_some_and(|owner| self[owner].is_closing() || self.driver_of(owner) != Some(slot))
        {
            return Err(Error::misuse(
                "a link's owner must be an open channel of that multiplexor",
            ));
        }
        if self
            .driver_of(lower)
            .is_some_and(|driver| self.reaches(driver, slot))
        {
            return Err(Error::misuse(
                "the link would put the multiplexor below itself",
            ));
        }
        let (mux, owner) = (self.mux(slot), owner.map(|owner| owner.0));
        mux.links.insert(lower.0, owner);
        mux.standing.insert((owner, lower.0));
        self[lower].linked = true;
        if self[lower].options.0.count_traffic {
            static LINKS: AtomicU64 = AtomicU64::new(1);
            self[lower].extra().link = Some(LINKS.fetch_add(1, Ordering::Relaxed));
        }
        self.unsplice(lower);
        Ok(self.new_pair(lower, Role::Lower, Owner::Mux(slot)))
    }

    /// Takes a multiplexor's pair off the top of a lower stream.
    pub(crate) fn end_link(&mut self, p: PairIx) {
        let (lower, slot) = (self[p].stream, self[p].holder);
        self[lower].linked = false;
        self.detach(p);
        self.wake_writers(lower);
        let mux = self.mux(slot);
        if let Some(owner) = mux.links.remove(&lower.0) {
            mux.standing.remove(&(owner, lower.0));
        }
        if self[lower].close_when_unlinked {
            self.inbox
                .post(Post::Close(self.id(self[lower].head.read())));
        }
        self.tend_mux(slot, None);
    }

    pub(crate) fn end_channel(&mut self, slot: PairIx, channel: StreamIx) {
        self.mux(slot).channels -= 1;
        self.tend_mux(slot, Some(channel));
    }

    pub(crate) fn release_mux(&mut self, slot: PairIx) {
        self.mux(slot).released = true;
        self.tend_mux(slot, None);
    }

    /// Undoes the links that nothing keeps any longer, and frees a multiplexor that has none.
    fn tend_mux(&mut self, slot: PairIx, closed: Option<StreamIx>) {
        let mux = self.mux(slot);
        let unused = mux.released && mux.channels == 0;
        if unused && mux.links.is_empty() {
            let module = self.free_pair(slot);
            return self.discard(module);
        }
        let doomed: Vec<_> = match closed.map(|channel| Some(channel.0)) {
            _ if unused => mux.standing.iter().copied().collect(),
            Some(owner) => {
                Vec::from_iter(mux.standing.range((owner, 0)..=(owner, u32::MAX)).copied())
            }
            None => return,
        };
        for link in doomed {
            self.mux(slot).standing.remove(&link);
            self.queue_in_background(StreamIx(link.1), Job::unlink(slot, true));
        }
    }

    /// The channel whose close undoes the link of the lower pair `p`.
    pub(crate) fn link_owner(&mut self, p: PairIx) -> Option<StreamIx> {
        let lower = self[p].stream;
        self.mux(self[p].holder).links.get(&lower.0)?.map(StreamIx)
    }

    /// The counted streams below the multiplexor of which `foot` is a channel, if it is one.
    pub(crate) fn snapshots_below(&self, foot: PairIx) -> Vec<Snapshot> {
        let extra = self[self[foot].holder].extra.iter();
        let muxes = extra.flat_map(|extra| &extra.mux);
        let links = muxes.filter(|_| self[foot].role != Role::Lower);
        links
            .flat_map(|mux| mux.links.keys().map(|&lower| StreamIx(lower)))
            .filter(|&lower| self[lower].options.0.count_traffic)
            .map(|lower| self.snapshot(lower))
            .collect()
    }

    pub(super) fn mux(&mut self, slot: PairIx) -> &mut MuxState {
        self[slot].extra().mux.get_or_insert_default()
    }

    fn driver_of(&self, s: StreamIx) -> Option<PairIx> {
        self.pairs_of(s).last().map(|foot| self[foot].holder)
    }

    /// Cycles are judged by driver, not by stream (H50).
    fn reaches(&self, from: PairIx, to: PairIx) -> bool {
        let (mut seen, mut next) = (vec![from], 0);
        while let Some(&at) = seen.get(next) {
            let links = self[at]
                .extra
                .iter()
                .flat_map(|extra| &extra.mux)
                .flat_map(|mux| mux.links.keys());
            for driver in links.filter_map(|&lower| self.driver_of(StreamIx(lower))) {
                if self[driver].role == Role::Mux && !seen.contains(&driver) {
                    seen.push(driver);
                }
            }
            next += 1;
        }
        seen.contains(&to)
    }
}
