//! The command line, and the file that stands for it under `serve`.

pub(crate) mod file;
pub(crate) mod route;

use std::ffi::OsString;
use std::io::IsTerminal;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{OsStringValueParser, TypedValueParser};
use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{Args, FromArgMatches, Parser, Subcommand, ValueEnum};
use putnext::stack::{from_os, to_path};

use self::route::Route;
use crate::report::Status;
use crate::view::Side;

/// Stands for the `-` of a stack such as `-+lines`, which clap would take for an option. No real
/// argument can contain it.
const DASH: &str = "\0";

/// Relays between two stacks of protocol modules, both ways.
///
/// Each side is a stack string: a driver, then the modules pushed on it, from the bottom up, as in
/// tcp:example.org:443+tls+lines. A module decodes what comes up from its driver and encodes what
/// goes down to it.
#[derive(Debug, Parser)]
#[command(name = "putnext", version, max_term_width = 100)]
#[command(arg_required_else_help = true, disable_help_subcommand = true)]
#[command(subcommand_negates_reqs = true, args_conflicts_with_subcommands = true)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub command: Option<Command>,

    #[command(flatten)]
    pub relay: RelayArgs,

    #[command(flatten)]
    pub process: ProcessArgs,

    /// Load C modules and drivers, which stacks can then name; may be repeated
    #[arg(long, value_name = "FILE.so", global = true)]
    pub load: Vec<PathBuf>,
}

// The options of which each relay of a service has its own.
#[derive(Clone, Debug, PartialEq, Args)]
pub(crate) struct RelayArgs {
    /// One side: DRIVER[:ADDRESS][,OPTION...][+MODULE[,OPTION...]...]
    #[arg(required = true, value_parser = stack())]
    pub left: Option<String>,

    /// The other side
    #[arg(required = true, value_parser = stack())]
    pub right: Option<String>,

    /// Give this stack, in place of the other side, to callers whose first bytes match: ssh, http,
    /// tls, tls:NAME or prefix:TEXT; may be repeated
    #[arg(long, value_name = "MATCH=STACK")]
    #[arg(value_parser = stack().try_map(|text| Route::parse(&text)))]
    pub route: Vec<Route>,

    /// Fail a connection once nothing has moved for this long
    #[arg(long, value_name = "TIME", value_parser = positive_time)]
    pub idle: Option<Duration>,

    /// How much silence ends a side that never ends by itself, once the other has ended
    #[arg(long, value_name = "TIME", value_parser = time, default_value = "1s")]
    pub linger: Duration,

    /// The most connections that a listener serves at once; others wait
    #[arg(long, value_name = "N", default_value = "10000")]
    pub max_connections: NonZeroUsize,
}

// The options that all the relays of a service share.
#[derive(Clone, Debug, Args)]
pub(crate) struct ProcessArgs {
    /// Worker threads [default: one for each core with a listener, otherwise 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,

    /// On exit, print each stage's messages, bytes, faults, peak fill and time spent full
    #[arg(long)]
    pub stats: bool,

    /// Show bytes, rate and, for a file, a bar, if standard error is a terminal
    #[arg(long)]
    pub progress: bool,

    /// Make a Unix socket, for its owner only, that ctl and top can use
    #[arg(long, value_name = "PATH")]
    pub control: Option<PathBuf>,

    /// The most memory that all connections together may hold; near it, those that hold most are
    /// held back, and then failed
    #[arg(long, value_name = "SIZE", value_parser = memory)]
    pub memory: Option<usize>,

    /// On a signal, stop accepting, and give open connections this long to finish
    #[arg(long, value_name = "TIME", value_parser = time)]
    pub drain: Option<Duration>,

    /// Become this user once listeners are bound and keys are read
    #[arg(long, value_name = "NAME")]
    pub user: Option<String>,

