//! What a module can do from inside one of its procedures.

mod allocate;
mod direct;
pub(crate) mod foreign;
mod frozen;
mod limits;
mod perimeter;

use std::fmt;
use std::task::Waker;
use std::time::{Duration, Instant};

pub use frozen::Frozen;
pub use perimeter::{ModulePerimeter, OuterPerimeter};

use crate::stack::{Declared, Lifecycle, Link, Stack};
use crate::vocabulary::ioctl::StandingAnswer;
use crate::vocabulary::{
    Demand, End, Error, Flush, Ioctl, Kind, Message, MessageId, Neighbour, QueueId, QueueIx, Side,
    TimerId,
};

/// The engine counts work in small frames.
const FRAMES_IN_A_MICROSECOND: usize = 48;

/// One of a module's two queues, and its way to the rest of the stream.
///
/// A module that respects flow control enqueues in its put procedure, and forwards in its service
/// procedure for as long as there is room. It is run again when there is more.
///
/// ```
/// # use putnext_core::{Message, Module, Queue};
/// /// Sends everything twice.
/// struct Stutter;
///
/// impl Module for Stutter {
///     fn write_put(&mut self, q: &mut Queue, msg: Message) {
///         q.flush_for(&msg);
///         q.enqueue(msg);
///     }
///
///     fn write_service(&mut self, q: &mut Queue) {
///         while let Some(msg) = q.get_sendable() {
///             if msg.is_data() {
///                 q.put_next(msg.clone());
///             }
///             q.put_next(msg);
///         }
///     }
/// }
/// ```
#[doc(alias = "queue_t")]
pub struct Queue<'a> {
    stack: &'a mut Stack,
    ix: QueueIx,
    /// Streams are not re-plumbed while a procedure runs, so this is looked up only once.
    next: Neighbour,
}

/// # Passing messages on
impl Queue<'_> {
    /// Gives `msg` to the next stage in this direction, whether or not it has room.
    ///
    /// Its put procedure normally runs at once. If that stage is already running, the message is
    /// delivered afterwards, in order (Q46).
    #[doc(alias = "putnext", alias = "putnextctl", alias = "putnextctl1")]
    #[inline(always)]
    pub fn put_next(&mut self, msg: Message) {
        self.stack.hop(&self.ix, self.next, msg);
    }

    /// Sends `msg` the other way.
    #[doc(alias = "qreply")]
    pub fn reply(&mut self, msg: Message) {
        self.other().put_next(msg);
    }

    /// Gives `msg` to this queue's own put procedure.
    #[doc(alias = "putctl", alias = "putctl1")]
    pub fn put(&mut self, msg: Message) {
        self.stack.put(self.ix, msg);
    }

    /// Whether there is room ahead in band 0. After a "no", the nearest service procedure from
    /// here back is scheduled once there is room again (Q29, Q32).
    #[doc(alias = "canputnext")]
    #[inline]
    pub fn can_put_next(&mut self) -> bool {
        self.can_put_next_in(0)
    }

    /// [`can_put_next`](Self::can_put_next) for any band.
    #[doc(alias = "bcanputnext")]
    #[inline]
    pub fn can_put_next_in(&mut self, band: u8) -> bool {
        self.stack.can_put_next(self.ix, band)
    }

    /// [`can_put_next_in`](Self::can_put_next_in), starting from this queue itself.
    #[doc(alias = "canput", alias = "bcanput")]
    pub fn can_put_in(&mut self, band: u8) -> bool {
        self.stack.can_put(self.ix, band)
    }

    /// Ends this direction for the stages ahead, behind all that was passed to them (G8).
    pub fn end_next(&mut self, end: End) {
        self.stack.end_next(self.ix, end);
    }
}

