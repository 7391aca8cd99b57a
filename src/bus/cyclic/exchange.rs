//! One cycle on the wire: send the outputs, sleep until the next frame is due, judge the reply.
//!
//! The reply is picked up at the next wake-up, which is therefore its deadline. That takes one
//! wake-up a cycle, and the reply is not needed any sooner.

use std::time::Instant;

use ethercrab::{Command, Reads};

use super::clock::DriveClock;
use super::segment::Segment;
use crate::bus::coe::sdo::number;
use crate::bus::error::BusError;
use crate::bus::transport::frame::{Chain, Place};
use crate::bus::transport::link::{Lane, Link, Master};
use crate::bus::transport::register::{self, AlStatus};
use crate::motion::{Inputs, Miss, Outputs, Timing};

/// What came of one frame.
#[derive(Clone, Copy, Debug)]
pub struct Answer {
    /// The pulse that sampled the inputs, if there are any.
    pub pulse: Option<i64>,
    /// Why the inputs cannot be trusted, or the outputs may not have been taken.
    pub miss: Option<Miss>,
    /// A member that answered but is not in OP. One that flags an error goes first.
    pub not_in_op: Option<(usize, AlStatus)>,
    /// The first member that did not answer.
    pub silent: Option<usize>,
    /// A drive that has mail waiting.
    pub mail: Option<usize>,
    /// A bit for each member whose inputs are valid.
    valid: u32,
}

pub const LOST: Answer = Answer {
    pulse: None,
    miss: Some(Miss::Lost),
    not_in_op: None,
    silent: None,
    mail: None,
    valid: 0,
};

/// The frame of every cycle: the clock, one drive's mailbox status, the process data, and each
/// member's state.
struct CyclicFrame {
    chain: Chain,
    clock: Place,
    mailbox: Place,
    /// An LRD and an LWR, or the same LRW twice.
    inputs: Place,
    outputs: Place,
    states: Vec<Place>,
}

impl CyclicFrame {
    /// `None` if it would be too long.
    fn new(link: &mut Link, master: Master, segment: &Segment) -> Option<Self> {
        let (main, data, mut chain) = (master.main, &segment.process_data, Chain::default());
        let time = Command::frmw(segment.reference_clock, register::SYSTEM_TIME);
        let clock = chain.push(link.encode(time.receive::<u64>(main))?)?;
        let status = Command::fprd(0, register::MAILBOX_STATUS);
        let mailbox = chain.push(link.encode(status.receive::<u8>(main))?)?;
        let (inputs, outputs) = if data.uses_lrd_lwr {
            let read = Reads::Lrd { address: 0 }.wrap();
            let write = Command::lwr(data.input_bytes as u32);
            (
                chain.push(link.encode(read.receive_slice(main, data.input_bytes as u16))?)?,
                chain.push(link.encode(write.send(main, &data.resting_outputs[..]))?)?,
            )
        } else {
            let both = chain.push(link.encode(Command::lrw(0).send(main, &data.at_rest()[..]))?)?;
            (both, both)
        };
        let mut states = Vec::new();
        for member in &segment.members {
            let state = Command::fprd(member.address, register::AL_STATUS);
            states.push(chain.push(link.encode(state.receive::<u16>(main))?)?);
        }
        Some(Self {
            chain,
            clock,
            mailbox,
            inputs,
            outputs,
            states,
        })
    }
}

/// Exchanges process data in step with the drives' clock. Once started, it does not allocate.
pub struct Exchange<'s, 'a> {
    link: &'s mut Link<'a>,
    segment: &'s Segment<'s>,
    frame: CyclicFrame,
    clock: DriveClock,
    /// The pulse that will latch the next frame.
    pulse: i64,
    /// The drive whose mailbox the latest frame looked at.
    watched: usize,
    timing: Timing,
    cycle_start: Instant,
}

impl<'s, 'a> Exchange<'s, 'a> {
    /// Returns when the first frame is due.
    pub fn start(
        link: &'s mut Link<'a>,
        master: Master<'s>,
        segment: &'s Segment<'s>,
    ) -> Result<Self, BusError> {
        let frame = CyclicFrame::new(link, master, segment)
            .ok_or_else(|| BusError::FrameTooLong(segment.process_data.at_rest().len()))?;
        let mut exchange = Self {
            pulse: segment.clock.pulse_after(link.now_ns()),
            link,
            segment,
            frame,
            clock: segment.clock.clone(),
            watched: 0,
            timing: Timing::default(),
            cycle_start: Instant::now(),
        };
        exchange.await_next_frame();
        Ok(exchange)
    }

    pub fn now_ns(&self) -> u64 {
        self.link.now_ns()
    }

    /// The pulse that will latch the next frame.
    pub fn pulse(&self) -> i64 {
        self.pulse
    }

    pub fn timing(&self) -> Timing {
        self.timing
    }

