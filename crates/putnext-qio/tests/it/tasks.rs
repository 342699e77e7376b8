//! The async calls, polled by hand.

use std::sync::Arc;
use std::task::Poll;

use putnext_qio::{MAX_BLOCK, Message, Queue};

use crate::support::*;

/// Without `std`, as many as a queue has room for from the start.
const SLEEPERS: usize = 4;

fn full_queue() -> Queue {
    let queue = Queue::new(1);
    queue.try_write(b"a").unwrap();
    queue
}

// P6
#[test]
fn a_cancelled_write_queues_nothing_and_gives_its_message_back() {
    let (queue, task) = (full_queue(), Counter::new());
    assert!(task.poll(&mut queue.write_async(b"bytes")).is_pending());
    let mut write = queue.write_message_async("mine".into());
    assert!(task.poll(&mut write).is_pending());
    assert_eq!(write.cancel().unwrap(), "mine");
    assert_eq!((drain(&queue), Arc::strong_count(&task)), (vec![1], 1));
}

// P9
#[test]
fn a_long_write_tells_how_far_it_got() {
    let (queue, bytes) = (Queue::new(1), vec![0; 2 * MAX_BLOCK]);
    let mut write = queue.write_async(&bytes);
    assert!(Counter::new().poll(&mut write).is_pending());
    assert_eq!((write.written(), queue.len()), (MAX_BLOCK, MAX_BLOCK));
}

// P7
#[test]
fn waiting_writers_go_in_order_and_a_cancelled_one_passes_its_turn_on() {
    let (queue, task, last_task) = (full_queue(), Counter::new(), Counter::new());
    let (mut first, mut second, mut third) = (
        queue.write_async(b"1"),
        queue.write_async(b"22"),
        queue.write_async(b"333"),
    );
    assert!(task.poll(&mut first).is_pending() && task.poll(&mut second).is_pending());
    queue.clear();
    assert!(last_task.poll(&mut third).is_pending());
    assert_eq!(task.poll(&mut first), Poll::Ready(Ok(1)));
    assert!(last_task.poll(&mut third).is_pending() && task.poll(&mut second).is_pending());
    queue.clear();
    assert!(last_task.poll(&mut third).is_pending());
    last_task.take();
    drop(second);
    assert_eq!(
        (last_task.take(), last_task.poll(&mut third)),
        (1, Poll::Ready(Ok(3)))
    );
}

#[test]
fn a_cancelled_read_loses_no_block_and_no_wake_up() {
    let (queue, first_task, task) = (Queue::new(10), Counter::new(), Counter::new());
    let (mut first, mut second) = (queue.read_message_async(), queue.read_message_async());
    assert!(first_task.poll(&mut first).is_pending() && task.poll(&mut second).is_pending());
    queue.try_write(b"a").unwrap();
    drop(first);
    assert_eq!(
        (task.take(), task.poll(&mut second)),
        (1, Poll::Ready(Ok(Some("a".into()))))
    );
}

#[test]
fn only_the_latest_waker_is_kept_and_none_after_cancelling() {
    let (queue, old, new) = (Queue::new(10), Counter::new(), Counter::new());
    let mut read = queue.read_part_async(1);
    assert!(old.poll(&mut read).is_pending() && new.poll(&mut read).is_pending());
    assert_eq!((Arc::strong_count(&old), Arc::strong_count(&new)), (1, 2));
    drop(read);
    assert_eq!(Arc::strong_count(&new), 1);
}

// P22
#[test]
fn a_hang_up_wakes_every_sleeper() {
    let (empty, full, task) = (Queue::new(1), full_queue(), Counter::new());
    let mut reads = [(); SLEEPERS].map(|()| empty.read_message_async());
    let mut writes = [(); SLEEPERS].map(|()| full.write_message_async(Message::new()));
    assert!(reads.iter_mut().all(|read| task.poll(read).is_pending()));
    assert!(writes.iter_mut().all(|write| task.poll(write).is_pending()));
    empty.hang_up();
    full.hang_up();
    assert_eq!(task.take(), 2 * SLEEPERS);
    assert!(reads.iter_mut().all(|read| task.poll(read).is_ready()));
    assert!(
        writes
            .iter_mut()
            .rev()
            .all(|write| matches!(task.poll(write), Poll::Ready(Err(_))))
    );
}

#[test]
fn handles_poll_for_room_blocks_and_draining() {
    let ((queue, kicks), task) = (with_kick(Queue::builder(2)), Counter::new());
    let (mut reader, mut writer) = (queue.reader(), queue.writer());
    assert!(task.with(|cx| reader.poll_ready(cx)).is_pending());
    assert_eq!(
        task.with(|cx| writer.poll_write(cx, b"ab")),
        Poll::Ready(Ok(2))
    );
    assert_eq!((task.take(), kicks.take()), (1, 1));

    let mut next = Some(Message::from(""));
    assert!(
        task.with(|cx| writer.poll_write_message(cx, &mut next))
            .is_pending()
            && next.is_some()
    );
    assert!(task.with(|cx| writer.poll_ready(cx)).is_pending());
    assert_eq!(
        task.with(|cx| reader.poll_read_message(cx)),
        Poll::Ready(Some("ab".into()))
    );
    assert_eq!(task.take(), 1);
    assert!(
        task.with(|cx| writer.poll_write_message(cx, &mut next))
            .is_ready()
            && next.is_none()
    );

    assert!(task.with(|cx| writer.poll_drained(cx)).is_pending());
    queue.try_read(&mut []).unwrap();
    assert_eq!(
        (task.take(), task.with(|cx| writer.poll_drained(cx))),
        (1, Poll::Ready(Ok(())))
    );
    drop(writer);
    assert_eq!(
        task.with(|cx| reader.poll_read_message(cx)),
        Poll::Ready(None)
    );
}

#[test]
fn futures_and_handles_can_move_between_threads() {
    fn sendable(_: impl Send + Sync + Unpin) {}
    let queue = Queue::new(1);
    sendable((
        queue.read_async(&mut []),
        queue.read_message_async(),
        queue.reader(),
    ));
    sendable((
        queue.write_async(b""),
        queue.write_message_async(Message::new()),
        queue.writer(),
    ));
    assert!(queue.is_finished());
}
