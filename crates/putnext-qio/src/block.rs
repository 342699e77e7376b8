//! The helpers of allocb(9), for Plan 9's lists of blocks: here, the chain of one [`Message`].
//!
//! The rest are methods: `allocb` is [`Message::with_capacity`], `iallocb` is
//! [`Quota::allocate`](crate::Quota::allocate), `concatblock` is [`Message::make_contiguous`],
//! `readblist` is [`Message::copy_to`] and `blocklen` is [`Message::len`].

use core::iter;

use crate::Message;

/// Adds `n` zero bytes in front and returns them, to be filled with a header.
///
/// ```
/// let mut packet = putnext_qio::Message::from("data");
/// putnext_qio::block::pad_front(&mut packet, 2).copy_from_slice(&[0, 4]);
/// assert_eq!(packet, b"\0\x04data");
/// ```
#[doc(alias = "padblock")]
pub fn pad_front(message: &mut Message, n: usize) -> &mut [u8] {
    match [0; 128].get(..n) {
        Some(zeros) => message.prepend(zeros),
        None => message.prepend(&alloc::vec![0; n]),
    }
    // Prepending leaves the new bytes together in a private first block.
    let first = if n > 0 {
        message.chunks_mut().next()
    } else {
        None
    };
    &mut first.unwrap_or_default()[..n]
}

/// Makes room for `n` bytes behind the first block's, copying it only if it lacks the room.
#[doc(alias = "padblock")]
pub fn pad_back(message: &mut Message, n: usize) {
    let rest = message.unlink();
    if message.tailroom() < n {
        message.reserve(n);
    }
    rest.into_iter().for_each(|rest| message.link(rest));
}

/// The message with its first `n` bytes in its first block, or `None` if it has fewer.
#[doc(alias = "pullupblock")]
pub fn pull_up(mut message: Message, n: usize) -> Option<Message> {
    if message.len() < n {
        return None;
    }
    if message.first_block().len() < n && !message.pull_up(n) {
        // The bytes lie in blocks of different kinds.
        message.make_contiguous();
    }
    Some(message)
}

/// At most `n` bytes from `offset` on, or `None` if that leaves none.
#[doc(alias = "trimblock")]
pub fn trim(message: Message, offset: usize, n: usize) -> Option<Message> {
    let n = n.min(message.len().saturating_sub(offset));
    trim_exact(message, offset, n).filter(|_| n > 0)
}

/// Exactly `n` bytes from `offset` on, even if `n` is 0, or `None` if the message is too short.
pub fn trim_exact(mut message: Message, offset: usize, n: usize) -> Option<Message> {
    if offset.checked_add(n)? > message.len() {
        return None;
    }
    message.advance(offset);
    message.truncate(n);
    Some(message)
}

/// Drops up to `n` bytes from the front, and returns how many.
#[doc(alias = "pullblock")]
pub fn pull(message: &mut Message, n: usize) -> usize {
    let n = n.min(message.len());
    message.advance(n);
    n
}

/// Truncates the message, or fills it out with zeros, to exactly `n` bytes.
#[doc(alias = "adjustblock")]
pub fn resize(message: &mut Message, n: usize) {
    match n.checked_sub(message.len()) {
        Some(missing @ 1..) => {
            if message.tailroom() < missing {
                message.reserve(missing);
            }
            message.spare_mut()[..missing].fill(0);
            message.commit(missing);
        }
        _ => message.truncate(n),
    }
}

/// One new block with the first `n` bytes, filled out with zeros if there are fewer.
#[doc(alias = "copyblock")]
pub fn copy(message: &Message, n: usize) -> Message {
    let mut copy = Message::with_capacity(n);
    let copied = message.copy_to(0, &mut copy.spare_mut()[..n]);
    copy.commit(copied);
    resize(&mut copy, n);
    copy
}

/// Moves each block that fills less than a quarter of its buffer to the smallest that will do.
#[doc(alias = "packblock")]
pub fn pack(message: Message) -> Message {
    let mut blocks = alloc::vec::Vec::new();
    let mut next = Some(message);
    while let Some(mut block) = next {
        next = block.unlink();
        if block.len() < block.capacity().div_ceil(4) {
            block.shrink_to_fit();
        }
        blocks.push(block);
    }
    // From the back, so that each link takes constant time.
    let linked = blocks.into_iter().rev().reduce(|rest, mut block| {
        block.link(rest);
        block
    });
    linked.expect("a message has a block")
}

/// The sizes of all the buffers, summed.
#[doc(alias = "blockalloclen")]
pub fn capacity(message: &Message) -> usize {
    iter::successors(Some(message), |block| block.continuation())
        .map(Message::capacity)
        .sum()
}
