//! Q1-Q13.

use std::sync::Arc;

use putnext_msg::{Flags, Kind, Message};

use crate::{chain, texts};

const D: Kind = Kind::DATA;
const P: Kind = Kind::PROTO;

// Q1
#[test]
fn the_first_block_decides_kind_and_band() {
    let mut message = Message::from("ctl").with_kind(P).with_band(3);
    message.link(Message::from("data").with_band(9));
    assert_eq!((message.kind(), message.band()), (P, 3));
}

// Q1
#[test]
fn changing_a_clone_leaves_the_original() {
    let original = Message::from("abc");
    let edits: [fn(&mut Message); 5] = [
        |m| m.set_kind(P),
        |m| m.make_mut().fill(b'x'),
        |m| m.chunks_mut().for_each(|chunk| chunk.fill(b'x')),
        |m| (m.advance(1), m.prepend(b"x")).1,
        |m| (m.truncate(1), m.extend_from_slice(b"x")).1,
    ];
    for edit in edits {
        let mut clone = original.clone();
        edit(&mut clone);
        assert!(clone != original || clone.kind() == P);
        assert!(original == "abc" && original.is_data());
    }
}

// Q2
#[test]
fn kinds_have_their_classic_codes() {
    use Kind as K;
    let ordinary = [
        D,
        P,
        K::BREAK,
        K::PASS_FP,
        K::EVENT,
        K::SIG,
        K::DELAY,
        K::CTL,
        K::IOCTL,
        K::SET_OPTS,
    ];
    assert_eq!(
        ordinary.map(K::code),
        [0, 1, 8, 9, 0xa, 0xb, 0xc, 0xd, 0xe, 0x10]
    );
    assert!(!ordinary.iter().any(|kind| kind.is_high_priority()));
    let from_0x81 = [
        K::IOC_ACK,
        K::IOC_NAK,
        K::PC_PROTO,
        K::PC_SIG,
        K::READ,
        K::FLUSH,
        K::STOP,
        K::START,
        K::HANGUP,
        K::ERROR,
        K::COPY_IN,
        K::COPY_OUT,
        K::IOC_DATA,
    ];
    assert!(from_0x81.iter().map(|kind| kind.code()).eq(0x81..=0x8d));
    assert_eq!(
        [K::STOP_INPUT, K::START_INPUT, K::UNHANGUP].map(K::code),
        [0x8f, 0x90, 0x92]
    );
    assert!(K::new(0x80).is_high_priority() && !K::new(0x7f).is_high_priority());
}

// Q3
#[test]
fn five_kinds_carry_data_and_flags_have_their_classic_bits() {
    let carriers: Vec<u8> = (0..=255)
        .filter(|&code| Kind::new(code).carries_data())
        .collect();
    assert_eq!(carriers, [0, 1, 2, 0xc, 0x83]);
    assert_eq!(
        [Flags::MARK, Flags::NO_LOOP, Flags::DELIM].map(Flags::bits),
        [1, 2, 4]
    );
    assert!(!Flags::MARK.contains(Flags::MARK | Flags::DELIM));
}

// Q4
#[test]
fn a_new_block_is_plain_empty_and_large_enough() {
    for size in (0..600).chain([1500, 65_536, 262_144, 262_145, 3 << 20]) {
        drop(
            Message::with_capacity(size)
                .with_kind(P)
                .with_band(7)
                .with_flags(Flags::MARK),
        );
        let message = Message::with_capacity(size);
        assert!(message.is_empty() && message.is_data() && message.flags().is_empty());
        assert_eq!((message.band(), message.headroom()), (0, Message::HEADROOM));
        assert!(message.tailroom() >= size);
        assert_eq!(message.first_block().as_ptr().addr() % 8, 0);
    }
}

// Q5
#[test]
fn a_lent_buffer_starts_empty_and_is_released_with_its_last_reference() {
    struct Lent(
        [u8; 5],
        #[expect(dead_code, reason = "counts owners")] Arc<()>,
    );
    impl AsMut<[u8]> for Lent {
        fn as_mut(&mut self) -> &mut [u8] {
            &mut self.0
        }
    }
    let owners = Arc::new(());
    let mut message = Message::with_buffer(Lent(*b"hello", owners.clone()));
    assert_eq!((message.len(), message.tailroom()), (0, 5));
    message.commit(4);
    let clone = message.clone();
    drop(message);
    assert_eq!(Arc::strong_count(&owners), 2);
    std::thread::spawn(move || assert_eq!(clone, "hell"))
        .join()
        .unwrap();
    assert_eq!(Arc::strong_count(&owners), 1);
}

