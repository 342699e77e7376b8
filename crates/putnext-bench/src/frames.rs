//! Framing, against tokio-util: converting a file, receiving frames, and a round trip.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::{Buf, BufMut, Bytes, BytesMut};
use futures_util::{SinkExt, StreamExt};
use putnext::driver::Io;
use putnext::modules::{Crc, Len, Lines, Pass};
use putnext::{Engine, MemoryBudget, Options, Stream};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf, empty, join, sink};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::codec::{Decoder, Encoder, Framed, FramedRead, FramedWrite, LengthDelimitedCodec};

use crate::race::{Race, megabytes_per_second, nanos_each};

const BUFFER: usize = 64 * 1024;
const LINES: usize = 2_000_000;

pub(crate) fn run() {
    convert_a_file();
    receive_frames();
    round_trip();
}

fn convert_a_file() {
    let mut random = fastrand::Rng::with_seed(1);
    let (mut text, mut frames) = (Vec::new(), Vec::new());
    for _ in 0..LINES {
        let line: Vec<u8> = (0..random.usize(60..100))
            .map(|_| random.u8(b' '..=b'~'))
            .collect();
        text.extend(line.iter().chain(b"\n"));
        frames.extend((line.len() as u32).to_be_bytes().iter().chain(&line));
    }
    let scratch =
        |name| std::env::temp_dir().join(format!("putnext-bench-{}-{name}", std::process::id()));
    let (input, output) = (scratch("lines"), scratch("frames"));
    std::fs::write(&input, &text).unwrap();

    let mut race = Race::new(
        "Lines of about 80 bytes to length-prefixed frames, file to /dev/null",
        "MB/s",
    );
    let entrants = [
        ("putnext", with_putnext::<false, false> as fn(File, File)),
        ("putnext, with `pass` between", with_putnext::<true, false>),
        (
            "the same, under a memory budget",
            with_putnext::<true, true>,
        ),
        ("tokio-util, 64 KiB buffers", with_tokio_util),
        ("memchr loop (floor)", with_memchr),
    ];
    for (name, convert) in entrants {
        let (input, size) = (&input, text.len());
        let convert_to =
            move |path: &Path| convert(File::open(input).unwrap(), File::create(path).unwrap());
        convert_to(&output);
        assert!(std::fs::read(&output).unwrap() == frames, "{name} is wrong");
        race = race.enter(name, move || {
            megabytes_per_second(size, || convert_to(Path::new("/dev/null")))
        });
    }
    race.run();

    let mut race = Race::new("The same, with a CRC-32 on each frame", "MB/s");
    let entrants = [
        ("putnext, through `crc`", with_putnext_crc as fn(File, File)),
        ("tokio-util and crc32fast", with_tokio_util_crc),
    ];
    let outputs = entrants.map(|(_, convert)| {
        convert(File::open(&input).unwrap(), File::create(&output).unwrap());
        std::fs::read(&output).unwrap()
    });
    assert!(outputs[0] == outputs[1] && outputs[0].len() == frames.len() + 4 * LINES);
    for (name, convert) in entrants {
        let files = || {
            (
                File::open(&input).unwrap(),
                File::create("/dev/null").unwrap(),
            )
        };
        let size = text.len();
        race = race.enter(name, move || {
            let (input, output) = files();
            megabytes_per_second(size, || convert(input, output))
        });
    }
    race.run();
    [input, output]
        .into_iter()
        .try_for_each(std::fs::remove_file)
        .unwrap();
}

fn with_putnext_crc(input: File, output: File) {
    crate::runtime().block_on(async {
        let engine = Engine::new();
        let from = engine.stream(Io::new(join(Blocking(input), sink())), Options::new());
        let to = engine.stream(Io::new(join(empty(), Blocking(output))), Options::new());
        from.push(Lines::new()).await.unwrap();
        to.push(Len::new()).await.unwrap();
        to.push(Crc::default()).await.unwrap();
        from.forward_to(&to).await.unwrap();
    });
}

