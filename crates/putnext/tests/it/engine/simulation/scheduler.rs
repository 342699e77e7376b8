//! Runs tasks in a random order, and only when they have been woken, so a lost wake-up is a stall.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use futures_util::future::LocalBoxFuture;

use super::World;
use super::audit::Audit;

const MOST_STEPS: usize = 1_000_000;

#[derive(Default)]
pub(super) struct Scheduler {
    /// A task's slot is empty while it is being polled, and once it has finished.
    futures: RefCell<Vec<Option<LocalBoxFuture<'static, ()>>>>,
    tasks: RefCell<Vec<Task>>,
    current: Cell<usize>,
    /// Counts steps. It is not the engines' clock.
    tick: Cell<usize>,
}

struct Task {
    name: &'static str,
    woken: Arc<Flag>,
    /// The tick at which its nap ends.
    alarm: Option<usize>,
    finished: bool,
}

struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

impl Scheduler {
    pub(super) fn spawn(&self, name: &'static str, task: impl Future<Output = ()> + 'static) {
        self.futures.borrow_mut().push(Some(Box::pin(task)));
        self.tasks.borrow_mut().push(Task {
            name,
            woken: Arc::new(Flag(true.into())),
            alarm: None,
            finished: false,
        });
    }

    pub(super) fn unfinished(&self) -> Vec<&'static str> {
        let tasks = self.tasks.borrow();
        let waiting = tasks.iter().filter(|task| !task.finished);
        waiting.map(|task| task.name).collect()
    }

    /// Runs until no task can, and says whether all have finished.
    pub(super) fn run(&self, world: &World, audit: &mut Audit) -> bool {
        for _ in 0..MOST_STEPS {
            if world.one_in(4) {
                world.engines[world.below(2)].run();
            }
            if world.plan.timers && world.one_in(8) {
                world.pass_time(Duration::from_micros(300));
            }
            let Some(index) = self.next_task(world) else {
                return self.unfinished().is_empty();
            };
            self.poll(index);
            self.tick.set(self.tick.get() + 1);
            audit.check();
        }
        panic!("the run never ends");
    }

    fn next_task(&self, world: &World) -> Option<usize> {
        if self.tasks.borrow().iter().all(|task| task.finished) {
            return None;
        }
        let due = || {
            let tasks = self.tasks.borrow();
            let start = world.below(tasks.len());
            (start..tasks.len()).chain(0..start).find(|&index| {
                let task = &tasks[index];
                let rested = task.alarm.is_some_and(|alarm| alarm <= self.tick.get());
                !task.finished && (rested || task.woken.0.load(Relaxed))
            })
        };
        due()
            .or_else(|| {
                world.run_engines();
                due()
            })
            .or_else(|| {
                self.tick.set(
                    self.tasks
                        .borrow()
                        .iter()
                        .filter_map(|task| task.alarm)
                        .min()?,
                );
                due()
            })
            .or_else(|| {
                // Unless something has failed, no call may need a timeout to end.
                let powers = match (world.has_faulted(), world.plan.timers) {
                    (true, true) => 0..18,
                    (true, false) => 19..20,
                    (false, true) => 0..12,
                    (false, false) => return None,
                };
                powers.into_iter().find_map(|power| {
                    world.pass_time(Duration::from_millis(1 << power));
                    due()
                })
            })
    }

    fn poll(&self, index: usize) {
        self.current.set(index);
        let woken = self.tasks.borrow()[index].woken.clone();
        woken.0.store(false, Relaxed);
        self.set_alarm(None);
        let mut future = self.futures.borrow_mut()[index].take().unwrap();
        match future
            .as_mut()
            .poll(&mut Context::from_waker(&Waker::from(woken)))
        {
            Poll::Pending => self.futures.borrow_mut()[index] = Some(future),
            Poll::Ready(()) => self.tasks.borrow_mut()[index].finished = true,
        }
    }

    fn set_alarm(&self, alarm: Option<usize>) {
        self.tasks.borrow_mut()[self.current.get()].alarm = alarm;
    }
}

impl World {
    /// Lets up to `most` steps pass.
    pub(super) async fn nap(&self, most: usize) {
        self.within(most, std::future::pending::<()>()).await;
    }

    /// Cancels `call` unless it completes within up to `most` steps. It gets no last poll, so it
    /// may be cancelled after it has been woken.
    pub(super) async fn within<T>(&self, most: usize, call: impl Future<Output = T>) -> Option<T> {
        let (mut call, scheduler) = (pin!(call), &self.scheduler);
        let alarm = scheduler.tick.get() + 1 + self.below(most + 1);
        poll_fn(|cx| {
            if scheduler.tick.get() >= alarm {
                return Poll::Ready(None);
            }
            let outcome = call.as_mut().poll(cx);
            scheduler.set_alarm(outcome.is_pending().then_some(alarm));
            outcome.map(Some)
        })
        .await
    }

    /// Awaits `call`, or perhaps cancels it.
    pub(super) async fn perhaps<T>(&self, call: impl Future<Output = T>) -> Option<T> {
        if self.plan.cancels && !self.one_in(3) {
            self.within(self.pick(&[0, 4, 30]), call).await
        } else {
            Some(call.await)
        }
    }
}
