//! `unix` and `unix-listen`.

use std::sync::Arc;

use super::listening::{self, Inherited};
use super::permissions;
use super::sockets::{cannot, linger, once};
use crate::driver::{Unix, UnixListener};
use crate::stack::{Accept, Args, Driver, Entry, Opt, Registry, UsageError, to_path};
use crate::{Result, Stage};

pub(super) fn register(registry: &mut Registry) {
    registry.add(unix()).add(unix_listen());
}

fn abstract_name() -> Opt {
    Opt::flag("abstract", "PATH is a name in Linux's abstract namespace")
}

fn unix_options(args: &Args) -> Result<Unix, UsageError> {
    let unix = Unix::new().linger(args.value("linger")?);
    Ok(unix.abstract_name(args.flag("abstract")))
}

fn unix() -> Entry {
    Entry::driver("unix", "Connects to a Unix socket", |args| {
        let path = Arc::<str>::from(args.address());
        let unix = unix_options(args)?;
        Ok(Driver::connect(move || {
            let (path, unix) = (path.clone(), unix.clone());
            async move {
                let connected = unix.connect(to_path(&path)).await;
                connected.map_err(|error| cannot("connect to", &path, error))
            }
        }))
    })
    .address("PATH")
    .option(abstract_name())
    .option(linger())
    .example("unix:/run/app.sock")
}

fn unix_listen() -> Entry {
    let [mode, group] = permissions::options();
    Entry::driver("unix-listen", "Serves a Unix socket", |args| {
        let path = args.address().to_owned();
        let unix = unix_options(args)?.permissions(permissions::read(args)?);
        if args.flag("abstract") && (args.is_given("mode") || args.is_given("group")) {
            let message = "an abstract name has no file, so any process may connect to it";
            return Err(args
                .error("abstract", message)
                .with_hint("use a path, for `mode` and `group`"));
        }
        let inherited = Inherited::read(args)?;
        let mut of_a_path = ["abstract", "mode", "group"].into_iter();
        if let Some(key) = of_a_path.find(|key| inherited.is_some() && args.is_given(key)) {
            return Err(args.error(
                key,
                format!("with `fd`, `{key}` is for whoever made the socket"),
            ));
        }
        let name = match &inherited {
            Some(inherited) => format!("Unix {inherited}"),
            None if args.flag("abstract") => format!("abstract {path}"),
            None => format!("file {path}"),
        };
        let options = unix.clone();
        let driver = Driver::listen(async move {
            if let Some(inherited) = inherited {
                let socket = unix.listener(inherited.take("Unix", socket2::SockAddr::is_unix)?)?;
                let path = inherited.to_string();
                return Ok(UnixServer { socket, path });
            }
            let bound = unix.listen(to_path(&path));
            let socket = bound.map_err(|error| cannot("listen on", &path, error))?;
            Ok(UnixServer { socket, path })
        });
        let driver = driver.socket(name, |old: &mut UnixServer| old.socket.set_options(options));
        Ok(driver.single_use(args.flag("once")))
    })
    .address("PATH")
    .details("The socket's file is removed afterwards. One left by a dead process is replaced.")
    .option(once())
    .option(abstract_name())
    .option(mode)
    .option(group)
    .option(listening::fd())
    .option(linger())
    .example("unix-listen:/tmp/app.sock,mode=660")
}

struct UnixServer {
    socket: UnixListener,
    path: String,
}

impl Accept for UnixServer {
    fn address(&self) -> String {
        self.path.clone()
    }

    async fn accept(&mut self) -> Result<(Stage, String)> {
        let (driver, pid) = self.socket.accept().await?;
        let peer = pid.map_or("a local process".into(), |pid| format!("process {pid}"));
        Ok((driver, peer))
    }
}
