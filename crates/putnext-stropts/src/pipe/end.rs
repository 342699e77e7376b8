//! What a process holds of one end of a pipe, beside the program's descriptor.

use std::ffi::c_int;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};

use libc::{EBADF, EPIPE, EPROTO, O_ACCMODE, O_RDONLY, O_RDWR, O_WRONLY, pollfd};
use libc::{POLLERR, POLLHUP, POLLIN, POLLNVAL, POLLOUT, POLLPRI};
use libc::{POLLRDBAND, POLLRDNORM, POLLWRBAND, POLLWRNORM};
use putnext::{Priority, Side};
use rustix::pipe::PipeFlags;

use super::ring::{Memory, State};
use super::{Stall, lock};
use crate::Result;
use crate::system::descriptor::{Owned, watching};
use crate::system::real::{self, Raw};
use crate::system::{signals, socket};

const SNDZERO: u32 = 1;
const SNDPIPE: u32 = 2;
const INPUT: i16 = POLLIN | POLLRDNORM | POLLRDBAND | POLLPRI;
const OUTPUT: i16 = POLLOUT | POLLWRNORM;

/// A file's device and inode.
pub(crate) type Identity = (u64, u64);

/// What to poll for an end: the program's descriptor, the other pipe and the socket.
pub(crate) type Watches = [pollfd; 3];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// The program's descriptor is the first pipe's read end, and this writes to the other.
    Reader,
    Writer,
    /// There is one pipe, and this has both sockets.
    Fifo,
}

pub(crate) struct End {
    pub(super) memory: Memory,
    /// The memory, the socket that this reads, and the other pipe or a FIFO's other socket.
    private: [Owned; 3],
    role: Role,
    /// The kernel's pipe that the program has.
    pub identity: Identity,
    /// The access mode. It is `O_RDWR` unless the end was opened by name.
    pub access: c_int,
    /// `I_SWROPT`.
    pub write_bits: AtomicU32,
    /// Some end of the same pipe has a stream head in this process, which must hear of changes.
    pub has_neighbour: AtomicBool,
    /// The last read waited for a writer that has this library, so the next is likely to as well.
    pub expects_wait: AtomicBool,
    /// A peer has spoilt the shared memory.
    pub(super) is_broken: AtomicBool,
    pub(super) patience: AtomicU32,
    /// The far ends of the other pipe and the socket have closed, as they do across an `exec` that
    /// the program's descriptor survives. They would make every poll return at once.
    is_cut: [AtomicBool; 2],
}

/// An end, with a descriptor that stands for it. That alone keeps the far end from hanging up.
#[derive(Clone, Copy)]
pub(crate) struct Wire<'a> {
    pub end: &'a End,
    pub fd: c_int,
}

/// An end that the library keeps open for itself.
pub(crate) struct Held {
    pub end: Arc<End>,
    pub fd: Owned,
}

impl Held {
    pub(crate) fn wire(&self) -> Wire<'_> {
        self.end.with(self.fd.fd())
    }
}

impl End {
    /// Makes a pipe of `fds`, which are the two ends of a new kernel pipe.
    pub(crate) fn pair(fds: [c_int; 2]) -> Result<[Arc<Self>; 2]> {
        let (reader, writer) = rustix::pipe::pipe_with(PipeFlags::CLOEXEC).raw()?;
        let others = [Owned::from(writer), Owned::from(reader)];
        let (sockets, identity) = (socket::pair()?, identity_of(fds[0])?);
        let memory = describe(identity, Some(&others[0]), &sockets)?;
        let end = |side: usize, role| {
            let private = [memory.fd(), sockets[side].fd(), others[side].fd()];
            Self::new(private, role, identity, O_RDWR)
        };
        Ok([end(0, Role::Reader)?, end(1, Role::Writer)?])
    }

    /// A new pipe: the end that is usually read, and then the other.
    pub(crate) fn pipe() -> Result<[Held; 2]> {
        let (reader, writer) = rustix::pipe::pipe_with(PipeFlags::CLOEXEC).raw()?;
        let (reader, writer) = (Owned::from(reader).hide()?, Owned::from(writer).hide()?);
        let [first, second] = Self::pair([reader.fd(), writer.fd()])?;
        Ok([(reader, first), (writer, second)].map(|(fd, end)| Held { end, fd }))
    }

