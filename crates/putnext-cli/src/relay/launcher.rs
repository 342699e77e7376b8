//! Starting relays, and putting new ones in the place of old ones.
//!
//! A relay never changes. A reload starts another, with whatever of the old one's listeners and
//! connectors it can use, and the old one lasts until its connections have ended.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use tokio::sync::mpsc;

use super::kept::{Kept, Release};
use super::ledger::Ledger;
use super::listening::{self, Listeners, Listening, Request};
use super::plan::Plan;
use super::preparation::{Outgoing, Part, Preparation, Unready};
use super::roster::Roster;
use super::serve::Server;
use super::shared::Relay;
use crate::args::RelayArgs;
use crate::report::{About, Status, explain};

pub(crate) struct Launcher {
    roster: Arc<Roster>,
    keeps_totals: bool,
    /// Modules may be pushed on any connection, and drop frames.
    is_controlled: bool,
    running: Vec<Running>,
    devices: Vec<(String, Release)>,
}

struct Running {
    relay: Arc<Relay>,
    args: RelayArgs,
    /// Weak, so that a relay which has ended lets go of its devices.
    server: Weak<Server>,
    requests: mpsc::UnboundedSender<Request>,
}

impl Launcher {
    pub(crate) fn new(roster: Arc<Roster>, keeps_totals: bool, is_controlled: bool) -> Self {
        Self {
            roster,
            keeps_totals,
            is_controlled,
            running: Vec::new(),
            devices: Vec::new(),
        }
    }

    /// Begins to make `plans` the relays that run. Callers of one that is to change wait in its
    /// backlog until the preparation is committed or dropped.
    pub(crate) async fn prepare(&self, mut plans: Vec<Plan>) -> Result<Preparation, Unready> {
        let held = self.devices.iter().filter(|(_, holder)| !holder.has_come());
        let unfinished = (self.roster.all().into_iter()).filter(|it| !it.finished.is_requested());
        let mut preparation = Preparation {
            files: Vec::from_iter(unfinished.map(|it| (it.name().into(), it.files.clone()))),
            stays: Vec::new(),
            outgoing: Vec::new(),
            relays: Vec::new(),
            devices: held.cloned().collect(),
            in_use: Vec::new(),
        };
        for old in &self.running {
            let name = &old.relay.log.relay;
            let is_same = |plan: &Plan| plan.name == *name && plan.args == old.args;
            let stays = plans.iter().any(is_same) && !old.relay.finished.is_requested();
            preparation.stays.push(stays);
            if stays {
                plans.retain(|plan| !is_same(plan));
                preparation.in_use.extend(old.kept());
            } else if let Some(loan) = listening::borrow(&old.requests).await {
                preparation.outgoing.push(Outgoing {
                    name: name.clone(),
                    is_removed: plans.iter().all(|plan| plan.name != *name),
                    loan,
                    kept: old.kept(),
                    is_claimed: [false; 2],
                });
            }
        }
        plans
            .into_iter()
            .try_for_each(|plan| preparation.add(plan))?;
        Ok(preparation)
    }

    /// Starts the new relays, and retires the old.
    pub(crate) async fn commit(&mut self, mut preparation: Preparation) {
        let mut started = Vec::new();
        for (plan, parts) in std::mem::take(&mut preparation.relays) {
            started.push(self.start(plan, parts, &mut preparation.outgoing).await);
        }
        let mut stays = preparation.stays.iter();
        for old in self
            .running
            .extract_if(.., |_| stays.next() == Some(&false))
        {
            old.relay.is_retired.store(true, Relaxed);
            // With no listener, its one connection is the relay, and might never end.
            if !old.relay.profiles().any(|side| side.listens) {
                old.relay.request_stop();
            }
        }
        for old in &mut preparation.outgoing {
            let unclaimed = old.loan.listeners.iter_mut().zip(old.is_claimed);
            for (listening, _) in unclaimed.filter(|(_, is_claimed)| !is_claimed) {
                listening.iter_mut().for_each(|it| it.listener.stop());
            }
        }
        self.running.extend(started);
        self.devices = preparation.devices;
    }

