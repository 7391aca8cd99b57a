//! Which axes a device has, where their objects are, and which axis of the config gets which.

use super::device::Device;
use crate::bus::coe::objects::{CIA_402, Channel, DEVICE_TYPE, Numbering, Role};
use crate::bus::coe::sdo::{Abort, optional};
use crate::bus::description::{Entry, MODULAR_SERVO};
use crate::bus::device_error::DeviceError;
use crate::bus::error::BusError;
use crate::bus::settings::BusAxis;
use crate::config::Object;
use crate::motion::MAX_AXES;

impl Device<'_> {
    /// The number of its device profile, if its dictionary gives one.
    pub async fn profile(&self) -> Result<Option<u16>, DeviceError> {
        let Some(mailbox) = &self.mailbox else {
            return Ok(None);
        };
        Ok(optional(mailbox.read(DEVICE_TYPE).await)?.map(|device_type| device_type as u16))
    }

    /// Whether the device answers for the object with enough bytes. Subindex 0 of a terminal's
    /// record may have the index of a drive's object, but has only one.
    pub async fn answers_for(&self, entry: Entry) -> Result<bool, DeviceError> {
        match self.coe()?.upload(entry.object).await {
            Err(error) if error.abort() == Some(Abort::WRITE_ONLY) => Ok(true),
            read => Ok(optional(read)?.is_some_and(|data| 8 * data.len() >= entry.bits.into())),
        }
    }

    fn has_in_pdo(&self, entry: Entry) -> bool {
        (self.description.pdos.iter()).any(|pdo| pdo.entries.contains(&entry))
    }

    async fn has(&self, entry: Entry) -> Result<bool, DeviceError> {
        Ok(self.has_in_pdo(entry) || self.answers_for(entry).await?)
    }

    /// Its axes. The objects count for more than 0x1000, which not every drive gets right.
    pub async fn channels(&self) -> Result<Vec<Channel>, DeviceError> {
        let mut channels = Vec::new();
        let profile = self.profile().await?;
        let is_drive = profile == Some(CIA_402) || self.description.has_profile(CIA_402);
        // Other channels of the modular profile may happen to have objects of the same shape.
        let profiles = &self.description.profiles;
        let may_be_modular = is_drive || profiles.is_empty() || profiles.contains(&MODULAR_SERVO);
        for numbering in [Numbering::Standard, Numbering::Modular] {
            if self.mailbox.is_none()
                || !channels.is_empty()
                || (numbering == Numbering::Modular && !may_be_modular)
            {
                break;
            }
            for number in 0..MAX_AXES as u8 {
                match self.channel(number, numbering).await? {
                    Some(channel) => channels.push(channel),
                    None => break,
                }
            }
        }
        if channels.is_empty() && is_drive && self.mailbox.is_some() {
            // It may have only some of its objects where a modular drive has them.
            let [mut channel, modular] =
                [Numbering::Standard, Numbering::Modular].map(|it| Channel::new(0, it));
            for role in Role::ALL {
                if let Some((usual, other)) = channel.entry(role).zip(modular.entry(role))
                    && !self.has(usual).await?
                    && self.has(other).await?
                {
                    channel.set(role, other.object);
                }
            }
            channels.push(channel);
        }
        Ok(channels)
    }

    async fn channel(
        &self,
        number: u8,
        numbering: Numbering,
    ) -> Result<Option<Channel>, DeviceError> {
        let mut channel = Channel::new(number, numbering);
        for role in Role::ALL {
            // ETG's example of a modular drive has some objects at subindex 1.
            if let Some(usual) = channel
                .entry(role)
                .filter(|_| numbering == Numbering::Standard)
            {
                let other = Object::new(usual.object.index, 1);
                if !self.has_in_pdo(usual) && self.has_in_pdo(role.entry(other)) {
                    channel.set(role, other);
                }
            }
        }
        let has = async |channel: &Channel, role| match channel.entry(role) {
            Some(entry) => self.has(entry).await,
            None => Ok(false),
        };
        if numbering == Numbering::Modular {
            for role in [
                Role::ControlWord,
                Role::StatusWord,
                Role::Target,
                Role::Position,
            ] {
                if !has(&channel, role).await? {
                    return Ok(None);
                }
            }
            return Ok(Some(channel));
        }
        let is_there =
            has(&channel, Role::ControlWord).await? && has(&channel, Role::StatusWord).await?;
        // A terminal's record can have a word at subindex 1, but not both at subindex 0.
        let is_plain = channel
            .object(Role::ControlWord)
            .is_some_and(|it| it.subindex == 0);
        Ok((is_there && is_plain).then_some(channel))
    }
}

/// Gives each axis a device and a channel. Axes that name their device go first, and the others
/// take what is left in the order of the bus. `named` has the device that each axis names, and
/// `channels` each device's channels.
pub fn allot(
    axes: &[BusAxis],
    named: &[Option<usize>],
    devices: &[Device],
    channels: &[Vec<Channel>],
) -> Result<Vec<(usize, Channel)>, BusError> {
    let drives = channels.iter().filter(|it| !it.is_empty()).count();
    if drives > 1 && named[0].is_none() && axes[0].name.is_none() {
        return Err(BusError::SeveralDrives {
            drives,
            devices: devices.len(),
        });
    }
    let all = channels.iter().enumerate();
    let mut free: Vec<_> = all
        .flat_map(|(at, it)| it.iter().map(move |&it| (at, it)))
        .collect();
    let total = free.len();
    let mut order: Vec<_> = (0..axes.len()).collect();
    order.sort_by_key(|&axis| {
        (
            named[axis].is_none(),
            named[axis].and(axes[axis].drive.channel).is_none(),
        )
    });
    let mut allotted: Vec<(usize, usize, Channel)> = Vec::new();
    for axis in order {
        let (drive, table) = (&axes[axis].drive, axes[axis].table("drive"));
        let fits = |(at, channel): &(usize, Channel)| {
            named[axis].is_none_or(|it| it == *at)
                && drive.channel.is_none_or(|it| it == channel.number)
        };
        let (at, mut channel) = match (free.iter().position(fits), named[axis]) {
            (Some(found), _) => free.remove(found),
            (None, Some(at)) => {
                let channels = channels[at].len();
                return Err(devices[at]
                    .label
                    .blame(DeviceError::NoChannel { table, channels }));
            }
            (None, None) => {
                return Err(BusError::NoAxisLeft {
                    table,
                    axes: total,
                    devices: devices.len(),
                });
            }
        };
        for role in Role::ALL {
            if let Some(object) = role.stated(drive) {
                channel.set(role, object);
            }
        }
        for role in [Role::ControlWord, Role::Target] {
            let mut others = allotted.iter().filter(|it| it.1 == at);
            if others.any(|it| it.2.object(role) == channel.object(role)) {
                return Err(devices[at]
                    .label
                    .blame(DeviceError::SharedObject(role.key())));
            }
        }
        allotted.push((axis, at, channel));
    }
    allotted.sort_by_key(|it| it.0);
    Ok(allotted.into_iter().map(|(_, at, it)| (at, it)).collect())
}
