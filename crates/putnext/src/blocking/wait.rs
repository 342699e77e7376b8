//! The background runtime, and waiting for a future on the calling thread.

use std::pin::pin;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use tokio::runtime::{Builder, Handle};

use crate::{Error, ErrorKind, Result};

static RUNTIME: OnceLock<Handle> = OnceLock::new();

/// The runtime that serves devices and timers. Its thread starts on first use, and never delays
/// exit.
pub(super) fn runtime() -> Result<&'static Handle> {
    static STARTING: Mutex<()> = Mutex::new(());
    let _starting = STARTING.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(handle) = RUNTIME.get() {
        return Ok(handle);
    }
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let handle = runtime.handle().clone();
    let serve = move || runtime.block_on(std::future::pending::<()>());
    thread::Builder::new().name("putnext".into()).spawn(serve)?;
    Ok(RUNTIME.get_or_init(|| handle))
}

/// Runs `call` where a module that it reaches can find a runtime.
pub(super) fn at_once<T>(call: impl FnOnce() -> T) -> T {
    let _entered = RUNTIME.get().map(Handle::enter);
    call()
}

/// Waits for `future`, and cancels it if `limit` passes first.
pub(super) fn wait<T>(
    limit: Option<Duration>,
    future: impl Future<Output = Result<T>>,
) -> Result<T> {
    thread_local! {
        static WAKER: Waker = new_waker();
    }
    // A destructor of another thread-local may come here after this one has gone.
    let waker = WAKER.try_with(Waker::clone).unwrap_or_else(|_| new_waker());
    let deadline = limit.and_then(|limit| Instant::now().checked_add(limit));
    // On a thread that runs tasks, a spent budget would never be renewed.
    let mut future = pin!(tokio::task::coop::unconstrained(future));
    at_once(|| {
        loop {
            if let Poll::Ready(result) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
                return result;
            }
            match deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())) {
                None => thread::park(),
                Some(Duration::ZERO) => {
                    let text = format!("timed out after {:?}", limit.unwrap_or_default());
                    return Err(Error::new(ErrorKind::TimedOut, text));
                }
                Some(left) => thread::park_timeout(left),
            }
        }
    })
}

fn new_waker() -> Waker {
    Arc::new(Unpark(thread::current())).into()
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}
