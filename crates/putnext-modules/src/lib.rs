//! Stock modules for putnext streams. The `putnext` crate re-exports them as `putnext::modules`.
//!
//! Each decodes what comes up from the driver and encodes what goes down to it.

#![deny(unsafe_code)]

/// Lets a codec be pushed as it is, and adds the one option that every framer has.
macro_rules! stock_codec {
    ($codec:ty) => {
        impl $codec {
            /// Sets the largest frame. This makes the module, so set other options first.
            pub fn max(self, bytes: usize) -> putnext_core::Framer<Self> {
                putnext_core::Framer::new(self).max(bytes)
            }
        }

        impl From<$codec> for putnext_core::Stage {
            fn from(codec: $codec) -> Self {
                putnext_core::Framer::new(codec).into()
            }
        }
    };
}

#[cfg(any(feature = "compression", feature = "tls", feature = "yamux"))]
mod carried;
#[cfg(feature = "compression")]
mod compression;
#[cfg(any(feature = "compression", feature = "tls"))]
mod filter;
mod len;
mod lines;
mod pass;
#[cfg(feature = "tls")]
mod tls;
mod unsent;
#[cfg(feature = "yamux")]
mod yamux;

#[cfg(feature = "compression")]
pub use compression::Compression;
pub use len::{ByteOrder, Len, LenSize};
pub use lines::{Eol, Lines};
pub use pass::Pass;
/// The version of rustls whose configurations [`TlsClient`] and [`TlsServer`] take.
#[cfg(feature = "tls")]
pub use rustls;
#[cfg(feature = "tls")]
pub use tls::{GetTlsInfo, Tls, TlsClient, TlsInfo, TlsOptions, TlsServer};
pub use unsent::LimitUnsent;
#[cfg(feature = "yamux")]
pub use yamux::{Yamux, YamuxAddress, YamuxGoAway};
