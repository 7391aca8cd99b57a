//! What the service's parts want done. They never touch each other, a thread or the disk.

use std::collections::VecDeque;

use super::jobs::Job;
use super::protocol::{Client, Error, Notification, Source};
use super::queue::{Ending, QueueEvent, RecordEvent, Ticket};
use crate::motion::{AxisSet, Command, Transfer};

pub type Effects = Vec<Effect>;

pub enum Effect {
    Command(Command),
    Transfer(Box<Transfer>),
    Job(Job),
    Notify(Notification),
    Queue(QueueEvent),
    Record(Ticket, RecordEvent),
    /// Plan a waiting move again, with each axis starting at its entry of these counts.
    Replan(Ticket, Vec<i64>),
    /// A move has left the queue.
    Ended(Box<Ending>),
    /// This client has commanded these axes, and so is in control of them.
    Commanded(AxisSet, Client),
    /// Whatever these axes were doing has been cut short, for this reason.
    Interrupted(AxisSet, Error),
    /// This axis's estimate has changed.
    Save(usize, Source),
}

/// The effects that leave the service, for the runtime to deliver.
#[derive(Default)]
pub struct Outbox {
    pub commands: VecDeque<Command>,
    pub transfer: Option<Transfer>,
    pub jobs: Vec<Job>,
    pub notifications: Vec<Notification>,
}
