//! Stack strings and their registry.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use putnext::driver::Echo;
use putnext::modules::Pass;
use putnext::stack::{Driver, Entry, Layer, Opt, Registry, parse_size, parse_time};
use putnext::{Engine, ErrorKind};

/// What a driver is given for `text`: its address, the value of `v`, and the modules after it.
fn words(text: &str) -> (String, String, usize) {
    let seen = Arc::new(Mutex::new(String::new()));
    let (mut registry, value) = (Registry::stock(), seen.clone());
    let entry = Entry::driver("d", "Records", move |args| {
        *value.lock().unwrap() = args.value("v")?;
        Ok(Driver::new(|| Ok(Echo)))
    });
    registry.add(
        entry
            .address("TEXT")
            .option(Opt::text("v", "TEXT", "Any").default("-")),
    );
    let stack = registry.check(text).unwrap();
    let value = seen.lock().unwrap().clone();
    (stack.address().into(), value, stack.module_names().count())
}

#[test]
fn quotes_escapes_and_plus_signs_follow_the_grammar() {
    let cases = [
        ("d:a+lines+pass", "a", "-", 2),
        ("d:c++,v=1+2+len", "c++", "1+2", 1),
        ("D:Mixed:Case=x,V=a=B", "Mixed:Case=x", "a=B", 0),
        ("d:'a,b+c',v='x\\y'+len", "a,b+c", "x\\y", 1),
        (r"d:a\,b\+c\'d\\,v=C:\dir", r"a,b+c'd\", r"C:\dir", 0),
        ("d:é+é", "é+é", "-", 0),
    ];
    for (text, address, value, modules) in cases {
        assert_eq!(
            words(text),
            (address.into(), value.into(), modules),
            "{text}"
        );
    }
}

#[test]
fn a_mistake_is_pointed_at_and_comes_with_advice() {
    let cases = [
        ("", "", "a driver is missing"),
        ("ehco", "ehco", "did you mean `echo`"),
        ("lines", "lines", "stdio+lines"),
        ("echo+null", "null", "a driver, not a module"),
        ("echo:x", "x", "takes no address"),
        ("echo+", "echo+", "did you mean `echo`"),
        ("echo+len,", "", "missing after the comma"),
        ("echo+len,szie=2", "szie", "did you mean `size`"),
        ("echo+len,size=9", "9", "6, 7, 8, varint"),
        ("echo+len,size", "size", "write size=1|2|3|4|5|6|7|8|varint"),
        ("echo+len,size=2,SIZE=4", "SIZE=4", "given twice"),
        ("echo+len,max=1x", "1x", "such as 4096"),
        ("echo+len,max=-1", "-1", "such as 4096"),
        ("echo+pass,hiwat=0", "0", "at least 1"),
        ("echo+pass,hiwat=1k,lowat=2k", "lowat=2k", "above `hiwat`"),
        ("echo+len,size='2", "'", "never closed"),
    ];
    let registry = Registry::stock();
    for (text, word, advice) in cases {
        let error = registry.check(text).unwrap_err();
        assert_eq!(&text[error.span()], word, "{error}");
        assert!(error.to_string().contains(advice), "{text}: {error}");
    }
}

#[test]
fn hosts_and_ports_are_checked() {
    let mut registry = Registry::new();
    let entry = Entry::driver("net", "Reports", |args| {
        let (host, port) = args.host_and_port(Some("here"))?;
        Err(args.address_error(format!("{host} {port}")))
    });
    registry.add(entry.address("[HOST:]PORT"));
    let cases = [
        ("80", "here 80"),
        ("a.b:0", "a.b 0"),
        ("[::1]:65535", "::1 65535"),
        ("[fe80::1%eth0]:1", "fe80::1%eth0 1"),
        ("::1:80", "goes in brackets"),
        ("[::1]", "lacks a host or a port"),
        ("[a.b]:80", "not a host"),
        ("a:65536", "not a port"),
        ("//a:80", "not a URL"),
        ("", "needs an address"),
    ];
    for (address, expected) in cases {
        let said = registry
            .check(&format!("net:{address}"))
            .unwrap_err()
            .to_string();
        assert!(said.contains(expected), "{address}: {said}");
    }
}

#[test]
fn sizes_and_times_are_exact_or_refused() {
    let sizes = [
        "0",
        "4096",
        "64k",
        "64KiB",
        "1M",
        "1.5kb",
        "",
        "k",
        "1.1",
        "1 k",
        "17179869184G",
    ];
    let expected = [0, 4096, 65536, 65536, 1 << 20, 1536].map(Some);
    assert_eq!(
        sizes.map(parse_size)[..],
        [&expected[..], &[None; 5]].concat()
    );

    let times = [
        "0",
        "500ms",
        "2S",
        ".5s",
        "1m",
        "5",
        "1.2.3s",
        "-1s",
        "9999999999h",
    ];
    let expected = [0, 500, 2000, 500, 60_000].map(|ms| Some(Duration::from_millis(ms)));
    assert_eq!(
        times.map(parse_time)[..],
        [&expected[..], &[None; 4]].concat()
    );
}

#[test]
fn every_stock_example_is_a_valid_stack() {
    let registry = Registry::stock();
    for example in registry.entries().flat_map(Entry::examples) {
        assert_eq!(registry.check(example).err(), None, "{example}");
    }
}

#[test]
fn any_string_is_a_stack_or_an_error_inside_it() {
    let registry = Registry::stock();
    let mut pieces = vec![
        "+", "+", ",", ",", ":", "=", "=", "'", "\\", "[", "]", "é", "0", "9k", "2s", " ",
    ];
    for entry in registry.entries() {
        pieces.push(entry.name());
        pieces.extend(entry.options().first().map(Opt::key));
    }
    let mut rng = fastrand::Rng::with_seed(1);
    for start in ["", "echo+"].repeat(750) {
        let rest: String = (0..rng.usize(..8))
            .map(|_| *rng.choice(&pieces).unwrap())
            .collect();
        let text = format!("{start}{rest}");
        if let Err(error) = registry.check(&text) {
            assert!(text.get(error.span()).is_some(), "{text}: {error:?}");
        }
    }
}

#[tokio::test]
async fn shared_things_are_prepared_once_and_only_when_opened() {
    let log = Arc::new(Mutex::new(Vec::new()));
    let (mut registry, record) = (Registry::stock(), log.clone());
    registry.add(Entry::module("mine", "Records", move |_| {
        let record = record.clone();
        Ok(Layer::prepared(move || {
            record.lock().unwrap().push("prepared");
            Ok(Layer::module(move || {
                record.lock().unwrap().push("made");
                Ok(Pass)
            }))
        }))
    }));
    let stack = registry.check("echo+mine+lines,hiwat=4k").unwrap();
    assert!(log.lock().unwrap().is_empty());

    let (connector, engine) = (stack.connector().unwrap(), Engine::new());
    for _ in 0..2 {
        let lines = &connector.open(&engine).await.unwrap().snapshot().stages[1];
        assert_eq!(
            (&*lines.name, lines.read.high_water, lines.write.low_water),
            ("lines", 4096, 1024)
        );
    }
    assert_eq!(*log.lock().unwrap(), ["prepared", "made", "made"]);
}

#[tokio::test]
async fn an_empty_registry_opens_nothing() {
    assert!(Registry::new().check("echo").is_err());
    let error = putnext::stack::open("echo+nope").await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Misuse);
}