    /// What the first opener of a FIFO makes, for all to share.
    pub(crate) fn fifo_parts(identity: Identity) -> Result<[Owned; 3]> {
        let sockets = socket::pair()?;
        let (memory, [first, second]) = (describe(identity, None, &sockets)?, sockets);
        Ok([memory.hide()?, first.hide()?, second.hide()?])
    }

    /// The end that `fd` stands for, given the [descriptors](Wire::descriptors) that another
    /// process holds with it. That process is not trusted.
    pub(crate) fn adopt(fd: c_int, private: [c_int; 3], access: c_int) -> Result<Arc<Self>> {
        let [first, socket, other] = [fd, private[1], private[2]].map(real::status);
        let kinds = [first?, socket?, other?].map(|status| status.st_mode & libc::S_IFMT);
        let [mode, other_mode] = [fd, private[2]].map(|fd| real::control(fd, libc::F_GETFL, 0));
        let modes = (mode? & O_ACCMODE, other_mode? & O_ACCMODE);
        let (role, access) = match (kinds, modes) {
            ([libc::S_IFIFO, libc::S_IFSOCK, libc::S_IFIFO], (O_RDONLY, O_WRONLY)) => {
                (Role::Reader, access)
            }
            ([libc::S_IFIFO, libc::S_IFSOCK, libc::S_IFIFO], (O_WRONLY, O_RDONLY)) => {
                (Role::Writer, access)
            }
            ([libc::S_IFIFO, libc::S_IFSOCK, libc::S_IFSOCK], (mode, _)) => (Role::Fifo, mode),
            _ => return Err(EPROTO),
        };
        Self::new(private, role, identity_of(fd)?, access)
    }

    fn new(
        private: [c_int; 3],
        role: Role,
        identity: Identity,
        access: c_int,
    ) -> Result<Arc<Self>> {
        let [memory, socket, other] = private.map(Owned::private_copy);
        Ok(Arc::new(Self {
            memory: Memory::open(private[0])?,
            private: [memory?, socket?, other?],
            role,
            identity,
            access,
            write_bits: AtomicU32::new(SNDPIPE),
            has_neighbour: AtomicBool::new(false),
            expects_wait: AtomicBool::new(false),
            is_broken: AtomicBool::new(false),
            patience: AtomicU32::new(lock::PATIENCE),
            is_cut: Default::default(),
        }))
    }

    pub(crate) fn with(&self, fd: c_int) -> Wire<'_> {
        Wire { end: self, fd }
    }

    /// Whether both would have one stream head, as all the opens of a FIFO do.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        (self.identity, self.role) == (other.identity, other.role)
    }

    /// Whether `other` reads what this writes.
    pub(crate) fn feeds(&self, other: &Self) -> bool {
        self.identity == other.identity && (self.role != other.role || self.is_fifo())
    }

    pub(crate) fn is_fifo(&self) -> bool {
        self.role == Role::Fifo
    }

    /// Whether the program's descriptor itself can be used for `side`, as stdio would use it.
    pub(crate) fn is_usual(&self, side: Side) -> bool {
        self.role != [Role::Writer, Role::Reader][side as usize]
    }

    pub(crate) fn check_access(&self, side: Side) -> Result<()> {
        (self.access != [O_WRONLY, O_RDONLY][side as usize])
            .then_some(())
            .ok_or(EBADF)
    }

    pub(crate) fn sends_zero(&self) -> bool {
        self.write_bits.load(Relaxed) & SNDZERO != 0
    }

    pub(crate) fn raises_sigpipe(&self) -> bool {
        self.write_bits.load(Relaxed) & SNDPIPE != 0
    }

    /// Lets a program that this process goes on to run find the end, or keeps it from that.
    pub(crate) fn set_inherited(&self, is_inherited: bool) {
        for fd in &self.private {
            _ = real::control(fd.fd(), libc::F_SETFD, (!is_inherited).into());
        }
    }

    /// Whether the input may have a message that the kernel does not show as it should be shown.
    pub(crate) fn has_specials(&self) -> bool {
        let states = &self.memory.header().states;
        self.is_broken.load(Relaxed) || states.iter().any(|it| it.has_specials.load(Relaxed) != 0)
    }

    pub(crate) fn is_claimed(&self) -> bool {
        self.memory.header().is_claimed.load(Relaxed) != 0
    }

    /// Tells whoever has the far end that this one has been taken, in case that is a relay.
    pub(crate) fn claim(&self) {
        if !self.is_fifo() && self.memory.header().is_claimed.swap(1, Relaxed) == 0 {
            _ = socket::send(self.private[1].fd(), &[0], &[]);
        }
    }
}

