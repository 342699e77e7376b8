//! `yamux`.

use crate::modules::Yamux;
use crate::stack::{Args, Entry, Layer, Opt, Registry, Session, UsageError};
use crate::{Options, Result, Stream, YamuxSession};

pub(super) fn register(registry: &mut Registry) {
    let entry = Entry::module("yamux", "Carries many connections over one", check)
        .details(
            "On a listener, each channel that a peer opens is a connection. Otherwise each \
             connection opens a channel on one shared stream, which is reopened if it has died. \
             Past 512 channels, or `channels`, a further stream is opened. Modules after it apply to each channel.",
        )
        .option(
            Opt::size(
                "window",
                "How far the peer may send ahead of a channel's reader",
            )
            .range(256 << 10..=16 << 20)
            .default("256k"),
        )
        .option(
            Opt::size("frame", "The most that a channel sends in one turn")
                .range(1..=16 << 20)
                .default("32k"),
        )
        .option(
            Opt::number("channels", "The most channels in one session")
                .range(1..=1 << 20)
                .default("1024"),
        )
        .option(
            Opt::time(
                "keepalive",
                "How often a silent peer is pinged, or 0 for never",
            )
            .default("30s"),
        )
        .option(Opt::flag("accept", "Serve the channels that the peer opens, although this end dials"))
        .option(Opt::flag("offer", "Open each connection as a channel to the peer that called last"))
        .option(Opt::role())
        .example("tcp:db.example.org:7000+yamux")
        .example("tcp-listen:7000+yamux")
        .example("serial:/dev/ttyUSB0+yamux,role=server");
    registry.add(entry);
}

fn check(args: &Args) -> Result<Layer, UsageError> {
    let (window, frame) = (args.value("window")?, args.value("frame")?);
    let (channels, keepalive) = (args.get("channels")?, args.get("keepalive")?);
    let channels: Option<usize> = channels.filter(|_| args.is_given("channels"));
    let is_server = args.is_server()?;
    let accepts = match (args.flag("accept"), args.flag("offer")) {
        (true, true) => {
            return Err(args.error("offer", "one end has `accept`, and the other `offer`"));
        }
        (accept, offer) => accept || (is_server && !offer),
    };
    let layer = Layer::multiplexor(move |lower| async move {
        let yamux = if is_server {
            Yamux::server()
        } else {
            Yamux::client()
        };
        let yamux = yamux.accepts(accepts).window(window).max_frame(frame);
        let yamux = channels.into_iter().fold(yamux, Yamux::max_channels);
        YamuxSession::start(&lower, yamux.keepalive(keepalive)).await
    });
    Ok(layer.reversed(accepts != args.is_listening()))
}

impl Session for YamuxSession {
    async fn open(&self, options: Options) -> Result<Stream> {
        self.open_with(options).await
    }

    async fn accept(&self, options: Options) -> Result<Option<Stream>> {
        self.accept_with(options).await
    }

    fn is_alive(&self) -> bool {
        self.is_alive()
    }

    fn is_full(&self) -> bool {
        self.is_full()
    }

    async fn close(&self) -> Result<()> {
        self.close().await
    }
}
