//! Lists the devices, and makes the choices that a bring-up would.
//!
//! The only objects that it writes are a drive's list of modules, and its PDOs, to learn what the
//! drive takes. It puts the PDOs back.

use super::listing::{ListedDevice, ListedPdo};
use super::starter::{CYCLE_US, has_virtual_sensor};
use crate::bus::coe::objects::{
    Channel, INTERNAL_POSITION, INTERPOLATION_DATA, MODULE_LIST, Numbering, Role, shifted,
};
use crate::bus::description::{Entry, Pdo};
use crate::bus::device_error::DeviceError;
use crate::bus::error::{BusError, guarded};
use crate::bus::settings::Settings;
use crate::bus::startup::device::Device;
use crate::bus::startup::discovery;
use crate::bus::startup::esi::Libraries;
use crate::bus::startup::mapping::{AxisPdos, DIRECTIONS};
use crate::bus::startup::steps::Steps;
use crate::bus::transport::link::{Master, with_link};
use crate::bus::transport::wire::Wire;
use crate::config::{Config, DeviceSettings, DeviceState, SensorSettings};

const STEP: &str = "reading it";
const CYCLE_NS: u64 = CYCLE_US as u64 * 1000;

/// Lists the devices, and leaves them in INIT. Of the config, only `drive.esi` and
/// `drive.quick_stop_ms` count.
pub fn scan(wire: &mut dyn Wire, config: &Config) -> Result<Vec<ListedDevice>, String> {
    let settings = Settings::of(config);
    let libraries = Libraries::open(&settings)?;
    let devices = guarded(|| {
        with_link(wire, |link, master| {
            let mut patiently = |_| true;
            let mut steps = Steps::new(link, &mut patiently);
            let devices = survey(&mut steps, master, &libraries, settings.quick_stop_ms());
            if !devices.as_ref().is_err_and(BusError::is_unreachable) {
                steps.run("going to INIT", discovery::release(master))?;
            }
            devices
        })
    });
    devices.map_err(|error| error.to_string())
}

fn survey(
    steps: &mut Steps,
    master: Master,
    libraries: &Libraries,
    quick_stop_ms: u64,
) -> Result<Vec<ListedDevice>, BusError> {
    steps.run("counting the devices", discovery::count(master))?;
    steps.run(
        "reading the states",
        discovery::await_rest(master, quick_stop_ms),
    )?;
    let mut listing = Vec::new();
    for mut device in steps.run("resetting the devices", discovery::enumerate(master))? {
        let mut listed = ListedDevice {
            position: device.label.position,
            alias: device.alias,
            name: device.label.name.clone(),
            vendor_id: device.identity.vendor_id,
            product_code: device.identity.product_code,
            revision: device.identity.revision,
            serial_number: device.serial_number,
            clock_bits: None,
            profile: None,
            axes: 0,
            can_map_pdos: false,
            pdos: Vec::new(),
            problem: None,
            settings: DeviceSettings {
                state: DeviceState::Init,
                ..DeviceSettings::default()
            },
            usable_axes: Vec::new(),
        };
        // A device that fails keeps the state that it has reached, and the scan goes on.
        match examine(steps, &mut device, libraries, &mut listed) {
            Err(error) if error.is_unreachable() => return Err(error),
            Err(error) => listed.problem = Some(error.to_string()),
            Ok(()) => {}
        }
        listing.push(listed);
    }
    Ok(listing)
}

