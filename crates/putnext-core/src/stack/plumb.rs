//! Making pairs, and joining them to streams and parting them without losing input (G1, G2).

use std::borrow::Cow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU32, Ordering};
use std::task::Poll;

use super::put::panic_error;
use super::{
    Declared, Ending, Lifecycle, Link, LinkFlags, Pair, Role, Stack, StreamRecord, Work,
    push_tightly, reserve_tightly,
};
use crate::Queue;
use crate::vocabulary::sync::{AfterUnlock, Postponement};
use crate::vocabulary::{
    Error, Event, Module, Neighbour, Options, PairIx, Perimeter, QueueIx, Result, Side, Stage,
    StreamIx,
};

/// Whose procedures a new pair runs.
pub(crate) enum Occupant {
    Stage(Stage),
    /// The multiplexor in this pair's slot.
    Mux(PairIx),
}

/// Places in the tables that have been freed, to be used again.
#[derive(Default)]
pub(super) struct Vacancies {
    pairs: Vec<PairIx>,
    streams: Vec<StreamIx>,
}

impl Stack {
    /// A stream whose head and driver have yet to be opened. Its output is paused until then.
    pub(crate) fn new_stream(
        &mut self,
        options: Options,
        head: impl FnOnce(StreamIx) -> Stage,
        driver: Occupant,
    ) -> StreamIx {
        let vacancy = self.vacancies.as_mut().and_then(|free| free.streams.pop());
        let s = vacancy.unwrap_or(StreamIx::new(self.streams.len()));
        match vacancy {
            Some(s) => self[s] = StreamRecord::new(options),
            None => {
                push_tightly(&mut self.streams, StreamRecord::new(options));
                self.reserve_pairs(2);
            }
        }
        let head = self.new_pair(s, Role::Head, Occupant::Stage(head(s)));
        self[s].head = head;
        self.join_budget(s);
        self[head.read()].set_auto_enable(false);
        self.pause_output(s, true);
        let driver = self.new_pair(s, Role::Driver, driver);
        self.attach(driver);
        s
    }

    /// Frees a stream that has only its head left.
    pub(crate) fn free_stream(&mut self, s: StreamIx) {
        let head = self[s].head;
        head.both()
            .into_iter()
            .for_each(|q| while self.take_any(q).is_some() {});
        discard(self.free_pair(head));
        let old = std::mem::replace(&mut self[s], StreamRecord::new(Options::new()));
        Postponement::add(AfterUnlock::Drop(Box::new(old)));
        self.vacancies.get_or_insert_default().streams.push(s);
    }

    /// The streams that have not been freed.
    pub(crate) fn streams(&self) -> impl Iterator<Item = StreamIx> {
        let pairs = (0..).map(PairIx::new).zip(&self.pairs);
        let heads = pairs.filter(|(_, pair)| pair.serial != 0 && pair.role == Role::Head);
        heads.map(|(head, _)| self[head.read()].stream)
    }

    pub(crate) fn has_streams(&self) -> bool {
        self.streams.len() > self.vacancies.as_ref().map_or(0, |free| free.streams.len())
    }

    pub(crate) fn new_pair(&mut self, s: StreamIx, role: Role, occupant: Occupant) -> PairIx {
        static SERIAL: AtomicU32 = AtomicU32::new(0);
        let vacancy = self.vacancies.as_mut().and_then(|free| free.pairs.pop());
        let p = vacancy.unwrap_or(PairIx::new(self.pairs.len()));
        let (module, holder, (name, perimeter), marks) = match occupant {
            Occupant::Stage(stage) => {
                let (mut module, marks) = stage.into_parts();
                let description = describe(&mut module);
                (Some(module), p, description, marks)
            }
            Occupant::Mux(holder) => (
                None,
                holder,
                (self[holder].name.clone(), self.perimeter_of(holder)),
                None,
            ),
        };
        // Unchanged C cannot declare this, so the classic module is known by its name (H47).
        let declared = if name == "pipemod" {
            Declared::SWAPS_FLUSHES
        } else {
            Declared::empty()
        };
        let pair = Pair {
            module,
            name,
            holder,
            serial: SERIAL.fetch_add(2, Ordering::Relaxed) | 1,
            role,
            lifecycle: Lifecycle::Open,
            declared,
            has_progressed: false,
            can_be_interrupted: true,
            extra: None,
        };
        if vacancy.is_some() {
            self[p] = pair;
            p.both().into_iter().for_each(|q| self[q].stream = s);
        } else {
            self.reserve_pairs(1);
            self.pairs.push(pair);
            self.links.extend(p.both().map(|q| Link::new(q, s)));
        }
        match role {
            Role::Head | Role::Lower => self[p.write()].flags.insert(LinkFlags::SOURCE),
            Role::Driver => self[p.read()].flags.insert(LinkFlags::SOURCE),
            Role::Module | Role::Mux => {}
        }
        for q in p.both() {
            marks
                .into_iter()
                .for_each(|marks| self.set_marks(q, 0, marks));
            self.start_counting(q);
        }
        perimeter
            .into_iter()
            .for_each(|perimeter| self.join_perimeter(p, perimeter));
        p
    }

