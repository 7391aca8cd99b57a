//! The way back to whoever asked.

use tokio::sync::oneshot;

use super::error::{Code, Error};

pub type Reply<T> = oneshot::Sender<Result<T, Error>>;

/// The answer to a request that the service has taken on.
pub struct Pending<T>(oneshot::Receiver<Result<T, Error>>);

impl<T> Pending<T> {
    pub fn new() -> (Reply<T>, Self) {
        let (reply, answer) = oneshot::channel();
        (reply, Self(answer))
    }

    pub async fn outcome(self) -> Result<T, Error> {
        self.0
            .await
            .unwrap_or_else(|_| Err(Code::Internal.because("the service dropped the request")))
    }

    /// The answer, if it has come.
    #[cfg(test)]
    pub fn peek(&mut self) -> Option<Result<T, Error>> {
        self.0.try_recv().ok()
    }
}
