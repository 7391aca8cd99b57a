//! `stillpoint manual`: writes the man pages and shell completions for the package.

use std::path::PathBuf;

use clap::CommandFactory;
use clap_complete::Shell;

use super::{Command, Failure};

#[derive(clap::Args)]
pub struct Args {
    /// Where to write them
    directory: PathBuf,
}

pub fn run(Args { directory }: Args) -> Result<(), Failure> {
    let write = || {
        std::fs::create_dir_all(&directory)?;
        clap_mangen::generate_to(Command::command(), &directory)?;
        for shell in [Shell::Bash, Shell::Fish, Shell::Zsh] {
            clap_complete::generate_to(shell, &mut Command::command(), "stillpoint", &directory)?;
        }
        std::io::Result::Ok(())
    };
    write().map_err(|error| {
        Failure::failed(format!("cannot write to {}: {error}", directory.display()))
    })
}