/// # Keeping messages
impl Queue<'_> {
    /// Adds `msg` behind those of its priority, full or not, and schedules the service procedure
    /// unless that is waiting for room (Q21, Q35).
    #[doc(alias = "putq")]
    #[inline]
    pub fn enqueue(&mut self, msg: Message) {
        self.stack.enqueue(self.ix, msg);
    }

    /// Adds `msg` in front of those of its priority.
    #[doc(alias = "putbq")]
    pub fn put_back(&mut self, msg: Message) {
        self.stack.put_back(self.ix, msg);
    }

    /// Takes the first message.
    #[doc(alias = "getq")]
    #[inline]
    pub fn get(&mut self) -> Option<Message> {
        self.stack.dequeue(self.ix)
    }

    /// Takes the first message if it is of high priority or there is room ahead in its band. A
    /// service procedure that loops until this gives `None` is always run again when needed (Q39).
    #[inline]
    pub fn get_sendable(&mut self) -> Option<Message> {
        self.stack.dequeue_sendable(self.ix)
    }

    /// Inserts `msg` ahead of `before`, or last. It is handed back if `before` is not on this
    /// queue, or the priorities would be out of order (Q24).
    #[doc(alias = "insq")]
    pub fn insert(&mut self, before: Option<MessageId>, msg: Message) -> Result<(), Message> {
        self.stack.insert(self.ix, before, msg)
    }

    /// Takes a message from anywhere on this queue.
    #[doc(alias = "rmvq")]
    pub fn remove(&mut self, id: MessageId) -> Option<Message> {
        self.stack.remove(self.ix, id)
    }

    /// The first message.
    #[doc(alias = "q_first", alias = "QFIRST")]
    #[inline]
    pub fn front(&self) -> Option<&Message> {
        self.link().store().list().front()
    }

    /// The last message.
    #[doc(alias = "q_last", alias = "QLAST")]
    pub fn back(&self) -> Option<&Message> {
        self.link().store().list().back()
    }

    /// The messages, from the front.
    pub fn iter(&self) -> impl Iterator<Item = &Message> {
        self.link().store().list().iter()
    }

    /// The number of messages, in all bands.
    #[doc(alias = "qsize")]
    pub fn len(&self) -> usize {
        self.link().store().len()
    }

    /// Whether no message is queued.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.link().is_empty()
    }

    /// If `msg` is a flush, frees the data that it names on both of this module's queues and
    /// returns true. The message must still be passed on (Q42).
    #[inline]
    pub fn flush_for(&mut self, msg: &Message) -> bool {
        Flush::of(msg)
            .map(|flush| self.stack.flush_for(self.ix.pair(), flush))
            .is_some()
    }

    /// Frees the messages that [carry data](Kind::carries_data), in one band or all (Q40, Q41).
    #[doc(alias = "flushq", alias = "flushband", alias = "FLUSHDATA")]
    pub fn flush_data(&mut self, band: Option<u8>) {
        let in_band = |msg: &Message| band.is_none_or(|band| band == msg.band());
        self.stack
            .flush(self.ix, |msg| msg.kind().carries_data() && in_band(msg));
    }

    /// Frees every message, in one band or all.
    #[doc(alias = "flushq", alias = "flushband", alias = "FLUSHALL")]
    pub fn flush_all(&mut self, band: Option<u8>) {
        self.stack
            .flush(self.ix, |msg| band.is_none_or(|band| band == msg.band()));
    }

    /// Reports what the module keeps for this side outside the queue: `bytes` that it has taken
    /// and not yet passed on, and the `memory` that it uses. Flush and close wait for such output
    /// (G10), and the memory counts towards the ceiling (G6).
    #[inline]
    pub fn set_held(&mut self, bytes: usize, memory: usize) {
        self.stack.set_held(self.ix, bytes, memory);
    }
}

