//! `MessageList` and `PriorityList`.

use fastrand::Rng;
use putnext_msg::{Kind, Message, MessageId, MessageList, PriorityList};

#[test]
fn a_list_keeps_order_through_edits_at_both_ends() {
    assert_eq!(size_of::<MessageList>(), 2 * size_of::<usize>());
    let mut list: MessageList = ["b", "c"].into_iter().map(Message::from).collect();
    let mut more: MessageList = ["", "d", "e"].into_iter().map(Message::from).collect();
    list.push_front("a".into());
    list.append(&mut more);
    assert!(more.is_empty() && more.back().is_none());
    // Both edits replace the block that carries the links.
    list.front_mut().unwrap().prepend(&[b'_'; 100]);
    list.back_mut().unwrap().reserve(5000);
    list.front_mut().unwrap().advance(100);
    assert!(list.iter().rev().eq(["e", "d", "", "c", "b", "a"]));
    assert_eq!(list.pop_back().unwrap(), "e");
    assert!(list.into_iter().eq(["a", "b", "c", "", "d"]));
}

// Q22
#[test]
fn a_high_priority_message_loses_its_band() {
    let mut list = PriorityList::new();
    list.push_back(Message::new().with_kind(Kind::PC_PROTO).with_band(9));
    assert_eq!(list.front().unwrap().band(), 0);
}

// Q21, Q24
#[test]
fn a_priority_list_behaves_as_a_sorted_vector() {
    assert!(size_of::<PriorityList>() <= 3 * size_of::<usize>());
    for seed in 0..if cfg!(miri) { 2 } else { 200 } {
        let rng = &mut Rng::with_seed(seed);
        let mut list = PriorityList::new();
        let mut model: Vec<(u16, MessageId)> = Vec::new();
        for _ in 0..150 {
            let rank = rng.choice([0, 0, 1, 2, 64, 65, 200, 255, 256]).unwrap();
            let message = match u8::try_from(rank) {
                Ok(band) => Message::new().with_band(band),
                Err(_) => Message::new().with_kind(Kind::FLUSH),
            };
            let entry = (rank, message.id());
            let (ahead, behind) = (
                model.partition_point(|e| e.0 > rank),
                model.partition_point(|e| e.0 >= rank),
            );
            let at = rng.usize(..=model.len());
            match rng.u8(..13) {
                0..3 => {
                    list.push_back(message);
                    model.insert(behind, entry);
                }
                3..5 => {
                    list.push_front(message);
                    model.insert(ahead, entry);
                }
                5..8 => {
                    let inserted = list
                        .insert_before(model.get(at).map(|e| e.1), message)
                        .is_ok();
                    assert_eq!(inserted, (ahead..=behind).contains(&at));
                    model.splice(at..at, inserted.then_some(entry));
                }
                8 if at < model.len() => assert!(list.remove(model.remove(at).1).is_some()),
                9 => {
                    assert!(list.remove(entry.1).is_none());
                    assert!(list.insert_before(Some(entry.1), message).is_err());
                }
                _ => assert_eq!(
                    list.pop_front().map(|m| m.id()),
                    (!model.is_empty()).then(|| model.remove(0).1)
                ),
            }
            assert!(
                list.iter().map(Message::id).eq(model.iter().map(|e| e.1)),
                "seed {seed}"
            );
            assert!(
                list.iter()
                    .rev()
                    .map(Message::id)
                    .eq(model.iter().rev().map(|e| e.1))
            );
        }
    }
}
