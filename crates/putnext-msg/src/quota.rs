//! Allocation that can fail, and waiting for it to succeed (Q4, Q57).

use alloc::sync::Arc;
use core::fmt;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::SeqCst;

#[cfg(feature = "std")]
pub use self::wait::QuotaWait;
use crate::{Message, pool};

/// A budget of memory for messages. Clones share it.
///
/// A block is charged all the memory that it takes, and refunds it when freed on any thread.
///
/// ```
/// use putnext_msg::Quota;
///
/// let quota = Quota::new(2000);
/// let packet = quota.allocate(1500).unwrap();
/// assert!(quota.allocate(1500).is_none());
/// drop(packet);
/// assert!(quota.allocate(1500).is_some());
/// ```
#[derive(Clone)]
pub struct Quota(Arc<Account>);

// Sequentially consistent throughout: a refund must see a new waiter, or the waiter the refund.
struct Account {
    limit: AtomicUsize,
    used: AtomicUsize,
    #[cfg(feature = "std")]
    waiters: wait::QuotaWaiters,
}

impl Quota {
    /// A budget of `limit` bytes.
    pub fn new(limit: usize) -> Self {
        Self(Arc::new(Account {
            limit: AtomicUsize::new(limit),
            used: AtomicUsize::new(0),
            #[cfg(feature = "std")]
            waiters: wait::QuotaWaiters::default(),
        }))
    }

    /// Like [`Message::with_capacity`], but `None` if the budget or the heap is spent. Never waits.
    #[doc(alias = "allocb", alias = "iallocb")]
    pub fn allocate(&self, capacity: usize) -> Option<Message> {
        self.allocate_with_headroom(Message::HEADROOM, capacity)
    }

    /// Like [`Message::with_headroom`], but `None` if the budget or the heap is spent.
    pub fn allocate_with_headroom(&self, headroom: usize, capacity: usize) -> Option<Message> {
        let size = capacity.checked_add(headroom.max(Message::HEADROOM))?;
        let cost = pool::allocation_size(size)?;
        if !self.debit(cost) {
            return None;
        }
        let mut message = Message::try_allocate(headroom, size);
        match &mut message {
            Some(message) => message.set_quota(self.clone()),
            None => self.refund(cost),
        }
        message
    }

    /// Charges the blocks of `message` that are neither shared nor charged already, such as those
    /// of a fresh copy. If they do not all fit, charges none and returns `false`.
    #[must_use]
    pub fn charge(&self, message: &mut Message) -> bool {
        let due = |block: &Message| !block.is_shared() && block.data().quota.is_none();
        let mut prepaid = message
            .chain()
            .filter(|block| due(block))
            .map(|block| block.data().size)
            .sum();
        if !self.debit(prepaid) {
            return false;
        }
        let mut at = Some(message);
        while let Some(block) = at {
            // Another thread may have made a block private since the sum was taken.
            if due(block) && block.data().size <= prepaid {
                prepaid -= block.data().size;
                block.set_quota(self.clone());
            }
            at = block.cont_mut().as_mut();
        }
        self.refund(prepaid);
        true
    }

    /// Whether [`allocate`](Self::allocate) would succeed just now. Nothing is reserved.
    #[doc(alias = "testb")]
    pub fn is_available(&self, capacity: usize) -> bool {
        let cost = pool::allocation_size(capacity.saturating_add(Message::HEADROOM));
        cost.is_some_and(|cost| cost <= self.limit().saturating_sub(self.used()))
    }

    /// The bytes charged.
    pub fn used(&self) -> usize {
        self.0.used.load(SeqCst)
    }

    /// The budget in bytes.
    pub fn limit(&self) -> usize {
        self.0.limit.load(SeqCst)
    }

    /// Changes the budget. Blocks already allocated are not affected.
    pub fn set_limit(&self, limit: usize) {
        self.0.limit.store(limit, SeqCst);
        #[cfg(feature = "std")]
        self.wake_waiters();
    }

    pub(crate) fn refund(&self, cost: usize) {
        self.0.used.fetch_sub(cost, SeqCst);
        #[cfg(feature = "std")]
        self.wake_waiters();
    }

    fn debit(&self, cost: usize) -> bool {
        let limit = self.limit();
        let add = |used: usize| used.checked_add(cost).filter(|&total| total <= limit);
        cost == 0 || self.0.used.fetch_update(SeqCst, SeqCst, add).is_ok()
    }
}

impl fmt::Debug for Quota {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Quota")
            .field("used", &self.used())
            .field("limit", &self.limit())
            .finish()
    }
}

#[cfg(feature = "std")]
mod wait {
    use core::sync::atomic::AtomicBool;
    use core::sync::atomic::Ordering::SeqCst;
    use core::task::Waker;
    use std::sync::{Mutex, MutexGuard, PoisonError};
    use std::vec::Vec;

    use super::Quota;

    /// A request made by [`Quota::wake_when_available`]. Dropping it cancels it.
    #[doc(alias = "unbufcall")]
    #[derive(Debug)]
    #[must_use = "dropping this cancels the request"]
    pub struct QuotaWait {
        quota: Quota,
        id: u64,
    }

    impl Quota {
        /// Wakes `waker` once, as soon as `capacity` bytes seem available, which may be at once.
        ///
        /// Nothing is reserved, so the retry can fail. Requests are woken in order, but one that is
        /// too large does not hold up the others. The waker runs on the thread that frees the memory.
        #[doc(alias = "bufcall", alias = "esbbcall")]
        pub fn wake_when_available(&self, capacity: usize, waker: Waker) -> QuotaWait {
            let mut list = self.0.waiters.lock();
            let id = list.next_id;
            list.next_id += 1;
            list.requests.push(Request {
                id,
                capacity,
                waker,
            });
            self.0.waiters.any.store(true, SeqCst);
            drop(list);
            self.wake_waiters();
            QuotaWait {
                quota: self.clone(),
                id,
            }
        }

        pub(super) fn wake_waiters(&self) {
            let waiters = &self.0.waiters;
            if !waiters.any.load(SeqCst) {
                return;
            }
            let mut list = waiters.lock();
            let due: Vec<_> = list
                .requests
                .extract_if(.., |request| self.is_available(request.capacity))
                .collect();
            waiters.any.store(!list.requests.is_empty(), SeqCst);
            drop(list);
            for request in due {
                crate::raw::Postponement::wake(request.waker);
            }
        }
    }

    impl QuotaWait {
        /// Whether the request has fired.
        pub fn is_ready(&self) -> bool {
            self.quota.0.waiters.lock().position(self.id).is_none()
        }
    }

    impl Drop for QuotaWait {
        fn drop(&mut self) {
            let mut list = self.quota.0.waiters.lock();
            let request = list
                .position(self.id)
                .map(|index| list.requests.remove(index));
            // The waker's destructor may free a message, which takes this lock.
            drop(list);
            drop(request);
        }
    }

    #[derive(Default)]
    pub(super) struct QuotaWaiters {
        any: AtomicBool,
        list: Mutex<List>,
    }

    impl QuotaWaiters {
        fn lock(&self) -> MutexGuard<'_, List> {
            self.list.lock().unwrap_or_else(PoisonError::into_inner)
        }
    }

    #[derive(Default)]
    struct List {
        next_id: u64,
        requests: Vec<Request>,
    }

    impl List {
        fn position(&self, id: u64) -> Option<usize> {
            self.requests
                .binary_search_by_key(&id, |request| request.id)
                .ok()
        }
    }

    struct Request {
        id: u64,
        capacity: usize,
        waker: Waker,
    }
}
