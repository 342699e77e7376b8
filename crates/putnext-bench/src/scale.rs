//! How cost grows. Each race gives the cost of one operation at some size and at ten times that
//! size, so equal figures mean linear growth.

#[path = "../../putnext/examples/router/router.rs"]
mod router;

use std::time::Duration;

use putnext::driver::Echo;
use putnext::modules::{Len, Lines, Pass};
use putnext::testing::{Bench, Sim, Wire};
use putnext::{Message, Module, Mux, Options, Queue, Stage, Stream, TimerId};
use router::{Route, Router};

use crate::race::{Race, nanos_each};

const OPERATIONS: usize = 200_000;
const MIB: usize = 1 << 20;

pub(crate) fn run() {
    for which in ["the oldest", "any"] {
        let title = format!("Cancel {which} timer and set another");
        tenfold(&title, "timers", 100_000, |count| {
            reset_timers(count, which)
        });
    }
    tenfold(
        "Fire a timer and set another",
        "timers",
        100_000,
        fire_timers,
    );
    tenfold(
        "Round trip on a multiplexor",
        "channels",
        10_000,
        use_channels,
    );
    tenfold(
        "Send through one congested link",
        "channels",
        10_000,
        congest_channels,
    );
    tenfold(
        "Link, open a channel, and close both",
        "channels",
        10_000,
        churn_links,
    );
    tenfold(
        "Open, use and close a connection",
        "connections",
        10_000,
        use_connections,
    );
    tenfold(
        "Queue and take a message, in 8 bands",
        "messages",
        100_000,
        queue_messages,
    );
    tenfold("A hop", "modules", 60, cross_modules);
    type Framer = fn() -> Stage;
    let framers: [(_, Framer); 2] = [
        ("lines", || Lines::new().into()),
        ("len", || Len::new().into()),
    ];
    for (name, framer) in framers {
        let title = format!("A KiB of a {name} frame that comes 1,500 bytes at a time");
        tenfold(&title, "bytes", 16 * MIB, |size| {
            1024.0 * receive_frame(framer, size, 1500)
        });
        let title = format!("A byte of a {name} frame that comes a byte at a time");
        tenfold(&title, "bytes", 16 * MIB, |size| {
            receive_frame(framer, size, 1)
        });
    }
    Race::new("Round trips on independent streams", "k/s")
        .enter("2 threads", || in_parallel(2))
        .enter("1 thread", || in_parallel(1))
        .run();
}

fn tenfold(title: &str, things: &str, most: usize, cost: impl Fn(usize) -> f64) {
    Race::new(title, "ns")
        .rounds(3)
        .enter(format!("{} {things}", most / 10), || cost(most / 10))
        .enter(format!("{most} {things}"), || cost(most))
        .run();
}

/// Keeps a number of timers pending. A message has it replace some.
struct Ticker {
    timers: Vec<TimerId>,
    count: usize,
    fired: usize,
    random: fastrand::Rng,
}

impl Ticker {
    fn bench(count: usize) -> Bench {
        let bench = Bench::new(Self {
            timers: Vec::new(),
            count,
            fired: 0,
            random: fastrand::Rng::with_seed(1),
        });
        bench.send("start");
        bench
    }

    /// At any count, about 200 are due each millisecond.
    fn set(&mut self, q: &mut Queue) -> TimerId {
        q.set_timer(Duration::from_millis(
            self.random.u64(1..=self.count as u64 / 100),
        ))
    }
}

impl Module for Ticker {
    fn write_put(&mut self, q: &mut Queue, order: Message) {
        if self.timers.is_empty() {
            return self.timers = (0..self.count).map(|_| self.set(q)).collect();
        }
        let at_random = order == "any";
        for n in 0..OPERATIONS {
            let victim = match at_random {
                true => self.random.usize(..self.count),
                false => n % self.count,
            };
            assert!(q.cancel_timer(self.timers[victim]));
            self.timers[victim] = self.set(q);
        }
    }

    fn timer(&mut self, q: &mut Queue, id: TimerId) {
        assert_eq!(q.now(), id.due());
        self.fired += 1;
        self.set(q);
    }
}

fn reset_timers(count: usize, which: &str) -> f64 {
    let bench = Ticker::bench(count);
    let cost = nanos_each(OPERATIONS, || bench.send(which));
    bench.close().unwrap();
    cost
}

fn fire_timers(count: usize) -> f64 {
    let bench = Ticker::bench(count);
    let total = nanos_each(1, || bench.advance(Duration::from_secs(2)));
    total / bench.pop().unwrap().downcast::<Ticker>().unwrap().fired as f64
}

fn channels(sim: &Sim, driver: impl Into<Stage>, count: usize) -> Vec<Stream> {
    let mux = Mux::new(sim.engine(), Router::default());
    sim.block_on(mux.link(&sim.open(driver))).unwrap();
    let open = |port| sim.block_on(mux.open(Route { link: 0, port })).unwrap();
    (0..count as u16).map(open).collect()
}