fn examine(
    steps: &mut Steps,
    device: &mut Device,
    libraries: &Libraries,
    listed: &mut ListedDevice,
) -> Result<(), BusError> {
    discovery::describe(steps, device, libraries)?;
    let (description, stated) = (device.description.clone(), DeviceSettings::default());
    listed.clock_bits = device.clock_bits;
    listed.can_map_pdos = description.mailbox.coe.is_some_and(|it| it.pdo_config);
    listed.pdos = (description
        .pdos
        .iter()
        .map(|it| list(it, it.sync_manager.is_some())))
    .collect();
    device.choose(&stated, &[], CYCLE_NS);
    device.mailbox = steps.run_on("going to PRE-OP", device, device.enter_pre_op())?;
    listed.settings.state = DeviceState::PreOp;
    listed.settings.sync_managers = device.settings.sync_managers.clone();
    if description.mailbox.soe && description.mailbox.coe.is_none() {
        return device.check_drive().map_err(|it| device.label.blame(it));
    }
    listed.profile = steps.run_on(STEP, device, device.profile())?;
    let channels = steps.run_on(STEP, device, device.channels())?;
    listed.axes = channels.len();
    for direction in DIRECTIONS {
        if device.mailbox.is_some() && !device.sync_managers(direction.into()).is_empty() {
            let pdos = steps.run_on(
                STEP,
                device,
                device.find_pdos(direction, &[], Numbering::Standard),
            )?;
            listed.pdos.retain(|it| pdos.get(it.index).is_none());
            listed.pdos.extend(
                pdos.all
                    .iter()
                    .map(|it| list(it, pdos.assigned.contains(&it.index))),
            );
        }
    }
    listed.pdos.sort_by_key(|pdo| pdo.index);
    if channels.is_empty() {
        listed.settings = device.settings.clone();
        [listed.settings.rx_pdos, listed.settings.tx_pdos] =
            steps.run_on(STEP, device, device.choose_pdos(&[]))?;
        return Ok(());
    }

    device.label.table = Some("drive".into());
    device.choose(&stated, &channels, CYCLE_NS);
    listed.usable_axes = steps.run_on("choosing its PDOs", device, async {
        device.check_drive()?;
        // A module's PDOs may exist only once the device knows of the module.
        let writes = device.settings.startup_sdos.iter();
        for write in writes.filter(|it| it.object.index == MODULE_LIST) {
            device
                .coe()?
                .download(write.object, &write.bytes(), write.complete_access)
                .await?;
        }
        match try_pdos(device, &channels, has_virtual_sensor(listed)).await {
            Err(DeviceError::NoPdo { .. }) => {
                try_pdos(device, &substitutes(&channels, listed), false).await
            }
            tried => tried,
        }
    })?;
    listed.settings = device.settings.clone();
    listed.problem = device.esi.clone().and_then(Result::err);
    Ok(())
}

async fn try_pdos(
    device: &Device<'_>,
    channels: &[Channel],
    has_sensor: bool,
) -> Result<Vec<AxisPdos>, DeviceError> {
    let sensor = SensorSettings::of_virtual_drive()
        .object
        .filter(|_| has_sensor);
    let axis = |&channel: &Channel| AxisPdos {
        channel,
        drive: Default::default(),
        sensors: Vec::from_iter(sensor.map(|it| Entry {
            object: shifted(it, channel.number),
            bits: 32,
        })),
    };
    let (mut axes, mut found) = (channels.iter().map(axis).collect::<Vec<_>>(), Vec::new());
    let arranged = device.arrange_pdos(&mut axes, &mut found).await;
    for direction in found {
        direction.restore(device.coe()?).await?;
    }
    arranged.map(|()| axes)
}

/// Some fixed PDOs have other objects for the target and the position. These may count in other
/// units, so only a scan suggests them, for the user to check.
fn substitutes(channels: &[Channel], listed: &ListedDevice) -> Vec<Channel> {
    let is_held = |entry| listed.pdos.iter().any(|it| it.entries.contains(&entry));
    let mut channels = channels.to_vec();
    for channel in &mut channels {
        for (role, object) in [
            (Role::Target, INTERPOLATION_DATA),
            (Role::Position, INTERNAL_POSITION),
        ] {
            let substitute = channel
                .standard(object)
                .filter(|&it| is_held(role.entry(it)));
            if let Some(object) = substitute.filter(|_| !channel.entry(role).is_some_and(is_held)) {
                channel.set(role, object);
            }
        }
    }
    channels
}

fn list(pdo: &Pdo, assigned: bool) -> ListedPdo {
    ListedPdo {
        index: pdo.index,
        direction: pdo.direction,
        assigned,
        fixed: pdo.fixed,
        entries: pdo.entries.clone(),
    }
}
