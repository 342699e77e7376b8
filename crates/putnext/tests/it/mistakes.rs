//! The check finds each classic mistake in a module written to make it, and none in sound ones.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::task::Poll;
use std::time::Duration;

use putnext::modules::{Len, Lines, Pass};
use putnext::testing::{Check, Mistake, check};
use putnext::{End, Flush, Kind, Message, Module, Queue, Result, Side, Stage, TimerId};

/// A module with a queue on each side, which is sound but for one flaw on one side.
struct Flawed {
    flaw: Option<(Flaw, Side)>,
    kept: Vec<Message>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Flaw {
    Overtakes,
    SwapsPairs,
    NeverTestsForRoom,
    Hoards,
    DropsWhenFull,
    NeverResumes,
    DropsUnknown,
    DropsFlush,
    KeepsFlushed,
    EmptiesOnClose,
    KeepsTheEnd,
    KeepsCopies,
    ForgetsOne,
    Panics,
}

impl Flawed {
    fn has(&self, q: &Queue, flaw: Flaw) -> bool {
        self.flaw == Some((flaw, q.side()))
    }
}

impl Module for Flawed {
    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        if self.has(q, Flaw::EmptiesOnClose) {
            q.flush_all(None);
        }
        Poll::Ready(Ok(()))
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        let is_flush = msg.kind() == Kind::FLUSH;
        if self.flaw.is_none_or(|(flaw, _)| flaw != Flaw::KeepsFlushed) {
            q.flush_for(&msg);
        }
        match self.flaw.filter(|flaw| flaw.1 == q.side()) {
            Some((Flaw::DropsFlush, _)) if is_flush => {}
            Some((Flaw::DropsUnknown, _)) if !is_flush && !msg.is_data() => {}
            _ if !msg.is_data() => q.enqueue(msg),
            Some((Flaw::Overtakes, _)) if q.can_put_next() => q.put_next(msg),
            Some((Flaw::SwapsPairs, _)) => match self.kept.pop() {
                Some(earlier) => [msg, earlier].into_iter().for_each(|msg| q.enqueue(msg)),
                None => self.kept.push(msg),
            },
            Some((Flaw::Hoards, _)) if !self.kept.is_empty() || !q.can_put_next() => {
                self.kept.push(msg);
            }
            Some((Flaw::DropsWhenFull, _)) if q.len() > 4 && q.bytes(0).is_multiple_of(2) => {}
            Some((Flaw::KeepsCopies, _)) => {
                self.kept.push(msg.clone());
                q.enqueue(msg);
            }
            Some((Flaw::ForgetsOne, _)) => {
                self.flaw = None;
                // Kept where a leak checker can still reach it.
                static FORGOTTEN: Mutex<Vec<Message>> = Mutex::new(Vec::new());
                FORGOTTEN.lock().unwrap().push(msg.clone());
                q.enqueue(msg);
            }
            Some((Flaw::Panics, _)) => std::panic::resume_unwind(Box::new("oops")),
            _ => q.enqueue(msg),
        }
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        self.write_put(q, msg);
    }

    fn write_service(&mut self, q: &mut Queue) {
        if self.has(q, Flaw::NeverResumes) && q.was_back_enabled(0) && q.len() > 4 {
            return;
        }
        let hasty = self.has(q, Flaw::NeverTestsForRoom);
        while let Some(msg) = if hasty { q.get() } else { q.get_sendable() } {
            q.put_next(msg);
        }
        while self.has(q, Flaw::Hoards) && !self.kept.is_empty() && q.can_put_next() {
            q.put_next(self.kept.remove(0));
        }
    }

    fn read_service(&mut self, q: &mut Queue) {
        self.write_service(q);
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        if !self.has(q, Flaw::KeepsTheEnd) {
            q.end_next(end);
        }
    }

    fn read_end(&mut self, q: &mut Queue, end: End) {
        self.write_end(q, end);
    }
}

