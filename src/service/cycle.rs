//! Joins the axis, on the real-time thread, to the service with two wait-free rings.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::Thread;
use std::time::{Duration, Instant};

use rtrb::{Consumer, Producer, RingBuffer};

use super::handle::Inbox;
use super::{BUSY_POLL, Code, Error};
use crate::motion::{
    Axis, Command, Event, Fault, Feedback, Miss, Outputs, Parameters, Snapshot, Tick,
};
use crate::motion::{Cyclic, Report, Timing};

const COMMAND_SLOTS: usize = 512;
/// Other commands leave this much of the ring to halts and stops.
const INTERRUPT_SLOTS: usize = 384;
/// Samples leave this much of the ring to events. Every event answers a command, or ends a
/// move, so however long the service stalls they cannot fill it.
const EVENT_SLOTS: usize = 8 * COMMAND_SLOTS;
const SAMPLE_SLOTS: usize = 4096;
/// How often a held virtual clock looks up, should nobody wake it.
const HELD_POLL: Duration = Duration::from_millis(20);

/// One cycle, as the service learns of it.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub axis: Snapshot,
    pub miss: Option<Miss>,
    /// How many cycles before this one the thread slept through.
    pub skipped_cycles: u64,
    pub timing: Timing,
}

enum Message {
    Event(Event, Instant),
    /// Closes a cycle: it follows that cycle's events.
    Sample(Sample),
}

/// What the threads share beside the rings.
#[derive(Default)]
pub struct Flags {
    /// Some thread has panicked.
    alarm: AtomicBool,
    finished: AtomicBool,
    /// Rises for as long as the real-time thread lives.
    beats: AtomicU64,
    /// The embedded drive's time stands still from this cycle on.
    hold_at_cycle: AtomicU64,
    held_thread: OnceLock<Thread>,
    panic_drill: AtomicBool,
}

impl Flags {
    pub fn raise_alarm(&self) {
        self.alarm.store(true, Ordering::Relaxed);
    }

    pub fn is_alarmed(&self) -> bool {
        self.alarm.load(Ordering::Relaxed)
    }

    /// Tells the real-time thread to take the bus down.
    pub fn finish(&self) {
        self.finished.store(true, Ordering::Relaxed);
        self.hold_at(u64::MAX);
    }

    pub fn is_finished(&self) -> bool {
        self.finished.load(Ordering::Relaxed)
    }

    pub fn beats(&self) -> u64 {
        self.beats.load(Ordering::Relaxed)
    }

    pub fn hold_at(&self, cycle: u64) {
        if self.hold_at_cycle.swap(cycle, Ordering::AcqRel) != cycle
            && let Some(thread) = self.held_thread.get()
        {
            thread.unpark();
        }
    }

    /// Nothing holds the clock after a panic, since the slider has to stop.
    pub fn is_held_at(&self, cycle: u64) -> bool {
        cycle >= self.hold_at_cycle.load(Ordering::Acquire)
            && !self.is_alarmed()
            && !self.panic_drill.load(Ordering::Relaxed)
    }

    pub fn drill_panic(&self) {
        self.panic_drill.store(true, Ordering::Relaxed);
    }
}

/// The real-time thread's end.
pub struct AxisRunner {
    axis: Box<Axis>,
    commands: Consumer<Command>,
    messages: Producer<Message>,
    flags: Arc<Flags>,
    inbox: Inbox,
    latest: Snapshot,
}

/// The service's end.
pub struct AxisLink {
    commands: Producer<Command>,
    messages: Consumer<Message>,
    pending_events: Vec<(Event, Instant)>,
    commands_sent: u64,
}

