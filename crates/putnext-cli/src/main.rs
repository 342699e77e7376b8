//! The `putnext` command.

fn main() -> std::process::ExitCode {
    putnext_cli::run()
}
