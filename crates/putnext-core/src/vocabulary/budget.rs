//! One limit on the memory of many streams (G16): the sums, and the choice of whom to fail.
//!
//! Streams of any engine keep the sum with atomic operations. The lock is taken only as one opens
//! or goes, and when the budget runs short.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::fmt;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::time::{Duration, Instant};

use super::Side;

/// How long stopping the largest streams is given to free enough.
pub(crate) const PATIENCE: Duration = Duration::from_secs(1);
/// Any greater age counts as this, so that one which is idle but small does not come to outweigh all.
const OLDEST: Duration = Duration::from_secs(10);
/// How many streams are told together to fail, or to go on. Each has the next told once it has
/// heard, since to wake thousands at once would hold up the rest.
const AT_ONCE: usize = 4;
/// Stands for what an account holds once it has been failed, and counts no more.
const FAILED: usize = usize::MAX;

/// The most memory that any number of streams may hold together. Give it to each with
/// [`Options::memory_budget`](crate::Options::memory_budget). Clones are handles to one budget.
///
/// ```
/// # use putnext_core::{MemoryBudget, Options};
/// let budget = MemoryBudget::new(256 << 20);
/// let options = Options::new().memory_budget(budget.clone());
/// assert_eq!(budget.used(), 0);
/// ```
///
/// It covers queues, what modules [hold](crate::Queue::set_held), such as part of a frame or a
/// compressor's state, and 3 KiB for each stream. An *equal share* is 1/3 of the limit, divided
/// among the streams.
///
/// | When | Then |
/// |---|---|
/// | 1/2 is in use | A side that has more data than an equal share takes in no more. Others go on. |
/// | That has lasted 1 s | Streams above their share that have finished no message for 1 s are failed |
/// | 3/4 is in use | Streams above their share are failed at once. The rest is left for the gaps that an allocator leaves. |
/// | Use is down to 1/3 | The failing stops, and every stream goes on |
///
/// Those that have held most for longest without finishing a message go first. They fail with
/// [`Limit`](crate::ErrorKind::Limit), and what their queues and modules held is dropped.
#[derive(Clone)]
pub struct MemoryBudget(Arc<Shared>);

struct Shared {
    limit: AtomicUsize,
    used: AtomicUsize,
    /// How many accounts have not been failed.
    streams: AtomicUsize,
    is_short: AtomicBool,
    failures: AtomicU64,
    books: Mutex<Books>,
}

#[derive(Default)]
struct Books {
    entries: HashMap<u64, Holder>,
    serial: u64,
    /// When the budget ran short, or streams were last chosen to fail.
    looked_at: Option<Instant>,
    /// Those that have yet to be told: to fail while the budget is short, or else to go on. The
    /// last goes first.
    chosen: Vec<u64>,
}

struct Holder {
    figures: Arc<Figures>,
    /// When it opened, or was last seen to have finished a message.
    since: Instant,
    /// Has its engine look at the account again.
    waker: Waker,
}

/// What a stream tells its budget without a lock.
#[derive(Default)]
struct Figures {
    held: AtomicUsize,
    /// For each side, whether a message has passed the head since the budget last looked.
    has_moved: [AtomicBool; 2],
    /// For each side, whether it is over its share.
    is_stopped: [AtomicBool; 2],
    /// It has been told to fail or to go on, and has yet to hear.
    is_told: AtomicBool,
}

/// One stream's part in a budget.
pub(crate) struct Account {
    budget: Arc<Shared>,
    id: u64,
    figures: Arc<Figures>,
}

impl MemoryBudget {
    /// A budget of this many bytes.
    pub fn new(limit: usize) -> Self {
        Self(Arc::new(Shared {
            limit: limit.into(),
            used: 0.into(),
            streams: 0.into(),
            is_short: false.into(),
            failures: 0.into(),
            books: Mutex::default(),
        }))
    }

    /// The limit, in bytes.
    pub fn limit(&self) -> usize {
        self.0.limit.load(Relaxed)
    }

    /// Changes the limit. A lower one takes effect when a stream next grows.
    pub fn set_limit(&self, bytes: usize) {
        self.0.limit.store(bytes, Relaxed);
        self.0.check_relief();
    }

    /// What its streams hold, each to the nearest few KiB.
    pub fn used(&self) -> usize {
        self.0.used.load(Relaxed)
    }

