//! The life of the process data: into OP, the cycle itself, and the stop at the end.

use std::pin::pin;

use arrayvec::ArrayVec;
use ethercrab::Command;

use super::acyclic::Acyclic;
use super::client::Client;
use super::exchange::{Answer, Exchange, LOST};
use super::segment::{Drive, Segment};
use crate::bus::coe::objects::{FOLLOWS_SYNC0, FOLLOWS_SYNC1, SYNC_TYPE};
use crate::bus::coe::sdo::optional;
use crate::bus::device_error::DeviceError;
use crate::bus::error::{BusError, guarded};
use crate::bus::settings::Settings;
use crate::bus::transport::link::{Link, LinkError, Master};
use crate::bus::transport::register::{self, AlStatus};
use crate::bus::transport::ticker::{MILLISECOND, poll_once};
use crate::motion::{Feedback, MAX_AXES, Miss, Outage, Outputs, Report, Tick};

// The control word and the status word of CiA 402.
const QUICK_STOP: u16 = 0x0002;
/// These status bits are all set while the drive powers the motor: when it is enabled, in a
/// quick stop, and reacting to a fault.
const POWERED: u16 = 0x0007;
const STATE_MASK: u16 = 0x006F;
const ENABLED: u16 = 0x0027;

const MIN_SETTLE_CYCLES: u64 = 8;

/// Process data that flow.
pub struct Operation<'s, 'a> {
    exchange: Exchange<'s, 'a>,
    client: &'s mut Client,
    master: Master<'s>,
    segment: &'s Segment<'s>,
    settings: &'s Settings,
    /// What was last sent to each axis, and what came of it.
    outputs: ArrayVec<Outputs, MAX_AXES>,
    answer: Answer,
}

impl<'s, 'a> Operation<'s, 'a> {
    pub fn start(
        link: &'s mut Link<'a>,
        client: &'s mut Client,
        master: Master<'s>,
        segment: &'s Segment<'s>,
        settings: &'s Settings,
    ) -> Result<Self, BusError> {
        Ok(Self {
            exchange: Exchange::start(link, master, segment)?,
            client,
            master,
            segment,
            settings,
            outputs: segment.axes.iter().map(|_| Outputs::default()).collect(),
            answer: LOST,
        })
    }

    /// Takes every member from SAFE-OP to OP, without ever pausing the process data.
    pub fn enter_op(&mut self) -> Result<(), BusError> {
        let (main, segment) = (self.master.main, self.segment);
        (self.settle()).map_err(|error| error.during("locking on to the drive's clock"))?;
        let request = async {
            for member in &segment.members {
                let control = Command::fpwr(member.address, register::AL_CONTROL);
                let written = control.send_receive::<u16>(main, AlStatus::OP.0).await;
                written.map_err(|error| member.label.blame(error))?;
            }
            Ok(())
        };
        (self
            .hold_during(request)
            .and_then(|()| self.hold_until_fresh()))
        .map_err(|error| error.during("going to OP"))?;
        (segment.drives.iter().try_for_each(|it| self.check_sync(it)))
            .and_then(|()| self.hold_until_fresh())
            .map_err(|error| error.during("checking the synchronisation"))
    }

    /// Many drives refuse OP until they have seen frames arrive in step with SYNC0.
    fn settle(&mut self) -> Result<(), BusError> {
        let settle_ns = u64::from(self.settings.bus.settle_ms) * MILLISECOND;
        let needed = (settle_ns / self.settings.bus.cycle_ns()).max(MIN_SETTLE_CYCLES);
        let deadline_ns = self.exchange.now_ns() + 2 * settle_ns + self.segment.state_timeout_ns;
        let mut in_step = 0;
        while in_step < needed {
            let pulse = self.exchange.pulse();
            self.hold(deadline_ns)?;
            in_step += u64::from(pulse > 0 && self.answer.pulse == Some(pulse - 1));
        }
        Ok(())
    }

