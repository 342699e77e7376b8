//! `help` and `man`, both made from the registry.

use clap::{Command, CommandFactory};
use clap_mangen::Man;
use clap_mangen::roff::{Roff, bold, roman};
use putnext::stack::{Entry, Opt, Registry};

use crate::args::Cli;
use crate::hints;
use crate::report::Status;
use crate::report::format::{output, wrap};

const WIDTH: usize = 80;

const EXAMPLES: &[(&str, &str)] = &[
    (
        "putnext stdin+lines stdout+len < words.txt",
        "Lines to length-prefixed frames",
    ),
    ("putnext - tcp:example.org:443+tls", "Talk to a TLS server"),
    ("putnext tcp-listen:8080 tcp:127.0.0.1:80", "Forward a port"),
    (
        "putnext serial:/dev/ttyUSB0,baud=115200+cobs udp:127.0.0.1:5000",
        "Send each frame from a serial port as a datagram",
    ),
];

const STATUSES: &[(&str, &str)] = &[
    ("0", "Everything was delivered"),
    (
        "1",
        "A failure: cannot open, an I/O or protocol error, input cut short inside a frame, data not delivered",
    ),
    ("2", "Wrong usage. Nothing was opened or truncated."),
    (
        "3",
        "Finished, but damaged or oversized frames were dropped",
    ),
];

const SYNTAX: &str = "A stack is DRIVER[:ADDRESS][,OPTION...] and then +MODULE[,OPTION...] for \
    each module, from the bottom up. An option is KEY or KEY=VALUE. A + separates only where a \
    letter follows it. Single quotes make an address or value literal, as a backslash does for one \
    +, comma, quote or backslash. Sizes are like 4096, 64k or 1M, and times like 500ms or 2s. An \
    IPv6 host goes in brackets.";

const ENDING: &str = "The end of one side's input half-closes the other, and the command runs \
    until both directions have ended. Serial ports, pseudo-terminals, UDP and a keyboard never end \
    by themselves: once the other side has, replies are relayed until --linger of silence. SIGINT \
    and SIGTERM deliver what has been read, and close; a second one quits at once.";

/// The command line, with the drivers and modules in its help.
pub(crate) fn command(registry: &Registry) -> Command {
    let list = |drivers| {
        let rows = entries(registry, drivers).map(|e| (e.usage(), e.summary().to_string()));
        columns(&rows.collect::<Vec<_>>())
    };
    let names = |drivers| {
        let names: Vec<_> = entries(registry, drivers).map(Entry::name).collect();
        wrap(&names.join(" "), 9, WIDTH)
    };
    let example = |(line, what): &(&str, &str)| format!("  # {what}\n  {line}\n");
    let statuses: Vec<_> = STATUSES
        .iter()
        .map(|&(n, what)| (n.into(), what.into()))
        .collect();
    let more = "`putnext help NAME` gives the options of a driver or module.";
    Cli::command()
        .after_help(format!(
            "Drivers: {}\nModules: {}\n\n{more}",
            names(true),
            names(false)
        ))
        .after_long_help(format!(
            "Drivers:\n{}\nModules:\n{}\n{}\n\nExamples:\n{}\nExit status:\n{}\n{more}",
            list(true),
            list(false),
            wrap(SYNTAX, 0, WIDTH),
            EXAMPLES.iter().map(example).collect::<String>(),
            columns(&statuses),
        ))
}

pub(crate) fn help(name: Option<&str>, registry: &Registry) -> Status {
    let mut command = command(registry);
    command.build();
    let Some(name) = name else {
        return output(command.render_long_help().to_string());
    };
    match (registry.find(name), command.find_subcommand_mut(name)) {
        (Ok(entry), _) => output(describe(entry)),
        (_, Some(subcommand)) => output(subcommand.render_long_help().to_string()),
        (Err(error), None) => hints::print(&hints::lines(name, &error, error.hint())),
    }
}

