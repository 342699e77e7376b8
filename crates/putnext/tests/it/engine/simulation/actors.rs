//! The two ends of a conversation, each with a writer and a reader.
//!
//! They switch protocol as STARTTLS does. The first end sends a marker and waits. The second
//! answers with one, changes its stack and sends on at once, so the first has to change its own
//! with data of the new protocol already behind the marker.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use futures_util::SinkExt;
use putnext::{Error, ErrorKind, Exclusive, Flush, Kind, Message, Result, Stream};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::{Mutex, watch};

use super::World;
use super::audit::InHand;
use super::ledger::{BANDS, EMPTY, Ledger, Record, URGENT};
use super::network::{Path, Site};
use super::preambles::{Overture, Preamble};
use super::stages::Framing;

/// The reader has stopped with switches still to make.
const NEVER: usize = usize::MAX;

#[derive(Clone, Copy, PartialEq)]
enum Switch {
    Push(Framing),
    Pop,
    Preamble(Preamble),
    StartTls(Overture),
    StopTls,
}

pub(super) struct Conversation {
    ends: [Party; 2],
    path: Path,
    switches: Vec<Switch>,
    gave_up: Cell<bool>,
}

struct Party {
    site: Rc<Site>,
    /// What this end has sent.
    ledger: RefCell<Ledger>,
    /// Held for each send, and for a switch.
    turn: Mutex<()>,
    /// How many switches this end has made, or `NEVER`.
    switched: watch::Sender<usize>,
    running: Cell<u8>,
    read_to_clean_end: Cell<bool>,
    closed: RefCell<Option<Result<()>>>,
}

impl Conversation {
    pub(super) fn start(world: &Rc<World>, sites: [Rc<Site>; 2], path: Path) -> Rc<Self> {
        let ends = sites.map(|site| Party {
            site,
            ledger: RefCell::default(),
            turn: Mutex::default(),
            switched: watch::Sender::new(0),
            running: Cell::new(2),
            read_to_clean_end: Cell::new(false),
            closed: RefCell::default(),
        });
        let conversation = Rc::new(Self {
            ends,
            path,
            switches: plan_switches(world, path),
            gave_up: Cell::new(false),
        });
        for end in [0, 1] {
            conversation.spawn(world, "writer", async move |it, world| {
                let outcome = it.write(world, end).await;
                it.retire(world, end, outcome).await;
            });
            conversation.spawn(world, "reader", async move |it, world| {
                let outcome = it.read(world, end).await;
                let switched = &it.ends[end].switched;
                if *switched.borrow() < it.switches.len() {
                    switched.send_replace(NEVER);
                }
                it.retire(world, end, outcome).await;
            });
            if world.plan.faults && world.one_in(6) {
                conversation.spawn(world, "quitter", async move |it, world| {
                    world.nap(100).await;
                    world.faulted.store(true, Relaxed);
                    it.close(world, end).await;
                });
            }
        }
        conversation
    }

    /// The bytes that have been sent, and must still arrive.
    pub(super) fn on_the_way(&self) -> usize {
        self.ends[0].ledger.borrow().missing() + self.ends[1].ledger.borrow().missing()
    }

    pub(super) fn awaits_switch(&self) -> bool {
        let made = self.ends.iter().map(|end| *end.switched.borrow());
        made.min().is_some_and(|made| made < self.switches.len())
    }

    /// Closes both ends, unless that has been tried.
    pub(super) fn give_up(self: &Rc<Self>, world: &Rc<World>) -> bool {
        for end in [0, 1].into_iter().filter(|_| !self.gave_up.get()) {
            self.spawn(world, "closer", async move |it, world| {
                it.close(world, end).await
            });
        }
        !self.gave_up.replace(true)
    }

    /// Each byte has been delivered, or someone has been told that it was not (G9, G10).
    pub(super) fn judge(&self, world: &World) {
        for (writer, reader) in [
            (&self.ends[0], &self.ends[1]),
            (&self.ends[1], &self.ends[0]),
        ] {
            let missing = writer.ledger.borrow().missing();
            if missing == 0 || !reader.read_to_clean_end.get() || world.relay_failed.get() {
                continue;
            }
            let closed = writer.closed.borrow().clone().expect("every end closes");
            let error = closed
                .err()
                .unwrap_or_else(|| panic!("{missing} bytes vanished"));
            let is_counted = error.undelivered() >= missing as u64;
            assert!(
                is_counted || !self.path.is_direct,
                "{missing} are missing: {error}"
            );
        }
    }

