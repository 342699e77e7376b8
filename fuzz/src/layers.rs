//! PROXY, compression, TLS and yamux.

use std::pin::pin;
use std::sync::LazyLock;
use std::task::Poll;

use putnext::modules::{
    Compression, GetProxyHeader, Proxy, TlsClient, TlsOptions, TlsServer, Yamux,
};
use putnext::testing::{Bench, Sim};
use putnext::{Options, YamuxSession};

use crate::rig::{Case, Reading, fed, kind_of, send_all};

/// What follows a protocol's end marker, and must survive its pop. It looks like more of each.
const PLAIN: &[u8] = b"\x17\x03\x03\0\x01\x1f\x8b plain";

pub fn proxy(input: &[u8]) {
    let read = |pieces: &[&[u8]]| {
        let bench = fed(pieces);
        let header = bench
            .push(Proxy::new())
            .and_then(|()| bench.ioctl(GetProxyHeader));
        (header.map_err(|error| kind_of(&error)), bench.recv_bytes())
    };
    let case = Case::new(input);
    let [whole, cut] = case.whole_and_cut().map(|pieces| read(&pieces));
    assert_eq!(whole, cut);
    let (Ok(header), rest) = &whole else {
        return assert_eq!(whole.1, case.data);
    };
    assert!(rest.len() < case.data.len() && case.data.ends_with(rest));

    let sent = Bench::new(Proxy::send(header.clone())).output_bytes();
    let (again, rest) = read(&[&sent, PLAIN]);
    let again = again.unwrap();
    assert_eq!(
        (again.client(), again.server()),
        (header.client(), header.server())
    );
    assert_eq!(rest, PLAIN);
}

pub fn compression(input: &[u8]) {
    let case = Case::new(input);
    let [format, level] = case.settings;
    let make = |single| match format % 3 {
        0 => Compression::gzip().single(single),
        1 => Compression::zlib(),
        _ => Compression::deflate(),
    };
    if case.is_payload() {
        return round_trip(&case, make(true).level(u32::from(level % 10)), make(true));
    }
    let [whole, cut] = case.whole_and_cut().map(|pieces| {
        let bench = fed(&pieces);
        bench.push(make(format & 4 != 0)).unwrap();
        Reading::of(&bench)
    });
    // How much comes out ahead of damage, or of our limit, may vary.
    let [a, b] = [&whole, &cut].map(Reading::bytes);
    assert!(a.starts_with(&b) || b.starts_with(&a));
    if whole.end.is_some() && cut.end.is_some() {
        assert_eq!(whole.end, cut.end);
        assert!(a == b || whole.end != Some(Ok(())));
    }
}

fn round_trip(case: &Case, encoder: Compression, decoder: Compression) {
    let sender = Bench::new(encoder);
    // A few, since each costs a flush.
    let thirds: Vec<_> = case.data.chunks(case.data.len() / 3 + 1).collect();
    send_all(sender.sim(), sender.stream(), &thirds);
    sender.sim().block_on(sender.stream().finish()).unwrap();
    let receiver = fed(&case.cut(&[&sender.output_bytes(), PLAIN].concat()));
    receiver.push(decoder).unwrap();
    assert_eq!(receiver.recv_bytes(), case.data);
    receiver.pop().unwrap();
    assert_eq!(receiver.recv_bytes(), PLAIN);
}