    /// A drive may reach OP and still run on its own timer, which makes the motion rough.
    fn check_sync(&mut self, drive: &Drive) -> Result<(), BusError> {
        let label = &self.segment.members[drive.member].label;
        let read =
            async { optional(drive.mailbox.read(SYNC_TYPE).await).map_err(|it| label.blame(it)) };
        let warning = match self.hold_during(read)? {
            Some(FOLLOWS_SYNC0 | FOLLOWS_SYNC1) => return Ok(()),
            None => format!("it has no {SYNC_TYPE}, so whether it follows SYNC0 is unknown"),
            Some(0) if drive.has_fixed_sync_type => format!(
                "its {SYNC_TYPE} is read-only and stays 0, so whether it follows SYNC0 is unknown"
            ),
            Some(other) if drive.requires_sync => {
                return Err(label.blame(DeviceError::Unsynchronised(other)));
            }
            Some(other) => format!("{SYNC_TYPE} is {other}, so it does not follow SYNC0"),
        };
        self.client
            .report(Report::Warning(format!("{label}: {warning}")));
        Ok(())
    }

    /// Keeps cycling until `job` ends. Its commands and SDOs have deadlines of their own.
    fn hold_during<T>(
        &mut self,
        job: impl Future<Output = Result<T, BusError>>,
    ) -> Result<T, BusError> {
        let mut job = pin!(job);
        loop {
            match poll_once(job.as_mut()) {
                Some(result) => return result,
                None => self.hold(u64::MAX)?,
            }
        }
    }

    fn hold_until_fresh(&mut self) -> Result<(), BusError> {
        let deadline_ns = self.exchange.now_ns() + self.segment.state_timeout_ns;
        while self.answer.miss.is_some() || self.answer.not_in_op.is_some() {
            self.hold(deadline_ns)?;
        }
        Ok(())
    }

    /// One cycle with the drives switched off, and their targets where they stand.
    fn hold(&mut self, deadline_ns: u64) -> Result<(), BusError> {
        for (axis, outputs) in self.outputs.iter_mut().enumerate() {
            if let Some(inputs) = self.exchange.inputs(&self.answer, axis) {
                outputs.target_counts = inputs.position_counts;
            }
        }
        self.answer = self.exchange.cycle(&self.outputs);
        let now_ns = self.exchange.now_ns();
        let has_refused = self.answer.not_in_op.is_some_and(|(_, s)| s.has_error());
        if !self.client.attend(now_ns) {
            Err(LinkError::Cancelled.into())
        } else if has_refused || now_ns > deadline_ns {
            Err(self.diagnose())
        } else {
            Ok(())
        }
    }

    /// What is wrong with the latest answer.
    fn diagnose(&self) -> BusError {
        if let Some(member) = self.answer.silent {
            return self.segment.members[member]
                .label
                .blame(DeviceError::Silent);
        }
        let not_in_op =
            (self.answer.not_in_op).map(|(at, status)| (&self.segment.members[at].label, status));
        match (not_in_op, self.answer.miss) {
            (Some((label, status)), _) if status.has_error() => BusError::Flagged(label.position),
            (Some((label, status)), _) => label.blame(DeviceError::Slow {
                status,
                wanted: AlStatus::OP,
            }),
            (_, Some(Miss::WorkingCounter { expected, actual })) => {
                BusError::WorkingCounter { expected, actual }
            }
            _ => BusError::FramesLost,
        }
    }

