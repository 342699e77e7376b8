//! The default limits of a stream: the most is taken, and one more is refused.

use putnext::modules::Pass;
use putnext::testing::{Sim, Wire};
use putnext::{ErrorKind, Kind, Message};

#[test]
fn a_stream_takes_64_modules() {
    let sim = Sim::new();
    let stream = sim.open(Wire::new());
    for _ in 0..64 {
        sim.block_on(stream.push(Pass)).unwrap();
    }
    let error = sim.block_on(stream.push(Pass)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Limit);
    stream.try_send("it still works").unwrap();
}

// G12
#[test]
fn a_message_takes_16_mib_of_data_and_4096_bytes_of_control() {
    for (kind, most) in [(Kind::DATA, 16 << 20), (Kind::PROTO, 4096)] {
        let sim = Sim::new();
        let stream = sim.open(Wire::new());
        let send = |len| stream.try_send(Message::from(vec![0; len]).with_kind(kind));
        assert_eq!(send(most + 1).unwrap_err().kind(), ErrorKind::TooLarge);
        send(most).unwrap();
    }
}
