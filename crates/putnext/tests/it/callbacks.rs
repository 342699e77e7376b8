//! Timers, waiting for memory and lent buffers (Q4, Q5, Q56-Q59).

use std::collections::BTreeSet;
use std::sync::mpsc;
use std::time::Duration;

use putnext::testing::{Bench, Sim, Wire, check};
use putnext::{Message, Module, Options, Queue, Quota, Stream, TimerId};

const SECOND: Duration = Duration::from_secs(1);

/// `+n` sets a timer for n seconds, and `-n` cancels the nth that was set. It sends up the number
/// of each that fires, and the outcome of each cancellation.
#[derive(Default)]
struct Alarms(Vec<TimerId>);

impl Module for Alarms {
    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        match *msg.chunk() {
            [b'+', n] => self.0.push(q.set_timer(SECOND * u32::from(n - b'0'))),
            [b'-', n] => {
                let was_pending = q.cancel_timer(self.0[usize::from(n - b'0')]);
                q.reply(was_pending.to_string().into());
            }
            _ => {}
        }
    }

    fn timer(&mut self, q: &mut Queue, id: TimerId) {
        assert_eq!(q.now(), id.due());
        assert!(
            !q.cancel_timer(id),
            "a timer that is running is not pending"
        );
        let number = self.0.iter().position(|&known| known == id).unwrap();
        q.reply(number.to_string().into());
    }
}

fn alarms(orders: &[&str]) -> Bench {
    let bench = Bench::new(Alarms::default());
    orders.iter().for_each(|&order| bench.send(order));
    bench
}

#[test]
fn timers_fire_once_each_in_order_of_time_then_of_setting() {
    // Q56
    let bench = alarms(&["+3", "+1", "+3", "+0"]);
    bench.advance(3 * SECOND - Duration::from_nanos(1));
    assert_eq!(bench.recv_all(), ["3", "1"]);
    bench.advance(100 * SECOND);
    assert_eq!(bench.recv_all(), ["0", "2"]);
}

#[test]
fn a_cancelled_timer_never_fires_and_a_stale_id_is_harmless() {
    // Q58
    let bench = alarms(&["+1", "+1", "-0", "+2", "-0"]);
    bench.advance(SECOND);
    bench.send("-1");
    bench.advance(SECOND);
    assert_eq!(bench.recv_all(), ["true", "false", "1", "false", "2"]);
}

#[test]
fn timers_go_with_their_module() {
    // Q59
    let bench = alarms(&["+1"]);
    let module = bench.pop().unwrap();
    bench.push(module).unwrap();
    bench.advance(2 * SECOND);
    bench.send("-0");
    assert_eq!(bench.recv_all(), ["false"]);
}

/// Copies what goes down into memory from the stream's quota.
struct Copier;

impl Module for Copier {
    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        q.flush_for(&msg);
        if msg == "cancel" {
            let was_waiting = q.cancel_enable_when_available();
            q.reply(was_waiting.to_string().into());
        } else if msg.is_data() {
            q.enqueue(msg);
        } else {
            q.put_next(msg);
        }
    }

    fn write_service(&mut self, q: &mut Queue) {
        while let Some(msg) = q.get_sendable() {
            let Some(mut copy) = q.allocate(msg.len()) else {
                q.enable_when_available(msg.len());
                return q.put_back(msg);
            };
            copy.extend_from_slice(&msg.to_vec());
            q.put_next(copy);
        }
    }
}

fn copier(sim: &Sim, quota: &Quota) -> (Stream, Wire) {
    let (wire, options) = (Wire::new(), Options::new().quota(quota.clone()));
    let stream = sim.engine().stream(wire.clone(), options);
    sim.block_on(stream.push(Copier)).unwrap();
    (stream, wire)
}

#[test]
fn a_module_that_spends_its_quota_goes_on_as_memory_is_freed_on_another_thread() {
    // Q4, Q57
    let (sim, quota) = (Sim::new(), Quota::new(4096));
    let (stream, wire) = copier(&sim, &quota);
    (0..20).for_each(|n| stream.try_send(vec![n; 1000]).unwrap());
    let mut firsts = Vec::new();
    while firsts.len() < 20 {
        sim.run();
        let batch = wire.output();
        assert!((1..=4).contains(&batch.len()), "{}", batch.len());
        firsts.extend(batch.iter().map(|msg| msg.chunk()[0]));
        std::thread::spawn(|| drop(batch)).join().unwrap();
    }
    assert!(firsts.into_iter().eq(0..20));
    assert_eq!(quota.used(), 0);
}

#[test]
fn a_request_that_is_too_large_holds_up_no_other() {
    // Q57
    let (sim, quota) = (Sim::new(), Quota::new(0));
    let [large, small] = [10_000, 10].map(|size| {
        let (stream, wire) = copier(&sim, &quota);
        stream.try_send(vec![0; size]).unwrap();
        (stream, wire)
    });
    quota.set_limit(1000);
    sim.run();
    assert_eq!([large.1.output().len(), small.1.output().len()], [0, 1]);
}

