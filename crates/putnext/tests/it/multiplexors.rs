//! Multiplexors (H49-H54), with the router of the examples.

#[path = "../../examples/router/router.rs"]
mod router;

use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use putnext::modules::Lines;
use putnext::testing::{Bench, Sim};
use putnext::{Error, ErrorKind, Flush, Message, Multiplexor, Mux, Options, Queue, Result, Stream};
use router::{Route, Router};

struct Rig {
    sim: Sim,
    mux: Mux<Router>,
    links: Vec<Bench>,
}

fn small() -> Options {
    Options::new().water_marks(100, 20)
}

impl Rig {
    fn new(links: usize) -> Self {
        let sim = Sim::new();
        let mux = Mux::new(sim.engine(), Router::default());
        let links: Vec<_> = (0..links).map(|_| Bench::in_sim(&sim, small())).collect();
        for link in &links {
            sim.block_on(mux.link(link.stream())).unwrap();
        }
        Self { sim, mux, links }
    }

    fn open(&self, link: u16, port: u16) -> Stream {
        let open = self.mux.open_with(Route { link, port }, small());
        self.sim.block_on(open).unwrap()
    }

    fn recv(&self, channel: &Stream) -> Option<Message> {
        self.sim.block_on(channel.recv()).unwrap()
    }

    fn failure<T: std::fmt::Debug>(&self, call: impl Future<Output = Result<T>>) -> ErrorKind {
        self.sim.block_on(call).unwrap_err().kind()
    }

    /// Sends until the channel pushes back, and says how many it took.
    fn fill(&self, channel: &Stream) -> usize {
        let sent = (0..1000).take_while(|_| channel.try_send("0123456789").is_ok());
        sent.count()
    }
}

/// Refuses what it is told to, and panics at any message from above.
#[derive(Default)]
struct Stubborn {
    refuses_link: bool,
    link_waits: bool,
    _alive: Arc<()>,
}

impl Multiplexor for Stubborn {
    type Address = ();

    fn open(&mut self, _: &mut Queue, (): &()) -> Poll<Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn link(&mut self, _: &mut Queue) -> Poll<Result<()>> {
        match (self.refuses_link, self.link_waits) {
            (true, _) => Poll::Ready(Err(Error::protocol("no"))),
            (_, true) => Poll::Pending,
            _ => Poll::Ready(Ok(())),
        }
    }

    fn unlink(&mut self, _: &mut Queue) -> Poll<Result<()>> {
        Poll::Ready(Err(Error::protocol("never")))
    }

    fn upper_put(&mut self, _: &mut Queue, _: Message) {
        panic!("from above");
    }

    fn lower_put(&mut self, q: &mut Queue, msg: Message) {
        q.enqueue(msg);
    }
}

#[test]
fn many_channels_go_over_many_links() {
    let rig = Rig::new(2);
    let channels = [(0, 1), (0, 2), (1, 1)].map(|(link, port)| rig.open(link, port));
    for (channel, text) in channels.iter().zip(["a", "b", "c"]) {
        channel.try_send(text).unwrap();
    }
    assert_eq!(rig.links[0].output(), ["\0\x01a", "\0\x02b"]);
    assert_eq!(rig.links[1].output(), ["\0\x01c"]);
    rig.links[1].feed("\0\x01z");
    rig.links[0].feed("\0\x02y");
    rig.links[0].feed("\0\x09nobody");
    rig.links[0].feed("\0\x01x");
    rig.links[0].feed_end();
    for (channel, text) in channels.iter().zip(["x", "y", "z"]) {
        assert_eq!(rig.recv(channel).unwrap(), text);
    }
    assert_eq!(rig.recv(&channels[0]), None);
    assert_eq!(rig.links[0].snapshot().faults.count(), 1);
}

#[test]
fn a_refused_channel_leaves_the_others_alone() {
    let rig = Rig::new(1);
    let channel = rig.open(0, 1);
    let open = |link| rig.mux.open(Route { link, port: 1 });
    assert_eq!(rig.failure(open(0)), ErrorKind::Misuse);
    assert_eq!(rig.failure(open(7)), ErrorKind::NotFound);
    rig.links[0].feed("\0\x01still");
    assert_eq!(rig.recv(&channel).unwrap(), "still");
}

#[test]
fn a_full_link_stops_only_its_own_channels_which_then_take_turns() {
    // H52
    let rig = Rig::new(2);
    let [a, b, elsewhere] = [(0, 1), (0, 2), (1, 1)].map(|(link, port)| rig.open(link, port));
    rig.links[0].block();
    assert_eq!([rig.fill(&a), rig.fill(&b)], [19, 10]);
    assert_eq!(rig.fill(&elsewhere), 1000);
    rig.links[0].unblock();
    let ports: Vec<_> = rig.links[0].output().iter().map(|m| m.chunk()[1]).collect();
    assert_eq!(ports[9..], [1, 2].repeat(10));
}

