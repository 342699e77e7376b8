//! When a connection is over.
//!
//! Each direction is a splice. Nothing else happens until the first of them ends, a signal comes
//! or `--idle` runs out; only then is the state for the ending allocated.

use std::future::{pending, poll_fn};
use std::io::ErrorKind::ConnectionAborted;
use std::pin::{Pin, pin};
use std::task::Poll;
use std::time::Duration;

use putnext::{Error, ErrorKind, Result};
use tokio::time::timeout;

use super::connection::undelivered;
use super::direction::{self, Ended};
use super::parking::Splices;
use super::{Connection, Relay, Side, watch};
use crate::report::{Status, count};
use crate::view;

/// After a signal or a failure, a connection in which nothing moves for this long is given up.
const STALL_TIME: Duration = Duration::from_secs(15);

type Boxed<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// A direction under way, named by the side that it reads.
type Flow<'a> = Boxed<'a, Ended>;

enum Event {
    Ended(Side, Ended),
    Signal,
    Idle,
}

/// Relays until the connection is over, and closes it. Problems are reported as they arise.
pub(super) async fn relay(relay: &Relay, connection: &Connection, splices: Option<Splices>) {
    let mut sources = match splices {
        Some(splices) => Sources::of_splices(connection, splices),
        None => Sources::new(relay, connection),
    };
    let first = {
        let mut signal = pin!(relay.stop.requested());
        poll_fn(|cx| match sources.poll(cx) {
            Poll::Pending => signal.as_mut().poll(cx).map(|()| Event::Signal),
            event => event,
        })
        .await
    };
    Box::pin(Ending::new(relay, connection, sources).run(first)).await;
}

/// What a connection waits on from the start.
struct Sources<'a> {
    flows: [Option<Flow<'a>>; 2],
    idle: Option<Boxed<'a, ()>>,
}

impl<'a> Sources<'a> {
    fn new(relay: &Relay, connection: &'a Connection) -> Self {
        let flows = Side::BOTH.map(|side| -> Option<Flow<'a>> {
            let (from, to) = (connection.stream(side), connection.stream(side.other()));
            let (source, sink) = (relay.profile(side), relay.profile(side.other()));
            // A filter may wait for the end of its input. A remote peer may take it for a goodbye.
            if source.traits.no_source && !sink.is_filter() {
                None
            } else if sink.traits.no_sink {
                Some(Box::pin(async move {
                    Ended::of(direction::discard(from).await, from)
                }))
            } else {
                Some(Box::pin(async move {
                    Ended::of(from.forward_to(to).await, from)
                }))
            }
        });
        let idle = |time| Box::pin(watch::standstill(&connection.streams, time)) as Boxed<'a, ()>;
        let mut sources = Self {
            flows,
            idle: relay.idle.map(idle),
        };
        if relay.directions().next().is_none() {
            sources.flows[0] = Some(Box::pin(async { Ended::Cleanly }));
        }
        sources
    }

    fn of_splices(connection: &'a Connection, [left, right]: Splices) -> Self {
        let flows = [(Side::Left, left), (Side::Right, right)].map(|(side, splice)| {
            let from = connection.stream(side);
            Some(Box::pin(async move { Ended::of(splice.await, from) }) as Flow<'a>)
        });
        Self { flows, idle: None }
    }

    fn poll(&mut self, cx: &mut std::task::Context) -> Poll<Event> {
        for (side, slot) in Side::BOTH.into_iter().zip(&mut self.flows) {
            if let Some(Poll::Ready(ended)) = slot.as_mut().map(|flow| flow.as_mut().poll(cx)) {
                *slot = None;
                return Poll::Ready(Event::Ended(side, ended));
            }
        }
        let idle = self.idle.as_mut().map(|idle| idle.as_mut().poll(cx));
        idle.unwrap_or(Poll::Pending).map(|()| Event::Idle)
    }
}

/// How long a direction is waited for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Patience {
    None,
    UntilSilence,
    UntilEnd,
}

struct Ending<'a> {
    relay: &'a Relay,
    connection: &'a Connection,
    sources: Sources<'a>,
    patience: [Patience; 2],
    signalled: bool,
    failed: bool,
}

impl<'a> Ending<'a> {
    fn new(relay: &'a Relay, connection: &'a Connection, sources: Sources<'a>) -> Self {
        Self {
            relay,
            connection,
            sources,
            patience: Side::BOTH.map(|side| match relay.carries_data(side) {
                true => Patience::UntilEnd,
                false => Patience::None,
            }),
            signalled: false,
            failed: false,
        }
    }

