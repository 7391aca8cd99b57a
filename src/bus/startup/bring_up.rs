//! The way from reset to SAFE-OP, one named step after another.

use super::device::Device;
use super::esi::Libraries;
use super::keys::Keys;
use super::mapping::AxisPdos;
use super::process_data::{self, Buffers};
use super::remap::Remapping;
use super::steps::Steps;
use super::{discovery, roles, sync};
use crate::bus::coe::objects::{Channel, shifted};
use crate::bus::cyclic::segment::{Axis, Drive, Member, ProcessData, Segment};
use crate::bus::description::{Direction, Entry};
use crate::bus::device_error::DeviceError;
use crate::bus::error::BusError;
use crate::bus::settings::Settings;
use crate::bus::transport::frame::MAX_DATA;
use crate::bus::transport::link::Master;
use crate::bus::transport::register::AlStatus;
use crate::config::{DeviceState, Transition};
use crate::motion::Report;

/// Where an axis's base sensor is read.
#[derive(Clone, Copy)]
struct Sensor {
    device: usize,
    entry: Entry,
}

/// One bring-up, from the moment that each device's part is known.
struct BringUp<'s, 'a> {
    settings: &'s Settings,
    devices: Vec<Device<'a>>,
    /// Each axis's device and channel.
    axes: Vec<(usize, Channel)>,
    sensors: Vec<Option<Sensor>>,
    /// What it takes to give each device its own PDOs back.
    remappings: Vec<Vec<Remapping>>,
    /// The drives that refused a write to 0x1C32:01.
    fixed_sync_types: Vec<usize>,
}

pub fn to_safe_op<'a>(
    steps: &mut Steps,
    master: Master<'a>,
    settings: &Settings,
    libraries: &Libraries,
) -> Result<Segment<'a>, BusError> {
    steps.run(
        "reading the states",
        discovery::await_rest(master, settings.quick_stop_ms()),
    )?;
    let mut devices = steps.run("resetting the devices", discovery::enumerate(master))?;
    for device in &mut devices {
        discovery::describe(steps, device, libraries)?;
    }
    let axes = roles::assign(steps, &mut devices, settings)?;
    let members = devices.iter().filter(|it| it.goes_to_op());
    steps.labels = members.map(|it| it.label.clone()).collect();
    let mut sensors = Vec::new();
    for (axis, (drive, channel)) in settings.axes.iter().zip(&axes) {
        let sensor = &axis.sensor;
        let Some(object) = sensor.source() else {
            sensors.push(None);
            continue;
        };
        let named = discovery::named(&devices, axis.table("sensor"), sensor.device, sensor.alias)?;
        let object = shifted(
            object,
            if sensor.is_per_channel {
                channel.number
            } else {
                0
            },
        );
        sensors.push(Some(Sensor {
            device: named.unwrap_or(*drive),
            entry: Entry {
                object,
                bits: 8 * sensor.value_type.bytes() as u8,
            },
        }));
    }
    let mut bring_up = BringUp {
        settings,
        remappings: devices.iter().map(|_| Vec::new()).collect(),
        devices,
        axes,
        sensors,
        fixed_sync_types: Vec::new(),
    };
    let segment = bring_up.run(steps, master);
    if segment.as_ref().is_err_and(|error| !error.is_unreachable()) {
        bring_up.restore(steps);
    }
    segment
}

