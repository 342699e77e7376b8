//! A whole stream of `cobs+crc`, against tokio-util with `corncobs` and `crc`'s fastest table.

use std::io::{self, Cursor};
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::{Bytes, BytesMut};
use crc::{CRC_32_ISO_HDLC, Table};
use futures_util::{SinkExt, StreamExt};
use putnext::modules::{Cobs, Crc};
use putnext::{Message, Stream};
use tokio::io::{AsyncWrite, empty, join, sink};
use tokio_util::codec::{Decoder, Encoder, FramedRead, FramedWrite};

use crate::race::{Race, nanos_each};

const PEER: &str = "tokio-util, corncobs and crc";
const SIZE: usize = 64;
const BUFFER: usize = 64 * 1024;

static CRC: crc::Crc<u32, Table<16>> = crc::Crc::<u32, Table<16>>::new(&CRC_32_ISO_HDLC);

pub(super) fn run(data: &[u8]) {
    let frames = data.as_chunks::<SIZE>().0;
    let mut wire = BytesMut::new();
    for frame in frames {
        Peer::default().encode(frame, &mut wire).unwrap();
    }
    let wire = wire.freeze();
    let runtime = crate::runtime();
    let time = |work: Pin<Box<dyn Future<Output = ()> + '_>>| {
        nanos_each(frames.len(), || runtime.block_on(work))
    };
    for (batch, manner) in [(1, "one by one"), (64, "up to 64 at a time")] {
        let race = |verb| {
            let title = format!("cobs+crc: {verb} frames of {SIZE} bytes, {manner}");
            Race::new(title, "ns").rounds(15)
        };
        race("sending")
            .enter("putnext", || time(Box::pin(send(frames, &wire, batch))))
            .enter(PEER, || time(Box::pin(peer_send(frames, &wire, batch))))
            .run();
        race("receiving")
            .enter("putnext", || time(Box::pin(receive(frames, &wire, batch))))
            .enter(PEER, || time(Box::pin(peer_receive(frames, &wire))))
            .run();
    }
}

async fn stack(stream: Stream) -> Stream {
    stream.push(Cobs::new()).await.unwrap();
    stream.push(Crc::new()).await.unwrap();
    stream
}

async fn send(frames: &[[u8; SIZE]], wire: &Bytes, batch: usize) {
    let stream = stack(Stream::new(join(empty(), Expect(wire.clone())))).await;
    if batch == 1 {
        for frame in frames {
            stream.send(&frame[..]).await.unwrap();
        }
    } else {
        let mut messages = Vec::new();
        for frames in frames.chunks(batch) {
            messages.extend(frames.iter().map(|frame| Message::from(&frame[..])));
            stream.send_many(&mut messages).await.unwrap();
        }
    }
    stream.close().await.unwrap();
}

/// Like putnext, it lets no frame wait for a later call.
async fn peer_send(frames: &[[u8; SIZE]], wire: &Bytes, batch: usize) {
    let mut framed = FramedWrite::with_capacity(Expect(wire.clone()), Peer::default(), BUFFER);
    for frames in frames.chunks(batch) {
        for frame in frames {
            framed.feed(&frame[..]).await.unwrap();
        }
        framed.flush().await.unwrap();
    }
    framed.close().await.unwrap();
}

async fn receive(frames: &[[u8; SIZE]], wire: &Bytes, batch: usize) {
    let stream = stack(Stream::new(join(Cursor::new(wire.clone()), sink()))).await;
    if batch == 1 {
        for frame in frames {
            assert!(stream.recv().await.unwrap().unwrap().chunk() == frame);
        }
    } else {
        let (mut messages, mut frames) = (Vec::new(), frames.iter());
        while stream.recv_many(&mut messages, batch).await.unwrap() > 0 {
            for message in messages.drain(..) {
                assert!(message.chunk() == frames.next().unwrap());
            }
        }
        assert_eq!(frames.len(), 0);
    }
}

async fn peer_receive(frames: &[[u8; SIZE]], wire: &Bytes) {
    let mut framed = FramedRead::with_capacity(Cursor::new(wire.clone()), Peer::default(), BUFFER);
    for frame in frames {
        assert!(framed.next().await.unwrap().unwrap()[..] == *frame);
    }
}

/// Decodes in place, and encodes straight into the output buffer.
#[derive(Default)]
struct Peer {
    scanned: usize,
    checked: Vec<u8>,
}

impl Decoder for Peer {
    type Item = BytesMut;
    type Error = io::Error;

    fn decode(&mut self, input: &mut BytesMut) -> io::Result<Option<BytesMut>> {
        let from = std::mem::take(&mut self.scanned);
        let Some(end) = memchr::memchr(0, &input[from..]) else {
            self.scanned = input.len();
            input.reserve(BUFFER);
            return Ok(None);
        };
        let mut frame = input.split_to(from + end + 1);
        let len = corncobs::decode_in_place(&mut frame).map_err(|_| io::ErrorKind::InvalidData)?;
        match frame[..len].split_last_chunk() {
            Some((data, sum)) if CRC.checksum(data).to_le_bytes() == *sum => {
                frame.truncate(len - 4);
                Ok(Some(frame))
            }
            _ => Err(io::ErrorKind::InvalidData.into()),
        }
    }
}

impl Encoder<&[u8]> for Peer {
    type Error = io::Error;

    fn encode(&mut self, data: &[u8], output: &mut BytesMut) -> io::Result<()> {
        self.checked.clear();
        self.checked.extend_from_slice(data);
        self.checked.extend(CRC.checksum(data).to_le_bytes());
        let start = output.len();
        output.resize(start + corncobs::max_encoded_len(self.checked.len()), 0);
        let len = corncobs::encode_buf(&self.checked, &mut output[start..]);
        output.truncate(start + len);
        Ok(())
    }
}

/// A device that must be sent exactly these bytes.
struct Expect(Bytes);

impl AsyncWrite for Expect {
    fn poll_write(
        mut self: Pin<&mut Self>,
        _: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        assert!(self.0.starts_with(bytes));
        bytes::Buf::advance(&mut self.0, bytes.len());
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        assert!(self.0.is_empty());
        Poll::Ready(Ok(()))
    }
}
