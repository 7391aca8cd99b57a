//! Opens what the bus runs on.

use super::Failure;
use crate::bus::Wire;
use crate::config::Config;
use crate::sim::SimHandle;

pub fn open(_: &Config) -> Result<(Box<dyn Wire>, Option<SimHandle>), Failure> {
    Err(Failure::failed("this build has no wire"))
}