impl<'a> BringUp<'_, 'a> {
    /// The devices that go to OP.
    fn members(&self) -> impl Iterator<Item = &Device<'a>> + Clone {
        self.devices.iter().filter(|it| it.goes_to_op())
    }

    /// The axes of the device at `position`.
    fn axes_of(&self, position: usize) -> Vec<usize> {
        (0..self.axes.len())
            .filter(|&axis| self.axes[axis].0 == position)
            .collect()
    }

    fn run(&mut self, steps: &mut Steps, master: Master<'a>) -> Result<Segment<'a>, BusError> {
        for position in 0..self.devices.len() {
            self.configure(steps, position)?;
        }
        let (mut data, mut buffers) = (
            ProcessData::default(),
            vec![Buffers::default(); self.devices.len()],
        );
        for device in self.members() {
            let at = device.label.position;
            let numbering = self
                .axes
                .iter()
                .find(|it| it.0 == at)
                .map(|it| it.1.numbering);
            buffers[at] = steps.run_on("reading the PDOs", device, async {
                let buffers = Buffers::read(device, &mut data).await?;
                buffers
                    .fill_resting(device, numbering, &mut data.resting_outputs)
                    .await?;
                Ok(buffers)
            })?;
        }
        if data.at_rest().len() > MAX_DATA {
            return Err(BusError::FrameTooLong(data.at_rest().len()));
        }
        let mut drives: Vec<_> = self.axes.iter().map(|it| it.0).collect();
        drives.sort_unstable();
        drives.dedup();
        let mut axes = Vec::new();
        for axis in 0..self.axes.len() {
            axes.push(self.axis(steps, axis, &drives, &buffers)?);
        }
        for device in self.members() {
            let default_us = device
                .label
                .table
                .as_ref()
                .map_or(0, |_| self.settings.bus.watchdog_us());
            let watchdog_us = device.settings.watchdog_us.unwrap_or(default_us);
            let written = buffers[device.label.position].write(device, &data, watchdog_us);
            steps.run_on("writing registers", device, written)?;
        }
        let clocks = sync::start(steps, &self.devices, drives[0], &self.settings.bus)?;
        for device in self.members() {
            steps.run_on(
                "going to SAFE-OP",
                device,
                device.request_state(AlStatus::SAFE_OP),
            )?;
        }
        for device in self.members() {
            steps.run_on("going to SAFE-OP", device, async {
                device.await_state(AlStatus::SAFE_OP).await?;
                device.write_objects(Transition::SafeOpToOp).await
            })?;
        }
        data.uses_lrd_lwr = self.uses_lrd_lwr(steps, master, &data)?;
        Ok(Segment {
            members: (self.members().map(|it| Member {
                label: it.label.clone(),
                address: it.address,
            }))
            .collect(),
            state_timeout_ns: self
                .members()
                .map(Device::state_timeout_ns)
                .max()
                .unwrap_or(0),
            description: self.describe(&drives),
            drives: drives
                .iter()
                .filter_map(|&at| self.take_drive(at))
                .collect(),
            axes,
            process_data: data,
            reference_clock: clocks.reference,
            clock: clocks.view,
            send_ahead_ns: clocks.send_ahead_ns,
        })
    }

    /// Writes a device's objects and sets up its PDOs, and reports what was chosen.
    fn configure(&mut self, steps: &mut Steps, position: usize) -> Result<(), BusError> {
        let (device, own) = (&self.devices[position], self.axes_of(position));
        if device.settings.state == DeviceState::Init {
            return Ok(());
        }
        let is_member = device.goes_to_op();
        let sensors_of = |is_wanted: &dyn Fn(usize) -> bool| -> Vec<Entry> {
            let sensors = self.sensors.iter().enumerate().filter(|it| is_wanted(it.0));
            (sensors
                .filter_map(|it| *it.1)
                .filter(|it| it.device == position)
                .map(|it| it.entry))
            .collect()
        };
        let mut axes = Vec::new();
        for &axis in &own {
            let (channel, drive) = (self.axes[axis].1, self.settings.axes[axis].drive.clone());
            let period = device.write_period(&channel, self.settings.bus.cycle_us);
            if let Some(warning) = steps.run_on("setting the period", device, period)? {
                steps.warn(device, &warning);
            }
            steps.run_on(
                "writing start-up objects",
                device,
                device.write_axis_objects(&channel, &drive),
            )?;
            // Sensors that this drive reads for other drives' axes go into its first axis's PDOs.
            let sensors = sensors_of(&|it| it == axis || (axis == own[0] && !own.contains(&it)));
            axes.push(AxisPdos {
                channel,
                drive,
                sensors,
            });
        }
        steps.run_on(
            "writing start-up objects",
            device,
            device.write_objects(Transition::InitToPreOp),
        )?;
        let mut chosen = device.settings.clone();
        if !own.is_empty() {
            if steps.run_on(
                "selecting the clock",
                device,
                device.select_clock(self.settings.bus.cycle_us),
            )? {
                self.fixed_sync_types.push(position);
            }
            let arranged = device.arrange_pdos(&mut axes, &mut self.remappings[position]);
            steps.run_on("mapping the PDOs", device, arranged)?;
        } else if is_member {
            let sensors = sensors_of(&|_| true);
            [chosen.rx_pdos, chosen.tx_pdos] =
                steps.run_on("assigning the PDOs", device, async {
                    let lists = device.choose_pdos(&sensors).await?;
                    device.assign_pdos(&lists).await.map(|()| lists)
                })?;
        }
        if is_member {
            steps.run_on(
                "writing start-up objects",
                device,
                device.write_objects(Transition::PreOpToSafeOp),
            )?;
        }

        let mut parts = vec![Keys::of_device(&chosen).on_one_line()];
        for (&axis, pdos) in own.iter().zip(&axes) {
            let (table, number) = (self.settings.axes[axis].table("drive"), pdos.channel.number);
            parts.push(format!(
                "[{table}] channel = {number}, {}",
                Keys::of_axis(pdos).on_one_line()
            ));
        }
        parts.retain(|part| !part.is_empty());
        let source = match (&device.esi, device.description.identity.revision) {
            (Some(Ok(path)), revision) => format!("{} (revision {revision:#X})", path.display()),
            _ => "its EEPROM".into(),
        };
        let report = format!("{}, by {source}: {}", device.label, parts.join("; "));
        steps
            .reports
            .extend((!parts.is_empty()).then_some(Report::Chosen(report)));
        Ok(())
    }

    fn axis(
        &self,
        steps: &mut Steps,
        axis: usize,
        drives: &[usize],
        buffers: &[Buffers],
    ) -> Result<Axis, BusError> {
        let ((position, channel), settings) = (self.axes[axis], &self.settings.axes[axis]);
        let device = &self.devices[position];
        let mut image = steps.run_on("mapping the PDOs", device, async {
            buffers[position].image(&channel, &settings.drive)
        })?;
        if let Some(Sensor { device, entry }) = self.sensors[axis] {
            let field = steps.run_on("finding the sensor", &self.devices[device], async {
                buffers[device]
                    .find(Direction::Inputs, entry)?
                    .ok_or_else(|| DeviceError::NoSensor {
                        key: settings.table("sensor.object"),
                        object: entry.object,
                        held: buffers[device].entries(Direction::Inputs),
                    })
            })?;
            image.sensor = Some((field, settings.sensor.value_type));
        }
        let read = device.read_facts(&channel, &settings.drive);
        let (facts, warnings) = steps.run_on("reading the drive's settings", device, read)?;
        warnings.iter().for_each(|it| steps.warn(device, it));
        Ok(Axis {
            drive: drives.partition_point(|&it| it < position),
            channel,
            image,
            facts,
            outputs: (buffers[position].entries(Direction::Outputs).iter())
                .map(|it| it.object)
                .collect(),
        })
    }

    fn uses_lrd_lwr(
        &self,
        steps: &mut Steps,
        master: Master,
        data: &ProcessData,
    ) -> Result<bool, BusError> {
        if let Some(stated) = self
            .members()
            .filter_map(|it| it.settings.use_lrd_lwr)
            .max()
        {
            return Ok(stated);
        }
        let is_needed = steps.run("trying LRW", process_data::needs_lrd_lwr(master, data))?;
        let report = "some device does not take part in LRW: use_lrd_lwr = true";
        steps
            .reports
            .extend(is_needed.then(|| Report::Chosen(report.into())));
        Ok(is_needed)
    }

    fn take_drive(&mut self, position: usize) -> Option<Drive<'a>> {
        let mut tables = self
            .axes_of(position)
            .into_iter()
            .map(|it| &self.settings.axes[it].drive);
        let member = self
            .members()
            .position(|it| it.label.position == position)?;
        Some(Drive {
            member,
            requires_sync: tables.all(|it| it.require_sync),
            has_fixed_sync_type: self.fixed_sync_types.contains(&position),
            mailbox: self.devices[position].mailbox.take()?,
        })
    }

    fn describe(&self, drives: &[usize]) -> String {
        let describe = |&at: &usize| {
            let Device {
                label, identity, ..
            } = &self.devices[at];
            let (vendor, product) = (identity.vendor_id, identity.product_code);
            format!(
                "{} (vendor {vendor:#X}, product {product:#X}) at position {at}",
                label.name
            )
        };
        let (drives, bus) = (
            drives.iter().map(describe).collect::<Vec<_>>(),
            &self.settings.bus,
        );
        format!(
            "{} of {} on {}, every {} µs",
            drives.join(", "),
            self.devices.len(),
            bus.interface,
            bus.cycle_us
        )
    }

    /// Gives the drives their own PDOs back, which the remedy for the failure may need. What
    /// goes wrong here would only hide that failure.
    fn restore(&self, steps: &mut Steps) {
        for (device, remappings) in self
            .devices
            .iter()
            .zip(&self.remappings)
            .filter(|it| !it.1.is_empty())
        {
            let _ = steps.run_on("restoring the PDOs", device, async {
                device
                    .request_state(AlStatus::PRE_OP.acknowledging())
                    .await?;
                device.await_state(AlStatus::PRE_OP).await?;
                for direction in remappings {
                    direction.restore(device.coe()?).await?;
                }
                Ok(())
            });
        }
    }
}