fn with_tokio_util_crc(input: File, output: File) {
    /// Writes each frame, with its length and checksum, straight into the output buffer.
    struct Checked(crc32fast::Hasher);

    impl Encoder<Bytes> for Checked {
        type Error = io::Error;

        fn encode(&mut self, line: Bytes, output: &mut BytesMut) -> io::Result<()> {
            let mut crc = self.0.clone();
            crc.update(&line);
            output.put_u32(line.len() as u32 + 4);
            output.put_slice(&line);
            output.put_u32_le(crc.finalize());
            Ok(())
        }
    }
    convert_with(Checked(crc32fast::Hasher::new()), input, output);
}

/// A module between the framers makes every line a message.
fn with_putnext<const PASS: bool, const BUDGET: bool>(input: File, output: File) {
    crate::runtime().block_on(async {
        let engine = Engine::new();
        let options = match BUDGET {
            true => Options::new().memory_budget(MemoryBudget::new(256 << 20)),
            false => Options::new(),
        };
        let from = engine.stream(Io::new(join(Blocking(input), sink())), options.clone());
        let to = engine.stream(Io::new(join(empty(), Blocking(output))), options);
        from.push(Lines::new()).await.unwrap();
        to.push(Len::new()).await.unwrap();
        if PASS {
            from.push(Pass).await.unwrap();
        }
        from.forward_to(&to).await.unwrap();
    });
}

fn with_tokio_util(input: File, output: File) {
    convert_with(LengthDelimitedCodec::new(), input, output);
}

fn convert_with(encoder: impl Encoder<Bytes, Error = io::Error>, input: File, output: File) {
    crate::runtime().block_on(async {
        let mut lines =
            FramedRead::with_capacity(Blocking(input), ByteLines { scanned: 0 }, BUFFER);
        let mut frames = FramedWrite::with_capacity(Blocking(output), encoder, BUFFER);
        frames.set_backpressure_boundary(BUFFER);
        while let Some(line) = lines.next().await {
            frames.feed(line.unwrap()).await.unwrap();
        }
        SinkExt::<Bytes>::close(&mut frames).await.unwrap();
    });
}

fn with_memchr(mut input: File, mut output: File) {
    let (mut buffer, mut kept, mut frames) = (vec![0; BUFFER], 0, Vec::new());
    while let count @ 1.. = input.read(&mut buffer[kept..]).unwrap() {
        let (filled, mut start) = (kept + count, 0);
        for end in memchr::memchr_iter(b'\n', &buffer[..filled]) {
            frames.extend_from_slice(&((end - start) as u32).to_be_bytes());
            frames.extend_from_slice(&buffer[start..end]);
            start = end + 1;
        }
        output.write_all(&frames).unwrap();
        frames.clear();
        buffer.copy_within(start..filled, 0);
        kept = filled - start;
    }
}

fn receive_frames() {
    let frame = [&80_u32.to_be_bytes()[..], &[7; 80]].concat();
    let wire = Bytes::from(frame.repeat(LINES));
    let source = || join(io::Cursor::new(wire.clone()), sink());
    let runtime = crate::runtime();
    let time = |receive: Pin<Box<dyn Future<Output = usize>>>| {
        nanos_each(LINES, || assert_eq!(runtime.block_on(receive), LINES * 87))
    };
    let with_framed = || {
        let mut framed = Framed::with_capacity(source(), LengthDelimitedCodec::new(), BUFFER);
        time(Box::pin(async move {
            let mut sum = 0;
            while let Some(frame) = framed.next().await {
                let frame = frame.unwrap();
                sum += frame.len() + usize::from(frame[79]);
            }
            sum
        }))
    };
    let one_by_one = |has_module| {
        let source = source();
        time(Box::pin(async move {
            let (stream, mut sum) = (Stream::new(source), 0);
            stream.push(Len::new()).await.unwrap();
            if has_module {
                stream.push(Pass).await.unwrap();
            }
            while let Some(frame) = stream.recv().await.unwrap() {
                sum += frame.len() + usize::from(frame.chunk()[79]);
            }
            sum
        }))
    };
    Race::new("Receiving 80-byte frames one by one", "ns")
        .enter("putnext", || one_by_one(false))
        .enter("putnext, through `pass`", || one_by_one(true))
        .enter("tokio-util Framed", with_framed)
        .run();
    Race::new("The same, with tokio-util's codec", "ns")
        .enter("putnext, through `typed`", || {
            let source = source();
            time(Box::pin(async move {
                let mut frames = Stream::new(source).typed(LengthDelimitedCodec::new());
                let mut sum = 0;
                while let Some(frame) = frames.recv().await.unwrap() {
                    sum += frame.len() + usize::from(frame[79]);
                }
                sum
            }))
        })
        .enter("tokio-util Framed", with_framed)
        .run();
    Race::new("The same, up to 64 at a time", "ns")
        .enter("putnext, with `recv_many`", || {
            let source = source();
            time(Box::pin(async move {
                let (stream, mut batch, mut sum) = (Stream::new(source), Vec::new(), 0);
                stream.push(Len::new()).await.unwrap();
                while stream.recv_many(&mut batch, 64).await.unwrap() > 0 {
                    for frame in batch.drain(..) {
                        sum += frame.len() + usize::from(frame.chunk()[79]);
                    }
                }
                sum
            }))
        })
        .enter("tokio-util Framed", with_framed)
        .run();
}

