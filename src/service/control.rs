//! Lets one client command at a time.

use std::fmt::{self, Display};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::{Code, Error, Service};
use crate::motion::{Activity, Interruption};

/// Who sent a command.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Client {
    /// By the name that it gives itself, or else by its address.
    Http(String),
    /// One connection.
    Modbus(SocketAddr),
}

impl Display for Client {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Http(name) => write!(formatter, "http:{name}"),
            Self::Modbus(address) => write!(formatter, "modbus:{address}"),
        }
    }
}

/// The client that commanded last keeps control while its work lasts, and while it has a lease.
#[derive(Default)]
pub struct Control {
    last: Option<Client>,
    lease_end: Option<Instant>,
}

impl Service {
    pub(super) fn controller(&self) -> Option<&Client> {
        let has_lease = self
            .control
            .lease_end
            .is_some_and(|end| Instant::now() < end);
        self.control
            .last
            .as_ref()
            .filter(|_| has_lease || self.has_work())
    }

    fn has_work(&self) -> bool {
        !self.queue.is_empty()
            || self.probe.is_some()
            || matches!(self.axis.activity, Activity::Enabling | Activity::Homing)
    }

    pub(super) fn check_control(&self, client: &Client) -> Result<(), Error> {
        match self.controller() {
            Some(other) if other != client => Err(Code::NotInControl.because(format!(
                "{other} is in control; until it is done, others may only halt, stop or send an estimate"
            ))),
            _ => Ok(()),
        }
    }

    /// Call this once a command has been accepted, since a refused one changes nothing.
    pub(super) fn take_control(&mut self, client: &Client) {
        if self.control.last.as_ref() != Some(client) {
            self.control = Control {
                last: Some(client.clone()),
                lease_end: None,
            };
        }
    }

    pub(super) fn claim_control(&mut self, client: &Client, lease: Duration) -> Result<(), Error> {
        self.check_control(client)?;
        self.take_control(client);
        self.renew_control(client, lease);
        Ok(())
    }

    pub(super) fn renew_control(&mut self, client: &Client, lease: Duration) {
        if self.control.last.as_ref() == Some(client) {
            self.control.lease_end = Instant::now().checked_add(lease);
        }
    }

    pub(super) fn halt_for_silence(&mut self, client: &Client) {
        if self.control.last.as_ref() != Some(client) {
            return;
        }
        self.control.lease_end = None;
        tracing::warn!(%client, "the controller's heartbeat stands still: halting");
        if let Err(error) = self.interrupt(Interruption::HeartbeatLost) {
            tracing::error!("cannot halt: {error}");
        }
    }
}
