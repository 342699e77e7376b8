//! `help`, `completions`, `man`, and the reference in docs/command.md.

use std::fmt::Write;
use std::process::{Command, Stdio};

use putnext::stack::{Entry, Opt, Registry};

use crate::support::*;

const REFERENCE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/command.md");
const MARKER: &str = "<!-- The rest is made from the registry by a test of putnext-cli. -->\n";

/// These are described once, in the page's prose, rather than under each entry that takes them.
const COMMON: [&str; 5] = ["hiwat", "lowat", "clients", "backlog", "reply"];

/// The stock entries, with the command's own defaults.
fn registry() -> Registry {
    let mut registry = Registry::stock();
    for driver in ["tcp", "tcp-listen"] {
        registry.set_default(driver, "strict", "true");
    }
    registry
}

#[test]
fn help_and_the_manual_cover_every_entry_and_option() {
    let overview = run(&["help"], b"").text();
    let manual = run(&["man"], b"").text().replace('\\', "");
    for entry in registry().entries() {
        assert!(
            overview.contains(&format!("  {} ", entry.usage())),
            "{entry:?}"
        );
        assert!(manual.contains(&entry.usage()), "{entry:?}");
        let help = run(&["help", &entry.name().to_uppercase()], b"").text();
        for option in entry.options().iter().map(Opt::usage) {
            assert!(
                help.contains(&option) && manual.contains(&option),
                "{option}"
            );
        }
        let help = Vec::from_iter(help.split_whitespace()).join(" ");
        for option in entry.options() {
            let default = option.default_value();
            let line = default.map(|value| format!("{} [default: {value}]", option.help()));
            assert!(line.is_none_or(|line| help.contains(&line)), "{option:?}");
        }
    }
    assert!(run(&["help", "ctl"], b"").text().contains("push"));
    run(&["help", "lnies"], b"").expect(2, &["did you mean `lines`?"]);
}

#[test]
fn completions_offer_drivers_and_flags() {
    for shell in ["bash", "zsh"] {
        let script = run(&["completions", shell], b"").text();
        assert!(
            script.contains("tcp-listen") && script.contains("--linger"),
            "{shell}"
        );
    }
    run(&["completions", "csh"], b"").expect(2, &["fish"]);
}

#[test]
fn bash_completes_a_module_after_a_plus() {
    let script =
        r#"eval "$("$0" completions bash)"; _putnext putnext "$1"; echo "${COMPREPLY[@]}""#;
    for (word, offered) in [
        ("stdin+l", "stdin+lines stdin+len"),
        ("-+cobs+cr", "-+cobs+crc"),
    ] {
        let mut bash = Command::new("bash");
        bash.args(["-c", script, PROGRAM, word])
            .stdout(Stdio::piped());
        assert_eq!(Running::new(&mut bash).wait().text().trim(), offered);
    }
    for (shell, line) in [
        ("zsh", "compset -P '*+'"),
        ("fish", "__fish_putnext_stacks"),
    ] {
        assert!(run(&["completions", shell], b"").text().contains(line));
    }
}

#[test]
fn the_reference_agrees_with_help() {
    let page = std::fs::read_to_string(REFERENCE).unwrap();
    let (prose, _) = page.split_once(MARKER).unwrap();
    let help = run(&["help"], b"").text();
    let flags = help
        .split_whitespace()
        .filter(|word| word.starts_with("--"));
    for flag in flags.map(|flag| flag.trim_end_matches([',', '.', ';'])) {
        assert!(prose.contains(flag), "docs/command.md lacks {flag}");
    }

    let mut expected = format!("{prose}{MARKER}");
    let registry = registry();
    for (title, drivers) in [("Drivers", true), ("Modules", false)] {
        expected += &format!("\n## {title}\n");
        let entries = registry
            .entries()
            .filter(|entry| entry.is_driver() == drivers);
        expected.extend(entries.map(|entry| section(entry).unwrap()));
    }
    if std::env::var_os("UPDATE_DOCS").is_some() {
        return std::fs::write(REFERENCE, expected).unwrap();
    }
    assert!(
        page == expected,
        "docs/command.md is stale: run this test with UPDATE_DOCS=1"
    );
}

fn section(entry: &Entry) -> Result<String, std::fmt::Error> {
    let names = [entry.usage()]
        .into_iter()
        .chain(entry.aliases().iter().map(|&name| name.into()));
    let about = format!("{}. {}", entry.summary(), entry.description());
    let mut text = format!("\n### `{}`\n\n", names.collect::<Vec<_>>().join("`, `"));
    writeln!(text, "{}", about.trim_end())?;
    let is_shareable = entry.options().iter().any(|opt| opt.key() == "clients");
    if is_shareable {
        writeln!(
            text,
            "It can be [shared](#options-that-many-take) with `clients`."
        )?;
    }
    if !entry.examples().is_empty() {
        writeln!(text, "\n```text\n{}\n```", entry.examples().join("\n"))?;
    }
    let common = if is_shareable { &COMMON } else { &COMMON[..2] };
    let options = entry.options().iter();
    let options = options.filter(|opt| !common.contains(&opt.key()));
    for (i, opt) in options.enumerate() {
        if i == 0 {
            text += "\n| Option | Default | Meaning |\n|---|---|---|\n";
        }
        let default = opt.default_value().map(|value| format!("`{value}`"));
        let (usage, help) = (
            opt.usage().replace('|', r"\|"),
            opt.help().replace('|', r"\|"),
        );
        writeln!(
            text,
            "| `{usage}` | {} | {help} |",
            default.unwrap_or_default()
        )?;
    }
    Ok(text)
}
