//! Reading, writing, ioctls and polling.

use std::ffi::{c_int, c_ulong, c_void};
use std::time::{Duration, Instant};

use libc::{EINVAL, fd_set, iovec, nfds_t, off_t, pollfd, sigset_t, timespec, timeval};

use super::{export, refuse};
use crate::Result;
use crate::calls::blocking::{self, Call};
use crate::calls::ioctl;
use crate::calls::poll::{self, is_in};
use crate::calls::transfer::{Bytes, Read, Write, vectors};
use crate::system::descriptor::{self, Use, has_use, with_use};
use crate::system::{memory, process, real};
use crate::world::{has_streams, is_inside, is_ours, serve_for, serves};

unsafe extern "C" {
    /// Ends a fortified program that has overrun a buffer.
    safe fn __chk_fail() -> !;
}

export! {
    fn read(fd: c_int, buf: *mut c_void, len: usize) -> isize {
        read_into(fd, buf, len)
    }

    fn __read_chk(fd: c_int, buf: *mut c_void, len: usize, room: usize) -> isize {
        if len > room { __chk_fail() } else { read_into(fd, buf, len) }
    }

    fn readv(fd: c_int, parts: *const iovec, count: c_int) -> isize {
        let ours = || {
            let parts = vectors(parts as usize, count);
            blocking::run(fd, &mut Read(Bytes::new(parts.as_deref().map_err(|&errno| errno))))
        };
        // SAFETY: the kernel checks the program's pointers.
        may_be_ours(fd).then(ours).flatten().unwrap_or_else(|| unsafe { real::readv(fd, parts, count) })
    }

    fn write(fd: c_int, buf: *mut c_void, len: usize) -> isize {
        write_from(fd, buf, len)
    }

    fn writev(fd: c_int, parts: *const iovec, count: c_int) -> isize {
        let ours = || {
            let parts = vectors(parts as usize, count);
            blocking::run(fd, &mut Write(Bytes::new(parts.as_deref().map_err(|&errno| errno))))
        };
        // SAFETY: the kernel checks the program's pointers.
        may_be_ours(fd).then(ours).flatten().unwrap_or_else(|| unsafe { real::writev(fd, parts, count) })
    }

    fn lseek | lseek64(fd: c_int, offset: off_t, whence: c_int) -> off_t {
        // SAFETY: it takes no pointer.
        unless_stream(fd, || unsafe { real::lseek(fd, offset, whence) })
    }

    fn pread | pread64(fd: c_int, buf: *mut c_void, len: usize, offset: off_t) -> isize {
        read_at(fd, buf, len, offset)
    }

    fn __pread_chk | __pread64_chk(fd: c_int, buf: *mut c_void, len: usize, offset: off_t, room: usize) -> isize {
        if len > room { __chk_fail() } else { read_at(fd, buf, len, offset) }
    }

    fn pwrite | pwrite64(fd: c_int, buf: *const c_void, len: usize, offset: off_t) -> isize {
        // SAFETY: the kernel checks the program's pointer.
        unless_stream(fd, || unsafe { real::pwrite(fd, buf, len, offset) })
    }

    fn ioctl(fd: c_int, command: c_ulong, arg: usize) -> c_int {
        if !is_ours(fd) || process::is_borrowed() {
            // SAFETY: the kernel checks the program's argument.
            return unsafe { real::ioctl(fd, command, arg) };
        }
        let other = || serve_for(fd, |inside| inside.ioctl(fd, command as c_int, arg));
        ioctl::transfer(fd, command as c_int, arg).map_or_else(other, |result| result as c_int)
    }

    fn poll(fds: *mut pollfd, count: nfds_t, millis: c_int) -> c_int {
        poll_for(fds, count, millis)
    }

    fn __poll_chk(fds: *mut pollfd, count: nfds_t, millis: c_int, room: usize) -> c_int {
        check_room(count, room);
        poll_for(fds, count, millis)
    }

    fn ppoll(fds: *mut pollfd, count: nfds_t, limit: *const timespec, mask: *const sigset_t) -> c_int {
        poll_masked(fds, count, limit, mask)
    }

    fn __ppoll_chk(fds: *mut pollfd, count: nfds_t, limit: *const timespec, mask: *const sigset_t, room: usize) -> c_int {
        check_room(count, room);
        poll_masked(fds, count, limit, mask)
    }

    fn select(count: c_int, read: *mut fd_set, write: *mut fd_set, except: *mut fd_set, limit: *mut timeval) -> c_int {
        let places = [read, write, except].map(|set| set as usize);
        // SAFETY: the kernel checks the program's pointers.
        let usual = || unsafe { real::select(count, read, write, except, limit) };
        let terms = || {
            let limit = optional::<timeval>(limit as usize)?;
            Ok((limit.map(|it| duration(it.tv_sec, it.tv_usec.saturating_mul(1000))).transpose()?, None))
        };
        select_streams(count, places, terms, limit as usize).unwrap_or_else(usual)
    }

    fn pselect(count: c_int, read: *mut fd_set, write: *mut fd_set, except: *mut fd_set, limit: *const timespec, mask: *const sigset_t) -> c_int {
        let places = [read, write, except].map(|set| set as usize);
        // SAFETY: the kernel checks the program's pointers.
        let usual = || unsafe { real::pselect(count, read, write, except, limit, mask) };
        select_streams(count, places, || terms_at(limit, mask), 0).unwrap_or_else(usual)
    }
}

