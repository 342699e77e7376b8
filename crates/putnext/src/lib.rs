//! Stack protocol modules on a socket, serial port or file, and **change protocol on a live
//! connection, without losing a byte, in bounded memory**.
//!
//! ```
//! use putnext::Stream;
//! use putnext::modules::{Len, Lines};
//! # use tokio::io::AsyncWriteExt;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> std::io::Result<()> {
//! # let (socket, mut peer) = tokio::io::duplex(64);
//! # peer.write_all(b"BINARY\n\0\0\0\x02hi").await?;
//! let stream = Stream::new(socket);
//! stream.push(Lines::new()).await?;
//! assert_eq!(stream.recv().await?.unwrap(), "BINARY");
//!
//! // Whatever came in behind that line goes to the new module.
//! stream.replace(Len::new()).await?;
//! assert_eq!(stream.recv().await?.unwrap(), "hi");
//! # Ok(())
//! # }
//! ```
//!
//! - A [`Stream`] is a [`driver`] with [`modules`] pushed on it. It carries [`Message`]s.
//! - To write a framing format, implement [`Codec`]. For any other protocol, implement [`Module`],
//!   whose procedures work through a [`Queue`].
//! - To send and receive your own types, use [`Stream::typed`].
//! - To go through a proxy, dial a modem or say STARTTLS, use a [`preamble`].
//! - Without an async runtime, use [`blocking`].
//! - A [`Multiplexor`] carries many streams over few.
//! - For devices, there are [`Share`], [`Retry`] and [`Telnet`].
//!
//! The repository's `docs/library.md` is the guide for newcomers.
//!
//! The design is that of System V STREAMS, and searching these pages for a classic name such as
//! `putbq` finds its Rust form. Numbers such as Q27 or G3 name rules in the repository's
//! `docs/spec`.
//!
//! # Features
//!
//! | Feature | Adds |
//! |---|---|
//! | `net` (default) | Drivers for TCP, Unix and UDP sockets |
//! | `fs` (default) | Drivers for files and the standard streams |
//! | `stack` (default) | Stack strings, such as `tcp:example.org:443+tls` |
//! | `tty` | Drivers for serial ports and pseudo-terminals, and the console |
//! | `exec` | The driver for child processes |
//! | `qio` | Plan 9's queues, and the driver made of two of them |
//! | `tls` | The TLS module. It needs a C compiler, for ring |
//! | `compression` | The gzip, zlib and deflate module |
//! | `ws` | The WebSocket module |
//! | `connect` | Going through an HTTP proxy |
//! | `yamux` | The yamux multiplexor |
//! | `tokio-util` | Any tokio-util codec, in [`Stream::typed`] or as a module |
//! | `tracing` | A span and events for each stream, and an event for each record of [`log::strlog`] |
//! | `full` | All of these |

#![deny(unsafe_code)]

mod autopush;
pub mod blocking;
mod clock;
#[cfg(feature = "tty")]
mod console;
mod devices;
pub mod driver;
mod engine;
pub mod log;
mod mux;
pub mod preamble;
mod retry;
mod share;
#[cfg(feature = "stack")]
pub mod stack;
mod stream;
mod task;
mod telnet;
pub mod testing;
mod turns;
mod typed;
#[cfg(feature = "yamux")]
mod yamux;

#[doc(hidden)]
pub use autopush::Autopush;
/// The version of `bytes` whose buffers [`Decode`] and [`Encode`] work on.
pub use bytes;
#[cfg(feature = "tty")]
pub use console::Console;
pub use devices::Devices;
pub use engine::Engine;
pub use mux::Mux;
pub use putnext_core::{
    Codec, ControlMode, Demand, End, Error, ErrorKind, Faults, Flush, Framer, Frozen, HeadOptions,
    Input, Ioctl, IoctlCall, MemoryBudget, Module, ModulePerimeter, Multiplexor, Options,
    OuterPerimeter, Perimeter, Priority, Queue, QueueId, QueueSnapshot, RawIoctl, ReadMode, Ready,
    Result, Run, SendError, SentIoctl, SetMaxFrame, Side, Snapshot, Stage, StageSnapshot, TimerId,
    Traffic, Unread,
};
#[doc(inline)]
pub use putnext_modules as modules;
pub use putnext_msg::{Flags, Kind, Message, MessageId, MessageList, Quota, QuotaWait, pool};
#[cfg(feature = "qio")]
#[doc(inline)]
pub use putnext_qio as qio;
pub use retry::Retry;
pub use share::{Clients, Share};
pub use stream::{Exclusive, ReadHalf, Stream, WriteHalf, splice};
pub use task::Task;
pub use telnet::Telnet;
pub use typed::{Decode, Encode, Typed, TypedReadHalf, TypedWriteHalf};
#[cfg(feature = "yamux")]
pub use yamux::YamuxSession;

/// What the methods of [`Message`] and [`MessageList`] return.
pub mod message {
    pub use putnext_msg::{Blocks, Chunks, ChunksMut, EditGuard, IntoIter, Iter, Usage};
}
