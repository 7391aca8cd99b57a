//! Tests of the readers, on small files with the traits of vendors'.

mod esi;
pub mod fuzz;
mod library;

use std::path::Path;

use super::Description;
use super::esi::{EsiError, EsiFile};

/// A terminal, a Sercos drive, and a CiA 402 drive with a dictionary.
pub const DRIVES: &str = include_str!("drives.xml");
pub const MODULAR: &str = include_str!("modular.xml");

fn read_all(bytes: &[u8]) -> Result<Vec<Description>, EsiError> {
    let file = EsiFile::parse(Path::new("/nowhere/test.xml"), bytes)?;
    file.listings.iter().map(|it| file.describe(it)).collect()
}

fn last_device(text: &str) -> Description {
    read_all(text.as_bytes()).unwrap().pop().unwrap()
}