fn flawed(flaw: Option<(Flaw, Side)>) -> Flawed {
    Flawed {
        flaw,
        kept: Vec::new(),
    }
}

fn mistakes<M: Into<Stage>>(make: impl Fn() -> M) -> Vec<Mistake> {
    check(make).map_or_else(|findings| findings.mistakes(), |()| Vec::new())
}

#[track_caller]
fn is_the_only_finding(flaw: Flaw, mistake: Mistake) {
    for side in [Side::Write, Side::Read] {
        let findings = check(|| flawed(Some((flaw, side)))).expect_err("nothing was found");
        assert_eq!(findings.mistakes(), [mistake], "{side}: {findings}");
    }
}

#[track_caller]
fn is_a_finding(flaw: Flaw, mistake: Mistake) {
    for side in [Side::Write, Side::Read] {
        let found = mistakes(|| flawed(Some((flaw, side))));
        assert!(found.contains(&mistake), "{side}: {found:?}");
    }
}

#[test]
fn sound_modules_pass() {
    check(|| flawed(None)).unwrap();
    check(|| Pass).unwrap();
    check(Lines::new).unwrap();
    check(Len::new).unwrap();
}

#[test]
fn reordering_is_found() {
    is_the_only_finding(Flaw::Overtakes, Mistake::Reorders);
    is_a_finding(Flaw::SwapsPairs, Mistake::Reorders);
}

#[test]
fn ignoring_flow_control_is_found() {
    is_the_only_finding(Flaw::NeverTestsForRoom, Mistake::IgnoresFlowControl);
    is_a_finding(Flaw::Hoards, Mistake::IgnoresFlowControl);
}

#[test]
fn a_timer_that_ignores_flow_control_is_found() {
    /// Sends a beat from its timer for as long as the queue ahead is full.
    struct Nag;

    impl Module for Nag {
        fn write_put(&mut self, q: &mut Queue, msg: Message) {
            let (is_data, had_room) = (msg.is_data(), q.can_put_next());
            q.put_next(msg);
            if is_data && had_room && !q.can_put_next() {
                q.set_timer(Duration::from_millis(50));
            }
        }

        fn timer(&mut self, q: &mut Queue, _: TimerId) {
            if !q.can_put_next() {
                q.put_next("again".into());
                q.set_timer(Duration::from_millis(50));
            }
        }
    }

    let findings = check(|| Nag).unwrap_err().to_string();
    assert!(findings.contains("its timer kept sending"), "{findings}");
}

#[test]
fn losing_data_under_pressure_is_found() {
    is_a_finding(Flaw::DropsWhenFull, Mistake::LosesData);
    is_a_finding(Flaw::NeverResumes, Mistake::LosesData);
}

#[test]
fn swallowing_unknown_messages_is_found() {
    is_the_only_finding(Flaw::DropsUnknown, Mistake::SwallowsUnknown);
}

#[test]
fn mishandling_flush_is_found() {
    is_the_only_finding(Flaw::DropsFlush, Mistake::MishandlesFlush);
    is_the_only_finding(Flaw::KeepsFlushed, Mistake::MishandlesFlush);
}

#[test]
fn keeping_the_end_is_found() {
    is_the_only_finding(Flaw::KeepsTheEnd, Mistake::MishandlesEnd);
}

#[test]
fn leaking_is_found() {
    is_the_only_finding(Flaw::KeepsCopies, Mistake::Leaks);
    is_the_only_finding(Flaw::ForgetsOne, Mistake::Leaks);
}

#[test]
fn a_panic_is_reported_with_its_text() {
    is_the_only_finding(Flaw::Panics, Mistake::Fails);
    let findings = check(|| flawed(Some((Flaw::Panics, Side::Write)))).unwrap_err();
    assert!(findings.to_string().contains("oops"), "{findings}");
}

#[test]
fn a_mistake_can_be_allowed() {
    let make = || flawed(Some((Flaw::KeepsCopies, Side::Write)));
    Check::new(make).allow(Mistake::Leaks).run().unwrap();
}

