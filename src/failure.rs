//! How the program ends when it cannot do its job.

use std::fmt::Display;

/// Why a subcommand did not do its job.
#[derive(Debug)]
pub struct Failure {
    pub message: String,
    pub exit_status: u8,
}

impl Failure {
    /// The input was fine, but the job could not be done.
    pub fn failed(cause: impl Display) -> Self {
        Self {
            message: cause.to_string(),
            exit_status: 1,
        }
    }

    /// The user has to change an argument or a file.
    pub fn bad_input(cause: impl Display) -> Self {
        Self {
            message: cause.to_string(),
            exit_status: 2,
        }
    }
}
