use std::fmt;
use std::io::Write;
use std::path::Path;
use std::task::Poll;

use putnext_core::{Message, Module, Queue, Result};

use crate::Sides;
use crate::recording::files::{self, Old};
use crate::recording::{Recorder, Spool, Tap, delegate_to_tap};

/// Copies the data that passes to a file, with nothing added.
///
/// A thread does the writing, as for [`Pcap`](crate::Pcap). If the file cannot be written, data
/// flows on with a warning, and closing the stream fails. Clones write to the same file, and so does a
/// second `Tee` that is opened on it meanwhile, which does not empty it.
///
/// ```no_run
/// # use putnext_modules::{Sides, Tee};
/// let transcript = Tee::append("console.log")?.sides(Sides::Read);
/// # Ok::<(), putnext_core::Error>(())
/// ```
pub struct Tee {
    tap: Tap<Copier>,
}

struct Copier(Sides);

impl Tee {
    /// Empties or creates a file. A new one is for its owner only. On Unix it fails if another
    /// program is recording to the file.
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        Self::opened(path.as_ref(), Old::Emptied)
    }

    /// Adds to the end of a file, or creates it for its owner only.
    pub fn append(path: impl AsRef<Path>) -> Result<Self> {
        Self::opened(path.as_ref(), Old::Kept)
    }

    /// Writes to `out` as each message passes, so that must not block.
    pub fn new(out: impl Write + Send + 'static) -> Self {
        Self::with(Spool::direct(out), Sides::Both)
    }

    /// Sets which way's data is copied. The default is both, in the order in which it passes.
    #[must_use]
    pub fn sides(mut self, sides: Sides) -> Self {
        self.tap.recorder.0 = sides;
        self
    }

    fn opened(path: &Path, old: Old) -> Result<Self> {
        let spool = files::open(path, old, Copier::NAME, Vec::new());
        let spool = spool.map_err(|error| error.context(format_args!("cannot open {path:?}")));
        Ok(Self::with(
            spool.map_err(|error| error.in_stage("tee"))?,
            Sides::Both,
        ))
    }

    fn with(spool: Spool, sides: Sides) -> Self {
        let tap = Tap::new(Copier(sides), spool);
        Self { tap }
    }
}

impl Recorder for Copier {
    const NAME: &'static str = "tee";
    const PRODUCT: &'static str = "copy";
    const MUST_BE_WHOLE: bool = true;

    fn message(&mut self, q: &Queue, spool: &Spool, msg: &Message) -> Result<()> {
        match msg.is_data() && self.0.covers(q.side()) {
            true => spool.write(msg.to_vec()),
            false => Ok(()),
        }
    }
}

impl Module for Tee {
    delegate_to_tap!();

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        self.tap.open(q)
    }
}

impl Clone for Tee {
    fn clone(&self) -> Self {
        Self::with(self.tap.spool.clone(), self.tap.recorder.0)
    }
}

impl fmt::Debug for Tee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Tee").field(&self.tap.recorder.0).finish()
    }
}
