//! Output that a thread of its own writes, so that no engine waits for a disk, pipe or terminal.

use std::collections::{HashMap, VecDeque};
use std::io::{self, Write};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::task::Waker;
use std::time::{Duration, Instant};

use putnext_core::{Error, Queue, QueueId, Result};

/// What may wait to be written, but for the record that passes it.
const BACKLOG: u64 = 1 << 20;
/// Output that takes nothing for this long is no longer waited for.
const STALL: Duration = Duration::from_secs(5);
/// The most that [`Spool::settle`] waits.
const MOMENT: Duration = Duration::from_millis(100);
/// A pipe takes this much without mixing in another writer's bytes, and a slow reader of it is
/// still seen to make progress.
pub(super) const PIPE_PIECE: usize = 4096;
pub(super) const FILE_PIECE: usize = 256 * 1024;

/// Takes records at once, and writes them whole and in order. Clones share the output.
///
/// A *mark* is a count of the bytes taken so far, by which a writer can follow its own records.
#[derive(Clone)]
pub(crate) struct Spool(Arc<Handle>);

/// Finds a spool for as long as it is in use.
pub(super) struct WeakSpool(Weak<Handle>);

/// Dropping this lets the thread end, once it has written everything.
struct Handle(Arc<Shared>);

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    has_work: Condvar,
    has_progressed: Condvar,
    sources: Mutex<u32>,
}

#[derive(Default)]
struct State {
    /// A caller's own writer, which is used on the caller's thread.
    direct: Option<Box<dyn Write + Send>>,
    /// Small records are joined, up to the size of one write.
    pending: VecDeque<Vec<u8>>,
    piece: usize,
    taken: u64,
    written: u64,
    /// When the oldest unwritten byte last came nearer to being written.
    waiting_since: Option<Instant>,
    /// After a failed write, nothing that followed could be read.
    failure: Option<Error>,
    waiters: HashMap<QueueId, Waker>,
    is_dropped: bool,
}

impl Spool {
    /// The one spool for standard error, which never fails.
    pub(crate) fn stderr() -> Self {
        static STDERR: OnceLock<Spool> = OnceLock::new();
        let start = || {
            Self::start(PIPE_PIECE, || Ok(Lenient(io::stderr())))
                .unwrap_or_else(|_| Self::lenient(io::stderr()))
        };
        STDERR.get_or_init(start).clone()
    }

    /// Writes and flushes each record as it is given, with no thread.
    pub(crate) fn direct(out: impl Write + Send + 'static) -> Self {
        let shared = Arc::<Shared>::default();
        shared.lock().direct = Some(Box::new(out));
        Self(Arc::new(Handle(shared)))
    }

    /// [`direct`](Self::direct), for text of which a failed write costs only that record.
    pub(crate) fn lenient(out: impl Write + Send + 'static) -> Self {
        Self::direct(Lenient(out))
    }

    /// Takes a record, whether or not there is room.
    pub(crate) fn write(&self, record: Vec<u8>) -> Result<()> {
        let shared = self.shared();
        let state = &mut *shared.lock();
        state.failure.clone().map_or(Ok(()), Err)?;
        if let Some(out) = &mut state.direct {
            let written = out.write_all(&record).and_then(|()| out.flush());
            return written.map_err(|error| state.failure.insert(error.into()).clone());
        }
        state.taken += record.len() as u64;
        match state.pending.back_mut() {
            _ if record.is_empty() => return Ok(()),
            Some(last) if last.len() + record.len() <= state.piece => last.extend(record),
            _ => state.pending.push_back(record),
        }
        if state.waiting_since.is_none() {
            state.waiting_since = Some(Instant::now());
            shared.has_work.notify_one();
        }
        Ok(())
    }

    /// Takes a line that nothing waits for, unless there is no room.
    pub(crate) fn log(&self, line: String) {
        if self.is_written(self.room_mark()) && self.write(line.into()).is_ok() {
            self.settle(self.mark());
        }
    }

    /// The mark after the last record.
    pub(crate) fn mark(&self) -> u64 {
        self.shared().lock().taken
    }

    /// The mark up to which everything must be written for there to be room.
    pub(crate) fn room_mark(&self) -> u64 {
        self.mark().saturating_sub(BACKLOG)
    }

    /// Whether everything up to `mark` has been written.
    pub(crate) fn is_written(&self, mark: u64) -> bool {
        self.shared().lock().written >= mark
    }

