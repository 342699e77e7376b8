//! Completion scripts: clap's, with the names in the registry.

use clap::CommandFactory;
use clap::builder::PossibleValuesParser;
use clap_complete::Shell;
use putnext::stack::{Entry, Registry};

use crate::args::Cli;
use crate::report::Status;
use crate::report::format::output;

/// The line that opens the function which bash or zsh calls.
const FUNCTION: &str = "_putnext() {\n";

pub(crate) fn print(shell: Shell, registry: &Registry) -> Status {
    let words = |keep: fn(&Entry) -> bool, colon: &str| -> Vec<_> {
        let word = |entry: &Entry| match entry.address_form() {
            Some(_) => format!("{}{colon}", entry.name()),
            None => entry.name().to_string(),
        };
        // A C module's name could mean something to a shell.
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
        let entries = registry
            .entries()
            .filter(|e| keep(e) && e.name().chars().all(is_plain));
        entries.map(word).collect()
    };
    let (drivers, modules) = (words(Entry::is_driver, ":"), words(|e| !e.is_driver(), ""));
    let offer = |words: &[String]| {
        let parser = PossibleValuesParser::new(words);
        |arg: clap::Arg| arg.value_parser(parser)
    };
    let mut command = Cli::command()
        .mut_arg("left", offer(&drivers))
        .mut_arg("right", offer(&drivers))
        .mut_subcommand("help", |help| {
            help.mut_arg("name", offer(&words(|_| true, "")))
        })
        .mut_subcommand("ctl", |ctl| {
            ctl.mut_subcommand("push", |push| push.mut_arg("module", offer(&modules)))
        });
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "putnext", &mut script);
    let script = String::from_utf8_lossy(&script);
    output(with_stacks(
        shell,
        &script,
        &drivers.join(" "),
        &modules.join(" "),
    ))
}

/// Adds what clap cannot: modules after a `+`, and for fish the drivers too.
fn with_stacks(shell: Shell, script: &str, drivers: &str, modules: &str) -> String {
    let first = |lines: String| script.replacen(FUNCTION, &format!("{FUNCTION}{lines}"), 1);
    match shell {
        Shell::Bash => first(format!(
            r#"    if [[ $2 == *+* ]]; then
        COMPREPLY=($(compgen -P "${{2%+*}}+" -W "{modules}" -- "${{2##*+}}"))
        compopt -o nospace 2>/dev/null
        return 0
    fi
"#
        )),
        Shell::Zsh => first(format!(
            "    if compset -P '*+'; then
        compadd -S '' -- {modules}
        return
    fi
"
        )),
        Shell::Fish => format!(
            r#"{script}
function __fish_putnext_stacks
    if set -l below (string match -r -- '^.*\+' (commandline -ct))
        printf '%s\n' $below(string split ' ' '{modules}')
    else
        printf '%s\n' {drivers}
    end
end
complete -c putnext -n 'not __fish_seen_subcommand_from serve ctl top headers completions man help' -a '(__fish_putnext_stacks)'
"#
        ),
        _ => script.into(),
    }
}
