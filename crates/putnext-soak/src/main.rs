//! Soaks the real command on loopback (Linux only). The clients use no code of putnext's.
//!
//! ```sh
//! scripts/long-checks soak --seconds 900 --connections 10000
//! scripts/long-checks hostile
//! scripts/long-checks reloads
//! ```

mod client;
mod hostile;
mod relay;
mod reloads;
mod service;
mod steady;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Soaks the putnext command on loopback, and checks every byte.
#[derive(Parser)]
struct Args {
    #[command(subcommand)]
    other: Option<Other>,
    #[command(flatten)]
    steady: steady::Args,
    /// The command [default: the putnext beside this program]
    #[arg(long, global = true)]
    putnext: Option<PathBuf>,
}

#[derive(Subcommand)]
enum Other {
    /// Time an ordinary caller among hostile ones, and watch the memory
    Hostile(hostile::Args),
    /// Reload a service again and again, under traffic
    Reloads(reloads::Args),
}

#[tokio::main]
async fn main() -> ExitCode {
    match soak(Args::parse()).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("FAILED: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn soak(args: Args) -> Result<()> {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    let current = maximum;
    setrlimit(Resource::Nofile, Rlimit { current, maximum })?;
    let beside = std::env::current_exe()?.with_file_name("putnext");
    let program = args.putnext.unwrap_or(beside);
    match args.other {
        None => steady::run(args.steady, program).await,
        Some(Other::Hostile(args)) => hostile::run(args, &program).await,
        Some(Other::Reloads(args)) => reloads::run(args, &program).await,
    }
}
