//! `udp` and `udp-listen`.

use super::sockets::{Place, once};
use crate::driver::{Udp, UdpListener};
use crate::stack::{Accept, Driver, Entry, Opt, Registry};
use crate::{Result, Stage};

pub(super) fn register(registry: &mut Registry) {
    registry.add(udp()).add(udp_listen());
}

fn udp() -> Entry {
    Entry::driver("udp", "One message per datagram, with one peer", |args| {
        let place = Place::remote(args)?;
        let udp = Udp::new().broadcast(args.flag("broadcast"));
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
    .option(Opt::flag("broadcast", "Allows a broadcast address"))
    .example("udp:127.0.0.1:5000")
}

fn udp_listen() -> Entry {
    let summary = "One message per datagram, with each peer as a connection";
    Entry::driver("udp-listen", summary, |args| {
        let place = Place::local(args)?;
        let idle: std::time::Duration = args.value("idle")?;
        if idle.is_zero() {
            return Err(args.error("idle", "`idle` cannot be 0"));
        }
        let udp = Udp::new().idle_time(idle).max_peers(args.value("peers")?);
        let driver = Driver::listen(async move {
            let bound = udp.listen(place.address()).await;
            let socket = bound.map_err(|error| place.unavailable(error))?;
            Ok(UdpServer(socket))
        });
        Ok(driver.endless(true).single_use(args.flag("once")))
    })
    .address("[HOST:]PORT")
    .details("HOST is 127.0.0.1 unless given.")
    .option(once())
    .option(Opt::time("idle", "Forgets a peer after this long with no traffic").default("60s"))
    .option(
        Opt::number("peers", "The most peers at once; others are ignored")
            .range(1..=1 << 20)
            .default("256"),
    )
    .example("udp-listen:0.0.0.0:5000,idle=10s")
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