#[test]
fn the_bench_makes_allocation_fail() {
    check(|| Copier).unwrap();
    let bench = Bench::new(Copier);
    bench.fail_allocation(true);
    bench.send("x");
    assert!(bench.output().is_empty());
    bench.fail_allocation(false);
    assert_eq!(bench.output(), ["x"]);
}

#[test]
fn a_cancelled_request_for_memory_enables_nothing() {
    // Q58
    let bench = Bench::new(Copier);
    bench.fail_allocation(true);
    ["x", "cancel", "cancel"]
        .into_iter()
        .for_each(|msg| bench.send(msg));
    bench.fail_allocation(false);
    assert_eq!(bench.recv_all(), ["true", "false"]);
    assert!(bench.output().is_empty());
}

#[test]
fn a_request_for_memory_goes_with_its_module() {
    // Q59: were it kept, it would schedule whatever took the queue's place.
    struct Counter(mpsc::Sender<()>);
    impl Module for Counter {
        fn write_service(&mut self, _: &mut Queue) {
            self.0.send(()).unwrap();
        }
    }
    let bench = Bench::new(Copier);
    bench.fail_allocation(true);
    bench.send("x");
    bench.sim().block_on(bench.stream().force_pop()).unwrap();
    let (sender, services) = mpsc::channel();
    bench.push(Counter(sender)).unwrap();
    services.try_iter().for_each(drop);
    bench.fail_allocation(false);
    assert_eq!(services.try_iter().count(), 0);
}

#[test]
fn a_lent_buffer_freed_by_a_module_is_released_outside_the_engine() {
    // Q5: inside, this call on the stream would be refused.
    struct Lent([u8; 8], Stream);
    impl AsMut<[u8]> for Lent {
        fn as_mut(&mut self) -> &mut [u8] {
            &mut self.0
        }
    }
    impl Drop for Lent {
        fn drop(&mut self) {
            self.1.put_back("released").unwrap();
        }
    }
    let bench = alarms(&[]);
    bench.send(Message::with_buffer(Lent([0; 8], bench.stream().clone())));
    assert_eq!(bench.recv_all(), ["released"]);
}

#[test]
fn timers_agree_with_a_flat_model_as_modules_come_and_go() {
    // Q56, Q58, Q59
    let (sim, mut random) = (Sim::new(), fastrand::Rng::with_seed(7));
    let benches = [(); 3].map(|()| Bench::in_sim(&sim, Options::new()));
    // For each module, when each of its timers is due, if it is still pending.
    let mut models = benches.each_ref().map(|bench| {
        bench.push(Alarms::default()).unwrap();
        Vec::<Option<Duration>>::new()
    });
    for _ in 0..5000 {
        let which = random.usize(..3);
        let (bench, model) = (&benches[which], &mut models[which]);
        match random.u8(..20) {
            0..10 if model.len() < 200 => {
                let seconds = random.u8(1..100);
                bench.send([b'+', b'0' + seconds]);
                model.push(Some(sim.elapsed() + SECOND * seconds.into()));
            }
            10..17 if !model.is_empty() => {
                let number = random.usize(..model.len());
                bench.send([b'-', b'0' + number as u8]);
                let was_pending = model[number].take().is_some();
                assert_eq!(bench.recv().unwrap(), *was_pending.to_string());
            }
            17 if random.u8(..8) == 0 => {
                bench.pop().unwrap();
                bench.push(Alarms::default()).unwrap();
                model.clear();
            }
            _ => {
                sim.advance(SECOND);
                for (bench, model) in benches.iter().zip(&mut models) {
                    let due = (0..model.len())
                        .filter(|&n| model[n].take_if(|due| *due <= sim.elapsed()).is_some());
                    let due: Vec<Message> = due.map(|n| n.to_string().into()).collect();
                    assert_eq!(bench.recv_all(), due);
                }
            }
        }
    }
}

#[test]
fn thousands_of_timers_fire_on_time_while_others_are_set_and_cancelled() {
    // Q56, Q58
    struct Crowd(BTreeSet<TimerId>, fastrand::Rng, usize);
    impl Crowd {
        fn set(&mut self, q: &mut Queue) -> TimerId {
            let id = q.set_timer(Duration::from_millis(self.1.u64(..2000)));
            self.0.insert(id);
            id
        }
    }
    impl Module for Crowd {
        fn write_put(&mut self, q: &mut Queue, _: Message) {
            let ids: Vec<_> = (0..12_000).map(|_| self.set(q)).collect();
            ids[..8000]
                .iter()
                .for_each(|id| assert!(q.cancel_timer(*id) && self.0.remove(id)));
        }

        fn timer(&mut self, q: &mut Queue, id: TimerId) {
            assert_eq!((self.0.pop_first(), id.due()), (Some(id), q.now()));
            self.2 += 1;
            if self.2 <= 5000 {
                self.set(q);
            }
        }
    }
    let bench = Bench::new(Crowd(BTreeSet::new(), fastrand::Rng::with_seed(3), 0));
    for _ in 0..2 {
        bench.send("go");
        bench.advance(SECOND);
    }
    bench.advance(10 * SECOND);
    let crowd = bench.pop().unwrap().downcast::<Crowd>().unwrap();
    assert_eq!((crowd.0.len(), crowd.2), (0, 13_000));
}
