//! `serial` and `pty`.

use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use crate::driver::{FlowControl, Parity, Pty, Serial};
use crate::stack::{Args, Driver, Entry, Opt, Registry, UsageError};

pub(super) fn register(registry: &mut Registry) {
    registry.add(serial()).add(pty());
}

fn serial() -> Entry {
    let entry = Entry::driver("serial", "A serial port, in raw mode", |args| {
        let (path, serial) = (args.address().to_owned(), serial_options(args)?);
        // It stays open between clients: closing would drop DTR, which resets many boards.
        let driver = Driver::prepared(move || {
            let port = Mutex::new(serial.open(&path)?);
            Ok(Driver::new(move || {
                let mut port = port.lock().unwrap_or_else(PoisonError::into_inner);
                if port.is_gone() {
                    *port = serial.open(&path)?;
                }
                port.driver()
            }))
        });
        Ok(driver.endless(true).takes_turns(true))
    });
    let options = [
        Opt::number("baud", "Bits per second (unchanged unless given)").range(1..=u32::MAX.into()),
        Opt::number("bits", "Bits in a character")
            .range(5..=8)
            .default("8"),
        Opt::choice("parity", &["none", "even", "odd"], "The check bit").default("none"),
        Opt::number("stop", "Stop bits").range(1..=2).default("1"),
        Opt::choice(
            "flow",
            &["none", "rtscts", "xonxoff", "hardware", "software"],
            "Flow control",
        )
        .default("none"),
    ];
    (options.into_iter().fold(entry, Entry::option))
        .address("PATH")
        .details("Its settings are restored on exit. A listener's clients take turns at it.")
        .example("serial:/dev/ttyUSB0,baud=115200")
        .example("serial:/dev/ttyS0,baud=9600,bits=7,parity=even")
}

fn serial_options(args: &Args) -> Result<Serial, UsageError> {
    let parity = match &*args.value::<String>("parity")? {
        "even" => Parity::Even,
        "odd" => Parity::Odd,
        _ => Parity::None,
    };
    let flow = match &*args.value::<String>("flow")? {
        "rtscts" | "hardware" => FlowControl::RtsCts,
        "xonxoff" | "software" => FlowControl::XonXoff,
        _ => FlowControl::None,
    };
    let serial = Serial::new().parity(parity).flow(flow);
    let serial = serial
        .bits(args.value("bits")?)
        .stop_bits(args.value("stop")?);
    Ok(args.get("baud")?.into_iter().fold(serial, Serial::baud))
}

fn pty() -> Entry {
    Entry::driver("pty", "A new pseudo-terminal, in raw mode", |args| {
        let link = args.get::<PathBuf>("link")?;
        let driver = Driver::prepared(move || {
            let pty = link.into_iter().fold(Pty::new(), Pty::link).open()?;
            let notice = format!("pty is {}", pty.path().display());
            Ok(Driver::new(move || pty.driver()).notice(notice))
        });
        Ok(driver.endless(true).takes_turns(true))
    })
    .details("Programs may come and go at the other end. Output waits for one to read it.")
    .option(Opt::path("link", "Names it by a symbolic link, until exit"))
    .example("pty,link=/tmp/modem")
}
