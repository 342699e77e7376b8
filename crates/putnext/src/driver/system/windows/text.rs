//! A console as UTF-8, whatever its code page. The standard library's would fail on a device's stray
//! byte, and take a raw keyboard's Ctrl-Z for the end.

use std::fs::File;
use std::io;
use std::os::windows::io::AsRawHandle;
use std::ptr::null;
use std::sync::{Arc, Mutex, PoisonError};

use windows_sys::Win32::Foundation::{HANDLE, WAIT_TIMEOUT};
use windows_sys::Win32::System::Console::{
    ENABLE_LINE_INPUT, GetConsoleMode, INPUT_RECORD, KEY_EVENT, PeekConsoleInputW,
    ReadConsoleInputW, ReadConsoleW, WriteConsoleW,
};
use windows_sys::Win32::System::Threading::WaitForSingleObject;

use super::check;
use crate::driver::system::threaded::{Blocking, TERMINAL_WRITE};

const CTRL_Z: u16 = 0x1a;
/// A character that is typed by its number comes as Alt is released.
const ALT_KEY: u16 = 0x12;
/// How often a read that is waiting for a key asks whether it is still wanted.
const LOOK_AGAIN_MS: u32 = 100;

pub(crate) struct Text {
    console: File,
    rest: Mutex<Rest>,
}

#[derive(Default)]
struct Rest {
    /// The start of a character that the next write completes.
    unwritten: Vec<u8>,
    /// Likewise for the next read.
    high_surrogate: Option<u16>,
    /// The console holds more of a line that has been entered.
    is_inside_line: bool,
}

impl Text {
    pub(super) fn new(console: File) -> Self {
        let rest = Mutex::default();
        Self { console, rest }
    }

    /// A read keeps the mode in which it began, so none begins until there is a key for it.
    fn has_key(&self) -> io::Result<bool> {
        let console = self.console.as_raw_handle();
        let (mut event, mut count) = (INPUT_RECORD::default(), 0);
        // SAFETY: the handle is open, and there is room for the one record that is asked for. Its
        // type says which field of the union it has.
        unsafe {
            if WaitForSingleObject(console, LOOK_AGAIN_MS) == WAIT_TIMEOUT {
                return Ok(false);
            }
            check(PeekConsoleInputW(console, &mut event, 1, &mut count))?;
            let key = (u32::from(event.EventType) == KEY_EVENT).then(|| event.Event.KeyEvent);
            let is_typed =
                key.is_some_and(|key| key.bKeyDown != 0 || key.wVirtualKeyCode == ALT_KEY);
            if count > 0 && !is_typed {
                check(ReadConsoleInputW(console, &mut event, 1, &mut count))?;
            }
            Ok(count > 0 && is_typed)
        }
    }
}

impl Blocking for Text {
    fn read(self: &Arc<Self>, buf: &mut [u8]) -> io::Result<usize> {
        let mut rest = self.rest.lock().unwrap_or_else(PoisonError::into_inner);
        let console = self.console.as_raw_handle();
        while Arc::strong_count(self) > 1 {
            if !rest.is_inside_line && !self.has_key()? {
                continue;
            }
            // A unit takes up to three bytes, and one may be left from the last read.
            let (mut units, mut len) = (vec![0_u16; buf.len() / 3 - 1], 0);
            let (start, room) = (units.as_mut_ptr().cast(), units.len() as u32);
            // SAFETY: the handle is open, and the buffer is given with its length.
            check(unsafe { ReadConsoleW(console, start, room, &mut len, null()) })?;
            units.truncate(len as usize);
            let is_line = edits_lines(console);
            if is_line && !rest.is_inside_line && units.first() == Some(&CTRL_Z) {
                break;
            }
            rest.is_inside_line = is_line && len == room && units.last() != Some(&b'\n'.into());
            units.splice(..0, rest.high_surrogate.take());
            rest.high_surrogate = units.pop_if(|last| (0xd800..0xdc00).contains(last));
            // Ctrl-C ends a read with nothing, which is not the end of input.
            let text = String::from_utf16_lossy(&units);
            if !text.is_empty() {
                buf[..text.len()].copy_from_slice(text.as_bytes());
                return Ok(text.len());
            }
        }
        Ok(0)
    }

    fn write(self: &Arc<Self>, bytes: &[u8]) -> io::Result<usize> {
        let mut rest = self.rest.lock().unwrap_or_else(PoisonError::into_inner);
        let units = decode(&mut rest.unwritten, bytes);
        let (console, mut left) = (self.console.as_raw_handle(), &units[..]);
        while !left.is_empty() {
            let (len, mut written) = (left.len() as u32, 0);
            // SAFETY: the handle is open, and the buffer is given with its length.
            check(unsafe { WriteConsoleW(console, left.as_ptr(), len, &mut written, null()) })?;
            left = &left[written as usize..];
        }
        Ok(bytes.len())
    }

    fn largest_write(&self) -> usize {
        TERMINAL_WRITE
    }
}

fn edits_lines(console: HANDLE) -> bool {
    let mut mode = 0;
    // SAFETY: it writes only `mode`, and fails if the handle is not a console's.
    unsafe { GetConsoleMode(console, &mut mode) };
    mode & ENABLE_LINE_INPUT != 0
}

/// Gives `start` and `bytes` as UTF-16, and leaves in `start` a last character that is incomplete.
fn decode(start: &mut Vec<u8>, bytes: &[u8]) -> Vec<u16> {
    let mut whole = [start, bytes].concat();
    let last = whole
        .utf8_chunks()
        .last()
        .map_or(&[][..], |chunk| chunk.invalid());
    let may_go_on = str::from_utf8(last).is_err_and(|error| error.error_len().is_none());
    let kept = if may_go_on { last.len() } else { 0 };
    *start = whole.split_off(whole.len() - kept);
    String::from_utf8_lossy(&whole).encode_utf16().collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_character_may_be_split_between_writes_and_a_stray_byte_costs_only_itself() {
        let bytes = ["é€😀".as_bytes(), b"\xff\xe2a"].concat();
        for split in 0..bytes.len() {
            let (mut start, parts) = (Vec::new(), [&bytes[..split], &bytes[split..]]);
            let units = parts.map(|part| super::decode(&mut start, part)).concat();
            assert_eq!(String::from_utf16(&units).unwrap(), "é€😀\u{fffd}\u{fffd}a");
        }
    }
}
