//! `serial`, and the raw keyboard.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use tokio::task::JoinSet;

use crate::driver::system::console::interrupt;
use crate::driver::{FlowControl, Parity, Serial, Terminal};
use crate::stack::{Args, Driver, Entry, Layer, Opt, Registry, UsageError, to_path};
use crate::{Console, Result};

const PARITIES: [(&str, Parity); 5] = [
    ("none", Parity::None),
    ("even", Parity::Even),
    ("odd", Parity::Odd),
    ("mark", Parity::Mark),
    ("space", Parity::Space),
];

pub(super) fn register(registry: &mut Registry) {
    registry.add(serial());
    registry.amend("stdio", with_raw);
}

/// A serial port that stays open between connections: closing would drop DTR, which resets many
/// boards.
struct KeptSerial {
    serial: Serial,
    path: PathBuf,
    open: Mutex<Option<(Terminal, JoinSet<()>)>>,
}

impl KeptSerial {
    fn terminal(self: &Arc<Self>) -> Result<Terminal> {
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((terminal, _)) = open.as_ref().filter(|(old, _)| !old.is_gone()) {
            return Ok(terminal.clone());
        }
        *open = None;
        let terminal = self.serial.open(&self.path)?;
        let (hangup, port, mut watcher) =
            (terminal.hangup()?, Arc::downgrade(self), JoinSet::new());
        // An adapter that is plugged in again gets its old name only if nobody has that open.
        watcher.spawn(async move {
            if let (Ok(()), Some(port)) = (hangup.await, port.upgrade()) {
                let mut open = port.open.lock().unwrap_or_else(PoisonError::into_inner);
                open.take_if(|(terminal, _)| terminal.is_gone());
            }
        });
        Ok(open.insert((terminal, watcher)).0.clone())
    }
}

fn serial() -> Entry {
    let entry = Entry::driver("serial", "A serial port, in raw mode", |args| {
        let port = Arc::new(KeptSerial {
            serial: serial_options(args)?,
            path: to_path(args.address()),
            open: Mutex::new(None),
        });
        let may_be_missing = args.is_given("retry");
        let driver = Driver::prepared(move || {
            if !may_be_missing {
                port.terminal()?;
            }
            Ok(Driver::new(move || port.terminal()?.driver()))
        });
        Ok(driver.endless(true).takes_turns(true))
    });
    let options = [
        Opt::number("baud", "Bits per second (unchanged unless given)").range(1..=u32::MAX.into()),
        Opt::text(
            "format",
            "8N1",
            "Bits, the first letter of the parity, and stop bits, in one",
        ),
        Opt::number("bits", "Bits in a character")
            .range(5..=8)
            .default("8"),
        Opt::choice(
            "parity",
            &["none", "even", "odd", "mark", "space"],
            "The check bit",
        )
        .default("none"),
        Opt::number("stop", "Stop bits").range(1..=2).default("1"),
        Opt::choice(
            "flow",
            &["none", "rtscts", "xonxoff", "hardware", "software"],
            "Flow control",
        )
        .default("none"),
        Opt::flag(
            "dtr",
            "Raise DTR, or with =off drop it (raised unless given)",
        ),
        Opt::flag("rts", "The same for RTS"),
        Opt::flag(
            "lock",
            "Take an advisory flock, and refuse a port that has one",
        )
        .default("true"),
    ];
    (options.into_iter().fold(entry, Entry::option))
        .address("PATH")
        .details("Its settings are restored on exit. A listener's callers take turns at it, unless `clients` says otherwise.")
        .example("serial:/dev/ttyUSB0,baud=115200")
        .example("serial:/dev/ttyS0,baud=9600,format=7E1")
}

fn serial_options(args: &Args) -> Result<Serial, UsageError> {
    let (bits, parity, stop_bits) = format(args)?;
    let flow = match &*args.value::<String>("flow")? {
        "rtscts" | "hardware" => FlowControl::RtsCts,
        "xonxoff" | "software" => FlowControl::XonXoff,
        _ => FlowControl::None,
    };
    let serial = Serial::new().bits(bits).parity(parity).stop_bits(stop_bits);
    let serial = serial.flow(flow).lock(args.flag("lock"));
    let serial = args.get("dtr")?.into_iter().fold(serial, Serial::dtr);
    let serial = args.get("rts")?.into_iter().fold(serial, Serial::rts);
    Ok(args.get("baud")?.into_iter().fold(serial, Serial::baud))
}

fn format(args: &Args) -> Result<(u8, Parity, u8), UsageError> {
    let parity = |letter: u8| {
        let mut known = PARITIES.iter();
        known.find_map(|&(name, parity)| (name.as_bytes()[0] == letter).then_some(parity))
    };
    let Some(format) = args.get::<String>("format")? else {
        let parity = parity(args.value::<String>("parity")?.as_bytes()[0]);
        return Ok((
            args.value("bits")?,
            parity.unwrap_or_default(),
            args.value("stop")?,
        ));
    };
    if let Some(key) = ["bits", "parity", "stop"]
        .into_iter()
        .find(|key| args.is_given(key))
    {
        return Err(args.error(key, format!("`format` already gives `{key}`")));
    }
    let read = match *format.to_ascii_lowercase().as_bytes() {
        [bits @ b'5'..=b'8', letter, stop @ b'1'..=b'2'] => {
            parity(letter).map(|parity| (bits - b'0', parity, stop - b'0'))
        }
        _ => None,
    };
    read.ok_or_else(|| {
        args.value_error("format", format!("`format` cannot be `{format}`"))
            .with_hint("write 5 to 8 bits, then N, E, O, M or S, then 1 or 2 stop bits, as in 8N1")
    })
}

fn with_raw(stdio: Entry) -> Entry {
    let escape = "With raw, the key after which q quits and ? lists the rest, or none";
    let stdio = stdio.adjust(|args, driver| {
        let text: String = args.value("escape")?;
        let wrong = || {
            args.value_error("escape", format!("`{text}` is not a key"))
                .with_hint("write ^A for Ctrl-A, one character, 0x1d, or none")
        };
        let escape = key(&text).ok_or_else(wrong)?;
        match args.flag("raw") {
            true => Ok(driver.with_module(
                "raw",
                Layer::module(move || Ok(Console::new()?.escape(escape).on_quit(interrupt))),
            )),
            false if args.is_given("escape") => Err(args.error("escape", "`escape` needs `raw`")),
            false => Ok(driver),
        }
    });
    stdio
        .option(Opt::flag(
            "raw",
            "Send each key as it is pressed, Ctrl-C too, with no echo",
        ))
        .option(Opt::text("escape", "KEY", escape).default("^]"))
        .example("-,raw,escape=^A")
}

/// The byte that a key sends, which for `none` is `None`.
fn key(text: &str) -> Option<Option<u8>> {
    Some(Some(match text.as_bytes() {
        _ if text.eq_ignore_ascii_case("none") => return Some(None),
        [key] => *key,
        [b'^', key @ (b'?'..=b'_' | b'a'..=b'z')] => key.to_ascii_uppercase() ^ 0x40,
        _ => u8::from_str_radix(text.strip_prefix("0x")?, 16).ok()?,
    }))
}
