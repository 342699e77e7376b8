use std::borrow::Cow;
use std::task::Poll;
use std::time::{Duration, Instant};

use putnext_core::{Demand, End, Error, ErrorKind, Message, Module, Queue, Result, Side, TimerId};

/// Long enough for a framer below to decode a frame that it already has.
const GRACE: Duration = Duration::from_millis(1);

/// Fails a stream that has gone quiet or stuck, with [`TimedOut`](ErrorKind::TimedOut), and sends
/// heartbeats so that the peer does not. Each is off until it is set.
///
/// ```
/// # use std::time::Duration;
/// # use putnext_modules::Timeout;
/// let module = Timeout::new()
///     .heartbeat(Duration::from_secs(10), "PING")
///     .read_time(Duration::from_secs(30));
/// ```
///
/// Above a framer it goes by whole messages, so a peer cannot keep a connection by trickling
/// bytes, and a heartbeat is framed. Below one it goes by bytes, and the framer stays on top, to
/// be replaced or read past.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Timeout {
    idle_time: Option<Duration>,
    read_time: Option<Duration>,
    write_time: Option<Duration>,
    heartbeat: Option<(Duration, Message)>,
    running: Option<Running>,
}

/// When each thing last happened. A direction that has ended has no time.
#[derive(Clone, Copy, Debug)]
struct Running {
    moved: Instant,
    read: Option<Instant>,
    written: Option<Instant>,
    /// Input is being asked for, to see whether the silence is the peer's or the application's.
    is_asking: bool,
    /// The output that waited below at the last look, and since when it has been that.
    backlog: (usize, Instant),
}

impl Timeout {
    /// A module that does nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Limits the time in which no data passes either way. Its own heartbeats do not count.
    pub fn idle_time(mut self, time: Duration) -> Self {
        self.idle_time = Some(time);
        self
    }

    /// Limits the time in which the peer sends nothing. Time for which input has been left unread
    /// is not held against it. To tell the two apart, a framer below is then asked for one frame.
    pub fn read_time(mut self, time: Duration) -> Self {
        self.read_time = Some(time);
        self
    }

    /// Limits the time for which output waits below this module, with none of it leaving and none
    /// added. It may take a quarter longer to notice.
    pub fn write_time(mut self, time: Duration) -> Self {
        self.write_time = Some(time);
        self
    }

    /// Sends `msg` whenever nothing has been sent for `pause`, no output is waiting, and no
    /// handle has the stream to itself.
    pub fn heartbeat(mut self, pause: Duration, msg: impl Into<Message>) -> Self {
        self.heartbeat = Some((pause.max(GRACE), msg.into()));
        self
    }

    /// Does what is due, and sets the timer for what comes next. `q` is the write queue.
    fn tick(&mut self, q: &mut Queue) -> Result<()> {
        let Some(running) = &mut self.running else {
            return Ok(());
        };
        let now = q.now();
        let left = |since: Instant, limit: Duration| limit.saturating_sub(now - since);
        let mut waits = Vec::new();
        if let Some(limit) = self.idle_time {
            waits.push(check(left(running.moved, limit), "nothing passed", limit)?);
        }
        if let Some((limit, mut since)) = self.read_time.zip(running.read) {
            if left(since, limit).is_zero() && q.output_is_unread() {
                since = *running.read.insert(now);
            }
            let asks = left(since, limit).is_zero() && !running.is_asking;
            running.is_asking = asks;
            q.set_demand(if asks { Demand::WhenRoom } else { Demand::Auto });
            waits.push(match asks {
                true => GRACE,
                false => check(left(since, limit), "nothing was received", limit)?,
            });
        }
        let backlog = backlog(q);
        if let Some(limit) = self.write_time {
            if backlog == 0 || backlog != running.backlog.0 {
                running.backlog = (backlog, now);
            }
            let wait = left(running.backlog.1, limit);
            let wait = check(wait, "no output left", limit).inspect_err(|why| give_up(q, why))?;
            waits.push(wait.min(limit / 4));
        }
        if let Some(((pause, msg), mut since)) = self.heartbeat.as_ref().zip(running.written) {
            if left(since, *pause).is_zero() {
                since = *running.written.insert(now);
                if backlog == 0 && !q.is_exclusive() && q.can_put_next() {
                    q.put_next(msg.clone());
                }
            }
            waits.push(left(since, *pause));
        }
        if let Some(wait) = waits.into_iter().min() {
            q.set_timer(wait.max(GRACE));
        }
        Ok(())
    }
}

impl Module for Timeout {
    fn name(&self) -> Cow<'static, str> {
        "timeout".into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        let now = q.now();
        self.running = Some(Running {
            moved: now,
            read: Some(now),
            written: Some(now),
            is_asking: false,
            backlog: (0, now),
        });
        Poll::Ready(self.tick(&mut q.other()))
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        if let Some(running) = self.running.as_mut().filter(|_| msg.kind().carries_data()) {
            running.moved = q.now();
            running.read = running.read.and(Some(running.moved));
            if std::mem::take(&mut running.is_asking) {
                q.set_demand(Demand::Auto);
            }
        }
        q.put_next(msg);
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        if let Some(running) = self.running.as_mut().filter(|_| msg.kind().carries_data()) {
            running.moved = q.now();
            running.written = running.written.and(Some(running.moved));
            running.backlog.1 = running.moved;
        }
        q.put_next(msg);
    }

    fn read_end(&mut self, q: &mut Queue, end: End) {
        self.running.iter_mut().for_each(|it| it.read = None);
        q.end_next(end);
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        self.running.iter_mut().for_each(|it| it.written = None);
        q.end_next(end);
    }

    fn timer(&mut self, q: &mut Queue, _: TimerId) {
        // A close has a time limit of its own.
        if !q.is_closing()
            && let Err(error) = self.tick(q)
        {
            q.fail(error);
        }
    }
}

/// Gives the time that is `left` of a limit, unless there is none.
fn check(left: Duration, what: &str, limit: Duration) -> Result<Duration> {
    match left.is_zero() {
        true => Err(Error::new(
            ErrorKind::TimedOut,
            format!("{what} for {limit:?}"),
        )),
        false => Ok(left),
    }
}

/// Fails the output below `q`, or a close would wait for it all over again.
fn give_up(q: &mut Queue, why: &Error) {
    let (why, mut next) = (why.clone().in_stage("timeout"), q.next_id());
    while let Some(mut below) = next.and_then(|id| q.at(id))
        && below.side() == Side::Write
    {
        next = below.next_id();
        below.fail_write(why.clone());
    }
}

/// The bytes that wait in the write queues below `q`, or at the far end of a pipe.
fn backlog(q: &mut Queue) -> usize {
    let (mut total, mut next) = (0, q.on(Side::Write).next_id());
    while let Some(below) = next.and_then(|id| q.at(id)) {
        let fill = below.snapshot();
        (total, next) = (total + fill.bytes + fill.held, below.next_id());
    }
    total
}
