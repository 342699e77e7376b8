//! Tests of the public API. Rule numbers refer to docs/spec/.

mod bytes;
mod lists;
mod memory;
mod model;
mod quota;
mod raw;
mod rules;

use putnext_msg::{Kind, Message};

/// A message with one block for each part.
fn chain(parts: &[(Kind, &str)]) -> Message {
    let mut blocks = parts
        .iter()
        .map(|&(kind, text)| Message::from(text).with_kind(kind));
    let mut message = blocks.next().unwrap();
    blocks.for_each(|block| message.link(block));
    message
}

/// The text of each block.
fn texts(message: &Message) -> Vec<&str> {
    message
        .blocks()
        .map(|(_, bytes)| str::from_utf8(bytes).unwrap())
        .collect()
}
