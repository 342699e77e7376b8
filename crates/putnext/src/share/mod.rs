//! One stream, shared by many.

mod admission;
mod input;
mod output;

use std::borrow::Cow;
use std::collections::{BTreeMap, VecDeque};
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use crate::modules::AwaitReply;
use crate::{
    End, Error, ErrorKind, IoctlCall, Message, Multiplexor, Queue, QueueId, Result, Side, TimerId,
};

/// A multiplexor that shares the one stream linked below it between its channels.
///
/// It never cuts a message or mixes two, so with a framer on the shared stream, clients send and
/// receive whole frames only. Ioctls go down to the shared stream, and each reply to whoever asked.
///
/// ```
/// # use putnext::{Clients, Mux, Share, Stream, modules::Lines};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> putnext::Result<()> {
/// let (port, gps) = Stream::pipe();
/// port.push(Lines::new()).await?;
/// let shared = Mux::new(&port.engine(), Share::new(Clients::All));
/// shared.link(&port).await?;
///
/// let (map, log) = (shared.open(()).await?, shared.open(()).await?);
/// gps.send("$GPGGA,1\n$GP").await?;
/// assert_eq!(map.recv().await?.unwrap(), "$GPGGA,1");
/// assert_eq!(log.recv().await?.unwrap(), "$GPGGA,1");
/// # Ok(())
/// # }
/// ```
///
/// No channel's end or failure ends the shared stream, but the end of its input reaches them all.
/// To be sure that what they sent has been written, unlink it and close it.
#[derive(Debug)]
pub struct Share {
    clients: Clients,
    backlog: usize,
    reply_time: Duration,
    /// The shared stream's read queue.
    lower: Option<QueueId>,
    /// The clients that have been let in, by the [tag](Queue::tag) on their queues.
    channels: BTreeMap<usize, Channel>,
    last_tag: usize,
    /// The clients that are still opening, in the order in which they came.
    waiting: VecDeque<Waiter>,
    /// The clients that have output, in the order of their turns.
    senders: VecDeque<usize>,
    /// Who sent each ioctl that has not been answered.
    ioctls: BTreeMap<u32, usize>,
    line: LineUse,
    /// A request has gone to the shared stream.
    has_been_asked: bool,
    end: Option<End>,
    write_error: Option<Error>,
    /// Woken when either direction of the shared stream is over.
    watcher: Option<Waker>,
}

/// How a [`Share`] treats its clients.
///
/// In every mode but `Turns`, input that comes while there is no client is dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Clients {
    /// One at a time. The others wait to open, for as long as their
    /// [`open_time`](crate::Options::open_time), and input waits for the next.
    Turns,
    /// One at a time, and the others fail to open. One that has ended its output gives way.
    Refuse,
    /// One at a time, and each that opens makes the one before fail.
    Takeover,
    /// All may send, and each gets all input, which is read at the pace of the fastest. One that
    /// falls more than the [backlog](Share::max_backlog) behind fails.
    All,
    /// Each message sent is a request. They go one at a time, and the next message of input is the
    /// reply, for that client alone. A request with no reply [in time](Share::reply_time) fails
    /// that client's [`AwaitReply`] or, with none, is a fault on its stream. A client that has ended its output
    /// gets the end of input after its last reply. One that is [aborted](crate::Stream::abort) with
    /// an I/O error, as by a relay whose caller has reset, fails, and no more of its requests go.
    Ask,
}

#[derive(Debug)]
struct Channel {
    /// Its read queue.
    queue: QueueId,
    /// Its tag is in `senders`, waiting for a turn.
    has_output: bool,
    has_ended: bool,
    /// The end of its output, until that output has been written.
    end: Option<End>,
    awaiting: Option<IoctlCall<AwaitReply>>,
    /// Its last request got no reply.
    timed_out: bool,
    /// Once its input has been stopped, how much it has yet to get of what the shared stream had
    /// read by then.
    owed: Option<usize>,
    /// The end of its input, which is passed up once nothing more is owed.
    stop: Option<End>,
}

#[derive(Debug)]
struct Waiter {
    queue: QueueId,
    since: Instant,
}

/// What input means just now.
#[derive(Debug)]
enum LineUse {
    Free,
    /// It is the reply to this channel's request, until the timer is due.
    Asked(usize, TimerId),
    /// It was meant for someone who has gone, and is dropped until the timer is due.
    Stale(TimerId),
}

/// What has become of the shared stream.
#[cfg(feature = "stack")]
#[derive(Default)]
pub(crate) struct State {
    pub end: Option<End>,
    pub write_error: Option<Error>,
    pub clients: usize,
}

#[cfg(feature = "stack")]
impl State {
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        let ends = |state: &Self| (state.end.is_some(), state.write_error.is_some());
        ends(self) == ends(other)
    }
}

impl Share {
    /// A multiplexor for clients of this kind.
    pub fn new(clients: Clients) -> Self {
        Self {
            clients,
            backlog: 256 * 1024,
            reply_time: Duration::from_secs(1),
            lower: None,
            channels: BTreeMap::new(),
            last_tag: 0,
            waiting: VecDeque::new(),
            senders: VecDeque::new(),
            ioctls: BTreeMap::new(),
            line: LineUse::Free,
            has_been_asked: false,
            end: None,
            write_error: None,
            watcher: None,
        }
    }

