//! What a test sees of the bus and its wire, and how it meddles with them.

use std::collections::VecDeque;

use super::pilot::Pilot;
use crate::bus::transport::frame::{Datagram, datagrams};
use crate::motion::{Feedback, Tick};
use crate::motion::{Notice, Report, Timing, Transfer};

type Goal = Box<dyn FnMut(&State) -> bool + Send>;
type Tamper = Box<dyn FnMut(&mut Vec<u8>) + Send>;

/// What the test and the bus thread take turns at.
#[derive(Default)]
pub struct State {
    /// The first axis, whose ticks are kept, and the others.
    pub pilot: Pilot,
    pub other_pilots: Vec<Pilot>,
    pub transfers: VecDeque<Transfer>,
    pub notices: Vec<Notice>,
    pub ticks: Vec<Tick>,
    pub timing: Timing,
    pub reports: Vec<Report>,
    /// Each frame, and each step, with the wire's time.
    pub sent: Vec<(u64, Vec<u8>)>,
    pub stepped_ns: Vec<u64>,
    pub replies: Vec<Vec<u8>>,
    /// Rewrites each reply.
    pub tamper: Option<Tamper>,
    /// Frames that arrive ahead of the drive's.
    pub intruders: VecDeque<Vec<u8>>,
    /// Why the wire cannot connect.
    pub unplugged: Option<&'static str>,
    /// Added to the next wait for a cycle.
    pub oversleep_ns: u64,
    /// Passes between the next step and its frame.
    pub preemption_ns: u64,
    pub panic_in_step: bool,
    pub now_ns: u64,
    pub goal: Option<Goal>,
    pub is_held: bool,
    pub is_finished: bool,
    pub has_ended: bool,
}

impl State {
    pub fn pilots(&mut self) -> impl Iterator<Item = &mut Pilot> {
        [&mut self.pilot].into_iter().chain(&mut self.other_pilots)
    }

    /// All that the bus said it had chosen.
    pub fn chosen(&self) -> String {
        let chosen = |report: &Report| match report {
            Report::Chosen(text) => Some(format!("{text}\n")),
            _ => None,
        };
        self.reports.iter().filter_map(chosen).collect()
    }

    pub fn feedback(&self) -> Option<Feedback> {
        self.ticks.last().map(|tick| tick.feedback)
    }

    pub fn is_fresh(&self) -> bool {
        matches!(self.feedback(), Some(Feedback::Fresh { .. }))
    }

    pub fn failures(&self) -> Vec<String> {
        let failure = |report: &Report| match report {
            Report::Failed(text) => Some(text.clone()),
            _ => None,
        };
        self.reports.iter().filter_map(failure).collect()
    }

    pub fn was_warned(&self, words: &str) -> bool {
        let mut reports = self.reports.iter();
        reports.any(|report| matches!(report, Report::Warning(text) if text.contains(words)))
    }

    /// Every datagram that was sent, with its time.
    pub fn datagrams(&self) -> impl Iterator<Item = (u64, Datagram<'_>)> {
        let frames = self.sent.iter();
        frames.flat_map(|(at_ns, frame)| datagrams(frame).map(|datagram| (*at_ns, datagram)))
    }

    /// The data of every write to one device's `register`.
    pub fn writes_to(&self, register: u16) -> Vec<Vec<u8>> {
        let writes = self
            .datagrams()
            .filter(|(_, d)| d.command == 5 && d.register == register);
        writes.map(|(_, datagram)| datagram.data.to_vec()).collect()
    }

    /// Every expedited SDO download to the virtual drive: index, subindex and data.
    pub fn downloads(&self) -> Vec<(u16, u8, Vec<u8>)> {
        let mail = self
            .writes_to(0x1000)
            .into_iter()
            .filter(|mail| mail[8] >> 5 == 1);
        mail.map(|mail| {
            let bytes = 4 - usize::from(mail[8] >> 2 & 3);
            (
                u16::from_le_bytes([mail[9], mail[10]]),
                mail[11],
                mail[12..12 + bytes].to_vec(),
            )
        })
        .collect()
    }

    /// The time and the data of every cyclic frame.
    pub fn process_data(&self) -> Vec<(u64, Vec<u8>)> {
        // Bring-up tries LRW once, in a frame of its own.
        let frames = self
            .sent
            .iter()
            .filter(|(_, frame)| datagrams(frame).count() > 1);
        let cyclic = frames
            .flat_map(|(at_ns, frame)| datagrams(frame).map(|it| (*at_ns, it)))
            .filter(|(_, datagram)| datagram.is_process_data());
        cyclic
            .map(|(at_ns, datagram)| (at_ns, datagram.data.to_vec()))
            .collect()
    }
}

/// Changes the data of each answered read of `register`.
pub fn rewrite(
    register: u16,
    mut change: impl FnMut(&mut [u8]) + Send + 'static,
) -> Option<Tamper> {
    Some(Box::new(move |frame| {
        let mut start = 16;
        let shape = |d: Datagram| (d.register, d.data.len(), d.working_counter);
        for (read, length, counter) in datagrams(frame).map(shape).collect::<Vec<_>>() {
            if read == register && counter > 0 {
                change(&mut frame[start + 10..start + 10 + length]);
            }
            start += length + 12;
        }
    }))
}
