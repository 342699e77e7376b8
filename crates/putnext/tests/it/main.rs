//! Behaviour through the public API. Comments cite the rules in `docs/spec`.

mod amounts;
mod budget;
mod callbacks;
#[cfg(feature = "compression")]
mod compression;
mod devices;
#[cfg(feature = "full")]
mod drivers;
mod engine;
mod exclusive;
mod fairness;
#[cfg(feature = "full")]
mod handing_over;
mod head;
mod inspection;
#[cfg(any(
    feature = "compression",
    feature = "tls",
    feature = "ws",
    feature = "yamux"
))]
mod layers;
mod limits;
mod mistakes;
mod multiplexors;
mod perimeters;
#[cfg(all(feature = "connect", feature = "tls"))]
mod preambles;
#[cfg(feature = "qio")]
mod qio_driver;
mod shortcuts;
#[cfg(feature = "stack")]
mod stacks;
mod stock;
mod stopping;
mod support;
mod timeouts;
#[cfg(feature = "tls")]
mod tls;
#[cfg(feature = "tls")]
mod tls_trust;
#[cfg(feature = "tracing")]
mod tracing_events;
mod typed;
mod values;
mod waiting;
mod ways_in_and_out;
#[cfg(feature = "ws")]
mod ws;
#[cfg(feature = "yamux")]
mod yamux;
#[cfg(feature = "yamux")]
mod yamux_check;
#[cfg(feature = "yamux")]
mod yamux_peers;
