//! `telnet` and `modbus`.

use crate::Telnet;
use crate::modules::Modbus;
use crate::stack::{Args, Entry, Layer, Opt, Registry, UsageError};

pub(super) fn register(registry: &mut Registry) {
    registry.add(telnet()).add(modbus());
}

fn telnet() -> Entry {
    let summary = "Telnet, and with rfc2217 the control of a serial port";
    let rfc2217 =
        "Ask for binary mode, and let the client set speed, format, flow control, DTR and RTS";
    Entry::module("telnet", summary, check_telnet)
        .details("A break, the window's size and line settings cross the relay.")
        .option(Opt::flag("rfc2217", rfc2217))
        .option(Opt::role())
        .example("tcp-listen:2000+telnet,rfc2217")
        .example("tcp:console.example.org:23+telnet")
}

fn check_telnet(args: &Args) -> Result<Layer, UsageError> {
    let make = match args.is_server()? {
        true => Telnet::server,
        false => Telnet::client,
    };
    let rfc2217 = args.flag("rfc2217");
    Ok(Layer::module(move || Ok(make().rfc2217(rfc2217))))
}

fn modbus() -> Entry {
    let summary = "The header of Modbus TCP, but for the unit";
    let reply = "A server's wait for a reply, unless the other side has clients=ask";
    Entry::module("modbus", summary, check_modbus)
        .details(
            "A server passes on one request at a time, and answers a time-out with exception 0x0B. \
             A client numbers the requests that it sends.",
        )
        .option(Opt::time("reply", reply).default("1s"))
        .option(Opt::role())
        .example("tcp-listen:502+modbus")
}

fn check_modbus(args: &Args) -> Result<Layer, UsageError> {
    let make = match args.is_server()? {
        true => Modbus::server,
        false => Modbus::client,
    };
    let time = args.positive_time("reply")?;
    Ok(Layer::module(move || {
        Ok(time.into_iter().fold(make(), Modbus::reply_time))
    }))
}
