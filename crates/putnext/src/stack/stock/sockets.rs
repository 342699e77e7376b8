//! `tcp` and `tcp-listen`, and what other sockets have in common with them.

use std::sync::Arc;

use super::listening::{self, Inherited};
use crate::driver::{Tcp, TcpListener};
use crate::stack::{Accept, Args, Driver, Entry, Opt, Registry, UsageError};
use crate::{Error, Result, Stage};

pub(super) fn register(registry: &mut Registry) {
    registry.add(tcp()).add(tcp_listen());
}

/// A host and port, and how the user wrote them.
pub(super) struct HostPort {
    host: String,
    port: u16,
    pub text: String,
}

impl HostPort {
    pub(super) fn remote(args: &Args) -> Result<Arc<Self>, UsageError> {
        Self::new(args, None).map(Arc::new)
    }

    pub(super) fn local(args: &Args) -> Result<Self, UsageError> {
        Self::new(args, Some("127.0.0.1"))
    }

    pub(super) fn address(&self) -> (&str, u16) {
        (&self.host, self.port)
    }

    pub(super) fn unreachable(&self, error: Error) -> Error {
        cannot("connect to", &self.text, error)
    }

    pub(super) fn unavailable(&self, error: Error) -> Error {
        cannot("listen on", &self.text, error)
    }

    fn new(args: &Args, default_host: Option<&str>) -> Result<Self, UsageError> {
        let (host, port) = args.host_and_port(default_host)?;
        let text = match host.contains(':') {
            true => format!("[{host}]:{port}"),
            false => format!("{host}:{port}"),
        };
        Ok(Self { host, port, text })
    }
}

pub(super) fn once() -> Opt {
    Opt::flag("once", "Serves one connection, then exits")
}

pub(super) fn cannot(verb: &str, address: &str, error: Error) -> Error {
    error.context(format_args!("cannot {verb} {address}"))
}

pub(super) fn linger() -> Opt {
    let help = "Before closing, the silence to wait for from a peer that has not ended";
    Opt::time("linger", help).default("1s")
}

fn with_tcp_options(entry: Entry, keepalive: &'static str) -> Entry {
    let sizes = 1..=i32::MAX as u64;
    let options = [
        Opt::flag("nodelay", "Sends small writes at once").default("true"),
        Opt::time(
            "keepalive",
            "Probes a connection that has been idle this long, or 0 for never",
        )
        .default(keepalive),
        Opt::flag(
            "strict",
            "Makes any end but a clean one a reset, even if this process is killed (in the library, false unless given)",
        )
        .default("false"),
        Opt::size("unsent", "The most output to leave waiting in the kernel").range(sizes.clone()),
        Opt::size("rcvbuf", "The size of the kernel's receive buffer").range(sizes),
        linger(),
    ];
    options.into_iter().fold(entry, Entry::option)
}

fn tcp_options(args: &Args) -> Result<Tcp, UsageError> {
    let tcp = Tcp::new().nodelay(args.flag("nodelay"));
    let tcp = tcp.strict(args.flag("strict"));
    let tcp = tcp.keepalive(args.get("keepalive")?);
    let tcp = args.get("unsent")?.into_iter().fold(tcp, Tcp::limit_unsent);
    let tcp = args.get("rcvbuf")?.into_iter().fold(tcp, Tcp::recv_buffer);
    Ok(tcp.linger(args.value("linger")?))
}

fn tcp() -> Entry {
    let entry = Entry::driver("tcp", "Connects over TCP", |args| {
        let place = HostPort::remote(args)?;
        let tcp = tcp_options(args)?.connect_time(args.value("timeout")?);
        Ok(Driver::connect(move || {
            let (place, tcp) = (place.clone(), tcp.clone());
            async move {
                let connected = tcp.connect(place.address()).await;
                connected.map_err(|error| place.unreachable(error))
            }
        }))
    });
    with_tcp_options(entry, "0")
        .option(Opt::time("timeout", "How long each address gets to answer").default("15s"))
        .address("HOST:PORT")
        .example("tcp:example.org:80")
        .example("tcp:[::1]:7000,keepalive=60s")
}

fn tcp_listen() -> Entry {
    let entry = Entry::driver("tcp-listen", "Serves TCP connections", |args| {
        let tcp = tcp_options(args)?.admission(listening::admission(args)?);
        let options = tcp.clone();
        let adopt = |old: &mut TcpServer| old.0.set_options(options);
        let driver = if let Some(inherited) = Inherited::read(args)? {
            let name = format!("TCP {inherited}");
            Driver::listen(async move {
                let socket = inherited.take("TCP", |address| address.as_socket().is_some())?;
                tcp.listener(socket).map(TcpServer)
            })
            .socket(name, adopt)
        } else {
            let place = HostPort::local(args)?;
            let name = format!("TCP {}", place.text);
            Driver::listen(async move {
                let bound = tcp.listen(place.address()).await;
                bound
                    .map(TcpServer)
                    .map_err(|error| place.unavailable(error))
            })
            .socket(name, adopt)
        };
        Ok(driver.single_use(args.flag("once")))
    });
    let entry = listening::with_admission(entry.option(once())).option(listening::fd());
    with_tcp_options(entry, "60s")
        .address("[HOST:]PORT")
        .details(
            "Connections are served side by side, each with a fresh copy of both stacks. HOST is \
             127.0.0.1 unless given, and port 0 takes any that is free.",
        )
        .example("tcp-listen:8080")
        .example("tcp-listen:0.0.0.0:7000,once")
}

struct TcpServer(TcpListener);

impl Accept for TcpServer {
    fn address(&self) -> String {
        self.0.local_addr().to_string()
    }

    async fn accept(&mut self) -> Result<(Stage, String)> {
        let (driver, peer) = self.0.accept().await?;
        Ok((driver, peer.to_string()))
    }
}
