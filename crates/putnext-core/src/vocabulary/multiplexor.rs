//! Multiplexors: one object with many streams above it and many below (H49-H54).

use std::any::Any;
use std::borrow::Cow;
use std::task::Poll;

use super::{End, Message, Module, Perimeter, Result, TimerId, short_type_name};
use crate::Queue;

/// A driver for any number of upper streams, its *channels*, that sits on top of any number of
/// *linked* lower streams.
///
/// It has a pair of queues on each. It keeps their [ids](Queue::id) and reaches them with
/// [`Queue::at`]. Flow control and flushing do not cross it by themselves (H52): it tests for room
/// where a message is to go, and when that queue's service procedure runs, it enables those that
/// it held up. All else is as for a [`Module`].
#[doc(alias = "st_muxrinit", alias = "st_muxwinit")]
#[allow(unused_variables)]
pub trait Multiplexor: Any + Send {
    /// What a channel is opened with: a port number, say, or `()`.
    type Address: Send + 'static;

    /// What errors and statistics call this stage. The default is the type's name.
    fn name(&self) -> Cow<'static, str> {
        short_type_name::<Self>().into()
    }

    /// A channel is being opened. `q` is its read queue. This may wait, as
    /// [`Module::open`] does;
    /// [enabling](Queue::enable) `q` has it called again.
    fn open(&mut self, q: &mut Queue, address: &Self::Address) -> Poll<Result<()>>;

    /// A channel is being closed. `q` is its read queue.
    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        Poll::Ready(Ok(()))
    }

    /// A stream is being linked below. `q` is its read queue. An error refuses the link.
    #[doc(alias = "I_LINK")]
    fn link(&mut self, q: &mut Queue) -> Poll<Result<()>>;

    /// A stream is being unlinked, and its write queue has drained. What is on its read queue,
    /// `q`, goes back to its head. An error keeps the link, unless the multiplexor is going away.
    #[doc(alias = "I_UNLINK")]
    fn unlink(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        Poll::Ready(Ok(()))
    }

    /// Takes a message coming down a channel. Pass those not understood to [`Queue::put_next`].
    fn upper_put(&mut self, q: &mut Queue, msg: Message);

    /// Takes a message coming up a linked stream.
    fn lower_put(&mut self, q: &mut Queue, msg: Message);

    /// The service procedure of both queues of a channel: see [`Queue::side`].
    fn upper_service(&mut self, q: &mut Queue) {}

    /// The service procedure of both queues on a linked stream: see [`Queue::side`].
    fn lower_service(&mut self, q: &mut Queue) {}

    /// A channel's output has ended. Pass `end` to [`Queue::end_next`] once that output is on its
    /// way, since the channel's close waits for it.
    fn upper_end(&mut self, q: &mut Queue, end: End) {
        q.end_next(end);
    }

    /// A channel's reader has stopped its input. Pass `end` to [`Queue::end_next`] behind whatever
    /// has already been accepted for that channel.
    fn upper_stop(&mut self, q: &mut Queue, end: End) {
        q.end_next(end);
    }

    /// A linked stream's input has ended.
    fn lower_end(&mut self, q: &mut Queue, end: End) {}

    /// Takes what was [put](Queue::put) on a channel's read queue or a linked stream's write queue.
    #[doc(hidden)]
    fn own_put(&mut self, q: &mut Queue, msg: Message) {
        q.put_next(msg);
    }

    /// A timer set on `q` is due.
    fn timer(&mut self, q: &mut Queue, id: TimerId) {}

    /// The perimeter round the state that this multiplexor shares with others, as for a
    /// [module](crate::Module::perimeter). [`Mux::with`] runs outside it.
    ///
    /// [`Mux::with`]: https://docs.rs/putnext/latest/putnext/struct.Mux.html#method.with
    fn perimeter(&self) -> Option<Perimeter> {
        None
    }
}

/// A multiplexor in the form of a module, which is all that the engine can call.
pub(crate) struct Adapter<M>(pub M);

/// The user's own type behind a stage, whether that is a module or a multiplexor.
pub(crate) fn downcast_stage<M: Any>(module: &mut dyn Module) -> Option<&mut M> {
    let module = module as &mut dyn Any;
    match module.is::<M>() {
        true => module.downcast_mut(),
        false => module.downcast_mut().map(|Adapter(mux)| mux),
    }
}
