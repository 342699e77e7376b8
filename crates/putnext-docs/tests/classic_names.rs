//! Every row of docs/classic-names.md is true: a search of rustdoc for the name finds the items.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

const TABLE: &str = include_str!("../../../docs/classic-names.md");

/// The text of each span of `text` that lies between two `mark`s.
fn spans(text: &str, mark: char) -> impl Iterator<Item = &str> {
    text.split(mark).skip(1).step_by(2)
}

/// The code spans in the first three cells of each row: classic names, Rust items and C headers.
fn rows() -> Vec<[Vec<&'static str>; 3]> {
    let rows = TABLE.lines().filter(|line| line.starts_with("| `"));
    let rows: Vec<_> = rows
        .map(|row| {
            let mut cells = row.split('|').skip(1);
            [(); 3].map(|()| spans(cells.next().unwrap(), '`').collect())
        })
        .collect();
    assert!(rows.len() > 100, "the table was not understood");
    rows
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    paths
        .flat_map(|path| {
            if path.is_dir() {
                files(&path)
            } else {
                vec![path]
            }
        })
        .collect()
}

fn crate_folder(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(name)
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
    words.filter(|word| !word.is_empty())
}

/// The name that a line of formatted source declares, if it is a public item or may be one.
fn declared(line: &str) -> Option<&str> {
    const KEYWORDS: [&str; 8] = [
        "pub", "async", "const", "fn", "struct", "enum", "trait", "mod",
    ];
    words(line)
        .find(|word| !KEYWORDS.contains(word))
        .filter(|_| !line.starts_with("pub("))
}

/// What a search finds, as pairs of the word and the item: `putbq` and `Queue::put_back`.
fn search_index() -> BTreeSet<(String, String)> {
    let mut index = BTreeSet::new();
    let crates = ["putnext", "putnext-core", "putnext-msg", "putnext-qio"];
    for path in crates
        .iter()
        .flat_map(|name| files(&crate_folder(name).join("src")))
    {
        let source = fs::read_to_string(&path).unwrap();
        let in_qio = path.iter().any(|part| part == "putnext-qio");
        let (mut owner, mut aliases) = ("", Vec::new());
        for line in source.lines() {
            let text = line.trim_start();
            if text.starts_with("//") || text.is_empty() {
                continue;
            }
            if text.starts_with("#[doc(alias") || text.starts_with("alias = ") {
                aliases.extend(spans(text, '"'));
            } else if let Some(rest) = text.strip_prefix("impl") {
                let rest = rest.split_once("> ").filter(|_| rest.starts_with('<'));
                owner = words(rest.map_or(&text[4..], |parts| parts.1))
                    .next()
                    .unwrap();
            } else if let Some(name) = declared(text).filter(|_| !text.starts_with('#')) {
                let mut item = format!("{owner}::{name}");
                if text == line || text.starts_with("pub struct") {
                    (owner, item) = (name, name.into());
                }
                if in_qio {
                    item.insert_str(0, "qio::");
                }
                aliases.extend(text.starts_with("pub ").then_some(name));
                index.extend(aliases.drain(..).map(|alias| (alias.into(), item.clone())));
            }
        }
    }
    index
}

#[test]
fn each_classic_name_finds_the_items_beside_it() {
    let index = search_index();
    let mut wrong = Vec::new();
    for [names, items, _] in rows() {
        assert!(!items.is_empty(), "{names:?} have no Rust form");
        for name in names {
            for item in &items {
                // A function's module is not part of its name in the index.
                let short = item.replace("block::", "").replace("log::", "");
                if !index.contains(&(name.into(), short)) {
                    wrong.push(format!("{name} does not find {item}"));
                }
            }
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

/// The text of a header, and of those of ours that it includes.
fn header(name: &str, seen: &mut BTreeSet<PathBuf>) -> String {
    let mut text = String::new();
    for folder in ["putnext-c", "putnext-stropts"] {
        let path = crate_folder(folder).join("include").join(name);
        if path.is_file() && seen.insert(path.clone()) {
            text += &fs::read_to_string(path).unwrap();
        }
    }
    let includes = text
        .lines()
        .filter_map(|line| line.strip_prefix("#include <")?.split('>').next());
    let included: String = includes.map(|name| header(name, seen)).collect();
    text + &included
}

#[test]
fn each_classic_name_is_in_the_header_beside_it() {
    let mut missing = Vec::new();
    for [names, _, headers] in rows() {
        let text = header(headers[0], &mut BTreeSet::new());
        let absent = names
            .iter()
            .filter(|&&name| words(&text).all(|word| word != name));
        missing.extend(absent.map(|name| format!("{name} is not in {}", headers[0])));
    }
    assert!(missing.is_empty(), "{missing:#?}");
}