// Q6
#[test]
fn a_long_chain_is_freed_whole_without_recursion() {
    let owners = Arc::new(());
    let mut message = Message::from_value(D, owners.clone());
    for _ in 0..if cfg!(miri) { 100 } else { 50_000 } {
        let mut first = Message::new();
        first.link(message);
        message = first;
    }
    let small_stack = std::thread::Builder::new().stack_size(128 * 1024);
    small_stack
        .spawn(move || drop((message.clone(), message)))
        .unwrap()
        .join()
        .unwrap();
    assert_eq!(Arc::strong_count(&owners), 1);
}

// Q7
#[test]
fn clones_share_the_buffer_without_limit() {
    let message = chain(&[(P, "a"), (D, "b")])
        .with_band(2)
        .with_flags(Flags::MARK);
    let clones = vec![message.clone(); 300];
    for clone in &clones {
        assert!(
            clone
                .chunks()
                .map(<[u8]>::as_ptr)
                .eq(message.chunks().map(<[u8]>::as_ptr))
        );
        assert_eq!(
            (clone.kind(), clone.band(), clone.flags()),
            (P, 2, Flags::MARK)
        );
    }
    assert_eq!(texts(&message.clone_block()), ["a"]);
    assert!(message.is_shared() && message.headroom() == 0);
    drop(clones);
    assert!(!message.is_shared());
}

// Q8
#[test]
fn a_copy_is_private_and_keeps_its_offsets() {
    let mut message = Message::with_headroom(100, 500)
        .with_kind(P)
        .with_band(2)
        .with_flags(Flags::DELIM);
    message.extend_from_slice(b"ctl");
    message.link(Message::from("data"));
    let copy = message.deep_copy();
    assert!(copy.blocks().eq(message.blocks()));
    assert!(!copy.is_shared() && !copy.continuation().unwrap().is_shared());
    assert_eq!(
        (copy.band(), copy.flags(), copy.headroom()),
        (2, Flags::DELIM, 100)
    );
    assert!(copy.capacity() >= message.capacity());
    assert_eq!(texts(&message.copy_block()), ["ctl"]);
}

// Q9
#[test]
fn blocks_are_detached_without_moving_the_band() {
    let mut message = chain(&[(D, "a"), (D, "b"), (D, "c"), (D, "d")]).with_band(5);
    let second = message.continuation().unwrap().id();
    let removed = message.remove_block(second).unwrap();
    assert_eq!(
        (texts(&removed), texts(&message)),
        (vec!["b"], vec!["a", "c", "d"])
    );
    assert!(message.remove_block(second).is_none());
    let first = message.remove_block(message.id()).unwrap();
    assert_eq!((first.band(), message.band()), (5, 0));
    assert_eq!(message.unlink().unwrap(), "d");
    assert!(message == "c" && message.unlink().is_none());
}

// Q10
#[test]
fn sizes_count_data_blocks_or_all() {
    let message = chain(&[(P, "ctl"), (D, "ab"), (P, "x"), (D, "cd")]);
    assert_eq!(
        (message.data_len(), message.len(), message.run_len()),
        (4, 8, 3)
    );
    assert_eq!((message.usage().bytes, message.usage().blocks), (8, 4));
    let block = Message::from("abc");
    assert_eq!(block.headroom() + 3 + block.tailroom(), block.capacity());
}

// Q11
#[test]
fn trimming_keeps_to_the_leading_run() {
    let fresh = || chain(&[(P, "ab"), (P, "cd"), (P, "ef"), (D, "data")]);
    let mut message = fresh();
    assert!(!message.trim_front(7) && !message.trim_back(7));
    assert_eq!(texts(&message), texts(&fresh()));
    assert!(message.trim_front(5));
    assert_eq!(texts(&message), ["", "f", "data"]);

    let mut message = fresh();
    assert!(message.trim_back(3));
    assert_eq!(texts(&message), ["ab", "c", "data"]);
    assert!(message.trim_back(3));
    assert_eq!(texts(&message), ["", "data"]);
}