    /// Steps the client every cycle until it finishes or the bus fails, and sees to it that
    /// the drives have had time to stop.
    pub fn run(&mut self) -> BusError {
        self.client.report(Report::Operational {
            description: self.segment.description.clone(),
            drives: self.segment.axes.iter().map(|axis| axis.facts).collect(),
        });
        let ending = guarded(|| self.stream());
        self.client.fail_transfer();
        let (outage, error) = match (ending, self.answer.not_in_op) {
            (Err(error), _) => (Outage::Silent, error),
            (Ok(outage), Some((member, status))) => (
                outage,
                BusError::LeftOp(self.segment.members[member].label.position, status),
            ),
            // Drives that are still there may not have been told to stop.
            (Ok(outage), None) if self.answer.pulse.is_some() => {
                (outage, self.diagnose().during("exchanging process data"))
            }
            // `stream` has gone on sending for a whole quick stop, so there is no more to wait for.
            (Ok(outage), None) => {
                self.client.step_down(self.exchange.now_ns(), outage);
                return self.diagnose().during("exchanging process data");
            }
        };
        self.client.step_down(self.exchange.now_ns(), outage);
        self.stop_drives();
        error
    }

    /// The real-time loop. Returns the outage that ended it.
    fn stream(&mut self) -> Result<Outage, BusError> {
        let acyclic = Acyclic::new(self.segment);
        let mut mailboxes = pin!(acyclic.serve());
        // When only the replies are lost the drives still obey, so they get a whole quick stop.
        let patience =
            u64::from(self.settings.bus.max_lost_frames) + self.settings.quick_stop_cycles();
        let mut misses = 0;
        let first_sampled = self.answer.pulse.unwrap_or(0);
        let first_cycle = self.client.cycle_at(self.exchange.now_ns());
        let cycle_of = |pulse: i64| first_cycle.saturating_add_signed(pulse - first_sampled);
        let mut ticks = ArrayVec::<Tick, MAX_AXES>::new();
        loop {
            let answer = self.answer;
            if let Some((_, AlStatus(al_status))) = answer.not_in_op {
                return Ok(Outage::LeftOp { al_status });
            }
            let sampled = answer.pulse.filter(|_| answer.miss.is_none());
            misses = sampled.map_or(misses + 1, |_| 0);
            if misses > patience + 1 {
                return Ok(Outage::Silent);
            }
            let cycle = cycle_of(self.exchange.pulse());
            ticks.clear();
            for axis in 0..self.outputs.len() {
                let feedback = match sampled.zip(self.exchange.inputs(&answer, axis)) {
                    Some((pulse, inputs)) => Feedback::Fresh {
                        cycle: cycle_of(pulse),
                        inputs: acyclic.complete(axis, inputs),
                    },
                    None => Feedback::Missed(answer.miss.unwrap_or(Miss::Lost)),
                };
                ticks.push(Tick { cycle, feedback });
            }
            let (now_ns, timing) = (self.exchange.now_ns(), self.exchange.timing());
            // A client that panics may leave its outputs half written.
            let mut outputs = self.outputs.clone();
            if !self.client.step(now_ns, &ticks, timing, &mut outputs) {
                return Err(LinkError::Cancelled.into());
            }
            self.outputs = outputs;
            acyclic.attend(self.client, &self.outputs, answer.mail);
            poll_once(mailboxes.as_mut());
            self.answer = self.exchange.cycle(&self.outputs);
            if self.client.is_finished() {
                return Err(LinkError::Cancelled.into());
            }
        }
    }

    /// Commands a quick stop until every motor is off, or for as long as a quick stop can take.
    /// A reset any sooner could let a moving slider coast.
    fn stop_drives(&mut self) {
        for outputs in &mut self.outputs {
            outputs.control_word = QUICK_STOP;
            (outputs.velocity_offset, outputs.force_offset) = (0, 0);
        }
        for _ in 0..self.settings.quick_stop_cycles() {
            self.answer = self.exchange.cycle(&self.outputs);
            self.client.attend(self.exchange.now_ns());
            let mut are_off = true;
            for (axis, outputs) in self.outputs.iter_mut().enumerate() {
                let inputs = self.exchange.inputs(&self.answer, axis);
                are_off &= inputs.is_some_and(|it| it.status_word & POWERED != POWERED);
                if let Some(inputs) = inputs.filter(|it| it.status_word & STATE_MASK != ENABLED) {
                    outputs.target_counts = inputs.position_counts;
                }
            }
            if are_off {
                return;
            }
        }
    }
}