#[cfg(feature = "yamux")]
#[tokio::test(start_paused = true)]
async fn callers_that_wait_on_one_attempt_at_a_session_share_its_failure() {
    let mut registry = Registry::stock();
    registry.add(Entry::driver("slow", "Fails after a while", |_| {
        Ok(Driver::connect(|| async {
            tokio::time::sleep(Duration::from_secs(10)).await;
            Err::<Echo, _>(putnext::Error::new(ErrorKind::TimedOut, "no answer"))
        }))
    }));
    let connector = registry.check("slow+yamux").unwrap().connector().unwrap();
    let (engine, start) = (Engine::new(), tokio::time::Instant::now());
    for seconds in [10, 20] {
        let all = futures_util::future::join_all((0..5).map(|_| connector.open(&engine))).await;
        assert!(
            all.into_iter()
                .all(|opened| opened.unwrap_err().kind() == ErrorKind::TimedOut)
        );
        assert_eq!(start.elapsed().as_secs(), seconds);
    }
}

#[test]
fn apostrophes_are_never_dropped_in_silence() {
    let check = |text: &str| putnext::stack::Registry::stock().check(text);
    for text in [
        "create:Bob's and Al's.txt",
        "create:rock 'n' roll.txt",
        "create:'80s and '90s.txt",
        "create:Chris' and James' notes",
        "create:Bob's+pcap,file=Al's",
        "null+pcap,file=l'été d'Anne",
    ] {
        let error = check(text).unwrap_err();
        assert!(
            error.message().contains("read as a pair"),
            "{text}: {error}"
        );
    }
    for (text, path) in [
        (r"create:Bob\'s and Al\'s.txt", "Bob's and Al's.txt"),
        (r"create:'Bob'\''s, Al'\''s'", "Bob's, Al's"),
        ("create:logs/'a b,c'.txt", "logs/a b,c.txt"),
        ("create:a','b", "a,b"),
    ] {
        assert_eq!(check(text).unwrap().address(), path);
    }
}