    /// Sets how many bytes may wait here for one client of [`Clients::All`], besides those in its
    /// own stream. One message always may. The default is 256 KiB.
    #[must_use]
    pub fn max_backlog(self, bytes: usize) -> Self {
        Self {
            backlog: bytes,
            ..self
        }
    }

    /// Sets how long [`Clients::Ask`] waits for a reply. If none comes, input is dropped until the
    /// line has been silent for as long again, so that a late reply is not taken for the next. The
    /// default is 1 s.
    #[must_use]
    pub fn reply_time(self, time: Duration) -> Self {
        Self {
            reply_time: time,
            ..self
        }
    }

    /// `watcher` is woken when the state changes, but for the count of clients.
    #[cfg(feature = "stack")]
    pub(crate) fn state(&mut self, watcher: Option<&Waker>) -> State {
        self.watcher = watcher.cloned().or(self.watcher.take());
        State {
            end: self.end.clone(),
            write_error: self.write_error.clone(),
            clients: self.channels.len(),
        }
    }

    /// Has the shared stream's service procedure run, which is where all messages are moved.
    fn enable_lower(&self, q: &mut Queue) {
        enable(q, self.lower);
    }

    fn tell_watcher(&mut self) {
        self.watcher.take().into_iter().for_each(Waker::wake);
    }

    /// Stops serving a channel, and gives its record.
    fn remove(&mut self, q: &mut Queue, tag: usize) -> Option<Channel> {
        enable(q, self.waiting.front().map(|next| next.queue));
        self.enable_lower(q);
        self.channels.remove(&tag)
    }

    fn cut_off(&mut self, q: &mut Queue, tag: usize, why: Error) {
        if let Some(mut channel) = self.remove(q, tag).and_then(|old| q.at(old.queue)) {
            channel.fail(why);
        }
    }
}

impl Multiplexor for Share {
    type Address = ();

    fn name(&self) -> Cow<'static, str> {
        "clients".into()
    }

    fn open(&mut self, q: &mut Queue, _: &()) -> Poll<Result<()>> {
        self.admit(q)
    }

    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        self.remove(q, q.tag());
        Poll::Ready(Ok(()))
    }

    fn link(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        if self.lower.is_some() {
            let text = "only one stream can be shared";
            return Poll::Ready(Err(Error::new(ErrorKind::Misuse, text)));
        }
        self.has_been_asked = false;
        (self.lower, self.end, self.write_error) = (Some(q.id()), None, None);
        Poll::Ready(Ok(()))
    }

    fn unlink(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        if let LineUse::Asked(tag, _) = std::mem::replace(&mut self.line, LineUse::Free) {
            self.time_out(q, tag);
        }
        enable(q, self.waiting.front().map(|next| next.queue));
        self.lower = None;
        // A stream that has failed will not come back, so output must not wait for it.
        let failure = self.end.as_ref().and_then(End::error).cloned();
        self.write_error = self.write_error.take().or(failure);
        for channel in self.channels.values() {
            enable(q, Some(channel.queue.on(Side::Write)));
        }
        Poll::Ready(Ok(()))
    }

    fn upper_put(&mut self, q: &mut Queue, msg: Message) {
        self.take_output(q, msg);
    }

    fn lower_put(&mut self, q: &mut Queue, msg: Message) {
        self.take_input(q, msg);
    }

    fn upper_service(&mut self, q: &mut Queue) {
        match q.side() {
            Side::Read => self.catch_up(q),
            Side::Write => self.finish_output(q),
        }
        self.enable_lower(q);
    }

    fn lower_service(&mut self, q: &mut Queue) {
        self.spread(&mut q.on(Side::Read));
        self.gather(&mut q.on(Side::Write));
    }

    fn upper_end(&mut self, q: &mut Queue, end: End) {
        let Some(channel) = self.channels.get_mut(&q.tag()) else {
            return q.end_next(end);
        };
        (channel.has_ended, channel.end) = (true, Some(end));
        self.finish_output(q);
        q.other().enable();
        enable(q, self.waiting.front().map(|next| next.queue));
    }

    fn upper_stop(&mut self, q: &mut Queue, end: End) {
        self.stop(q, end);
    }

    fn lower_end(&mut self, q: &mut Queue, end: End) {
        self.end = Some(end);
        for channel in self.channels.values() {
            enable(q, Some(channel.queue));
        }
        self.tell_watcher();
    }

    fn timer(&mut self, q: &mut Queue, _: TimerId) {
        if self.lower == Some(q.id()) {
            if let LineUse::Asked(tag, _) = std::mem::replace(&mut self.line, LineUse::Free) {
                self.time_out(q, tag);
                self.line = LineUse::Stale(q.set_timer(self.reply_time));
            }
            enable(q, self.waiting.front().map(|next| next.queue));
        } else if q.side() == Side::Read {
            self.end_if_stopped(q, true);
        }
        q.enable();
    }
}

fn enable(q: &mut Queue, id: Option<QueueId>) {
    if let Some(mut other) = id.and_then(|id| q.at(id)) {
        other.enable();
    }
}
