//! Running one connection, from its opening to its close.
//!
//! Each direction is a splice, which moves data by itself. Nothing else happens until the first
//! event, and only then is the state for the ending allocated.

use std::future::{pending, poll_fn};
use std::pin::pin;
use std::task::{Context, Poll};
use std::time::Duration;

use putnext::{Error, ErrorKind};
use tokio::time::{sleep, timeout};

use super::connection::{Connection, undelivered};
use super::direction::{self, Boxed, Direction, Ended};
use super::ending::{Action, Ending, Event, Wait};
use super::opening::Connectors;
use super::shared::Relay;
use super::side::{Side, carries_data};
use super::watch;
use crate::report::{Status, count};

/// After a signal or a failure, a connection in which nothing moves for this long is given up.
const STALL_TIME: Duration = Duration::from_secs(15);

/// How long a connection that is being given up waits to pop its modules, for the next turn's sake,
/// and to learn what a terminal has sent.
const HAND_OVER_TIME: Duration = Duration::from_millis(100);

/// Events that were found together, or the reason for giving up.
type News = Result<Vec<Event>, GiveUp>;

/// Why a connection is given up.
enum GiveUp {
    /// It is to be blamed on the stage at which data is stuck, if there is one.
    Because(String),
    /// This names its own side and stage.
    Evicted(String),
}

/// Relays until the connection is over, and closes it. Problems are reported as they arise.
pub(super) async fn carry(relay: &Relay, connectors: &Connectors, connection: &Connection) {
    let mut sources = Sources::new(relay, connection);
    let ending = {
        let first = poll_fn(|cx| match sources.poll(cx) {
            Poll::Pending if relay.stop.is_requested() => Poll::Ready(Ok(vec![Event::Signal])),
            Poll::Pending if connection.pair.directions().next().is_none() => {
                Poll::Ready(Ok(Vec::new()))
            }
            news => news,
        })
        .await;
        let carrier = Carrier {
            relay,
            connectors,
            connection,
            sources,
            ending: Ending::new(&connection.pair.profiles),
        };
        Box::pin(carrier.run(first))
    };
    ending.await;
}

/// What a connection waits on from the start.
struct Sources<'a> {
    connection: &'a Connection,
    directions: [Direction<'a>; 2],
    idle: Option<Boxed<'a, String>>,
    /// Data crosses between engines through this task, so its every wake-up is not worth a look.
    is_pumped: bool,
}

impl<'a> Sources<'a> {
    fn new(relay: &Relay, connection: &'a Connection) -> Self {
        let directions = Side::BOTH.map(|side| {
            let (from, to) = (connection.stream(side), connection.stream(side.other()));
            let (source, sink) = (
                connection.pair.profile(side),
                connection.pair.profile(side.other()),
            );
            // A filter may wait for the end of its input. A remote peer may take it for a goodbye.
            if source.traits.no_source && !sink.is_filter() {
                Direction::default()
            } else if sink.traits.no_sink {
                Direction::discard(from)
            } else if source.has_datagram_peers()
                && sink.traits.no_source
                && sink.traits.clients.is_some()
            {
                // No answer can come, so the sender has no use for a place among the peers.
                Direction::burst(from, to)
            } else {
                Direction::splice(from, to)
            }
        });
        let idle = |time| -> Boxed<'a, String> {
            Box::pin(async move {
                watch::standstill(&connection.streams, time).await;
                format!("cut off after {time:?} idle, as --idle asks")
            })
        };
        let [left, right] = &connection.streams;
        Self {
            connection,
            directions,
            idle: relay.idle.map(idle),
            is_pumped: left.engine() != right.engine(),
        }
    }

    fn poll(&mut self, cx: &mut Context) -> Poll<News> {
        if let Poll::Ready(by) = self.connection.poll_killed(cx) {
            return Poll::Ready(Err(GiveUp::Because(format!("cut off by {by}"))));
        }
        let mut events = Vec::new();
        for (side, direction) in Side::BOTH.into_iter().zip(&mut self.directions) {
            if let Poll::Ready(ended) = direction.poll(cx) {
                events.push(Event::Ended(side, ended));
            }
        }
        if !self.is_pumped || !events.is_empty() {
            for (side, direction) in Side::BOTH.into_iter().zip(&mut self.directions) {
                let failure = direction.input_failure();
                events.extend(failure.map(|error| Event::InputFailed(side, error)));
            }
        }
        if let Some(reason) = events.iter().find_map(eviction) {
            return Poll::Ready(Err(GiveUp::Evicted(reason)));
        }
        if !events.is_empty() {
            events.sort_by_key(Event::rank);
            return Poll::Ready(Ok(events));
        }
        let idle = self.idle.as_mut().map(|idle| idle.as_mut().poll(cx));
        idle.unwrap_or(Poll::Pending)
            .map(|reason| Err(GiveUp::Because(reason)))
    }
}

