//! The streams of a run: hops, the relays that join them, and the meddling with their stacks.

use std::rc::Rc;

use putnext::driver::Io;
use putnext::{ErrorKind, Mux, Options, Result, Stream};
use tokio::sync::Mutex;

use super::World;
use super::actors::Conversation;
use super::layers::{Layer, wrap};
use super::stages::{Framing, Holder};

/// A stream, and what the run has pushed on it since it was built.
pub(super) struct Site {
    pub(super) stream: Stream,
    /// Whether each module is a framer. It is locked while the stack changes.
    pub(super) stack: Mutex<Vec<bool>>,
}

/// What survives the way from one end to the other.
#[derive(Clone, Copy, Default)]
pub(super) struct Path {
    pub(super) keeps_boundaries: bool,
    pub(super) keeps_kinds: bool,
    pub(super) keeps_empties: bool,
    /// Which bytes are sent has no effect on how many, so a run can be replayed with random ones.
    pub(super) ignores_content: bool,
    /// A byte that `close` counts as lost is a byte of a record, or of its framing.
    pub(super) is_direct: bool,
}

pub(super) fn build(world: &Rc<World>) -> Vec<Rc<Conversation>> {
    let mut conversations = Vec::new();
    let ([first, mut last], mut path) = hop(world, &mut conversations);
    for _ in 0..world.pick(&[0, 0, 0, 1, 1, 2]) {
        let ([near, far], next) = hop(world, &mut conversations);
        relay(world, [std::mem::replace(&mut last, far), near]);
        path = Path {
            keeps_boundaries: path.keeps_boundaries && next.keeps_boundaries,
            keeps_kinds: path.keeps_kinds && next.keeps_kinds,
            keeps_empties: path.keeps_empties && next.keeps_empties,
            ignores_content: path.ignores_content && next.ignores_content,
            is_direct: false,
        };
    }
    conversations.push(Conversation::start(world, [first, last], path));
    for site in world.sites.borrow().iter() {
        world
            .scheduler
            .spawn("meddler", meddle(world.clone(), site.clone()));
    }
    world.scheduler.spawn("quota", starve(world.clone()));
    conversations
}

/// Two streams, each of which reads what the other writes.
fn hop(world: &Rc<World>, others: &mut Vec<Rc<Conversation>>) -> ([Rc<Site>; 2], Path) {
    let sim = &world.engines[usize::from(world.one_in(4))];
    let (is_pipe, layer) = (!world.one_in(3), world.layer());
    let streams = if is_pipe {
        sim.engine().pipe(options(world)).into()
    } else {
        // Low enough for ballast to crowd a side, but with room for each `rate` to hold a message.
        let ceiling = world.pick(&[1 + usize::from(world.plan.timers), 64]) << 20;
        let open = |socket| {
            let options = options(world).memory_ceiling(ceiling);
            sim.engine().stream(Io::new(socket), options)
        };
        // A socket never fails so soon that a session cannot start.
        let grace = match layer {
            Layer::Tls => 1500,
            Layer::WebSocket => 400,
            _ => 100,
        };
        world.socket_pair(grace).map(open)
    };
    let (streams, is_bare) = (
        wrap(world, sim, layer, streams, others),
        layer == Layer::Bare,
    );
    // Framers that are pushed later make bytes that `lines` could not carry.
    let framing = world
        .one_in(2)
        .then(|| world.framing(world.plan.switches == 0));
    for (stream, framing) in streams.iter().filter_map(|it| Some(it).zip(framing)) {
        sim.block_on(stream.push(world.framer(framing))).unwrap();
    }
    let path = Path {
        keeps_boundaries: (is_pipe && is_bare) || framing.is_some(),
        keeps_kinds: is_pipe && is_bare,
        keeps_empties: framing.map_or(is_pipe && is_bare, |framing| framing != Framing::Slip),
        ignores_content: layer != Layer::Zlib
            && matches!(framing, None | Some(Framing::Len | Framing::Varint)),
        is_direct: is_bare,
    };
    (streams.map(|stream| Site::new(world, stream)), path)
}

pub(super) fn options(world: &World) -> Options {
    let (high, low) = world.marks();
    Options::new()
        .water_marks(high, low)
        .quota(world.quota.clone())
        .memory_budget(world.budget.clone())
        .read_ahead(world.plan.switches == 0 && world.one_in(4))
        .count_traffic(world.one_in(8))
}