/// A wait's time limit and signal mask.
type Terms = (Option<Duration>, Option<sigset_t>);

/// This is all that a call on an ordinary descriptor pays.
fn may_be_ours(fd: c_int) -> bool {
    (has_use(fd, Use::Stream) || has_use(fd, Use::Pipe)) && !is_inside()
}

fn transfer(fd: c_int, call: &mut dyn Call) -> Option<isize> {
    may_be_ours(fd).then(|| blocking::run(fd, call))?
}

pub(super) fn read_into(fd: c_int, iov_base: *mut c_void, iov_len: usize) -> isize {
    let ours = transfer(
        fd,
        &mut Read(Bytes::new(Ok(&[iovec { iov_base, iov_len }]))),
    );
    // SAFETY: the kernel checks the program's pointer.
    ours.unwrap_or_else(|| unsafe { real::read(fd, iov_base, iov_len) })
}

pub(super) fn write_from(fd: c_int, iov_base: *mut c_void, iov_len: usize) -> isize {
    let ours = transfer(
        fd,
        &mut Write(Bytes::new(Ok(&[iovec { iov_base, iov_len }]))),
    );
    // SAFETY: the kernel checks the program's pointer.
    ours.unwrap_or_else(|| unsafe { real::write(fd, iov_base, iov_len) })
}

fn read_at(fd: c_int, buf: *mut c_void, len: usize, offset: off_t) -> isize {
    // SAFETY: the kernel checks the program's pointer.
    unless_stream(fd, || unsafe { real::pread(fd, buf, len, offset) })
}

/// Makes a call that needs an offset, which a stream does not have.
fn unless_stream<T: From<i8>>(fd: c_int, usual: impl FnOnce() -> T) -> T {
    match serves(fd) {
        true => refuse(libc::ESPIPE),
        false => usual(),
    }
}

fn check_room(count: nfds_t, room: usize) {
    if room / size_of::<pollfd>() < count as usize {
        __chk_fail()
    }
}

fn poll_for(fds: *mut pollfd, count: nfds_t, millis: c_int) -> c_int {
    let limit = u64::try_from(millis).ok().map(Duration::from_millis);
    // SAFETY: the kernel checks the program's pointer.
    let usual = || unsafe { real::poll(fds, count, millis) };
    poll_streams(fds as usize, count, || Ok((limit, None))).unwrap_or_else(usual)
}

