//! Refused and cancelled calls lose nothing (G12).

use std::time::Duration;

use putnext::modules::Len;
use putnext::{Engine, ErrorKind, Message, Options, Stream};
use tokio::task::yield_now;
use tokio::time::sleep;

use super::parts::{Buffer, attempt, fill, numbered, small_socket, soon};
use crate::support::rest;

// G12
#[tokio::test(start_paused = true)]
async fn a_refused_message_is_handed_back_untouched() {
    let (a, _b) = Engine::new().pipe(Options::new().water_marks(4, 0).max_message(8));
    fill(&a, |_| "full".into()).await;
    let offer = |text: &str, kind| {
        let msg = Message::from(text);
        let id = msg.id();
        let refused = a.try_send(msg).unwrap_err();
        assert_eq!(refused.kind(), kind);
        let msg = refused.into_message();
        assert!(msg.id() == id && msg == text);
    };
    offer("wait", ErrorKind::WouldBlock);
    offer("far too long", ErrorKind::TooLarge);
    a.close().await.unwrap();
    offer("late", ErrorKind::Closed);
    assert_eq!(a.send("late").await.unwrap_err().into_message(), "late");
}

// G12
#[tokio::test(start_paused = true)]
async fn a_cancelled_send_sends_nothing() {
    let (a, b) = Engine::new().pipe(Options::new().water_marks(4, 0));
    a.send("full").await.unwrap();
    assert!(attempt(a.send("never")).await.is_none());
    drop(a);
    assert_eq!(rest(&b).await, [b"full"]);
}

/// Gives up on `call` after a random wait, which may be none.
async fn race<T>(rng: &mut fastrand::Rng, call: impl Future<Output = T>) -> Option<T> {
    let patience = rng.u8(..64);
    let timeout = async {
        match patience {
            0 => sleep(Duration::from_millis(1)).await,
            _ => {
                for _ in 0..patience % 3 {
                    yield_now().await;
                }
            }
        }
    };
    tokio::select! {
        biased;
        result = call => Some(result),
        () = timeout => None,
    }
}

// G12
#[tokio::test(start_paused = true)]
async fn sends_and_receives_raced_against_timeouts_lose_and_repeat_nothing() {
    const COUNT: usize = 100_000;
    let options = Options::new().water_marks(64, 16);
    let (a, b) = small_socket(options, 101);
    let b = Stream::new(b);
    a.push(Len::new()).await.unwrap();
    a.push(Buffer).await.unwrap();
    b.push(Len::new()).await.unwrap();
    let sender = tokio::spawn(async move {
        let (mut rng, mut cancelled) = (fastrand::Rng::with_seed(1), 0);
        for number in 0..COUNT {
            if rng.u8(..100) == 0 {
                sleep(Duration::from_millis(1)).await;
            }
            let mut slot = Some(numbered(number));
            while race(&mut rng, a.send_from(&mut slot))
                .await
                .transpose()
                .unwrap()
                .is_none()
            {
                cancelled += 1;
            }
        }
        cancelled
    });
    let (mut rng, mut number, mut cancelled) = (fastrand::Rng::with_seed(2), 0, 0);
    while number < COUNT {
        match race(&mut rng, b.recv()).await {
            Some(msg) => {
                assert_eq!(msg.unwrap().unwrap(), numbered(number));
                number += 1;
            }
            None => cancelled += 1,
        }
        assert!(cancelled < 10 * COUNT, "stalled at {number}");
    }
    assert_eq!(soon(b.recv()).await.unwrap(), None);
    let cancelled = [sender.await.unwrap(), cancelled];
    assert!(cancelled.iter().all(|&count| count > 100), "{cancelled:?}");
}
