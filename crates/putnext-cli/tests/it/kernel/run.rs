//! Playing a scenario.

use std::fmt;
use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::process::ExitStatus;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use rustix::process::Signal;
use rustix::termios;

use super::peers::{self, Moments, Peer, Received};
use super::process::{Relay, Setup};
use super::scenario::{Fault, Medium, Scenario};
use super::wire::{self, Framing, OPENING};
use crate::support::{Folder, PATIENCE, open_terminal, terminal};
use crate::tunnel::Authority;

/// For a wait that runs its course, and for one that a peer ends.
const BRIEF: &str = "20ms";
const AMPLE: &str = "60s";

pub(super) struct Outcome {
    /// From the source's to the sink's.
    pub relays: Vec<Exit>,
    pub received: Received,
    pub reply: Received,
    /// A relay hung, or left a child or a descriptor behind.
    pub left_something: bool,
}

pub(super) struct Exit {
    command: String,
    pub status: ExitStatus,
    pub log: String,
}

struct Run<'a> {
    scenario: &'a Scenario,
    authority: &'a Authority,
    rng: fastrand::Rng,
    folder: Folder,
    /// Keeps each terminal from hanging up before the relay has opened it.
    terminals: Vec<File>,
    /// The source's setup, and the sink's if that has a relay of its own.
    setups: Vec<Setup>,
}

pub(super) fn run(scenario: &Scenario, authority: &Authority) -> Outcome {
    let count = 1 + usize::from(scenario.tunnel.is_some());
    let mut run = Run {
        scenario,
        authority,
        rng: fastrand::Rng::with_seed(scenario.seed),
        folder: Folder::new(),
        terminals: Vec::new(),
        setups: (0..count).map(|_| Setup::default()).collect(),
    };
    let [before, after] = script(scenario);
    let limit = 1 + (scenario.point * 20_000.0) as usize;
    let (source, mut sender) = run.source(&before, &after);
    let (sink, mut receiver) = run.sink(limit);
    let mut relays = run.start(source, sink);
    let at_rest = scenario.serves_many.then(|| {
        relays[0].address(0);
        relays[0].descriptors()
    });
    let (source_listens, sink_listens) = (
        scenario.source.0 == Medium::TcpListen,
        scenario.sink.0 == Medium::TcpListen,
    );
    // A relay names its left listener first.
    let has_two = sink_listens && (source_listens || count == 2);
    if source_listens {
        let nth = usize::from(has_two && count == 1 && scenario.is_mirrored);
        sender = Peer::tcp_client(&relays[0].address(nth));
    }
    if sink_listens {
        let nth = usize::from(has_two && !scenario.is_mirrored);
        receiver = Peer::tcp_client(&relays[count - 1].address(nth));
    }

    let moments = &Moments::default();
    let (mut received, mut left_something, mut statuses) = (None, false, Vec::new());
    let reply = thread::scope(|scope| {
        let sending = scope.spawn(|| peers::send(sender, [&before, &after], scenario, moments));
        let receiving = scope.spawn(move || peers::receive(receiver, limit, scenario, moments));
        run.interfere(&mut relays, moments);
        moments.resumed.set();
        if let Some(at_rest) = at_rest {
            left_something = !until(|pause| {
                sleep(pause);
                relays[0].descriptors() <= at_rest
            });
            relays[0].signal(Signal::TERM);
        }
        for relay in &mut relays {
            let is_gone = relay.is_gone(PATIENCE);
            left_something |= !is_gone;
            statuses.push(relay.status(is_gone));
        }
        run.terminals.clear();
        moments.over.set();
        received = receiving.join().ok();
        sending.join().unwrap()
    });
    let written = std::fs::read(run.folder.path("out")).map(|bytes| (bytes, true));
    let exits = relays.iter().zip(statuses).map(|(relay, status)| Exit {
        command: relay.command.clone(),
        status,
        log: relay.log.clone(),
    });
    Outcome {
        relays: exits.collect(),
        received: written.ok().or(received).unwrap(),
        reply,
        left_something,
    }
}

/// What the source sends before the fault, and after it.
fn script(scenario: &Scenario) -> [Vec<u8>; 2] {
    let (lines, coding) = (wire::lines(scenario.len), scenario.source.1);
    let mut before = coding.encode(lines);
    if scenario.fault == Fault::SourceGoesOn {
        return [before, b"plain".into()];
    }
    let least = match scenario.is_early {
        true => 1,
        false => OPENING,
    };
    let mut point = least + (scenario.point * (before.len() - least - 1) as f64) as usize;
    if coding.packing.is_none() && wire::is_between_frames(lines, Framing::Len, point) {
        point += 1;
    }
    let after = before.split_off(point);
    [before, after]
}

