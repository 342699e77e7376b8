//! The `putnext` commands in the manual. `.ci/steps/recipes` runs those that need no other machine.

use std::fs;
use std::path::Path;

use putnext::stack::Registry;

#[test]
fn every_relay_in_the_manual_has_two_valid_stacks() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let pages = fs::read_dir(root.join("docs")).unwrap();
    let pages = pages.map(|entry| entry.unwrap().path());
    let pages = pages.filter(|path| path.extension().is_some_and(|end| end == "md"));
    let (registry, mut checked) = (Registry::stock(), 0);
    for page in pages.chain([root.join("README.md")]) {
        let text = fs::read_to_string(&page).unwrap();
        // Code is what follows an odd number of backticks, in a line or a fenced block.
        for line in text.split('`').skip(1).step_by(2).flat_map(str::lines) {
            for stack in stacks(line) {
                // This one shows what a mistake looks like.
                let is_wrong = stack == "stdin+lnies";
                let outcome = registry.check(&stack);
                assert_eq!(outcome.is_err(), is_wrong, "{page:?}: {line}: {outcome:?}");
                checked += 1;
            }
        }
    }
    assert!(checked >= 60, "only {checked} stacks were found");
}

/// The stacks of the relay that a line of shell runs, unless they have placeholders or C modules.
fn stacks(line: &str) -> Vec<String> {
    let words = shlex::split(line).unwrap_or_default().into_iter();
    let command = words.skip_while(|word| word != "putnext").skip(1);
    let mut command = command.take_while(|word| !word.starts_with(['|', '<', '>', '&']));
    let mut stacks = Vec::new();
    while let Some(word) = command.next() {
        match &*word {
            "ctl" | "top" | "help" | "headers" | "completions" | "man" | "ports" | "serve"
            | "--load" => {
                return vec![];
            }
            _ if word.contains("HOST") || word == "[OPTIONS]" => return vec![],
            "--stats" | "--progress" => {}
            _ if word.starts_with("--") => _ = command.next(),
            _ => stacks.push(word),
        }
    }
    stacks
}
