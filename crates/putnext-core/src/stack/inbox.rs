//! The way into an engine for those who must not take its lock: wakers and destructors.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Wake, Waker};

use super::flow::Wanted;
use super::{Declared, LinkFlags, Role, Stack, Wait};
use crate::Queue;
use crate::vocabulary::sync::{AtomicBool, Mutex, lock};
use crate::vocabulary::{Demand, PairIx, QueueId, QueueIx, StreamIx};

pub(crate) enum Post {
    Enable(QueueId),
    Visit(QueueId, Box<dyn FnOnce(&mut Queue) + Send>),
    /// This pair may now enter its perimeter.
    Admit(QueueId),
    /// A procedure has left the perimeter in which this pair waits.
    Progress(QueueId),
    /// The future of this change was dropped.
    Abandon(StreamIx, u32),
    /// This exclusive use is over, and whether it was committed.
    EndExclusive(StreamIx, u32, bool),
    /// The memory budget has news for the stream with this head.
    Budget(QueueId),
    Unsplice(StreamIx),
    Shutdown(StreamIx),
    /// Names the stream by its head, since no handle keeps its index from being used again.
    Close(QueueId),
    ReleaseStream(StreamIx),
    ReleaseMux(PairIx),
    ReleaseEngine,
}

#[derive(Default)]
pub(crate) struct Inbox {
    /// Whether `mail` has a post or a reader. It only saves taking the lock, so it needs no
    /// ordering of its own: whoever a post wakes is ordered after it by the wake.
    has_mail: AtomicBool,
    mail: Mutex<Mail>,
}

#[derive(Default)]
struct Mail {
    posts: Vec<Post>,
    runner: Option<Waker>,
    /// The task that is woken in place of the runner when this queue is enabled.
    reader: Option<(QueueId, Waker)>,
}

impl Inbox {
    pub(crate) fn post(&self, post: Post) {
        let mut mail = lock(&self.mail);
        let is_for = |reader: &mut (QueueId, _)| matches!(post, Post::Enable(id) if id == reader.0);
        let reader = mail.reader.take_if(is_for).map(|(_, waker)| waker);
        let waker = reader.or_else(|| mail.runner.take());
        super::push_tightly(&mut mail.posts, post);
        self.has_mail.store(true, Ordering::Relaxed);
        drop(mail);
        waker.into_iter().for_each(Waker::wake);
    }

    #[inline(always)]
    pub(crate) fn has_mail(&self) -> bool {
        self.has_mail.load(Ordering::Relaxed)
    }

    /// Swaps the posts for an empty vector. The runner leaves its waker in the same step. It gives
    /// back a reader that has not been woken.
    fn collect(&self, posts: &mut Vec<Post>, runner: Option<&Waker>) -> Option<(QueueId, Waker)> {
        let mut mail = lock(&self.mail);
        std::mem::swap(&mut mail.posts, posts);
        self.has_mail.store(false, Ordering::Relaxed);
        match (&mut mail.runner, runner) {
            (Some(old), Some(new)) => old.clone_from(new),
            (slot, Some(new)) => *slot = Some(new.clone()),
            (_, None) => {}
        }
        mail.reader.take()
    }

    pub(super) fn shrink(&self) {
        lock(&self.mail).posts.shrink_to_fit();
    }

    pub(crate) fn take_runner(&self) -> Option<Waker> {
        lock(&self.mail).runner.take()
    }

    /// A waker that posts one kind of news about a queue.
    pub(super) fn notice(self: &Arc<Self>, id: QueueId, news: fn(QueueId) -> Post) -> Waker {
        struct Notice(Arc<Inbox>, QueueId, fn(QueueId) -> Post);

        impl Wake for Notice {
            fn wake(self: Arc<Self>) {
                self.0.post((self.2)(self.1));
            }
        }

        Arc::new(Notice(self.clone(), id, news)).into()
    }
}

/// `qenable` from any thread.
pub(super) struct QueueWaker {
    inbox: Arc<Inbox>,
    queue: QueueId,
    /// Keeps the inbox to one post per queue, however often the waker is used.
    is_posted: AtomicBool,
}

impl Wake for QueueWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if !self.is_posted.swap(true, Ordering::AcqRel) {
            self.inbox.post(Post::Enable(self.queue));
        }
    }
}

impl Stack {
    /// A waker that enables `q`. One that is `for_input` is woken for no other reason.
    pub(crate) fn waker(&mut self, q: QueueIx, for_input: bool) -> Waker {
        let (queue, link) = (self.id(q), &mut self.links[q.place()]);
        link.flags.insert(if for_input {
            LinkFlags::INPUT_WAKER
        } else {
            LinkFlags::OTHER_WAKER
        });
        let new = || {
            Arc::new(QueueWaker {
                inbox: self.inbox.clone(),
                queue,
                is_posted: AtomicBool::new(false),
            })
        };
        link.waker.get_or_insert_with(new).clone().into()
    }

    /// Swaps the inbox's posts for an empty vector. The caller is about to work in the engine, after
    /// which others may want input, so a reader that the driver was to wake waits as usual again.
    pub(crate) fn collect(&mut self, posts: &mut Vec<Post>, runner: Option<&Waker>) {
        if let Some((queue, reader)) = self.inbox.collect(posts, runner) {
            self.wait_for(self[queue.index()].stream, Wait::Input, &reader);
        }
    }

    /// Carries out [`Post::Enable`].
    pub(crate) fn take_wake(&mut self, q: QueueIx) {
        // The swap acquires whatever was published by a wake that found the flag still set.
        self[q]
            .waker
            .iter()
            .for_each(|waker| _ = waker.is_posted.swap(false, Ordering::AcqRel));
        self.enable(q);
    }

    /// Has the driver's input wake the one task that waits to read it, which saves a switch to the
    /// runner and back. That lasts until the engine is next entered.
    ///
    /// If the read is cancelled, the wake-up waits in the inbox for the next call. So this is done
    /// only where nothing but that read could want the bytes: the stage above the driver is the
    /// head, or a framer that waits for the reader.
    pub(crate) fn let_driver_wake(&mut self, s: StreamIx) {
        let q = self.bottom(s).read();
        let wakers = self[q].flags & (LinkFlags::INPUT_WAKER | LinkFlags::OTHER_WAKER);
        let only_decodes = |above: QueueIx| {
            let (pair, link) = (&self[above.pair()], &self[above]);
            pair.role == Role::Head
                || (pair.declares(Declared::FRAMED) && link.demand == Demand::WhenWanted)
        };
        let is_safe = wakers.bits() == LinkFlags::INPUT_WAKER.bits()
            && !self.has_work()
            && self[q].next().is_some_and(only_decodes)
            && self.demand_after(q) == Ok(Wanted::ByReader)
            && self[s].is_only_read();
        if is_safe && let Some(reader) = self[s].waiters(Wait::Input).take_only() {
            lock(&self.inbox.mail).reader = Some((self.id(q), reader));
            self.inbox.has_mail.store(true, Ordering::Relaxed);
        }
    }
}
