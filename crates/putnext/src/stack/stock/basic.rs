//! `echo`, `null`, `lines`, `len` and `pass`.

use crate::driver::{Echo, Null};
use crate::modules::{ByteOrder, Eol, Len, LenSize, Lines, Pass};
use crate::stack::{Driver, Entry, Layer, Opt, Registry};

pub(super) fn register(registry: &mut Registry) {
    let echo = Entry::driver("echo", "Returns what is written", |_| {
        Ok(Driver::new(|| Ok(Echo)))
    });
    let null = Entry::driver("null", "Discards what is written", |_| {
        Ok(Driver::new(|| Ok(Null)).no_source(true))
    });
    let pass = Entry::module("pass", "Forwards everything", |_| {
        Ok(Layer::module(|| Ok(Pass)))
    });
    for entry in [echo, null, lines(), len(), pass] {
        registry.add(entry);
    }
}

fn lines() -> Entry {
    Entry::framer("lines", "One message per line", |args| {
        Ok(Lines::new().eol(match &*args.value::<String>("eol")? {
            "crlf" => Eol::CrLf,
            "lf" => Eol::Lf,
            "cr" => Eol::Cr,
            _ => Eol::Auto,
        }))
    })
    .details(
        "Reads LF or CRLF, and a last line with neither; writes LF. A message that contains the \
         line end is a fault, not two lines.",
    )
    .option(
        Opt::choice(
            "eol",
            &["auto", "crlf", "lf", "cr"],
            "The line end: crlf writes CRLF, lf treats CR as data, cr suits modems",
        )
        .default("auto"),
    )
    .example("stdin+lines,max=4k")
}

fn len() -> Entry {
    Entry::framer("len", "A length, then that many bytes", |args| {
        let size = match &*args.value::<String>("size")? {
            "1" => LenSize::U8,
            "2" => LenSize::U16,
            "8" => LenSize::U64,
            "varint" => LenSize::Varint,
            _ => LenSize::U32,
        };
        let order = match &*args.value::<String>("order")? {
            "little" => ByteOrder::Little,
            _ => ByteOrder::Big,
        };
        Ok(Len::new().size(size).order(order))
    })
    .details("An oversized frame is fatal, since nothing says where the next one starts.")
    .option(
        Opt::choice(
            "size",
            &["1", "2", "4", "8", "varint"],
            "Bytes in the length",
        )
        .default("4"),
    )
    .option(Opt::choice("order", &["big", "little"], "The length's byte order").default("big"))
    .example("stdout+len,size=2,order=little")
}
