//! A stream whose queues a test can work by hand, as a module would.

use std::borrow::Cow;
use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Mutex, mpsc};
use std::task::Poll;

use putnext::driver::Null;
use putnext::{Engine, Kind, Message, Module, Options, Queue, QueueId, Result, Side, Stream};

/// Modules named by one letter each, over the null driver. A capital has service procedures, and
/// enqueues what it is given; a small letter forwards it. Their marks are 100 and 20.
pub(super) struct Rig {
    pub(super) stream: Stream,
    shared: Arc<Mutex<Shared>>,
}

type Hook = Box<dyn FnMut(&mut Queue) + Send>;

#[derive(Default)]
struct Shared {
    ids: HashMap<char, QueueId>,
    log: Vec<String>,
    hooks: HashMap<String, Hook>,
}

impl Rig {
    /// `names` are from the top.
    pub(super) async fn new(names: &str) -> Self {
        Self::on(Engine::new().stream(Null, Options::new()), names).await
    }

    pub(super) async fn on(stream: Stream, names: &str) -> Self {
        let shared = Arc::<Mutex<Shared>>::default();
        for name in names.chars().rev() {
            let probe = Probe(name, shared.clone());
            if name.is_uppercase() {
                stream.push(Served(probe)).await.unwrap();
            } else {
                stream.push(probe).await.unwrap();
            }
        }
        stream.push(Hand).await.unwrap();
        let rig = Self { stream, shared };
        rig.log();
        rig
    }

    pub(super) fn id(&self, name: char) -> QueueId {
        self.shared.lock().unwrap().ids[&name].on(Side::Write)
    }

    /// Calls `f` with a module's write queue while that module is idle. What `f` schedules has run
    /// by the time this returns.
    pub(super) fn at<R: Send + 'static>(
        &self,
        name: char,
        f: impl FnOnce(&mut Queue) -> R + Send + 'static,
    ) -> R {
        let (id, (done, outcome)) = (self.id(name), mpsc::channel());
        let mut f = Some(f);
        let job: Hook = Box::new(move |q| {
            let f = f.take().unwrap();
            _ = done.send(catch_unwind(AssertUnwindSafe(|| f(&mut q.at(id).unwrap()))));
        });
        let job = Message::from_value(Kind::PC_PROTO, Mutex::new(job));
        self.stream.try_send(job).unwrap();
        let outcome = outcome.try_recv().expect("the hand was not called");
        outcome.unwrap_or_else(|panic| resume_unwind(panic))
    }

    /// Runs `hook` inside the procedure that logs `event`, such as `A.wsrv` or `b.wput x`.
    pub(super) fn hook(&self, event: &str, hook: impl FnMut(&mut Queue) + Send + 'static) {
        let mut shared = self.shared.lock().unwrap();
        shared.hooks.insert(event.into(), Box::new(hook));
    }

    /// The procedures called since the last time, joined by commas. One with a hook also logs
    /// `return`.
    pub(super) fn log(&self) -> String {
        std::mem::take(&mut self.shared.lock().unwrap().log).join(", ")
    }
}

pub(super) fn data(text: &str) -> Message {
    Message::from(text)
}

pub(super) fn banded(text: &str, band: u8) -> Message {
    data(text).with_band(band)
}

pub(super) fn urgent(text: &str) -> Message {
    data(text).with_kind(Kind::PC_PROTO)
}

pub(super) fn sized(len: usize, band: u8) -> Message {
    Message::from(vec![b'x'; len]).with_band(band)
}

/// The text of each queued message, from the front.
pub(super) fn contents(q: &Queue) -> String {
    q.iter().map(text).collect::<Vec<_>>().join(" ")
}

pub(super) fn text(msg: &Message) -> String {
    String::from_utf8_lossy(&msg.to_vec()).into_owned()
}

/// Runs the closures that [`Rig::at`] sends.
struct Hand;

impl Module for Hand {
    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        match msg.value::<Mutex<Hook>>() {
            Some(job) => job.lock().unwrap()(q),
            None => q.put_next(msg),
        }
    }
}

struct Probe(char, Arc<Mutex<Shared>>);

impl Probe {
    fn note(&self, q: &mut Queue, what: &str) {
        let side = if q.side() == Side::Read { 'r' } else { 'w' };
        let event = format!("{}.{side}{what}", self.0);
        let mut shared = self.1.lock().unwrap();
        shared.log.push(event.clone());
        let hook = shared.hooks.remove(&event);
        drop(shared);
        if let Some(mut hook) = hook {
            hook(q);
            let mut shared = self.1.lock().unwrap();
            shared.log.push("return".into());
            shared.hooks.insert(event, hook);
        }
    }
}

impl Module for Probe {
    fn name(&self) -> Cow<'static, str> {
        self.0.to_string().into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        self.1.lock().unwrap().ids.insert(self.0, q.id());
        q.set_water_marks(0, 100, 20);
        q.other().set_water_marks(0, 100, 20);
        Poll::Ready(Ok(()))
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        self.write_put(q, msg);
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        self.note(q, &format!("put {}", text(&msg)));
        q.put_next(msg);
    }
}

struct Served(Probe);

impl Module for Served {
    fn name(&self) -> Cow<'static, str> {
        self.0.name()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        self.0.open(q)
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        self.write_put(q, msg);
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        self.0.note(q, &format!("put {}", text(&msg)));
        q.enqueue(msg);
    }

    fn read_service(&mut self, q: &mut Queue) {
        self.0.note(q, "srv");
    }

    fn write_service(&mut self, q: &mut Queue) {
        self.0.note(q, "srv");
    }
}
