//! A driver whose device is the test.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::mem;
use std::sync::{Arc, Mutex};
use std::task::{Poll, Waker};

use super::lock;
use crate::{End, Kind, Message, Module, Queue, Result};

/// A driver that sends up what a test feeds it, and keeps what is written for the test to see.
///
/// Open a stream on one clone and keep another. Its calls take effect when the engine next runs.
///
/// ```
/// use putnext::testing::{Sim, Wire};
///
/// let (sim, wire) = (Sim::new(), Wire::new());
/// let stream = sim.open(wire.clone());
/// wire.feed("in");
/// assert_eq!(sim.block_on(stream.recv()).unwrap().unwrap(), "in");
/// sim.block_on(stream.send("out")).unwrap();
/// assert_eq!(wire.output(), ["out"]);
/// ```
#[derive(Clone, Debug, Default)]
pub struct Wire(Arc<Mutex<WireState>>);

#[derive(Debug, Default)]
struct WireState {
    input: VecDeque<Message>,
    input_end: Option<End>,
    output: Vec<Message>,
    output_end: Option<End>,
    /// How many more messages it takes, if it is blocked.
    credit: Option<usize>,
    waker: Option<Waker>,
}

impl Wire {
    /// A device with no input, which takes all output.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sends a message up, once there is room for it. One of high priority does not wait.
    pub fn feed(&self, msg: impl Into<Message>) {
        self.change(|device| device.input.push_back(msg.into()));
    }

    /// Ends input, behind all that was fed.
    pub fn end(&self, end: End) {
        self.change(|device| device.input_end = Some(end));
    }

    /// How many of the messages fed are held back by flow control.
    pub fn unfed(&self) -> usize {
        lock(&self.0).input.len()
    }

    /// Takes the messages that have been written, of every kind.
    pub fn output(&self) -> Vec<Message> {
        mem::take(&mut lock(&self.0).output)
    }

    /// Takes the messages that have been written, and joins the bytes of those that are data.
    pub fn output_bytes(&self) -> Vec<u8> {
        data_bytes(self.output())
    }

    /// The end of output, once it has come.
    pub fn output_end(&self) -> Option<End> {
        lock(&self.0).output_end.clone()
    }

    /// Stops taking output, so that the driver's queue fills. Ioctls and messages of high priority
    /// are still taken.
    pub fn block(&self) {
        self.allow(0);
    }

    /// Takes `count` more messages, then blocks.
    pub fn allow(&self, count: usize) {
        self.change(|device| device.credit = Some(count));
    }

    /// Takes all output again.
    pub fn unblock(&self) {
        self.change(|device| device.credit = None);
    }

    pub(super) fn is_blocked(&self) -> bool {
        lock(&self.0).credit.is_some()
    }

    pub(super) fn take_unfed(&self) -> VecDeque<Message> {
        mem::take(&mut lock(&self.0).input)
    }

    fn change(&self, change: impl FnOnce(&mut WireState)) {
        let mut device = lock(&self.0);
        change(&mut device);
        device.waker.iter().for_each(Waker::wake_by_ref);
    }

    fn next_input(&self, q: &mut Queue) -> Option<Message> {
        let input = &mut lock(&self.0).input;
        if q.can_put_next_in(input.front()?.band()) {
            return input.pop_front();
        }
        input.remove(input.iter().position(Message::is_high_priority)?)
    }
}

impl Module for Wire {
    fn name(&self) -> Cow<'static, str> {
        "wire".into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        lock(&self.0).waker = Some(q.waker());
        Poll::Ready(Ok(()))
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        if msg.is_high_priority() || msg.kind() == Kind::IOCTL {
            lock(&self.0).output.push(msg.clone());
            q.put_next(msg);
        } else {
            q.enqueue(msg);
        }
    }

    fn write_service(&mut self, q: &mut Queue) {
        let mut device = lock(&self.0);
        while device.credit != Some(0)
            && let Some(msg) = q.get()
        {
            device.credit = device.credit.map(|credit| credit - 1);
            device.output.push(msg);
        }
    }

    fn read_service(&mut self, q: &mut Queue) {
        while let Some(msg) = self.next_input(q) {
            q.put_next(msg);
        }
        let mut device = lock(&self.0);
        if device.input.is_empty()
            && let Some(end) = device.input_end.take()
        {
            q.end_next(end);
        }
        // The one waker stands for both sides.
        q.other().enable();
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        lock(&self.0).output_end = Some(end.clone());
        q.end_next(end);
    }
}

pub(super) fn data_bytes(messages: Vec<Message>) -> Vec<u8> {
    let data = messages.into_iter().filter(Message::is_data);
    data.flat_map(Vec::from).collect()
}
