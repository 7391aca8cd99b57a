//! One drive on the line: an EtherCAT device, and the cycle in which it runs its axes.

use arrayvec::ArrayVec;

use super::axis::Axis;
use super::device::{AlState, Device};
use super::fault::{FaultKind, Timers};
use super::plant::BaseMotion;
use super::servo::{Cycle, Objects};

/// The drive's own cycle until a MainDevice sets one.
const FREE_RUN_PERIOD_NS: u64 = 1_000_000;
/// CiA 402 has room for the objects of this many axes in one device.
pub const MAX_AXES_IN_DRIVE: usize = 8;

/// When a drive's next cycle starts.
#[derive(Clone, Copy, Default)]
pub struct Tick {
    pub at_ns: u64,
    on_pulse: bool,
}

pub struct Drive {
    pub device: Device,
    /// Its axes, as indices into all of the machine's.
    pub axes: Vec<usize>,
    pub powered: bool,
    /// The faults of the whole device.
    pub faults: Timers,
    /// The servo's cycle: the last one that a MainDevice set.
    pub period_ns: u64,
    pub next_tick: Tick,
    last_tick_ns: u64,
}

impl Drive {
    pub fn new(device: Device, axes: Vec<usize>) -> Self {
        Self {
            device,
            axes,
            powered: true,
            faults: Timers::default(),
            period_ns: FREE_RUN_PERIOD_NS,
            next_tick: Tick::default(),
            last_tick_ns: 0,
        }
    }

    /// The servo runs on SYNC0 if a pulse is near, and otherwise on a timer of its own.
    pub fn schedule(&mut self, now_ns: u64) {
        self.period_ns = self.device.sync_period_ns().unwrap_or(self.period_ns);
        let pulse_ns = (self.device.next_pulse_ns(now_ns))
            .filter(|&at_ns| at_ns <= self.last_tick_ns + self.period_ns * 3 / 2);
        let due_ns = pulse_ns.unwrap_or(self.last_tick_ns + self.period_ns);
        self.next_tick = Tick {
            at_ns: due_ns.max(now_ns).max(self.last_tick_ns + 1),
            on_pulse: pulse_ns.is_some(),
        };
    }

    /// The scheduled cycle: the machines have moved, outputs are latched, inputs sampled.
    pub fn tick(&mut self, axes: &mut [Axis]) {
        let now_ns = self.next_tick.at_ns;
        self.last_tick_ns = now_ns;
        let regains_power = !self.powered && !self.faults.at(now_ns).has(FaultKind::PowerCycle);
        self.powered |= regains_power;
        self.device.watch(now_ns);
        let frames = (self.device).latch_outputs(now_ns, self.next_tick.on_pulse);
        for (channel, &index) in self.axes.iter().enumerate() {
            let axis = &mut axes[index];
            axis.advance_to(now_ns);
            if regains_power {
                axis.servo.power_on(&axis.plant);
            }
            let cycle = Cycle {
                period_s: self.period_ns as f64 * 1e-9,
                frames,
                operational: self.device.state() == AlState::Op,
                faults: axis.faults.at(now_ns),
            };
            let objects = Objects::new(&self.device.dictionary, channel);
            if let Some(code) = axis.servo.step(cycle, objects, &axis.plant) {
                self.device.raise_emergency(code);
            }
        }
        self.sample(axes);
    }

    pub fn sample(&mut self, axes: &mut [Axis]) {
        let al_state = self.device.state() as u8 * u8::from(self.powered);
        let mut readings = ArrayVec::<_, MAX_AXES_IN_DRIVE>::new();
        for (channel, &index) in self.axes.iter().enumerate() {
            let base = base_under(axes, index);
            axes[index].sample(base, &mut self.device, channel, al_state);
            readings.push(axes[index].readings);
        }
        self.device.publish_inputs(&readings);
    }
}

/// The base's motion along one axis: its own modes, and a part of those of the others on it.
fn base_under(axes: &[Axis], index: usize) -> BaseMotion {
    let own = &axes[index];
    (axes.iter().enumerate())
        .filter(|&(at, other)| at != index && other.base_index == own.base_index)
        .fold(own.plant.base, |sum, (_, other)| {
            let age_s = own.sampled_ns.saturating_sub(other.sampled_ns) as f64 * 1e-9;
            sum.plus(own.base_coupling, other.plant.base, age_s)
        })
}
