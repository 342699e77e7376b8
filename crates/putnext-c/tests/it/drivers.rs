//! Drivers, and a multiplexing one (H3-H5, H49-H54).

use std::pin::pin;
use std::task::Poll;

use putnext::testing::{Sim, Wire};
use putnext::{End, Engine, ErrorKind, Kind, Message, Module, Options, Queue, RawIoctl, Stream};
use putnext_c::Mux;

use crate::support::*;

struct Rig {
    fan: Loaded,
    sim: Sim,
    mux: Mux,
}

impl Rig {
    fn new() -> Self {
        let (fan, sim) = (load("fan"), Sim::new());
        let mux = Mux::new(sim.engine(), &fan.device("fan").unwrap()).unwrap();
        Self { fan, sim, mux }
    }

    fn channel(&self) -> Stream {
        let open = self.mux.open(self.fan.device("fan").unwrap());
        self.sim.block_on(open).unwrap()
    }

    fn lower(&self) -> (Wire, Stream) {
        let wire = Wire::new();
        (wire.clone(), self.sim.open(wire))
    }

    fn recv(&self, stream: &Stream) -> Option<Message> {
        self.sim.block_on(stream.recv()).unwrap()
    }

    fn finish(self, streams: &[&Stream]) {
        for stream in streams {
            _ = self.sim.block_on(stream.close());
        }
        assert_eq!(self.fan.held_blocks(), Some(0));
        self.fan.unload().unwrap();
    }
}

#[test]
fn each_minor_node_is_a_device() {
    let (fan, sim) = (load("fan"), Sim::new());
    assert_eq!(fan.devices(), ["fan", "fan3"]);
    let open = |device: putnext_c::Device| {
        let stream = sim.open(device.clone());
        sim.block_on(stream.opened())
            .map(|()| (device.opened_minor().unwrap(), stream))
    };
    let devices = ["fan", "fan3", "fan"].map(|name| open(fan.device(name).unwrap()).unwrap());
    assert_eq!(devices.each_ref().map(|device| device.0), [0, 3, 1]);
    let taken = open(fan.device("fan").unwrap().minor(1));
    assert_eq!(taken.unwrap_err().errno(), Some(libc::ENXIO));

    // H4: the driver refuses to share an exclusive open.
    let (_, exclusive) = open(fan.device("fan").unwrap().flags(0x403)).unwrap();
    sim.block_on(devices[0].1.as_head().reopen()).unwrap();
    let again = sim.block_on(exclusive.as_head().reopen());
    assert_eq!(again.unwrap_err().errno(), Some(libc::EBUSY));
    drop((devices, exclusive));
    sim.run();
    fan.unload().unwrap();
}

#[test]
fn a_multiplexor_reads_its_other_streams_queues_and_relays_flow_control() {
    let rig = Rig::new();
    let (a, b, (wire, lower)) = (rig.channel(), rig.channel(), rig.lower());
    b.try_send("early").unwrap();
    a.try_send("?").unwrap();
    assert_eq!(rig.recv(&a).unwrap(), "0:0 1:5 .");

    // H51: input from before the link waits for the driver.
    wire.feed("1waiting");
    rig.sim.run();
    rig.sim.block_on(rig.mux.link_for(&lower, &a)).unwrap();
    assert_eq!(rig.recv(&b).unwrap(), "waiting");
    assert_eq!(wire.output(), ["1early"]);

    wire.block();
    let sent = (0..10_000)
        .take_while(|_| a.try_send([b'x'; 100]).is_ok())
        .count();
    assert!(sent < 1000, "{sent}");
    wire.unblock();
    rig.sim.run();
    assert_eq!(wire.output().len(), sent);

    (0..2000).for_each(|n| wire.feed(format!("1{n:100}")));
    rig.sim.run();
    assert!(wire.unfed() > 0);
    (0..2000).for_each(|n| assert_eq!(rig.recv(&b).unwrap(), format!("{n:100}").as_str()));

    wire.end(End::clean());
    assert_eq!(rig.recv(&b), None);
    rig.finish(&[&a, &b, &lower]);
}

