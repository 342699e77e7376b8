//! What a seed stands for.

use fastrand::Rng;

use super::wire::{self, Coding, Framing, Packing};

/// More than a pipe, a terminal or one of our sockets holds for a reader that has stopped.
const OVERFLOW: usize = 400_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Medium {
    Tcp,
    TcpListen,
    Unix,
    Pipe,
    File,
    Terminal,
    Child,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fault {
    None,
    /// The source resets its socket, is unplugged or, as a child, fails.
    SourceDies,
    /// It ends inside a frame, or inside compressed data.
    SourceTruncates,
    /// It sends more behind zlib's end marker, and someone tries to pop zlib.
    SourceGoesOn,
    /// These two last until `--idle` runs out.
    SourceStalls,
    SinkStalls,
    SinkDies,
    Terminate,
    TerminateTwice,
    Hangup,
    Kill,
    FewDescriptors,
}

/// How the sink reads. None of these is a fault.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Reader {
    Prompt,
    Slow,
    /// It stops after its first read, until the fault is over.
    Held,
    /// It is busy for a while, and then says a word before it reads.
    Talkative,
}

/// A system call that a sandbox refuses. None of these is a fault.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Denial {
    Netlink,
    Splice,
    OutputQueue,
}

#[derive(Debug)]
pub(super) struct Scenario {
    pub seed: u64,
    pub source: (Medium, Coding),
    pub sink: (Medium, Coding),
    /// The modules of a TCP connection between two relays, if there are two: the caller's, and the
    /// listener's.
    pub tunnel: Option<[String; 2]>,
    /// The sink's relay looks at its caller's first bytes, with `--route`.
    pub is_routed: bool,
    /// The relay that gets signals and `ctl` requests.
    pub target: usize,
    /// The source is on each relay's right.
    pub is_mirrored: bool,
    /// The relay is a listener that outlives the connection.
    pub serves_many: bool,
    pub len: usize,
    pub fault: Fault,
    /// How far through the data the fault comes, from 0 to 1.
    pub point: f64,
    /// It may come before the connection has carried anything.
    pub is_early: bool,
    pub reader: Reader,
    pub denial: Option<Denial>,
    /// A module that changes no byte, to be pushed at the point, and perhaps popped.
    pub push: Option<&'static str>,
}

impl Medium {
    pub(super) fn is_tcp(self) -> bool {
        matches!(self, Self::Tcp | Self::TcpListen)
    }
}

impl Fault {
    pub(super) fn is_request_to_stop(self) -> bool {
        matches!(self, Self::Terminate | Self::TerminateTwice | Self::Hangup)
    }
}

impl Scenario {
    pub(super) fn new(seed: u64) -> Self {
        // Neighbouring seeds give this generator similar beginnings.
        let mut rng = Rng::with_seed(seed).fork();
        let fault = pick(&mut rng, &FAULTS);
        loop {
            let scenario = Self::draw(seed, fault, &mut rng);
            if scenario.is_possible() {
                return scenario.with_preambles(&mut rng);
            }
        }
    }

    /// A signal to the relay that reads a file cuts that file. Any other source is just stopped.
    pub(super) fn stops_cleanly(&self) -> bool {
        self.fault.is_request_to_stop() && (self.source.0 != Medium::File || self.target > 0)
    }