    /// Sends each axis's `outputs`, then any command that ethercrab has ready, and returns when
    /// the next frame is due.
    pub fn cycle(&mut self, outputs: &[Outputs]) -> Answer {
        let (segment, frame) = (self.segment, &mut self.frame);
        let data = frame.chain.data_mut(frame.outputs);
        let first_output = data.len() - segment.process_data.resting_outputs.len();
        for (axis, outputs) in segment.axes.iter().zip(outputs) {
            axis.image.write(&mut data[first_output..], outputs);
        }
        self.watched = (self.watched + 1) % segment.drives.len();
        (frame.chain).readdress(frame.mailbox, segment.drives[self.watched].mailbox.address);
        self.link.stage_process_data(frame.chain.next_frame());
        self.link.stage_command();
        let sent_ns = self.now_ns();
        // A frame that misses its pulse could be latched by the next, as a wrong target.
        if sent_ns + segment.send_ahead_ns / 8 < self.clock.wire_ns(self.pulse) {
            self.link.send(Lane::ProcessData);
        }
        self.link.send(Lane::Command);
        self.await_next_frame();
        self.link.collect();
        self.judge(sent_ns).unwrap_or(LOST)
    }

    /// An axis's inputs in the latest `answer`, if its drive gave any.
    pub fn inputs(&self, answer: &Answer, axis: usize) -> Option<Inputs> {
        let axis = &self.segment.axes[axis];
        let is_valid = answer.valid >> self.segment.drives[axis.drive].member & 1 != 0;
        let reply = self.link.reply(Lane::ProcessData).filter(|_| is_valid)?;
        Some(axis.image.read(self.frame.inputs.data(reply)))
    }

    /// Sleeps until a frame is due. After waking too late for one pulse it aims at a later one.
    fn await_next_frame(&mut self) {
        let work = (self.cycle_start.elapsed()).saturating_sub(self.link.take_time_in_wire());
        let ahead_ns = self.segment.send_ahead_ns;
        let mut lateness_ns = None;
        self.pulse += 1;
        loop {
            let due_ns = self.clock.wire_ns(self.pulse).saturating_sub(ahead_ns);
            self.link.await_cycle(due_ns);
            let now_ns = self.now_ns();
            lateness_ns.get_or_insert(now_ns.saturating_sub(due_ns));
            let within_reach = self.clock.pulse_after(now_ns + ahead_ns / 4);
            if within_reach <= self.pulse {
                break;
            }
            self.pulse = within_reach;
        }
        self.cycle_start = Instant::now();
        self.timing = Timing {
            lateness_ns: lateness_ns.unwrap_or(0).try_into().unwrap_or(u32::MAX),
            work_ns: work.as_nanos().try_into().unwrap_or(u32::MAX),
        };
    }

    fn judge(&mut self, sent_ns: u64) -> Option<Answer> {
        let (frame, data) = (&self.frame, &self.segment.process_data);
        let reply = self.link.reply(Lane::ProcessData)?;
        let read =
            |place: Place| (place.working_counter(reply) > 0).then(|| number(place.data(reply)));
        let (mut answering, mut valid, mut silent) = (0, 0, None);
        let mut not_in_op: Option<(usize, AlStatus)> = None;
        for (member, &place) in frame.states.iter().enumerate() {
            let Some(status) = read(place).map(|word| AlStatus(word as u16)) else {
                silent = silent.or(Some(member));
                continue;
            };
            answering += 1;
            valid |= u32::from(status.has_inputs()) << member;
            if !status.is_op() && not_in_op.is_none_or(|(_, s)| status.has_error() & !s.has_error())
            {
                not_in_op = Some((member, status));
            }
        }
        let [reads, writes] = [frame.inputs, frame.outputs].map(|it| it.working_counter(reply));
        let counts = [
            match data.uses_lrd_lwr {
                true => (data.readers, reads),
                false => (data.working_counter(), reads),
            },
            if data.uses_lrd_lwr {
                (data.writers, writes)
            } else {
                (0, 0)
            },
            (frame.states.len() as u16, answering),
        ];
        let shortfall = counts
            .into_iter()
            .find(|(expected, actual)| expected != actual);
        let has_mail = read(frame.mailbox).is_some_and(|it| it as u8 & register::MAILBOX_FULL != 0);
        let pulse = (read(frame.clock).filter(|_| reads > 0))
            .and_then(|reading| self.clock.observe(sent_ns, self.link.now_ns(), reading))
            .map(|pulse| pulse.min(self.pulse - 1));
        Some(Answer {
            pulse,
            miss: match shortfall {
                Some((expected, actual)) => Some(Miss::WorkingCounter { expected, actual }),
                None => pulse.is_none().then_some(Miss::Lost),
            },
            not_in_op,
            silent,
            mail: has_mail.then_some(self.watched),
            valid: pulse.map_or(0, |_| valid),
        })
    }
}