// H51
#[test]
fn a_driver_can_consult_the_lower_stream_before_it_accepts_a_link() {
    let rig = Rig::new();
    let (owner, (wire, lower)) = (rig.channel(), rig.lower());
    rig.mux.set_next_index(99).unwrap();
    {
        let mut link = pin!(rig.mux.link_for(&lower, &owner));
        assert!(rig.sim.poll(link.as_mut()).is_pending());
        assert_eq!(wire.output()[0].kind(), Kind::BREAK);
        wire.feed("go ahead");
        rig.sim.block_on(link).unwrap();
    }
    assert!(rig.sim.elapsed().is_zero());
    rig.finish(&[&owner, &lower]);
}

// H54
#[test]
fn closing_the_owner_unlinks_first_and_a_refusal_changes_nothing() {
    let rig = Rig::new();
    let (owner, (wire, lower), (_, second)) = (rig.channel(), rig.lower(), rig.lower());
    rig.sim.block_on(rig.mux.link_for(&lower, &owner)).unwrap();
    let refusal = rig.sim.block_on(rig.mux.link_for(&second, &owner));
    assert_eq!(refusal.unwrap_err().errno(), Some(libc::EBUSY));
    second.try_send("still mine").unwrap();

    rig.sim.block_on(owner.close()).unwrap();
    wire.feed("0back");
    rig.sim.run();
    assert_eq!(rig.recv(&lower).unwrap(), "0back");
    rig.finish(&[&lower, &second]);
}

#[test]
fn a_persistent_link_outlives_its_channel() {
    let rig = Rig::new();
    let (wire, lower) = rig.lower();
    let error = rig.sim.block_on(rig.mux.link(&lower)).unwrap_err();
    assert!(error.to_string().contains("open one first"), "{error}");

    let first = rig.channel();
    rig.mux.set_next_index(77).unwrap();
    rig.sim.block_on(rig.mux.link(&lower)).unwrap();
    rig.sim.block_on(first.close()).unwrap();
    assert_eq!(rig.mux.links().unwrap(), [77]);

    let second = rig.channel();
    second.try_send("hello").unwrap();
    assert_eq!(wire.output(), ["0hello"]);
    rig.sim.block_on(rig.mux.unlink(&lower)).unwrap();
    rig.finish(&[&second, &lower]);
}

// H51
#[test]
fn input_from_before_a_link_is_copied_for_c_to_edit() {
    let rig = Rig::new();
    let (owner, (wire, lower)) = (rig.channel(), rig.lower());
    let shared = Message::from("0kept");
    wire.feed(shared.clone());
    rig.sim.block_on(lower.peek()).unwrap();
    rig.sim.block_on(rig.mux.link_for(&lower, &owner)).unwrap();
    assert_eq!(rig.recv(&owner).unwrap(), "kept");
    assert_eq!(shared, "0kept");
    rig.finish(&[&owner, &lower]);
}

// H35
#[test]
fn a_link_command_cannot_be_forged() {
    let rig = Rig::new();
    let owner = rig.channel();
    let forged = putnext_c::Command::with_data(0x530c, [0xff; 24]);
    let refusal = rig.sim.block_on(forged.send(&owner)).unwrap_err();
    assert_eq!(refusal.errno(), Some(libc::EINVAL));

    struct Forger;
    impl Module for Forger {
        fn open(&mut self, q: &mut Queue) -> Poll<putnext::Result<()>> {
            let request = RawIoctl::new(0x5316, Some([0xff; 24].into()));
            q.reply(request.into());
            Poll::Ready(Ok(()))
        }
    }
    rig.sim.block_on(owner.push(Forger)).unwrap();
    owner.try_send("?").unwrap();
    assert_eq!(rig.recv(&owner).unwrap(), "0:0 .");
    rig.finish(&[&owner]);
}

