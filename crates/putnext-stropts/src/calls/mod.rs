//! The calls on a stream that is open: moving messages, ioctls and polling.

pub(crate) mod blocking;
pub(crate) mod ioctl;
pub(crate) mod poll;
pub(crate) mod transfer;
