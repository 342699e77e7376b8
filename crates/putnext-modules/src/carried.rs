//! What a module that makes a byte stream takes from a message.

use putnext_core::Message;

/// The data of `msg`, or else `msg` itself. A control part has no place in a byte stream, and the
/// data behind one must not slip past as it is.
pub(crate) fn data_of(msg: Message) -> Result<Message, Message> {
    if msg.is_data() {
        return Ok(msg);
    }
    if !msg.kind().carries_data() || msg.data_len() == 0 {
        return Err(msg);
    }
    let mut data = Message::with_capacity(msg.data_len()).with_band(msg.band());
    for (kind, bytes) in msg.blocks() {
        if kind == data.kind() {
            data.extend_from_slice(bytes);
        }
    }
    Ok(data)
}
