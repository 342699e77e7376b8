//! Keeping from C the ioctls that a kernel would never give it (H35, H37).
//!
//! Any Rust code can make a message of any kind, but C trusts the lengths and pointers in these.

use std::mem::offset_of;

use putnext_core::{Kind, Message, Queue};

use super::links;
use crate::abi::{self, IocBlk};
use crate::pair::{CopyRequest, ViewPair};

/// A stream has one ioctl at a time, so only requests that were lost could pile up.
const REQUESTS_KEPT: usize = 64;

/// Notes a message that C is passing on from `pair`, if it is a copy request.
pub(crate) fn note_request(pair: &ViewPair, msg: &Message) {
    if matches!(msg.kind(), Kind::COPY_IN | Kind::COPY_OUT)
        && let Some(header) = IocBlk::of(msg)
    {
        let due = match msg.kind() {
            Kind::COPY_IN => word(msg, size_of::<IocBlk>()),
            _ => 0,
        };
        let requests = &mut pair.affairs.borrow_mut().copy_requests;
        if requests.len() == REQUESTS_KEPT {
            requests.remove(0);
        }
        requests.push(CopyRequest { header, due });
    }
}

/// Whether `pair`'s put procedure may be given `msg`, which this makes ready for it.
pub(crate) fn admit(q: &mut Queue, pair: &ViewPair, msg: &mut Message) -> bool {
    if !matches!(msg.kind(), Kind::IOCTL | Kind::IOC_DATA) {
        return true;
    }
    let Some(mut header) = IocBlk::of(msg) else {
        return false;
    };
    let payload = msg.continuation();
    let (first, len) = (
        payload.map_or(&[][..], Message::first_block),
        payload.map_or(0, Message::len),
    );
    let is_genuine = if msg.kind() == Kind::IOC_DATA {
        let has_failed = word(msg, offset_of!(IocBlk, ioc_rval)) != 0;
        let names = |it: &IocBlk| (it.ioc_id, it.ioc_cmd, it.ioc_count);
        let is_answered = |it: &mut CopyRequest| {
            names(&it.header) == names(&header) && (has_failed || len >= it.due)
        };
        let requests = &mut pair.affairs.borrow_mut().copy_requests;
        requests.extract_if(.., is_answered).next().is_some()
    } else if !links::admit(q, pair, &header, first) {
        false
    } else if header.ioc_count == abi::TRANSPARENT {
        first.len() >= size_of::<usize>()
    } else {
        header.ioc_count = header.ioc_count.min(len);
        true
    };
    if is_genuine {
        prepare(msg, &header);
    }
    is_genuine
}

/// Fills in what only C looks at, and makes room to recast the block as any other form.
fn prepare(msg: &mut Message, header: &IocBlk) {
    let mut payload = msg.unlink();
    if let (Kind::IOC_DATA, Some(payload)) = (msg.kind(), &mut payload) {
        payload.make_contiguous();
    }
    msg.reserve(abi::LARGEST_IOCTL.saturating_sub(msg.len()));
    let bytes = msg.make_mut();
    let mut set = |at: usize, value: &[u8]| bytes[at..][..value.len()].copy_from_slice(value);
    set(
        offset_of!(IocBlk, ioc_count),
        &header.ioc_count.to_ne_bytes(),
    );
    if header.ioc_cr == 0 {
        set(offset_of!(IocBlk, ioc_cr), &abi::credential().to_ne_bytes());
    }
    if header.ioc_flag == 0 {
        set(offset_of!(IocBlk, ioc_flag), &abi::IOC_NATIVE.to_ne_bytes());
    }
    payload.into_iter().for_each(|payload| msg.link(payload));
}

fn word(msg: &Message, at: usize) -> usize {
    let mut bytes = [0; size_of::<usize>()];
    msg.copy_to(at, &mut bytes);
    usize::from_ne_bytes(bytes)
}