/// # Scheduling
impl Queue<'_> {
    /// Schedules the service procedure, or an `open` or `close` that is waiting.
    #[doc(alias = "qenable")]
    pub fn enable(&mut self) {
        self.stack.enable(self.ix);
    }

    /// Counts work that takes far longer than passing a message on, such as inflating a block, so
    /// that other connections on the thread get their turns sooner. `micros` is a rough figure.
    pub fn count_work(&mut self, micros: usize) {
        self.stack
            .spend(micros.saturating_mul(FRAMES_IN_A_MICROSECOND));
    }

    /// Sets whether an ordinary message that is added schedules the service procedure (Q36).
    #[doc(alias = "noenable", alias = "enableok")]
    pub fn set_auto_enable(&mut self, on: bool) {
        self.stack[self.ix].set_auto_enable(on);
    }

    /// A waker that [enables](Self::enable) this queue from any thread. With it, a service
    /// procedure can poll any future or socket. It does nothing once the module has left.
    ///
    /// ```
    /// # use std::pin::Pin;
    /// # use std::task::{Context, Poll};
    /// # use putnext_core::{Message, Module, Queue};
    /// struct Greeter(Option<Pin<Box<dyn Future<Output = Message> + Send>>>);
    ///
    /// impl Module for Greeter {
    ///     fn write_service(&mut self, q: &mut Queue) {
    ///         let waker = q.waker();
    ///         if let Some(greeting) = &mut self.0
    ///             && let Poll::Ready(msg) = greeting.as_mut().poll(&mut Context::from_waker(&waker))
    ///         {
    ///             self.0 = None;
    ///             q.put_next(msg);
    ///         }
    ///     }
    ///
    ///     fn open(&mut self, q: &mut Queue) -> Poll<putnext_core::Result<()>> {
    ///         q.on(putnext_core::Side::Write).enable();
    ///         Poll::Ready(Ok(()))
    ///     }
    /// }
    /// ```
    pub fn waker(&mut self) -> Waker {
        self.stack.waker(self.ix, false)
    }

    /// A [`waker`](Self::waker) for a driver's read queue, which the device uses only to say that
    /// there may be input. It then wakes the task that waits to read, where nothing else could want
    /// those bytes, and so saves a switch of tasks. If that read is cancelled, the service procedure
    /// runs at the next call on the stream.
    ///
    /// On a queue whose ordinary waker has been taken too, this is no different from that.
    pub fn input_waker(&mut self) -> Waker {
        self.stack.waker(self.ix, true)
    }

    /// The time on the engine's clock, which in tests is virtual.
    pub fn now(&self) -> Instant {
        self.stack.now()
    }

    /// Has [`Module::timer`](crate::Module::timer) called once, after `delay`. Timers are
    /// cancelled when the module leaves its stream (Q59).
    #[doc(alias = "qtimeout", alias = "timeout")]
    pub fn set_timer(&mut self, delay: Duration) -> TimerId {
        self.stack
            .set_timer(self.ix, self.stack.deadline_after(delay))
    }

    /// Makes sure that a timer never fires, and says whether it was still pending (Q58).
    #[doc(alias = "quntimeout", alias = "untimeout")]
    pub fn cancel_timer(&mut self, id: TimerId) -> bool {
        self.stack.cancel_timer(id)
    }

    /// In `open`, `close` or `finish`: why the wait must end with this call.
    #[doc(alias = "qwait_sig")]
    pub fn interruption(&self) -> Option<&Error> {
        self.stack[self.ix.pair()].interruption()
    }

    /// In `open`, `close` or `finish`: whether anything but the module itself can end the wait. If
    /// not, no caller is there to cancel it and it has no time limit, so set a timer (Q52).
    #[doc(alias = "ddi_can_receive_sig")]
    pub fn can_be_interrupted(&self) -> bool {
        self.stack[self.ix.pair()].can_be_interrupted()
    }
}

