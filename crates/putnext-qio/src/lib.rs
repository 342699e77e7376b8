//! A queue that is bounded in bytes and keeps message boundaries: Plan 9's qio.
//!
//! Channels count messages, so they say little about memory, and pipes forget where each write
//! ended. A [`Queue`] does both jobs, for any number of threads, tasks and interrupt handlers.
//!
//! ```
//! # #[cfg(feature = "std")] {
//! use putnext_qio::Queue;
//!
//! let queue = Queue::new(64 * 1024);
//! let producer = queue.clone();
//! std::thread::spawn(move || {
//!     producer.write(b"one").unwrap(); // waits while the queue is over its limit
//!     producer.write(b"two").unwrap();
//!     producer.hang_up();
//! });
//!
//! let mut received = Vec::new();
//! while let Some(message) = queue.read_message()? {
//!     received.push(message);
//! }
//! assert_eq!(received, ["one", "two"]);
//! # }
//! # Ok::<(), putnext_qio::Error>(())
//! ```
//!
//! # Calls
//!
//! A queue holds *blocks*: each write makes one, and so does each [`Message`], which goes in and
//! comes out without a copy. Every call that may wait has four forms.
//!
//! | Blocking | Timed | Async | Never waits |
//! |---|---|---|---|
//! | `write` | `write_timeout` | `write_async` | `try_write` |
//! | `write_message` | `write_message_timeout` | `write_message_async` | `try_write_message` |
//! | `read` | `read_timeout` | `read_async` | `try_read` |
//! | `read_message` | `read_message_timeout` | `read_message_async` | `try_read_message` |
//! | `read_part` | `read_part_timeout` | `read_part_async` | `try_read_part` |
//!
//! The async forms need no particular runtime. [`Reader`] and [`Writer`] add the `std::io` traits,
//! tokio's (feature `tokio`) and `poll` methods. [`block`] has the helpers of allocb(9). Search
//! these docs for a classic name, such as `qproduce`, to find its call.
//!
//! # Flow control
//!
//! A queue becomes *full* when it holds its limit, and stays so until readers have taken it below
//! half of that. It never cuts a block to fit, so the block that fills it may pass the limit.
//!
//! # Interrupt handlers
//!
//! Without the default feature `std`, the crate needs only `alloc` and its locks are those of
//! [`critical-section`](https://docs.rs/critical-section). A handler may then use the `try_` and
//! `force_` calls (but not `try_read_part`), `discard`, `clear`, `hang_up`, `close` and the status
//! calls. With [`Builder::preallocate`] they do not touch the allocator either, as long as every
//! block was written by `try_write` or `force_write`.

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

pub mod block;
#[cfg(feature = "std")]
mod blocking;
mod builder;
mod error;
pub mod future;
mod handle;
#[cfg(feature = "std")]
mod io;
mod lock;
mod mode;
mod queue;
mod read;
mod ring;
mod small;
mod state;
mod store;
mod supply;
mod turn;
mod waiters;
mod write;

pub use builder::Builder;
pub use error::{Error, Reason, Refused, WriteError};
pub use handle::{Reader, Writer, pipe};
pub use mode::Mode;
pub use putnext_msg::{Message, MessageList, Quota};
pub use queue::{Queue, Stats};

/// The largest block that a write of bytes makes, unless it is `try_write`.
#[doc(alias = "Maxatomic")]
pub const MAX_BLOCK: usize = 128 * 1024;
