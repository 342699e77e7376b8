//! A C multiplexing driver as a [`Multiplexor`] (H49-H54).

use std::borrow::Cow;
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};
use std::task::{Poll, ready};
use std::{fmt, ptr};

use putnext_core::host::foreign;
use putnext_core::{
    End, Error, ErrorKind, Kind, Message, Multiplexor, Perimeter, Queue, QueueId, Result, Side,
    TimerId,
};

use super::Device;
use crate::host::Unit;
use crate::pair::{Life, ViewPair};
use crate::stage::links::{LinkCommands, note_output};
use crate::stage::procedures;

/// What runs in a [`Mux`](crate::Mux).
pub struct MuxDriver {
    unit: &'static Unit,
    /// The read queues of the open channels.
    channels: Vec<QueueId>,
    links: Vec<LinkCommands>,
    next_minor: Option<u32>,
    next_index: Option<i32>,
}

impl MuxDriver {
    /// It is an error if the driver has no lower half.
    ///
    /// # Safety
    ///
    /// The result goes straight into a `Mux` and stays there, and only its engine calls its
    /// `Multiplexor` methods.
    pub unsafe fn new(device: &Device) -> Result<Self> {
        if device.unit.lower.is_none() {
            let text = format!("{} is not a multiplexing driver", device.unit.name);
            return Err(Error::new(ErrorKind::Unsupported, text).with_errno(libc::EINVAL));
        }
        Ok(Self {
            unit: device.unit,
            channels: Vec::new(),
            links: Vec::new(),
            next_minor: None,
            next_index: None,
        })
    }

    pub(super) fn links(&self) -> impl Iterator<Item = i32> {
        self.links.iter().map(|link| link.index)
    }

    /// Sets the `l_index` of the next link. Otherwise it is one that this crate has not given before.
    pub fn set_next_index(&mut self, index: i32) {
        self.next_index = Some(index);
    }

    /// Has the next `I_PLINK` or `I_PUNLINK` go down the channel with this minor number, and not
    /// the oldest.
    pub fn set_next_channel(&mut self, minor: u32) {
        self.next_minor = Some(minor);
    }

    fn put(&self, q: &mut Queue, msg: Message) {
        let pair = ViewPair::of(q);
        procedures::put(q, pair, q.side(), msg);
    }

    /// Tells the driver of a link or an unlink, and waits for its answer.
    fn ask(&mut self, q: &mut Queue, at: usize, is_link: bool) -> Poll<Result<()>> {
        let channel = self.control_channel(q);
        self.links[at].ask(q, channel, is_link, |upper, request| {
            let pair = ViewPair::of(upper);
            procedures::put(upper, pair, Side::Write, request);
        })
    }

    fn control_channel(&mut self, q: &mut Queue) -> Option<QueueId> {
        let wanted = self.next_minor.take();
        self.channels.iter().copied().find(|&channel| {
            let pair = q.at_any(channel).map(|mut upper| ViewPair::of(&mut upper));
            let minor = pair.map(|pair| pair.affairs.borrow().opening.device as u32);
            wanted.is_none() || minor == wanted
        })
    }

    /// Ends the driver's claim on a lower pair. If it `may_use` that still, the view must stay.
    fn forget(&mut self, q: &mut Queue, at: usize, may_use: bool) {
        if let Some(mut lower) = q.at_any(self.links.remove(at).lower) {
            let pair = ViewPair::of(&mut lower);
            match may_use {
                true => procedures::abandon(&mut lower, pair, self.unit.host),
                false => procedures::release(&mut lower, pair),
            }
        }
    }

    fn place_of(&self, lower: &Queue) -> Option<usize> {
        self.links.iter().position(|link| link.lower == lower.id())
    }
}

impl Multiplexor for MuxDriver {
    type Address = Device;

    fn name(&self) -> Cow<'static, str> {
        self.unit.name.as_str().into()
    }

    fn perimeter(&self) -> Option<Perimeter> {
        self.unit.perimeter.clone()
    }

    fn open(&mut self, q: &mut Queue, device: &Device) -> Poll<Result<()>> {
        if !ptr::eq(device.unit, self.unit) {
            let text = format!("the device belongs to {}", device.unit.name);
            return Poll::Ready(Err(Error::new(ErrorKind::Misuse, text)));
        }
        ready!(procedures::open(q, self.unit, &device.opening()))?;
        self.channels.push(q.id());
        Poll::Ready(Ok(()))
    }

    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        // Its links go first, whatever the driver answers (H7, H54).
        while let Some(at) = self.links.iter().position(|it| it.owner == Some(q.id())) {
            _ = ready!(self.ask(q, at, false));
            self.forget(q, at, false);
        }
        self.channels.retain(|&channel| channel != q.id());
        procedures::close(q).map(Ok)
    }

    fn link(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        static INDEX: AtomicI32 = AtomicI32::new(1);
        let (pair, begun) = (ViewPair::of(q), self.place_of(q));
        if let (None, Some(tables)) = (begun, self.unit.lower) {
            procedures::claim(q, self.unit, tables)?;
            procedures::switch_on(q, pair);
            pair.affairs.borrow_mut().holds_input = true;
            foreign::hold(q, true);
            let index = self.next_index.take();
            let index = index.unwrap_or_else(|| INDEX.fetch_add(1, Relaxed));
            self.links.push(LinkCommands::new(q, index));
        }
        let at = begun.unwrap_or(self.links.len() - 1);
        let outcome = self.ask(q, at, true);
        if begun.is_none() {
            procedures::await_probes(q, pair);
        }
        let outcome = ready!(outcome);
        note_output(&mut q.other(), pair);
        if outcome.is_err() {
            // The driver may yet accept, or a module may have turned its answer into a refusal.
            self.forget(q, at, self.links[at].is_known);
        }
        Poll::Ready(outcome)
    }

    fn unlink(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        if let Some(at) = self.place_of(q) {
            ready!(self.ask(q, at, false))?;
            // A module may have answered in the driver's place.
            self.forget(q, at, self.links[at].is_known);
        }
        Poll::Ready(Ok(()))
    }

    fn upper_put(&mut self, q: &mut Queue, msg: Message) {
        self.put(q, msg);
    }

    fn lower_put(&mut self, q: &mut Queue, mut msg: Message) {
        if ViewPair::of(q).life() == Life::On {
            self.put(q, msg);
        } else {
            // The link is being undone, and this goes back to the stream's own head. Until then C
            // can reach it.
            putnext_msg::raw::make_writable(&mut msg);
            q.enqueue(msg);
        }
    }

    fn own_put(&mut self, q: &mut Queue, msg: Message) {
        self.put(q, msg);
    }

    fn upper_service(&mut self, q: &mut Queue) {
        procedures::service(q);
    }

    fn lower_service(&mut self, q: &mut Queue) {
        procedures::service(q);
    }

    fn upper_end(&mut self, q: &mut Queue, end: End) {
        procedures::end(q, end);
    }

    /// A hangup is the only end that C knows.
    fn lower_end(&mut self, q: &mut Queue, _: End) {
        if ViewPair::of(q).life() == Life::On {
            self.put(q, Message::new().with_kind(Kind::HANGUP));
        }
    }

    fn timer(&mut self, q: &mut Queue, id: TimerId) {
        procedures::timer(q, id);
    }
}

impl fmt::Debug for MuxDriver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("MuxDriver").field(&self.unit.name).finish()
    }
}