    fn spawn(
        self: &Rc<Self>,
        world: &Rc<World>,
        name: &'static str,
        task: impl AsyncFnOnce(&Self, &World) + 'static,
    ) {
        let (it, shared) = (self.clone(), world.clone());
        world
            .scheduler
            .spawn(name, async move { task(&it, &shared).await });
    }

    /// An end closes when both of its tasks are done, or either has failed.
    async fn retire(&self, world: &World, end: usize, outcome: Result<()>) {
        let running = &self.ends[end].running;
        running.set(running.get() - 1);
        if outcome.inspect_err(|error| world.excuse(error)).is_err() || running.get() == 0 {
            self.close(world, end).await;
        }
    }

    async fn close(&self, world: &World, end: usize) {
        let closed = self.ends[end].site.close(world).await;
        self.ends[end]
            .closed
            .replace(Some(closed.inspect_err(|error| world.excuse(error))));
    }

    async fn write(&self, world: &World, end: usize) -> Result<()> {
        let (party, pace) = (&self.ends[end], world.pick(&[0, 0, 3, 10]));
        let stream = &party.site.stream;
        let most = world.pick(&[2, 12, 30]) / (1 + self.switches.len());
        for switch in 0..=self.switches.len() {
            for _ in 0..world.below(most + 2) {
                if pace > 0 {
                    world.nap(pace).await;
                }
                let _turn = party.turn.lock().await;
                if world.plan.flushes && self.path.keeps_boundaries && world.one_in(8) {
                    self.flush(world, end).await?;
                }
                while world.plan.empties && world.one_in(3) {
                    send(world, stream, EMPTY).await?;
                    let must_arrive = self.keeps_empties(world);
                    party.ledger.borrow_mut().sent(EMPTY, must_arrive);
                }
                party
                    .send_new(world, stream, self.pick_lane(world), false)
                    .await?;
            }
            if switch < self.switches.len() {
                if end == 0 {
                    party.send_new(world, stream, 0, true).await?;
                }
                _ = party
                    .switched
                    .subscribe()
                    .wait_for(|&made| made > switch)
                    .await;
                if *party.switched.borrow() == NEVER {
                    return Err(Error::protocol("the other end did not switch"));
                }
            }
        }
        if world.one_in(4) {
            world.persist(async || stream.drain().await).await?;
        }
        if world.plan.faults && world.one_in(8) {
            world.faulted.store(true, Relaxed);
            let error = Error::protocol("aborted");
            world.persist(async || stream.abort(error.clone())).await?;
            return Err(error);
        }
        world.persist(async || stream.shutdown().await).await
    }

    /// Whether empty messages must arrive. Elsewhere they may, and must never pass for the end.
    fn keeps_empties(&self, world: &World) -> bool {
        let is_calm = self.switches.is_empty() && !world.plan.flushes;
        world.plan.empties && self.path.keeps_empties && is_calm
    }

    fn pick_lane(&self, world: &World) -> usize {
        let urgent_too = self.path.keeps_kinds && self.switches.is_empty();
        match world.plan.bands {
            true => world.below(BANDS.len() + usize::from(urgent_too)),
            false => 0,
        }
    }

    async fn flush(&self, world: &World, end: usize) -> Result<()> {
        let sides = world.pick(&[Flush::READ, Flush::WRITE, Flush::BOTH]);
        let flush = world.pick(&[sides, sides, sides.in_band(world.pick(&BANDS))]);
        let stream = &self.ends[end].site.stream;
        world
            .persist(async || Ok(stream.send(flush).await?))
            .await?;
        world.run_engines();
        for (side, sender) in [(putnext::Side::Write, end), (putnext::Side::Read, 1 - end)] {
            if flush.covers(side) {
                self.ends[sender].ledger.borrow_mut().flushed(flush.band());
            }
        }
        Ok(())
    }

