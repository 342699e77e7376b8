//! A C module or driver as a [`Module`].

use std::borrow::Cow;
use std::ptr::NonNull;
use std::task::{Poll, ready};

use putnext_core::{
    End, Error, Message, Module, Perimeter, Queue, RawIoctl, Result, Side, TimerId,
};

use super::{procedures, watch};
use crate::abi::{MODOPEN, os_error};
use crate::host::Unit;
use crate::pair::{Opening, Question, ViewPair, Watch};

/// It leaves the crate only inside a `Stage`, so only an engine calls it, and `open` comes first.
pub(crate) struct Instance {
    /// The view of the pair that it was last opened on, to save looking it up for each message.
    pair: Option<NonNull<ViewPair>>,
    unit: &'static Unit,
    opening: Opening,
    /// It is from a stack string, so data that it loses is reported.
    is_watched: bool,
    /// Ioctls to send it once it is open, the last first, and the id of the one that is out.
    setup: Vec<(i32, Vec<u8>)>,
    asked: Option<u32>,
    /// Why the push fails, once the module has closed.
    refusal: Option<Error>,
}

// SAFETY: the pair is used only under the lock of the engine that owns both.
unsafe impl Send for Instance {}

impl Instance {
    pub(crate) fn new(unit: &'static Unit, opening: Opening) -> Self {
        Self {
            pair: None,
            unit,
            opening,
            is_watched: false,
            setup: Vec::new(),
            asked: None,
            refusal: None,
        }
    }

    pub(crate) fn module(unit: &'static Unit) -> Self {
        let opening = Opening {
            kind: MODOPEN,
            ..Opening::default()
        };
        Self::new(unit, opening)
    }

    /// A module for a stack string, which is sent these ioctls as it is pushed.
    #[cfg(feature = "stack")]
    pub(crate) fn configured(unit: &'static Unit, ioctls: &[(i32, Vec<u8>)]) -> Self {
        Self {
            is_watched: true,
            setup: ioctls.iter().rev().cloned().collect(),
            ..Self::module(unit)
        }
    }

    /// Sends the module its ioctls, one at a time.
    fn set_up(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        let pair = ViewPair::of(q);
        while let Some((command, payload)) = self.setup.last() {
            let command = *command;
            let Some(id) = self.asked else {
                let request =
                    RawIoctl::new(command, (!payload.is_empty()).then(|| payload[..].into()));
                self.asked = Some(request.id());
                let question = Question::new(&request, q.id());
                pair.affairs.borrow_mut().questions.push(question);
                self.put(&mut q.on(Side::Write), Side::Write, request.into());
                continue;
            };
            let questions = &mut pair.affairs.borrow_mut().questions;
            let answer = questions.pop_if(|it| it.id == id && it.errno.is_some());
            match (answer.and_then(|it| it.errno), q.interruption()) {
                (Some(0), _) => _ = (self.setup.pop(), self.asked.take()),
                (Some(errno), _) => {
                    return Poll::Ready(Err(os_error(
                        errno,
                        format!("ioctl {command:#x} was refused"),
                    )));
                }
                (None, Some(why)) => {
                    return Poll::Ready(Err(why
                        .clone()
                        .context(format!("ioctl {command:#x} had no answer"))));
                }
                (None, None) => return Poll::Pending,
            }
        }
        Poll::Ready(Ok(()))
    }

    #[inline(always)]
    fn put(&mut self, q: &mut Queue, side: Side, msg: Message) {
        match self.pair {
            // SAFETY: a pair is freed only after its close, or an open that failed.
            Some(pair) => procedures::put(q, unsafe { pair.as_ref() }, side, msg),
            None => procedures::bypass(q, msg),
        }
    }
}

impl Module for Instance {
    fn name(&self) -> Cow<'static, str> {
        self.unit.name.as_str().into()
    }

    fn perimeter(&self) -> Option<Perimeter> {
        self.unit.perimeter.clone()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        let pair = ViewPair::of(q);
        self.pair = Some(pair.into());
        if self.asked.is_none() {
            // No close follows a failure, and this may be popped and pushed again.
            let outcome = ready!(procedures::open(q, self.unit, &self.opening));
            outcome.inspect_err(|_| self.pair = None)?;
            pair.affairs.borrow_mut().watch = self.is_watched.then(Watch::default);
        }
        if self.refusal.is_none() {
            match ready!(self.set_up(q)) {
                Ok(()) => return Poll::Ready(Ok(())),
                Err(refusal) => self.refusal = Some(refusal),
            }
        }
        // As far as the module knows it has opened, so it must be closed.
        _ = ready!(self.close(q));
        self.asked = None;
        Poll::Ready(self.refusal.take().map_or(Ok(()), Err))
    }

    fn reopen(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        procedures::reopen(q, self.unit)
    }

    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        let outcome = watch::close(q, self.unit.host, procedures::close);
        self.pair.take_if(|_| outcome.is_ready());
        outcome
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        self.put(q, Side::Read, msg);
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        self.put(q, Side::Write, msg);
    }

    fn read_service(&mut self, q: &mut Queue) {
        procedures::service(q);
    }

    fn write_service(&mut self, q: &mut Queue) {
        procedures::service(q);
    }

    fn read_end(&mut self, q: &mut Queue, end: End) {
        procedures::end(q, end);
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        procedures::end(q, end);
    }

    fn timer(&mut self, q: &mut Queue, id: TimerId) {
        procedures::timer(q, id);
    }
}
