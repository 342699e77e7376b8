//! All that the library knows, behind one lock, and what changes it: opening, naming and closing.

mod attach;
mod ends;
mod files;
mod inside;
mod life;
mod names;
mod open;
mod runner;

use std::collections::BTreeMap;
use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::task::Waker;
use std::time::Instant;

pub(crate) use attach::open_attached;
pub(crate) use inside::{Inside, enter, is_inside, serve, serve_for, serve_quietly};
pub(crate) use open::{DIRECTORY, locate};
use putnext_core::host::{Engine, Runner};

use crate::head::Classic;
use crate::names::{Names, forward_records};
use crate::pipe::{End, table};
use crate::stream::{self, File, LinkedFile, Multiplexors, Number, Open, Relay, Stream};
use crate::system::descriptor::{self, Owned, Use};
use crate::system::{process, real};
use crate::{Result, stock};

pub(crate) struct World {
    pub engine: Engine,
    pub runner: Runner,
    pub thread: Option<runner::Thread>,
    /// The descriptors that have a stream head, and the ends of pipes that have none.
    pub files: BTreeMap<c_int, Arc<File>>,
    pub pipes: BTreeMap<c_int, Arc<End>>,
    /// The devices that are open.
    pub devices: BTreeMap<Number, Weak<Stream>>,
    /// Those being opened or closed, which happens one at a time (H4).
    pub busy: Vec<Number>,
    /// Those who wait for a device to be opened or closed, or for the thread.
    pub openers: Vec<Waker>,
    /// Converted descriptors that were closed without waiting, and may still be writing.
    pub draining: Vec<Classic>,
    pub multiplexors: Multiplexors,
    pub links: Vec<LinkedFile>,
    pub names: Names,
    pub relays: Vec<Relay>,
}

/// Whether `fd` has a stream head. A call that a module makes is never ours to serve.
pub(crate) fn serves(fd: c_int) -> bool {
    if !descriptor::has_use(fd, Use::Stream) || is_inside() {
        return false;
    }
    // The C library and raw system calls can close it unseen, and the number be used again.
    is_placeholder(fd) || serve_quietly(|it| Ok(c_int::from(it.forget_if_stale(fd)))) == 0
}

/// Whether `fd` is an end of a pipe, with no stream head.
pub(crate) fn is_pipe(fd: c_int) -> bool {
    descriptor::has_use(fd, Use::Pipe) && !is_inside()
}

pub(crate) fn is_ours(fd: c_int) -> bool {
    is_pipe(fd) || serves(fd)
}

fn is_placeholder(fd: c_int) -> bool {
    rustix::fs::fcntl_getfl(real::borrow(fd))
        .is_ok_and(|flags| flags.contains(rustix::fs::OFlags::PATH))
}

/// Whether there may be any stream yet.
pub(crate) fn has_streams() -> bool {
    process::id() != 0
}

impl World {
    /// The stream that `fd` is open on. Another descriptor gives `otherwise`.
    pub(crate) fn file(&mut self, fd: c_int, otherwise: c_int) -> Result<Arc<File>> {
        let Some(file) = self.files.get(&fd).cloned() else {
            return real::control(fd, libc::F_GETFD, 0).and(Err(otherwise));
        };
        let is_inherited = file.stream.caller.swap(process::id(), Relaxed) != process::id();
        if is_inherited && file.stream.pipe.is_some() {
            // What was queued at the fork is the parent's to send.
            _ = file.head().clear_output();
        }
        file.stream.port.iter().for_each(|port| port.adopt());
        if let Some((home, own)) = file.stream.pipe.as_ref().zip(file.pipe.as_ref()) {
            home.port.adopt();
            own.port.adopt();
            self.stir(&home.end);
        }
        Ok(file)
    }

    /// A file that some descriptor, most likely `fd`, is still open on.
    pub(crate) fn file_by_id(&self, id: u64, fd: c_int) -> Option<Arc<File>> {
        let mut all = self.files.get(&fd).into_iter().chain(self.files.values());
        all.find(|file| file.id == id).cloned()
    }

    pub(crate) fn open_on(&self, fd: c_int) -> Option<Open> {
        let file = self.files.get(&fd).cloned().map(Open::Stream);
        file.or_else(|| self.pipes.get(&fd).cloned().map(Open::Pipe))
    }

    /// Makes `fd` stand for something, and gives it to the program.
    pub(crate) fn install(&mut self, fd: Owned, open: Open) -> Result<c_int> {
        self.assign(fd.fd(), Some(open))?;
        Ok(fd.release())
    }

    /// Changes what `fd` stands for, and gives what it stood for.
    pub(crate) fn assign(&mut self, fd: c_int, new: Option<Open>) -> Result<Option<Open>> {
        let usage = match new {
            Some(Open::Stream(_)) => Use::Stream,
            Some(Open::Pipe(_)) => Use::Pipe,
            None => Use::Ordinary,
        };
        descriptor::set_use(fd, usage)?;
        let old = self.open_on(fd);
        _ = (self.files.remove(&fd), self.pipes.remove(&fd));
        match new.clone() {
            Some(Open::Stream(file)) => _ = self.files.insert(fd, file),
            Some(Open::Pipe(end)) => {
                end.has_neighbour.store(stock::has_driver(&end), Relaxed);
                self.pipes.insert(fd, end);
            }
            None => {}
        }
        table::set(fd, self.pipes.get(&fd).cloned());
        for end in old.iter().chain(&new).filter_map(Open::end) {
            self.settle_inheritance(end);
        }
        Ok(old)
    }

    /// Says whether `fd` is no longer what it is on record as.
    pub(crate) fn forget_if_stale(&mut self, fd: c_int) -> bool {
        let Some(open) = self.open_on(fd) else {
            return true;
        };
        let is_stale = open
            .end()
            .map_or_else(|| !is_placeholder(fd), |end| end.with(fd).is_stale());
        if is_stale && !process::is_borrowed() {
            _ = self.assign(fd, None);
        }
        is_stale
    }

    pub(crate) fn wake_openers(&mut self) {
        self.openers.drain(..).for_each(Waker::wake);
    }

    /// Follows up on the files that were dropped, which may have been inside the engine.
    fn tidy(&mut self) {
        while let Some(dropped) = stream::take_dropped() {
            if let Some(number) = dropped
                && (self.devices.get(&number)).is_some_and(|stream| stream.strong_count() == 0)
            {
                self.devices.remove(&number);
            }
            self.links.retain(LinkedFile::has_owner);
        }
        self.names.drop_closed_fifos();
    }

    fn new() -> Self {
        let (engine, runner) = Engine::new(Instant::now);
        life::watch();
        forward_records();
        Self {
            engine,
            runner,
            thread: None,
            files: BTreeMap::new(),
            devices: BTreeMap::new(),
            busy: Vec::new(),
            openers: Vec::new(),
            draining: Vec::new(),
            multiplexors: Multiplexors::default(),
            links: Vec::new(),
            names: Names::default(),
            relays: Vec::new(),
            pipes: BTreeMap::new(),
        }
    }
}
