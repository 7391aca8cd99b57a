//! Joins the axes, on the real-time thread, to the service with wait-free rings.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rtrb::{Consumer, Producer, RingBuffer};

use super::flags::Flags;
use super::inbox::Inbox;
use crate::motion::{
    Command, Cyclic, Event, Fault, Feedback, Group, MAX_AXES, Notice, Outputs, Parameters, Report,
    Snapshot, Tick, Timing, Transfer, TransferError,
};
use crate::service::cycle::{Cycle, CycleInfo};
use crate::service::effects::Outbox;
use crate::service::requests::Request;

/// The real-time thread never signals, so the service looks at its ring this often.
pub const BUSY_POLL: Duration = Duration::from_micros(250);
/// How often a held virtual clock looks up, should nobody wake it.
const HELD_POLL: Duration = Duration::from_millis(20);
/// How many commands the real-time thread may have waiting.
const COMMAND_SLOTS: usize = 512;
/// How many cycles the service may fall behind before it loses some.
const BACKLOG_CYCLES: usize = 2048;

enum Message {
    Event(Event, Instant),
    Notice(Notice),
    Axis(Snapshot),
    /// Closes a cycle: it follows that cycle's events and axes.
    Cycle(CycleInfo),
}

/// The real-time thread's end.
pub struct Runner {
    group: Box<Group>,
    commands: Consumer<Command>,
    transfers: Consumer<Transfer>,
    messages: Producer<Message>,
    /// Plain cycles leave this much of the ring to those with events. Every event answers a
    /// command or ends a move, so however long the service stalls they cannot fill it.
    reserved_slots: usize,
    flags: Arc<Flags>,
    inbox: Inbox,
    commands_handled: u64,
    /// The last step's cycle, and whether process data flowed in it.
    last: (u64, bool),
}

/// The service's end.
pub struct Link {
    commands: Producer<Command>,
    transfers: Producer<Transfer>,
    messages: Consumer<Message>,
    cycle: Cycle,
    is_cycle_whole: bool,
}

pub fn connect(parameters: &[Parameters], flags: Arc<Flags>, inbox: Inbox) -> (Runner, Link) {
    let cycle_slots = parameters.len() + 1;
    let moves: usize = parameters
        .iter()
        .map(|axis| axis.max_queued_moves + 2 * MAX_AXES)
        .sum();
    let reserved_slots = (COMMAND_SLOTS + 2 * moves) * (cycle_slots + 1);
    let (commands, transfers) = (RingBuffer::new(COMMAND_SLOTS), RingBuffer::new(1));
    let messages = RingBuffer::new(reserved_slots + BACKLOG_CYCLES * cycle_slots);
    let runner = Runner {
        group: Box::new(Group::new(parameters)),
        commands: commands.1,
        transfers: transfers.1,
        messages: messages.0,
        reserved_slots,
        flags,
        inbox,
        commands_handled: 0,
        last: (0, false),
    };
    let link = Link {
        commands: commands.0,
        transfers: transfers.0,
        messages: messages.1,
        cycle: Cycle::default(),
        is_cycle_whole: false,
    };
    (runner, link)
}

impl Runner {
    fn has_room(&self) -> bool {
        self.messages.slots() > self.reserved_slots
    }
}

impl Cyclic for Runner {
    fn step(&mut self, ticks: &[Tick], timing: Timing, outputs: &mut [Outputs]) {
        self.flags.beat();
        assert!(!self.flags.is_panic_drilled(), "panic drill");
        let Some(&Tick { cycle, feedback }) = ticks.first() else {
            return;
        };
        if self.flags.is_alarmed() {
            self.group.fail(Fault::Internal);
        }
        let is_down = matches!(feedback, Feedback::Down(_));
        if is_down && self.transfers.pop().is_ok() {
            self.notice(Notice::Transferred(Err(TransferError::NoAnswer)));
        }

        let mut had_events = false;
        let waiting = self.commands.slots();
        let commands = std::iter::from_fn(|| self.commands.pop().ok()).take(waiting);
        self.group.step(ticks, commands, outputs, &mut |event| {
            had_events = true;
            let _ = self.messages.push(Message::Event(event, Instant::now()));
        });
        self.commands_handled += waiting as u64;

        let (last_cycle, was_cycling) = std::mem::replace(&mut self.last, (cycle, !is_down));
        if had_events || self.has_room() {
            for axis in 0..ticks.len() {
                let _ = self.messages.push(Message::Axis(self.group.snapshot(axis)));
            }
            let _ = self.messages.push(Message::Cycle(CycleInfo {
                cycle,
                commands_handled: self.commands_handled,
                miss: match feedback {
                    Feedback::Missed(miss) => Some(miss),
                    _ => None,
                },
                skipped_cycles: if was_cycling {
                    cycle.saturating_sub(last_cycle + 1)
                } else {
                    0
                },
                timing,
            }));
        }
    }

    fn may_advance(&mut self) -> bool {
        let has_room = self.has_room() || self.messages.is_abandoned();
        if has_room && !self.flags.is_held_at(self.last.0) {
            return true;
        }
        self.flags.beat();
        self.inbox.wake();
        self.flags
            .park(if has_room { HELD_POLL } else { BUSY_POLL });
        false
    }

    fn finished(&self) -> bool {
        self.flags.is_finished()
    }

    fn report(&mut self, report: Report) {
        self.inbox.post(Request::Bus(report), None);
    }

    fn next_transfer(&mut self) -> Option<Transfer> {
        self.transfers.pop().ok()
    }

    fn notice(&mut self, notice: Notice) {
        if self.has_room() || matches!(notice, Notice::Transferred(_)) {
            let _ = self.messages.push(Message::Notice(notice));
        }
    }
}

impl Link {
    /// Sends as many commands as there is room for. The rest stay in the outbox.
    pub fn send(&mut self, out: &mut Outbox) {
        for command in out
            .commands
            .drain(..self.commands.slots().min(out.commands.len()))
        {
            let _ = self.commands.push(command);
        }
        if let Some(transfer) = out.transfer.take() {
            let _ = self.transfers.push(transfer);
        }
    }

    /// The next whole cycle.
    pub fn receive(&mut self) -> Option<&mut Cycle> {
        if std::mem::take(&mut self.is_cycle_whole) {
            self.cycle.axes.clear();
        }
        loop {
            match self.messages.pop().ok()? {
                Message::Event(event, at) => self.cycle.events.push((event, at)),
                Message::Notice(notice) => self.cycle.notices.push(notice),
                Message::Axis(snapshot) => drop(self.cycle.axes.try_push(snapshot)),
                Message::Cycle(info) => {
                    (self.cycle.info, self.is_cycle_whole) = (info, true);
                    return Some(&mut self.cycle);
                }
            }
        }
    }

    /// Whether the real-time thread has ended, and all that it said has been received.
    pub fn is_broken(&self) -> bool {
        self.messages.is_abandoned() && self.messages.is_empty()
    }
}
