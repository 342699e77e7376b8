//! Bands reorder whole messages only (G14).

use putnext::modules::{Len, Lines};
use putnext::{Engine, ErrorKind, Kind, Message, Options, Stream};

use super::parts::{Buffer, fails, fill, numbered, small_socket};
use crate::support::{next, rest};

// Q21, Q30
#[tokio::test(start_paused = true)]
async fn a_higher_band_overtakes_a_full_one_and_has_its_own_limit() {
    let (a, b) = Engine::new().pipe(Options::new().water_marks(100, 20));
    a.push(Buffer).await.unwrap();
    b.push(Buffer).await.unwrap();
    let count = fill(&a, numbered).await;
    for text in ["A", "B"] {
        a.try_send(Message::from(text).with_band(1)).unwrap();
    }
    let more = fill(&a, |_| Message::from("C").with_band(1)).await;
    assert_eq!((count, more), (75, 298));
    drop(a);
    let banded = ["A", "B"].into_iter().chain(std::iter::repeat_n("C", more));
    let expected = banded.map(Message::from).chain((0..count).map(numbered));
    assert!(
        rest(&b)
            .await
            .into_iter()
            .eq(expected.map(|msg| msg.to_vec()))
    );
}

// G14
#[tokio::test(start_paused = true)]
async fn bands_overtake_above_a_framer_and_never_below_it() {
    let (a, peer) = small_socket(Options::new().water_marks(16, 0), 5);
    a.push(Buffer).await.unwrap();
    a.push(Len::new()).await.unwrap();
    let count = fill(&a, numbered).await;
    a.try_send(Message::from("rush").with_band(9)).unwrap();
    let waiting = a.snapshot().stages[1].write.messages - 1;
    drop(a);
    let b = Stream::new(peer);
    b.push(Len::new()).await.unwrap();
    let mut expected: Vec<_> = (0..count).map(|n| numbered(n).to_vec()).collect();
    expected.insert(count - waiting, b"rush".to_vec());
    assert_eq!(rest(&b).await, expected);
}

// G14
#[tokio::test(start_paused = true)]
async fn a_framer_decodes_its_input_in_the_order_of_arrival_whatever_the_band() {
    let (a, b) = Stream::pipe();
    b.push(Lines::new()).await.unwrap();
    a.send("fir").await.unwrap();
    a.send(Message::from("st\n").with_band(5)).await.unwrap();
    assert_eq!(next(&b).await, "first");
}

// G14
#[tokio::test(start_paused = true)]
async fn data_behind_a_control_part_is_never_written_between_frames() {
    for kind in [Kind::PROTO, Kind::PC_PROTO] {
        let (a, peer) = small_socket(Options::new(), 100);
        a.push(Lines::new()).await.unwrap();
        let mut msg = Message::from("control").with_kind(kind);
        msg.link("unframed".into());
        a.send(msg).await.unwrap();
        a.send("line").await.unwrap();
        fails(ErrorKind::DamagedFrame, a.close()).await;
        assert_eq!(rest(&Stream::new(peer)).await.concat(), b"line\n");
    }
}