    fn reserve_pairs(&mut self, count: usize) {
        reserve_tightly(&mut self.pairs, count);
        reserve_tightly(&mut self.links, 2 * count);
    }

    /// Frees a pair that is on no stream and holds no message.
    pub(crate) fn free_pair(&mut self, p: PairIx) -> Option<Box<dyn Module>> {
        self.cancel_timers_of(p);
        for q in p.both() {
            self[q].prev().into_iter().for_each(|prev| self.touch(prev));
            self[q] = Link::new(q, self[q].stream);
        }
        self.vacancies.get_or_insert_default().pairs.push(p);
        let pair = &mut self[p];
        (pair.serial, pair.extra) = (0, None);
        pair.module.take()
    }

    /// Puts `p` just below its stream's head, and gives it all the unread input (G1).
    pub(crate) fn attach(&mut self, p: PairIx) {
        let s = self[p.read()].stream;
        let head = self[s].head;
        self.tell(s, |stack| Event::Pushed(stack[p].name.to_string()));
        if let Some(top) = self.top(s) {
            self.connect(p.write(), top.write());
            self.connect(top.read(), p.read());
        }
        self.connect(head.write(), p.write());
        self.connect(p.read(), head.read());
        let takes_input = self[p].role != Role::Module || !self[s].settings().push_leaves_input;
        while takes_input && let Some(msg) = self.take_any(head.read()) {
            self.move_count(head.read(), p.read(), &msg);
            self.defer(p.read(), msg);
        }
        if let Some(end) = self[head.read()].take_end() {
            self.end_at(p.read(), end);
        }
        if self[head.write()].has_passed_end() {
            self[p.write()].ending = Ending::Told;
            self[p.write()].flags.insert(LinkFlags::END_PASSED);
        }
        self.rejoin(p.both());
    }

    /// Takes a module's pair off its stream. What is on its queues moves on untouched, and so do
    /// the ends that have reached it (G2).
    pub(crate) fn detach(&mut self, p: PairIx) -> Option<Box<dyn Module>> {
        let s = self[p.read()].stream;
        if !self[s].is_closing() {
            self.tell(s, |stack| Event::Popped(stack[p].name.to_string()));
        }
        let ends = p.both().map(|q| self[q].take_end());
        let ahead = p.both().map(|q| {
            let neighbours = self[q].prev().zip(self[q].next());
            let (prev, next) = neighbours.expect("a module is between a head and a driver");
            // An end that the module made up, at its protocol's end marker, leaves with it.
            let has_failed = self[q].has_failed() || self[next].has_failed();
            let is_told = self[next].ending == Ending::Told && self[next.pair()].role != Role::Head;
            if q.side() == Side::Read && !has_failed && !is_told {
                _ = self[next].take_end();
            }
            self.forfeit_held(q);
            while let Some(mut msg) = self.take_any(q) {
                if self[p].declares(Declared::FOREIGN) {
                    // C may have kept a twin of a block, and may write to that.
                    putnext_msg::raw::make_writable(&mut msg);
                }
                self.defer(next, msg);
            }
            self.connect(prev, next);
            next
        });
        let module = self.free_pair(p);
        self.rejoin(ahead);
        for (next, end) in ahead.into_iter().zip(ends) {
            self.deliver_deferred(next);
            end.into_iter().for_each(|end| self.end_at(next, end));
        }
        module
    }

