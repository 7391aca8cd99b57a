//! The `stillpoint` command.

fn main() -> std::process::ExitCode {
    stillpoint::run_command_line()
}
