//! What all connections share: the sessions, which outlive them, and each address's last result.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::registers::CommandResult;
use crate::api::session::{Session, Terms};
use crate::api::throttle::Throttle;
use crate::config::ModbusSettings;
use crate::service::{Client, Handle, Scope};

/// How long a PLC keeps control of an idle axis after its last request.
const LEASE: Duration = Duration::from_secs(5);
const REMEMBERED: usize = 64;

pub type SharedResult = Arc<Mutex<CommandResult>>;

pub struct Gateway {
    pub service: Handle,
    pub settings: ModbusSettings,
    pub warnings: Throttle,
    /// Each address's latest command, so that a PLC finds its result after a reconnect.
    results: Mutex<VecDeque<(IpAddr, SharedResult)>>,
    /// The most recently taken first.
    seats: Mutex<VecDeque<Seat>>,
}

/// A connection, told from any earlier one between the same ports.
#[derive(Clone, Copy, PartialEq)]
pub struct Link {
    pub peer: SocketAddr,
    pub opened: Instant,
}

/// A session, and the last connection that it was used on.
struct Seat {
    session: Arc<Session>,
    link: Link,
    is_open: bool,
}

impl Gateway {
    pub fn new(service: Handle, settings: ModbusSettings) -> Self {
        Self {
            service,
            settings,
            warnings: Throttle::default(),
            results: Mutex::default(),
            seats: Mutex::default(),
        }
    }

    pub fn remember(&self, address: IpAddr, result: SharedResult) {
        let mut results = lock(&self.results);
        results.retain(|(known, _)| *known != address);
        results.truncate(REMEMBERED - 1);
        results.push_front((address, result));
    }

    pub fn latest_result(&self, address: IpAddr) -> Option<SharedResult> {
        lock(&self.results)
            .iter()
            .find(|(known, _)| *known == address)
            .map(|(_, result)| Arc::clone(result))
    }

    /// The session that `link` would resume: one of its address whose connection has gone. Two
    /// that were ever in use side by side belong to two clients.
    fn resumed(seats: &VecDeque<Seat>, link: Link) -> Option<usize> {
        let is_same_port = |seat: &Seat| {
            seat.link.peer == link.peer || seat.session.client == Client::Modbus(link.peer)
        };
        let has_gone = |seat: &Seat| {
            // A PLC that has lost its power or its cable closes nothing.
            let last_request = seat.session.last_request();
            let is_gone =
                !seat.is_open || seat.session.is_silent() || last_request.elapsed() > LEASE;
            seat.link.peer.ip() == link.peer.ip() && is_gone && last_request <= link.opened
        };
        seats
            .iter()
            .position(is_same_port)
            .or_else(|| seats.iter().position(has_gone))
    }

    /// Who a connection would be if it wrote now.
    pub fn client_of(&self, link: Link) -> Client {
        let seats = lock(&self.seats);
        Self::resumed(&seats, link).map_or(Client::Modbus(link.peer), |seat| {
            seats[seat].session.client.clone()
        })
    }

    /// The session of a connection that has begun to write.
    pub fn seat(&self, link: Link) -> Arc<Session> {
        let mut seats = lock(&self.seats);
        let resumed = Self::resumed(&seats, link).and_then(|seat| seats.remove(seat));
        let timeout = Duration::from_millis(self.settings.heartbeat_timeout_ms.into());
        let terms = Terms {
            lease: LEASE,
            heartbeat_timeout: Some(timeout).filter(|timeout| !timeout.is_zero()),
        };
        let session = resumed.map_or_else(
            || {
                Arc::new(Session::new(
                    Client::Modbus(link.peer),
                    self.service.clone(),
                    terms,
                    link.opened,
                ))
            },
            |seat| seat.session,
        );
        session.note_beat(link.opened);
        if let Some(oldest) = seats
            .iter()
            .rposition(|seat| !seat.is_open)
            .filter(|_| seats.len() >= REMEMBERED)
        {
            seats.remove(oldest);
        }
        seats.push_front(Seat {
            session: Arc::clone(&session),
            link,
            is_open: true,
        });
        session
    }

    /// Ends the leases of a connection that has closed, unless another has resumed its session.
    pub fn leave(&self, link: Link) {
        if let Some(seat) = lock(&self.seats).iter_mut().find(|seat| seat.link == link) {
            seat.is_open = false;
            seat.session.release(Scope::Machine);
        }
    }
}

/// No code panics while it holds one of these locks.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
