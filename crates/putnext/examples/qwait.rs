//! A module whose `open` asks the driver a question and waits for the answer, as in the manual page
//! for `qwait`: `cargo run --example qwait`.

use std::task::Poll;

use putnext::{Kind, Message, Module, Queue, Result, Side, Stream};

const T_INFO_REQ: u8 = 5;
const T_INFO_ACK: u8 = 16;

/// Learns the transport's largest message, and has the head cut writes to fit.
#[derive(Default)]
struct Fitter {
    asked: bool,
    largest: Option<u8>,
}

impl Module for Fitter {
    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        if !std::mem::replace(&mut self.asked, true) {
            let request = Message::from([T_INFO_REQ]).with_kind(Kind::PC_PROTO);
            q.on(Side::Write).put_next(request);
        }
        // This is qwait: open is called again once another procedure has run. If the push is
        // cancelled or times out, it is undone.
        let Some(largest) = self.largest else {
            return Poll::Pending;
        };
        q.on(Side::Write).set_packet_sizes(0, Some(largest.into()));
        Poll::Ready(Ok(()))
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        match (msg.kind(), msg.chunk()) {
            (Kind::PC_PROTO, &[T_INFO_ACK, largest]) if self.largest.is_none() => {
                self.largest = Some(largest);
            }
            _ => q.put_next(msg),
        }
    }
}

/// Answers the question, and sends data back.
struct Transport;

impl Module for Transport {
    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        match (msg.kind(), msg.chunk()) {
            (Kind::PC_PROTO, [T_INFO_REQ]) => {
                q.reply(Message::from([T_INFO_ACK, 4]).with_kind(Kind::PC_PROTO));
            }
            (Kind::DATA, _) => q.reply(msg),
            _ => q.put_next(msg),
        }
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> std::io::Result<()> {
    let mut stream = Stream::with_driver(Transport);
    stream.push(Fitter::default()).await?;
    tokio::io::AsyncWriteExt::write_all(&mut stream, b"cut to fit").await?;
    for expected in ["cut ", "to f", "it"] {
        let piece = stream.recv().await?.unwrap_or_default();
        assert_eq!(piece, expected);
        println!("{expected:?}");
    }
    Ok(())
}

#[test]
fn the_exchange_completes() {
    main().unwrap();
}