/// A caller that a shared side or the memory limit has put out is not waited for. It may well have
/// stopped reading, and what it holds is wanted back.
fn eviction(event: &Event) -> Option<String> {
    let (side, error) = match event {
        Event::InputFailed(side, error) | Event::Ended(side, Ended::ReadFailed(error)) => {
            (*side, error)
        }
        Event::Ended(side, Ended::WriteFailed(error)) => (side.other(), error),
        _ => return None,
    };
    let is_eviction = matches!(error.stage(), Some("clients" | "memory budget"))
        && error.kind() == ErrorKind::Limit;
    is_eviction.then(|| format!("{side}: {error}"))
}

struct Carrier<'a> {
    relay: &'a Relay,
    connectors: &'a Connectors,
    connection: &'a Connection,
    sources: Sources<'a>,
    ending: Ending<'a>,
}

impl Carrier<'_> {
    async fn run(mut self, first: News) {
        if let Err(reason) = self.wind_down(first).await {
            self.give_up(reason).await;
        }
    }

    async fn wind_down(&mut self, first: News) -> Result<(), GiveUp> {
        let (relay, connection) = (self.relay, self.connection);
        self.handle(first?);
        loop {
            let (wait, side) = self.ending.step();
            let (from, to) = (connection.stream(side), connection.stream(side.other()));
            let is_orderly = !self.ending.is_hurried();
            let waited = async {
                match wait {
                    Wait::ForEnd => pending().await,
                    Wait::ForSilence => watch::silence(from, to, relay.linger).await,
                    Wait::ForRefusal | Wait::ForLinger => sleep(relay.linger).await,
                    Wait::No => {}
                }
                if is_orderly {
                    await_input_after_the_end(relay, connection).await;
                }
            };
            tokio::select! {
                biased;
                news = self.news() => self.handle(news?),
                () = waited => break,
            }
        }
        self.close().await
    }

    async fn close(&mut self) -> Result<(), GiveUp> {
        let (relay, connection) = (self.relay, self.connection);
        self.ending.close();
        self.sources.directions = Default::default();
        if !self.ending.has_failed() {
            let stranded = connection
                .pair
                .directions()
                .filter_map(|side| stranded_input(connection, side));
            self.handle(stranded.collect());
        }
        if self.ending.has_failed() {
            connection.cut();
            // Nobody wants a child's output now, and one that has no work of ours is ended.
            let sides = Side::BOTH.into_iter();
            for side in sides.filter(|&side| connection.pair.profile(side).is_child()) {
                _ = connection.stream(side).stop_input();
            }
        }
        let connectors = self.connectors;
        let close = |side: Side| async move {
            end_turn(relay, connectors, connection, side).await;
            // A slow reader is no failure. The state machine says when it has taken too long.
            _ = connection.stream(side).set_close_time(Duration::MAX);
            let failure = connection.stream(side).close().await.err();
            // Those are counted with the other dropped frames.
            let failure = failure.filter(|error| error.kind() != ErrorKind::DamagedFrame);
            Vec::from_iter(failure.map(|error| Event::CloseFailed(side, error)))
        };
        let (mut left, mut right) = (pin!(close(Side::Left)), pin!(close(Side::Right)));
        let mut is_open = [true; 2];
        while is_open.contains(&true) {
            let events = tokio::select! {
                biased;
                events = &mut left, if is_open[0] => { is_open[0] = false; events }
                events = &mut right, if is_open[1] => { is_open[1] = false; events }
                news = self.news() => news?,
            };
            self.handle(events);
        }
        Ok(())
    }

    async fn news(&mut self) -> News {
        let stalled = watch::standstill(&self.connection.streams, STALL_TIME);
        let signal = self.relay.stop.requested();
        let wanted = |side: Side| {
            let kept = self.connectors[side as usize].as_ref();
            async move {
                kept?.wanted.requested().await;
                Some(Ok(vec![Event::DeviceWanted]))
            }
        };
        let is_news = !self.ending.is_device_wanted();
        tokio::select! {
            biased;
            news = poll_fn(|cx| self.sources.poll(cx)) => news,
            () = signal, if !self.ending.is_signalled() => Ok(vec![Event::Signal]),
            Some(news) = wanted(Side::Left), if is_news => news,
            Some(news) = wanted(Side::Right), if is_news => news,
            () = stalled, if self.ending.is_hurried() => {
                let reason = format!("gave up after {STALL_TIME:?} in which nothing moved");
                Err(GiveUp::Because(reason))
            }
        }
    }

    fn handle(&mut self, events: Vec<Event>) {
        let (log, connection) = (&self.relay.log, self.connection);
        for event in events {
            for action in self.ending.on(event) {
                match action {
                    Action::Report(side, error) => connection.fail(log, side, &error),
                    Action::Cut(side, error) => _ = connection.stream(side).abort(error),
                    Action::Discard(side) => {
                        let discard = Direction::discard_rest(connection.stream(side));
                        self.sources.directions[side as usize] = discard;
                    }
                    Action::AwaitInput(side, refusal) => {
                        let waiting = Direction::await_input(connection.stream(side), refusal);
                        self.sources.directions[side as usize] = waiting;
                    }
                    Action::Drain(side) => {
                        let drain = Direction::new(drain(self.relay, connection, side));
                        self.sources.directions[side as usize] = drain;
                    }
                    Action::NoteStop(side) => self.note_part_of_a_frame(side),
                }
            }
        }
    }

    fn note_part_of_a_frame(&self, side: Side) {
        let stages = self.connection.stream(side).snapshot().stages;
        if let part @ 1.. = stages.iter().map(|stage| stage.read.held as u64).sum() {
            let part = count(part, "byte");
            let text =
                format!("{side}: stopped by a signal {part} into a frame, which is left out");
            (self.connection).tell(&self.relay.log, Status::Delivered, text);
        }
    }

    async fn give_up(&mut self, reason: GiveUp) {
        self.sources.directions = Default::default();
        let view = self.connection.view();
        let steps = Side::BOTH.into_iter().flat_map(|from| view.path(from));
        let stuck = steps.rev().find(|step| step.queue.queued > 0);
        let place = stuck.map(|step| format!("{}: {}: ", step.side, step.name));
        let mut text = match reason {
            GiveUp::Because(reason) => place.unwrap_or_default() + &reason,
            GiveUp::Evicted(text) => text,
        };
        self.connection.cut();
        for side in Side::BOTH {
            let handing_over = async {
                end_turn(self.relay, self.connectors, self.connection, side).await;
                // A terminal counts its last output as unsent until it has asked the system.
                if self.connection.pair.profile(side).traits.takes_turns {
                    _ = self.connection.stream(side).shutdown().await;
                }
            };
            _ = timeout(HAND_OVER_TIME, handing_over).await;
        }
        let mut lost = 0;
        for stream in &self.connection.streams {
            let stages = stream.snapshot().stages;
            let unread = stages.iter().map(|s| s.read.bytes + s.read.held);
            lost += unread.sum::<usize>() as u64;
            lost += (stream.force_close().await.err()).map_or(0, |e| e.undelivered());
        }
        if lost > 0 {
            text = format!("{text}; {}", undelivered(lost));
        }
        self.connection.tell(&self.relay.log, Status::Failed, text);
    }
}

