//! The application layer's state machine, and all that it checks (ETG.1000.6, section 6.4).

use super::al::{AlState, Refusal};
use super::chip::{AL_CONTROL, AL_STATUS, AL_STATUS_CODE};
use super::firmware::Device;
use super::object::key;
use crate::bus::description::{Direction, SyncManagerKind};

/// A synchronised drive enters OP after this many SYNC0 pulses in a row with a frame each.
const PULSES_TO_LOCK: u32 = 3;
/// How long a request for OP waits for process data.
const OP_TIMEOUT_NS: u64 = 2_000_000_000;
const ERROR_FLAG: u16 = 0x10;

impl Device {
    /// Acts on a write to AL control.
    pub(super) fn change_state(&mut self, now_ns: u64) {
        let control = self.chip.word(AL_CONTROL);
        let steps_down = control & 0x0F < self.status.state as u16;
        if self.status.refusal.is_some() && control & ERROR_FLAG == 0 && !steps_down {
            return;
        }
        if control & ERROR_FLAG != 0 || control & 0x0F == AlState::Init as u16 {
            self.status.refusal = None;
        }
        let waiting_since_ns = self.status.op_requested_ns.take();
        match self.try_transition(control & 0x0F) {
            Ok(AlState::Op) if self.status.state == AlState::SafeOp => {
                self.status.op_requested_ns = waiting_since_ns.or(Some(now_ns));
                self.enter(AlState::SafeOp);
            }
            Ok(state) => self.enter(state),
            Err(refusal) => self.refuse(refusal),
        }
    }

    fn try_transition(&mut self, requested: u16) -> Result<AlState, Refusal> {
        use AlState::{Init, Op, PreOp, SafeOp};
        let to = match requested {
            1 => Init,
            2 => PreOp,
            3 => return Err(Refusal::NoBootstrap),
            4 => SafeOp,
            8 => Op,
            _ => return Err(Refusal::UnknownState),
        };
        match (self.status.state, to) {
            (Init, PreOp) => self.check_mailboxes()?,
            (PreOp, SafeOp) => {
                self.adopt_mapping()?;
                self.demands.check_written(&self.dictionary)?;
                self.adopt_synchronisation()?;
                self.status.last_outputs_ns = None;
                self.status.fed_pulses = 0;
            }
            // Some MainDevices start SYNC0 only in SAFE-OP.
            (SafeOp, Op) => self.adopt_synchronisation()?,
            (from, to) if to <= from => {}
            _ => return Err(Refusal::InvalidStateChange),
        }
        Ok(to)
    }

    /// Shows `state` in the registers, and opens the sync managers that belong to it.
    pub(super) fn enter(&mut self, state: AlState) {
        self.status.state = state;
        let refusal = self.status.refusal;
        let flag = if refusal.is_some() { ERROR_FLAG } else { 0 };
        self.chip.set_word(AL_STATUS, state as u16 | flag);
        (self.chip).set_word(AL_STATUS_CODE, refusal.map_or(0, |code| code as u16));
        for (index, manager) in self.description.sync_managers.iter().enumerate() {
            let open = match manager.kind {
                SyncManagerKind::MailboxOut | SyncManagerKind::MailboxIn => state >= AlState::PreOp,
                SyncManagerKind::Inputs => state >= AlState::SafeOp,
                SyncManagerKind::Outputs => state >= AlState::SafeOp && refusal.is_none(),
                SyncManagerKind::Unused => false,
            };
            self.chip.set_locked(index, !open);
            if !open {
                self.chip.set_mailbox_full(index, false);
            }
        }
        if state == AlState::Init {
            self.mailbox.restart();
        }
        if state < AlState::SafeOp {
            self.status.synchronised = false;
        }
    }

    pub(super) fn refuse(&mut self, refusal: Refusal) {
        self.status.refusal = Some(refusal);
        self.status.op_requested_ns = None;
        self.enter(match self.status.state {
            AlState::Op => AlState::SafeOp,
            state => state,
        });
    }

    /// Runs the timeouts: the watchdog in OP, and the wait for process data before it.
    pub fn watch(&mut self, now_ns: u64) {
        if self.status.state == AlState::Op {
            if let Err(refusal) = self.check_traffic(now_ns) {
                self.refuse(match refusal {
                    Refusal::NoValidOutputs => Refusal::Watchdog,
                    _ => Refusal::PulsesStopped,
                });
            }
        } else if let Some(requested_ns) = self.status.op_requested_ns
            && let Some(waited_ns) = (now_ns - requested_ns).checked_sub(self.demands.op_delay_ns)
        {
            match self.check_traffic(now_ns).and(self.check_lock()) {
                Ok(()) => {
                    self.status.op_requested_ns = None;
                    self.enter(AlState::Op);
                }
                Err(refusal) if waited_ns > OP_TIMEOUT_NS => self.refuse(refusal),
                Err(_) => {}
            }
        }
    }

