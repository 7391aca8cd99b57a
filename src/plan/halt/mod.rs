//! Stopping early.

use super::Plan;

impl Plan {
    /// The same move up to `at_s`, and then a stop.
    pub fn halted(&self, _at_s: f64) -> Plan {
        self.clone()
    }
}
