//! Builds the devices and the axes that the settings describe.

use super::axis::{Axis, VirtualAxis};
use super::device::{self, Device};
use super::drive::{Drive, MAX_AXES_IN_DRIVE};
use super::handle::SimHandle;
use super::servo;
use crate::config::{Neighbour, SimSettings};
use crate::range::within;

/// More than 10 s at the shortest period, 125 µs, in 5 MB.
const TRACE_ROWS: u64 = 81_920;
/// For each of several axes: more than 10 s at 400 µs, in 2 MB.
const SHARED_TRACE_ROWS: u64 = 32_768;
/// Gives each axis noise of its own from one seed.
const SEED_STRIDE: u64 = 0x9E37_79B9_7F4A_7C15;

/// A device that is not a drive.
pub struct Terminal {
    pub device: Device,
    /// The axis whose sensors it is wired to, and in whose cycle it runs.
    pub axis: usize,
}

/// The devices in their order along the cable, and the axes in the config's.
pub struct Line {
    pub before: Vec<Terminal>,
    pub drives: Vec<Drive>,
    pub after: Vec<Terminal>,
    pub axes: Vec<Axis>,
}

impl Line {
    pub fn new(bus: &SimSettings, specs: &[VirtualAxis]) -> Result<(Self, Vec<SimHandle>), String> {
        bus.validate()?;
        within("the number of axes", specs.len(), 1..=MAX_AXES_IN_DRIVE)?;
        let blame = |index: usize| {
            move |cause| match specs.len() {
                1 => cause,
                _ => format!("axes.{}: {cause}", specs[index].name),
            }
        };
        let (mut axes, mut handles) = (Vec::new(), Vec::new());
        let mut axes_of_drives: Vec<Vec<usize>> = Vec::new();
        for (index, spec) in specs.iter().enumerate() {
            let (axis, handle) = build_axis(bus, specs, &axes).map_err(blame(index))?;
            axes.push(axis);
            handles.push(handle);
            let name = &spec.settings.shares_drive_with;
            let partner =
                earlier(&specs[..index], "shares_drive_with", name).map_err(blame(index))?;
            let is_partners = |axes: &&mut Vec<usize>| partner.is_some_and(|at| axes.contains(&at));
            match axes_of_drives.iter_mut().find(is_partners) {
                Some(axes) => axes.push(index),
                None => axes_of_drives.push(vec![index]),
            }
        }
        let build_drive = |(number, indices): (u32, Vec<usize>)| {
            let objects = (indices.iter().map(|&index| &specs[index]))
                .map(|spec| servo::objects(&spec.settings, &spec.machine));
            let device = device::drive(&specs[indices[0]].settings, objects.collect(), number);
            Ok(Drive::new(device.map_err(blame(indices[0]))?, indices))
        };
        let drives = (0..).zip(axes_of_drives).map(build_drive);
        let mut before = build_terminals(&[&bus.before[..], &bus.after].concat(), specs.len());
        let line = Self {
            after: before.split_off(bus.before.len()),
            before,
            drives: drives.collect::<Result<_, String>>()?,
            axes,
        };
        Ok((line, handles))
    }

    /// The devices that a frame reaches. The one before a drive without power closes its port.
    pub fn reachable(&mut self) -> (usize, impl Iterator<Item = &mut Device>) {
        let unpowered = self.drives.iter().position(|drive| !drive.powered);
        let count = self.before.len() + unpowered.unwrap_or(self.drives.len() + self.after.len());
        let devices = (self.before.iter_mut().map(|terminal| &mut terminal.device))
            .chain(self.drives.iter_mut().map(|drive| &mut drive.device))
            .chain(self.after.iter_mut().map(|terminal| &mut terminal.device));
        (count, devices.take(count))
    }

    /// Runs the terminals that share the cycle of the drive at `index`.
    pub fn update_terminals(&mut self, index: usize, now_ns: u64) {
        for terminal in self.before.iter_mut().chain(&mut self.after) {
            if self.drives[index].axes.contains(&terminal.axis) {
                terminal.device.watch(now_ns);
                (terminal.device).publish_inputs(&[self.axes[terminal.axis].readings]);
            }
        }
    }
}

/// The axis that comes after those already `built`.
fn build_axis(
    bus: &SimSettings,
    specs: &[VirtualAxis],
    built: &[Axis],
) -> Result<(Axis, SimHandle), String> {
    let index = built.len();
    let settings = &specs[index].settings;
    let partner = earlier(
        &specs[..index],
        "shares_base_with",
        &settings.shares_base_with,
    )?;
    let base_index = partner.map_or(index, |at| built[at].base_index);
    let seed = match settings.seed == SimSettings::default().seed {
        true => bus
            .seed
            .wrapping_add(SEED_STRIDE.wrapping_mul(index as u64)),
        false => settings.seed,
    };
    let trace_rows = match specs.len() {
        1 => TRACE_ROWS,
        _ => SHARED_TRACE_ROWS,
    };
    Axis::new(&specs[index], base_index, seed, trace_rows)
}

/// Where among the `earlier` axes the one is that `key` names, if it is set.
fn earlier(
    earlier: &[VirtualAxis],
    key: &str,
    name: &Option<String>,
) -> Result<Option<usize>, String> {
    let find = |name: &String| {
        (earlier.iter().position(|spec| spec.name == *name)).ok_or_else(|| {
            format!("sim.{key} is {name:?}, but must name an axis that comes earlier in the file")
        })
    };
    name.as_ref().map(find).transpose()
}

/// Terminals of one kind are wired to the axes in turn.
fn build_terminals(kinds: &[Neighbour], axes: usize) -> Vec<Terminal> {
    let build = |(at, &kind): (usize, &Neighbour)| Terminal {
        device: device::neighbour(kind),
        axis: kinds[..at].iter().filter(|&&other| other == kind).count() % axes,
    };
    kinds.iter().enumerate().map(build).collect()
}
