//! Lets the engine call a multiplexor like any other module.

use std::any::Any;
use std::borrow::Cow;
use std::task::Poll;

use crate::queue::Queue;
use crate::stack::Role;
use crate::vocabulary::{
    Adapter, End, Message, Module, Multiplexor, Perimeter, Result, Side, TimerId,
};

fn is_lower(q: &mut Queue) -> bool {
    let (stack, q) = q.parts();
    stack[q.pair()].role() == Role::Lower
}

fn address<'a>(q: &'a mut Queue) -> &'a mut Option<Box<dyn Any + Send>> {
    let (stack, q) = q.parts();
    stack[q.pair()].address()
}

impl<M: Multiplexor> Module for Adapter<M> {
    fn name(&self) -> Cow<'static, str> {
        self.0.name()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        let Some(to) = address(q).take() else {
            return self.0.link(q);
        };
        let outcome = self
            .0
            .open(q, to.downcast_ref().expect("Mux::open stored this type"));
        if outcome.is_pending() {
            *address(q) = Some(to);
        }
        outcome
    }

    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        if is_lower(q) {
            self.0.unlink(q)
        } else {
            self.0.close(q)
        }
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        if is_lower(q) {
            self.0.lower_put(q, msg)
        } else {
            self.0.own_put(q, msg)
        }
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        if is_lower(q) {
            self.0.own_put(q, msg)
        } else {
            self.0.upper_put(q, msg)
        }
    }

    fn read_service(&mut self, q: &mut Queue) {
        if is_lower(q) {
            self.0.lower_service(q)
        } else {
            self.0.upper_service(q)
        }
    }

    fn write_service(&mut self, q: &mut Queue) {
        self.read_service(q);
    }

    fn read_end(&mut self, q: &mut Queue, end: End) {
        match (is_lower(q), q.side()) {
            (true, Side::Read) => self.0.lower_end(q, end),
            (false, Side::Write) => self.0.upper_end(q, end),
            (false, Side::Read) => self.0.upper_stop(q, end),
            (true, Side::Write) => q.end_next(end),
        }
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        self.read_end(q, end);
    }

    fn timer(&mut self, q: &mut Queue, id: TimerId) {
        self.0.timer(q, id);
    }

    fn perimeter(&self) -> Option<Perimeter> {
        self.0.perimeter()
    }
}
