//! Terminal settings and commands, in Linux's form and in System V's.

/// System V's numbers.
pub(crate) mod command {
    macro_rules! commands {
        ($group:literal: $($name:ident $number:literal)*) => {
            $(pub(crate) const $name: i32 = ($group as i32) << 8 | $number;)*
        };
    }

    commands! { b'T':
        TCGETA 1 TCSETA 2 TCSETAW 3 TCSETAF 4 TCSBRK 5 TCXONC 6 TCFLSH 7 TCGETS 13 TCSETS 14
        TCSETSW 15 TCSETSF 16 TCDSET 32 TIOCSSIZE 37 TIOCGSIZE 38 TIOCSWINSZ 103 TIOCGWINSZ 104
        TIOCGSOFTCAR 105 TIOCSSOFTCAR 106 TIOCGPPS 125 TIOCSPPS 126 TIOCGPPSEV 127
    }
    commands! { b't': TIOCGETP 8 TIOCSETP 9 TIOCSTI 23 }
    commands! { b'D': LDGETT 8 LDSETT 9 }
}

/// Both kinds are four words of flags and then 20 bytes.
pub(crate) type Termios = [u8; 36];
/// Both kinds are four short words of flags, the line discipline and 8 characters.
pub(crate) type Termio = [u8; 18];
pub(crate) const WINSIZE: usize = 8;

/// The control characters, in System V's order. Linux has no `VDSUSP`.
const CHARACTERS: [Option<usize>; 16] = {
    use libc::*;
    [
        Some(VINTR),
        Some(VQUIT),
        Some(VERASE),
        Some(VKILL),
        Some(VEOF),
        Some(VEOL),
        Some(VEOL2),
        Some(VSWTC),
        Some(VSTART),
        Some(VSTOP),
        Some(VSUSP),
        None,
        Some(VREPRINT),
        Some(VDISCARD),
        Some(VWERASE),
        Some(VLNEXT),
    ]
};
const FLAGS: usize = 16;
/// Linux has the line discipline in between.
const LINUX_CHARACTERS: usize = FLAGS + 1;

/// Bits that differ, as Linux's and then System V's.
const EXTENDED_SPEED: [u32; 2] = [libc::CBAUDEX, 0x20_0000];
const FLUSHO: [u32; 2] = [libc::FLUSHO, 0x2000];
/// The extended speeds that differ: 57600, 115200, 230400 and 460800.
const SPEEDS: [[u32; 2]; 4] = [[1, 0], [2, 2], [3, 4], [4, 6]];
const SPEED: u32 = 0xf;
const SHARED_CONTROL: u32 = 0xfff | libc::CRTSCTS;
const SHARED_LOCAL: u32 = !(FLUSHO[0] | FLUSHO[1]) & 0xffff;

/// Where a `termio` has its characters.
const OLD_CHARACTERS: usize = 9;
/// Where both kinds have `c_cflag`.
const CONTROL: std::ops::Range<usize> = 8..12;

pub(crate) fn to_system_v(linuxs: &[u8]) -> Termios {
    convert(linuxs, 0)
}

pub(crate) fn to_linux(system_vs: &[u8]) -> Termios {
    convert(system_vs, 1)
}

/// Linux's settings for a raw line, on the hardware as `modes` has it.
pub(crate) fn hardware_only(modes: &Termios) -> Termios {
    let mut raw = [0; size_of::<Termios>()];
    raw[LINUX_CHARACTERS + libc::VMIN] = 1;
    with_hardware(&raw, modes)
}

pub(crate) fn with_hardware(modes: &Termios, hardware: &Termios) -> Termios {
    let mut new = *modes;
    new[CONTROL].copy_from_slice(&hardware[CONTROL]);
    new
}

/// Converts from Linux's form if `from` is 0, and from System V's if it is 1.
fn convert(old: &[u8], from: usize) -> Termios {
    let to = 1 - from;
    let word = |index: usize| u32::from_ne_bytes(std::array::from_fn(|at| old[4 * index + at]));
    let moved = |word: u32, bit: [u32; 2]| if word & bit[from] == 0 { 0 } else { bit[to] };
    let mut control = word(2) & SHARED_CONTROL | moved(word(2), EXTENDED_SPEED);
    if let Some(speed) = SPEEDS.iter().find(|speed| speed[from] == control & SPEED)
        && control & EXTENDED_SPEED[to] != 0
    {
        control = control & !SPEED | speed[to];
    }
    let local = word(3) & SHARED_LOCAL | moved(word(3), FLUSHO);

    let mut new = [0; size_of::<Termios>()];
    new[..FLAGS].copy_from_slice(
        [word(0), word(1), control, local]
            .map(u32::to_ne_bytes)
            .as_flattened(),
    );
    for (place, character) in CHARACTERS.into_iter().enumerate() {
        // In System V, VMIN and VTIME take the places of VEOF and VEOL.
        let character = match character {
            None => continue,
            Some(libc::VEOF) if local & libc::ICANON == 0 => libc::VMIN,
            Some(libc::VEOL) if local & libc::ICANON == 0 => libc::VTIME,
            Some(character) => character,
        };
        let places = [LINUX_CHARACTERS + character, FLAGS + place];
        new[places[to]] = old[places[from]];
    }
    new
}

/// [`convert`], for a `termio`.
pub(crate) fn convert_old(old: &[u8], from: usize) -> Termio {
    let places = [LINUX_CHARACTERS, FLAGS];
    narrow_from(
        &convert(&widen_to(old, places[from]), from),
        places[1 - from],
    )
}

/// System V's `termio` as its `termios`.
pub(crate) fn widen(old: &[u8]) -> Termios {
    widen_to(old, FLAGS)
}

pub(crate) fn narrow(wide: &Termios) -> Termio {
    narrow_from(wide, FLAGS)
}

fn widen_to(old: &[u8], characters: usize) -> Termios {
    let mut wide = [0; size_of::<Termios>()];
    for (word, short) in wide[..FLAGS].chunks_mut(4).zip(old.chunks(2)) {
        word.copy_from_slice(&u32::from(u16::from_ne_bytes([short[0], short[1]])).to_ne_bytes());
    }
    wide[characters..][..8].copy_from_slice(&old[OLD_CHARACTERS..][..8]);
    wide
}

fn narrow_from(wide: &Termios, characters: usize) -> Termio {
    let mut new = [0; size_of::<Termio>()];
    for (word, short) in wide[..FLAGS].as_chunks().0.iter().zip(new.chunks_mut(2)) {
        short.copy_from_slice(&(u32::from_ne_bytes(*word) as u16).to_ne_bytes());
    }
    new[OLD_CHARACTERS..][..8].copy_from_slice(&wide[characters..][..8]);
    new
}