pub(crate) fn man(registry: &Registry) -> Status {
    let (man, mut page) = (Man::new(Cli::command()), Vec::new());
    let mut rest = Roff::new();
    let item = |roff: &mut Roff, term: &str, text: &str| {
        roff.control("TP", [])
            .text([bold(term)])
            .text([roman(text)]);
    };
    rest.control("SH", ["COMMANDS"]);
    let mut command = Cli::command();
    command.build();
    let leaves = command
        .get_subcommands()
        .flat_map(|command| match command.has_subcommands() {
            true => command.get_subcommands().collect(),
            false => vec![command],
        });
    for mut subcommand in leaves.cloned() {
        let about = subcommand.get_about().unwrap_or_default().to_string();
        let usage = subcommand.render_usage().to_string();
        item(&mut rest, usage.trim_start_matches("Usage: "), &about);
    }
    rest.control("SH", ["STACKS"]).text([roman(SYNTAX)]);
    for (title, drivers) in [("DRIVERS", true), ("MODULES", false)] {
        rest.control("SH", [title]);
        if !drivers {
            rest.text([roman(
                "Every module also takes hiwat=SIZE and lowat=SIZE, its water marks.",
            )]);
        }
        for entry in entries(registry, drivers) {
            item(&mut rest, &entry.usage(), &about(entry));
            rest.control("RS", []);
            for opt in entry
                .options()
                .iter()
                .filter(|opt| !opt.key().ends_with("wat"))
            {
                item(&mut rest, &opt.usage(), &explain(opt));
            }
            rest.control("RE", []);
        }
    }
    rest.control("SH", ["ENDING"]).text([roman(ENDING)]);
    for (title, items) in [("EXIT STATUS", STATUSES), ("EXAMPLES", EXAMPLES)] {
        rest.control("SH", [title]);
        items
            .iter()
            .for_each(|(term, text)| item(&mut rest, term, text));
    }
    let sections = [
        Man::render_title,
        Man::render_name_section,
        Man::render_synopsis_section,
        Man::render_description_section,
        Man::render_options_section,
    ];
    for section in sections {
        section(&man, &mut page).expect("a vector takes any write");
    }
    page.extend(rest.render().bytes());
    output(page)
}

fn entries(registry: &Registry, drivers: bool) -> impl Iterator<Item = &Entry> {
    registry
        .entries()
        .filter(move |entry| entry.is_driver() == drivers)
}

fn describe(entry: &Entry) -> String {
    let kind = if entry.is_driver() {
        "driver"
    } else {
        "module"
    };
    let mut text = format!(
        "{} ({kind})\n\n{}\n",
        entry.usage(),
        wrap(&about(entry), 0, WIDTH)
    );
    let options: Vec<_> = entry
        .options()
        .iter()
        .map(|o| (o.usage(), explain(o)))
        .collect();
    if !options.is_empty() {
        text += &format!("\nOptions:\n{}", columns(&options));
    }
    if !entry.examples().is_empty() {
        text += &format!("\nExamples:\n  {}\n", entry.examples().join("\n  "));
    }
    text
}

fn about(entry: &Entry) -> String {
    let mut text = format!("{}. {}", entry.summary(), entry.description());
    if !entry.aliases().is_empty() {
        text += &format!(" It is also called {}", entry.aliases().join(" or "));
    }
    text
}

fn explain(opt: &Opt) -> String {
    let mut text = opt.help().to_string();
    if let Some(default) = opt.default_value() {
        text += &format!(" [default: {default}]");
    }
    if opt.choices().iter().any(|word| !opt.usage().contains(word)) {
        text += &format!(" [one of: {}]", opt.choices().join(", "));
    }
    text
}

fn columns(rows: &[(String, String)]) -> String {
    let width = rows.iter().map(|(term, _)| term.len()).max().unwrap_or(0);
    let row = |(term, text): &(String, String)| {
        format!("  {term:width$}  {}\n", wrap(text, width + 4, WIDTH))
    };
    rows.iter().map(row).collect()
}
