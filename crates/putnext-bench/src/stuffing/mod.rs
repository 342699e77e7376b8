//! SLIP, HDLC and COBS on random frames, against `slip-codec`, `hdlc` and `corncobs`.
//!
//! The peers are bare functions, so putnext enters twice: its codec alone, and a whole stream, which
//! also pays for a message, a lock and flow control for each frame.

mod checked;

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytes::Bytes;
use crc::{CRC_16_IBM_SDLC, Crc, Table};
use putnext::modules::{Cobs, Hdlc, Slip};
use putnext::testing::{Bench, Sim};
use putnext::{Codec, Input, Message, Result, driver::Null};

use crate::race::{Race, megabytes_per_second};

/// Too much for a branch predictor to learn.
const TOTAL: usize = 4 << 20;
const BLOCK: usize = 64 * 1024;

static FCS: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_IBM_SDLC);

/// Takes each frame that an entrant makes.
type Sink<'a> = &'a mut dyn FnMut(&[u8]);
/// Encodes frames of the given size, or decodes a run of them.
type PeerEncode = fn(&[u8], usize, Sink);
type PeerDecode = fn(&[u8], Sink);
type Peer = (&'static str, PeerEncode, PeerDecode);

pub(crate) fn run() {
    let slip: Peer = ("slip-codec", slip_encode, slip_decode);
    let hdlc: Peer = ("hdlc, with no checksum", hdlc_encode, hdlc_decode);
    let checked_hdlc: Peer = ("hdlc and crc", checked_hdlc_encode, checked_hdlc_decode);
    let cobs: Peer = ("corncobs", cobs_encode, cobs_decode);
    let mut data = vec![0; TOTAL];
    fastrand::Rng::with_seed(1).fill(&mut data);
    for size in [256, 1500] {
        let data = &data[..TOTAL / size * size];
        races("SLIP", Slip::new(), slip, data, size);
        // The peer escapes no control characters.
        races("HDLC", Hdlc::new(), hdlc, data, size);
        races(
            "HDLC, each with its checksum",
            Hdlc::new(),
            checked_hdlc,
            data,
            size,
        );
        races("COBS", Cobs::new(), cobs, data, size);
    }
    checked::run(&data);
    // Zeros are rare in random bytes, but not in the numbers and structures that COBS often carries.
    data.iter_mut()
        .filter(|byte| **byte < 32)
        .for_each(|byte| *byte = 0);
    races("COBS with one zero in 8", Cobs::new(), cobs, &data, 256);
}

fn races<C: Codec + Clone>(format: &str, codec: C, peer: Peer, data: &[u8], size: usize) {
    let (name, peer_encode, peer_decode) = peer;
    let ours = Bytes::from(collect(|sink| encode(codec.clone(), data, size, sink)));
    let theirs = collect(|sink| peer_encode(data, size, sink));
    assert!(collect(|sink| receive(codec.clone(), &ours, sink)) == data);
    assert!(collect(|sink| peer_decode(&theirs, sink)) == data);
    let bench = Bench::new(codec.clone().framer());
    data.chunks(size).for_each(|frame| bench.send(frame));
    assert!(bench.output_bytes() == ours);

    let time = |expected: usize, work: &dyn Fn(Sink)| {
        let mut made = 0;
        let rate = megabytes_per_second(data.len(), || {
            work(&mut |frame| made += black_box(frame).len())
        });
        assert_eq!(made, expected);
        rate
    };
    let race =
        |verb| Race::new(format!("{format}: {verb} frames of {size} bytes"), "MB/s").rounds(25);
    race("encoding")
        .enter("putnext's codec", || {
            time(ours.len(), &|sink| encode(codec.clone(), data, size, sink))
        })
        .enter(name, || {
            time(theirs.len(), &|sink| peer_encode(data, size, sink))
        })
        .enter("putnext's stream", || {
            megabytes_per_second(data.len(), || send(codec.clone(), data, size))
        })
        .enter("memcpy (floor)", || {
            time(data.len(), &|sink| copy(data, size, sink))
        })
        .run();
    race("decoding")
        .enter("putnext's codec", || {
            megabytes_per_second(data.len(), || {
                assert_eq!(decode(codec.clone(), &ours), data.len())
            })
        })
        .enter(name, || {
            time(data.len(), &|sink| peer_decode(&theirs, sink))
        })
        .enter("putnext's stream", || {
            time(data.len(), &|sink| receive(codec.clone(), &ours, sink))
        })
        .run();
}

fn collect(work: impl FnOnce(Sink)) -> Vec<u8> {
    let mut all = Vec::new();
    work(&mut |frame| all.extend_from_slice(frame));
    all
}

fn encode(mut codec: impl Codec, data: &[u8], size: usize, sink: Sink) {
    let mut out = vec![0; 4 * size];
    for frame in data.chunks(size) {
        let len = codec.encode_into(frame, &mut out).unwrap();
        sink(&out[..len]);
    }
}

/// Counts the bytes decoded, each frame into a new message.
fn decode(codec: impl Codec, wire: &Bytes) -> usize {
    /// Only a framer can make a codec's input, so this runs inside one and keeps every frame from it.
    struct Tally<C>(C, Arc<AtomicUsize>);

    impl<C: Codec> Codec for Tally<C> {
        fn decode(&mut self, input: &mut Input) -> Result<Option<Message>> {
            let mut bytes = 0;
            while let Some(frame) = self.0.decode(input)? {
                bytes += black_box(&frame).len();
            }
            self.1.fetch_add(bytes, Relaxed);
            Ok(None)
        }

        fn encode(&mut self, msg: Message) -> Result<Message> {
            self.0.encode(msg)
        }
    }

    let total = Arc::new(AtomicUsize::new(0));
    receive(Tally(codec, total.clone()), wire, &mut |_| {});
    total.load(Relaxed)
}

fn send(codec: impl Codec, data: &[u8], size: usize) {
    let sim = Sim::new();
    let stream = sim.open(Null);
    sim.block_on(async {
        stream.push(codec.framer()).await.unwrap();
        for frame in data.chunks(size) {
            stream.send(frame).await.unwrap();
        }
        stream.close().await.unwrap();
    });
}

fn receive(codec: impl Codec, wire: &Bytes, sink: Sink) {
    let bench = Bench::new(codec.framer());
    for block in wire.chunks(BLOCK) {
        bench.wire().feed(wire.slice_ref(block));
    }
    bench.feed_end();
    bench.sim().block_on(async {
        while let Some(frame) = bench.stream().recv().await.unwrap() {
            sink(frame.chunk());
        }
    });
}

fn copy(data: &[u8], size: usize, sink: Sink) {
    let mut out = vec![0; size];
    for frame in data.chunks(size) {
        out.copy_from_slice(frame);
        sink(&out);
    }
}

fn slip_encode(data: &[u8], size: usize, sink: Sink) {
    let (mut encoder, mut out) = (slip_codec::SlipEncoder::new(false), Vec::new());
    for frame in data.chunks(size) {
        out.clear();
        encoder.encode(frame, &mut out).unwrap();
        sink(&out);
    }
}

fn slip_decode(mut wire: &[u8], sink: Sink) {
    let (mut decoder, mut out) = (slip_codec::SlipDecoder::new(), Vec::new());
    while !wire.is_empty() {
        out.clear();
        decoder.decode(&mut wire, &mut out).unwrap();
        sink(&out);
    }
}

fn hdlc_encode(data: &[u8], size: usize, sink: Sink) {
    for frame in data.chunks(size) {
        sink(&hdlc::encode(frame, hdlc::SpecialChars::default()).unwrap());
    }
}

fn hdlc_decode(mut wire: &[u8], sink: Sink) {
    while let [_, rest @ ..] = wire {
        let frame;
        (frame, wire) = wire.split_at(memchr::memchr(0x7e, rest).unwrap() + 2);
        sink(&hdlc::decode(frame, hdlc::SpecialChars::default()).unwrap());
    }
}

fn checked_hdlc_encode(data: &[u8], size: usize, sink: Sink) {
    let mut checked = Vec::new();
    for frame in data.chunks(size) {
        checked.clear();
        checked.extend_from_slice(frame);
        checked.extend(FCS.checksum(frame).to_le_bytes());
        hdlc_encode(&checked, checked.len(), sink);
    }
}

fn checked_hdlc_decode(wire: &[u8], sink: Sink) {
    hdlc_decode(wire, &mut |frame| {
        let (data, sum) = frame.split_last_chunk().unwrap();
        assert_eq!(FCS.checksum(data).to_le_bytes(), *sum);
        sink(data);
    });
}

fn cobs_encode(data: &[u8], size: usize, sink: Sink) {
    let mut out = vec![0; corncobs::max_encoded_len(size)];
    for frame in data.chunks(size) {
        let len = corncobs::encode_buf(frame, &mut out);
        sink(&out[..len]);
    }
}

fn cobs_decode(mut wire: &[u8], sink: Sink) {
    let mut out = [0; 2048];
    while let Some(end) = memchr::memchr(0, wire) {
        let len = corncobs::decode_buf(&wire[..=end], &mut out).unwrap();
        sink(&out[..len]);
        wire = &wire[end + 1..];
    }
}
