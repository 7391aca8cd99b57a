//! The service's three lanes: stops first, then finished jobs, then all other requests.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, OnceLock};
use std::thread::Thread;
use std::time::Instant;

use crate::service::jobs::{Finished, Worker};
use crate::service::requests::{Receipt, Request};

/// The lanes' sending end. They need no bound, as the interfaces limit their open requests.
#[derive(Clone)]
pub struct Inbox {
    urgent: Sender<(Request, Receipt)>,
    ordinary: Sender<(Request, Receipt)>,
    finished: Sender<(Worker, Finished)>,
    posted: Arc<AtomicU64>,
    pub thread: Arc<OnceLock<Thread>>,
}

pub struct Lanes {
    pub urgent: Receiver<(Request, Receipt)>,
    pub ordinary: Receiver<(Request, Receipt)>,
    pub finished: Receiver<(Worker, Finished)>,
}

pub fn open() -> (Inbox, Lanes) {
    let (urgent, ordinary, finished) = (channel(), channel(), channel());
    let inbox = Inbox {
        urgent: urgent.0,
        ordinary: ordinary.0,
        finished: finished.0,
        posted: Arc::default(),
        thread: Arc::default(),
    };
    (
        inbox,
        Lanes {
            urgent: urgent.1,
            ordinary: ordinary.1,
            finished: finished.1,
        },
    )
}

impl Inbox {
    pub fn post(&self, request: Request, deadline_s: Option<f64>) {
        let receipt = Receipt {
            deadline_s,
            at: Instant::now(),
            sequence: self.posted.fetch_add(1, Ordering::SeqCst) + 1,
        };
        let lane = if request.is_urgent() {
            &self.urgent
        } else {
            &self.ordinary
        };
        let _ = lane.send((request, receipt));
        self.wake();
    }

    pub fn hand_in(&self, job: (Worker, Finished)) {
        let _ = self.finished.send(job);
        self.wake();
    }

    pub fn wake(&self) {
        if let Some(thread) = self.thread.get() {
            thread.unpark();
        }
    }
}
