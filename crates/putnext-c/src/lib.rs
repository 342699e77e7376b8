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
//! It needs 64-bit Linux. On any other system the crate is empty.
//!
//! # Safety
//!
//! Whoever [loads](Library::load) a library vouches for its code. So this crate trusts the pointers
//! that C gives it to be live and of the right type, and to be used by one thread at a time.

#![cfg(all(target_os = "linux", target_pointer_width = "64"))]

// Each layer names only those before it, which a test checks.

// The structures that C shares, and what is needed of threads.
mod abi;
mod threads;

// What is kept for each library.
mod host;

// A pair of queues as C sees it, and the way from C back into the engine.
mod pair;

// Calling a module's procedures.
mod stage;

// What a module calls.
mod routines;

// The public API.
mod library;

#[cfg(test)]
mod layouts;

pub use library::{Command, Device, Library, Linkage, Mux, Reply, write_headers};
#[doc(hidden)]
pub use library::{ForkGuard, MuxDriver, headers};
#[doc(hidden)]
pub use stage::links::LinkCommands;
