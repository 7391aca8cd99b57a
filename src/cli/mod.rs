//! The subcommands, which wire the other modules together.

/// Like `println!`, but a reader that has gone away (`| head`) is no reason to panic.
macro_rules! say {
    ($($argument:tt)*) => {{
        use std::io::Write as _;
        let _ = writeln!(std::io::stdout(), $($argument)*);
    }};
}

mod check;
mod client;
mod compare;
mod demo;
mod identify;
mod length;
mod logging;
mod manual;
mod plan;
mod plot;
mod remote;
mod resonance_keys;
mod scan;
mod serve;
mod sim;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

use crate::config::Config;
use crate::failure::Failure;
use length::Length;

/// Moves a machine's slider as fast as physics allows without leaving the machine ringing.
#[derive(Parser)]
#[command(
    name = "stillpoint",
    version,
    after_help = "Exit status: 0 done, 1 failed, 2 bad input."
)]
enum Command {
    /// Show what the daemon does, on a virtual machine
    Demo,
    /// Run the daemon
    Serve(serve::Args),
    /// Validate a config and say what it means
    Check(check::Args),
    /// Plan moves without running them
    Plan(plan::Args),
    /// Compare the methods' durations and residuals
    Compare(compare::Args),
    /// Fit the resonance to a recorded ring-down, or to a probe move by a running daemon
    Identify(identify::Args),
    /// List the devices on the bus and print a starting config
    Scan(scan::Args),
    /// Be a virtual drive on a network interface
    Sim(sim::Args),
    #[command(flatten)]
    Client(client::Command),
    /// Write the man pages and shell completions
    #[command(hide = true)]
    Manual(manual::Args),
    /// Unpack a workbook for `identify`, within limits of memory and time
    #[command(hide = true)]
    ReadSheet { sheet: Option<String> },
}

/// Runs the `stillpoint` command with the process's arguments.
pub fn run_command_line() -> ExitCode {
    let command = match Command::try_parse_from(std::env::args_os().map(shield_negative_length)) {
        Ok(command) => command,
        Err(error) if error.use_stderr() && logging::is_stderr_the_journal() => {
            logging::report_fatal(&error.to_string());
            return ExitCode::from(Failure::bad_input(error).exit_status);
        }
        Err(error) => error.exit(),
    };
    let outcome = match command {
        Command::Demo => demo::run(),
        Command::Serve(args) => serve::run(args),
        Command::Check(args) => check::run(args),
        Command::Client(command) => client::run(command),
        Command::Manual(args) => manual::run(args),
        Command::Plan(args) => plan::run(args),
        Command::Compare(args) => compare::run(args),
        Command::Identify(args) => identify::run(args),
        Command::ReadSheet { sheet } => {
            crate::recording::print_sheet(sheet.as_deref()).map_err(Failure::bad_input)
        }
        Command::Scan(args) => scan::run(args),
        Command::Sim(args) => sim::run(args),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            logging::report_fatal(&format!("error: {}", failure.message));
            ExitCode::from(failure.exit_status)
        }
    }
}

/// A leading space keeps `-5mm` from being read as a flag, and [`Length`] trims it.
fn shield_negative_length(argument: OsString) -> OsString {
    let is_negative_number = |text: &&str| {
        text.strip_prefix('-')
            .is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit() || c == '.'))
    };
    match argument.to_str().filter(is_negative_number) {
        Some(text) => format!(" {text}").into(),
        None => argument,
    }
}

#[derive(clap::Args, Clone)]
struct ConfigArg {
    /// The TOML config [default: the paper's pick-and-place machine, on the virtual drive]
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl ConfigArg {
    fn load(&self) -> Result<Config, Failure> {
        Config::load(self.config.as_deref()).map_err(Failure::bad_input)
    }
}
