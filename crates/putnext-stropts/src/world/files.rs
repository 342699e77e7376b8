//! Flags, duplicating and closing.

use std::ffi::c_int;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker};

use libc::{EBADF, O_ACCMODE};

use super::Inside;
use crate::Result;
use crate::head::Classic;
use crate::stream::{File, Open, Stream};
use crate::system::sleep::Patience;
use crate::system::{process, real};

impl Inside {
    /// `F_GETFL`.
    pub(crate) fn flags(&self, fd: c_int) -> Result<c_int> {
        match self.open_on(fd).ok_or(EBADF)? {
            Open::Stream(file) => Ok(file.flags()),
            Open::Pipe(end) => Ok(real::control(fd, libc::F_GETFL, 0)? & !O_ACCMODE | end.access),
        }
    }

    /// `F_SETFL`. A pipe's flags are the kernel's, so that its other processes share them.
    pub(crate) fn set_flags(&self, fd: c_int, flags: c_int) -> Result<c_int> {
        let open = self.open_on(fd).ok_or(EBADF)?;
        if let Open::Stream(file) = &open {
            file.set_flags(flags);
        }
        open.end().map_or(Ok(0), |end| {
            end.expects_wait.store(false, Relaxed);
            real::control(fd, libc::F_SETFL, flags)
        })
    }

    /// `F_SETFD`.
    pub(crate) fn set_close_on_exec(&self, fd: c_int, flags: c_int) -> Result<c_int> {
        real::control(fd, libc::F_SETFD, flags)?;
        self.open_on(fd)
            .iter()
            .filter_map(Open::end)
            .for_each(|end| self.settle_inheritance(end));
        Ok(0)
    }

    pub(crate) fn close(&mut self, fd: c_int) -> Result<c_int> {
        let open = self.assign(fd, None)?;
        // SAFETY: the program has asked for it.
        let closed = real::checked(unsafe { real::close(fd) });
        match open {
            Some(Open::Stream(file)) => self.release(file),
            Some(Open::Pipe(end)) => self.stir(&end),
            None => {}
        }
        closed
    }

    /// Lets go of a file. If that is the last use of its stream, this waits for the close (H7).
    pub(crate) fn release(&mut self, file: Arc<File>) {
        let (stream, patience) = (file.stream.clone(), file.patience());
        let pipe = file.pipe.clone();
        drop(file);
        match Arc::into_inner(stream) {
            // A socket does not lose its output for being non-blocking, as a stream does (H8).
            Some(stream) if stream.port.is_some() && patience == Patience::None => {
                _ = stream.head.begin_close(true);
                self.draining.push(stream.head);
                self.draining
                    .retain(|head| poll_closed(head, None).is_pending());
            }
            // The far end must see the hangup by the time that this returns.
            Some(stream) if stream.pipe.is_some() => {
                self.dismantle(&stream, patience);
                drop((stream, pipe));
                self.await_runner();
            }
            Some(stream) => self.dismantle(&stream, patience),
            // A FIFO may have lost its last reader or writer.
            None => {
                if let Some(end) = pipe.map(|it| it.end.clone()).filter(|end| end.is_fifo()) {
                    self.await_runner();
                    self.stir(&end);
                }
            }
        }
    }

    pub(crate) fn finish_draining(&mut self) {
        for head in std::mem::take(&mut self.draining) {
            _ = self.wait(Patience::UntilSignal, |_, waker| poll_closed(&head, waker));
        }
    }

    pub(crate) fn dismantle(&mut self, stream: &Stream, patience: Patience) {
        self.busy.extend(stream.number);
        // A signal cuts the draining short (H8), but the close itself cannot fail.
        // Output that a child has only inherited is its parent's to wait for.
        let is_ours = stream.caller.load(Relaxed) == process::id();
        let drains = is_ours && patience == Patience::UntilSignal;
        for (drain, patience) in [(drains, Patience::UntilSignal), (false, Patience::Endless)] {
            _ = stream.head.begin_close(drain);
            let closed = self.wait(patience, |_, waker| poll_closed(&stream.head, waker));
            if closed.is_ok() {
                break;
            }
        }
        self.busy.retain(|&number| Some(number) != stream.number);
        self.wake_openers();
    }

    /// `new` has been made a duplicate of `old`, either of which may be a stream.
    pub(crate) fn duplicated(&mut self, old: c_int, new: c_int) -> Result<c_int> {
        let open = self.open_on(old);
        if let Some(Open::Stream(replaced)) = self.assign(new, open)? {
            self.release(replaced);
        }
        Ok(new)
    }
}

fn poll_closed(head: &Classic, waker: Option<&Waker>) -> Poll<Result<()>> {
    let cx = &mut Context::from_waker(waker.unwrap_or(Waker::noop()));
    head.poll_closed(cx).map(Ok)
}
