//! Stack strings: a driver and the modules pushed on it, written as text.
//!
//! ```text
//! stack  = driver *( "+" module )
//! driver = name [ ":" address ] *( "," option )
//! module = name *( "," option )
//! option = key [ "=" value ]
//! ```
//!
//! A [`Registry`] checks a string and gives a [`Stack`]. That opens nothing, so a mistake is found
//! before any file is truncated. The stack then becomes a [`Connector`] or a [`Listener`].
//!
//! ```
//! use putnext::stack::{Entry, Layer, Opt, Registry};
//! use putnext::{Message, Module, Queue};
//!
//! struct Repeat(usize);
//!
//! impl Module for Repeat {
//!     fn write_put(&mut self, q: &mut Queue, msg: Message) {
//!         let copies = if msg.is_data() { self.0 } else { 1 };
//!         std::iter::repeat_n(msg, copies).for_each(|copy| q.put_next(copy));
//!     }
//! }
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let mut registry = Registry::stock();
//! registry.add(
//!     Entry::module("repeat", "Sends each message several times", |args| {
//!         let times = args.value("times")?;
//!         Ok(Layer::module(move || Ok(Repeat(times))))
//!     })
//!     .option(Opt::number("times", "How many copies").range(1..=9).default("2")),
//! );
//!
//! let stream = registry.check("echo+lines+repeat,times=3")?.open().await?;
//! stream.send("hello").await?;
//! for _ in 0..3 {
//!     assert_eq!(stream.recv().await?.unwrap(), "hello");
//! }
//! # Ok(())
//! # }
//! ```

mod args;
mod caller;
mod connector;
mod entry;
mod error;
mod hooks;
mod identity;
mod keeping;
mod listener;
mod opt;
mod os;
mod parse;
mod plan;
mod recipe;
mod registry;
mod reverse;
mod sessions;
mod sharing;
mod stock;
mod turns;
mod unserved;

use std::pin::Pin;

pub use args::{Args, FromValue};
pub use connector::Connector;
pub use entry::Entry;
pub use error::UsageError;
pub use listener::{Incoming, Listener};
pub use opt::{Opt, parse_bytes, parse_size, parse_time};
pub use os::{from_os, to_path};
pub use plan::Stack;
pub use recipe::{Accept, Driver, Layer, Session, Traits};
pub use registry::Registry;

type Log = std::sync::Arc<dyn Fn(&str) + Send + Sync>;
type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// Opens a stack string made of stock drivers and modules.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> putnext::Result<()> {
/// let stream = putnext::stack::open("echo+len,size=2").await?;
/// stream.send("ping").await?;
/// assert_eq!(stream.recv().await?.unwrap(), "ping");
/// # Ok(())
/// # }
/// ```
pub async fn open(text: &str) -> crate::Result<crate::Stream> {
    Registry::stock().check(text)?.open().await
}
