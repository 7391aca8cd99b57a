//! One axis: a servo, the machine that it moves, and the sensors on that machine.

use super::device::Device;
use super::fault::Timers;
use super::handle::{self, Port, SimHandle};
use super::machine::Machine;
use super::plant::{Base, BaseMotion, Mechanics, Plant};
use super::sensor::{Readings, Sensors};
use super::servo::Servo;
use super::trace::TraceRow;
use crate::config::SimSettings;

/// What one axis of the virtual machine is built from.
#[derive(Clone, Debug)]
pub struct VirtualAxis {
    pub name: String,
    pub settings: SimSettings,
    pub machine: Machine,
}

pub(super) struct Axis {
    pub servo: Servo,
    pub plant: Plant,
    pub port: Port,
    /// The faults of the slider and the sensors.
    pub faults: Timers,
    /// When the plant was last moved on.
    pub sampled_ns: u64,
    pub readings: Readings,
    sensors: Sensors,
    /// The first of the axes that stand on its base.
    pub base_index: usize,
    pub base_coupling: f64,
}

impl Axis {
    pub fn new(
        VirtualAxis {
            settings, machine, ..
        }: &VirtualAxis,
        base_index: usize,
        noise_seed: u64,
        trace_rows: u64,
    ) -> Result<(Self, SimHandle), String> {
        settings.validate()?;
        machine.validate()?;
        let (mechanics, base) = (
            Mechanics::new(settings, machine),
            Base::new(settings, machine),
        );
        let equations = (mechanics.equations(&base))
            .map_err(|error| format!("the virtual machine's {error}"))?;
        let rated_force_n = settings.rated_force_n.unwrap_or(machine.rated_force_n());
        let (port, handle) = handle::connect(mechanics, base, trace_rows);
        let axis = Self {
            servo: Servo::new(settings, machine, rated_force_n),
            plant: Plant::new(mechanics, equations),
            port,
            faults: Timers::default(),
            sampled_ns: 0,
            readings: Readings::default(),
            sensors: Sensors::new(settings, noise_seed, rated_force_n),
            base_index,
            base_coupling: settings.base_coupling,
        };
        Ok((axis, handle))
    }

    /// Moves the machine on to `now_ns`.
    pub fn advance_to(&mut self, now_ns: u64) {
        let elapsed_s = (now_ns - self.sampled_ns) as f64 * 1e-9;
        self.plant.advance(self.servo.reference(), elapsed_s);
        self.sampled_ns = now_ns;
    }

    /// Reads the sensors on `base`, and reports to the device's axis `channel` and to the trace.
    pub fn sample(&mut self, base: BaseMotion, device: &mut Device, channel: usize, al_state: u8) {
        let (plant, t_s) = (&self.plant, self.sampled_ns as f64 * 1e-9);
        self.readings = (self.sensors).read(plant, base, t_s, self.faults.at(self.sampled_ns));
        (self.servo).publish(&mut device.dictionary, channel, plant, self.readings);
        self.port.record(TraceRow {
            t_s,
            position_m: plant.position_m,
            velocity_m_per_s: plant.velocity_m_per_s(),
            base_m: base.displacement_m,
            ringing_m: base.ringing_m,
            al_state,
            ..self.servo.trace_row()
        });
    }
}