    async fn read(&self, world: &World, end: usize) -> Result<()> {
        let (party, ledger) = (&self.ends[end], &self.ends[1 - end].ledger);
        let (stream, pace) = (&party.site.stream, world.pick(&[0, 3, 10, 60]));
        // The rest of a message could be overtaken or flushed, and empty ones are skipped.
        let by_bytes = !(world.plan.bands || world.plan.flushes || self.keeps_empties(world));
        let mut framers = 0;
        loop {
            if pace > 0 {
                world.nap(pace).await;
            }
            let Some((bytes, is_message)) = world
                .persist(async || take(world, stream, by_bytes).await)
                .await?
            else {
                party.read_to_clean_end.set(true);
                let is_whole = ledger.borrow().is_settled();
                assert!(is_whole || world.has_faulted(), "a clean end came early");
                return Ok(());
            };
            if bytes.is_empty() {
                ledger.borrow_mut().take_empty();
                continue;
            }
            let is_framed = framers > 0 || (self.path.keeps_boundaries && self.switches.is_empty());
            let is_one_record = is_framed && is_message && ledger.borrow().partial.is_empty();
            ledger.borrow_mut().partial.extend(&bytes);
            while let Some(record) = { ledger.borrow_mut().take() } {
                assert!(
                    !is_one_record || record.len == bytes.len(),
                    "messages were joined"
                );
                if record.is_marker {
                    let beyond = std::mem::take(&mut ledger.borrow_mut().partial);
                    if !beyond.is_empty() {
                        stream.put_back(beyond)?;
                    }
                    framers += self.switch(world, end).await?;
                }
            }
            // A fault can cut the last line short.
            let is_cut = is_one_record && !ledger.borrow().partial.is_empty();
            assert!(!is_cut || world.has_faulted(), "a message was cut");
        }
    }

    /// Makes the next switch, and gives the change in the number of framers.
    async fn switch(&self, world: &World, end: usize) -> Result<i32> {
        let party = &self.ends[end];
        let (stream, made) = (&party.site.stream, *party.switched.borrow());
        let (mut held, mut early, mut _turn) = (None, None, None);
        if world.plan.guards {
            // Whoever has the stack's lock may be waiting for the guard, so that comes first.
            early = Some(party.site.stack.lock().await);
            held = Some(world.persist(async || stream.exclusive().await).await?);
        } else {
            _turn = Some(party.turn.lock().await);
        }
        let stream = held.as_deref().unwrap_or(stream);
        if end == 1 {
            party.send_new(world, stream, 0, true).await?;
        }
        let mut stack = match early {
            Some(stack) => stack,
            None => party.site.stack.lock().await,
        };
        world.nap(if held.is_some() { 5 } else { 0 }).await;
        let switch = self.switches[made];
        match switch {
            Switch::Push(framing) => stream.push(world.framer(framing)).await?,
            Switch::Preamble(preamble) => preamble.run(world, stream, end).await?,
            Switch::StartTls(overture) => overture.start_tls(world, stream, end).await?,
            Switch::Pop | Switch::StopTls => {
                while stack.pop() == Some(false) {
                    world.persist(async || stream.pop().await).await?;
                }
                if switch == Switch::StopTls {
                    world.persist(async || stream.finish().await).await?;
                    let last = world.persist(async || stream.recv().await).await?;
                    assert!(last.is_none(), "data followed the marker");
                }
                world.persist(async || stream.pop().await).await?;
            }
        }
        stack.extend(matches!(switch, Switch::Push(_) | Switch::StartTls(_)).then_some(true));
        held.into_iter().for_each(Exclusive::commit);
        party.switched.send_replace(made + 1);
        Ok(match switch {
            Switch::Push(_) => 1,
            Switch::Pop => -1,
            Switch::Preamble(_) | Switch::StartTls(_) | Switch::StopTls => 0,
        })
    }
}

