//! The life of the process data: into OP, the cycle itself, and the stop at the end.

use std::pin::pin;

use ethercrab::{Command, SubDevicePdi};

use super::client::Client;
use super::exchange::{Answer, Exchange, poll_once};
use super::mailbox::SlowObjects;
use super::segment::MAX_PROCESS_BYTES;
use super::segment::Segment;
use crate::bus::coe::objects::SYNC_TYPE;
use crate::bus::coe::sdo::{Dictionary, optional};
use crate::bus::error::{BusError, guarded};
use crate::bus::settings::Settings;
use crate::bus::transport::link::LinkError;
use crate::bus::transport::link::{Link, Master, STATE_TIMEOUT_NS};
use crate::bus::transport::register::{self, AlStatus};
use crate::bus::transport::ticker::MILLISECOND;
use crate::motion::Report;
use crate::motion::{Feedback, Miss, Outage, Outputs, Tick};

const QUICK_STOP: u16 = 0x0002;
/// These status bits are all set while the drive powers the motor: when it is enabled, in a
/// quick stop, and reacting to a fault.
const POWERED: u16 = 0x0007;
const STATE_MASK: u16 = 0x006F;
const ENABLED: u16 = 0x0027;
const MIN_SETTLE_CYCLES: u64 = 8;

type Drive<'a> = Dictionary<'a, SubDevicePdi<'a, MAX_PROCESS_BYTES, ethercrab::DefaultLock>>;

/// Process data that flow.
pub struct Operation<'s, 'a> {
    exchange: Exchange<'s, 'a>,
    client: &'s mut Client,
    master: Master<'s>,
    segment: &'s Segment,
    settings: &'s Settings,
    /// What was last sent, and what came of it.
    outputs: Outputs,
    answer: Answer,
}

impl<'s, 'a> Operation<'s, 'a> {
    pub fn start(
        link: &'s mut Link<'a>,
        client: &'s mut Client,
        master: Master<'s>,
        segment: &'s Segment,
        settings: &'s Settings,
    ) -> Self {
        let mut exchange = Exchange::start(link, master, segment, &settings.bus);
        let outputs = Outputs::default();
        Self {
            answer: exchange.cycle(&outputs),
            exchange,
            client,
            master,
            segment,
            settings,
            outputs,
        }
    }

