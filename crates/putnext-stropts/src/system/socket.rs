//! Unix sockets that carry descriptors. None of these calls waits.

use std::ffi::c_int;
use std::{mem, ptr};

use libc::{EMFILE, MSG_DONTWAIT, SCM_CREDENTIALS, SCM_RIGHTS, SOL_SOCKET, ucred};
use rustix::net::{AddressFamily, RecvFlags, SocketFlags, SocketType};

use super::descriptor::Owned;
use super::process;
use super::real::{self, Raw};
use crate::Result;

pub(crate) const FLAGS: SocketFlags = SocketFlags::CLOEXEC.union(SocketFlags::NONBLOCK);
/// The most in one message.
const MAX_DESCRIPTORS: usize = 4;
/// Whom the kernel names when it does not know.
pub(crate) const NOBODY: u32 = 65534;

/// Room for credentials and for more descriptors than are sent, so that only a lack of free numbers
/// cuts a proper message short.
type Control = [u64; 12];

pub(crate) struct Received {
    pub len: usize,
    pub fds: Vec<Owned>,
    /// The sender's user and group, as the kernel vouches for them.
    pub ids: [u32; 2],
}

pub(crate) fn new() -> Result<Owned> {
    let socket = rustix::net::socket_with(AddressFamily::UNIX, SocketType::SEQPACKET, FLAGS, None);
    socket.map(Owned::from).raw()
}

pub(crate) fn pair() -> Result<[Owned; 2]> {
    let pair = rustix::net::socketpair(AddressFamily::UNIX, SocketType::SEQPACKET, FLAGS, None);
    pair.map(|(first, second)| [first.into(), second.into()])
        .raw()
}

/// Sends `fds`, if there are any, with this process's effective user and group.
pub(crate) fn send(socket: c_int, bytes: &[u8], fds: &[c_int]) -> Result<()> {
    assert!(fds.len() <= MAX_DESCRIPTORS);
    let mut control = Control::default();
    let mut part = libc::iovec {
        iov_base: bytes.as_ptr().cast_mut().cast(),
        iov_len: bytes.len(),
    };
    let mut header = header(&mut part, &mut control);
    // SAFETY: the buffer has room for both entries, and the kernel only reads what the header leads to.
    unsafe {
        let mut used = 0;
        if !fds.is_empty() {
            let [uid, gid] = process::ids();
            let sender = ucred {
                pid: libc::getpid(),
                uid,
                gid,
            };
            let entries = [
                (SCM_RIGHTS, fds.as_ptr().cast::<u8>(), size_of_val(fds)),
                (
                    SCM_CREDENTIALS,
                    ptr::from_ref(&sender).cast(),
                    size_of::<ucred>(),
                ),
            ];
            for (kind, data, len) in entries {
                let entry = header.msg_control.byte_add(used).cast::<libc::cmsghdr>();
                ((*entry).cmsg_level, (*entry).cmsg_type) = (SOL_SOCKET, kind);
                (*entry).cmsg_len = libc::CMSG_LEN(len as u32) as _;
                libc::CMSG_DATA(entry).copy_from(data, len);
                used += libc::CMSG_SPACE(len as u32) as usize;
            }
        }
        header.msg_controllen = used as _;
        let flags = MSG_DONTWAIT | libc::MSG_NOSIGNAL;
        past_reset(|| {
            real::checked(libc::syscall(
                libc::SYS_sendmsg,
                socket,
                &raw const header,
                flags,
            ))
        })
        .map(drop)
    }
}

/// Copies the next message and its descriptors, and leaves it to be [discarded](discard).
pub(crate) fn peek(socket: c_int, bytes: &mut [u8]) -> Result<Received> {
    rustix::net::sockopt::set_socket_passcred(real::borrow(socket), true).raw()?;
    let mut control = Control::default();
    let mut part = libc::iovec {
        iov_base: bytes.as_mut_ptr().cast(),
        iov_len: bytes.len(),
    };
    let mut header = header(&mut part, &mut control);
    let flags = MSG_DONTWAIT | libc::MSG_PEEK | libc::MSG_CMSG_CLOEXEC;
    let (mut fds, mut ids) = (Vec::new(), [NOBODY; 2]);
    // SAFETY: the header leads to live buffers, in which the kernel writes whole entries.
    let len = unsafe {
        let len = past_reset(|| {
            real::checked(libc::syscall(
                libc::SYS_recvmsg,
                socket,
                &raw mut header,
                flags,
            ))
        })?;
        let mut next = libc::CMSG_FIRSTHDR(&raw const header);
        while let Some(entry) = next.as_ref() {
            let (data, len) = (
                libc::CMSG_DATA(next),
                entry.cmsg_len - libc::CMSG_LEN(0) as usize,
            );
            match (entry.cmsg_level, entry.cmsg_type) {
                (SOL_SOCKET, SCM_RIGHTS) => {
                    let numbers =
                        (0..len / size_of::<c_int>()).map(|at| data.cast::<c_int>().add(at).read());
                    fds.extend(numbers.flat_map(Owned::new));
                }
                (SOL_SOCKET, SCM_CREDENTIALS) if len >= size_of::<ucred>() => {
                    let sender = data.cast::<ucred>().read();
                    ids = [sender.uid, sender.gid];
                }
                _ => {}
            }
            next = libc::CMSG_NXTHDR(&raw const header, next);
        }
        len as usize
    };
    match fds.len() {
        count if count > MAX_DESCRIPTORS => Err(libc::EPROTO),
        _ if header.msg_flags & libc::MSG_CTRUNC != 0 => Err(EMFILE),
        _ => {
            let fds = fds.into_iter().map(Owned::hide).collect::<Result<_>>()?;
            Ok(Received { len, fds, ids })
        }
    }
}

/// Drops up to `count` messages, with their descriptors.
pub(crate) fn discard(socket: c_int, count: usize) {
    let receive = || rustix::net::recv(real::borrow(socket), &mut [0; 1], RecvFlags::DONTWAIT);
    _ = (0..count).all(|_| past_reset(|| receive().raw()).is_ok_and(|(len, _)| len > 0));
}

/// A peer that closes with messages unread makes one call fail, though what it sent is still there.
fn past_reset<T>(mut call: impl FnMut() -> Result<T>) -> Result<T> {
    match call() {
        Err(libc::ECONNRESET) => call(),
        outcome => outcome,
    }
}

/// The user and group at the other end, as they were when it connected or listened.
pub(crate) fn peer_ids(socket: c_int) -> Result<[u32; 2]> {
    let mut peer = ucred {
        pid: 0,
        uid: NOBODY,
        gid: NOBODY,
    };
    let (at, mut len) = (
        ptr::from_mut(&mut peer).cast(),
        size_of::<ucred>() as libc::socklen_t,
    );
    // SAFETY: the option is a `ucred`, and there is room for one.
    real::checked(unsafe {
        libc::getsockopt(socket, SOL_SOCKET, libc::SO_PEERCRED, at, &raw mut len)
    })?;
    Ok([peer.uid, peer.gid])
}

fn header(part: &mut libc::iovec, control: &mut Control) -> libc::msghdr {
    // SAFETY: all zeros is an empty header.
    let mut header: libc::msghdr = unsafe { mem::zeroed() };
    (header.msg_iov, header.msg_iovlen) = (part, 1);
    header.msg_control = control.as_mut_ptr().cast();
    header.msg_controllen = size_of::<Control>() as _;
    header
}
