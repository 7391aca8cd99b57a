//! A client as both interfaces know it: who it is, its lease on control, and its heartbeat.
//!
//! The service keeps the deadlines, one set for each axis, and stops what a silent client has
//! started. A session only moves them on.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::service::{Client, Error, Handle, Lease, MachineStatus, Scope};

#[derive(Clone, Copy)]
pub struct Terms {
    /// How long the client keeps an idle axis after its last request.
    pub lease: Duration,
    /// How long its heartbeat may stand still.
    pub heartbeat_timeout: Option<Duration>,
}

pub struct Session {
    pub client: Client,
    service: Handle,
    terms: Terms,
    state: Mutex<State>,
}

struct State {
    last_request: Instant,
    last_beat: Instant,
    /// What it has commanded, and whether it still has a lease on that.
    commanded: Vec<(Scope, bool)>,
}

impl Session {
    pub fn new(client: Client, service: Handle, terms: Terms, opened: Instant) -> Self {
        let state = State {
            last_request: opened,
            last_beat: opened,
            commanded: Vec::new(),
        };
        Self {
            client,
            service,
            terms,
            state: Mutex::new(state),
        }
    }

    /// No code panics while it holds this lock.
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn lease(&self, state: &State, is_leased: bool) -> Lease {
        Lease {
            until: is_leased.then(|| state.last_request + self.terms.lease),
            heartbeat_due: self
                .terms
                .heartbeat_timeout
                .map(|timeout| state.last_beat + timeout),
        }
    }

    fn has_lapsed(&self, state: &State) -> bool {
        self.lease(state, false)
            .heartbeat_due
            .is_some_and(|due| due <= Instant::now())
    }

    /// Makes a change, and tells the service the deadlines that follow from it.
    fn update(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.state();
        // What has run out is not revived by a late sign of life, only by a new command.
        if self.has_lapsed(&state) {
            state.commanded.clear();
        } else if state.last_request.elapsed() > self.terms.lease {
            state
                .commanded
                .iter_mut()
                .for_each(|(_, is_leased)| *is_leased = false);
        }
        change(&mut state);
        for &(scope, is_leased) in &state.commanded {
            self.service
                .renew_control(self.client.clone(), scope, self.lease(&state, is_leased));
        }
    }

    /// Takes control without a command, unless another client has it.
    pub async fn claim(&self, scope: Scope) -> Result<MachineStatus, Error> {
        let lease = self.lease(&self.state(), true);
        self.service
            .claim_control(self.client.clone(), scope, lease)
            .await
    }

    pub fn note_request(&self) {
        self.update(|state| state.last_request = Instant::now());
    }

    pub fn note_beat(&self, at: Instant) {
        self.update(|state| state.last_beat = state.last_beat.max(at));
    }

    /// Call this once a command that takes control has been accepted.
    pub fn note_command(&self, scope: Scope) {
        self.update(|state| {
            state.commanded.retain(|(known, _)| *known != scope);
            state.commanded.push((scope, true));
        });
    }

    /// Gives up the leases within `scope`. The heartbeat is watched for as long as its moves last.
    pub fn release(&self, scope: Scope) {
        self.update(|state| {
            for (held, is_leased) in &mut state.commanded {
                *is_leased &= scope != Scope::Machine && scope != *held;
            }
        });
    }

    pub fn is_silent(&self) -> bool {
        self.has_lapsed(&self.state())
    }

    pub fn has_lease(&self) -> bool {
        self.state()
            .commanded
            .iter()
            .any(|&(_, is_leased)| is_leased)
    }

    pub fn last_request(&self) -> Instant {
        self.state().last_request
    }
}
