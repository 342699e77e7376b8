//! `--stats` and `--progress`.

use crate::support::*;

fn rows(table: &str) -> Vec<String> {
    let squeeze = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
    table.lines().map(squeeze).collect()
}

#[test]
fn stats_give_each_stages_figures_in_the_order_that_data_passes() {
    let exit = run(
        &["--stats", "stdin+lines,max=3", "stdout+len"],
        b"a\ntoo long\nbcd\n",
    );
    let rows = rows(&exit.expect(3, &[]).stderr);
    let expected = [
        "direction side stage messages bytes faults peak fill time full",
        "left to right left stdin 1 15 0 ",
        "left lines 1 15 1 15 B ",
        "left head 2 4 0 ",
        "right len 2 4 0 ",
        "right stdout 2 12 0 ",
        "1 connection",
    ];
    let table = &rows[rows.len() - expected.len()..];
    assert!(
        table
            .iter()
            .zip(expected)
            .all(|(row, start)| row.starts_with(start)),
        "{rows:#?}"
    );
}

#[test]
fn a_listeners_stats_are_summed_over_its_connections() {
    let (running, address) = listen(&["--stats", "tcp-listen:0+lines", "echo"]);
    ask(&address, b"ab\n");
    ask(&address, b"cde\n");
    let rows = rows(&running.terminate().expect(0, &["2 connections"]).stderr);
    assert!(
        rows.iter().any(|row| row.starts_with("right echo 2 5 ")),
        "{rows:#?}"
    );
}

#[test]
fn progress_shows_a_files_bar_on_a_terminal_only() {
    let folder = Folder::new();
    let from = format!(
        "file:{}+lines",
        folder.file("in", "1234567\n".repeat(1 << 14))
    );
    assert_eq!(
        run(&["--progress", &from, "null"], b"")
            .expect(0, &[])
            .stderr,
        ""
    );

    let (master, slave) = terminal();
    let status = command(&["--progress", &from, "null"])
        .stderr(open_terminal(&slave))
        .status();
    assert!(status.unwrap().success());
    let shown = read_screen(master);
    assert!(shown.contains("####] 100%  128 KiB  "), "{shown:?}");
}

#[test]
fn the_stream_below_a_multiplexor_is_shown_and_counted_once() {
    let folder = Folder::new();
    let (_far, address) = listen(&["tcp-listen:0+yamux", "echo"]);
    let (control, tunnel) = (folder.path("control"), format!("tcp:{address}+yamux+pass"));
    let (near, address) = listen(&["--stats", "--control", &control, "tcp-listen:0", &tunnel]);
    for _ in 0..3 {
        assert_eq!(ask(&address, b"12345"), b"12345");
    }
    let open = connect(&address);
    echoes(&open, b"12345");
    let list = run(&["ctl", &control, "list", "--json"], b"").text();
    assert!(list.contains("\"tcp+yamux+pass\""), "{list}");
    let rows = rows(&near.terminate().expect(0, &["* is shared"]).stderr);
    let written = rows.iter().find(|row| row.starts_with("right tcp* "));
    // Each channel is three headers and its data.
    let bytes = written.and_then(|row| row.split(' ').nth(3));
    assert_eq!(bytes, Some("164"), "{rows:#?}");
}