    fn drive(&self) -> Result<Drive<'s>, BusError> {
        Ok(Dictionary {
            device: self
                .segment
                .group
                .subdevice(self.master.main, self.segment.drive)?,
            ticker: self.master.ticker,
        })
    }

    /// Takes every device from SAFE-OP to OP, without ever pausing the process data.
    pub fn enter_op(&mut self) -> Result<(), BusError> {
        let (main, segment) = (self.master.main, self.segment);
        self.settle()
            .map_err(|problem| problem.during("locking on to the drive's clock"))?;
        let request = async {
            for device in segment.group.iter(main) {
                let control = Command::fpwr(device.configured_address(), register::AL_CONTROL);
                control.send_receive::<u16>(main, AlStatus::OP.0).await?;
            }
            Ok(())
        };
        self.hold_during(request)
            .and_then(|()| self.hold_until_fresh())
            .map_err(|problem| problem.during("going to OP"))?;
        self.check_sync()
            .and_then(|()| self.hold_until_fresh())
            .map_err(|problem| problem.during("checking the synchronisation"))
    }

    /// Many drives refuse OP until they have seen frames arrive in step with SYNC0.
    fn settle(&mut self) -> Result<(), BusError> {
        let settle_ns = u64::from(self.settings.bus.settle_ms) * MILLISECOND;
        let needed = (settle_ns / self.settings.bus.cycle_ns()).max(MIN_SETTLE_CYCLES);
        let deadline_ns = self.exchange.now_ns() + 2 * settle_ns + STATE_TIMEOUT_NS;
        let mut in_step = 0;
        while in_step < needed {
            let pulse = self.exchange.pulse();
            self.hold(deadline_ns)?;
            let sampled = self.answer.sample.map(|(sampled, _)| sampled);
            in_step += u64::from(pulse > 0 && sampled == Some(pulse - 1));
        }
        Ok(())
    }

    /// A drive may reach OP and still run on its own timer, which makes the motion rough.
    fn check_sync(&mut self) -> Result<(), BusError> {
        const SYNC0: u16 = 2;
        const SYNC1: u16 = 3;
        let drive = self.drive()?;
        let read = async { Ok(optional(drive.read::<u16>(SYNC_TYPE).await)?) };
        let warning = match self.hold_during(read)? {
            Some(SYNC0 | SYNC1) => return Ok(()),
            None => format!("the drive has no {SYNC_TYPE}, so it may not be following SYNC0"),
            Some(other) if self.settings.drive.require_sync => {
                return Err(BusError::Unsynchronised(other));
            }
            Some(other) => format!("{SYNC_TYPE} is {other}, so the drive does not follow SYNC0"),
        };
        self.client.report(Report::Warning(warning));
        Ok(())
    }

    fn hold_during<T>(
        &mut self,
        job: impl Future<Output = Result<T, BusError>>,
    ) -> Result<T, BusError> {
        let deadline_ns = self.exchange.now_ns() + STATE_TIMEOUT_NS;
        let mut job = pin!(job);
        loop {
            match poll_once(job.as_mut()) {
                Some(result) => return result,
                None => self.hold(deadline_ns)?,
            }
        }
    }

    fn hold_until_fresh(&mut self) -> Result<(), BusError> {
        let deadline_ns = self.exchange.now_ns() + STATE_TIMEOUT_NS;
        while self.answer.miss.is_some() || self.answer.straggler.is_some() {
            self.hold(deadline_ns)?;
        }
        Ok(())
    }

    /// One cycle with the drive switched off, and its target where it stands.
    fn hold(&mut self, deadline_ns: u64) -> Result<(), BusError> {
        if let Some((_, inputs)) = self.answer.sample {
            self.outputs.target_counts = inputs.position_counts;
        }
        self.answer = self.exchange.cycle(&self.outputs);
        let now_ns = self.exchange.now_ns();
        let has_refused = self.answer.straggler.is_some_and(|(_, s)| s.has_error());
        if !self.client.attend(now_ns) {
            Err(BusError::Link(LinkError::Cancelled))
        } else if has_refused || now_ns > deadline_ns {
            Err(self.shortcoming())
        } else {
            Ok(())
        }
    }

    /// What is wrong with the latest answer.
    fn shortcoming(&self) -> BusError {
        match (self.answer.straggler, self.answer.miss) {
            (Some((position, status)), _) if status.has_error() => BusError::Flagged(position),
            (_, Some(Miss::WorkingCounter { expected, actual })) => {
                BusError::WorkingCounter { expected, actual }
            }
            (Some((position, status)), None) => BusError::NotInOp(position, status),
            _ => BusError::FramesLost,
        }
    }

    /// Steps the client every cycle until it finishes or the bus fails, and sees to it that
    /// the drive has had time to stop.
    pub fn run(&mut self) -> BusError {
        let description = self.segment.description.clone();
        self.client.report(Report::Operational {
            description,
            drives: vec![Default::default()],
        });
        let (outage, problem) = match (guarded(|| self.stream()), self.answer.straggler) {
            (Err(problem), _) => (Outage::Silent, problem),
            (Ok(outage), Some((position, status))) => (outage, BusError::LeftOp(position, status)),
            // The frames that went unanswered have lasted a quick stop already.
            (Ok(outage), None) => {
                self.client.step_down(self.exchange.now_ns(), outage);
                return self.shortcoming().during("exchanging process data");
            }
        };
        self.client.step_down(self.exchange.now_ns(), outage);
        self.stop_drive();
        problem
    }

    /// The real-time loop. Returns the outage that ended it.
    fn stream(&mut self) -> Result<Outage, BusError> {
        let drive = self.drive()?;
        let slow = SlowObjects::new(self.segment.image.unmapped());
        let mut mailbox = pin!(slow.serve(&drive));
        // When only the replies are lost the drive still obeys, so it gets its whole quick stop.
        let patience =
            u64::from(self.settings.bus.max_lost_frames) + self.settings.quick_stop_cycles();
        let mut misses = 0;
        let first_sampled = self.answer.sample.map_or(0, |(pulse, _)| pulse);
        let first_cycle = self.client.cycle_at(self.exchange.now_ns());
        let cycle_of = |pulse: i64| first_cycle.saturating_add_signed(pulse - first_sampled);
        loop {
            if let Some((_, AlStatus(al_status))) = self.answer.straggler {
                return Ok(Outage::LeftOp { al_status });
            }
            let feedback = match (self.answer.miss, self.answer.sample) {
                (None, Some((pulse, inputs))) => {
                    misses = 0;
                    Feedback::Fresh {
                        cycle: cycle_of(pulse),
                        inputs: slow.complete(inputs),
                    }
                }
                _ if misses > patience => return Ok(Outage::Silent),
                (miss, _) => {
                    misses += 1;
                    Feedback::Missed(miss.unwrap_or(Miss::Lost))
                }
            };
            let tick = Tick {
                cycle: cycle_of(self.exchange.pulse()),
                feedback,
            };
            let (now_ns, timing) = (self.exchange.now_ns(), self.exchange.timing());
            self.outputs = self
                .client
                .step(now_ns, tick, timing)
                .ok_or(BusError::Link(LinkError::Cancelled))?;
            slow.note(&self.outputs);
            poll_once(mailbox.as_mut());
            self.answer = self.exchange.cycle(&self.outputs);
            if self.client.is_finished() {
                return Err(BusError::Link(LinkError::Cancelled));
            }
        }
    }

    /// Commands a quick stop until the motor is off, or for as long as a quick stop can take.
    /// A reset any sooner could let a moving slider coast.
    fn stop_drive(&mut self) {
        self.outputs.control_word = QUICK_STOP;
        (self.outputs.velocity_offset, self.outputs.force_offset) = (0, 0);
        for _ in 0..self.settings.quick_stop_cycles() {
            self.answer = self.exchange.cycle(&self.outputs);
            self.client.attend(self.exchange.now_ns());
            match self.answer.sample {
                Some((_, inputs)) if inputs.status_word & POWERED != POWERED => return,
                Some((_, inputs)) if inputs.status_word & STATE_MASK != ENABLED => {
                    self.outputs.target_counts = inputs.position_counts;
                }
                _ => {}
            }
        }
    }
}