/// Keeps the start of a frame for the next caller, on a side at which they take turns.
async fn end_turn(relay: &Relay, connectors: &Connectors, connection: &Connection, side: Side) {
    if let Some(connector) = &connectors[side as usize]
        && relay.serves_many
        && connection.pair.profile(side).traits.takes_turns
    {
        connector.get().end_turn(connection.stream(side)).await;
    }
}

/// Stops reading one side, and delivers what has been read.
async fn drain(relay: &Relay, connection: &Connection, side: Side) -> Ended {
    let (from, to) = (connection.stream(side), connection.stream(side.other()));
    let (source, sink) = (
        connection.pair.profile(side),
        connection.pair.profile(side.other()),
    );
    let stopping = async {
        // A filter's answer stands for data that was taken in, so a slow reader gets it all.
        let is_answer = source.is_filter() && !sink.is_filter();
        if is_answer && from.snapshot().sent + to.snapshot().received > 0 {
            let limit = STALL_TIME.saturating_add(relay.linger);
            let answered = timeout(limit, watch::silence(from, to, relay.linger)).await;
            if answered.is_err() {
                let text =
                    format!("its answer had not all been delivered {limit:?} after the signal");
                _ = from.stop_input();
                return Ended::ReadFailed(Error::new(ErrorKind::TimedOut, text));
            }
        }
        _ = from.stop_input();
        pending().await
    };
    tokio::select! {
        biased;
        cut_short = stopping => cut_short,
        ended = direction::drain(from, to, source.is_file) => ended,
    }
}

/// Compressed data ends at its marker, but more may follow, which must not be lost in silence.
/// A socket's peer may be waiting for us to close, so that gets less time than a pipe.
async fn await_input_after_the_end(relay: &Relay, connection: &Connection) {
    for side in Side::BOTH {
        let source = connection.pair.profile(side);
        let limit = match source.is_local() && !source.traits.endless {
            true => STALL_TIME.max(relay.linger),
            false => relay.linger,
        };
        if carries_data(&connection.pair.profiles, side) {
            _ = timeout(limit, watch::input_after_marker(connection.stream(side))).await;
        }
    }
}

/// A pop that raced with an end marker leaves what followed it at the head, behind the end.
fn stranded_input(connection: &Connection, side: Side) -> Option<Event> {
    let stranded = connection.stream(side).unread().bytes as u64;
    let sink = (stranded > 0).then(|| connection.stream(side.other()).snapshot())?;
    let text = format!("after the end of its input, {}", undelivered(stranded));
    let has_ended = sink.stages.last()?.write.ended;
    has_ended.then(|| Event::InputFailed(side, Error::protocol(text)))
}
