//! Finding the pipes that a program was started with.

use std::collections::BTreeSet;
use std::ffi::c_int;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use libc::{O_ACCMODE, O_RDONLY, O_RDWR, O_WRONLY, S_IFIFO, S_IFMT, S_IFREG, S_IFSOCK};

use super::ring::Memory;
use super::{End, Identity};
use crate::system::descriptor::Owned;
use crate::system::real;

struct Found {
    fd: c_int,
    kind: libc::mode_t,
    identity: Identity,
    mode: c_int,
}

/// Each inherited descriptor that is an end of a pipe. The parts that came with them, and any that
/// came with none, are closed.
pub(crate) fn inherited() -> Vec<(c_int, Arc<End>)> {
    let all = open_descriptors();
    let (mut ends, mut seen, mut parts) = (Vec::new(), BTreeSet::new(), BTreeSet::new());
    for found in all.iter().filter(|it| it.kind == S_IFREG) {
        let Ok(memory) = Memory::open(found.fd) else {
            continue;
        };
        let [device, inode] = memory
            .header()
            .identity
            .each_ref()
            .map(|it| it.load(Relaxed));
        let inodes = memory.header().inodes.each_ref().map(|it| it.load(Relaxed));
        let part = |place: usize| {
            let kind = if place == 0 { S_IFIFO } else { S_IFSOCK };
            all.iter()
                .filter(move |it| (it.kind, it.identity.1) == (kind, inodes[place]))
        };
        parts.extend((0..3).flat_map(part).chain([found]).map(|it| it.fd));
        if !seen.insert(found.identity) {
            continue;
        }
        for mode in [O_RDONLY, O_WRONLY, O_RDWR] {
            let own = all
                .iter()
                .filter(|it| (it.identity, it.mode) == ((device, inode), mode));
            let private = match (inodes[0], mode) {
                (0, _) => part(1).next().zip(part(2).next()),
                (_, O_RDONLY) => part(1).next().zip(part(0).find(|it| it.mode == O_WRONLY)),
                _ => part(2).next().zip(part(0).find(|it| it.mode == O_RDONLY)),
            };
            if let Some((first, (socket, other))) = own.clone().next().zip(private)
                && let Ok(end) = End::adopt(first.fd, [found.fd, socket.fd, other.fd], O_RDWR)
            {
                ends.extend(own.map(|it| (it.fd, end.clone())));
            }
        }
    }
    parts.into_iter().for_each(|fd| _ = Owned::new(fd));
    ends
}

fn open_descriptors() -> Vec<Found> {
    let entries = std::fs::read_dir("/proc/self/fd")
        .into_iter()
        .flatten()
        .flatten();
    let numbers: Vec<c_int> = entries
        .filter_map(|it| it.file_name().to_str()?.parse().ok())
        .collect();
    let describe = |fd| {
        let status = real::status(fd).ok()?;
        Some(Found {
            fd,
            kind: status.st_mode & S_IFMT,
            identity: (status.st_dev, status.st_ino),
            mode: real::control(fd, libc::F_GETFL, 0).ok()? & O_ACCMODE,
        })
    };
    numbers.into_iter().filter_map(describe).collect()
}
