//! `fattach`, `fdetach`, and opening the name of an attached stream.

use std::ffi::{CStr, c_char, c_int};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use libc::{AT_FDCWD, EACCES, EBUSY, EINVAL, EPERM, O_ACCMODE, O_RDONLY, O_RDWR};
use rustix::fs::{Access, AtFlags};

use super::{Inside, World, is_inside, serve_quietly};
use crate::Result;
use crate::names::rendezvous::{self, Request};
use crate::names::{Attachment, Named, has_connld};
use crate::pipe::{End, Held, Identity, Stall, Wire, quietly};
use crate::stream::File;
use crate::system::descriptor::Owned;
use crate::system::real::{self, Raw};
use crate::system::{alarm, process};

/// Until this is set, `open` need not look among this process's own names.
static IS_USED: AtomicBool = AtomicBool::new(false);

/// Opens the stream that is attached to `path`, if there is one.
pub(crate) fn open_attached(dir: c_int, path: *const c_char, flags: c_int) -> Option<c_int> {
    let creates = libc::O_CREAT | libc::O_EXCL;
    if is_inside() || flags & creates == creates || flags & (libc::O_PATH | libc::O_DIRECTORY) != 0
    {
        return None;
    }
    let errno = real::errno();
    let status = real::status_at(
        dir,
        path,
        if flags & libc::O_NOFOLLOW != 0 {
            libc::AT_SYMLINK_NOFOLLOW
        } else {
            0
        },
    );
    let fd = status.ok().and_then(|status| {
        // SAFETY: the kernel has just read it to its NUL.
        let path = unsafe { CStr::from_ptr(path) };
        open_here(dir, path, &status, flags).or_else(|| open_elsewhere(dir, path, &status, flags))
    });
    if fd.is_none_or(|fd| fd >= 0) {
        real::set_errno(errno);
    }
    fd
}

fn open_here(dir: c_int, path: &CStr, status: &libc::stat, flags: c_int) -> Option<c_int> {
    let (name, mut is_attached) = (name_of(status), false);
    IS_USED.load(Relaxed).then_some(())?;
    let fd = serve_quietly(|inside| {
        inside.names.drop_lapsed_names();
        let Some(attachment) = inside.names.attached.get(&name) else {
            return Ok(0);
        };
        is_attached = true;
        let access = [Access::READ_OK, Access::WRITE_OK]
            .get((flags & O_ACCMODE) as usize)
            .copied();
        let access = access.unwrap_or(Access::READ_OK | Access::WRITE_OK);
        let dir = if dir < 0 {
            rustix::fs::CWD
        } else {
            real::borrow(dir)
        };
        rustix::fs::accessat(dir, path, access, AtFlags::EACCESS).raw()?;
        match &attachment.stream {
            Named::Stream(file) if !has_connld(file) => {
                let (mut stream, pipe) = (file.stream.clone(), file.pipe.clone());
                inside.start_runner()?;
                // A pipe stays hung up.
                if stream.number.is_some() {
                    stream = inside.reopen(stream, flags)?;
                }
                inside.install_file(File::new(stream, pipe, flags), flags)
            }
            _ => {
                let fds = inside.connect(name, flags & O_ACCMODE, process::ids())?;
                inside.install_parts(&fds, flags)
            }
        }
    });
    is_attached.then_some(fd)
}

fn open_elsewhere(dir: c_int, path: &CStr, status: &libc::stat, flags: c_int) -> Option<c_int> {
    is_shareable(status).then_some(())?;
    let proof = || {
        let flags = flags & O_ACCMODE | libc::O_NONBLOCK | libc::O_NOCTTY | libc::O_CLOEXEC;
        // SAFETY: the path ends in a NUL.
        Owned::new(unsafe { real::openat(dir, path.as_ptr(), flags, 0) }).map(Some)
    };
    let fds = rendezvous::ask(status, Request::Open, flags & libc::O_NONBLOCK == 0, &proof)?;
    Some(serve_quietly(|inside| inside.install_parts(&fds?, flags)))
}

impl Inside {
    pub(crate) fn attach(&mut self, fd: c_int, path: *const c_char) -> Result<c_int> {
        let stream = match self.pipes.get(&fd).cloned() {
            Some(end) => Named::Pipe(Held {
                end,
                fd: Owned::private_copy(fd)?,
            }),
            None => Named::Stream(self.file(fd, EINVAL)?),
        };
        let status = owned(path)?;
        if status.st_mode & libc::S_IWUSR == 0 && !process::is_root() {
            return Err(EACCES);
        }
        self.names.drop_lapsed_names();
        let name = name_of(&status);
        if self.names.attached.contains_key(&name) {
            return Err(EBUSY);
        }
        let listener = is_shareable(&status).then(|| self.outside(|_| rendezvous::listen(name)));
        let attachment = Attachment::new(stream, status.st_uid, listener.transpose()?)?;
        self.names.attached.insert(name, attachment);
        IS_USED.store(true, Relaxed);
        alarm::wake();
        Ok(0)
    }