/// Splits lines by hand, and keeps a partial one to itself.
#[derive(Default)]
struct ForgetfulLines(Vec<u8>);

impl Module for ForgetfulLines {
    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        if !msg.is_data() {
            return q.put_next(msg);
        }
        self.0.extend(msg.to_vec());
        while let Some(end) = self.0.iter().position(|&byte| byte == b'\n') {
            q.put_next(Message::from(&self.0[..end]));
            self.0.drain(..=end);
        }
    }

    fn write_put(&mut self, q: &mut Queue, mut msg: Message) {
        if msg.is_data() {
            msg.extend_from_slice(b"\n");
        }
        q.put_next(msg);
    }
}

/// Holds each message on its way down for a second.
#[derive(Default)]
struct Delay {
    line: VecDeque<Message>,
    end: Option<End>,
    close_waits: bool,
}

impl Module for Delay {
    fn close(&mut self, _: &mut Queue) -> Poll<Result<()>> {
        if self.close_waits && !self.line.is_empty() {
            return Poll::Pending;
        }
        Poll::Ready(Ok(()))
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        if Flush::of(&msg).is_some_and(|flush| flush.covers(Side::Write)) {
            self.line.clear();
        }
        q.flush_for(&msg);
        if msg.is_data() {
            q.enqueue(msg)
        } else {
            q.put_next(msg)
        }
    }

    fn write_service(&mut self, q: &mut Queue) {
        while self.line.len() < 3
            && let Some(msg) = q.get_sendable()
        {
            self.line.push_back(msg);
            q.set_timer(Duration::from_secs(1));
        }
        if let Some(end) = self.end.take_if(|_| self.line.is_empty()) {
            q.end_next(end);
        }
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        self.end = Some(end);
        q.enable();
    }

    fn timer(&mut self, q: &mut Queue, _: TimerId) {
        self.line
            .pop_front()
            .into_iter()
            .for_each(|msg| q.put_next(msg));
        q.enable();
    }
}

#[test]
fn losing_data_on_pop_is_found() {
    let loses = [Mistake::LosesDataOnPop];
    assert_eq!(
        mistakes(|| flawed(Some((Flaw::EmptiesOnClose, Side::Read)))),
        loses
    );
    assert_eq!(mistakes(ForgetfulLines::default), loses);
    assert_eq!(mistakes(Delay::default), loses);
}

#[test]
fn a_module_may_delay() {
    let make = || Delay {
        close_waits: true,
        ..Delay::default()
    };
    check(make).unwrap();
}

/// Exchanges greetings in open, then masks what it sends in a way that only its opposite undoes.
struct Greeter {
    says: u8,
    greeted: bool,
    heard: Option<u8>,
}

impl Greeter {
    fn new(says: u8) -> Self {
        Self {
            says,
            greeted: false,
            heard: None,
        }
    }
}

impl Module for Greeter {
    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        if !std::mem::replace(&mut self.greeted, true) {
            q.reply(Message::from([self.says]));
        }
        match self.heard {
            None => Poll::Pending,
            Some(heard) if heard != self.says => Poll::Ready(Ok(())),
            Some(_) => Poll::Ready(Err(putnext::Error::protocol("the peer has our role"))),
        }
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        match self.heard {
            None => self.heard = Some(msg.chunk()[0]),
            Some(mask) => q.put_next(masked(msg, mask)),
        }
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        q.put_next(masked(msg, self.says));
    }
}

fn masked(mut msg: Message, mask: u8) -> Message {
    if msg.is_data() {
        msg.make_mut().iter_mut().for_each(|byte| *byte ^= mask);
    }
    msg
}

#[test]
fn a_module_may_need_a_peer_and_transform() {
    assert_eq!(mistakes(|| Greeter::new(1)), [Mistake::Fails]);
    let check = Check::new(|| Greeter::new(1)).peer(|| Greeter::new(2));
    check.run().unwrap();
}