    async fn run(mut self, first: Event) {
        if let Err(reason) = self.wind_down(first).await {
            self.give_up(&reason).await;
        }
    }

    /// The error is the reason for giving up.
    async fn wind_down(&mut self, first: Event) -> Result<(), String> {
        let (relay, connection) = (self.relay, self.connection);
        self.handle(first)?;
        while let Some((patience, side)) = self.longest_patience() {
            let (from, to) = (connection.stream(side), connection.stream(side.other()));
            let lingers = patience == Patience::UntilSilence;
            tokio::select! {
                biased;
                event = self.next_event() => self.handle(event?)?,
                () = watch::silence(from, to, relay.linger), if lingers => break,
            }
        }
        self.await_verdict().await;
        (self.sources.flows, self.patience) = ([None, None], [Patience::None; 2]);
        if self.failed {
            self.abort_unfinished();
        }
        let mut closing = pin!(close(relay, connection));
        loop {
            tokio::select! {
                biased;
                () = &mut closing => return Ok(()),
                event = self.next_event() => self.handle(event?)?,
            }
        }
    }

    fn longest_patience(&self) -> Option<(Patience, Side)> {
        let both = self.patience.into_iter().zip(Side::BOTH);
        let awaited = both.filter(|&(patience, _)| patience > Patience::None);
        awaited.max_by_key(|&(patience, _)| patience)
    }

    async fn next_event(&mut self) -> Result<Event, String> {
        let streams = &self.connection.streams;
        let stalled = watch::standstill(streams, STALL_TIME);
        tokio::select! {
            biased;
            event = poll_fn(|cx| self.sources.poll(cx)) => Ok(event),
            () = self.relay.stop.requested(), if !self.signalled => Ok(Event::Signal),
            () = stalled, if self.signalled || self.failed => {
                Err(format!("gave up after {STALL_TIME:?} in which nothing moved"))
            }
        }
    }

    fn handle(&mut self, event: Event) -> Result<(), String> {
        match event {
            Event::Ended(side, ended) => self.direction_ended(side, ended),
            Event::Signal => self.begin_drain(),
            Event::Idle => {
                let time = self.relay.idle.unwrap_or_default();
                return Err(format!("cut off after {time:?} idle, as --idle asks"));
            }
        }
        Ok(())
    }

    fn direction_ended(&mut self, side: Side, ended: Ended) {
        let (source, sink) = (self.relay.profile(side), self.relay.profile(side.other()));
        let was_wanted = std::mem::replace(&mut self.patience[side as usize], Patience::None);
        let was_wanted = was_wanted > Patience::None;
        let mut for_replies = Patience::UntilEnd;
        if was_wanted && sink.traits.endless {
            for_replies = Patience::UntilSilence;
        }
        match ended {
            Ended::Cleanly | Ended::SinkClosed => {}
            Ended::Stopped => self.note_unread(side),
            Ended::ReadFailed(error) if !was_wanted && error.kind() == ErrorKind::Truncated => {}
            Ended::WriteFailed(_) if source.traits.no_source => {}
            // Passing a failure on resets a TCP connection, which is no news.
            Ended::ReadFailed(error) if self.failed && error.io_kind() == ConnectionAborted => {}
            Ended::ReadFailed(error) => {
                self.fail(side, &error);
                for_replies = for_replies.min(match error.kind() {
                    // The input did end, so this is a half-close like any other.
                    ErrorKind::Truncated => Patience::UntilEnd,
                    // The peer is gone.
                    ErrorKind::Io if !source.reads_stdin() => Patience::None,
                    _ => Patience::UntilSilence,
                });
            }
            Ended::WriteFailed(error) => {
                self.fail(side.other(), &error);
                if sink.writes_stdout() {
                    for_replies = Patience::None;
                }
                // The peer hears of the end, and may yet say why it stopped reading.
                _ = self.connection.stream(side.other()).abort(error);
                if !source.reads_stdin() && !source.traits.no_sink {
                    let from = self.connection.stream(side);
                    self.sources.flows[side as usize] = Some(Box::pin(async {
                        _ = direction::discard(from).await;
                        pending().await
                    }));
                }
            }
        }
        let replies = &mut self.patience[side.other() as usize];
        if !self.signalled || for_replies == Patience::None {
            *replies = for_replies.min(*replies);
        }
    }

