//! `udp` and `udp-listen`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use super::listening;
use super::sockets::{HostPort, once};
use crate::driver::{Udp, UdpListener};
use crate::stack::{Accept, Args, Driver, Entry, Opt, Registry, UsageError};
use crate::{Result, Stage};

pub(super) fn register(registry: &mut Registry) {
    registry.add(udp()).add(udp_listen());
}

fn udp() -> Entry {
    Entry::driver("udp", "One message per datagram, with one peer", |args| {
        let place = HostPort::remote(args)?;
        let udp = Udp::new().broadcast(args.flag("broadcast"));
        let udp = source(args)?.into_iter().fold(udp, Udp::bind);
        let driver = Driver::connect(move || {
            let (place, udp) = (place.clone(), udp.clone());
            async move {
                let connected = udp.connect(place.address()).await;
                connected.map_err(|error| place.unreachable(error))
            }
        });
        Ok(driver.endless(true))
    })
    .address("HOST:PORT")
    .details("Put a framer on the other side, or a datagram is whatever one read happens to bring: about 8k \
         at most, or the whole of a file that fits.")
    .option(Opt::flag("broadcast", "Allows a broadcast address; whoever answers is heard"))
    .option(Opt::text("bind", "ADDR", "Sends from this IP, IP:PORT or PORT"))
    .example("udp:127.0.0.1:5000")
    .example("udp:192.168.1.255:5000,broadcast,bind=5001")
}

fn source(args: &Args) -> Result<Option<SocketAddr>, UsageError> {
    let Some(text) = args.get::<String>("bind")? else {
        return Ok(None);
    };
    let (ip, port) = (text.trim_matches(['[', ']']), text.strip_prefix(':'));
    let source = (text.parse().ok())
        .or_else(|| Some((ip.parse::<IpAddr>().ok()?, 0).into()))
        .or_else(|| Some((Ipv4Addr::UNSPECIFIED, port.unwrap_or(&text).parse().ok()?).into()));
    let wrong = || {
        args.error(
            "bind",
            format!("`bind` takes IP, IP:PORT or PORT, not `{text}`"),
        )
    };
    source.map(Some).ok_or_else(wrong)
}

fn interface(args: &Args) -> Result<Option<Ipv4Addr>, UsageError> {
    let Some(text) = args.get::<String>("interface")? else {
        return Ok(None);
    };
    let (host, _) = args.host_and_port(Some("localhost"))?;
    if host.parse().is_ok_and(|ip: Ipv4Addr| ip.is_multicast()) {
        let wrong = |_| {
            args.error(
                "interface",
                "`interface` takes that interface's IPv4 address",
            )
        };
        return text.parse().map(Some).map_err(wrong);
    }
    let error = args.error("interface", "`interface` is for an IPv4 multicast group");
    Err(error.with_hint(
        "otherwise HOST says where to listen, as in 192.0.2.1:5000 or [ff02::1%eth0]:5000",
    ))
}

fn udp_listen() -> Entry {
    let summary = "One message per datagram, with each peer as a connection";
    let entry = Entry::driver("udp-listen", summary, |args| {
        let place = HostPort::local(args)?;
        let idle: std::time::Duration = args.value("idle")?;
        if idle.is_zero() {
            return Err(args.error("idle", "`idle` cannot be 0"));
        }
        let udp = Udp::new().idle_time(idle).max_peers(args.value("peers")?);
        let udp = udp.idle_by_input(args.flag("idle-by-input"));
        let udp = interface(args)?.into_iter().fold(udp, Udp::interface);
        let udp = udp.admission(listening::admission(args)?);
        let on = interface(args)?.map(|ip| format!(" on {ip}"));
        let name = format!("UDP {}{}", place.text, on.unwrap_or_default());
        let options = udp.clone();
        let driver = Driver::listen(async move {
            let bound = udp.listen(place.address()).await;
            let socket = bound.map_err(|error| place.unavailable(error))?;
            Ok(UdpServer(socket))
        });
        let driver = driver.socket(name, |old: &mut UdpServer| {
            old.0.set_options(options);
            Ok(())
        });
        Ok(driver.endless(true).single_use(args.flag("once")))
    })
    .address("[HOST:]PORT")
    .details("HOST is 127.0.0.1 unless given. If it is a multicast group, that is joined.")
    .option(once())
    .option(Opt::time("idle", "Forgets a peer after this long with no traffic").default("60s"))
    .option(Opt::flag(
        "idle-by-input",
        "Only what the peer sends is traffic (so by default if the other side has clients=all)",
    ))
    .option(
        Opt::number("peers", "The most peers at once; others are ignored")
            .range(1..=1 << 20)
            .default("256"),
    )
    .option(Opt::text(
        "interface",
        "IP",
        "Joins a group on the interface with this address",
    ))
    .example("udp-listen:0.0.0.0:5000,idle=10s")
    .example("udp-listen:239.1.2.3:5000");
    listening::with_admission(entry)
}

struct UdpServer(UdpListener);

impl Accept for UdpServer {
    fn address(&self) -> String {
        self.0.local_addr().to_string()
    }

    async fn accept(&mut self) -> Result<(Stage, String)> {
        let (driver, peer) = self.0.accept().await?;
        Ok((driver, peer.to_string()))
    }
}
