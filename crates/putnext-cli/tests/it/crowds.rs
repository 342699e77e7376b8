//! An ordinary caller among hostile ones. `scripts/long-checks hostile` does this at scale.

use std::io::{Read, Write};

use flate2::Compression;
use flate2::write::{GzEncoder, ZlibEncoder};

use crate::support::*;

// G16
#[test]
fn bombs_are_failed_within_the_limit_while_an_ordinary_caller_is_served() {
    let mut bomb = ZlibEncoder::new(Vec::new(), Compression::new(2));
    bomb.write_all(&vec![b'x'; 15 << 20])
        .and_then(|()| bomb.flush())
        .unwrap();
    let (mut running, address) = listen(&["--memory=24M", "tcp-listen:0+zlib+lines", "echo"]);
    let socket = connect(&address);
    let mut requests = ZlibEncoder::new(&socket, Compression::fast());
    let mut replies = flate2::read::ZlibDecoder::new(&socket);
    let mut bombers = Vec::from_iter((0..40).map(|_| connect(&address)));
    let at_rest = running.peak_mib();
    for bomber in &mut bombers {
        _ = bomber.write_all(bomb.get_ref());
    }
    // One may fit.
    eventually(|| {
        requests
            .write_all(b"ping\n")
            .and_then(|()| requests.flush())
            .unwrap();
        replies.read_exact(&mut [0; 5]).unwrap();
        bombers.retain(|it| !is_ready(it, PollFlags::IN, std::time::Duration::ZERO));
        (bombers.len() <= 1).then_some(())
    });
    running.line_with("memory budget");
    // A frame that grows is copied, and for that moment there are two of it.
    let grown = running.peak_mib() - at_rest;
    assert!(grown < 24.0 + 16.0, "{grown} MiB");
}

// G16
#[test]
fn a_deaf_caller_that_the_limit_puts_out_is_not_waited_for() {
    let (mut running, address) = listen(&["--memory=1M", "tcp-listen:0+len", "echo"]);
    let frames = [&1000_u32.to_be_bytes()[..], &[0; 1000]]
        .concat()
        .repeat(100);
    for _ in 0..12 {
        let (mut deaf, frames) = (connect(&address), frames.clone());
        std::thread::spawn(move || while deaf.write_all(&frames).is_ok() {});
    }
    // A relay that waited would give the cause first, and count the loss once it had given up.
    let line = running.line_with("memory budget");
    assert!(line.contains("not delivered"), "{line}");
    let sides = line.matches("left: ").chain(line.matches("right: "));
    assert_eq!(sides.count(), 1, "{line}");
}

#[test]
fn others_are_served_on_the_same_thread_while_one_sends_millions_of_bad_frames() {
    let gzip = |bytes: &[u8]| {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::new(2));
        encoder
            .write_all(bytes)
            .and_then(|()| encoder.finish())
            .unwrap()
    };
    let folder = Folder::new();
    let control = folder.path("ctl");
    let stacks = ["tcp-listen:0+gzip+slip", "echo"];
    let (_running, address) =
        listen(&[&["--threads=1", "--control", &control], &stacks[..]].concat());
    let mut hostile = connect(&address);
    hostile
        .write_all(&gzip(&b"\xdbx\xc0".repeat(500_000)).repeat(16))
        .unwrap();
    let faults = || {
        let listing = run(&["ctl", &control, "list", "--json"], b"").output();
        serde_json::from_slice::<serde_json::Value>(&listing).unwrap()[0]["left"]["faults"].as_u64()
    };
    eventually(|| faults().filter(|&count| count > 0));
    let mut reply = Vec::new();
    let answer = ask(&address, &gzip(b"ping\xc0"));
    flate2::read::GzDecoder::new(&*answer)
        .read_to_end(&mut reply)
        .unwrap();
    assert!(reply.ends_with(b"ping\xc0"));
    assert!(faults() < Some(8_000_000), "it waited for them all");
}