    /// Stops reading, and delivers what has been read.
    fn begin_drain(&mut self) {
        self.signalled = true;
        for side in Side::BOTH {
            if self.patience[side as usize] == Patience::None {
                continue;
            }
            let (connection, linger) = (self.connection, self.relay.linger);
            let (from, to) = (connection.stream(side), connection.stream(side.other()));
            let is_filter = |side| self.relay.profile(side).is_filter();
            let awaits_answer = is_filter(side) && !is_filter(side.other());
            self.patience[side as usize] = Patience::UntilEnd;
            self.sources.flows[side as usize] = Some(Box::pin(async move {
                let stopping = async {
                    // Its answer stands for data that was taken in, so a slow reader gets it all.
                    if awaits_answer && from.snapshot().sent + to.snapshot().received > 0 {
                        let limit = STALL_TIME.saturating_add(linger);
                        let answered = timeout(limit, watch::silence(from, to, linger)).await;
                        if answered.is_err() {
                            let text = format!("still answering {limit:?} after the signal");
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
                    ended = direction::drain(from, to) => ended,
                }
            }));
        }
    }

    /// Says what a signal has left behind, where that might be a surprise.
    fn note_unread(&self, side: Side) {
        let (relay, connection) = (self.relay, self.connection);
        let stages = connection.stream(side).snapshot().stages;
        let note = match stages.iter().map(|stage| stage.read.held as u64).sum() {
            _ if relay.profile(side).file_size.is_some() => "before the end of the file".into(),
            0 => return,
            part => format!("{} into a frame, which is left out", count(part, "byte")),
        };
        let text = format!("{side}: stopped by a signal {note}");
        relay.tell(connection.id, &connection.peer, Status::Delivered, text);
    }

    /// A TLS 1.3 server refuses a client's certificate only after the handshake, and a yamux peer
    /// resets a channel that it cannot serve, in input that may have no sink. Without this wait,
    /// such a refusal could pass for a delivery.
    async fn await_verdict(&mut self) {
        for side in Side::BOTH {
            let is_unheard = self.relay.profile(side.other()).traits.no_sink;
            if is_unheard
                && self.relay.profile(side).may_be_refused
                && !self.failed
                && let Some(flow) = self.sources.flows[side as usize].take()
                && let Ok(ended) = timeout(self.relay.linger, flow).await
            {
                self.direction_ended(side, ended);
            }
        }
    }

    /// Output that is still open must not end as if it were whole.
    fn abort_unfinished(&self) {
        for stream in &self.connection.streams {
            _ = stream.abort(Error::new(ErrorKind::Interrupted, "the connection failed"));
        }
    }

    async fn give_up(&mut self, reason: &str) {
        self.sources.flows = [None, None];
        let view = view::Connection::of(self.connection);
        let steps = Side::BOTH.into_iter().flat_map(|from| view.path(from));
        let stuck = steps.rev().find(|step| step.queue.queued > 0);
        let place = stuck.map(|step| format!("{}: {}: ", step.side, step.name));
        let reason = &(place.unwrap_or_default() + reason);
        self.abort_unfinished();
        let mut lost = 0;
        for stream in &self.connection.streams {
            let stages = stream.snapshot().stages;
            let unread = stages
                .iter()
                .map(|stage| stage.read.bytes + stage.read.held);
            lost += unread.sum::<usize>() as u64;
            lost += stream
                .force_close()
                .await
                .err()
                .map_or(0, |e| e.undelivered());
        }
        match lost {
            0 => self.connection.complain(self.relay, reason),
            _ => {
                let text = format!("{reason}; {}", undelivered(lost));
                self.connection.complain(self.relay, text);
            }
        }
    }

    fn fail(&mut self, side: Side, error: &Error) {
        self.failed = true;
        self.connection.fail(self.relay, side, error);
    }
}

async fn close(relay: &Relay, connection: &Connection) {
    // A slow reader is no failure. The caller decides when this has taken too long.
    for stream in &connection.streams {
        _ = stream.set_close_time(Duration::MAX);
    }
    let close = async |side| match connection.stream(side).close().await {
        // Those are counted with the other dropped frames.
        Err(error) if error.kind() == ErrorKind::DamagedFrame => {}
        Err(error) => connection.fail(relay, side, &error),
        Ok(()) => {}
    };
    tokio::join!(close(Side::Left), close(Side::Right));
}
