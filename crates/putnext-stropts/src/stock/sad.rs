//! `sad`, the administrative driver (H6).

use std::borrow::Cow;

use libc::{EINVAL, EPERM, ERANGE};
use putnext::{Kind, Message, Module, Queue};
use putnext_core::RawIoctl;
use putnext_core::host::errno_of;

use super::catalog::{NAME_LIMIT, catalog, name_array, name_in};
use super::{claim, int_at};
use crate::Result;
use crate::system::process;

const SADIOC: i32 = (b'D' as i32) << 8;
const SAD_SAP: i32 = SADIOC | 1;
const SAD_GAP: i32 = SADIOC | 2;
const SAD_VML: i32 = SADIOC | 3;

const SAP_CLEAR: u32 = 0;
const SAP_ONE: u32 = 1;
const SAP_RANGE: u32 = 2;
const SAP_ALL: u32 = 3;

const NAME: usize = NAME_LIMIT + 1;
const MAXAPUSH: usize = 8;
/// `struct strapush` is five numbers and then the names.
const NAMES_AT: usize = 20;
const ENTRY: usize = NAMES_AT + MAXAPUSH * NAME;
/// The size of `struct str_list`.
const LIST: usize = 16;
const MAX_LISTED: usize = 4096;

/// The private values of copy requests: what is being copied.
const ARGUMENT: usize = 0;
const NAMES: usize = 1;
const RESULT: usize = 2;

pub(super) struct Sad {
    is_admin: bool,
    /// The argument of the ioctl under way, if that is transparent.
    address: Option<usize>,
}

impl Sad {
    pub(super) fn new(is_admin: bool) -> Self {
        Self {
            is_admin,
            address: None,
        }
    }

    fn step(&mut self, call: RawIoctl) -> RawIoctl {
        let size = if call.command() == SAD_VML {
            LIST
        } else {
            ENTRY
        };
        let copied = match call.kind() {
            Kind::IOC_DATA => call.private(),
            _ => {
                self.address = call.argument();
                match self.address {
                    Some(address) => return call.copy_in(address, size, ARGUMENT),
                    None => ARGUMENT,
                }
            }
        };
        let bytes = match call.payload(if copied == ARGUMENT { size } else { 0 }) {
            Ok(bytes) => bytes,
            Err(errno) => return call.nak(errno),
        };
        match (call.command(), copied) {
            (_, RESULT) => call.ack(0, None),
            (_, NAMES) => call.ack(names_in(&bytes).is_err().into(), None),
            (SAD_VML, _) => match usize::try_from(int_at(&bytes, 0)) {
                Ok(count @ 1..=MAX_LISTED) => {
                    let address = usize::from_ne_bytes(std::array::from_fn(|at| bytes[8 + at]));
                    call.copy_in(address, count * NAME, NAMES)
                }
                _ => call.nak(EINVAL),
            },
            (SAD_SAP, _) => match self.set(&bytes) {
                Ok(()) => call.ack(0, None),
                Err(errno) => call.nak(errno),
            },
            _ => match (get(&bytes), self.address) {
                (Ok(entry), Some(address)) => call.copy_out(address, entry, RESULT),
                (Ok(entry), None) => call.ack(0, Some(entry)),
                (Err(errno), _) => call.nak(errno),
            },
        }
    }

    /// The table is this process's own, so its first user is as good as root.
    fn set(&self, entry: &[u8]) -> Result<()> {
        if !self.is_admin || !(process::is_root() || process::user() == catalog().owner) {
            return Err(EPERM);
        }
        let [command, major, first, last, count] = numbers(entry)?;
        let minors = match command {
            SAP_CLEAR => {
                let cleared = catalog().autopush.entry(major).or_default().clear(first);
                return cleared.map_err(errno_of);
            }
            SAP_ONE => first..=first,
            SAP_RANGE if last > first => first..=last,
            SAP_RANGE => return Err(ERANGE),
            SAP_ALL => 0..=u32::MAX,
            _ => return Err(EINVAL),
        };
        let names = entry[NAMES_AT..ENTRY].get(..count as usize * NAME);
        let names = names_in(names.ok_or(EINVAL)?)?;
        let set = catalog()
            .autopush
            .entry(major)
            .or_default()
            .set(minors, names);
        set.map_err(errno_of)
    }
}

impl Module for Sad {
    fn name(&self) -> Cow<'static, str> {
        "sad".into()
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        match claim(msg, &[SAD_SAP, SAD_GAP, SAD_VML]) {
            Ok(call) if call.kind() == Kind::IOC_DATA && call.outcome().is_err() => {}
            Ok(call) => self.step(call).reply(q),
            Err(msg) => q.put_next(msg),
        }
    }
}

fn get(request: &[u8]) -> Result<Message> {
    let [_, major, minor, ..] = numbers(request)?;
    let mut catalog = catalog();
    let table = catalog.autopush.entry(major).or_default();
    let (minors, names) = table.get(minor).map_err(errno_of)?;
    let (command, first, last) = match (*minors.start(), *minors.end()) {
        (0, u32::MAX) => (SAP_ALL, 0, 0),
        (first, last) if first == last => (SAP_ONE, first, last),
        (first, last) => (SAP_RANGE, first, last),
    };
    let numbers = [command, major, first, last, names.len() as u32];
    let mut entry = numbers.map(u32::to_ne_bytes).concat();
    entry.extend(names.iter().flat_map(|name| name_array(name)));
    entry.resize(ENTRY, 0);
    Ok(entry.into())
}

/// The numbers of an entry whose driver exists.
fn numbers(entry: &[u8]) -> Result<[u32; 5]> {
    let numbers: [u32; 5] = std::array::from_fn(|index| int_at(entry, 4 * index) as u32);
    catalog()
        .has_major(numbers[1])
        .then_some(numbers)
        .ok_or(EINVAL)
}

/// The names in an array, if all are of modules.
fn names_in(bytes: &[u8]) -> Result<Vec<String>> {
    let known = |name: String| catalog().has_module(&name).then_some(name).ok_or(EINVAL);
    bytes
        .chunks(NAME)
        .map(|name| known(name_in(name)?))
        .collect()
}