    /// What the sink sends back once it has had the end, if both ends are sockets.
    pub(super) fn reply(&self) -> Option<&'static [Vec<u8>]> {
        let is_socket = |medium: Medium| medium.is_tcp() || medium == Medium::Unix;
        let is_two_way = is_socket(self.source.0) && is_socket(self.sink.0);
        (is_two_way && self.fault == Fault::None).then(|| wire::lines(1 + self.len / 3))
    }

    pub(super) fn source_side(&self) -> &'static str {
        if self.is_mirrored { "right" } else { "left" }
    }

    pub(super) fn sink_side(&self) -> &'static str {
        if self.is_mirrored { "left" } else { "right" }
    }

    fn with_preambles(mut self, rng: &mut Rng) -> Self {
        if let Some(ends) = &mut self.tunnel {
            let (proxy, start) = (pick(rng, &PROXIES), pick(rng, &STARTS));
            for (end, modules) in ends.iter_mut().enumerate() {
                if !modules.contains("start=") {
                    *modules = modules.replace("+TLS", start[end]);
                }
                modules.insert_str(0, proxy[end]);
            }
        }
        let has_caller = self.tunnel.is_some() || self.source.0 == Medium::TcpListen;
        self.is_routed = has_caller && self.sink.0 != Medium::TcpListen && rng.u8(..3) == 0;
        self
    }

    fn draw(seed: u64, fault: Fault, rng: &mut Rng) -> Self {
        use Medium::*;
        let media = [
            Tcp, Tcp, TcpListen, TcpListen, Unix, Pipe, File, File, Terminal, Child,
        ];
        let is_framed = rng.u8(..3) == 0;
        let mut end = || {
            let framing = is_framed.then(|| pick(rng, &[Framing::Lines, Framing::Len]));
            let packing = pick(rng, &[Packing::Gzip, Packing::Zlib]);
            let packing = (rng.u8(..4) == 0).then_some(packing);
            (pick(rng, &media), Coding { framing, packing })
        };
        let (source, sink) = (end(), end());
        let tunnel = (rng.u8(..5) == 0).then(|| tunnel(rng, is_framed));
        let tunnel = tunnel.map(|modules| [modules.clone(), modules]);
        let most = pick(rng, &[1000, 1000, 30_000, 30_000, 150_000, 600_000]);
        let readers = [Reader::Prompt, Reader::Slow, Reader::Held];
        let is_plain = sink.0.is_tcp() && sink.1 == Coding::default() && tunnel.is_none();
        let is_one_way = matches!(source.0, File | Pipe);
        let reader = match fault == Fault::None && is_plain && is_one_way {
            true => Reader::Talkative,
            false => pick(rng, &readers),
        };
        let overflows = matches!(fault, Fault::SinkDies | Fault::SinkStalls)
            || reader == Reader::Talkative
            || (source.0 == File && reader == Reader::Held);
        let denials = [Denial::Netlink, Denial::Splice, Denial::OutputQueue];
        let modules = ["pass", "rate,bytes=50M", "pass,hiwat=1k"];
        Self {
            seed,
            source,
            sink,
            target: usize::from(tunnel.is_some() && rng.bool()),
            is_mirrored: rng.bool(),
            serves_many: rng.u8(..4) == 0,
            len: match source.0 {
                Terminal => rng.usize(300..2000),
                _ => rng.usize(300..most) + usize::from(overflows) * OVERFLOW,
            },
            fault,
            point: rng.f64(),
            // A terminal that went before it was opened would leave its name to someone else.
            is_early: tunnel.is_none() && source.0 != Terminal && rng.u8(..8) == 0,
            tunnel,
            is_routed: false,
            reader,
            denial: rng.bool().then(|| pick(rng, &denials)),
            push: (rng.u8(..3) == 0).then(|| pick(rng, &modules)),
        }
    }

    fn is_possible(&self) -> bool {
        use Medium::*;
        let ((source, coding), (sink, _)) = (self.source, self.sink);
        let can_happen = match self.fault {
            Fault::SourceDies => source.is_tcp() || matches!(source, Terminal | Child),
            Fault::SourceTruncates => {
                coding.packing.is_some() || coding.framing == Some(Framing::Len)
            }
            Fault::SourceGoesOn => coding.packing == Some(Packing::Zlib) && sink != Terminal,
            Fault::SourceStalls => source != File && self.tunnel.is_none(),
            Fault::SinkStalls => !matches!(sink, File | Child),
            Fault::SinkDies => sink != File,
            Fault::FewDescriptors => self.tunnel.is_none(),
            _ => true,
        };
        let is_signal = self.fault.is_request_to_stop() || self.fault == Fault::Kill;
        // A terminal never ends by itself.
        let ends = source != Terminal
            || matches!(self.fault, Fault::SourceDies | Fault::SourceStalls)
            || (is_signal && self.tunnel.is_none());
        let can_serve_many = (source == TcpListen || sink == TcpListen)
            && (source != Pipe && source != Terminal)
            && (sink.is_tcp() || sink == Unix)
            && self.tunnel.is_none()
            && !self.is_early
            && !is_signal
            && !matches!(
                self.fault,
                Fault::FewDescriptors | Fault::SinkStalls | Fault::SourceStalls
            );
        // A relay that fails to accept goes on listening.
        let may_starve = self.fault == Fault::FewDescriptors && [source, sink].contains(&TcpListen);
        can_happen && ends && !may_starve && (can_serve_many || !self.serves_many)
    }
}

