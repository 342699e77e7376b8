//! `fault`, `trace` and `pcap`.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use putnext::modules::{Fault, Pcap, Sides, Trace};
use putnext::testing::Bench;
use putnext::{Message, Stage};

use super::{ms, warnings};

/// A file that holds so many bytes.
#[derive(Clone)]
struct Disk(Arc<Mutex<Vec<u8>>>, usize);

impl Disk {
    fn new(size: usize) -> Self {
        Self(Arc::default(), size)
    }

    fn contents(&self) -> Vec<u8> {
        self.0.lock().unwrap().clone()
    }
}

impl Write for Disk {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut contents = self.0.lock().unwrap();
        if contents.len() + bytes.len() > self.1 {
            return Err(io::ErrorKind::StorageFull.into());
        }
        contents.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// What comes of sending 1000 messages of 8 zeros.
fn through(module: impl Into<Stage>) -> Vec<Message> {
    let bench = Bench::new(module);
    (0..1000).for_each(|_| bench.send([0; 8]));
    bench.close().unwrap();
    bench.output()
}

#[test]
fn each_fault_happens_about_as_often_as_asked() {
    assert!((700..800).contains(&through(Fault::new().drop(0.25)).len()));
    assert!(through(Fault::new().drop(1.0)).is_empty());

    let flipped = |msg: &Message| {
        msg.chunk()
            .iter()
            .map(|byte| byte.count_ones())
            .sum::<u32>()
    };
    let corrupted = through(Fault::new().corrupt(0.25));
    assert!(corrupted.iter().all(|msg| flipped(msg) <= 1));
    assert!((200..300).contains(&corrupted.iter().map(flipped).sum::<u32>()));

    let pieces = through(Fault::new().split(0.25));
    assert!((1200..1300).contains(&pieces.len()));
    assert_eq!(pieces.iter().map(Message::len).sum::<usize>(), 8000);

    assert_eq!(
        through(Fault::new().drop(1.0).sides(Sides::Read)).len(),
        1000
    );
}

#[test]
fn the_seed_alone_decides_the_faults() {
    let line = |seed| Fault::new().seed(seed).drop(0.1).corrupt(0.5).split(0.5);
    assert!(through(line(1)) == through(line(1).delay(ms(50))));
    assert!(through(line(1)) != through(line(2)));
}

#[test]
fn delayed_messages_keep_their_order_and_the_end_waits_for_them() {
    let bench = Bench::new(Fault::new().delay(ms(100)));
    (0..100).for_each(|n| bench.feed([n]));
    bench.feed_end();
    bench.advance(ms(50));
    let mut got = bench.recv_bytes();
    assert!(got.len() < 50);
    bench.advance(ms(50));
    got.extend(bench.recv_bytes());
    assert_eq!(got, Vec::from_iter(0..100));
    assert_eq!(bench.try_recv().unwrap(), None);
}

#[test]
fn trace_shows_messages_and_ends_with_control_characters_escaped() {
    let disk = Disk::new(usize::MAX);
    let bench = Bench::new(Trace::new().show(6).output(disk.clone()));
    bench.send(Message::from("!").with_band(2));
    bench.advance(ms(1500));
    bench.feed("\x1b[2J\r\nmore");
    bench.feed_end();
    let expected = "\
        trace 0.000000 > 1 byte in band 2 \"!\"\n\
        trace 1.500000 < 10 bytes \"\\x1b[2J\\r\\n\" and 4 more\n\
        trace 1.500000 < end\n";
    assert_eq!(String::from_utf8(disk.contents()).unwrap(), expected);
    assert_eq!(bench.recv_all(), ["\x1b[2J\r\nmore"]);
}

#[test]
fn trace_lines_up_hexadecimal_beside_text() {
    let disk = Disk::new(usize::MAX);
    Bench::new(Trace::new().label("w").hex(true).output(disk.clone())).send("0123456789abcdef\x1b");
    let expected = "w 0.000000 > 17 bytes
  0000  30 31 32 33 34 35 36 37 38 39 61 62 63 64 65 66  0123456789abcdef
  0010  1b                                               .\n";
    assert!(disk.contents().starts_with(expected.as_bytes()));
}

#[test]
fn a_capture_has_each_messages_stream_time_direction_and_bytes() {
    let disk = Disk::new(usize::MAX);
    let capture = Pcap::new(disk.clone()).unwrap().link(9);
    let [first, second] = [capture.clone(), capture].map(Bench::new);
    first.send("abcde");
    first.advance(ms(2));
    first.feed("");
    second.feed(vec![0; 300_000]);

    let contents = disk.contents();
    let words = contents
        .as_chunks()
        .0
        .iter()
        .map(|word| u32::from_le_bytes(*word));
    let (words, mut blocks) = (Vec::from_iter(words), Vec::new());
    let mut rest = &words[..];
    while let [_, len, ..] = *rest {
        let block;
        (block, rest) = rest.split_at(len as usize / 4);
        assert_eq!(block.last(), Some(&len));
        blocks.push(block);
    }
    let [_, interface, _, sent, empty, large] = blocks[..] else {
        panic!("{} blocks", blocks.len());
    };
    assert_eq!(interface, [1, 20, 9, 262_144, 20]);
    // The interface, the lengths kept and seen, and the direction.
    let fields = |block: &[u32]| [block[2], block[5], block[6], block[block.len() - 3]];
    let expected = [[0, 5, 5, 2], [0, 0, 0, 1], [1, 262_144, 300_000, 1]];
    assert_eq!([sent, empty, large].map(fields), expected);
    assert_eq!(sent[7..9], [*b"abcd", *b"e\0\0\0"].map(u32::from_le_bytes));
    assert_eq!(empty[4].wrapping_sub(sent[4]), 2000);
}

#[test]
fn a_full_disk_costs_the_capture_but_no_data() {
    let bench = Bench::new(Pcap::new(Disk::new(100)).unwrap());
    ["one", "two", "three"]
        .into_iter()
        .for_each(|msg| bench.send(msg));
    assert_eq!(bench.output(), ["one", "two", "three"]);
    assert_eq!(warnings(&bench).len(), 1);
    assert_eq!(
        bench.close().unwrap_err().io_kind(),
        io::ErrorKind::StorageFull
    );
}
