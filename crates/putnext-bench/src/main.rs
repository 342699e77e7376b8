//! putnext's benchmarks: `cargo run --release -p putnext-bench [GROUP...]`.
//!
//! Each line is a race in which putnext and its peers take turns, so only the ratios within one
//! run mean anything. Every entrant checks the data that it delivers.

mod alloc;
mod c;
mod frames;
mod hop;
mod qio;
mod race;
mod relay;
mod request;
mod scale;
mod stropts;
mod stuffing;
mod tls;
#[cfg(feature = "ws")]
mod ws;
mod yamux;

use std::process::ExitCode;

const GROUPS: &[(&str, fn())] = &[
    ("alloc", alloc::run),
    ("c", c::run),
    ("frames", frames::run),
    ("hop", hop::run),
    ("relay", relay::cpu),
    ("relay-many", relay::many::run),
    ("relay-share", relay::share::run),
    ("relay-udp", relay::udp::run),
    ("relay-memory", relay::memory),
    ("relay-round-trip", relay::round_trip),
    ("request", request::run),
    ("scale", scale::run),
    ("stropts", stropts::run),
    ("stuffing", stuffing::run),
    ("tls", tls::run),
    #[cfg(feature = "ws")]
    ("ws", ws::run),
    ("yamux", yamux::run),
    ("qio", qio::run),
];

fn main() -> ExitCode {
    let wanted: Vec<String> = std::env::args().skip(1).collect();
    if wanted.first().is_some_and(|word| word == "--relay") {
        relay::serve_as_peer(&wanted[1..]);
    }
    if let Some(unknown) = wanted
        .iter()
        .find(|word| GROUPS.iter().all(|(name, _)| name != word))
    {
        let names: Vec<_> = GROUPS.iter().map(|(name, _)| *name).collect();
        eprintln!("no group {unknown:?}; the groups are {}", names.join(", "));
        return ExitCode::from(2);
    }
    for (name, run) in GROUPS {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
            run();
        }
    }
    ExitCode::SUCCESS
}

/// A runtime on this thread alone.
fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap()
}