    async fn start(&self, plan: Plan, parts: Vec<Part>, outgoing: &mut [Outgoing]) -> Running {
        let name = plan.name.clone();
        let (mut listeners, mut kept) = (Listeners::default(), Vec::new());
        let mut has_failed = false;
        for (index, part) in parts.into_iter().enumerate() {
            announce(&name, &part);
            kept.push(None);
            match part {
                Part::Unopened(..) => unreachable!("the preparation was finished"),
                Part::New(one) | Part::Kept(one) => kept[index] = Some(one),
                Part::Bound(listening) => listeners[index] = Some(listening),
                Part::Claimed(from, side, next) => {
                    let old = &mut outgoing[from].loan.listeners[side as usize];
                    let (Some(listening), Some((stack, recipe))) = (&mut *old, next) else {
                        listeners[index] = old.take();
                        continue;
                    };
                    let side = recipe.side;
                    match listening.listener.hand_over(stack).await {
                        Ok(listener) => {
                            listeners[index] = Some(Listening {
                                listener,
                                recipe,
                                socket: listening.socket.clone(),
                                caller: listening.caller.take(),
                            });
                        }
                        Err(error) => {
                            About::relay(&name).say(format_args!("{side}: {}", explain(&error)));
                            has_failed = true;
                        }
                    }
                }
            }
        }
        let pair = |places: &[usize; 2]| places.map(|index| kept[index].clone());
        let (connectors, args) = (plan.places.iter().map(pair).collect(), plan.args.clone());
        let turns = |index: usize| kept[index].as_ref()?.turns.clone();
        let relay = Arc::new(Relay::new(plan, self.ledger_of(&name), turns));
        let addresses = listeners.iter().flatten().map(|it| it.listener.address());
        if let addresses @ [_, ..] = &Vec::from_iter(addresses)[..] {
            _ = relay.address.set(addresses.join(" and "));
        }
        if has_failed {
            relay.log.worsen(Status::Failed);
        }
        self.roster.add(relay.clone());
        let server = Server::new(relay.clone(), connectors);
        let (requests, heard) = mpsc::unbounded_channel();
        let running = Running {
            relay: relay.clone(),
            args,
            server: Arc::downgrade(&server),
            requests,
        };
        let serving = tokio::spawn(server.serve(listeners, heard));
        tokio::spawn(see_through(relay, serving, self.is_controlled));
        running
    }

    fn ledger_of(&self, name: &str) -> Arc<Ledger> {
        let old = self.roster.all().into_iter().find(|old| old.name() == name);
        let new = || Arc::new(Ledger::new(self.keeps_totals));
        old.map_or_else(new, |old| old.ledger.clone())
    }
}

impl Running {
    fn kept(&self) -> Vec<Arc<Kept>> {
        let server = self.server.upgrade();
        server.iter().flat_map(|it| it.kept()).cloned().collect()
    }
}

/// Says what has been opened.
fn announce(relay: &str, part: &Part) {
    let about = About::relay(relay);
    match part {
        Part::Bound(new) => about.inform(format_args!("listening on {}", new.listener.address())),
        Part::New(kept) => match kept.try_get() {
            Some(connector) => connector
                .notice()
                .into_iter()
                .for_each(|it| about.inform(it)),
            None => about.inform(format_args!(
                "{}: it is opened again once the connections that use it have ended, and callers \
                 wait until then",
                kept.recipe.side
            )),
        },
        _ => {}
    }
}

async fn see_through(relay: Arc<Relay>, serving: tokio::task::JoinHandle<()>, is_controlled: bool) {
    let may_drop_frames = (relay.profiles()).any(|side| side.has_modules || side.traits.endless);
    tokio::select! {
        served = serving => served.unwrap_or_else(|_panicked| relay.cut_off()),
        () = relay.watch_faults(), if may_drop_frames || is_controlled => {}
    }
    let was_expected = relay.is_retired.load(Relaxed) || relay.closing.is_requested();
    if !was_expected && !relay.name().is_empty() {
        About::relay(relay.name()).inform("ended");
    }
    relay.finished.request();
}
