//! Lets one client command an axis at a time.

use std::time::Instant;

use crate::service::protocol::{Client, Lease};

/// The client that commanded last keeps control while its work lasts, and while it has a lease.
#[derive(Default)]
pub struct Control {
    last: Option<Client>,
    lease: Lease,
}

impl Control {
    pub fn holder(&self, has_work: bool, now: Instant) -> Option<&Client> {
        let has_lease = self.lease.until.is_some_and(|end| now < end);
        self.last.as_ref().filter(|_| has_lease || has_work)
    }

    /// Call this once a command has been accepted, since a refused one changes nothing.
    pub fn take(&mut self, client: &Client) {
        if self.last.as_ref() != Some(client) {
            *self = Self {
                last: Some(client.clone()),
                lease: Lease::default(),
            };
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
