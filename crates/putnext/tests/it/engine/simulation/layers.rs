//! What a hop may carry its bytes through: compression, TLS, WebSocket, modules with timers, and yamux.

use std::rc::Rc;
use std::time::Duration;

use putnext::modules::{Fault, Gap, Rate};
use putnext::testing::Sim;
use putnext::{Stage, Stream};

use super::World;
use super::actors::Conversation;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Layer {
    Bare,
    Zlib,
    Tls,
    WebSocket,
    Yamux,
    Rate,
    Delay,
    Gap,
}

impl World {
    pub(super) fn layer(&self) -> Layer {
        match self.below(80) {
            0..2 if cfg!(feature = "compression") => Layer::Zlib,
            2 if cfg!(feature = "tls") => Layer::Tls,
            3..13 if cfg!(feature = "yamux") => Layer::Yamux,
            13..37 if self.plan.timers => self.pick(&[Layer::Rate, Layer::Delay, Layer::Gap]),
            37..40 if cfg!(feature = "ws") => Layer::WebSocket,
            _ => Layer::Bare,
        }
    }

    pub(super) fn rate(&self) -> Rate {
        Rate::new(self.pick(&[200_000, 5_000_000])).burst(self.pick(&[50, 1000]))
    }

    pub(super) fn delay(&self) -> Fault {
        let fault = Fault::new().seed(self.below(1000) as u64);
        fault.delay(Duration::from_millis(self.pick(&[0, 1, 5])))
    }
}

/// Puts `layer` on both ends of a hop, and gives the streams to use.
pub(super) fn wrap(
    world: &Rc<World>,
    sim: &Sim,
    layer: Layer,
    lower: [Stream; 2],
    #[allow(unused_variables, clippy::ptr_arg, reason = "only yamux adds to it")] others: &mut Vec<
        Rc<Conversation>,
    >,
) -> [Stream; 2] {
    let stages: [Stage; 2] = match layer {
        #[cfg(feature = "compression")]
        Layer::Zlib => {
            world.compresses.set(true);
            [(); 2].map(|()| putnext::modules::Compression::zlib().level(1).into())
        }
        #[cfg(feature = "tls")]
        Layer::Tls => [0, 1].map(|end| tls(end).into()),
        #[cfg(feature = "ws")]
        Layer::WebSocket => {
            // Each end goes on sending after the other's Close, which gives them a half-close.
            let options = putnext::modules::WebSocketOptions::new().answer_time(Duration::MAX);
            [options.client("test", "/"), options.server()].map(|module| module.unwrap().into())
        }
        #[cfg(feature = "yamux")]
        Layer::Yamux => return channels(world, sim, lower, others),
        Layer::Rate => [(); 2].map(|()| world.rate().into()),
        Layer::Delay => [(); 2].map(|()| world.delay().split(0.3).into()),
        Layer::Gap => [(); 2].map(|()| Gap::new(Duration::from_millis(2)).into()),
        _ => return lower,
    };
    let [a, b] = stages.map(|stage| world.with_marks(stage));
    let pushes = futures_util::future::try_join(lower[0].push(a), lower[1].push(b));
    sim.block_on(pushes).unwrap();
    lower
}

/// A client for end 0, and a server for end 1. Their bytes are random, but for a seed to replay
/// their sizes must not be: so the key is Ed25519, and no session is resumed.
#[cfg(feature = "tls")]
pub(super) fn tls(end: usize) -> putnext::modules::Tls {
    use std::sync::LazyLock;

    use putnext::modules::{TlsOptions, TlsServer};

    static SERVER: LazyLock<TlsServer> = LazyLock::new(|| {
        let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ED25519).unwrap();
        let mut params = rcgen::CertificateParams::default();
        params.serial_number = Some(1.into());
        let certificate = params.self_signed(&key).unwrap();
        let options = TlsOptions::new().identity(certificate.pem(), key.serialize_pem());
        options.server().unwrap()
    });
    let module = match end {
        0 => TlsOptions::new()
            .verify(false)
            .client()
            .unwrap()
            .module("test"),
        _ => SERVER.module(),
    };
    module.unwrap()
}

/// Opens two channels, and starts another conversation on the second.
#[cfg(feature = "yamux")]
fn channels(
    world: &Rc<World>,
    sim: &Sim,
    lower: [Stream; 2],
    others: &mut Vec<Rc<Conversation>>,
) -> [Stream; 2] {
    use putnext::YamuxSession;
    use putnext::modules::Yamux;

    use super::network::{Path, Site, options};

    let [client, server] = [(0, Yamux::client()), (1, Yamux::server())].map(|(end, yamux)| {
        let period = world.plan.timers.then_some(Duration::from_millis(100));
        let yamux = yamux.keepalive(period).max_frame(world.pick(&[20, 1000]));
        sim.block_on(YamuxSession::start(&lower[end], yamux))
            .unwrap()
    });
    let channel = || {
        let near = sim.block_on(client.open_with(options(world))).unwrap();
        let far = sim.block_on(server.accept_with(options(world))).unwrap();
        [near, far.unwrap()]
    };
    let (ours, theirs) = (channel(), channel());
    let sites = theirs.map(|stream| Site::new(world, stream));
    others.push(Conversation::start(world, sites, Path::default()));
    ours
}
