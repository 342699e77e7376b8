//! `mux`, whose upper streams echo until they are bound to a link.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::task::{Poll, ready};

use libc::{EBUSY, EINVAL};
use putnext::{Kind, Message, Multiplexor, Queue, QueueId, Side};
use putnext_c::LinkCommands;
use putnext_core::host::foreign;

use super::{answer, claim, notice, number_in, relay, set_limits};
use crate::Result;
use crate::head::command::{I_LINK, I_PLINK, I_PUNLINK, I_UNLINK};

const MUX_UP: i32 = 1;
const MUX_DOWN: i32 = 2;

#[derive(Default)]
pub(crate) struct Switch {
    links: Vec<Binding>,
    /// The read queue of each open minor.
    channels: BTreeMap<u32, QueueId>,
    /// The id of the next link, and the minor through which the next command comes.
    pub next_index: i32,
    pub next_minor: u32,
}

/// Streams are named by their read queues.
struct Binding {
    link: LinkCommands,
    upper: Option<QueueId>,
}

impl Switch {
    fn lower_of(&self, upper: &Queue) -> Option<QueueId> {
        let upper = Some(upper.id().on(Side::Read));
        let link = self.links.iter().find(|link| link.upper == upper);
        link.map(|it| it.link.lower)
    }

    fn upper_of(&self, lower: &Queue) -> Option<QueueId> {
        let lower = lower.id().on(Side::Read);
        self.links.iter().find(|it| it.link.lower == lower)?.upper
    }

    fn bind(&mut self, upper: &Queue, index: i32) -> Result<()> {
        let is_bound = self.lower_of(upper).is_some();
        let link = self.links.iter_mut().find(|it| it.link.index == index);
        match link.ok_or(EINVAL)? {
            link if is_bound || link.upper.is_some() => Err(EBUSY),
            link => {
                link.upper = Some(upper.id().on(Side::Read));
                Ok(())
            }
        }
    }

    fn tell_modules(&mut self, q: &mut Queue, is_link: bool) -> Poll<putnext::Result<()>> {
        let channel = self.channels.get(&self.next_minor).copied();
        let binding = self.links.iter_mut().find(|it| it.link.lower == q.id());
        binding.map_or(Poll::Ready(Ok(())), |it| {
            it.link.tell_modules(q, channel, is_link)
        })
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
    /// The minor number.
    type Address = u32;

    fn name(&self) -> Cow<'static, str> {
        "mux".into()
    }

    fn open(&mut self, q: &mut Queue, &minor: &u32) -> Poll<putnext::Result<()>> {
        self.channels.insert(minor, q.id());
        set_limits(q);
        Poll::Ready(Ok(()))
    }

    fn close(&mut self, q: &mut Queue) -> Poll<putnext::Result<()>> {
        self.unbind(q);
        self.channels.retain(|_, channel| *channel != q.id());
        Poll::Ready(Ok(()))
    }

    fn link(&mut self, q: &mut Queue) -> Poll<putnext::Result<()>> {
        if self.links.iter().all(|it| it.link.lower != q.id()) {
            let (link, upper) = (LinkCommands::new(q, self.next_index), None);
            self.links.push(Binding { link, upper });
            // If a module refuses the link, the stream must still have its input (H51).
            foreign::hold(q, true);
        }
        let outcome = ready!(self.tell_modules(q, true));
        foreign::hold(q, false);
        if outcome.is_err() {
            self.links.retain(|it| it.link.lower != q.id());
        }
        Poll::Ready(outcome)
    }

    fn unlink(&mut self, q: &mut Queue) -> Poll<putnext::Result<()>> {
        ready!(self.tell_modules(q, false))?;
        if let Some(mut upper) = self.upper_of(q).and_then(|upper| q.at(upper)) {
            upper.other().flush_all(None);
            upper.put_next(notice(Kind::HANGUP, &[]));
        }
        self.links.retain(|it| it.link.lower != q.id());
        Poll::Ready(Ok(()))
    }

    fn upper_put(&mut self, q: &mut Queue, msg: Message) {
        match claim(
            msg,
            &[MUX_UP, MUX_DOWN, I_LINK, I_UNLINK, I_PLINK, I_PUNLINK],
        ) {
            Ok(call) if ![MUX_UP, MUX_DOWN].contains(&call.command()) => answer(call, q, Ok(())),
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
