//! Freezing a stream (Q55), and looking inside one.

use std::time::Duration;

use putnext::modules::Lines;
use putnext::testing::{Bench, every_split};
use putnext::{Kind, Message, Module, Options, Queue};

/// Holds all data, and runs its function at a control message.
struct Editor(fn(&mut Queue));

impl Module for Editor {
    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        if msg.kind() != Kind::CTL {
            return q.enqueue(msg);
        }
        self.0(q);
        while let Some(msg) = q.get() {
            q.put_next(msg);
        }
    }
}

/// Each letter is a message, in band 1 if it is a capital. Returns them as `edit` left them.
fn edited(letters: &str, edit: fn(&mut Queue)) -> String {
    let bench = Bench::new(Editor(edit));
    for letter in letters.bytes() {
        bench.send(Message::from([letter]).with_band(letter.is_ascii_uppercase().into()));
    }
    bench.send(Message::new().with_kind(Kind::CTL));
    assert_eq!(bench.recv(), None);
    assert_eq!(bench.snapshot().memory(), 0);
    String::from_utf8(bench.output_bytes()).unwrap()
}

#[test]
fn a_frozen_queue_can_be_walked_and_edited_with_its_counts_kept() {
    // Q55, Q26
    let after = edited("abxcxA", |q| {
        let mut frozen = q.freeze();
        while let Some(msg) = frozen.current() {
            if *msg == "x" {
                frozen.remove();
                frozen.insert("--".into()).unwrap();
            } else {
                frozen.move_next();
            }
        }
        assert_eq!(frozen.remove(), None);
        frozen.move_prev();
        frozen.move_prev();
        assert_eq!(frozen.remove().unwrap(), "c");
        drop(frozen);
        assert_eq!((q.len(), q.bytes(0), q.bytes(1)), (5, 6, 1));
    });
    assert_eq!(after, "Aab----");
}

#[test]
fn a_cursor_cannot_put_the_bands_out_of_order() {
    // Q24
    let after = edited("Aab", |q| {
        let banded = || Message::from("B").with_band(1);
        let mut frozen = q.freeze();
        frozen.insert("low".into()).unwrap_err();
        frozen.move_next();
        frozen.insert(banded()).unwrap();
        frozen.move_next();
        frozen.insert(banded()).unwrap_err();
    });
    assert_eq!(after, "ABab");
}

#[test]
fn a_snapshot_shows_fill_totals_faults_and_state() {
    let bench = Bench::with_options(Options::new().water_marks(8, 2).count_traffic(true));
    bench.push(Lines::new().max(6)).unwrap();
    bench.feed("too long\nok\n");
    assert_eq!(bench.recv_all(), ["ok"]);
    bench.block();
    ["one", "two", "three"]
        .into_iter()
        .for_each(|msg| bench.send(msg));
    bench.advance(Duration::from_millis(1500));

    let snapshot = bench.snapshot();
    assert_eq!(
        (snapshot.sent, snapshot.received, snapshot.faults.count()),
        (11, 2, 1)
    );
    let (lines, wire) = (&snapshot.stages[1], &snapshot.stages[2]);
    assert_eq!(
        (lines.read.faults, lines.write.messages, wire.write.bytes),
        (1, 1, 8)
    );
    assert_eq!(snapshot.memory(), lines.write.memory + wire.write.memory);

    let table = snapshot.to_string();
    let rows: Vec<Vec<_>> = table
        .lines()
        .map(|row| row.split_whitespace().collect())
        .collect();
    assert_eq!(rows.len(), 7, "{table}");
    assert_eq!(rows[3][..2], ["lines", "read"], "{table}");
    let memory = wire.write.memory.to_string();
    let blocked = [
        "write", "8/8", &memory, "2", "8", "8", "1.500s", "0", "full,", "writer", "waits",
    ];
    assert_eq!(rows[6], blocked, "{table}");
}

#[test]
fn every_split_tries_each_cut_once() {
    let mut seen = Vec::new();
    every_split(
        || putnext::modules::Pass,
        b"abc",
        |bench| {
            seen.push(
                bench
                    .recv_all()
                    .iter()
                    .map(Message::len)
                    .collect::<Vec<_>>(),
            );
        },
    );
    assert_eq!(seen, [vec![3], vec![1, 2], vec![2, 1], vec![1, 1, 1]]);
}