const FAULTS: [Fault; 18] = [
    Fault::None,
    Fault::None,
    Fault::None,
    Fault::None,
    Fault::SourceDies,
    Fault::SourceDies,
    Fault::SourceTruncates,
    Fault::SourceGoesOn,
    Fault::SourceStalls,
    Fault::SinkStalls,
    Fault::SinkDies,
    Fault::SinkDies,
    Fault::Terminate,
    Fault::Terminate,
    Fault::TerminateTwice,
    Fault::Hangup,
    Fault::Kill,
    Fault::FewDescriptors,
];

/// The caller's modules and the listener's, where `chat` plays the proxy.
const PROXIES: [[&str; 2]; 4] = [
    ["", ""],
    ["", ""],
    [
        "+connect,to=127.0.0.1:1",
        r"+chat,expect=\r\n\r\n+chat,send='HTTP/1.1 200 OK\r\n\r\n'",
    ],
    [
        "+socks,to=127.0.0.1:1",
        concat!(
            r"+chat,expect=\x05\x01\x00+chat,send=\x05\x00,expect=\x7f\x00\x00\x01\x00\x01",
            r"+chat,send=\x05\x00\x00\x03\x01a\x00\x02",
        ),
    ],
];

/// Likewise, where it plays a mail server, and takes the greeting that `start` makes.
const STARTS: [[&str; 2]; 5] = [
    ["+TLS", "+TLS"],
    ["+TLS", "+TLS"],
    [
        r"+TLS,start=smtp+chat,expect=\n",
        r"+TLS,start=smtp+chat,send=220\r\n",
    ],
    [
        r"+TLS,start=imap+chat,expect=\n",
        r"+chat,send='* OK\r\n',expect=\n+chat,send='a OK\r\n'+TLS",
    ],
    [
        r"+TLS,start=pop3+chat,expect=\n",
        r"+chat,send=\x2bOK\r\n,expect=\n+chat,send=\x2bOK\r\n+TLS",
    ],
];

/// `TLS` stands for that module with its certificates.
fn tunnel(rng: &mut Rng, is_framed: bool) -> String {
    let framers = ["+len", "+slip", "+cobs+crc", "+hdlc", "+len,size=varint"];
    let layers = [
        pick(rng, &["", "", "", r"+chat,send=hi\r,expect=hi\r"]),
        pick(rng, &["", "", "+TLS", "+TLS,start=postgres"]),
        pick(rng, &["", "", "+ws", "+ws,deflate"]),
        pick(rng, &["", "+yamux"]),
        pick(rng, &["", "", "+gzip,level=0", "+deflate,level=0"]),
        if is_framed { pick(rng, &framers) } else { "" },
    ];
    layers.concat()
}

fn pick<T: Copy>(rng: &mut Rng, items: &[T]) -> T {
    items[rng.usize(..items.len())]
}
