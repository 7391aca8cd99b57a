//! What outlives a connection: its session, and what its address last did in each block.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::status::CommandResult;
use crate::api::session::{Session, Terms};
use crate::api::throttle::Throttle;
use crate::config::ModbusSettings;
use crate::service::{Client, Handle, Scope};

/// How long a PLC keeps control of an idle axis after its last request.
const LEASE: Duration = Duration::from_secs(5);
const REMEMBERED: usize = 256;

pub type SharedResult = Arc<Mutex<CommandResult>>;

pub struct Gateway {
    pub service: Handle,
    pub settings: ModbusSettings,
    pub warnings: Throttle,
    /// The most recently changed first.
    histories: Mutex<VecDeque<((IpAddr, Scope), History)>>,
    /// The most recently used first.
    sessions: Mutex<VecDeque<KeptSession>>,
}

/// What an address last did in a block, for the connection that comes next.
#[derive(Clone, Default)]
pub struct History {
    pub result: Option<SharedResult>,
    pub heartbeat: u16,
    pub code: u16,
    pub number: u16,
    pub override_per_mille: Option<u16>,
}

/// A connection, told from any earlier one between the same ports.
#[derive(Clone, Copy, PartialEq)]
pub struct Link {
    pub peer: SocketAddr,
    pub opened: Instant,
}

/// A session that has commanded, and the last connection that it was used on.
struct KeptSession {
    session: Arc<Session>,
    scopes: Vec<Scope>,
    link: Link,
    is_open: bool,
}

impl KeptSession {
    /// Whether `link` would get this session's name if it began one of its own.
    fn has_port_of(&self, link: Link) -> bool {
        self.link.peer == link.peer || self.session.client == Client::Modbus(link.peer)
    }

    /// Two connections that were ever in use side by side belong to two clients.
    fn has_made_way_for(&self, link: Link, scope: Scope) -> bool {
        let last_request = self.session.last_request();
        // A PLC that has lost its power or its cable closes nothing.
        let is_gone = !self.is_open || self.session.is_silent() || last_request.elapsed() > LEASE;
        let overlaps = |&own: &Scope| own == scope || [own, scope].contains(&Scope::Machine);
        self.link.peer.ip() == link.peer.ip()
            && is_gone
            && last_request <= link.opened
            && self.scopes.iter().any(overlaps)
    }
}

impl Gateway {
    pub fn new(service: Handle, settings: ModbusSettings) -> Self {
        Self {
            service,
            settings,
            warnings: Throttle::default(),
            histories: Mutex::default(),
            sessions: Mutex::default(),
        }
    }

    pub fn history(&self, link: Link, scope: Scope) -> History {
        let histories = lock(&self.histories);
        let found = histories
            .iter()
            .find(|(key, _)| *key == (link.peer.ip(), scope));
        found
            .map(|(_, history)| history.clone())
            .unwrap_or_default()
    }

    pub fn remember(&self, link: Link, scope: Scope, change: impl FnOnce(&mut History)) {
        let (key, mut histories) = ((link.peer.ip(), scope), lock(&self.histories));
        let place = histories.iter().position(|(known, _)| *known == key);
        let mut entry = place
            .and_then(|place| histories.remove(place))
            .unwrap_or((key, History::default()));
        change(&mut entry.1);
        histories.truncate(REMEMBERED - 1);
        histories.push_front(entry);
    }

    pub fn new_session(&self, link: Link) -> Arc<Session> {
        let timeout = Duration::from_millis(self.settings.heartbeat_timeout_ms.into());
        let terms = Terms {
            lease: LEASE,
            heartbeat_timeout: Some(timeout).filter(|timeout| !timeout.is_zero()),
        };
        Arc::new(Session::new(
            Client::Modbus(link.peer),
            self.service.clone(),
            terms,
            link.opened,
        ))
    }

    fn resumable(sessions: &VecDeque<KeptSession>, link: Link, scope: Scope) -> Option<usize> {
        let others = || {
            sessions
                .iter()
                .enumerate()
                .filter(|(_, kept)| kept.link != link)
        };
        let same_port = others().find(|(_, kept)| kept.has_port_of(link));
        Some(
            same_port
                .or_else(|| others().find(|(_, kept)| kept.has_made_way_for(link, scope)))?
                .0,
        )
    }

    /// The client that a connection would go on as, if it wrote to this block now.
    pub fn resumable_client(&self, link: Link, scope: Scope) -> Option<Client> {
        let sessions = lock(&self.sessions);
        Some(
            sessions[Self::resumable(&sessions, link, scope)?]
                .session
                .client
                .clone(),
        )
    }

    /// Hands a connection the session that its PLC had before it reconnected, if there is one.
    pub fn resume(&self, link: Link, scope: Scope) -> Option<Arc<Session>> {
        let mut sessions = lock(&self.sessions);
        let place = Self::resumable(&sessions, link, scope)?;
        let kept = sessions.remove(place)?;
        let session = Arc::clone(&kept.session);
        sessions.retain(|own| own.link != link);
        sessions.push_front(KeptSession {
            link,
            is_open: true,
            ..kept
        });
        Some(session)
    }

    /// Keeps a session that has commanded `scope`, for a later connection to resume.
    pub fn keep(&self, link: Link, session: &Arc<Session>, scope: Scope) {
        let mut sessions = lock(&self.sessions);
        let place = sessions
            .iter()
            .position(|kept| Arc::ptr_eq(&kept.session, session));
        let earlier = place.and_then(|place| sessions.remove(place));
        let mut scopes = earlier.map(|kept| kept.scopes).unwrap_or_default();
        if !scopes.contains(&scope) {
            scopes.push(scope);
        }
        if sessions.len() >= REMEMBERED
            && let Some(oldest) = sessions.iter().rposition(|kept| !kept.is_open)
        {
            sessions.remove(oldest);
        }
        sessions.push_front(KeptSession {
            session: Arc::clone(session),
            scopes,
            link,
            is_open: true,
        });
    }

    /// Ends the leases of a connection that has closed, unless another has resumed its session.
    pub fn leave(&self, link: Link) {
        if let Some(kept) = lock(&self.sessions)
            .iter_mut()
            .find(|kept| kept.link == link)
        {
            kept.is_open = false;
            kept.session.release(Scope::Machine);
        }
    }
}

/// No code panics while it holds one of these locks.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
