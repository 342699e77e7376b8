//! Runs STREAMS modules and drivers written in C, unchanged, beside Rust ones.
//!
//! Compile against the [headers](write_headers), load the result, and push it:
//!
//! ```sh
//! putnext headers include
//! cc -shared -fPIC -I include upper.c -o upper.so
//! ```
//!
//! ```no_run
//! use putnext::{Stream, driver::Echo};
//! use putnext_c::Library;
//!
//! # async fn example() -> putnext::Result<()> {
//! // SAFETY: we trust upper.c, as a kernel would have to.
//! let library = unsafe { Library::load("./upper.so") }?;
//! let stream = Stream::with_driver(Echo);
//! stream.push(library.module("upper")?).await?;
//! stream.send("hello").await?;
//! assert_eq!(stream.recv().await?.unwrap(), "HELLO");
//! # Ok(())
//! # }
//! ```
//!
//! The program needs no linker flags, since the loader hands each library a table of routines.
//! The repository's `docs/c-modules.md` is the guide to porting.
//!
//! # Safety
//!
//! Whoever [loads](Library::load) a library vouches for its code. So this crate trusts the pointers
//! that C gives it to be live and of the right type, and to be used by one thread at a time.

mod abi;
mod blocks;
mod callout;
mod console;
mod device;
mod frame;
mod guard;
mod headers;
mod helper;
mod host;
mod instance;
mod ioctl;
mod ledger;
mod library;
mod loader;
mod mux;
mod procedures;
#[cfg(feature = "stack")]
mod registry;
mod routines;
mod shared;
mod startup;
mod view;

pub use abi::Linkage;
pub use device::Device;
#[doc(hidden)]
pub use headers::headers;
pub use headers::write_headers;
pub use ioctl::{Command, Reply};
pub use library::Library;
pub use mux::Mux;
#[doc(hidden)]
pub use mux::MuxDriver;
#[doc(hidden)]
pub use shared::ForkGuard;
#[doc(hidden)]
pub use startup::was_closed_at_start;