// Q44
#[test]
fn a_multiplexors_perimeter_holds_between_engines() {
    const EACH: usize = 200;
    for flags in ["D_MP|D_MTPERMOD", "D_MP|D_MTOUTPERIM|D_MTOCEXCL"] {
        let tally = load_unchecked("tally", &["-DDRIVER", &format!("-DFLAGS=({flags})")]);
        let device = tally.device("tally").unwrap();
        let run = |is_mux: bool| {
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build();
            runtime.unwrap().block_on(async {
                let engine = Engine::new();
                let stream = match is_mux {
                    true => Mux::new(&engine, &device)
                        .unwrap()
                        .open(device.clone())
                        .await
                        .unwrap(),
                    false => engine.stream(device.clone(), Options::new()),
                };
                let mut numbers = Vec::<usize>::new();
                for _ in 0..EACH {
                    stream.send("next").await.unwrap();
                    let number = stream.recv().await.unwrap().unwrap().to_vec();
                    numbers.push(str::from_utf8(&number).unwrap().parse().unwrap());
                }
                stream.close().await.unwrap();
                numbers
            })
        };
        let mut all = std::thread::scope(|scope| {
            let threads = [true, true, false].map(|is_mux| scope.spawn(move || run(is_mux)));
            threads.map(|thread| thread.join().unwrap()).concat()
        });
        all.sort();
        assert!(all.into_iter().eq(1..=3 * EACH));
    }
}

/// Sends up the number of each command that passes it, and may overrule the driver.
struct Onlooker {
    refuses: bool,
}

impl Module for Onlooker {
    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        if let Ok(call) = RawIoctl::try_from(msg.clone()) {
            q.reply(format!("{:x}", call.command()).into());
        }
        q.put_next(msg);
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        match RawIoctl::try_from(msg) {
            Ok(reply) if self.refuses => q.put_next(reply.nak(libc::EPERM).into()),
            Ok(reply) => q.put_next(reply.into()),
            Err(msg) => q.put_next(msg),
        }
    }
}

// H51, H53
#[test]
fn link_commands_pass_through_the_modules_above() {
    let rig = Rig::new();
    let (owner, (wire, lower)) = (rig.channel(), rig.lower());
    rig.sim
        .block_on(owner.push(Onlooker { refuses: false }))
        .unwrap();
    rig.sim.block_on(rig.mux.link_for(&lower, &owner)).unwrap();
    wire.feed("0up");
    assert_eq!(rig.recv(&owner).unwrap(), "530c");
    assert_eq!(rig.recv(&owner).unwrap(), "up");
    rig.sim.block_on(rig.mux.unlink(&lower)).unwrap();
    assert_eq!(rig.recv(&owner).unwrap(), "530d");
    assert!(rig.sim.elapsed().is_zero());
    rig.finish(&[&owner, &lower]);
}

#[test]
fn a_driver_whose_acceptance_a_module_overrules_keeps_a_sound_queue() {
    let rig = Rig::new();
    let (owner, (wire, lower)) = (rig.channel(), rig.lower());
    rig.sim
        .block_on(owner.push(Onlooker { refuses: true }))
        .unwrap();
    let refusal = rig.sim.block_on(rig.mux.link(&lower));
    assert_eq!(refusal.unwrap_err().errno(), Some(libc::EPERM));

    // The driver enables the lower queue that it believes it has.
    owner.try_send("lost").unwrap();
    lower.try_send("still mine").unwrap();
    assert_eq!(wire.output(), ["still mine"]);
    assert_eq!(rig.fan.unload().unwrap_err().errno(), Some(libc::EBUSY));
}

#[test]
fn a_driver_cannot_be_pushed_nor_a_module_be_a_driver() {
    let (fan, upper, sim) = (load("fan"), load("upper"), Sim::new());
    let pushed = sim.block_on(sim.open(Wire::new()).push(fan.device("fan").unwrap()));
    let opened = sim.block_on(sim.open(upper.stage()).opened());
    for (outcome, advice) in [(pushed, "open a stream on it"), (opened, "push it")] {
        let error = outcome.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Misuse);
        assert!(error.to_string().contains(advice), "{error}");
    }
}