#[test]
fn a_full_channel_holds_its_link_back_and_loses_nothing() {
    // H52
    let rig = Rig::new(1);
    let channel = rig.open(0, 1);
    (0..100).for_each(|n| rig.links[0].feed(format!("\0\x01{n:10}")));
    assert!(rig.links[0].wire().unfed() > 70);
    for n in 0..100 {
        assert_eq!(rig.recv(&channel).unwrap(), *format!("{n:10}"));
    }
}

#[test]
fn a_flush_does_not_cross_the_multiplexor() {
    // H52
    let rig = Rig::new(1);
    let [a, b] = [1, 2].map(|port| rig.open(0, port));
    rig.links[0].block();
    let sent = rig.fill(&a) + rig.fill(&b);
    b.try_send(Flush::WRITE).unwrap();
    rig.links[0].unblock();
    let output = rig.links[0].output();
    assert_eq!(output.len(), sent - 10);
    assert!(output.iter().all(|msg| msg.chunk()[1] == 1));
}

#[test]
fn bad_links_are_refused() {
    // H49
    let rig = Rig::new(1);
    let link = |lower| rig.failure(rig.mux.link(lower));
    let (channel, foreign) = (rig.open(0, 1), Bench::with_options(small()));
    let closed = Bench::in_sim(&rig.sim, small());
    closed.close().unwrap();
    assert_eq!(link(rig.links[0].stream()), ErrorKind::Linked);
    assert_eq!(link(&channel), ErrorKind::Misuse);
    assert_eq!(link(foreign.stream()), ErrorKind::Misuse);
    assert_eq!(link(closed.stream()), ErrorKind::Closed);

    let [lower, stranger] = [(); 2].map(|()| Bench::in_sim(&rig.sim, small()));
    let for_stranger = rig.mux.link_for(lower.stream(), stranger.stream());
    assert_eq!(rig.failure(for_stranger), ErrorKind::Misuse);
    lower.send("untouched");
    assert_eq!(lower.output(), ["untouched"]);
}

#[test]
fn multiplexors_stack_but_cannot_form_a_cycle() {
    // H50: a cycle is judged by driver, so any channel of the upper one would make it.
    let rig = Rig::new(1);
    let upper = Mux::new(rig.sim.engine(), Router::default());
    rig.sim.block_on(upper.link(&rig.open(0, 1))).unwrap();
    let top = rig.sim.block_on(upper.open(Route { link: 0, port: 2 }));
    let top = top.unwrap();
    top.try_send("x").unwrap();
    assert_eq!(rig.links[0].output(), ["\0\x01\0\x02x"]);
    assert_eq!(rig.failure(rig.mux.link(&top)), ErrorKind::Misuse);
}

#[test]
fn link_and_unlink_are_exact_on_a_live_stream() {
    // H51, H53, G1, G2
    let rig = Rig::new(0);
    let mux = Mux::new(rig.sim.engine(), Stubborn::default());
    let lower = Bench::in_sim(&rig.sim, small());
    lower.push(Lines::new()).unwrap();
    lower.feed("hello\n\0\x01early\n");
    assert_eq!(lower.recv().unwrap(), "hello");

    mux.with(|it| it.refuses_link = true).unwrap();
    assert_eq!(rig.failure(mux.link(lower.stream())), ErrorKind::Protocol);
    mux.with(|it| (it.refuses_link, it.link_waits) = (false, true))
        .unwrap();
    assert_eq!(rig.failure(mux.link(lower.stream())), ErrorKind::TimedOut);
    assert_eq!(lower.recv().unwrap(), "\0\x01early");

    rig.sim.block_on(rig.mux.link(lower.stream())).unwrap();
    let channel = rig.open(0, 1);
    let lines: Vec<_> = (0..50).map(|n| format!("{n:10}")).collect();
    lines
        .iter()
        .for_each(|line| lower.feed(format!("\0\x01{line}\n")));
    rig.sim.block_on(rig.mux.unlink(lower.stream())).unwrap();
    let routed: Vec<_> = std::iter::from_fn(|| rig.recv(&channel)).collect();
    let rest = lower.recv_all();
    assert!(!routed.is_empty() && !rest.is_empty());
    let all = routed
        .into_iter()
        .chain(rest.iter().map(|msg| msg.slice(2..)));
    assert!(all.eq(lines.into_iter().map(Message::from)));
}

#[test]
fn calls_on_a_linked_stream_fail_and_those_waiting_are_woken() {
    // H52
    let rig = Rig::new(0);
    let lower = Bench::in_sim(&rig.sim, small());
    let link = async { rig.mux.link(lower.stream()).await.unwrap() };
    let mut waiting = futures_util::stream::FuturesUnordered::from_iter([lower.stream().recv()]);
    let both = futures_util::future::join(futures_util::StreamExt::next(&mut waiting), link);
    let (received, ()) = rig.sim.block_on(both);
    assert_eq!(received.unwrap().unwrap_err().kind(), ErrorKind::Linked);
    assert_eq!(
        lower.stream().try_send("x").unwrap_err().kind(),
        ErrorKind::Linked
    );
    assert_eq!(lower.pop().unwrap_err().kind(), ErrorKind::Linked);
}