#[test]
fn a_changed_default_holds_for_a_repeated_option() {
    let mut registry = Registry::new();
    let entry = Entry::driver("d", "Counts", |args| {
        let notice = args.all::<String>("v")?.concat();
        Ok(Driver::new(|| Ok(Echo)).no_source(notice == "changed"))
    });
    registry.add(entry.option(Opt::text("v", "TEXT", "Any").repeated()));
    registry.set_default("d", "v", String::from("changed"));
    let uses_it = |text| registry.check(text).unwrap().traits().no_source;
    assert!(uses_it("d") && !uses_it("d,v=changed,v=again"));
}

#[cfg(feature = "tls")]
#[test]
fn adjusting_tls_keeps_its_defaults_and_spares_another_entry_of_that_name() {
    let mut registry = Registry::stock();
    registry.set_default("tls", "name", "example.org");
    registry.adjust_tls(|options| options.ca("not a certificate"));
    let stack = registry.check("echo+tls").unwrap();
    assert!(stack.prepare_modules().is_err(), "it was not adjusted");

    let own = |_: &putnext::stack::Args| Ok(Layer::module(|| Ok(Pass)));
    registry.add(Entry::module("tls", "Our own", own));
    registry.adjust_tls(|options| options);
    assert_eq!(registry.find("tls").unwrap().summary(), "Our own");
}

#[tokio::test(start_paused = true)]
async fn role_makes_a_server_of_an_end_that_does_not_listen() {
    let named = |text| Registry::stock().check_module(text, false).unwrap()().unwrap();
    let (stream, peer) = putnext::Stream::pipe();
    stream.push(named("telnet,role=server")).await.unwrap();
    let will_echo = [255, 251, 1];
    assert_eq!(peer.recv_exact(3).await.unwrap(), will_echo);

    let (stream, master) = putnext::Stream::pipe();
    stream.push(named("modbus,role=server")).await.unwrap();
    master.send([0, 7, 0, 0, 0, 2, 1, 3]).await.unwrap();
    assert_eq!(stream.recv().await.unwrap().unwrap(), [1, 3]);
    stream.send([1, 3, 0]).await.unwrap();
    let reply = master.recv().await.unwrap().unwrap();
    assert_eq!(reply, [0, 7, 0, 0, 0, 3, 1, 3, 0]);
}

#[test]
fn a_wait_for_a_reply_cannot_be_zero() {
    for text in ["echo+modbus,reply=0", "echo+chat,expect=OK,timeout=0"] {
        let error = Registry::stock().check(text).unwrap_err().to_string();
        assert!(error.contains("must be more than 0"), "{text}: {error}");
    }
}
