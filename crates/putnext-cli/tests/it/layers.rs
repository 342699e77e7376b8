//! The crate's layers, of which each may name only those before it.

use std::fs;
use std::path::Path;

const LAYERS: [&str; 10] = [
    "system", "report", "hints", "view", "args", "relay", "control", "top", "service", "commands",
];

fn text_below(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|it| text_below(&it.unwrap().path())).collect(),
        Err(_) => fs::read_to_string(path.with_extension("rs")).unwrap(),
    }
}

#[test]
fn imports_run_one_way() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for (place, layer) in LAYERS.iter().enumerate() {
        for path in text_below(&source.join(layer)).split("crate::").skip(1) {
            let names = match path.strip_prefix('{') {
                Some(list) => list.split('}').next().unwrap().split(", ").collect(),
                None => vec![path.lines().next().unwrap()],
            };
            for name in names {
                let is_later = LAYERS[place + 1..].iter().any(|it| name.starts_with(it));
                assert!(!is_later, "{layer} names crate::{name}");
            }
        }
    }
}