    /// Says whether everything up to `mark` has been written or, with an error, why that is not
    /// worth waiting for. After a "no", `q` is enabled when more has been written.
    pub(crate) fn check(&self, q: &mut Queue, mark: u64) -> Result<bool> {
        let mut state = self.shared().lock();
        state.failure.clone().map_or(Ok(()), Err)?;
        if state.written >= mark {
            return Ok(true);
        }
        state.check_moving()?;
        state.waiters.insert(q.id(), q.waker());
        Ok(false)
    }

    /// Says why not even a record that cannot wait for room should be added.
    pub(crate) fn check_overfill(&self) -> Result<()> {
        let state = self.shared().lock();
        state.failure.clone().map_or(Ok(()), Err)?;
        match state.taken - state.written {
            0..=BACKLOG => Ok(()),
            unwritten if unwritten <= 4 * BACKLOG => state.check_moving(),
            _ => Err(io::Error::other("its reader or disk is too far behind").into()),
        }
    }

    /// Gives the thread a moment to reach `mark`, as the process may be about to exit. Output that
    /// is already stuck is not waited for.
    pub(crate) fn settle(&self, mark: u64) {
        let since = self.shared().lock().waiting_since;
        if let Some(since) = since {
            self.block_until(mark, since + MOMENT);
        }
    }

    /// Blocks until everything up to `mark` has been written, or until `deadline`.
    pub(crate) fn block_until(&self, mark: u64, deadline: Instant) {
        let (shared, time) = (self.shared(), deadline - Instant::now());
        let is_behind = |state: &mut State| state.written < mark && state.failure.is_none();
        drop((shared.has_progressed).wait_timeout_while(shared.lock(), time, is_behind));
    }

    /// A count of the streams that have written, for a format that numbers them.
    pub(crate) fn sources(&self) -> MutexGuard<'_, u32> {
        (self.shared().sources.lock()).unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn downgrade(&self) -> WeakSpool {
        WeakSpool(Arc::downgrade(&self.0))
    }

    /// Starts the thread, which opens the output and writes it `piece` bytes at a time.
    pub(super) fn start<W: Write>(
        piece: usize,
        open: impl FnOnce() -> io::Result<W> + Send + 'static,
    ) -> Result<Self> {
        let shared = Arc::<Shared>::default();
        shared.lock().piece = piece;
        let spool = Self(Arc::new(Handle(shared.clone())));
        // It is never joined, so it cannot delay exit.
        let thread = std::thread::Builder::new().name("putnext-spool".into());
        thread.spawn(move || {
            if let Err(error) = open().and_then(|out| shared.write_all(out, piece)) {
                shared.progress(|state| {
                    state.pending.clear();
                    state.failure = Some(error.into());
                });
            }
        })?;
        Ok(spool)
    }

    fn shared(&self) -> &Shared {
        &self.0.0
    }
}

impl WeakSpool {
    pub(super) fn upgrade(&self) -> Option<Spool> {
        self.0.upgrade().map(Spool)
    }
}

impl State {
    fn check_moving(&self) -> Result<()> {
        if (self.waiting_since).is_some_and(|since| since.elapsed() >= STALL) {
            let text = format!("its reader or disk has taken nothing for {STALL:?}");
            return Err(io::Error::new(io::ErrorKind::TimedOut, text).into());
        }
        Ok(())
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.0.lock().is_dropped = true;
        self.0.has_work.notify_one();
    }
}

impl Shared {
    fn write_all(&self, mut out: impl Write, piece: usize) -> io::Result<()> {
        while let Some(records) = self.next() {
            for bytes in records.chunks(piece) {
                out.write_all(bytes)?;
                self.progress(|state| {
                    state.written += bytes.len() as u64;
                    state.waiting_since = (state.written < state.taken).then(Instant::now);
                });
            }
        }
        Ok(())
    }

    fn next(&self) -> Option<Vec<u8>> {
        let is_idle = |state: &mut State| state.pending.is_empty() && !state.is_dropped;
        let state = self.has_work.wait_while(self.lock(), is_idle);
        (state.unwrap_or_else(PoisonError::into_inner).pending).pop_front()
    }

    fn progress(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.lock();
        change(&mut state);
        let waiters = std::mem::take(&mut state.waiters);
        drop(state);
        self.has_progressed.notify_all();
        waiters.into_values().for_each(Waker::wake);
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A writer whose errors are ignored, since the data matters more than the view of it.
struct Lenient<W>(W);

impl<W: Write> Write for Lenient<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        _ = self.0.write_all(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