fn round_trips<'a>(streams: impl Iterator<Item = &'a Stream>, count: usize) -> f64 {
    nanos_each(count, || {
        for (n, stream) in streams.take(count).enumerate() {
            stream.try_send(n.to_ne_bytes()).unwrap();
            assert_eq!(stream.try_recv().unwrap().unwrap().chunk(), n.to_ne_bytes());
        }
    })
}

fn use_channels(count: usize) -> f64 {
    let sim = Sim::new();
    round_trips(channels(&sim, Echo, count).iter().cycle(), OPERATIONS)
}

/// Every channel has output waiting, and the link takes a little at a time.
fn congest_channels(count: usize) -> f64 {
    let (sim, wire) = (Sim::new(), Wire::new());
    let channels = channels(&sim, wire.clone(), count);
    let mut written = 0;
    nanos_each(OPERATIONS, || {
        for batch in 1..=OPERATIONS / count / 2 {
            wire.block();
            for channel in channels.iter().chain(&channels) {
                channel.try_send([0; 256]).unwrap();
            }
            while written < batch * count * 2 {
                wire.allow(100);
                sim.run();
                written += wire.output().len();
            }
        }
        assert_eq!(written, OPERATIONS);
    })
}

fn churn_links(count: usize) -> f64 {
    let sim = Sim::new();
    let mux = Mux::new(sim.engine(), Router::default());
    sim.block_on(mux.link(&sim.open(Echo))).unwrap();
    nanos_each(count, || {
        let open = |port| {
            let (wire, owner) = (Wire::new(), sim.block_on(mux.open(Route { link: 0, port })));
            let owner = owner.unwrap();
            sim.block_on(mux.link_for(&sim.open(wire.clone()), &owner))
                .unwrap();
            (wire, owner)
        };
        for (wire, owner) in (0..count as u16).map(open).collect::<Vec<_>>() {
            sim.block_on(owner.close()).unwrap();
            assert!(wire.output_end().is_some());
        }
    })
}

fn use_connections(count: usize) -> f64 {
    let work = async {
        let mut connections = Vec::new();
        for _ in 0..count {
            let (ours, theirs) = tokio::io::duplex(256);
            let ends = [ours, theirs].map(Stream::new);
            for end in &ends {
                end.push(Lines::new()).await.unwrap();
            }
            connections.push(ends);
        }
        for [client, _] in &connections {
            client.send("hello").await.unwrap();
        }
        for [client, server] in connections {
            assert_eq!(server.recv().await.unwrap().unwrap(), "hello");
            client.close().await.unwrap();
            assert_eq!(server.recv().await.unwrap(), None);
        }
    };
    nanos_each(count, || crate::runtime().block_on(work))
}

fn queue_messages(count: usize) -> f64 {
    let sim = Sim::new();
    let roomy = Options::new()
        .water_marks(64 * MIB, MIB)
        .memory_ceiling(1024 * MIB);
    let (near, far) = sim.engine().pipe(roomy);
    nanos_each(OPERATIONS, || {
        for _ in 0..OPERATIONS / count {
            for n in 0..count {
                near.try_send(Message::from([0; 64]).with_band(n as u8 % 8))
                    .unwrap();
            }
            for n in 0..count {
                let band = far.try_recv().unwrap().unwrap().band();
                assert_eq!(usize::from(band), 7 - n * 8 / count);
            }
        }
    })
}

fn echo_through(sim: &Sim, modules: usize) -> Stream {
    let stream = sim.open(Echo);
    (0..modules).for_each(|_| sim.block_on(stream.push(Pass)).unwrap());
    stream
}

fn cross_modules(count: usize) -> f64 {
    let sim = Sim::new();
    let stream = echo_through(&sim, count);
    round_trips(std::iter::repeat(&stream), OPERATIONS) / (2 * count) as f64
}

/// The reader asks after each piece, so the framer looks at every one.
fn receive_frame(framer: fn() -> Stage, size: usize, piece: usize) -> f64 {
    let (encoder, frame) = (Bench::new(framer()), vec![b'x'; size]);
    encoder.send(frame.clone());
    let (encoded, sim) = (encoder.output_bytes(), Sim::new());
    let (near, far) = sim.engine().pipe(Options::new().max_message(size));
    sim.block_on(far.push(framer())).unwrap();
    let mut received = None;
    let cost = nanos_each(size, || {
        for piece in encoded.chunks(piece) {
            near.try_send(piece).unwrap();
            received = far.try_recv().ok().flatten();
        }
    });
    assert!(received.unwrap() == frame[..]);
    cost
}

/// Thousands of round trips a second, with an engine for each thread.
fn in_parallel(threads: usize) -> f64 {
    let count = 5 * OPERATIONS;
    let work = || {
        let sim = Sim::new();
        round_trips(std::iter::repeat(&echo_through(&sim, 4)), count)
    };
    1e6 / nanos_each(threads * count, || {
        std::thread::scope(|scope| (0..threads).for_each(|_| _ = scope.spawn(work)));
    })
}