fn plan_switches(world: &World, path: Path) -> Vec<Switch> {
    let mut stack = Vec::new();
    let switches = (0..world.plan.switches).filter_map(|_| {
        let is_full = stack.last() == Some(&Switch::Push(Framing::Lines));
        // A higher band could overtake a preamble's last word.
        if !world.plan.bands && !is_full && world.one_in(6) {
            return Some(Switch::Preamble(Preamble::pick(world)));
        }
        // After a pop, a higher band could overtake frames of the old protocol.
        if !world.plan.bands && !stack.is_empty() && (is_full || !world.one_in(3)) {
            return stack.pop().map(|pushed| match pushed {
                Switch::StartTls(_) => Switch::StopTls,
                _ => Switch::Pop,
            });
        }
        let may_start_tls = cfg!(feature = "tls") && stack.is_empty() && path.ignores_content;
        let switch = match may_start_tls && world.one_in(12) {
            true => Switch::StartTls(Overture::pick(world)),
            false => (!is_full).then(|| Switch::Push(world.framing(true)))?,
        };
        world
            .starts_tls
            .update(|was| was || matches!(switch, Switch::StartTls(_)));
        stack.push(switch);
        Some(switch)
    });
    switches.collect()
}

/// Takes some input, by any of the calls for that. Says whether it is a whole message.
async fn take(world: &World, stream: &Stream, by_bytes: bool) -> Result<Option<(Vec<u8>, bool)>> {
    let msg = match world.below(8) {
        0 | 1 if by_bytes => {
            let mut bytes = vec![0; 1 + world.below(100)];
            let len = stream.clone().read(&mut bytes).await?;
            bytes.truncate(len);
            return Ok((len > 0).then_some((bytes, false)));
        }
        2 => {
            let peeked = stream.peek().await?;
            let taken = stream.try_recv()?;
            assert!(peeked == taken || world.plan.bands || world.plan.flushes);
            taken
        }
        3 if !world.plan.flushes => match stream.recv().await?.map(|msg| stream.put_back(msg)) {
            Some(Ok(())) => stream.try_recv()?,
            Some(Err(refused)) => Some(refused.into_message()),
            None => None,
        },
        4 => {
            let mut batch = Vec::new();
            stream.recv_many(&mut batch, 1).await?;
            batch.pop()
        }
        _ => stream.recv().await?,
    };
    Ok(msg.map(|msg| (msg.to_vec(), true)))
}

impl Party {
    async fn send_new(
        &self,
        world: &World,
        stream: &Stream,
        lane: usize,
        is_marker: bool,
    ) -> Result<()> {
        let body = world.below(world.pick(&[1, 20, 20, 20, 100, 100, 100, 3000]));
        let record = self.ledger.borrow_mut().make(lane, is_marker, body);
        send(world, stream, record).await?;
        self.ledger.borrow_mut().sent(record, true);
        Ok(())
    }
}

/// Sends a record, by any of the calls for that.
async fn send(world: &World, stream: &Stream, record: Record) -> Result<()> {
    let mut stream = stream.clone();
    let send = async || {
        let msg = message(world, record);
        let _in_hand = InHand::new(world, msg.usage().memory);
        match world.below(8) {
            0 if record.lane == 0 && record != EMPTY => {
                assert_eq!(stream.write(&msg.to_vec()).await?, record.len)
            }
            1 if record.lane == 0 => stream.feed(msg).await?,
            2 => {
                if let Err(refused) = stream.try_send(msg) {
                    if refused.kind() != ErrorKind::WouldBlock {
                        return Err(refused.into());
                    }
                    Stream::send(&stream, refused.into_message()).await?;
                }
            }
            3 => stream.send_many(&mut vec![msg]).await?,
            _ => Stream::send(&stream, msg).await?,
        }
        Ok(())
    };
    world.persist(send).await
}

fn message(world: &World, record: Record) -> Message {
    let mut msg = world.messages.allocate(record.len).unwrap();
    let room = msg.spare_mut().iter_mut();
    room.zip(record.bytes())
        .for_each(|(place, byte)| *place = byte);
    msg.commit(record.len);
    if record.lane == URGENT {
        return msg.with_kind(Kind::PC_PROTO);
    }
    if world.plan.ballast > 0 && world.one_in(2) {
        msg.link(world.ballast.clone());
    }
    // Pacing goes by weight, and would make the run long.
    if world.plan.values && !world.plan.timers && record != EMPTY && world.one_in(2) {
        // The audit finds this memory leaked unless the queue that has the message counts it.
        let value = world.messages.allocate(world.pick(&[100, 8000])).unwrap();
        let weight = value.usage().memory;
        let mut carrier = Message::from_value(Kind::DATA, value).with_value_weight(weight);
        carrier.link(msg);
        msg = carrier;
    }
    msg.with_band(BANDS[record.lane])
}