    /// What to log; connections adds a line as each opens and closes, and the time
    #[arg(
        long,
        value_name = "WHAT",
        default_value = "warnings",
        ignore_case = true
    )]
    pub log: LogLevel,

    /// The form of log lines
    #[arg(
        long,
        value_name = "FORMAT",
        default_value = "text",
        ignore_case = true
    )]
    pub log_format: LogFormat,

    /// Serve figures for Prometheus at /metrics; HOST is 127.0.0.1 unless given
    #[arg(long, value_name = "[HOST:]PORT", value_parser = local_address)]
    pub metrics: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum LogLevel {
    Warnings,
    Connections,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

#[derive(Debug, Subcommand)]
pub(crate) enum Command {
    /// Run the relays that a file describes, and read it again on SIGHUP
    Serve {
        /// Only check the file, and open nothing that it names
        #[arg(long)]
        check: bool,
        /// TOML, whose keys are the options' names, with a [[relay]] table for each relay
        #[arg(value_name = "FILE")]
        path: PathBuf,
    },
    /// List the connections of a running relay, or change or cut off one
    #[command(disable_help_subcommand = true)]
    Ctl {
        /// The relay's --control socket
        path: PathBuf,
        #[command(subcommand)]
        action: Action,
    },
    /// Draw every queue's fill and rate, live, to show where data is stuck
    Top {
        /// The relay's --control socket
        path: PathBuf,
    },
    /// List the serial ports, with the names that last when they are plugged in again
    Ports,
    /// Write the headers that C modules are compiled with: cc -shared -fPIC -I DIR
    Headers {
        /// A folder for them alone, which is created if need be
        dir: PathBuf,
    },
    /// Describe a driver, module or command, or list them all
    Help {
        /// What to describe
        name: Option<String>,
    },
    /// Print a completion script for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the manual page, in roff
    Man,
}

#[derive(Debug, Subcommand)]
pub(crate) enum Action {
    /// List every connection, with its id and both stacks
    List {
        /// Print an array of objects, with the figures of every queue
        #[arg(long)]
        json: bool,
    },
    /// Push a module on one side of a live connection
    Push {
        #[command(flatten)]
        at: Target,
        /// The module and its options, such as len,size=2
        #[arg(value_parser = stack())]
        module: String,
    },
    /// Pop the top module from one side of a live connection
    Pop {
        /// Pop even if data would be lost, and say how much was
        #[arg(long)]
        force: bool,
        #[command(flatten)]
        at: Target,
    },
    /// Pop the top module and push another, with no message in between
    Replace {
        #[command(flatten)]
        at: Target,
        /// The new module and its options
        #[arg(value_parser = stack())]
        module: String,
    },
    /// Have the top module send its end marker, leaving the connection open
    Finish {
        #[command(flatten)]
        at: Target,
    },
    /// Cut a connection off, as a failure
    Kill {
        /// The connection's id, which counts from 1
        id: u64,
    },
}

/// One side of one connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Args)]
pub(crate) struct Target {
    /// The connection's id, which counts from 1
    pub id: u64,
    /// Which of its stacks
    #[arg(ignore_case = true)]
    pub side: Side,
}

/// Reads the arguments. If that is all there is to do, it says why, and gives the status.
pub(crate) fn parse(command: clap::Command) -> Result<Cli, Status> {
    let mut args: Vec<_> = std::env::args_os().map(hide_dash).collect();
    move_loads_behind_command(&mut args, &command);
    let matches = command.try_get_matches_from(args);
    matches
        .and_then(|matches| Cli::from_arg_matches(&matches))
        .map_err(show)
}

/// Prints a mistake, the help or the version.
fn show(mut error: clap::Error) -> Status {
    // To clap, any word after the two stacks is a subcommand.
    let command = error.get(ContextKind::InvalidSubcommand);
    let lines = match (error.kind(), command.map(ToString::to_string)) {
        (ErrorKind::ArgumentConflict, Some(word)) => Some([
            format!("`{}` comes after both stacks", word.replace(DASH, "-")),
            "each stack is one argument, so put it in quotes if it has a space".into(),
        ]),
        (ErrorKind::InvalidSubcommand, Some(word)) if word == "reload" => Some([
            "ctl has no `reload`".into(),
            "to have `putnext serve` read its file again, send it SIGHUP".into(),
        ]),
        _ => None,
    };
    if let Some(lines) = lines {
        return crate::hints::print(&lines);
    }
    let word = error.get(ContextKind::InvalidArg).map(ToString::to_string);
    if let Some(advice) = word
        .as_deref()
        .and_then(crate::hints::socat::advice_for_flag)
    {
        let advice = ContextValue::StyledStrs(vec![advice.into()]);
        error.insert(ContextKind::Suggested, advice);
    }
    if error.use_stderr() {
        _ = error.print();
        Status::Usage
    } else if std::io::stdout().is_terminal() && error.print().is_ok() {
        Status::Delivered
    } else {
        crate::report::format::output(error.to_string())
    }
}

/// After any option, clap would take the name of a command for a stack.
fn move_loads_behind_command(args: &mut [OsString], command: &clap::Command) {
    let pairs = args.get(1..).unwrap_or_default().chunks(2);
    let place = 1 + 2 * pairs.take_while(|pair| pair[0] == "--load").count();
    if (args.get(place)).is_some_and(|name| command.find_subcommand(name).is_some()) {
        args[1..=place].rotate_right(1);
    }
}

fn hide_dash(arg: OsString) -> OsString {
    let [b'-', b'+' | b',', ..] = arg.as_encoded_bytes() else {
        return arg;
    };
    let mut hidden = OsString::from(DASH);
    hidden.push(to_path(&from_os(&arg)[1..]));
    hidden
}

/// A stack string may have any bytes, since a path may.
fn stack() -> impl TypedValueParser<Value = String> {
    OsStringValueParser::new().map(|arg| {
        match arg.as_encoded_bytes().starts_with(DASH.as_bytes()) {
            true => from_os(&arg).replacen(DASH, "-", 1),
            false => from_os(&arg),
        }
    })
}

fn time(text: &str) -> Result<Duration, &'static str> {
    putnext::stack::parse_time(text).ok_or("write a time with its unit, such as 500ms or 2s")
}

fn memory(text: &str) -> Result<usize, &'static str> {
    match putnext::stack::parse_size(text) {
        None => Err("write a size, such as 512M or 2G"),
        Some(..0x10_0000) => Err("it must be at least 1M; a size with no unit is in bytes"),
        Some(bytes) => Ok(bytes.try_into().unwrap_or(usize::MAX)),
    }
}

fn local_address(text: &str) -> Result<String, &'static str> {
    let (host, port) = text.rsplit_once(':').unwrap_or(("", text));
    let is_whole = !host.contains([':', '/']) || (host.starts_with('[') && host.ends_with(']'));
    match port.parse::<u16>() {
        Ok(port) if host.is_empty() => Ok(format!("127.0.0.1:{port}")),
        Ok(port) if is_whole => Ok(format!("{host}:{port}")),
        _ => Err("write PORT or HOST:PORT, with an IPv6 host in brackets"),
    }
}

fn positive_time(text: &str) -> Result<Duration, &'static str> {
    Some(time(text)?)
        .filter(|time| !time.is_zero())
        .ok_or("it must be more than 0")
}