    pub(crate) fn detach(&mut self, path: *const c_char) -> Result<c_int> {
        let status = owned(path)?;
        self.names.drop_lapsed_names();
        let Some(attachment) = self.names.attached.remove(&name_of(&status)) else {
            let ask = || rendezvous::ask(&status, Request::Detach, true, &|| Ok(None));
            return self.interruptibly(ask).ok_or(EINVAL)?.map(|_| 0);
        };
        attachment.revoke();
        self.let_go(attachment);
        Ok(0)
    }

    /// Leaves this process's names, which its children may go on serving.
    pub(crate) fn leave_names(&mut self) {
        while let Some((_, attachment)) = self.names.attached.pop_first() {
            self.let_go(attachment);
        }
    }

    fn let_go(&mut self, attachment: Attachment) {
        match { attachment }.stream {
            Named::Stream(file) => self.release(file),
            Named::Pipe(held) => drop(held),
        }
        self.await_runner();
    }
}

impl World {
    /// `None` if the name has gone.
    pub(super) fn answer_open(
        &mut self,
        name: Identity,
        proof: Option<&Owned>,
        ids: [u32; 2],
    ) -> Option<Result<Vec<Owned>>> {
        self.names.attached.get(&name)?;
        // The kernel let the caller open the file in this mode, so its permissions admit that.
        let flags = proof.filter(|it| real::status(it.fd()).is_ok_and(|it| name_of(&it) == name));
        let flags = flags.and_then(|it| real::control(it.fd(), libc::F_GETFL, 0).ok());
        let access = flags
            .filter(|flags| flags & libc::O_PATH == 0)
            .map(|flags| flags & O_ACCMODE);
        Some(
            access
                .ok_or(EACCES)
                .and_then(|access| self.connect(name, access, ids)),
        )
    }

    /// The descriptors of the end that an opener gets.
    fn connect(&mut self, name: Identity, access: c_int, ids: [u32; 2]) -> Result<Vec<Owned>> {
        let file = match &self.names.attached.get(&name).ok_or(libc::ENXIO)?.stream {
            Named::Pipe(held) => return copies(held.wire(), true),
            Named::Stream(file) => file.clone(),
        };
        let Some(attached) = file.wire().filter(|_| has_connld(&file)) else {
            let file = File::new(file.stream.clone(), file.pipe.clone(), access.min(O_RDWR));
            return copies(self.relay(file)?.wire(), false);
        };
        let mut ends = End::pipe()?;
        // Whatever lacks this library can use the opener's end in the way that it was opened for.
        if access == O_RDONLY {
            ends.reverse();
        }
        let [servers, openers] = ends;
        let fds = copies(openers.wire(), false)?;
        quietly(|| attached.pass(&servers.wire().descriptors(), ids)).map_err(
            |stall| match stall {
                Stall::Failed(libc::EPIPE) => libc::ENXIO,
                Stall::Failed(errno) => errno,
                _ => libc::EAGAIN,
            },
        )?;
        self.stir(attached.end);
        Ok(fds)
    }
}

/// If it `is_shared`, the program's descriptor is opened anew, so that it has its own `O_NONBLOCK`.
fn copies(wire: Wire, is_shared: bool) -> Result<Vec<Owned>> {
    let mut fds = wire.descriptors().map(Owned::private_copy);
    let mode = real::control(wire.fd, libc::F_GETFL, 0)? & O_ACCMODE;
    if let Some(Ok(own)) = is_shared.then(|| Owned::reopen(wire.fd, mode)) {
        fds[0] = own.hide();
    }
    fds.into_iter().collect()
}

/// A caller can prove that it may open only what has no effect when opened.
fn is_shareable(status: &libc::stat) -> bool {
    status.st_mode & libc::S_IFMT == libc::S_IFREG
}

fn owned(path: *const c_char) -> Result<libc::stat> {
    let status = real::status_at(AT_FDCWD, path, 0)?;
    let is_allowed = process::is_root() || status.st_uid == process::user();
    is_allowed.then_some(status).ok_or(EPERM)
}

fn name_of(status: &libc::stat) -> Identity {
    (status.st_dev, status.st_ino)
}
