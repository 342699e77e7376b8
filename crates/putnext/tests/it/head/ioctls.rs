use std::task::Poll;
use std::time::Duration;

use putnext::driver::Echo;
use putnext::{
    Error, ErrorKind, Ioctl, IoctlCall, Kind, Message, Module, Queue, Result, SentIoctl, Stream,
    TimerId,
};
use putnext_core::RawIoctl;
use tokio::time::Instant;

/// Asks for its own number of seconds back, after that long. 0 is refused.
struct Sleep(u64);

impl Ioctl for Sleep {
    type Reply = u64;
}

#[derive(Default)]
struct Sleeper(Vec<(TimerId, IoctlCall<Sleep>)>);

impl Module for Sleeper {
    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        match IoctlCall::<Sleep>::try_from(msg) {
            Ok(call) if call.0 == 0 => call.answer(q, Err(Error::protocol("no time"))),
            Ok(call) => (self.0).push((q.set_timer(Duration::from_secs(call.0)), call)),
            Err(msg) => q.put_next(msg),
        }
    }

    fn timer(&mut self, q: &mut Queue, id: TimerId) {
        for (_, call) in self.0.extract_if(.., |(timer, _)| *timer == id) {
            let seconds = call.0;
            call.answer(q, Ok(seconds));
        }
    }
}

fn sleeper() -> Stream {
    Stream::with_driver(Sleeper::default())
}

#[tokio::test(start_paused = true)]
async fn ioctls_go_one_at_a_time() {
    // H34
    let (stream, start) = (sleeper(), Instant::now());
    let (a, b) = tokio::join!(stream.ioctl(Sleep(2)), stream.ioctl(Sleep(3)));
    assert_eq!((a.unwrap(), b.unwrap()), (2, 3));
    assert_eq!(start.elapsed().as_secs(), 5);
}

#[tokio::test(start_paused = true)]
async fn the_wait_for_a_turn_has_a_limit() {
    // H34, H35
    let (stream, start) = (sleeper(), Instant::now());
    let second = async { (stream.ioctl(Sleep(1)).await, start.elapsed().as_secs()) };
    let first = stream.ioctl_timeout(Sleep(100), Duration::MAX);
    let (first, (second, waited)) = tokio::join!(first, second);
    assert_eq!(first.unwrap(), 100);
    assert_eq!(
        (second.unwrap_err().kind(), waited),
        (ErrorKind::TimedOut, 15)
    );
}

#[tokio::test(start_paused = true)]
async fn a_late_reply_answers_no_other_request() {
    // H36
    let stream = sleeper();
    let late = stream.ioctl_timeout(Sleep(2), Duration::from_secs(1)).await;
    assert_eq!(late.unwrap_err().kind(), ErrorKind::TimedOut);
    assert_eq!(stream.ioctl(Sleep(5)).await.unwrap(), 5);
}

#[tokio::test(start_paused = true)]
async fn a_refusal_says_who_and_why() {
    // H36, Q15
    let refused = sleeper().ioctl(Sleep(0)).await.unwrap_err();
    assert_eq!(refused.to_string(), "Sleeper: no time");
    let unknown = Stream::with_driver(Echo).ioctl(Sleep(1)).await.unwrap_err();
    assert_eq!(unknown.kind(), ErrorKind::Unsupported);
}

#[tokio::test(start_paused = true)]
async fn a_module_can_ask_the_stages_below() {
    // Q15
    #[derive(Default)]
    struct Asker(Option<SentIoctl<Sleep>>, Option<u64>);
    impl Module for Asker {
        fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
            self.0.get_or_insert_with(|| SentIoctl::send(q, Sleep(3)));
            self.1.map_or(Poll::Pending, |_| Poll::Ready(Ok(())))
        }

        fn read_put(&mut self, _: &mut Queue, msg: Message) {
            let sent = self.0.as_ref().filter(|sent| sent.is_answered_by(&msg));
            self.1 = sent.unwrap().reply(msg).ok();
        }
    }
    let stream = sleeper();
    stream.push(Asker::default()).await.unwrap();
    let asker = stream.pop().await.unwrap().downcast::<Asker>().unwrap();
    assert_eq!(asker.1, Some(3));
}

#[test]
fn a_raw_ioctl_is_recast_in_place() {
    // Q15, Q16, Q17
    let mut payload = Message::from("ab");
    payload.link("cd".into());
    let call = RawIoctl::new(7, Some(payload));
    let id = call.id();
    assert_ne!(RawIoctl::new(7, None).id(), id);
    assert_eq!(call.payload(4).unwrap(), b"abcd");
    assert_eq!(call.payload(5), Err(22));

    let copy = call.copy_in(0x1000, 8, 0);
    assert_eq!((copy.kind(), copy.payload(0)), (Kind::COPY_IN, Ok(vec![])));
    let ack = copy.ack(3, Some("z".into()));
    assert_eq!((ack.id(), ack.command(), ack.outcome()), (id, 7, Ok(3)));
    assert_eq!(ack.nak(0).outcome(), Err(22));

    let transparent = RawIoctl::transparent(7, 99);
    assert_eq!(
        (transparent.argument(), transparent.payload(0)),
        (Some(99), Err(22))
    );
}

#[test]
fn a_message_is_recycled_only_if_private_and_large_enough() {
    // Q18
    let msg = Message::with_capacity(100);
    let id = msg.id();
    let reused = msg.recycle(Kind::ERROR, 50);
    assert_eq!(
        (reused.id(), reused.kind(), reused.len()),
        (id, Kind::ERROR, 0)
    );
    assert!(!reused.clone().recycle(Kind::CTL, 1).is_shared());
    assert!(reused.recycle(Kind::CTL, 5000).tailroom() >= 5000);
}