/// Splices two streams, again and again if cancelled, and then closes them.
fn relay(world: &Rc<World>, [a, b]: [Rc<Site>; 2]) {
    let shared = world.clone();
    world.scheduler.spawn("relay", async move {
        let world = &*shared;
        let splice = async || putnext::splice(&a.stream, &b.stream).await.map(drop);
        let outcome = world.persist(splice).await;
        if let Err(error) = outcome.and(a.close(world).await).and(b.close(world).await) {
            // A far end that has closed its last channel takes its yamux session with it.
            let has_left = error.kind() == ErrorKind::Closed
                || error.to_string() == "yamux: the session has ended";
            if world.starts_tls.get() && has_left && !world.has_faulted() {
                return;
            }
            world.excuse(&error);
            world.relay_failed.set(true);
        }
    });
}

/// Pushes and pops modules that change nothing, replaces a framer with itself, and links the stream for a while.
async fn meddle(world: Rc<World>, site: Rc<Site>) {
    let (stream, pace) = (&site.stream, world.pick(&[2, 10, 40]));
    for _ in 0..world.below(7) {
        world.nap(pace).await;
        let mut stack = site.stack.lock().await;
        // Input that is taken early from a framer could not be given back when that is popped.
        let eager = !stack.contains(&true);
        // The other end's flush would cut the raw bytes that wait at the head meanwhile.
        let outcome = if !world.plan.flushes && has_framer_on_top(stream) && world.one_in(2) {
            Some(replace_framer(&world, stream).await)
        } else if stack.last() == Some(&false) && world.one_in(2) {
            // Two ends that both pop may each wait for the other to read.
            let popped = world.within(40, stream.pop()).await;
            popped.map(|popped| popped.map(|_| _ = stack.pop()))
        } else if eager && world.one_in(6) {
            Some(link_for_a_while(&world, stream).await)
        } else {
            let pushed = world.perhaps(stream.push(world.bystander(eager))).await;
            pushed.map(|pushed| pushed.map(|()| stack.push(false)))
        };
        match outcome {
            Some(Err(error)) if error.kind() == ErrorKind::Closed => return,
            Some(Err(error)) if !error.to_string().ends_with("refused") => world.excuse(&error),
            _ => {}
        }
    }
}

fn has_framer_on_top(stream: &Stream) -> bool {
    let is_framer = |name: &String| ["len", "slip", "cobs", "hdlc", "lines"].contains(&&**name);
    stream.modules().first().is_some_and(is_framer)
}

/// Leaves the stream unframed for a while, which no other task may notice (G15).
async fn replace_framer(world: &World, stream: &Stream) -> Result<()> {
    let Some(held) = world.perhaps(stream.exclusive()).await.transpose()? else {
        return Ok(());
    };
    world.nap(5).await;
    let framer = match world.within(40, held.pop()).await {
        Some(Err(error)) if error.kind() == ErrorKind::Inexact => return Ok(()),
        Some(framer) => framer?,
        None => return Ok(()),
    };
    world.nap(20).await;
    held.push(world.with_marks(framer)).await?;
    held.commit();
    Ok(())
}

async fn link_for_a_while(world: &World, stream: &Stream) -> Result<()> {
    let mux = Mux::new(&stream.engine(), Holder);
    mux.link(stream).await?;
    world.nap(10).await;
    mux.unlink(stream).await
}

async fn starve(world: Rc<World>) {
    for _ in 0..world.below(3) {
        for limit in [0, usize::MAX] {
            world.nap(30).await;
            world.quota.set_limit(limit);
        }
    }
}

impl World {
    /// Makes a call until it is neither cancelled nor refused because the stream is linked.
    pub(super) async fn persist<T>(&self, mut call: impl AsyncFnMut() -> Result<T>) -> Result<T> {
        loop {
            match self.perhaps(call()).await {
                Some(Err(error)) if error.kind() == ErrorKind::Linked => self.nap(5).await,
                Some(result) => return result,
                None => {}
            }
        }
    }
}

impl Site {
    pub(super) fn new(world: &World, stream: Stream) -> Rc<Self> {
        let site = Rc::new(Self {
            stream,
            stack: Mutex::default(),
        });
        world.sites.borrow_mut().push(site.clone());
        site
    }

    pub(super) async fn close(&self, world: &World) -> Result<()> {
        let _unlinked = self.stack.lock().await;
        world.persist(async || self.stream.close().await).await
    }
}