impl<'a> Wire<'a> {
    /// All that another process needs to [adopt](End::adopt) this end.
    pub(crate) fn descriptors(self) -> [c_int; 4] {
        let [memory, socket, other] = self.end.private.each_ref().map(Owned::fd);
        [self.fd, memory, socket, other]
    }

    /// Whether the descriptor was closed in a way that the library does not see.
    pub(crate) fn is_stale(self) -> bool {
        identity_of(self.fd) != Ok(self.end.identity)
    }

    /// Whether no writer that has this library has sent anything, or is sending.
    pub(crate) fn seems_empty(self) -> bool {
        self.input_state().is_idle()
    }

    /// Has a read go straight to a brief sleep, if that is where it is likely to end up. This saves
    /// two system calls, and a wrong guess only delays the read's own look.
    pub(crate) fn guess_wait(self) -> Result<(), Stall> {
        let expects = &self.end.expects_wait;
        match expects.load(Relaxed) && expects.swap(false, Relaxed) && self.seems_empty() {
            true => Err(Stall::Likely),
            false => Ok(()),
        }
    }

    /// Whether nothing more will arrive, beyond what had by the time of this call.
    pub(crate) fn lacks_writer(self) -> bool {
        match self.end.role {
            Role::Fifo => self.is_hung_up() || self.fifo_lacks_writer(),
            _ => self.lacks_reader().unwrap_or(false),
        }
    }

    /// Whether this is a FIFO's reader that has yet to have a writer, of which no hangup tells.
    pub(crate) fn awaits_first_writer(self) -> bool {
        let is_reader = self.end.is_fifo() && self.end.access == O_RDONLY;
        is_reader && self.fifo_lacks_writer() && !self.is_hung_up()
    }

    fn is_hung_up(self) -> bool {
        let mut own = [watching(self.fd, 0)];
        real::look(&mut own) && own[0].revents & POLLHUP != 0
    }

    pub(crate) fn lacks_reader(self) -> Result<bool> {
        // A read end is never writable, so asking also shows most descriptors that are stale.
        let probe = if self.end.role == Role::Reader {
            POLLOUT
        } else {
            0
        };
        let mut own = [watching(self.fd, probe)];
        real::look(&mut own);
        match (own[0].revents, self.end.role) {
            (events, _) if events & (POLLOUT | POLLNVAL) != 0 => Err(EBADF),
            (events, Role::Fifo) => Ok(events & POLLERR != 0),
            (events, _) => Ok(events != 0),
        }
    }

    /// What the kernel must be asked, for these events of `poll`.
    pub(crate) fn watches(self, asked: i16) -> Watches {
        let may = |side| self.end.check_access(side).is_ok();
        let input = if asked & INPUT != 0 && may(Side::Read) {
            POLLIN
        } else {
            0
        };
        let output = if asked & OUTPUT != 0 && may(Side::Write) {
            POLLOUT
        } else {
            0
        };
        let (own, other) = match self.end.role {
            Role::Reader => (input, output),
            Role::Writer => (output, input),
            Role::Fifo => (input | output, 0),
        };
        let private = |place: usize, events| {
            let is_wanted = events != 0 && !self.end.is_cut[2 - place].load(Relaxed);
            watching(
                if is_wanted {
                    self.end.private[place].fd()
                } else {
                    -1
                },
                events,
            )
        };
        [watching(self.fd, own), private(2, other), private(1, input)]
    }

    /// What to poll until the output has room, whatever the end was opened for.
    pub(crate) fn watches_room(self) -> Watches {
        let mut watches = self.watches(POLLOUT);
        if self.end.is_fifo() {
            watches[0].events = POLLOUT;
        }
        watches
    }

