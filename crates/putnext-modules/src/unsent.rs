use putnext_core::{Ioctl, Kind, Message};

/// Asks the driver to leave no more than about this many bytes of output waiting in the kernel,
/// where nothing can overtake them. It does not limit the bytes in flight.
///
/// An application sends it as an ioctl. A module passes it down its write side with
/// `q.put_next(LimitUnsent(bytes).into())`, and gets no reply. TCP and Unix sockets obey it, except
/// that on Linux a module does not override a limit that a TCP socket already has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(alias = "TCP_NOTSENT_LOWAT")]
pub struct LimitUnsent(pub usize);

impl Ioctl for LimitUnsent {
    type Reply = ();
}

impl From<LimitUnsent> for Message {
    fn from(limit: LimitUnsent) -> Self {
        Self::from_value(Kind::CTL, limit)
    }
}
