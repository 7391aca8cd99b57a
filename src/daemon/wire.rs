//! Joins the bus to what the config names: a network interface, or the embedded virtual drive.

use std::time::{Duration, Instant};

use crate::bus::{Interface, Wire};
use crate::config::{AxisConfig, Config, SimMode};
use crate::failure::Failure;
use crate::sim::{Machine, SimHandle, VirtualAxis, VirtualDrive};

/// Time lost beyond this, to a busy host or a held clock, is not made up in a burst.
const MAX_CATCH_UP: Duration = Duration::from_millis(20);

/// The wire, and a handle on each axis of the virtual machine if that is what is on it.
pub fn open(config: &Config) -> Result<(Box<dyn Wire>, Vec<SimHandle>), Failure> {
    if !config.bus.is_virtual() {
        let interface = Interface::open(&config.bus.interface).map_err(Failure::failed)?;
        return Ok((Box::new(interface), Vec::new()));
    }
    let (drive, handles) = virtual_drive(config)?;
    Ok((Box::new(Embedded::new(drive, config.sim.speed)), handles))
}

/// The virtual bus that the config describes, and a handle on each axis in the config's order.
pub fn virtual_drive(config: &Config) -> Result<(VirtualDrive, Vec<SimHandle>), Failure> {
    let axes: Vec<_> = config.axes.iter().map(virtual_axis).collect();
    VirtualDrive::with_axes(&config.sim, &axes).map_err(Failure::bad_input)
}

fn virtual_axis(axis: &AxisConfig) -> VirtualAxis {
    let (first, mut settings) = (axis.model.first(), axis.sim.clone());
    if settings.stated_modes().is_none() {
        let configured = axis.model.further_modes().iter().map(|mode| SimMode {
            frequency_hz: mode.frequency_hz,
            damping_ratio: mode.damping_ratio,
            share: mode.share,
        });
        settings.further_modes = Some(configured.collect());
    }
    VirtualAxis {
        name: axis.name.clone(),
        settings,
        machine: Machine {
            slider_mass_kg: first.slider_mass_kg(),
            base_mass_kg: first.base_mass_kg(),
            stiffness_n_per_m: first.stiffness_n_per_m(),
            damping_ns_per_m: first.damping_ns_per_m(),
            counts_per_m: axis.counts_per_m,
            velocity_m_per_s: axis.limits.velocity_m_per_s,
            acceleration_m_per_s2: axis.limits.acceleration_m_per_s2,
        },
    }
}

/// The virtual drive as a wire. Its time passes only when the bus waits. The host's clock
/// slows those waits down for people to watch, and has no other effect.
pub struct Embedded {
    drive: VirtualDrive,
    /// Virtual seconds for each real one, or 0 for no slowing down.
    speed: f64,
    /// When the host may go on from the drive's present time.
    due: Instant,
}

impl Embedded {
    pub fn new(drive: VirtualDrive, speed: f64) -> Self {
        Self {
            drive,
            speed,
            due: Instant::now(),
        }
    }

    /// Waits out the real time that corresponds to `until_ns`, and returns the virtual time.
    fn pace(&mut self, until_ns: u64) -> u64 {
        let step_ns = until_ns.saturating_sub(self.drive.now_ns());
        if self.speed > 0.0 {
            let now = Instant::now();
            if now > self.due + MAX_CATCH_UP {
                self.due = now;
            }
            self.due += Duration::from_nanos((step_ns as f64 / self.speed) as u64);
            std::thread::sleep(self.due.saturating_duration_since(now));
        }
        step_ns
    }
}

impl Wire for Embedded {
    fn connect(&mut self) -> Result<(), String> {
        Ok(())
    }

    fn now_ns(&self) -> u64 {
        self.drive.now_ns()
    }

    fn send(&mut self, frame: &[u8]) {
        self.drive.receive(frame);
    }

    fn receive(&mut self, buffer: &mut [u8]) -> Option<usize> {
        self.drive.transmit(buffer)
    }

    fn sleep(&mut self, until_ns: u64) {
        let step_ns = self.pace(until_ns);
        self.drive.elapse(step_ns);
    }

    fn await_cycle(&mut self, until_ns: u64) {
        let step_ns = self.pace(until_ns);
        self.drive.next_cycle(step_ns);
    }
}
