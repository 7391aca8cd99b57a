//! Aligning the distributed clocks, and starting each device's SYNC signals.

use ethercrab::Command;

use super::choice::SYNC1;
use super::device::Device;
use super::steps::Steps;
use crate::bus::cyclic::clock::DriveClock;
use crate::bus::device_error::DeviceError;
use crate::bus::error::BusError;
use crate::bus::transport::register;
use crate::bus::transport::ticker::MILLISECOND;
use crate::config::BusSettings;

/// SYNC0 never starts if its start time has passed by the time that it is activated. This
/// outlasts a frame that has to be sent again.
const START_DELAY_NS: u64 = 70 * MILLISECOND;
/// How often the reference clock is sent round so that the others learn its rate.
const ALIGNMENT_FRAMES: u32 = 10_000;
/// Clocks agree within this, which they get this long to reach. The IgH master has the same figures.
const MAX_SKEW_NS: u64 = 10_000;
const AGREEMENT_TIMEOUT_NS: u64 = 5000 * MILLISECOND;
/// The least delayed of this many readings sets our view of the clock.
const CLOCK_READINGS: u32 = 8;

fn nanoseconds(microseconds: f64) -> i64 {
    (microseconds * 1e3).round() as i64
}

/// The running clocks.
pub struct Clocks {
    /// The station address of the one that the others follow.
    pub reference: u16,
    /// The drives' pulses, counted from the first at which every device has its signals.
    pub view: DriveClock,
    pub send_ahead_ns: u64,
}

/// Starts the signals of all devices that go to OP. `drive` is the position of any drive.
pub fn start(
    steps: &mut Steps,
    devices: &[Device],
    drive: usize,
    bus: &BusSettings,
) -> Result<Clocks, BusError> {
    let drive = &devices[drive];
    let mut clocks = devices.iter().filter(|it| it.clock_bits.is_some());
    let reference = clocks.next().unwrap_or(drive);
    let followers: Vec<_> = clocks.collect();
    if !followers.is_empty() {
        steps.run("aligning the clocks", align(reference, ALIGNMENT_FRAMES))?;
    }
    let deadline_ns = reference.master.ticker.now_ns() + AGREEMENT_TIMEOUT_NS;
    for device in followers {
        let skew_ns = steps.run_on(
            "aligning the clocks",
            device,
            device.await_agreement(reference, deadline_ns),
        )?;
        if skew_ns >= MAX_SKEW_NS {
            let skew_us = skew_ns / 1000;
            steps.warn(device, &format!("its clock is still {skew_us} µs from the reference clock (0x092C), and so are its setpoints and samples"));
        }
    }
    // Every drive gets the greatest shift that one asks for, so that one pulse latches all.
    let shifts = devices
        .iter()
        .filter(|it| it.is_drive())
        .map(Device::sync0_shift_ns);
    let (shift_ns, cycle_ns) = (shifts.max().unwrap_or(0), bus.cycle_ns());
    let view = steps.run_on(
        "reading the clock",
        drive,
        drive.read_clock(cycle_ns, shift_ns),
    )?;
    let mut last_start = 0;
    for device in devices.iter().filter(|it| it.goes_to_op()) {
        let offset_ns = match device.is_drive() {
            true => 0,
            false => device.sync0_shift_ns() - shift_ns,
        };
        let started = device.start_sync(&view, cycle_ns, offset_ns);
        last_start = last_start.max(
            steps
                .run_on("starting SYNC0", device, started)?
                .unwrap_or(0),
        );
    }
    // A drive asks for a shift to have that long between its frame and its pulse. It also needs
    // some time after the pulse, to put its inputs in.
    let asked_ns = u64::try_from(shift_ns)
        .ok()
        .filter(|&ns| ns <= cycle_ns * 9 / 10 && bus.send_ahead_us.is_none());
    Ok(Clocks {
        reference: reference.address,
        view: view.counting_from(last_start),
        send_ahead_ns: bus.send_ahead_ns().max(asked_ns.unwrap_or(0)),
    })
}

async fn align(reference: &Device<'_>, frames: u32) -> Result<(), BusError> {
    let pass_on = Command::frmw(reference.address, register::SYSTEM_TIME).ignore_wkc();
    for _ in 0..frames {
        pass_on.receive::<u64>(reference.master.main).await?;
    }
    Ok(())
}

