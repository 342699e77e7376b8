//! The cost of one hop between modules, and of one whole send.

use std::cell::RefCell;
use std::hint::black_box;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use putnext::{End, Message, Module, Queue, Stage, Stream};

use crate::race::{Race, nanos_each};

const COUNT: usize = 500_000;
const PAYLOAD: [u8; 64] = [1; 64];

pub(crate) fn run() {
    let runtime = crate::runtime();
    let ours = |stages| runtime.block_on(through_modules(stages));
    let netty = Netty::start();
    let theirs = |stages| netty.as_ref().map_or(0.0, |netty| netty.measure(stages));
    let mut entrants = vec![
        ("putnext", &ours as &dyn Fn(usize) -> f64),
        ("chain of Box<dyn Trait> (floor)", &through_chain),
    ];
    entrants.extend(netty.is_some().then_some(("Netty", &theirs as _)));

    let mut hop = Race::new("One hop, from the difference between 8 and 32 stages", "ns");
    let mut send = Race::new(
        "One 64-byte send through 8 stages, with allocation and free",
        "ns",
    );
    for (name, through) in entrants {
        hop = hop.enter(name, move || (through(32) - through(8)) / 24.0);
        send = send.enter(name, move || through(8));
    }
    hop.run();
    send.run();
}

/// `peers/Hop.java`, which ends when its input does.
struct Netty(RefCell<Child>);

impl Netty {
    fn start() -> Option<Self> {
        let Some(classes) = std::env::var_os("NETTY_CLASSPATH") else {
            println!("Netty is left out: NETTY_CLASSPATH is not set");
            return None;
        };
        let java = Command::new("java")
            .arg("-cp")
            .arg(classes)
            .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/peers/Hop.java"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn();
        let netty = Self(RefCell::new(java.expect("java could not be run")));
        // It warms up first, and must not do that during another entrant's turn.
        netty.measure(8);
        Some(netty)
    }

    fn measure(&self, stages: usize) -> f64 {
        let (java, mut reply) = (&mut *self.0.borrow_mut(), String::new());
        writeln!(java.stdin.as_mut().unwrap(), "{stages} {COUNT}").unwrap();
        let mut replies = BufReader::new(java.stdout.as_mut().unwrap());
        replies.read_line(&mut reply).unwrap();
        reply.trim().parse().expect("Netty gave no figure")
    }
}

impl Drop for Netty {
    fn drop(&mut self) {
        _ = self.0.get_mut().wait();
    }
}

/// Looks at byte `N` of each message. Each `N` is a type of its own, with its own code.
#[derive(Default)]
struct Looker<const N: usize> {
    sum: u64,
}

impl<const N: usize> Looker<N> {
    #[inline]
    fn look(&mut self, msg: &Message) {
        self.sum += u64::from(msg.chunk()[N]);
    }
}

impl<const N: usize> Module for Looker<N> {
    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        self.look(&msg);
        q.put_next(msg);
    }
}

struct Sink {
    bytes: u64,
    total: Arc<AtomicU64>,
}

impl Module for Sink {
    fn write_put(&mut self, _: &mut Queue, msg: Message) {
        self.bytes += msg.len() as u64;
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        self.total.store(self.bytes, Ordering::Relaxed);
        q.end_next(end);
    }
}

pub(crate) async fn through_modules(stages: usize) -> f64 {
    let looker = |stage| match stage % 3 {
        0 => Looker::<0>::default().into(),
        1 => Looker::<1>::default().into(),
        _ => Looker::<2>::default().into(),
    };
    through((0..stages).map(looker)).await
}

/// Nanoseconds for one send through all of `stages`.
pub(crate) async fn through(stages: impl Iterator<Item = Stage>) -> f64 {
    let total = Arc::new(AtomicU64::new(0));
    let stream = Stream::with_driver(Sink {
        bytes: 0,
        total: total.clone(),
    });
    for stage in stages {
        stream.push(stage).await.unwrap();
    }
    let nanos = nanos_each(COUNT, || {
        for _ in 0..COUNT {
            stream.try_send(black_box(&PAYLOAD)).unwrap();
        }
    });
    stream.close().await.unwrap();
    assert_eq!(
        total.load(Ordering::Relaxed),
        (COUNT * PAYLOAD.len()) as u64
    );
    nanos
}

trait Callee {
    fn put(&mut self, msg: Message);
    fn bytes(&self) -> u64;
}

impl<const N: usize> Callee for (Looker<N>, Box<dyn Callee>) {
    fn put(&mut self, msg: Message) {
        self.0.look(&msg);
        self.1.put(msg);
        // Keeps this a call. As a jump, the chain would be a loop, which no pipeline can be whose
        // stages may act after passing a message on.
        black_box(());
    }

    fn bytes(&self) -> u64 {
        assert_eq!(self.0.sum, COUNT as u64);
        self.1.bytes()
    }
}

impl Callee for u64 {
    fn put(&mut self, msg: Message) {
        *self += msg.len() as u64;
    }

    fn bytes(&self) -> u64 {
        *self
    }
}

fn through_chain(stages: usize) -> f64 {
    let mut chain = (0..stages).fold(Box::new(0_u64) as Box<dyn Callee>, |rest, stage| {
        match stage % 3 {
            0 => Box::new((Looker::<0>::default(), rest)),
            1 => Box::new((Looker::<1>::default(), rest)),
            _ => Box::new((Looker::<2>::default(), rest)),
        }
    });
    let nanos = nanos_each(COUNT, || {
        for _ in 0..COUNT {
            black_box(&mut chain).put(Message::from(black_box(&PAYLOAD)));
        }
    });
    assert_eq!(chain.bytes(), (COUNT * PAYLOAD.len()) as u64);
    nanos
}