#[test]
fn a_link_keeps_its_stream_open_until_it_is_undone() {
    // H52, H53
    let rig = Rig::new(1);
    let channel = rig.open(0, 1);
    rig.links[0].close().unwrap();
    channel.try_send("x").unwrap();
    assert_eq!(rig.links[0].output(), ["\0\x01x"]);
    assert!(rig.links[0].wire().output_end().is_none());
    rig.sim
        .block_on(rig.mux.unlink(rig.links[0].stream()))
        .unwrap();
    assert!(rig.links[0].wire().output_end().is_some());
    assert_eq!(channel.try_send("y").unwrap_err().kind(), ErrorKind::Closed);
}

#[test]
fn an_unlink_can_be_refused_but_not_when_the_owner_closes() {
    // H53, H54
    let rig = Rig::new(1);
    let mux = Mux::new(rig.sim.engine(), Stubborn::default());
    let [owned, persistent] = [(); 2].map(|()| Bench::in_sim(&rig.sim, small()));
    let owner = rig.sim.block_on(mux.open(())).unwrap();
    rig.sim
        .block_on(mux.link_for(owned.stream(), &owner))
        .unwrap();
    rig.sim.block_on(mux.link(persistent.stream())).unwrap();
    owned.feed("kept");
    assert_eq!(rig.failure(mux.unlink(owned.stream())), ErrorKind::Protocol);
    assert_eq!(
        rig.failure(mux.unlink(rig.links[0].stream())),
        ErrorKind::NotFound
    );
    assert_eq!(owned.try_recv().unwrap_err().kind(), ErrorKind::Linked);

    rig.sim.block_on(owner.close()).unwrap();
    assert_eq!(owned.recv_all(), ["kept"]);
    assert_eq!(persistent.try_recv().unwrap_err().kind(), ErrorKind::Linked);
}

#[test]
fn a_multiplexor_lasts_as_long_as_its_last_handle_or_channel() {
    let (sim, alive) = (Sim::new(), Arc::new(()));
    let stubborn = Stubborn {
        _alive: alive.clone(),
        ..Stubborn::default()
    };
    let (mux, lower) = (
        Mux::new(sim.engine(), stubborn),
        Bench::in_sim(&sim, small()),
    );
    sim.block_on(mux.link(lower.stream())).unwrap();
    let channel = sim.block_on(mux.open(())).unwrap();
    let wire = lower.wire().clone();
    drop((mux, lower));
    sim.run();
    assert!(Arc::strong_count(&alive) == 2 && wire.output_end().is_none());
    drop(channel);
    sim.run();
    assert!(Arc::strong_count(&alive) == 1 && wire.output_end().is_some());
}

#[test]
fn a_cancelled_link_gives_the_stream_back() {
    // G1, G12
    let sim = Sim::new();
    let stubborn = Stubborn {
        link_waits: true,
        ..Stubborn::default()
    };
    let (mux, lower) = (
        Mux::new(sim.engine(), stubborn),
        Bench::in_sim(&sim, small()),
    );
    lower.feed("early");
    assert!(sim.poll(pin!(mux.link(lower.stream()))).is_pending());
    assert_eq!(lower.recv_all(), ["early"]);
}

#[test]
fn a_panic_fails_all_of_its_channels_and_nothing_else() {
    // G13
    let rig = Rig::new(1);
    let mux = Mux::new(rig.sim.engine(), Stubborn::default());
    let [a, b] = [(); 2].map(|()| rig.sim.block_on(mux.open(())).unwrap());
    a.try_send("x").unwrap();
    assert_eq!(rig.failure(b.recv()), ErrorKind::Panicked);
    assert_eq!(rig.failure(mux.open(())), ErrorKind::Panicked);
    rig.open(0, 1).try_send("fine").unwrap();
    assert_eq!(rig.links[0].output(), ["\0\x01fine"]);
}

#[test]
fn closing_a_channel_waits_for_its_output_and_frees_its_link() {
    // G10
    let rig = Rig::new(1);
    let [a, b] = [1, 2].map(|port| rig.open(0, port));
    (0..30).for_each(|_| rig.links[0].feed("\0\x010123456789"));
    rig.links[0].feed("\0\x02behind");
    rig.links[0].block();
    let sent = rig.fill(&a);
    let mut close = pin!(a.close());
    assert!(rig.sim.poll(close.as_mut()).is_pending());
    rig.links[0].unblock();
    rig.sim.block_on(close).unwrap();
    assert_eq!(rig.links[0].output().len(), sent);
    assert_eq!(rig.recv(&b).unwrap(), "behind");
}
