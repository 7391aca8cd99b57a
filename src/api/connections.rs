//! Bounds the number of open connections without ever locking a client out.
//!
//! If a full server refused newcomers, idle connections could keep a stop from getting in. So a
//! newcomer always gets a place, and the connection that has been idle longest loses its own.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use rustix::net::sockopt;
use tokio::net::TcpStream;
use tokio::task::AbortHandle;

/// A peer that takes none of our data for this long is gone.
const WRITE_TIMEOUT_MS: u32 = 10_000;
/// A peer that has been silent for this long is asked whether it is still there.
const KEEPALIVE: Duration = Duration::from_secs(10);
/// The pause after a failed `accept`, which is most likely out of file descriptors.
pub const ACCEPT_RETRY: Duration = Duration::from_millis(10);

/// Orders all uses of all connections.
static USES: AtomicU64 = AtomicU64::new(0);

#[derive(Debug, Default)]
pub struct Usage {
    last_use: AtomicU64,
    holds: AtomicUsize,
}

/// While this lives, the connection is closed only if all others are held too.
pub struct Hold(Arc<Usage>);

impl Usage {
    pub fn touch(&self) {
        self.last_use
            .store(USES.fetch_add(1, Ordering::Relaxed), Ordering::Relaxed);
    }

    pub fn hold(self: &Arc<Self>) -> Hold {
        self.touch();
        self.holds.fetch_add(1, Ordering::Relaxed);
        Hold(Arc::clone(self))
    }

    fn worth(&self) -> (bool, u64) {
        (
            self.holds.load(Ordering::Relaxed) > 0,
            self.last_use.load(Ordering::Relaxed),
        )
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.0.touch();
        self.0.holds.fetch_sub(1, Ordering::Relaxed);
    }
}

pub struct Connections {
    limit: usize,
    open: Mutex<Vec<(Arc<Usage>, AbortHandle)>>,
}

impl Connections {
    pub fn new(limit: usize) -> Self {
        Self {
            limit,
            open: Mutex::default(),
        }
    }

    /// Runs `connection` as a task, until it ends or has to make room.
    pub fn admit(&self, usage: Arc<Usage>, connection: impl Future<Output = ()> + Send + 'static) {
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        open.retain(|(_, task)| !task.is_finished());
        if open.len() >= self.limit
            && let Some(idlest) = (0..open.len()).min_by_key(|&index| open[index].0.worth())
        {
            open.swap_remove(idlest).1.abort();
        }
        usage.touch();
        open.push((usage, tokio::spawn(connection).abort_handle()));
    }
}

/// Sends answers at once, and gives up on a peer that does not read them or has lost its power.
pub fn tune(stream: &TcpStream) {
    // Failing here only means that the peer has already gone.
    let _ = stream.set_nodelay(true);
    let _ = sockopt::set_tcp_user_timeout(stream, WRITE_TIMEOUT_MS);
    let _ = sockopt::set_socket_keepalive(stream, true);
    let _ = sockopt::set_tcp_keepidle(stream, KEEPALIVE);
    let _ = sockopt::set_tcp_keepintvl(stream, KEEPALIVE);
}