fn poll_masked(
    fds: *mut pollfd,
    count: nfds_t,
    limit: *const timespec,
    mask: *const sigset_t,
) -> c_int {
    // SAFETY: the kernel checks the program's pointers.
    let usual = || unsafe { real::ppoll(fds, count, limit, mask) };
    poll_streams(fds as usize, count, || terms_at(limit, mask)).unwrap_or_else(usual)
}

/// `None` if no stream is among the descriptors. Finding that out allocates nothing, since a signal
/// handler may poll.
fn poll_streams(
    address: usize,
    count: nfds_t,
    terms: impl FnOnce() -> Result<Terms>,
) -> Option<c_int> {
    let (errno, fds) = (
        real::errno(),
        has_streams().then(|| memory::view_all::<pollfd>(address, count as usize))?,
    );
    let mut fds = fds
        .ok()
        .filter(|fds| fds.iter().any(|it| may_be_ours(it.fd)))?
        .into_owned();
    let result =
        terms().and_then(|(limit, mask)| poll::poll(&mut fds, deadline(limit), mask.as_ref()));
    Some(conclude(
        errno,
        memory::store_all(address, &fds).and(result),
    ))
}

/// Leaves the time that is left at `left_at`, unless that is null.
fn select_streams(
    count: c_int,
    places: [usize; 3],
    terms: impl FnOnce() -> Result<Terms>,
    left_at: usize,
) -> Option<c_int> {
    let (errno, last) = (real::errno(), u32::try_from(count).ok()?.checked_sub(1)?);
    let mut ours = with_use(0, last, Use::Stream).chain(with_use(0, last, Use::Pipe));
    ours.find(|&fd| may_be_ours(fd))?;
    let count = descriptor::select_reach(count);
    real::set_errno(errno);
    // As for the kernel, a set need have only the words that hold `count` bits.
    let len = (count as usize).div_ceil(usize::BITS as usize) * size_of::<usize>();
    let view = |place| (place != 0).then(|| memory::view(place, len)).transpose();
    let [read, write, except] = places.map(view);
    let sets = [read.ok()?, write.ok()?, except.ok()?];
    (0..count).find(|&fd| may_be_ours(fd) && sets.iter().any(|&set| is_in(fd, set)))?;
    let result = terms().and_then(|(limit, mask)| {
        let (mut sets, deadline) = (sets.map(|set| set.map(<[u8]>::to_vec)), deadline(limit));
        let result = poll::select(count, &mut sets, deadline, mask.as_ref());
        if let Some(deadline) = deadline.filter(|_| left_at != 0) {
            let left = deadline.saturating_duration_since(Instant::now());
            let (tv_sec, tv_usec) = (left.as_secs() as _, left.subsec_micros().into());
            memory::store(left_at, timeval { tv_sec, tv_usec })?;
        }
        let ready = result?;
        for (place, set) in places.into_iter().zip(sets) {
            set.map_or(Ok(()), |set| memory::store_all(place, &set))?;
        }
        Ok(ready)
    });
    Some(conclude(errno, result))
}

/// Gives a result in C's way. A success leaves `errno` as it was.
fn conclude(errno: c_int, result: Result<c_int>) -> c_int {
    real::set_errno(result.err().unwrap_or(errno));
    result.unwrap_or(-1)
}

fn terms_at(limit: *const timespec, mask: *const sigset_t) -> Result<Terms> {
    let limit = optional::<timespec>(limit as usize)?;
    let limit = limit.map(|limit| duration(limit.tv_sec, limit.tv_nsec));
    Ok((limit.transpose()?, optional(mask as usize)?))
}

fn deadline(limit: Option<Duration>) -> Option<Instant> {
    Instant::now().checked_add(limit?)
}

fn optional<T: memory::Plain>(address: usize) -> Result<Option<T>> {
    (address != 0).then(|| memory::load(address)).transpose()
}

fn duration(seconds: i64, nanos: i64) -> Result<Duration> {
    match (u64::try_from(seconds), u64::try_from(nanos)) {
        (Ok(seconds), Ok(nanos)) => Ok(Duration::from_secs(seconds) + Duration::from_nanos(nanos)),
        _ => Err(EINVAL),
    }
}
