//! P27-P32.

use putnext_qio::{Message, Quota, block};

fn chain() -> Message {
    let mut message = Message::from("ab");
    ["", "cde", "f"]
        .into_iter()
        .for_each(|text| message.link(text.into()));
    message
}

// P27
#[test]
fn a_new_block_is_aligned_and_a_quota_may_refuse_it() {
    let quota = Quota::new(2000);
    let block = quota.allocate(1500).unwrap();
    assert!(block.is_empty() && block.tailroom() >= 1500 && block.headroom() >= 32);
    assert_eq!(block.first_block().as_ptr().addr() % 8, 0);
    assert!(quota.allocate(1500).is_none());
}

// P28
#[test]
fn padding_copies_only_when_room_is_short() {
    let mut message = chain();
    let id = message.id();
    block::pad_front(&mut message, 2).copy_from_slice(b"__");
    block::pad_back(&mut message, 10);
    assert!(message.id() == id && message == "__abcdef");
    block::pad_back(&mut message, 9000);
    assert_eq!(message.unlink().unwrap(), "cdef");
    assert!(message.tailroom() >= 9000 && message == "__ab");
}

// P29
#[test]
fn pulling_up_gathers_or_gives_nothing() {
    let message = block::pull_up(chain(), 4).unwrap();
    assert!(message.first_block().starts_with(b"abcd") && message == "abcdef");
    assert!(block::pull_up(chain(), 7).is_none());
    assert_eq!(chain().make_contiguous(), b"abcdef");
}

// P30
#[test]
fn trimming_and_pulling_stop_at_the_end() {
    assert!(
        block::trim(chain(), 1, 3).unwrap() == "bcd" && block::trim(chain(), 4, 9).unwrap() == "ef"
    );
    assert!(block::trim(chain(), 6, 1).is_none() && block::trim(chain(), 1, 0).is_none());
    assert!(
        block::trim_exact(chain(), 4, 9).is_none()
            && block::trim_exact(chain(), 6, 0).unwrap() == ""
    );
    let mut message = chain();
    assert!(block::pull(&mut message, 3) == 3 && message == "def");
    assert_eq!(block::pull(&mut message, 9), 3);
}

// P31
#[test]
fn resizing_and_copying_fill_with_zeros() {
    let mut message = chain();
    block::resize(&mut message, 3);
    block::resize(&mut message, 5);
    assert_eq!(message, "abc\0\0");
    let copy = block::copy(&chain(), 8);
    assert!(copy.is_contiguous() && copy == "abcdef\0\0" && block::copy(&chain(), 3) == "abc");
}

// P32
#[test]
fn packing_moves_only_blocks_under_a_quarter_full() {
    let filled = |len| {
        let mut block = Message::with_capacity(8192);
        block.extend_from_slice(&vec![7; len]);
        block
    };
    let (mut message, quarter) = (filled(10), filled(2100));
    let (id, capacity) = (quarter.id(), quarter.capacity());
    message.link(quarter);
    assert_eq!(block::capacity(&message), 2 * capacity);
    let message = block::pack(message);
    assert!(message.capacity() < 256 && message == [7; 2110]);
    assert_eq!(message.continuation().unwrap().id(), id);
}