    /// How many streams it has failed.
    pub fn failures(&self) -> u64 {
        self.0.failures.load(Relaxed)
    }

    pub(crate) fn open_account(&self, now: Instant, waker: Waker) -> Account {
        let (figures, mut books) = (Arc::<Figures>::default(), self.0.lock());
        books.serial += 1;
        let (id, entry) = (
            books.serial,
            Holder {
                figures: figures.clone(),
                since: now,
                waker,
            },
        );
        books.entries.insert(id, entry);
        self.0.streams.fetch_add(1, Relaxed);
        Account {
            budget: self.0.clone(),
            id,
            figures,
        }
    }
}

impl Account {
    /// Records what the stream holds. The clock is read only if the budget is running short.
    pub(crate) fn set_held(&self, bytes: usize, now: impl FnOnce() -> Instant) {
        let (budget, old) = (&self.budget, self.figures.held.load(Relaxed));
        if old == FAILED {
            return;
        }
        // The sum grows first and shrinks last, so a stream that is failed meanwhile is never
        // taken from it for more than it has put in.
        let growth = bytes.saturating_sub(old);
        let used = if growth > 0 {
            budget.used.fetch_add(growth, SeqCst) + growth
        } else {
            0
        };
        let refund = match self
            .figures
            .held
            .compare_exchange(old, bytes, SeqCst, SeqCst)
        {
            Ok(_) => old.saturating_sub(bytes),
            Err(_) => growth,
        };
        if refund > 0 {
            budget.used.fetch_sub(refund, SeqCst);
            budget.check_relief();
        } else if used > budget.ceiling()
            || (used >= budget.shortage() && !budget.is_short.load(SeqCst))
        {
            budget.run_short(now());
        }
    }

    /// The most data that a side may hold and still take in more, while the budget is short.
    #[inline]
    pub(crate) fn share(&self) -> Option<usize> {
        self.budget
            .is_short
            .load(SeqCst)
            .then(|| self.budget.share())
    }

    /// Says which sides are over their share. Such a stream is woken when the shortage ends.
    pub(crate) fn set_stopped(&self, sides: [bool; 2]) {
        for (flag, is_stopped) in self.figures.is_stopped.iter().zip(sides) {
            flag.store(is_stopped, SeqCst);
        }
    }

    #[inline]
    pub(crate) fn note_message(&self, side: Side) {
        self.figures.has_moved[side as usize].store(true, Relaxed);
    }

    /// A stopped stream has waited. If the shortage has lasted, others or it are failed.
    pub(crate) fn has_waited(&self, now: Instant) {
        let mut books = self.budget.lock();
        if books.looked_at.is_some_and(|at| now >= at + PATIENCE) {
            self.budget.choose(&mut books, now, PATIENCE);
        }
        drop(books);
        self.budget.check_relief();
    }

    /// The stream has acted on whatever it was told.
    pub(crate) fn has_heard(&self) {
        if self.figures.is_told.swap(false, SeqCst) {
            self.budget.tell_next(&mut self.budget.lock());
            self.budget.check_relief();
        }
    }

    pub(crate) fn is_failed(&self) -> bool {
        self.figures.held.load(SeqCst) == FAILED
    }

    pub(crate) fn limit(&self) -> usize {
        self.budget.limit.load(Relaxed)
    }
}

impl Drop for Account {
    fn drop(&mut self) {
        if self.budget.lock().entries.remove(&self.id).is_some() {
            self.budget.write_off(&self.figures);
            self.budget.check_relief();
        }
        self.has_heard();
    }
}

impl Shared {
    /// The use at which a shortage begins.
    fn shortage(&self) -> usize {
        self.limit.load(Relaxed) / 2
    }

    /// The use past which nobody is waited for.
    fn ceiling(&self) -> usize {
        self.limit.load(Relaxed) / 4 * 3
    }

    /// What use must come down to.
    fn relief(&self) -> usize {
        self.limit.load(Relaxed) / 3
    }

    /// If no stream held more than this, the shortage would be over.
    fn share(&self) -> usize {
        self.relief() / self.streams.load(Relaxed).max(1)
    }

