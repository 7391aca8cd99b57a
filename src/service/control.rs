//! Lets one client command an axis at a time, and keeps the override that clients have set.

use std::time::Instant;

use super::protocol::{Client, Lease};

/// The client that commanded last keeps control while its work lasts, and while it has a lease.
#[derive(Default)]
pub struct Control {
    last: Option<Client>,
    lease: Lease,
    /// The sequence number of the latest halt or stop.
    last_halt: u64,
    speed: Override,
    slowed_by: Option<Client>,
}

/// The share of their velocity limit that an axis's moves get.
#[derive(Clone, Copy)]
pub struct Override {
    /// The last factor above 0, which waiting moves are planned for.
    pub factor: f64,
    pub is_paused: bool,
}

impl Default for Override {
    fn default() -> Self {
        Self {
            factor: 1.0,
            is_paused: false,
        }
    }
}

impl Override {
    pub fn in_force(self) -> f64 {
        if self.is_paused { 0.0 } else { self.factor }
    }
}

impl Control {
    pub fn holder(&self, has_work: bool, now: Instant) -> Option<&Client> {
        let has_lease = self.lease.until.is_some_and(|end| now < end);
        self.last.as_ref().filter(|_| has_lease || has_work)
    }

    /// Call this once a command has been accepted, since a refused one changes nothing.
    pub fn take(&mut self, client: &Client) {
        if self.last.as_ref() != Some(client) {
            (self.last, self.lease) = (Some(client.clone()), Lease::default());
        }
    }

    /// Replaces the lease of the client that commanded last, and ignores anybody else's.
    pub fn renew(&mut self, client: &Client, lease: Lease) {
        if self.last.as_ref() == Some(client) {
            self.lease = lease;
        }
    }

    /// The client whose heartbeat has just run out. It loses its lease.
    pub fn take_silent(&mut self, now: Instant) -> Option<Client> {
        self.lease.heartbeat_due.filter(|&due| due <= now)?;
        self.lease = Lease::default();
        self.last.clone()
    }

    pub fn note_halt(&mut self, sequence: u64) {
        self.last_halt = sequence;
    }

    /// Whether a halt that was sent after the request with this number has been taken before it.
    pub fn has_overtaken(&self, sequence: u64) -> bool {
        sequence < self.last_halt
    }

    pub fn speed(&self) -> Override {
        self.speed
    }

    /// Anyone may slow an axis down, and whoever slowed it may speed it up.
    pub fn lets_anyone_set(&self, client: &Client, factor: f64) -> bool {
        factor <= self.speed.in_force() || self.slowed_by.as_ref() == Some(client)
    }

    pub fn set_override(&mut self, client: &Client, factor: f64) {
        if factor != self.speed.in_force() {
            self.slowed_by = Some(client.clone());
        }
        self.speed.is_paused = factor == 0.0;
        if factor > 0.0 {
            self.speed.factor = factor;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_heartbeat_belongs_to_the_client_that_commanded_last() {
        let [first, second] = ["first", "second"].map(|name| Client::Http(name.into()));
        let now = Instant::now();
        let later = now + Duration::from_secs(1);
        let lease = Lease {
            until: Some(later),
            heartbeat_due: Some(later),
        };
        let mut control = Control::default();
        control.take(&first);
        control.renew(&first, lease);
        assert_eq!(control.holder(false, now), Some(&first));
        assert_eq!(control.holder(false, later), None);
        assert_eq!(control.take_silent(now), None);

        control.take(&second);
        control.renew(&first, lease);
        assert_eq!(control.take_silent(later), None);
        control.renew(&second, lease);
        assert_eq!(control.take_silent(later), Some(second));
        assert_eq!(control.take_silent(later), None);
    }
}
