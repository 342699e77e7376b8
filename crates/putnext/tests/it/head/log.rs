use putnext::log::{Flags, Log, Record, Subscribe, TraceFilter, strlog};
use putnext::{ErrorKind, Message, Stream};

use super::stalls;
use crate::support::next;

/// The log belongs to the process.
static ALONE: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());

async fn logger(subscription: Subscribe) -> Stream {
    let stream = Stream::with_driver(Log::new());
    stream.ioctl(subscription).await.unwrap();
    stream
}

async fn record(logger: &Stream) -> Record {
    Record::of(&next(logger).await).unwrap()
}

#[tokio::test(start_paused = true)]
async fn only_console_records_wait_for_a_logger() {
    // H55, H56
    let _alone = ALONE.lock().await;
    strlog(1, 2, 3, Flags::CONSOLE | Flags::ERROR, "early");
    let errors = [
        logger(Subscribe::Errors).await,
        logger(Subscribe::Errors).await,
    ];
    let console = logger(Subscribe::Console).await;
    assert_eq!(record(&console).await.text, "early");

    strlog(1, 2, 3, Flags::ERROR | Flags::FATAL, "é".repeat(600));
    for logger in &errors {
        let record = record(logger).await;
        assert_eq!((record.module, record.sub, record.level), (1, 2, 3));
        assert_eq!((record.priority, record.text.len()), (2, 1024));
        logger.close().await.unwrap();
    }
    assert!(stalls(console.recv()).await);
    assert!(console.ioctl(Subscribe::Errors).await.is_err());
    console.close().await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn there_are_sixteen_loggers_at_most() {
    // H56
    let _alone = ALONE.lock().await;
    let streams: Vec<_> = (0..17).map(|_| Stream::with_driver(Log::new())).collect();
    streams[15].opened().await.unwrap();
    assert_eq!(
        streams[16].opened().await.unwrap_err().kind(),
        ErrorKind::Limit
    );
    for stream in streams {
        _ = stream.close().await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_tracer_hears_what_its_filters_pass() {
    // H57, H58
    let _alone = ALONE.lock().await;
    let filter = TraceFilter {
        module: Some(5),
        sub: None,
        level: Some(2),
    };
    let tracer = logger(Subscribe::Traces(vec![filter])).await;
    for (module, level) in [(5, 2), (5, 3), (6, 0), (5, 0)] {
        strlog(module, 9, level, Flags::TRACE, "");
    }
    let (first, second) = (record(&tracer).await, record(&tracer).await);
    assert_eq!((first.level, second.level), (2, 0));
    assert_eq!(second.sequence - first.sequence, 3);
    tracer.close().await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_slow_logger_sees_a_gap() {
    // H58
    let _alone = ALONE.lock().await;
    let errors = logger(Subscribe::Errors).await;
    (0..2000).for_each(|_| strlog(0, 0, 0, Flags::ERROR, "x".repeat(1000)));
    let first = record(&errors).await.sequence;
    let mut kept = 1;
    while !stalls(errors.recv()).await {
        kept += 1;
    }
    assert!((900..1100).contains(&kept), "{kept}");
    strlog(0, 0, 0, Flags::ERROR, "");
    assert_eq!(record(&errors).await.sequence, first + 2000);
    errors.close().await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn users_can_log() {
    // H59
    let _alone = ALONE.lock().await;
    let console = logger(Subscribe::Console).await;
    let malformed = Message::from_parts("short", Some("dropped".into()));
    console.send(malformed).await.unwrap();
    console
        .send(Record::new(1, 1, 4, Flags::CONSOLE, "full"))
        .await
        .unwrap();
    console.send("plain").await.unwrap();
    let full = record(&console).await;
    assert_eq!(
        (full.module, full.sub, full.level, &*full.text),
        (44, 0, 4, "full")
    );
    assert_eq!(record(&console).await.text, "plain");
    assert!(console.send(vec![b'x'; 1025]).await.is_err());
    console.close().await.unwrap();
}

#[cfg(feature = "tracing")]
#[test]
fn records_are_tracing_events() {
    use std::sync::mpsc::{Sender, channel};
    use tracing::{Event, Metadata, span};

    struct Collect(Sender<String>);
    impl tracing::Subscriber for Collect {
        fn event(&self, event: &Event) {
            let mut line = event.metadata().level().to_string();
            event.record(
                &mut |field: &tracing::field::Field, value: &dyn std::fmt::Debug| {
                    line += &format!(" {field}={value:?}");
                },
            );
            self.0.send(line).unwrap();
        }
        fn enabled(&self, metadata: &Metadata) -> bool {
            metadata.target() == "strlog"
        }
        fn new_span(&self, _: &span::Attributes) -> span::Id {
            span::Id::from_u64(1)
        }
        fn record(&self, _: &span::Id, _: &span::Record) {}
        fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
        fn enter(&self, _: &span::Id) {}
        fn exit(&self, _: &span::Id) {}
    }
    let _alone = ALONE.blocking_lock();
    let (sender, lines) = channel();
    tracing::subscriber::with_default(Collect(sender), || strlog(1, 2, 3, Flags::WARN, "hot"));
    assert_eq!(
        lines.try_recv().unwrap(),
        "WARN message=hot module=1 sub=2 level=3"
    );
}