    /// Takes note of what the kernel has answered, and says whether the far end has hung up.
    pub(crate) fn note(self, polled: &Watches) -> bool {
        if polled[2].revents & POLLIN != 0 && self.input_state().has_specials.load(Relaxed) == 0 {
            self.doubt_socket();
        }
        for (is_cut, watch) in self.end.is_cut.iter().zip(&polled[1..]) {
            let is_drained = watch.revents & POLLIN == 0 || watch.fd == self.end.private[1].fd();
            if watch.revents & (POLLHUP | POLLERR | POLLNVAL) != 0 && is_drained {
                is_cut.store(true, Relaxed);
            }
        }
        polled[0].revents & (POLLHUP | POLLERR) != 0
    }

    /// The events of `poll` (H41-H43), given what the kernel has answered.
    pub(crate) fn events(self, asked: i16, polled: &Watches) -> i16 {
        if polled[0].revents & POLLNVAL != 0 {
            return POLLNVAL;
        }
        let (is_hung_up, is_plain) = (self.note(polled), !self.end.has_specials());
        let kernel = polled[0].revents | polled[1].revents;
        let front = match asked & INPUT != 0 && self.end.check_access(Side::Read).is_ok() {
            false => Err(Stall::Input),
            true if is_plain => (kernel & POLLIN != 0)
                .then_some(Priority::Band(0))
                .ok_or(Stall::Input),
            true => self.front_priority(),
        };
        let input = match front {
            Ok(Priority::High) => POLLPRI,
            Ok(Priority::Band(0)) => POLLIN | POLLRDNORM,
            Ok(Priority::Band(_)) => POLLIN | POLLRDBAND,
            Err(_) => 0,
        };
        // A write that can only fail does not wait either.
        let has_room = (kernel & POLLOUT != 0
            || (self.end.role == Role::Reader && self.end.is_cut[0].load(Relaxed)))
            && asked & OUTPUT != 0
            && (is_plain || self.band_has_room(0) == Ok(true));
        match (self.end.is_broken.load(Relaxed), is_hung_up) {
            (true, _) => POLLERR,
            (_, true) => asked & input | POLLHUP,
            _ => asked & (input | POLLWRBAND | (i16::from(has_room) * OUTPUT)),
        }
    }

    /// The direction, the kernel's pipe and the socket, for input or for output.
    pub(super) fn parts(self, is_output: bool) -> (usize, c_int, c_int) {
        let [_, socket, other] = self.end.private.each_ref().map(Owned::fd);
        match (self.end.role, is_output) {
            (Role::Fifo, true) => (0, self.fd, other),
            (Role::Fifo | Role::Reader, false) | (Role::Writer, true) => (0, self.fd, socket),
            (Role::Reader, true) | (Role::Writer, false) => (1, other, socket),
        }
    }

    pub(super) fn input_state(self) -> &'a State {
        &self.end.memory.header().states[self.parts(false).0]
    }
}

/// Runs something that writes to a pipe, without the `SIGPIPE` that comes with `EPIPE`.
pub(crate) fn quietly<T>(write: impl FnOnce() -> Result<T, Stall>) -> Result<T, Stall> {
    let mask = signals::block_all();
    let outcome = write();
    if matches!(outcome, Err(Stall::Failed(EPIPE))) {
        signals::consume(libc::SIGPIPE);
    }
    signals::set_mask(&mask);
    outcome
}

pub(super) fn identity_of(fd: c_int) -> Result<Identity> {
    real::status(fd).map(|status| (status.st_dev, status.st_ino))
}

/// New shared memory, which lists its pipe's parts so that they can be found after `exec`.
fn describe(identity: Identity, other: Option<&Owned>, sockets: &[Owned; 2]) -> Result<Owned> {
    let (fd, memory) = Memory::create()?;
    let header = memory.header();
    header.identity[0].store(identity.0, Relaxed);
    header.identity[1].store(identity.1, Relaxed);
    for (inode, part) in header
        .inodes
        .iter()
        .zip([other, Some(&sockets[0]), Some(&sockets[1])])
    {
        let found = part.map(|part| identity_of(part.fd())).transpose()?;
        inode.store(found.map_or(0, |it| it.1), Relaxed);
    }
    Ok(fd)
}
