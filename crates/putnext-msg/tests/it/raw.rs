//! What C sees and may do.

use bytes::Bytes;
use putnext_msg::raw::{self, Block, Data, Invalid};
use putnext_msg::{Kind, Message, PriorityList};

#[test]
#[cfg(target_pointer_width = "64")]
fn fields_are_where_c_expects_them() {
    use std::mem::offset_of;

    let block = [
        offset_of!(Block, b_next),
        offset_of!(Block, b_prev),
        offset_of!(Block, b_cont),
        offset_of!(Block, b_rptr),
        offset_of!(Block, b_wptr),
        offset_of!(Block, b_datap),
        offset_of!(Block, b_band),
        offset_of!(Block, b_flag),
    ];
    assert_eq!(block, [0, 8, 16, 24, 32, 40, 48, 50]);
    let data = [
        offset_of!(Data, db_base),
        offset_of!(Data, db_lim),
        offset_of!(Data, db_ref),
        offset_of!(Data, db_type),
    ];
    assert_eq!(data, [0, 8, 16, 20]);
}

#[test]
fn edits_by_hand_show_in_the_message() {
    let block = raw::into_raw(Message::from("_ab"));
    // SAFETY: we own the block and keep within its buffer.
    let message = unsafe {
        (*block).b_rptr = (*block).b_rptr.add(1);
        (*(*block).b_datap).db_type = Kind::PROTO.code();
        (*block).b_cont = raw::into_raw(Message::from("c"));
        raw::from_raw(block)
    };
    assert!(message == "abc" && message.kind() == Kind::PROTO && message.data_len() == 1);
}

#[test]
fn validation_names_what_was_broken() {
    type Damage = fn(&mut Block, &mut Data, *mut Block);
    let cases: [(Damage, Invalid); 5] = [
        (
            |b, d, _| b.b_wptr = d.db_lim.wrapping_add(1),
            Invalid::Window,
        ),
        (
            |b, _, _| b.b_rptr = b.b_wptr.wrapping_add(1),
            Invalid::Window,
        ),
        (|b, _, _| b.b_datap = std::ptr::null_mut(), Invalid::Null),
        (
            |_, d, _| d.db_lim = d.db_lim.wrapping_add(8),
            Invalid::Buffer,
        ),
        (|b, _, itself| b.b_cont = itself, Invalid::Cycle),
    ];
    for (damage, fault) in cases {
        let message = crate::chain(&[(Kind::DATA, "a"); 3]);
        let last = raw::as_ptr(message.continuation().unwrap().continuation().unwrap());
        // SAFETY: we own the chain, and mend it before it is used as a message again.
        unsafe {
            let (header, data) = (last.read(), (*last).b_datap);
            let limit = (*data).db_lim;
            damage(&mut *last, &mut *data, last);
            assert_eq!(raw::validate(raw::as_ptr(&message)), Err(fault));
            last.write(header);
            (*data).db_lim = limit;
        }
    }
}

#[test]
fn shared_and_foreign_blocks_are_copied_for_c() {
    let (shared, foreign) = (Message::from("ab"), Bytes::from_static(&[7; 4096]));
    let mut message = shared.clone();
    message.link(foreign.clone().into());
    raw::make_writable(&mut message);
    assert!(!shared.is_shared() && message.len() == 4098);
    assert_ne!(message.chunks().last().unwrap().as_ptr(), foreign.as_ptr());
}

#[test]
fn a_list_survives_a_band_changed_while_queued() {
    let mut list = PriorityList::new();
    [0, 2, 1]
        .into_iter()
        .for_each(|band| list.push_back(Message::new().with_band(band)));
    // SAFETY: nothing else is using the block.
    unsafe { (*raw::as_ptr(list.front().unwrap())).b_band = 0 };
    list.pop_front();
    list.push_back(Message::new().with_band(2));
    assert!(list.iter().map(Message::band).eq([2, 1, 0]));
}