pub fn connect(parameters: Parameters, flags: Arc<Flags>, inbox: Inbox) -> (AxisRunner, AxisLink) {
    let (command_producer, command_consumer) = RingBuffer::new(COMMAND_SLOTS);
    let (message_producer, message_consumer) = RingBuffer::new(EVENT_SLOTS + SAMPLE_SLOTS);

    let runner = AxisRunner {
        axis: Box::new(Axis::new(parameters)),
        commands: command_consumer,
        messages: message_producer,
        flags,
        inbox,
        latest: Snapshot::default(),
    };
    let link = AxisLink {
        commands: command_producer,
        messages: message_consumer,
        pending_events: Vec::new(),
        commands_sent: 0,
    };
    (runner, link)
}

impl Cyclic for AxisRunner {
    fn step(&mut self, ticks: &[Tick], timing: Timing, outputs: &mut [Outputs]) {
        let tick = ticks[0];
        self.flags.beats.fetch_add(1, Ordering::Relaxed);
        assert!(
            !self.flags.panic_drill.load(Ordering::Relaxed),
            "panic drill"
        );

        let mut had_events = false;
        let mut emit = |event| {
            had_events = true;
            let _ = self.messages.push(Message::Event(event, Instant::now()));
        };
        if self.flags.is_alarmed() {
            self.axis.fail(Fault::Internal, &mut emit);
        }
        let waiting = self.commands.slots();
        let commands = std::iter::from_fn(|| self.commands.pop().ok()).take(waiting);
        outputs[0] = self.axis.step(tick, commands, &mut emit);

        let before = std::mem::replace(&mut self.latest, self.axis.snapshot());
        if had_events || self.messages.slots() > EVENT_SLOTS {
            let miss = match tick.feedback {
                Feedback::Missed(miss) => Some(miss),
                _ => None,
            };
            let skipped_cycles = if before.cycling {
                tick.cycle.saturating_sub(before.cycle + 1)
            } else {
                0
            };
            let sample = Sample {
                axis: self.latest,
                miss,
                skipped_cycles,
                timing,
            };
            let _ = self.messages.push(Message::Sample(sample));
        }
    }

    fn may_advance(&mut self) -> bool {
        let has_room = self.messages.slots() > EVENT_SLOTS || self.messages.is_abandoned();
        if has_room && !self.flags.is_held_at(self.latest.cycle) {
            return true;
        }
        self.flags.beats.fetch_add(1, Ordering::Relaxed);
        self.flags.held_thread.get_or_init(std::thread::current);
        self.inbox.wake();
        std::thread::park_timeout(if has_room { HELD_POLL } else { BUSY_POLL });
        false
    }

    fn finished(&self) -> bool {
        self.flags.is_finished()
    }

    fn report(&mut self, report: Report) {
        self.inbox
            .post(move |service| service.telemetry.note_bus_report(report));
    }
}

impl AxisLink {
    /// Sends a command, and returns the count that `commands_handled` reaches with it.
    pub fn send(&mut self, command: Command) -> Result<u64, Error> {
        let reserve = if matches!(command, Command::Interrupt(_)) {
            0
        } else {
            INTERRUPT_SLOTS
        };
        if self.commands.slots() <= reserve || self.commands.push(command).is_err() {
            return Err(Code::Overloaded.because("the cycle thread has too many commands waiting"));
        }
        self.commands_sent += 1;
        Ok(self.commands_sent)
    }

    pub fn commands_in_flight(&self, axis: &Snapshot) -> u64 {
        self.commands_sent.saturating_sub(axis.commands_handled)
    }

    /// The next whole cycle, with its events and the times at which they happened.
    pub fn receive(&mut self) -> Option<(Sample, Vec<(Event, Instant)>)> {
        loop {
            match self.messages.pop().ok()? {
                Message::Event(event, at) => self.pending_events.push((event, at)),
                Message::Sample(sample) => {
                    return Some((sample, std::mem::take(&mut self.pending_events)));
                }
            }
        }
    }

    /// Whether the real-time thread has ended, and all that it said has been received.
    pub fn is_broken(&self) -> bool {
        self.messages.is_abandoned() && self.messages.is_empty()
    }
}
