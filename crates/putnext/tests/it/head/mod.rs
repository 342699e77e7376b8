//! The stream head, as Rust sees it. The classic form of each rule is tested from C.

mod blocking;
mod control;
mod devices;
mod input;
mod ioctls;
mod log;
mod pipes;

use std::sync::{Arc, Mutex};

use putnext::{Engine, Ioctl, IoctlCall, Message, Module, Options, Queue, Stream};
use tokio::io::AsyncReadExt;

/// A driver that keeps what is written, and sends up what it is told to.
#[derive(Clone, Default)]
struct Probe(Arc<Mutex<Vec<Message>>>);

struct Inject(Vec<Message>);

impl Ioctl for Inject {
    type Reply = ();
}

impl Module for Probe {
    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        match IoctlCall::<Inject>::try_from(msg) {
            Ok(call) => {
                call.0.iter().for_each(|msg| q.reply(msg.clone()));
                call.answer(q, Ok(()));
            }
            Err(msg) => {
                self.0.lock().unwrap().push(msg.clone());
                q.put_next(msg);
            }
        }
    }
}

impl Probe {
    fn open() -> (Stream, Self) {
        let probe = Self::default();
        (Engine::new().stream(probe.clone(), Options::new()), probe)
    }

    fn written(&self) -> Vec<Message> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

async fn inject<const N: usize>(stream: &Stream, messages: [Message; N]) {
    stream.ioctl(Inject(messages.into())).await.unwrap();
}

/// One read into a buffer of this size.
async fn read(stream: &Stream, size: usize) -> String {
    let mut buf = vec![0; size];
    let len = stream.clone().read(&mut buf).await.unwrap();
    String::from_utf8_lossy(&buf[..len]).into()
}

async fn stalls(future: impl Future) -> bool {
    let limit = std::time::Duration::from_secs(1);
    tokio::time::timeout(limit, future).await.is_err()
}
