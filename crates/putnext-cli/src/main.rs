//! The `putnext` command.

#![forbid(unsafe_code)]

fn main() -> std::process::ExitCode {
    putnext_cli::run()
}
