//! Writing to standard error. While a relay runs, a thread does that, so that a reader who has
//! stopped holds up neither data nor signals.

use std::io::{self, Write};
use std::sync::{Condvar, Mutex, PoisonError};

use tokio::sync::Notify;

use crate::lock;

static STATE: Mutex<State> = Mutex::new(State {
    writer: Writer::Caller,
    waiting: String::new(),
    is_busy: false,
    has_progress: false,
});
static HAS_TEXT: Condvar = Condvar::new();
static CAUGHT_UP: Notify = Notify::const_new();

struct State {
    writer: Writer,
    waiting: String,
    /// Text is waiting, or being written.
    is_busy: bool,
    /// The last text was a line of progress, which the next erases.
    has_progress: bool,
}

#[derive(PartialEq)]
enum Writer {
    Caller,
    /// A thread, which starts with the first text.
    Wanted,
    Thread,
}

/// Makes every later print return at once. Call [`written`] before exiting.
pub(crate) fn stop_waiting() {
    lock(&STATE).writer = Writer::Wanted;
}

/// Prints text that is already safe for a terminal. A closed standard error is no reason to stop.
pub(crate) fn print(text: &str) {
    if !text.is_empty() {
        lock(&STATE).add(text, false);
    }
}

/// Shows a line that whatever is printed next will replace.
pub(crate) fn show_progress(line: &str) {
    let mut state = lock(&STATE);
    if !state.is_busy {
        state.add(line, true);
    }
}

/// Waits until all that was printed has been written.
pub(crate) async fn written() {
    let caught_up = CAUGHT_UP.notified();
    if lock(&STATE).is_busy {
        caught_up.await;
    }
}

/// How many bytes wait to be written.
pub(super) fn backlog() -> usize {
    lock(&STATE).waiting.len()
}

impl State {
    fn add(&mut self, text: &str, is_progress: bool) {
        if std::mem::replace(&mut self.has_progress, is_progress) {
            self.waiting += "\r\x1b[K";
        }
        match crate::system::terminal::may_be_raw() {
            true => self.waiting += &text.replace('\n', "\r\n"),
            false => self.waiting += text,
        }
        if self.writer == Writer::Wanted && std::thread::Builder::new().spawn(keep_writing).is_ok()
        {
            self.writer = Writer::Thread;
        }
        if self.writer == Writer::Thread {
            self.is_busy = true;
            HAS_TEXT.notify_one();
        } else {
            _ = io::stderr().write_all(std::mem::take(&mut self.waiting).as_bytes());
        }
    }
}

fn keep_writing() {
    loop {
        let mut state = lock(&STATE);
        while state.waiting.is_empty() {
            state.is_busy = false;
            CAUGHT_UP.notify_waiters();
            state = HAS_TEXT.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
        let text = std::mem::take(&mut state.waiting);
        drop(state);
        _ = io::stderr().write_all(text.as_bytes());
    }
}