impl Run<'_> {
    fn source(&mut self, before: &[u8], after: &[u8]) -> (String, Peer) {
        let (fault, (medium, coding)) = (self.scenario.fault, self.scenario.source);
        let file = || match fault {
            Fault::SourceDies | Fault::SourceStalls | Fault::SourceTruncates => {
                self.folder.file("in", before)
            }
            _ => self.folder.file("in", [before, after].concat()),
        };
        let (driver, peer) = match medium {
            Medium::File if self.rng.bool() || self.scenario.serves_many => {
                (format!("file:{}", file()), Peer::Absent)
            }
            Medium::File => {
                self.setups[0].stdin = Some(File::open(file()).unwrap().into());
                ("stdin".into(), Peer::Absent)
            }
            Medium::Pipe => {
                let (reader, writer) = std::io::pipe().unwrap();
                self.setups[0].stdin = Some(reader.into());
                ("stdin".into(), Peer::open(writer))
            }
            Medium::Child => {
                let command = match fault {
                    Fault::SourceDies => format!("sh -c 'cat {}; exit 3'", file()),
                    Fault::SourceStalls => format!("sh -c 'cat {}; exec sleep 200'", file()),
                    _ => format!("cat {}", file()),
                };
                (format!("exec:{command}"), Peer::Absent)
            }
            _ => self.two_way(medium, "source", BRIEF),
        };
        (driver + &coding.modules(), peer)
    }

    fn sink(&mut self, limit: usize) -> (String, Peer) {
        let (medium, coding) = self.scenario.sink;
        let (dies, out) = (
            self.scenario.fault == Fault::SinkDies,
            self.folder.path("out"),
        );
        let (driver, peer) = match medium {
            Medium::File => (format!("create:{out}"), Peer::Absent),
            Medium::Pipe => {
                let (reader, writer) = std::io::pipe().unwrap();
                self.setups.last_mut().unwrap().stdout = Some(writer.into());
                ("stdout".into(), Peer::open(reader))
            }
            Medium::Child if dies => {
                let command = format!("exec:sh -c 'head -c {limit} >{out}; exit 3'");
                (command, Peer::Absent)
            }
            Medium::Child => (format!("exec:sh -c 'cat >{out}; :'"), Peer::Absent),
            _ => self.two_way(medium, "sink", if dies { AMPLE } else { BRIEF }),
        };
        (driver + &coding.modules(), peer)
    }

    fn two_way(&mut self, medium: Medium, name: &str, linger: &str) -> (String, Peer) {
        // Without a limit, the system takes all the output of any run at once.
        let unsent = if self.rng.bool() { ",unsent=16k" } else { "" };
        match medium {
            Medium::Tcp => {
                let (peer, address) = Peer::tcp_server();
                (format!("tcp:{address},linger={linger}{unsent}"), peer)
            }
            Medium::TcpListen => {
                let once = !self.scenario.serves_many;
                (
                    format!("tcp-listen:0,once={once},linger={linger}{unsent}"),
                    Peer::Absent,
                )
            }
            Medium::Unix => {
                let path = self.folder.path(name);
                let peer = Peer::UnixServer(UnixListener::bind(&path).unwrap());
                (format!("unix:{path},linger={linger}"), peer)
            }
            _ => {
                let (master, path) = terminal();
                let slave = open_terminal(&path);
                let mut settings = termios::tcgetattr(&slave).unwrap();
                settings.make_raw();
                termios::tcsetattr(&slave, termios::OptionalActions::Now, &settings).unwrap();
                self.terminals.push(slave);
                (format!("serial:{path}"), Peer::open(master))
            }
        }
    }

    /// Starts the relays, from the sink's, which the other calls.
    fn start(&mut self, source: String, mut sink: String) -> Vec<Relay> {
        let (scenario, mut relays) = (self.scenario, Vec::new());
        if let Some(ends) = &scenario.tunnel {
            let [calling, called] =
                (ends.each_ref()).map(|end| end.replace("TLS", &self.authority.tls()));
            let is_orderly = matches!(scenario.fault, Fault::None | Fault::SourceGoesOn);
            let is_orderly = is_orderly || (scenario.stops_cleanly() && scenario.target == 0);
            let linger = if is_orderly { AMPLE } else { BRIEF };
            // Otherwise a busy sink could be too late with the end marker that it sends back.
            let patient = called.replace("+ws", &format!("+ws,linger={linger}"));
            let entrance = format!("tcp-listen:0,once,linger={linger}{patient}");
            let mut far = self.start_one(entrance, sink);
            let is_second = scenario.is_mirrored && scenario.sink.0 == Medium::TcpListen;
            let address = far.address(is_second.into());
            sink = format!("tcp:{address},linger={linger}{calling}");
            relays.push(far);
        }
        relays.insert(0, self.start_one(source, sink));
        relays
    }

    fn start_one(&mut self, source: String, sink: String) -> Relay {
        let (scenario, mut setup) = (self.scenario, self.setups.pop().unwrap());
        let (index, fault) = (self.setups.len(), scenario.fault);
        let faces_sink = index == 1 || scenario.tunnel.is_none();
        let linger = match fault == Fault::SourceGoesOn && index == 0 {
            true => AMPLE,
            false => BRIEF,
        };
        let mut args = vec!["--linger".into(), linger.into()];
        if matches!(fault, Fault::SourceStalls | Fault::SinkStalls) && faces_sink {
            args.extend(["--idle".into(), "300ms".into()]);
        }
        if scenario.push.is_some() || fault == Fault::SourceGoesOn {
            args.extend(["--control".into(), self.folder.path(&format!("ctl{index}"))]);
        }
        if scenario.serves_many {
            args.extend(["--threads".into(), self.rng.u8(1..=2).to_string()]);
        }
        if scenario.is_routed && faces_sink {
            // The data starts with "0 ", so the second of these has to wait for its third byte.
            args.extend(["--route=ssh=null".into(), "--route=prefix:0 x=null".into()]);
            // A caller that is slow to speak goes to the other stack, so both must lead to the sink.
            if matches!(scenario.sink.0, Medium::Tcp | Medium::Unix) {
                args.push(format!("--route=prefix:0={sink}"));
            }
        }
        args.extend(match scenario.is_mirrored {
            true => [sink, source],
            false => [source, sink],
        });
        let few = (fault == Fault::FewDescriptors).then(|| self.rng.u64(5..20));
        (setup.args, setup.denial, setup.descriptors) = (args, scenario.denial, few);
        Relay::start(setup)
    }

    /// Waits for the point, and then makes the `ctl` requests and sends the signals.
    fn interfere(&mut self, relays: &mut [Relay], moments: &Moments) {
        let scenario = self.scenario;
        let out = self.folder.path("out");
        until(|pause| {
            moments.flowing.has_come(pause)
                || std::fs::metadata(&out).is_ok_and(|file| file.len() > 0)
                || relays.last_mut().unwrap().is_gone(Duration::ZERO)
        });
        moments
            .at_point
            .has_come(Duration::from_millis(self.rng.u64(..40)));
        if let Some(module) = scenario.push {
            // On the source's side, it would be in the way of the pop below.
            let side = match scenario.fault {
                Fault::SourceGoesOn => scenario.sink_side(),
                _ => self.rng.choice(["left", "right"]).unwrap(),
            };
            let is_pushed = self.ctl(scenario.target, &format!("push 1 {side} {module}"));
            if is_pushed && self.rng.bool() {
                self.ctl(scenario.target, &format!("pop 1 {side}"));
            }
        }
        if scenario.fault == Fault::SourceGoesOn && scenario.source.1.framing.is_none() {
            self.ctl(0, &format!("pop 1 {}", scenario.source_side()));
        }
        let signals: &[_] = match scenario.fault {
            Fault::Terminate => &[Signal::TERM],
            Fault::TerminateTwice => &[Signal::TERM, Signal::INT],
            Fault::Hangup => &[Signal::HUP],
            Fault::Kill => &[Signal::KILL],
            _ => &[],
        };
        for &signal in signals {
            relays[scenario.target].signal(signal);
            sleep(Duration::from_millis(self.rng.u64(..3)));
        }
    }

    /// Says whether the request was carried out. The connection may be over by now.
    fn ctl(&self, relay: usize, request: &str) -> bool {
        let mut reply = String::new();
        _ = UnixStream::connect(self.folder.path(&format!("ctl{relay}"))).and_then(|mut socket| {
            socket.write_all(format!("{request}\n").as_bytes())?;
            socket.set_read_timeout(Some(Duration::from_millis(200)))?;
            socket.read_to_string(&mut reply)
        });
        reply.to_lowercase().contains("done")
    }
}

/// Asks `is_done`, which waits for the time that it is given, until it agrees or patience runs out.
fn until(mut is_done: impl FnMut(Duration) -> bool) -> bool {
    let start = Instant::now();
    while !is_done(Duration::from_millis(2) + start.elapsed() / 4) {
        if start.elapsed() > PATIENCE {
            return false;
        }
    }
    true
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Exit {
            command,
            status,
            log,
        } in &self.relays
        {
            write!(f, "{command}\n{log}{status}\n")?;
        }
        let (bytes, is_clean) = &self.received;
        let end = if *is_clean { "a clean end" } else { "no end" };
        writeln!(f, "the sink got {} bytes and {end}", bytes.len())
    }
}
