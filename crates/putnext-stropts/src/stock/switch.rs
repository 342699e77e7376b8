//! `mux`, whose upper streams echo until they are bound to a link.

use std::borrow::Cow;
use std::task::Poll;

use libc::{EBUSY, EINVAL};
use putnext::{Kind, Message, Multiplexor, Queue, QueueId, Side};

use super::{answer, claim, notice, number_in, relay, set_limits};
use crate::Result;

const MUX_UP: i32 = 1;
const MUX_DOWN: i32 = 2;

#[derive(Default)]
pub(crate) struct Switch {
    links: Vec<Binding>,
    pub next_index: Option<i32>,
}

/// Streams are named by their read queues.
struct Binding {
    index: Option<i32>,
    lower: QueueId,
    upper: Option<QueueId>,
}

impl Switch {
    fn lower_of(&self, upper: &Queue) -> Option<QueueId> {
        let upper = Some(upper.id().on(Side::Read));
        let link = self.links.iter().find(|link| link.upper == upper);
        link.map(|link| link.lower)
    }

    fn upper_of(&self, lower: &Queue) -> Option<QueueId> {
        let lower = lower.id().on(Side::Read);
        self.links.iter().find(|link| link.lower == lower)?.upper
    }

    fn bind(&mut self, upper: &Queue, index: i32) -> Result<()> {
        let is_bound = self.lower_of(upper).is_some();
        let link = self.links.iter_mut().find(|link| link.index == Some(index));
        match link.ok_or(EINVAL)? {
            link if is_bound || link.upper.is_some() => Err(EBUSY),
            link => {
                link.upper = Some(upper.id().on(Side::Read));
                Ok(())
            }
        }
    }

    fn unbind(&mut self, q: &mut Queue) {
        enable(q, self.lower_of(q));
        let upper = q.id().on(Side::Read);
        for link in &mut self.links {
            link.upper.take_if(|bound| *bound == upper);
        }
    }
}

impl Multiplexor for Switch {
    type Address = ();

    fn name(&self) -> Cow<'static, str> {
        "mux".into()
    }

    fn open(&mut self, q: &mut Queue, (): &()) -> Poll<putnext::Result<()>> {
        set_limits(q);
        Poll::Ready(Ok(()))
    }

    fn close(&mut self, q: &mut Queue) -> Poll<putnext::Result<()>> {
        self.unbind(q);
        Poll::Ready(Ok(()))
    }

    fn link(&mut self, q: &mut Queue) -> Poll<putnext::Result<()>> {
        self.links.push(Binding {
            index: self.next_index.take(),
            lower: q.id(),
            upper: None,
        });
        Poll::Ready(Ok(()))
    }

    fn unlink(&mut self, q: &mut Queue) -> Poll<putnext::Result<()>> {
        if let Some(mut upper) = self.upper_of(q).and_then(|upper| q.at(upper)) {
            upper.other().flush_all(None);
            upper.put_next(notice(Kind::HANGUP, &[]));
        }
        self.links.retain(|link| link.lower != q.id());
        Poll::Ready(Ok(()))
    }

    fn upper_put(&mut self, q: &mut Queue, msg: Message) {
        match claim(msg, &[MUX_UP, MUX_DOWN]) {
            Ok(call) => {
                let outcome = match call.command() {
                    MUX_UP => number_in(&call).and_then(|index| self.bind(q, index)),
                    _ => self.lower_of(q).map(|_| self.unbind(q)).ok_or(EINVAL),
                };
                q.enable();
                answer(call, q, outcome);
            }
            Err(msg) if msg.kind().carries_data() => q.enqueue(msg),
            Err(msg) => q.put_next(msg),
        }
    }

    fn lower_put(&mut self, q: &mut Queue, msg: Message) {
        if msg.kind().carries_data() || matches!(msg.kind(), Kind::HANGUP | Kind::ERROR) {
            q.enqueue(msg);
        }
    }

    fn upper_service(&mut self, q: &mut Queue) {
        let (own, lower) = (q.id(), self.lower_of(q));
        match q.side() {
            Side::Write => relay(q, lower.map_or(own.on(Side::Read), |it| it.on(Side::Write))),
            Side::Read => enable(q, lower.or(Some(own.on(Side::Write)))),
        }
    }

    fn lower_service(&mut self, q: &mut Queue) {
        match (q.side(), self.upper_of(q)) {
            (Side::Read, Some(upper)) => relay(q, upper),
            (Side::Read, None) => while q.get().is_some() {},
            (Side::Write, upper) => enable(q, upper.map(|it| it.on(Side::Write))),
        }
    }
}

fn enable(q: &mut Queue, id: Option<QueueId>) {
    if let Some(mut queue) = id.and_then(|id| q.at(id)) {
        queue.enable();
    }
}
