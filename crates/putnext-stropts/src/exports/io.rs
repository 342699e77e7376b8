//! Reading, writing, ioctls and polling.

use std::ffi::{c_int, c_ulong, c_void};
use std::time::{Duration, Instant};

use libc::{EBADF, EINVAL, fd_set, iovec, nfds_t, off_t, pollfd, sigset_t, timespec, timeval};

use super::{export, serve};
use crate::poll::is_in;
use crate::transfer::vectors;
use crate::world::{has_streams, serves};
use crate::{Result, memory, real};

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
        if !serves(fd) {
            // SAFETY: the kernel checks the program's pointers.
            return unsafe { real::readv(fd, parts, count) };
        }
        serve(|inside| inside.read(&*inside.file(fd, EBADF)?, &vectors(parts as usize, count)?))
    }

    fn write(fd: c_int, buf: *mut c_void, len: usize) -> isize {
        if !serves(fd) {
            // SAFETY: the kernel checks the program's pointer.
            return unsafe { real::write(fd, buf, len) };
        }
        serve(|inside| inside.write(&*inside.file(fd, EBADF)?, &one(buf, len)))
    }

    fn writev(fd: c_int, parts: *const iovec, count: c_int) -> isize {
        if !serves(fd) {
            // SAFETY: the kernel checks the program's pointers.
            return unsafe { real::writev(fd, parts, count) };
        }
        serve(|inside| inside.write(&*inside.file(fd, EBADF)?, &vectors(parts as usize, count)?))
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
        if !serves(fd) {
            // SAFETY: the kernel checks the program's argument.
            return unsafe { real::ioctl(fd, command, arg) };
        }
        serve(|inside| inside.ioctl(fd, command as c_int, arg))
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
        select_streams(count, places, limit as usize).unwrap_or_else(usual)
    }
}

fn one(iov_base: *mut c_void, iov_len: usize) -> [iovec; 1] {
    [iovec { iov_base, iov_len }]
}

fn read_into(fd: c_int, buf: *mut c_void, len: usize) -> isize {
    if !serves(fd) {
        // SAFETY: the kernel checks the program's pointer.
        return unsafe { real::read(fd, buf, len) };
    }
    serve(|inside| inside.read(&*inside.file(fd, EBADF)?, &one(buf, len)))
}

fn read_at(fd: c_int, buf: *mut c_void, len: usize, offset: off_t) -> isize {
    // SAFETY: the kernel checks the program's pointer.
    unless_stream(fd, || unsafe { real::pread(fd, buf, len, offset) })
}

/// Makes a call that needs an offset, which a stream does not have.
fn unless_stream<T: From<i8>>(fd: c_int, usual: impl FnOnce() -> T) -> T {
    match serves(fd) {
        true => serve(|_| Err(libc::ESPIPE)),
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
    let terms = || {
        let limit = optional::<timespec>(limit as usize)?;
        let limit = limit.map(|limit| duration(limit.tv_sec, limit.tv_nsec));
        Ok((limit.transpose()?, optional(mask as usize)?))
    };
    // SAFETY: the kernel checks the program's pointers.
    let usual = || unsafe { real::ppoll(fds, count, limit, mask) };
    poll_streams(fds as usize, count, terms).unwrap_or_else(usual)
}

/// `None` if no stream is among the descriptors. Finding that out allocates nothing, since a signal
/// handler may poll.
fn poll_streams(
    address: usize,
    count: nfds_t,
    terms: impl FnOnce() -> Result<(Option<Duration>, Option<sigset_t>)>,
) -> Option<c_int> {
    let len = (count as usize).checked_mul(size_of::<pollfd>());
    let bytes = memory::view(address, len.filter(|_| has_streams())?).ok()?;
    let fd = |entry: &[u8]| c_int::from_ne_bytes([entry[0], entry[1], entry[2], entry[3]]);
    let any = bytes.chunks(size_of::<pollfd>()).map(fd).any(serves);
    any.then(|| {
        serve(|inside| {
            let (mut fds, (limit, mask)) = (memory::load_all(address, count as usize)?, terms()?);
            let result = inside.poll(&mut fds, limit, mask);
            memory::store_all(address, &fds).and(result)
        })
    })
}

fn select_streams(count: c_int, places: [usize; 3], limit_at: usize) -> Option<c_int> {
    let fits = usize::try_from(count).is_ok_and(|count| count <= libc::FD_SETSIZE);
    if !fits || !(0..count).any(serves) {
        return None;
    }
    // As for the kernel, a set need have only the words that hold `count` bits.
    let len = (count as usize).div_ceil(usize::BITS as usize) * size_of::<usize>();
    let view = |place| (place != 0).then(|| memory::view(place, len)).transpose();
    let [read, write, except] = places.map(view);
    let sets = [read.ok()?, write.ok()?, except.ok()?];
    (0..count).find(|&fd| serves(fd) && sets.iter().any(|&set| is_in(fd, set)))?;
    Some(serve(|inside| {
        let mut sets = sets.map(|set| set.map(<[u8]>::to_vec));
        let limit = optional::<timeval>(limit_at)?;
        let limit = limit.map(|it| duration(it.tv_sec, it.tv_usec.saturating_mul(1000)));
        let (limit, start) = (limit.transpose()?, Instant::now());
        let result = inside.select(count, &mut sets, limit);
        if let Some(left) = limit.map(|limit| limit.saturating_sub(start.elapsed())) {
            let (tv_sec, tv_usec) = (left.as_secs() as _, left.subsec_micros().into());
            memory::store(limit_at, timeval { tv_sec, tv_usec })?;
        }
        let ready = result?;
        for (place, set) in places.into_iter().zip(sets) {
            set.map_or(Ok(()), |set| memory::store_all(place, &set))?;
        }
        Ok(ready)
    }))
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