    fn check_traffic(&self, now_ns: u64) -> Result<(), Refusal> {
        let is_recent = |at_ns: Option<u64>, limit_ns: Option<u64>| {
            at_ns.is_some_and(|at_ns| limit_ns.is_none_or(|limit_ns| now_ns - at_ns <= limit_ns))
        };
        let has_outputs =
            (self.layouts.iter()).any(|it| it.direction == Direction::Outputs && it.bytes > 0);
        if has_outputs && !is_recent(self.status.last_outputs_ns, self.chip.watchdog_ns()) {
            return Err(Refusal::NoValidOutputs);
        }
        let two_periods_ns = 2 * self.sync_period_ns().unwrap_or(0);
        if self.status.synchronised && !is_recent(self.status.last_pulse_ns, Some(two_periods_ns)) {
            return Err(Refusal::NoPulses);
        }
        Ok(())
    }

    fn check_lock(&self) -> Result<(), Refusal> {
        let locked = !self.status.synchronised || self.status.fed_pulses >= PULSES_TO_LOCK;
        locked.then_some(()).ok_or(Refusal::SynchronisationError)
    }

    /// Whether a sync manager is set up as the description says, for `bytes` of data.
    fn is_set_up(&self, index: usize, bytes: usize) -> bool {
        use SyncManagerKind::{MailboxIn, MailboxOut, Outputs};
        let (wanted, manager) = (
            self.description.sync_managers[index],
            self.chip.sync_manager(index),
        );
        if bytes == 0 {
            return !manager.enabled || manager.area.is_empty();
        }
        let start = usize::from(wanted.start);
        manager.enabled
            && manager.area == (start..start + bytes)
            && self.chip.holds(&manager.area)
            && manager.is_mailbox() == matches!(wanted.kind, MailboxOut | MailboxIn)
            && manager.is_output() == matches!(wanted.kind, MailboxOut | Outputs)
    }

    fn check_mailboxes(&self) -> Result<(), Refusal> {
        let is_valid = [SyncManagerKind::MailboxOut, SyncManagerKind::MailboxIn]
            .into_iter()
            .filter_map(|kind| self.description.sync_manager(kind))
            .all(|(index, wanted)| self.is_set_up(index.into(), wanted.default_bytes.into()));
        is_valid.then_some(()).ok_or(Refusal::InvalidMailbox)
    }

    fn adopt_mapping(&mut self) -> Result<(), Refusal> {
        for (direction, refusal) in [
            (Direction::Outputs, Refusal::InvalidOutputMapping),
            (Direction::Inputs, Refusal::InvalidInputMapping),
        ] {
            let mut layouts = self
                .layouts
                .iter_mut()
                .filter(|it| it.direction == direction);
            let is_valid = layouts.all(|layout| layout.adopt(&self.dictionary))
                && self.accepts_pdos(direction)
                && self.carries_an_axis(direction);
            is_valid.then_some(()).ok_or(refusal)?;
        }
        for layout in &self.layouts {
            let max_bytes = self.description.sync_managers[layout.sync_manager].max_bytes;
            let fits = max_bytes.is_none_or(|max| max == 0 || layout.bytes <= max.into());
            if !fits || !self.is_set_up(layout.sync_manager, layout.bytes) {
                return Err(match layout.direction {
                    Direction::Outputs => Refusal::InvalidOutputs,
                    Direction::Inputs => Refusal::InvalidInputs,
                });
            }
        }
        self.pack_inputs();
        Ok(())
    }

    /// Whether the assigned PDOs go together, and are of lengths that the device can handle.
    fn accepts_pdos(&self, direction: Direction) -> bool {
        let is_assigned = |index| {
            let mut assigned =
                (self.layouts.iter()).flat_map(|it| it.assigned_pdos(&self.dictionary));
            assigned.any(|assigned| assigned == index)
        };
        let mut pdos = self
            .description
            .pdos
            .iter()
            .filter(|pdo| pdo.direction == direction);
        pdos.all(|pdo| match is_assigned(pdo.index) {
            true => {
                let is_excluded =
                    (pdo.excludes.iter()).any(|&it| it != pdo.index && is_assigned(it));
                !is_excluded
                    && (pdo.fixed || self.demands.accepts_length(&self.dictionary, pdo.index))
            }
            false => !pdo.mandatory,
        })
    }

    /// A drive needs the control word, and the status word, of at least one axis.
    fn carries_an_axis(&self, direction: Direction) -> bool {
        let word = match direction {
            Direction::Outputs => key(0x6040, 0),
            Direction::Inputs => key(0x6041, 0),
        };
        let layouts = || self.layouts.iter().filter(|it| it.direction == direction);
        let axes = &self.dictionary.axes;
        axes.is_empty() || (axes.iter()).any(|axis| layouts().any(|it| it.carries(axis.key(word))))
    }

    fn adopt_synchronisation(&mut self) -> Result<(), Refusal> {
        if let Some(clock) = &self.chip.clock {
            self.status.synchronised = self.demands.synchronise(clock, &mut self.dictionary)?;
        }
        Ok(())
    }
}