pub fn tls(input: &[u8]) {
    static ENDS: LazyLock<(TlsClient, TlsServer)> = LazyLock::new(|| {
        let made = rcgen::generate_simple_self_signed(["test".into()]).unwrap();
        let server = TlsOptions::new().identity(made.cert.pem(), made.signing_key.serialize_pem());
        (
            TlsOptions::new().verify(false).client().unwrap(),
            server.server().unwrap(),
        )
    });
    let (client, server) = (
        || ENDS.0.module("test").unwrap(),
        || ENDS.1.module().unwrap(),
    );
    let case = Case::new(input);
    let [mode, place] = case.settings;
    if !case.is_payload() {
        let [whole, cut] = case.whole_and_cut().map(|pieces| {
            let module = if mode & 1 == 0 { server() } else { client() };
            kind_of(
                &fed(&pieces)
                    .push(module)
                    .expect_err("nobody can replay a handshake"),
            )
        });
        return assert_eq!(whole, cut);
    }

    let sim = Sim::new();
    let [near, far] = [(); 2].map(|()| Bench::in_sim(&sim, Options::new()));
    let carry =
        |bytes: &[u8], to: &Bench| case.cut(bytes).into_iter().for_each(|piece| to.feed(piece));
    let mut pushes = [near.stream().push(client()), far.stream().push(server())]
        .map(|push| Some(Box::pin(push)));
    for _ in 0..4 {
        for push in &mut pushes {
            push.take_if(|push| sim.poll(push.as_mut()).map(Result::unwrap).is_ready());
        }
        carry(&near.output_bytes(), &far);
        carry(&far.output_bytes(), &near);
    }
    assert!(pushes.iter().all(Option::is_none), "the handshake stalled");

    send_all(&sim, near.stream(), &case.cut(case.data));
    sim.block_on(near.stream().finish()).unwrap();
    let mut wire = near.output_bytes();
    let is_damaged = mode & 1 == 1;
    if is_damaged {
        // The input itself goes in among the records.
        let at = usize::from(place) * (wire.len() - 1) / 255;
        wire.splice(at..at, case.data.iter().copied());
    }
    carry(&[&wire, PLAIN].concat(), &far);
    far.feed_end();
    let reading = Reading::of(&far);
    assert!(case.data.starts_with(&reading.bytes()));
    if reading.end.expect("the end never came").is_ok() {
        assert_eq!(reading.bytes(), case.data);
    }
    if !is_damaged {
        sim.block_on(far.stream().finish()).unwrap();
        far.pop().unwrap();
        assert_eq!(far.recv_bytes(), PLAIN);
    }
}

pub fn yamux(input: &[u8]) {
    let case = Case::new(input);
    if !case.is_payload() {
        let [whole, cut] = case
            .whole_and_cut()
            .map(|pieces| channels(&pieces, case.settings[0] & 3));
        return assert_eq!(whole, cut);
    }

    // Three channels take the pieces in turn.
    let sender = Bench::with_options(Options::new());
    let (sim, pieces) = (sender.sim(), case.cut(case.data));
    let client = Yamux::client().keepalive(None);
    let session = sim
        .block_on(YamuxSession::start(sender.stream(), client))
        .unwrap();
    let streams = [(); 3].map(|()| sim.block_on(session.open()).unwrap());
    let mut sent = vec![(Vec::new(), true); 3];
    for (index, &piece) in pieces.iter().enumerate() {
        send_all(sim, &streams[index % 3], &[piece]);
        sent[index % 3].0.extend(piece);
    }
    streams
        .iter()
        .for_each(|stream| sim.block_on(stream.shutdown()).unwrap());
    assert_eq!(channels(&case.cut(&sender.output_bytes()), 0), sent);
}

/// Feeds a server that has opened `own` channels, and gives what each of those and of the peer's
/// holds, and whether it ended cleanly.
fn channels(pieces: &[&[u8]], own: u8) -> Vec<(Vec<u8>, bool)> {
    let bench = Bench::with_options(Options::new());
    let (sim, server) = (bench.sim(), Yamux::server().max_channels(8).keepalive(None));
    let session = sim
        .block_on(YamuxSession::start(bench.stream(), server))
        .unwrap();
    let mut streams: Vec<_> = (0..own)
        .map(|_| sim.block_on(session.open()).unwrap())
        .collect();
    streams
        .iter()
        .for_each(|stream| send_all(sim, stream, &[b"hello"]));
    pieces.iter().for_each(|&piece| bench.feed(piece));
    while let Poll::Ready(Ok(Some(stream))) = sim.poll(pin!(session.accept())) {
        streams.push(stream);
    }
    bench.feed_end();
    let read = |stream| {
        let reading = Reading::of_stream(sim, stream);
        (
            reading.bytes(),
            reading.end.expect("a channel outlived its session").is_ok(),
        )
    };
    streams.iter().map(read).collect()
}
