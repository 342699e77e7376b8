//! `Reader` and `Writer` as I/O objects.

use std::io::{BufRead, ErrorKind, Read, Write};
use std::thread;

use putnext_qio::{MAX_BLOCK, Mode, Queue, pipe};

use crate::support::*;

fn noise(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(1).fill(&mut bytes);
    bytes
}

#[test]
fn no_mode_loses_bytes_through_the_traits() {
    for mode in [Mode::Stream, Mode::Message, Mode::Coalesce] {
        let queue = Queue::builder(1000).mode(mode).build();
        let mut writer = queue.writer();
        let sender = thread::spawn(move || writer.write_all(&noise(2 * MAX_BLOCK + 9)));
        let mut received = Vec::new();
        queue.reader().read_to_end(&mut received).unwrap();
        assert!(received == noise(2 * MAX_BLOCK + 9) && join(sender).is_ok());
    }
}

#[test]
fn empty_blocks_are_skipped_and_a_hang_up_is_always_end_of_file() {
    let queue = Queue::new(100);
    queue
        .try_write_list(list(&["", "on", "", "e\ntw", "o", ""]))
        .unwrap();
    queue.hang_up_with("gone");
    let (mut reader, mut line) = (queue.reader(), String::new());
    reader.read_line(&mut line).unwrap();
    assert_eq!(line, "one\n");
    reader.read_to_string(&mut line).unwrap();
    assert_eq!(line, "one\ntwo");
    (0..5).for_each(|_| assert_eq!(reader.read(&mut [0]).unwrap(), 0));
}

#[test]
fn only_the_last_writer_hangs_up_and_it_keeps_an_earlier_reason() {
    let (reader, writer) = pipe(10);
    drop(writer.clone());
    assert_eq!(reader.queue().hangup_reason(), None);
    reader.queue().hang_up_with("earlier");
    drop(writer);
    assert_eq!(reader.queue().hangup_reason(), Some("earlier".into()));
}

#[test]
fn a_writer_is_released_when_nobody_can_read() {
    let (reader, mut writer) = pipe(10);
    let sender = thread::spawn(move || writer.write_all(&noise(2 * MAX_BLOCK)));
    until(|| reader.queue().is_full());
    drop(reader);
    assert_eq!(join(sender).unwrap_err().kind(), ErrorKind::BrokenPipe);
}

#[test]
#[cfg(feature = "tokio")]
fn tokio_tasks_use_the_same_handles() {
    use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt};

    let (mut reader, mut writer) = pipe(1000);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    let _still_open = runtime.spawn(async move {
        AsyncWriteExt::write_all(&mut writer, &[b"first\n", &noise(300_000)[..]].concat())
            .await
            .unwrap();
        writer.shutdown().await.unwrap();
        writer
    });
    let (mut line, mut rest) = (String::new(), Vec::new());
    runtime.block_on(async {
        AsyncBufReadExt::read_line(&mut reader, &mut line)
            .await
            .unwrap();
        AsyncReadExt::read_to_end(&mut reader, &mut rest)
            .await
            .unwrap();
    });
    assert!(line == "first\n" && rest == noise(300_000));
}

#[cfg(feature = "tokio")]
#[test]
fn a_task_whose_queue_is_always_ready_lets_others_run() {
    use tokio::io::AsyncReadExt;

    let (mut reader, writer) = putnext_qio::pipe(4096);
    writer.queue().try_write(&[0; 1000]).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().build();
    runtime.unwrap().block_on(async {
        let other = tokio::spawn(async {});
        for _ in 0..1000 {
            reader.read_u8().await.unwrap();
        }
        assert!(other.is_finished());
    });
}
