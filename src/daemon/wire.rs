//! Joins the bus to what the config names: a network interface, or the embedded virtual drive.

use std::time::{Duration, Instant};

use crate::bus::{Interface, Wire};
use crate::config::Config;
use crate::failure::Failure;
use crate::sim::{Machine, SimHandle, VirtualDrive};

/// Time lost beyond this, to a busy host or a held clock, is not made up in a burst.
const MAX_CATCH_UP: Duration = Duration::from_millis(20);

/// The wire, and a handle on the virtual drive if that is what is on it.
pub fn open(config: &Config) -> Result<(Box<dyn Wire>, Option<SimHandle>), Failure> {
    if !config.bus.is_virtual() {
        let interface = Interface::open(&config.bus.interface).map_err(Failure::failed)?;
        return Ok((Box::new(interface), None));
    }
    let (drive, handle) =
        VirtualDrive::new(&config.sim, machine(config)).map_err(Failure::bad_input)?;
    Ok((
        Box::new(Embedded::new(drive, config.sim.speed)),
        Some(handle),
    ))
}

/// The machine that the config describes, for the virtual drive to move.
pub fn machine(config: &Config) -> Machine {
    Machine {
        slider_mass_kg: config.axes[0].model.first().slider_mass_kg(),
        base_mass_kg: config.axes[0].model.first().base_mass_kg(),
        stiffness_n_per_m: config.axes[0].model.first().stiffness_n_per_m(),
        damping_ns_per_m: config.axes[0].model.first().damping_ns_per_m(),
        counts_per_m: config.axes[0].counts_per_m,
        velocity_m_per_s: config.axes[0].limits.velocity_m_per_s,
        acceleration_m_per_s2: config.axes[0].limits.acceleration_m_per_s2,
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
