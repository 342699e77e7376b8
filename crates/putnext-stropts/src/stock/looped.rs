//! `loop`, which joins two opens.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Mutex;
use std::task::Poll;

use libc::{EBUSY, ENXIO};
use putnext::{Flush, Kind, Message, Module, Queue, QueueId, Side};
use putnext_core::RawIoctl;

use super::{answer, claim, notice, number_in, relay, set_limits};
use crate::{Result, lock};

const LOOP_SET: i32 = (b'l' as i32) << 8 | 1;

/// For each open minor, its read queue and its peer's.
static OPEN: Mutex<BTreeMap<u32, (QueueId, Option<QueueId>)>> = Mutex::new(BTreeMap::new());

pub(super) struct Loop(u32);

impl Loop {
    pub(super) fn new(minor: u32) -> Self {
        Self(minor)
    }

    fn peer(&self) -> Option<QueueId> {
        lock(&OPEN).get(&self.0)?.1
    }

    /// The peer is named by a `dev_t`, or an `int` that is its minor.
    fn join(&self, call: &RawIoctl) -> Result<()> {
        let minor = match call.payload(0).map(<[u8; 8]>::try_from) {
            Ok(Ok(device)) => libc::minor(u64::from_ne_bytes(device)),
            _ => number_in(call)? as u32,
        };
        let mut open = lock(&OPEN);
        let (ours, theirs) = match open.get(&self.0).zip(open.get(&minor)) {
            None => return Err(ENXIO),
            Some((&(ours, None), &(theirs, None))) => (ours, theirs),
            Some(_) => return Err(EBUSY),
        };
        open.extend([
            (self.0, (ours, Some(theirs))),
            (minor, (theirs, Some(ours))),
        ]);
        Ok(())
    }
}

impl Module for Loop {
    fn name(&self) -> Cow<'static, str> {
        "loop".into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<putnext::Result<()>> {
        set_limits(q);
        lock(&OPEN).insert(self.0, (q.id(), None));
        Poll::Ready(Ok(()))
    }

    fn close(&mut self, q: &mut Queue) -> Poll<putnext::Result<()>> {
        let (own, peer) = (q.id(), self.peer());
        lock(&OPEN).retain(|_, entry| {
            entry.1.take_if(|peer| *peer == own);
            entry.0 != own
        });
        if let Some(mut peer) = peer.and_then(|peer| q.at(peer)) {
            peer.other().flush_all(None);
            peer.put_next(notice(Kind::HANGUP, &[]));
        }
        Poll::Ready(Ok(()))
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        match (claim(msg, &[LOOP_SET]), self.peer()) {
            (Ok(call), _) => {
                let outcome = self.join(&call);
                answer(call, q, outcome);
            }
            (Err(msg), Some(_)) if msg.kind().carries_data() => q.enqueue(msg),
            (Err(msg), None) if msg.kind().carries_data() => {
                q.reply(notice(Kind::ERROR, &[ENXIO as u8]));
            }
            (Err(msg), peer) => {
                // This stream's input waits on its peer's write queue.
                if let Some(flush) = Flush::of(&msg).filter(|flush| flush.covers(Side::Read))
                    && let Some(mut peer) = peer.and_then(|peer| q.at(peer))
                {
                    peer.other().flush_data(flush.band());
                }
                q.put_next(msg);
            }
        }
    }

    fn write_service(&mut self, q: &mut Queue) {
        self.peer().into_iter().for_each(|peer| relay(q, peer));
    }

    fn read_service(&mut self, q: &mut Queue) {
        if let Some(mut peer) = self.peer().and_then(|peer| q.at(peer)) {
            peer.other().enable();
        }
    }
}
