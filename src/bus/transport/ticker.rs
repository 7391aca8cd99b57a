//! Timers on the wire's clock, for futures that the link or the cycle polls over and over.

use std::cell::Cell;
use std::task::Poll;

use smol::future::{FutureExt, poll_fn};

pub const MILLISECOND: u64 = 1_000_000;
pub const SECOND: u64 = 1000 * MILLISECOND;

/// The wire's time as of the latest poll. Its timers need no reactor and take no lock.
#[derive(Debug, Default)]
pub struct Ticker(Cell<u64>);

impl Ticker {
    pub fn set(&self, now_ns: u64) {
        self.0.set(now_ns);
    }

    pub fn now_ns(&self) -> u64 {
        self.0.get()
    }

    pub async fn sleep(&self, duration_ns: u64) {
        let until_ns = self.now_ns() + duration_ns;
        poll_fn(|_| match self.now_ns() >= until_ns {
            true => Poll::Ready(()),
            false => Poll::Pending,
        })
        .await;
    }

    /// The result of `job`, unless it takes longer than `duration_ns`.
    pub async fn within<T>(&self, duration_ns: u64, job: impl Future<Output = T>) -> Option<T> {
        let timeout = async {
            self.sleep(duration_ns).await;
            None
        };
        async { Some(job.await) }.or(timeout).await
    }
}