    #[cold]
    fn run_short(&self, now: Instant) {
        let mut books = self.lock();
        if !self.is_short.swap(true, SeqCst) {
            books.look(now);
            books.chosen.clear();
        }
        let is_over = || self.used.load(SeqCst) > self.ceiling();
        while is_over() && self.tell_next(&mut books) {}
        if is_over() {
            self.choose(&mut books, now, Duration::ZERO);
            while is_over() && self.tell_next(&mut books) {}
        }
        drop(books);
        self.check_relief();
    }

    #[inline]
    fn check_relief(&self) {
        if self.is_short.load(SeqCst) && self.used.load(SeqCst) <= self.relief() {
            self.end_shortage();
        }
    }

    /// Those that hold least go on first.
    #[cold]
    fn end_shortage(&self) {
        let mut books = self.lock();
        self.is_short.store(false, SeqCst);
        books.looked_at = None;
        let stopped = (books.entries.iter()).filter(|(_, entry)| entry.stopped_side().is_some());
        let stopped = stopped.map(|(&id, entry)| (Reverse(entry.held()), id));
        let stopped = stopped.collect();
        self.begin_telling(&mut books, stopped);
    }

    /// Lists the streams that hold more than their share and have finished no message for `time`,
    /// and fails the first few. Age alone would single out those that are merely idle.
    fn choose(&self, books: &mut Books, now: Instant, time: Duration) {
        let least = self.share();
        books.look(now);
        let chosen = books.entries.iter().filter_map(|(&id, entry)| {
            let (held, age) = (entry.held(), now.saturating_duration_since(entry.since));
            let weight = held as u128 * (age.min(OLDEST).as_millis() + 1);
            (held > least && age >= time).then_some((weight, id))
        });
        let chosen = chosen.collect();
        self.begin_telling(books, chosen);
    }

    /// The greatest rank goes first, and among equals the oldest.
    fn begin_telling(&self, books: &mut Books, mut ranked: Vec<(impl Ord + Copy, u64)>) {
        ranked.sort_unstable_by_key(|&(rank, id)| (rank, Reverse(id)));
        books.chosen = ranked.into_iter().map(|(_, id)| id).collect();
        for _ in 0..AT_ONCE {
            self.tell_next(books);
        }
    }

    /// Tells one of the chosen, unless there is none that still needs it.
    fn tell_next(&self, books: &mut Books) -> bool {
        let is_short = self.is_short.load(SeqCst);
        while (!is_short || self.used.load(SeqCst) > self.relief())
            && let Some(id) = books.chosen.pop()
        {
            let Some(entry) = books.entries.get(&id) else {
                continue;
            };
            if !is_short {
                entry.tell();
                return true;
            }
            if entry.held() > self.share() && !entry.has_moved(|flag| flag.load(Relaxed)) {
                // Its engine drops what it holds as soon as it hears.
                self.write_off(&entry.figures);
                self.failures.fetch_add(1, Relaxed);
                books.entries.remove(&id).inspect(Holder::tell);
                return true;
            }
        }
        false
    }

    fn write_off(&self, figures: &Figures) {
        self.used
            .fetch_sub(figures.held.swap(FAILED, SeqCst), SeqCst);
        self.streams.fetch_sub(1, Relaxed);
    }

    fn lock(&self) -> MutexGuard<'_, Books> {
        self.books.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Books {
    /// Notes who has finished a message.
    fn look(&mut self, now: Instant) {
        self.looked_at = Some(now);
        for entry in self.entries.values_mut() {
            if entry.has_moved(|flag| flag.swap(false, Relaxed)) {
                entry.since = now;
            }
        }
    }
}

impl Holder {
    fn held(&self) -> usize {
        self.figures.held.load(SeqCst)
    }

    fn tell(&self) {
        self.figures.is_told.store(true, SeqCst);
        self.waker.wake_by_ref();
    }

    /// Whether it has finished a message since the last look. Traffic the other way does not
    /// excuse a stopped side.
    fn has_moved(&self, read: impl Fn(&AtomicBool) -> bool) -> bool {
        let moved = self.figures.has_moved.each_ref().map(read);
        (self.stopped_side()).map_or(moved[0] || moved[1], |side| moved[side])
    }

    fn stopped_side(&self) -> Option<usize> {
        self.figures
            .is_stopped
            .iter()
            .position(|flag| flag.load(SeqCst))
    }
}

impl fmt::Debug for MemoryBudget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "MemoryBudget({} of {})", self.used(), self.limit())
    }
}