// Q12
#[test]
fn pulling_up_gathers_and_aligns_in_place() {
    let mut message = chain(&[(P, "_ab"), (P, "cd"), (P, "ef"), (D, "data")])
        .with_band(4)
        .with_flags(Flags::MARK);
    message.advance(1);
    let (id, clone) = (message.id(), message.clone());
    assert!(!message.pull_up(7));
    assert_eq!(texts(&message), texts(&clone));
    for (n, expected) in [
        (1, &["ab", "cd", "ef", "data"][..]),
        (5, &["abcde", "f", "data"]),
        (6, &["abcdef", "data"]),
    ] {
        assert!(message.pull_up(n));
        assert_eq!(texts(&message), expected);
        assert_eq!(message.first_block().as_ptr().addr() % 8, 0);
        assert_eq!(
            (
                message.id(),
                message.kind(),
                message.band(),
                message.flags()
            ),
            (id, P, 4, Flags::MARK)
        );
    }
    drop(message);
    assert_eq!(clone, "abcdefdata");
}

// Q12
#[test]
fn pulling_up_does_not_unshare_a_block_that_qualifies() {
    let original = Message::from("abcd");
    let mut clone = original.clone();
    assert!(clone.pull_up(4) && clone.is_shared());
}

// Q13
#[test]
fn a_pulled_up_copy_has_a_private_front_and_a_shared_rest() {
    let message = chain(&[(P, "ab"), (P, "cd"), (D, "data")]).with_band(1);
    assert!(message.pulled_up(5).is_none());
    let copy = message.pulled_up(3).unwrap();
    assert_eq!(
        (texts(&copy), texts(&message)),
        (vec!["abc", "d", "data"], vec!["ab", "cd", "data"])
    );
    assert!(!copy.is_shared() && copy.continuation().unwrap().is_shared());
    assert_eq!((copy.kind(), copy.band()), (P, 1));
}

#[test]
fn a_value_survives_edits_and_is_taken_only_when_unshared() {
    let mut message = Message::from_value(Kind::IOCTL, String::from("v"));
    assert!(message.tailroom() >= 64);
    let clone = message.clone();
    assert_eq!(message.take_value::<String>(), None);
    message.set_kind(Kind::IOC_ACK);
    assert_eq!(message.take_value::<String>(), None);
    assert_eq!(clone.deep_copy().value::<String>().unwrap(), "v");
    drop(clone);

    message.extend_from_slice(&[1; 500]);
    message.prepend(&[2; 500]);
    message.advance(700);
    assert!(message.pull_up(300));
    message.reserve(9000);
    message.compact();
    message.clear();
    assert_eq!(message.take_value::<u32>(), None);
    assert_eq!(message.take_value::<String>().unwrap(), "v");
    assert!(!message.has_value());
}

#[test]
fn compacting_and_slicing_keep_control_apart_from_data() {
    let mut message = Message::with_capacity(60_000).with_kind(P);
    message.extend_from_slice(b"c");
    message.link(chain(&[(P, "tl"), (D, "da"), (D, "ta")]));
    assert!(
        message
            .slice(2..6)
            .blocks()
            .eq([(P, &b"l"[..]), (D, b"dat")])
    );
    message.compact();
    assert!(message.blocks().eq([(P, &b"ctl"[..]), (D, b"data")]));
    assert_eq!(message.unlink_run().unwrap(), "data");
}

#[test]
fn only_the_later_part_of_a_split_ends_the_record() {
    let mut message = Message::from("abc").with_flags(Flags::DELIM);
    let (front, back) = (message.split_to(1), message.split_off(1));
    assert_eq!(
        [front.flags(), message.flags(), back.flags()],
        [Flags::empty(), Flags::empty(), Flags::DELIM]
    );
}

#[test]
fn ranges_outside_the_message_panic() {
    let misuses: [fn(Message); 5] = [
        |mut m| m.advance(4),
        |mut m| m.commit(m.tailroom() + 1),
        |m| drop(m.slice(2..4)),
        |m| drop(m.slice(4..)),
        |mut m| m.reserve(usize::MAX),
    ];
    for misuse in misuses {
        assert!(std::panic::catch_unwind(|| misuse(chain(&[(D, "ab"), (D, "c")]))).is_err());
    }
}

#[test]
fn debug_output_escapes_control_characters() {
    let message = chain(&[(P, "\x1b"), (D, "a\n")])
        .with_band(1)
        .with_flags(Flags::MARK);
    assert_eq!(
        format!("{message:?}"),
        r#"Message(PROTO "\x1b" + DATA "a\n", band 1, {MARK})"#
    );
}