fn round_trip() {
    const TRIPS: usize = 20_000;
    static REQUEST: [u8; 80] = [7; 80];
    let runtime = crate::runtime();
    let time = |trips: Pin<Box<dyn Future<Output = ()>>>| {
        nanos_each(TRIPS, || runtime.block_on(trips)) / 1e3
    };
    Race::new(
        "Request and reply over loopback, both ends on one thread",
        "µs",
    )
    .enter("putnext", || {
        time(Box::pin(async {
            let [client, server] = socket_pair().await.map(Stream::new);
            client.push(Len::new()).await.unwrap();
            server.push(Len::new()).await.unwrap();
            tokio::spawn(async move {
                while let Some(request) = server.recv().await.unwrap() {
                    server.send(request).await.unwrap();
                }
            });
            let trips = tokio::spawn(async move {
                for _ in 0..TRIPS {
                    client.send(&REQUEST).await.unwrap();
                    assert_eq!(client.recv().await.unwrap().unwrap(), REQUEST);
                }
            });
            trips.await.unwrap();
        }))
    })
    .enter("tokio-util Framed", || {
        time(Box::pin(async {
            let [mut client, mut server] = socket_pair()
                .await
                .map(|socket| Framed::new(socket, LengthDelimitedCodec::new()));
            tokio::spawn(async move {
                while let Some(request) = server.next().await {
                    server.send(request.unwrap().freeze()).await.unwrap();
                }
            });
            let trips = tokio::spawn(async move {
                for _ in 0..TRIPS {
                    client.send(Bytes::from_static(&REQUEST)).await.unwrap();
                    assert_eq!(client.next().await.unwrap().unwrap(), REQUEST[..]);
                }
            });
            trips.await.unwrap();
        }))
    })
    .rounds(15)
    .run();
}

async fn socket_pair() -> [TcpStream; 2] {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let client = TcpStream::connect(listener.local_addr().unwrap())
        .await
        .unwrap();
    [client, listener.accept().await.unwrap().0].map(|socket| {
        socket.set_nodelay(true).unwrap();
        socket
    })
}

/// Lines as bytes. tokio-util's own codec would also check UTF-8 and allocate a `String`.
struct ByteLines {
    scanned: usize,
}

impl Decoder for ByteLines {
    type Item = Bytes;
    type Error = io::Error;

    fn decode(&mut self, input: &mut BytesMut) -> io::Result<Option<Bytes>> {
        let Some(end) = memchr::memchr(b'\n', &input[self.scanned..]).map(|at| at + self.scanned)
        else {
            self.scanned = input.len();
            input.reserve(BUFFER);
            return Ok(None);
        };
        self.scanned = 0;
        let has_cr = usize::from(input[..end].ends_with(b"\r"));
        let line = input.split_to(end - has_cr).freeze();
        input.advance(1 + has_cr);
        Ok(Some(line))
    }
}

/// A file read and written on the calling thread, which is the fastest way for both entrants.
struct Blocking(File);

impl AsyncRead for Blocking {
    fn poll_read(
        mut self: Pin<&mut Self>,
        _: &mut Context,
        buf: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let count = self.0.read(buf.initialize_unfilled())?;
        buf.advance(count);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Blocking {
    fn poll_write(
        mut self: Pin<&mut Self>,
        _: &mut Context,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        Poll::Ready(self.0.write(buf))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
