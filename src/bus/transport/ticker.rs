//! Timers on the wire's clock, for futures that the link or the cycle polls over and over.

use std::cell::Cell;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use smol::future::poll_fn;

pub const MILLISECOND: u64 = 1_000_000;
pub const SECOND: u64 = 1000 * MILLISECOND;

/// Polls a future that makes progress only when frames come back or time passes.
pub fn poll_once<F: Future>(future: Pin<&mut F>) -> Option<F::Output> {
    match future.poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => None,
    }
}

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

    /// Pauses between two polls of a device that was asked at `since_ns`: the longer it takes,
    /// the rarer they get. False once `timeout_ns` have passed.
    pub async fn pause(&self, since_ns: u64, timeout_ns: u64) -> bool {
        let waited_ns = self.now_ns() - since_ns;
        self.sleep((waited_ns / 8).clamp(1, 20 * MILLISECOND)).await;
        waited_ns < timeout_ns
    }
}
