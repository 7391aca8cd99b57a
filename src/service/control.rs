//! Lets one client command an axis at a time, and keeps the override that clients have set.

use std::time::Instant;

use super::protocol::{Client, Lease, OverrideRequest};

/// The client that commanded last keeps control while its work lasts, and while it has a lease.
#[derive(Default)]
pub struct Control {
    last: Option<Client>,
    lease: Lease,
    /// The sequence number of the latest halt or stop.
    last_halt: u64,
    speed: Override,
    /// The client that last lowered the override, and the override that it may restore.
    slowed_by: Option<(Client, Override)>,
}

/// The shares of their limits that an axis's moves get.
#[derive(Clone, Copy, PartialEq)]
pub struct Override {
    /// The velocity factor. A pause keeps the last one above 0, for planning waiting moves.
    pub factor: f64,
    pub is_paused: bool,
    /// For the acceleration and the jerk.
    pub acceleration_factor: f64,
}

impl Default for Override {
    fn default() -> Self {
        Self {
            factor: 1.0,
            is_paused: false,
            acceleration_factor: 1.0,
        }
    }
}

impl Override {
    pub fn in_force(self) -> f64 {
        if self.is_paused { 0.0 } else { self.factor }
    }

    fn changed_by(self, request: OverrideRequest) -> Self {
        Self {
            factor: request.factor.filter(|&it| it > 0.0).unwrap_or(self.factor),
            is_paused: request.factor.map_or(self.is_paused, |it| it == 0.0),
            acceleration_factor: (request.acceleration_factor).unwrap_or(self.acceleration_factor),
        }
    }

    fn is_at_most(self, other: Self) -> bool {
        self.in_force() <= other.in_force() && self.acceleration_factor <= other.acceleration_factor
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

    pub fn overrides(&self) -> Override {
        self.speed
    }

    /// Anyone may slow an axis down, and may then undo that, but no more.
    pub fn lets_anyone_set(&self, client: &Client, request: OverrideRequest) -> bool {
        (self.speed.changed_by(request)).is_at_most(self.ceiling_for(client))
    }

    fn ceiling_for(&self, client: &Client) -> Override {
        match &self.slowed_by {
            Some((slower, before)) if slower == client => *before,
            _ => self.speed,
        }
    }

    pub fn set_override(&mut self, client: &Client, request: OverrideRequest) {
        let (new, ceiling) = (self.speed.changed_by(request), self.ceiling_for(client));
        if new != self.speed {
            self.slowed_by = new.is_at_most(ceiling).then(|| (client.clone(), ceiling));
            self.speed = new;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn whoever_has_slowed_an_axis_may_undo_only_that() {
        let [owner, other, third] =
            ["owner", "other", "third"].map(|name| Client::Http(name.into()));
        let to = |factor| OverrideRequest {
            factor: Some(factor),
            acceleration_factor: None,
        };
        let mut control = Control::default();
        control.set_override(&owner, to(0.1));
        control.set_override(&other, to(0.09));
        control.set_override(&other, to(0.0));
        assert!(control.lets_anyone_set(&other, to(0.1)));
        assert!(!control.lets_anyone_set(&other, to(0.11)));
        assert!(!control.lets_anyone_set(&third, to(0.09)));
    }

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