/// # Exact push and pop
impl Queue<'_> {
    /// Whether the application, or a stage above, wants a message now. A module that decodes only
    /// while this holds can be popped between any two messages (G3). After a "no", its service
    /// procedure is scheduled when that changes. Ask only while there is something to give.
    ///
    /// It also says "no" now and then to a module that has been busy for long, so that the thread
    /// can do other work. The service procedure is then scheduled at once.
    #[inline(always)]
    pub fn is_wanted(&mut self) -> bool {
        self.stack.is_wanted(self.ix)
    }

    /// Sets how this module answers when one below asks [`is_wanted`](Self::is_wanted).
    #[inline]
    pub fn set_demand(&mut self, demand: Demand) {
        self.stack.set_demand(self.ix.pair().read(), demand);
    }

    /// Whether data that this module passed up has yet to be read by the application.
    pub fn output_is_unread(&self) -> bool {
        self.stack.output_is_unread(self.ix.pair().read())
    }

    /// Takes this module off the stream once the current procedure returns, without a call of
    /// `close`. What is on its queues, and all that follows, moves on untouched. A driver cannot
    /// leave.
    ///
    /// ```
    /// # use putnext_core::{Message, Module, Queue};
    /// /// Drops the first message, and costs nothing afterwards.
    /// struct SkipBanner;
    ///
    /// impl Module for SkipBanner {
    ///     fn read_put(&mut self, q: &mut Queue, msg: Message) {
    ///         if msg.is_data() { q.leave() } else { q.put_next(msg) }
    ///     }
    /// }
    /// ```
    pub fn leave(&mut self) {
        self.stack.ask_to_leave(self.ix.pair());
    }

    /// Has the stream head give `reply` to every later request of type `R`, in place of any left
    /// before. It is for what a module learns before it [leaves](Self::leave).
    pub fn leave_answer<R: Ioctl<Reply: Clone>>(&mut self, reply: R::Reply) {
        let s = self.link().stream();
        self.stack[s].leave_answer(StandingAnswer::new::<R>(reply));
    }

    /// Whether a pop is waiting for this module's output. One that only delays messages should now
    /// pass them on. If it has any, its write service procedure runs as this becomes true.
    pub fn is_being_popped(&self) -> bool {
        self.stack[self.ix.pair()].lifecycle() == Lifecycle::Popping
    }

    /// The end of this direction, if that has arrived. A module can see it here while it still
    /// waits behind the messages on the queue.
    pub fn arrived_end(&self) -> Option<End> {
        self.link().end()
    }

    /// Whether the whole stream is being closed, so that nobody will read its input.
    pub fn is_closing(&self) -> bool {
        self.stack.stream(self.ix).is_closing()
    }

    /// Whether one handle has the stream to itself, so that nothing should come between its messages.
    pub fn is_exclusive(&self) -> bool {
        self.stack.stream(self.ix).exclusive() != 0
    }
}

/// # Faults
impl Queue<'_> {
    /// Counts one frame that was dropped on this side, while the stream goes on (G11).
    pub fn report_fault(&mut self, fault: Error) {
        if self.side() == Side::Read && self.is_closing() {
            return;
        }
        // Its text has been formatted, which a peer can have done for every other byte.
        self.count_work(1);
        let fault = self.blame(fault);
        self.stack.count_fault(self.ix, &fault);
        let stream = self.stack.stream(self.ix);
        if !stream.settings().report_faults {
            return;
        }
        let (event, head) = (
            Message::from_value(Kind::EVENT, fault),
            stream.head().read(),
        );
        if self.side() == Side::Read {
            self.put_next(event);
        } else if self.stack.can_put(head, 0) {
            // The reader may be waiting for a reply to the message that was dropped.
            self.stack.put(head, event);
        }
    }

    /// Tells the user of something that dropped no frame but is probably a mistake. Give each
    /// warning once: a stream keeps only its [first few](crate::Faults::warnings).
    pub fn warn(&mut self, warning: impl Into<Error>) {
        let (s, warning) = (self.link().stream(), self.blame(warning.into()));
        self.stack[s].faults_mut().warn(warning);
    }

    /// Fails the stream in both directions. The reader gets `error` after the input that has
    /// already passed this stage. To fail input alone, pass on an [`End::failed`].
    #[doc(alias = "merror")]
    pub fn fail(&mut self, error: impl Into<Error>) {
        self.stack.fail(self.ix.pair(), error.into());
    }

    /// Fails output alone (G9). Writes are refused with `error`, and what had not passed this
    /// stage, [held](Self::set_held) bytes included, is counted as not delivered.
    pub fn fail_write(&mut self, error: impl Into<Error>) {
        self.stack.fail_write(self.ix.pair().write(), error.into());
    }

    /// Why this stream refuses writes, if some stage has failed.
    pub fn write_error(&self) -> Option<&Error> {
        self.stack.stream(self.ix).write_error()
    }
}

