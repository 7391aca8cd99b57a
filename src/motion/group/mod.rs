//! All axes of one bus, and the moves that they make alone or together.

mod arrival;
mod checks;
mod run;
mod sequencer;
mod stop;
#[cfg(test)]
mod tests;

use std::ops::BitOr;

use super::axis::Axis;
use super::axis_set::AxisSet;
use super::fault::Fault;
use super::io::{Outputs, Tick};
use super::messages::{Command, Event, Interruption};
use super::moves::Braking;
use super::parameters::Parameters;
use super::snapshot::{Activity, Snapshot};
use sequencer::Sequencer;

pub struct Group {
    axes: Vec<Axis>,
    sequencer: Sequencer,
    cycle: u64,
    /// The axes with a move that has not ended, as of the latest step.
    busy: AxisSet,
}

impl Group {
    pub fn new(parameters: &[Parameters]) -> Self {
        Self {
            axes: parameters.iter().copied().map(Axis::new).collect(),
            sequencer: Sequencer::new(parameters),
            cycle: 0,
            busy: AxisSet::NONE,
        }
    }

    /// Takes in what the drives and the service have said, and gives this cycle's outputs.
    pub fn step(
        &mut self,
        ticks: &[Tick],
        commands: impl Iterator<Item = Command>,
        outputs: &mut [Outputs],
        emit: &mut impl FnMut(Event),
    ) {
        for (axis, &tick) in self.axes.iter_mut().zip(ticks) {
            self.cycle = tick.cycle;
            axis.observe(tick);
        }
        self.react_to_faults(emit);
        for command in commands {
            self.obey(command, emit);
        }
        self.axes.iter_mut().for_each(Axis::advance);
        self.react_to_faults(emit);
        self.sequencer.check_arrivals(&mut self.axes, emit);
        self.react_to_faults(emit);
        self.sequencer.advance(self.cycle, &mut self.axes, emit);
        self.react_to_faults(emit);
        self.busy = self.find_busy();
        for (index, (axis, outputs)) in self.axes.iter_mut().zip(outputs).enumerate() {
            *outputs = axis.outputs(self.busy.contains(index));
        }
    }

    /// Stops every slider on its drive's own ramp, from the next step on.
    pub fn fail(&mut self, fault: Fault) {
        self.axes.iter_mut().for_each(|axis| axis.fail(fault));
    }

    fn find_busy(&self) -> AxisSet {
        self.sequencer
            .axes_of_moves()
            .fold(AxisSet::NONE, BitOr::bitor)
    }

    fn react_to_faults(&mut self, emit: &mut impl FnMut(Event)) {
        for axis in 0..self.axes.len() {
            let Some(fault) = self.axes[axis].take_new_fault() else {
                continue;
            };
            emit(Event::Fault { axis, fault });
            let stopped = match self.axes[axis].parameters().fault_stops_all {
                true => AxisSet::all(self.axes.len()),
                false => AxisSet::only(axis).linked_by(self.sequencer.axes_of_moves()),
            };
            self.sequencer.fail_axis(axis, fault, emit);
            self.interrupt(
                stopped,
                AxisSet::NONE,
                Interruption::Fault,
                Braking::default(),
                emit,
            );
        }
    }

    /// Commands that do not fit the state change nothing; the snapshot tells their sender so.
    fn obey(&mut self, command: Command, emit: &mut impl FnMut(Event)) {
        match command {
            Command::Enable(axes) => axes.iter().for_each(|axis| self.axes[axis].enable()),
            Command::Unreference(axes) => {
                axes.iter().for_each(|axis| self.axes[axis].unreference())
            }
            Command::Home(axes) => {
                (axes - self.find_busy())
                    .iter()
                    .for_each(|axis| self.axes[axis].home());
            }
            Command::Reset(axes) => {
                let busy = self.find_busy();
                axes.iter()
                    .for_each(|axis| self.axes[axis].reset(busy.contains(axis)));
            }
            Command::SetPosition { axis, .. } if self.find_busy().contains(axis) => {}
            Command::SetPosition { axis, counts } => self.axes[axis].set_position(counts),
            Command::Interrupt {
                axes,
                partners,
                by,
                braking,
            } => self.interrupt(axes, partners, by, braking, emit),
            Command::DropQueued(axes) => self.sequencer.drop_queued(axes, emit),
            Command::BlockStarts(axes) => self.sequencer.block_starts(axes),
            Command::Run(next) => self.sequencer.accept(next, &mut self.axes, emit),
            Command::Replace(next) => self.sequencer.replace(next, emit),
        }
    }

    fn interrupt(
        &mut self,
        axes: AxisSet,
        partners: AxisSet,
        by: Interruption,
        braking: Braking,
        emit: &mut impl FnMut(Event),
    ) {
        let linked = (axes | partners).linked_by(self.sequencer.axes_of_moves());
        self.sequencer
            .interrupt(linked, by, braking, self.cycle, emit);
        for axis in linked.iter() {
            // Only the axes that were named are locked or disabled.
            self.axes[axis].interrupt(if axes.contains(axis) {
                by
            } else {
                Interruption::Halt
            });
        }
    }

    /// An axis after the latest step.
    pub fn snapshot(&self, axis: usize) -> Snapshot {
        let mut snapshot = self.axes[axis].snapshot();
        let run = self.sequencer.latest_run(axis);
        if snapshot.activity == Activity::Standstill && self.busy.contains(axis) {
            snapshot.activity = match run.and_then(|run| run.halted_by) {
                Some(_) => Activity::Stopping,
                None => Activity::Moving,
            };
        }
        if let Some(run) = run.filter(|run| run.driven.contains(axis)) {
            snapshot.rest_counts = run.arrivals[axis].end_counts;
            snapshot.rest_cycle = Some(run.end_cycle());
            snapshot.is_stop_pending = run.is_stop_pending();
        }
        snapshot
    }
}