impl Device<'_> {
    fn sync0_shift_ns(&self) -> i64 {
        self.settings.sync0_shift_us.map_or(0, nanoseconds)
    }

    /// Sends the reference clock round until this one agrees with it, and returns what is left.
    async fn await_agreement(
        &self,
        reference: &Device<'_>,
        deadline_ns: u64,
    ) -> Result<u64, DeviceError> {
        loop {
            // Bit 31 is the sign.
            let skew_ns = self.read(register::SYSTEM_TIME_DIFFERENCE, 4).await? & 0x7FFF_FFFF;
            let is_over = skew_ns < MAX_SKEW_NS || self.master.ticker.now_ns() >= deadline_ns;
            if is_over || align(reference, ALIGNMENT_FRAMES / 100).await.is_err() {
                return Ok(skew_ns);
            }
            self.master.ticker.sleep(20 * MILLISECOND).await;
        }
    }

    /// Its time, which has only 32 bits on some devices.
    async fn system_time(&self) -> Result<u64, DeviceError> {
        self.read(
            register::SYSTEM_TIME,
            self.clock_bits.map_or(4, |bits| u16::from(bits / 8)),
        )
        .await
    }

    /// A view of this device's clock, with pulses `shift_ns` after each multiple of the cycle.
    async fn read_clock(&self, cycle_ns: u64, shift_ns: i64) -> Result<DriveClock, DeviceError> {
        let ticker = self.master.ticker;
        let (sent_ns, time) = (ticker.now_ns(), self.system_time().await?);
        let origin = (time - time % cycle_ns)
            .wrapping_add(shift_ns.rem_euclid(cycle_ns as i64) as u64) as u32;
        let mut clock = DriveClock::new(cycle_ns, origin, sent_ns, time as u32);
        for _ in 1..CLOCK_READINGS {
            let (sent_ns, reading) = (ticker.now_ns(), self.system_time().await? as u32);
            if clock.error_ns(sent_ns, reading) < 0 {
                clock = DriveClock::new(cycle_ns, origin, sent_ns, reading);
            }
        }
        Ok(clock)
    }

    /// Starts the signals that its settings ask for, `offset_ns` after a pulse of `clock`.
    /// Returns that pulse, if any signal was started.
    async fn start_sync(
        &self,
        clock: &DriveClock,
        cycle_ns: u64,
        offset_ns: i64,
    ) -> Result<Option<i64>, DeviceError> {
        let settings = &self.settings;
        let Some(word) = settings.assign_activate.filter(|word| word >> 8 != 0) else {
            return Ok(None);
        };
        self.clock_bits.ok_or(DeviceError::NoClock)?;
        let period = |stated: Option<f64>| stated.map_or(cycle_ns, |us| nanoseconds(us) as u64);
        let (sync0_ns, sync1_ns) = (
            period(settings.sync0_cycle_us),
            period(settings.sync1_cycle_us),
        );
        if !cycle_ns.is_multiple_of(sync0_ns)
            && (self.is_drive() || !sync0_ns.is_multiple_of(cycle_ns))
        {
            return Err(DeviceError::Sync0Misfit { sync0_ns });
        }
        let [owner, activation] = word.to_le_bytes();
        self.write(register::SYNC_UNIT_OWNER, &[owner]).await?;
        self.write(register::SYNC_ACTIVATION, &[0]).await?;
        self.write(register::SYNC0_CYCLE, &(sync0_ns as u32).to_le_bytes())
            .await?;
        if word & SYNC1 == SYNC1 {
            // The register holds SYNC1's delay from a SYNC0, and the delay starts again only with
            // the SYNC0 after that. So it is one SYNC0 period short, as in SOEM's `ecx_dcsync01`.
            let delay_ns = settings.sync1_delay_us.map_or(0, nanoseconds) as u64;
            let gap_ns = sync1_ns.saturating_sub(sync0_ns) + delay_ns;
            self.write(register::SYNC1_CYCLE, &(gap_ns as u32).to_le_bytes())
                .await?;
        }
        // All clocks agree in their low 32 bits. The high bits must be this device's own, since
        // the reference clock may have only 32.
        let time = self.system_time().await?;
        let pulse = clock.pulse_after(self.master.ticker.now_ns() + START_DELAY_NS);
        let low =
            (clock.reading_at(pulse)).wrapping_add(offset_ns.rem_euclid(cycle_ns as i64) as u32);
        let start = time.wrapping_add(low.wrapping_sub(time as u32).into());
        self.write(register::SYNC_START, &start.to_le_bytes())
            .await?;
        self.write(register::SYNC_ACTIVATION, &[activation]).await?;
        Ok(Some(pulse))
    }
}