    /// Has a module taken off its stream once its current procedure has returned.
    pub(crate) fn ask_to_leave(&mut self, p: PairIx) {
        if self[p].role == Role::Module {
            p.both().into_iter().for_each(|q| self.hold(q, true));
            self.schedule(p.read(), Work::LEAVE);
        }
    }

    pub(crate) fn is_leaving(&self, p: PairIx) -> bool {
        self[p].lifecycle == Lifecycle::Open && self[p.read()].work.contains(Work::LEAVE)
    }

    pub(super) fn leave(&mut self, p: PairIx) {
        // A push, pop or close that is working on this pair finishes first.
        match self[p].lifecycle != Lifecycle::Open || self[p.read()].is_waiting() {
            true => self[p.read()].work.insert(Work::LEAVE),
            false => discard(self.detach(p)),
        }
    }

    pub(crate) fn connect(&mut self, from: QueueIx, to: QueueIx) {
        (self[from].next, self[to].prev) = (Neighbour::new(to), Neighbour::new(from));
        self.count_behind(to);
        self.relinked(from);
    }

    /// Cuts the way on from `q`.
    pub(crate) fn disconnect(&mut self, q: QueueIx) {
        if let Some(next) = self[q].next() {
            (self[q].next, self[next].prev) = (Neighbour::NONE, Neighbour::NONE);
            self.count_behind(next);
            self.relinked(q);
            self.reroute_flow(q);
        }
    }

    fn relinked(&mut self, q: QueueIx) {
        self.forget_answers();
        self.review_sizes(self[q].stream);
        self.touch(q);
    }

    /// Mends flow control where a stream was cut, so that the change strands nobody (Q53).
    pub(crate) fn rejoin(&mut self, ahead: [QueueIx; 2]) {
        for q in ahead {
            self.reroute_flow(q);
            self.back_enable(q, 0);
        }
        let s = self[ahead[0]].stream;
        self.review_input(s);
        self.output_changed(s);
    }

    /// Works out again which queue flow control tests, for `q` and all behind it.
    pub(super) fn reroute_flow(&mut self, q: QueueIx) {
        self.forget_answers();
        let mut behind = Some(q);
        while let Some(at) = behind {
            self[at].flow = self.flow_of(at);
            behind = self[at].prev();
        }
    }

    pub(super) fn flow_of(&self, q: QueueIx) -> QueueIx {
        // What a waiting module waits for must not be held up by a full queue above it.
        let stops_here = self[q].has_service() || (q.side() == Side::Read && self[q].is_waiting());
        let onward = self[q].next().filter(|_| !stops_here);
        onward.map_or(q, |next| self[next].flow)
    }

    /// Running each service procedure once is how the stack learns which a module has, so that its
    /// author never has to declare them. The default ones call this.
    pub(crate) fn decline_service(&mut self, q: QueueIx) {
        self[q].flags.remove(LinkFlags::HAS_SERVICE);
        self[q].work.remove(Work::SERVICE);
        self.reroute_flow(q);
        self.back_enable(q, 0);
    }
}

/// Drops a module once the engine's lock is released, since its destructor may call a stream.
pub(crate) fn discard(module: Option<Box<dyn Module>>) {
    if let Some(module) = module {
        Postponement::add(AfterUnlock::Drop(module));
    }
}

/// Asks a new module for its name and perimeter. If it panics, one that fails to open takes its
/// place (G13).
fn describe(module: &mut Box<dyn Module>) -> (Cow<'static, str>, Option<Perimeter>) {
    struct Broken(Error);

    impl Module for Broken {
        fn open(&mut self, _: &mut Queue) -> Poll<Result<()>> {
            Poll::Ready(Err(self.0.clone()))
        }
    }

    catch_unwind(AssertUnwindSafe(|| (module.name(), module.perimeter()))).unwrap_or_else(|panic| {
        discard(Some(std::mem::replace(
            module,
            Box::new(Broken(panic_error(&*panic))),
        )));
        ("unnamed".into(), None)
    })
}
