//! One cycle on the wire: send the outputs, sleep until the next frame is due, judge the reply.
//!
//! The reply is picked up at the next wake-up, which is therefore its deadline. That takes one
//! wake-up a cycle, and the reply is not needed any sooner.

use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use super::clock::DriveClock;
use super::segment::Segment;
use crate::bus::transport::frame;
use crate::bus::transport::link::{Lane, Link, Master};
use crate::bus::transport::register::AlStatus;
use crate::config::BusSettings;
use crate::motion::Timing;
use crate::motion::{Inputs, Miss, Outputs};

/// What came of one frame.
#[derive(Clone, Copy, Debug)]
pub struct Answer {
    /// The drive's inputs, and the pulse that sampled them.
    pub sample: Option<(i64, Inputs)>,
    /// Why the sample cannot be trusted, or the outputs may not have been taken.
    pub miss: Option<Miss>,
    /// A device that answered but is not in OP. One that flags an error goes first.
    pub straggler: Option<(usize, AlStatus)>,
}

const LOST: Answer = Answer {
    sample: None,
    miss: Some(Miss::Lost),
    straggler: None,
};

/// Polls a future that makes progress only when frames come back or time passes.
pub fn poll_once<F: Future>(future: Pin<&mut F>) -> Option<F::Output> {
    match future.poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => None,
    }
}

/// Exchanges process data in step with the drive's clock. Nothing here allocates.
pub struct Exchange<'s, 'a> {
    link: &'s mut Link<'a>,
    master: Master<'s>,
    segment: &'s Segment,
    clock: DriveClock,
    send_ahead_ns: u64,
    /// The pulse that will latch the next frame.
    pulse: i64,
    timing: Timing,
    cycle_start: Instant,
}

impl<'s, 'a> Exchange<'s, 'a> {
    /// Returns when the first frame is due.
    pub fn start(
        link: &'s mut Link<'a>,
        master: Master<'s>,
        segment: &'s Segment,
        bus: &BusSettings,
    ) -> Self {
        let mut exchange = Self {
            pulse: segment.clock.pulse_after(link.now_ns()),
            link,
            master,
            segment,
            clock: segment.clock.clone(),
            send_ahead_ns: bus.send_ahead_ns(),
            timing: Timing::default(),
            cycle_start: Instant::now(),
        };
        exchange.await_next_frame();
        exchange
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

    /// Sends `outputs`, then any command that ethercrab has ready, and returns when the next
    /// frame is due.
    pub fn cycle(&mut self, outputs: &Outputs) -> Answer {
        let (main, segment) = (self.master.main, self.segment);
        if let Ok(drive) = segment.group.subdevice(main, segment.drive) {
            segment.image.write(&mut drive.outputs_raw_mut(), outputs);
        }
        self.link.stage(Lane::Command);
        let (sent_ns, response) = {
            let mut transfer = pin!(segment.group.tx_rx_dc(main));
            let is_staged =
                poll_once(transfer.as_mut()).is_none() && self.link.stage(Lane::ProcessData);
            let sent_ns = self.now_ns();
            // A frame that misses its pulse could be latched by the next, as a wrong target.
            if is_staged && sent_ns + self.send_ahead_ns / 8 < self.clock.wire_ns(self.pulse) {
                self.link.send(Lane::ProcessData);
            }
            self.link.send(Lane::Command);
            self.await_next_frame();
            self.link.collect();
            (sent_ns, is_staged.then(|| poll_once(transfer)).flatten())
        };
        match response {
            Some(Ok(response)) => self.judge(sent_ns, response.extra.dc_system_time as u32),
            _ => LOST,
        }
    }

    /// Sleeps until a frame is due. After waking too late for one pulse it aims at a later one.
    fn await_next_frame(&mut self) {
        let work = (self.cycle_start.elapsed()).saturating_sub(self.link.take_time_in_wire());
        let margin_ns = self.send_ahead_ns / 4;
        let mut lateness_ns = None;
        self.pulse += 1;
        loop {
            let due_ns = self
                .clock
                .wire_ns(self.pulse)
                .saturating_sub(self.send_ahead_ns);
            self.link.await_cycle(due_ns);
            let now_ns = self.now_ns();
            lateness_ns.get_or_insert(now_ns.saturating_sub(due_ns));
            let within_reach = self.clock.pulse_after(now_ns + margin_ns);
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

    /// ethercrab leaves the working counters unchecked and drops the AL error flag, so they
    /// are taken from the reply itself: the clock, the process data, then each device's state.
    fn judge(&mut self, sent_ns: u64, clock_reading: u32) -> Answer {
        let Some(reply) = self.link.reply(Lane::ProcessData) else {
            return LOST;
        };
        let mut datagrams = frame::datagrams(reply).skip_while(|d| !d.is_process_data());
        let working_counter = datagrams.next().map_or(0, |data| data.working_counter);
        let (mut answering, mut drive_has_inputs) = (0, false);
        let mut straggler: Option<(usize, AlStatus)> = None;
        for (position, datagram) in datagrams.enumerate() {
            let Some(status) = datagram.al_status() else {
                continue;
            };
            answering += 1;
            drive_has_inputs |= position == self.segment.drive && status.has_inputs();
            if !status.is_op() && straggler.is_none_or(|(_, s)| status.has_error() & !s.has_error())
            {
                straggler = Some((position, status));
            }
        }
        let counts = [
            (self.segment.working_counter, working_counter),
            (self.segment.group.len() as u16, answering),
        ];
        let shortfall = counts
            .into_iter()
            .find(|(expected, actual)| expected != actual);
        let pulse = (drive_has_inputs && working_counter > 0)
            .then(|| {
                self.clock
                    .observe(sent_ns, self.link.now_ns(), clock_reading)
            })
            .flatten();
        let sample = pulse.and_then(|pulse| Some((pulse.min(self.pulse - 1), self.inputs()?)));
        let miss = match shortfall {
            Some((expected, actual)) => Some(Miss::WorkingCounter { expected, actual }),
            None => sample.is_none().then_some(Miss::Lost),
        };
        Answer {
            sample,
            miss,
            straggler,
        }
    }

    fn inputs(&self) -> Option<Inputs> {
        let device = |position| {
            self.segment
                .group
                .subdevice(self.master.main, position)
                .ok()
        };
        let mut inputs = self
            .segment
            .image
            .read(&device(self.segment.drive)?.inputs_raw());
        if let Some(sensor) = &self.segment.sensor {
            inputs.sensor_counts = sensor.read(&device(sensor.position)?.inputs_raw());
        }
        Some(inputs)
    }
}
