//! Foreign buffers, in and out.

use std::io::IoSlice;

use bytes::{Buf, Bytes, BytesMut};
use putnext_msg::Message;

const MIB: usize = 1 << 20;

#[test]
fn a_large_bytes_goes_in_and_out_at_its_own_address() {
    let bytes = Bytes::from(vec![7; MIB]);
    let message = Message::from(bytes.clone());
    assert!((MIB..MIB + 512).contains(&message.usage().memory));
    let piece = message.slice(4096..8192);
    assert_eq!(piece.chunk().as_ptr(), bytes[4096..].as_ptr());
    assert!(piece.usage().memory < 5000);
    assert_eq!(Bytes::from(message).as_ptr(), bytes.as_ptr());
}

#[test]
fn a_large_block_becomes_bytes_without_a_copy() {
    let message = Message::from(&[7; 8192]);
    let address = message.chunk().as_ptr();
    assert_eq!(Bytes::from(message).as_ptr(), address);
}

#[test]
fn a_small_bytes_is_copied_and_pins_nothing() {
    let bytes = Bytes::from(vec![7; MIB]);
    let message = Message::from(bytes.slice(..10));
    assert!(bytes.is_unique() && message == [7; 10]);
}

#[test]
fn owned_buffers_are_edited_in_place_and_bytes_never() {
    let (vec, buffer) = (vec![7; 4096], BytesMut::zeroed(4096));
    for (address, mut message) in [
        (vec.as_ptr(), Message::from(vec)),
        (buffer.as_ptr(), buffer.into()),
    ] {
        assert_eq!(message.make_mut().as_ptr(), address);
    }
    let bytes = Bytes::from_static(&[7; 4096]);
    let mut message = Message::from(bytes.clone());
    message.advance(8);
    message.prepend(b"x");
    message.chunks_mut().for_each(|chunk| chunk.fill(0));
    assert_eq!(bytes, [7; 4096][..]);
}

#[test]
fn headers_leave_a_large_payload_where_it_is() {
    let bytes = Bytes::from(vec![7; MIB]);
    let mut message = Message::from(bytes.clone()).with_band(3);
    message.prepend(b"inner");
    message.prepend(b"outer");
    let mut slices = [IoSlice::new(&[]); 4];
    assert_eq!(message.chunks_vectored(&mut slices), 2);
    assert_eq!(
        (&*slices[0], slices[1].as_ptr()),
        (&b"outerinner"[..], bytes.as_ptr())
    );
    assert_eq!(message.band(), 3);
}
