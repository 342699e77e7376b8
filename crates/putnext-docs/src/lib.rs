//! Runs the Rust examples in the manual as doctests. To cover a page, add it to the list.

macro_rules! pages {
    ($($name:ident: $path:literal,)*) => {$(
        #[cfg(doctest)]
        #[doc = include_str!(concat!("../../../", $path))]
        mod $name {}
    )*};
}

pages! {
    readme: "README.md",
    c_modules: "docs/c-modules.md",
    changing_protocol: "docs/changing-protocol.md",
    devices: "docs/devices.md",
    drivers: "docs/drivers.md",
    head: "docs/head.md",
    library: "docs/library.md",
    modules: "docs/modules.md",
    multiplexors: "docs/multiplexors.md",
    preambles: "docs/preambles.md",
    qio: "docs/qio.md",
    service: "docs/service.md",
    stock_modules: "docs/stock-modules.md",
    testing: "docs/testing.md",
    tls: "docs/tls.md",
    tokio_util: "docs/tokio-util.md",
    typed: "docs/typed.md",
    websocket: "docs/websocket.md",
    yamux: "docs/yamux.md",
}
