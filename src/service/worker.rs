//! Threads for work that the service must not wait for.

use std::sync::mpsc::{SyncSender, sync_channel};

use super::{Inbox, Service};

/// How many tasks may wait for a worker.
const BACKLOG: usize = 4;

type Task = Box<dyn FnOnce(&Inbox) + Send>;

pub struct Worker(SyncSender<Task>);

impl Worker {
    pub fn spawn(name: &str, inbox: &Inbox) -> Result<Self, String> {
        let (sender, tasks) = sync_channel::<Task>(BACKLOG);
        let inbox = inbox.clone();
        spawn_thread(name, move || tasks.iter().for_each(|task| task(&inbox)))?;
        Ok(Self(sender))
    }

    /// Runs `work` on the worker and then `finish` on the service. Returns false, and runs
    /// neither, if the worker is behind or gone.
    #[must_use]
    pub fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
        finish: impl FnOnce(&mut Service, T) + Send + 'static,
    ) -> bool {
        let task = |inbox: &Inbox| {
            let result = work();
            inbox.post(|service| finish(service, result));
        };
        self.0.try_send(Box::new(task)).is_ok()
    }
}

pub fn spawn_thread(name: &str, body: impl FnOnce() + Send + 'static) -> Result<(), String> {
    match std::thread::Builder::new().name(name.into()).spawn(body) {
        Ok(_) => Ok(()),
        Err(error) => Err(format!("cannot start the {name} thread: {error}")),
    }
}