/// # Other queues
impl Queue<'_> {
    /// Which way this queue faces.
    #[inline]
    pub fn side(&self) -> Side {
        self.ix.side()
    }

    /// The other queue of this pair.
    #[doc(alias = "OTHERQ")]
    #[inline]
    pub fn other(&mut self) -> Queue<'_> {
        Queue::new(self.stack, self.ix.other())
    }

    /// This pair's queue on the given side.
    #[doc(alias = "RD", alias = "WR")]
    #[inline]
    pub fn on(&mut self, side: Side) -> Queue<'_> {
        Queue::new(self.stack, self.ix.pair().on(side))
    }

    /// Any queue of this engine, if it still exists and does not belong to a stage written in C.
    #[inline]
    pub fn at(&mut self, id: QueueId) -> Option<Queue<'_>> {
        self.at_any(id)
            .filter(|q| !q.stack[q.ix.pair()].declares(Declared::FOREIGN))
    }

    /// [`at`](Self::at), C's queues too. Only the C layer may add, take or clone their messages.
    #[doc(hidden)]
    #[inline]
    pub fn at_any(&mut self, id: QueueId) -> Option<Queue<'_>> {
        self.stack.find(id).map(|ix| Queue::new(self.stack, ix))
    }

    /// This queue's id.
    pub fn id(&self) -> QueueId {
        self.stack.id(self.ix)
    }

    /// The queue that this one feeds.
    #[doc(alias = "q_next")]
    pub fn next_id(&self) -> Option<QueueId> {
        self.next.get().map(|next| self.stack.id(next))
    }

    /// The queue that feeds this one.
    #[doc(alias = "backq")]
    pub fn back_id(&self) -> Option<QueueId> {
        self.link().prev().map(|prev| self.stack.id(prev))
    }

    /// The name of the stage that this queue belongs to.
    #[doc(alias = "q_qinfo", alias = "mi_idname")]
    pub fn name(&self) -> &str {
        self.stack[self.ix.pair()].name()
    }

    /// A number that the module keeps with this pair, at first 0. A multiplexor finds its record
    /// of a channel by it.
    #[doc(alias = "q_ptr")]
    #[inline]
    pub fn tag(&self) -> usize {
        self.stack[self.ix.pair()].tag()
    }

    /// Sets the [`tag`](Self::tag).
    pub fn set_tag(&mut self, tag: usize) {
        self.stack[self.ix.pair()].set_tag(tag);
    }
}

impl<'a> Queue<'a> {
    #[inline]
    pub(crate) fn new(stack: &'a mut Stack, ix: QueueIx) -> Self {
        Self::with_next(ix, stack[ix].neighbour(), stack)
    }

    #[inline(always)]
    pub(crate) fn with_next(ix: QueueIx, next: Neighbour, stack: &'a mut Stack) -> Self {
        Self { stack, ix, next }
    }

    #[inline(always)]
    pub(crate) fn into_stack(self) -> &'a mut Stack {
        self.stack
    }

    /// For the modules that are part of the engine: heads, pipes and multiplexors.
    #[inline(always)]
    pub(crate) fn parts(&mut self) -> (&mut Stack, QueueIx) {
        (self.stack, self.ix)
    }

    /// The body of the default service procedures.
    pub(crate) fn decline_service(&mut self) {
        self.stack.decline_service(self.ix);
    }

    /// As a "no" from [`is_wanted`](Self::is_wanted), but it wakes no reader.
    pub(crate) fn await_demand(&mut self) {
        self.stack.await_demand(self.ix);
    }

    pub(crate) fn blame(&self, error: Error) -> Error {
        self.stack[self.ix.pair()].blame(error)
    }

    #[inline(always)]
    fn link(&self) -> &Link {
        &self.stack[self.ix]
    }
}

impl fmt::Debug for Queue<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Queue({} {}, {} messages)",
            self.name(),
            self.side(),
            self.len()
        )
    }
}
