//! A reliable sender over a link that loses a fifth of its packets, each way.
//!
//! As in TCP, the queue is the retransmission buffer: `copy` sends bytes and leaves them queued,
//! and `discard` drops them once they are acknowledged, which lets the application write more.

use std::io::Write;
use std::thread;

use putnext_qio::{Message, Queue};

const SEGMENT: usize = 500;
const WINDOW: usize = 8 * SEGMENT;

fn main() {
    let text: Vec<u8> = (0..20_000)
        .flat_map(|n| format!("{n}\n").into_bytes())
        .collect();
    let unacknowledged = Queue::new(4 * WINDOW);
    let mut socket = unacknowledged.writer();
    let to_send = text.clone();
    thread::spawn(move || {
        to_send
            .chunks(1000)
            .try_for_each(|chunk| socket.write_all(chunk))
    });

    let mut link = fastrand::Rng::with_seed(9);
    let mut arrives = || link.u8(..5) != 0;
    let mut receiver = Receiver::default();
    let (mut acknowledged, mut packets) = (0, 0);

    // Each pass is one round trip. Whatever it does not get acknowledged goes again in the next.
    while !unacknowledged.is_finished() {
        let mut latest = acknowledged;
        for offset in (0..WINDOW.min(unacknowledged.len())).step_by(SEGMENT) {
            let mut packet = unacknowledged.copy(offset, SEGMENT);
            packet.prepend(&(acknowledged + offset).to_be_bytes());
            packets += 1;
            if arrives() {
                let acknowledgement = receiver.accept(packet);
                if arrives() {
                    latest = acknowledgement;
                }
            }
        }
        acknowledged += unacknowledged.discard(latest - acknowledged);
        thread::yield_now();
    }

    assert!(receiver.bytes == text);
    println!("{acknowledged} bytes arrived intact, in {packets} packets");
}

#[derive(Default)]
struct Receiver {
    bytes: Vec<u8>,
}

impl Receiver {
    /// Keeps what is new and in order, and returns how many bytes it has.
    fn accept(&mut self, mut packet: Message) -> usize {
        let mut header = [0; size_of::<usize>()];
        packet.advance(packet.copy_to(0, &mut header));
        if let Some(known) = self.bytes.len().checked_sub(usize::from_be_bytes(header)) {
            self.bytes.extend(packet.chunk().iter().skip(known));
        }
        self.bytes.len()
    }
}
